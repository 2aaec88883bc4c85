"""A study: the one object to start from."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
import pandas as pd

from battopt.analysis.plausibility import doubts
from battopt.api.comparison import Comparison, solve_cases
from battopt.api.progress_bar import Shown
from battopt.api.rollout import Rollout, simulate
from battopt.api.solution import Solution
from battopt.domain.plan import Plan
from battopt.domain.policy import Policy
from battopt.domain.scope import listed
from battopt.errors import Faults, InputError, refuse, unknowns, warn
from battopt.files.archive import INDEX, ArchiveReader
from battopt.files.folder import saved_file
from battopt.files.format_1 import from_json, to_json
from battopt.files.plan_tables import PLAN_FILE, ReadPlan, read_plan
from battopt.files.settings import changed, key_parts, rebuilt
from battopt.files.source import Source, find_study
from battopt.levers.capacity import CapacityGrant
from battopt.levers.operations import CarbonPrice, ProductionCredit
from battopt.model.problem import Problem
from battopt.model.pyomo_model import ExtensiveForm
from battopt.report import sentences
from battopt.rollout.frictions import Friction
from battopt.rollout.operators import OperatingPolicy
from battopt.solve.benders.warm_start import WarmStart
from battopt.solve.evaluation import TreeDecisions
from battopt.solve.monitor import Clock, Progress
from battopt.solve.optimise import Options, check_plan, evaluate, optimise
from battopt.uncertainty.samplers import Sampler

if TYPE_CHECKING:
    from battopt.report.plots.study import StudyPlots

MOST_SCENARIOS_LISTED = 2000


@attrs.frozen(repr=False, slots=False)
class Study(Problem):
    """A supply chain, a horizon, a tree and any policies and frictions. It is immutable; a variant is a new study.

    `tree` is a `ScenarioNode` or a list of first-stage nodes. `load_study` makes a study from a file.
    """

    frictions: Sequence[Friction] = attrs.field(default=(), kw_only=True)
    title: str = attrs.field(default="Study", kw_only=True)
    _source: Source | None = attrs.field(default=None, kw_only=True, eq=False)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        for friction in self.frictions:
            yield from (f"{friction!r}: {fault}" for fault in friction.misfits(self.chain, self.horizon))

    # Variants

    def with_policy(self, *policies: Policy) -> Study:
        return attrs.evolve(self, policies=[*self.policies, *policies])

    def with_friction(self, *frictions: Friction) -> Study:
        return attrs.evolve(self, frictions=[*self.frictions, *frictions])

    def with_settings(self, settings: Mapping[str, Any]) -> Study:
        """Change settings of the study file by their dotted keys, as in `{"tree.demand_branches": 5}`."""
        own = {"policies": self.policies, "frictions": self.frictions, "title": self.title}
        if self._source is None:
            if others := [key for key in settings if key_parts(key)[0] not in own]:
                raise InputError(
                    f"{others[0]}: a study built in Python has no such setting; change its objects with attrs.evolve"
                )
            return attrs.evolve(self, **rebuilt(changed(own, settings)))
        if "data" in settings:
            raise InputError("data: a study keeps its data set; call load_study with the other one")
        before = self._source.build(self._source.settings, Path())[1]
        source, after = self._source.build(changed(self._source.settings | own, settings), Path())
        parts = after._asdict()
        for name in "chain", "horizon", "tree":  # what was replaced in Python is kept
            if getattr(self, name) != getattr(before, name):
                if parts[name] != getattr(before, name):
                    raise InputError(
                        f"these settings would undo the {name} that was replaced in Python; apply them first"
                    )
                parts[name] = getattr(self, name)
        study = Study(**parts, source=source)
        warn(message for message in source.warnings if message not in self._source.warnings)
        return study

    # Questions

    def solve(
        self,
        *,
        gap: float = 1e-4,
        time_limit_s: float | None = None,
        start: Solution | Plan | None = None,
        method: Literal["benders", "extensive"] = "benders",
        cuts: Literal["single", "grouped", "multi"] | None = None,
        formulation: Literal["pmi", "p"] = "pmi",
        threads: int | None = None,
        cluster: Any = None,
        checkpoint: str | Path | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Solution:
        """Find the plan of least expected cost, and prove it to within `gap`.

        At `time_limit_s` or Ctrl-C the search stops, and the best plan so far is priced and returned. `start` is an
        earlier solution of any similar study; if its plan is allowed here, the result costs no more. `cluster` is a
        Dask client or a scheduler's address. With `checkpoint`, a killed solve resumes from that file. `progress` is
        called after each pass.
        """
        options = Options(
            gap=gap,
            time_limit_s=time_limit_s,
            method=method,
            cuts=cuts,
            formulation=formulation,
            threads=threads,
            cluster=cluster,
            checkpoint=checkpoint,
        )
        if not isinstance(start, Solution | Plan | None):
            raise InputError(f"start must be a Solution or a Plan, not {start!r:.60}")
        warm = WarmStart(start) if isinstance(start, Plan) else None
        if isinstance(start, Solution):
            warm = start._result.warm_start or WarmStart(start.plan)
        return Solution(self, optimise(self, options, Clock(time_limit_s, progress), warm))

    def evaluate(
        self, plan: Plan | str | Path | pd.DataFrame, *, threads: int | None = None, cluster: Any = None
    ) -> Solution:
        """The expected cost of a fixed plan on this study's tree, with operations optimised.

        Capacity that is added inside a planning period counts from its own year, here and in `simulate`.
        """
        fixed = check_plan(self, self.read_plan(plan))
        return Solution(self, evaluate(fixed.problem, fixed.capacities, threads, cluster), fixed)

    def simulate(
        self,
        plan: Plan | str | Path | pd.DataFrame,
        paths: int | None = None,
        *,
        seed: int = 0,
        sampler: Sampler | None = None,
        policy: OperatingPolicy | None = None,
        threads: int | None = None,
        cluster: Any = None,
        progress: Shown = True,
    ) -> Rollout:
        """Run a fixed plan through `paths` futures (default 1,000), with the study's frictions.

        By default the paths are out of sample, and a rolling horizon operates the chain. On the tree's own paths the
        default policy is `Replay`.
        """
        fixed = check_plan(self, self.read_plan(plan))
        decisions = TreeDecisions(fixed.problem, fixed.capacities, {})
        return simulate(
            self, fixed, decisions, self.frictions, paths, seed, sampler, policy, threads, cluster, progress
        )

    def read_plan(self, plan: Plan | str | Path | pd.DataFrame) -> Plan:
        """A plan from a file, a result folder or a DataFrame: a table of totals, or a list of plants that add up."""
        return self._read_plan(plan).plan

    def _read_plan(self, source: Plan | str | Path | pd.DataFrame) -> ReadPlan:
        folder = Path(source) if isinstance(source, str | Path) and Path(source).is_dir() else None
        if folder and saved_file(folder, INDEX) and not saved_file(folder, PLAN_FILE):
            if isinstance(source := load(folder), Comparison):
                raise InputError(f"{folder}: holds a comparison, with a plan for each case; name a single result")
            source = source.plan
        if isinstance(source, Plan):
            late = any(year > self.horizon.last_year for _, _, year in source.additions())
            found = ReadPlan(source, "a plan", [f"plan: capacity after {self.horizon.last_year} has no effect"] * late)
        else:
            found = read_plan(source, self.chain, self.horizon)
        warn(found.warnings)
        return found

    def to_pyomo(self, *, formulation: Literal["pmi", "p"] = "pmi", linear: bool = False) -> Any:
        """The extensive form, in tonnes and USD, with blocks `plan` and `operations[node, year]`.

        Its objective holds the true concave cost, for a global solver such as SCIP. With `linear`, each concave cost
        is replaced by its chord, which gives a lower bound; `minimize_concave(model, model.concave_costs)` then
        finds the true optimum.
        """
        return ExtensiveForm(self, Options(formulation=formulation).formulation, linear).model

    def scenario_inputs(self) -> pd.DataFrame:
        """Every scenario's supply, demand and metal prices before any policy, in the form of the `paths` table."""
        if self.size.scenarios > MOST_SCENARIOS_LISTED:
            raise InputError(f"{self.size.scenarios:,} scenarios are too many to list; use fewer branches")
        paths = map(self.futures.scenario, self.futures.routes)
        return pd.concat([path.to_frame().assign(probability=path.probability) for path in paths], ignore_index=True)

    def check(self) -> list[str]:
        """Warnings about input that is not used, and about figures that are valid but implausible."""
        return [*(self._source.warnings if self._source else ()), *doubts(self)]

    # Many solves. In each, `options` are those of `solve`.

    def sweep(
        self,
        values: Mapping[str, Iterable[Any]],
        *,
        vary: Callable[..., Study] | None = None,
        progress: Shown = True,
        **options: Any,
    ) -> Comparison:
        """Solve every combination of some settings' values. With `vary`, each case is `vary(study, **values)`."""
        cases, settings = self._grid(values, vary)
        return solve_cases(cases, options=options, progress=progress, settings=settings)

    def _grid(
        self, values: Mapping[str, Iterable[Any]], vary: Callable[..., Study] | None
    ) -> tuple[dict[str, Study], dict[str, Any]]:
        refuse(
            f"{key}: give a list of values"
            for key, own in values.items()
            if isinstance(own, str) or not isinstance(own, Iterable)
        )
        lists = [[value.item() if isinstance(value, np.generic) else value for value in own] for own in values.values()]
        short = [key_parts(key)[-1] for key in values]
        labels = short if len(set(short)) == len(short) else list(values)
        cases, settings, faults = {}, {}, Faults()
        for point in itertools.product(*lists):
            name = ", ".join(
                f"{label} = {value:.10g}" if isinstance(value, float) else f"{label} = {value}"
                for label, value in zip(labels, point)
            )
            settings[name] = dict(zip(values, point))
            with faults.gather():
                cases[name] = vary(self, **settings[name]) if vary else self.with_settings(settings[name])
        faults.raise_any()
        if not values or not cases:
            raise InputError("a sweep needs at least one setting with at least one value")
        return cases, settings

    def sensitivity(
        self,
        figures: Sequence[str] | None = None,
        changes: Sequence[float] = (-0.2, 0.2),
        *,
        progress: Shown = True,
        **options: Any,
    ) -> Comparison:
        """Change one figure at a time by each relative amount (section A.3).

        `figures` are keys of the `scale` setting, such as "recycling_yields.hydro". The default is every zone cost.
        """
        cases, settings = self._one_at_a_time(figures, changes)
        return solve_cases(cases, options=options, progress=progress, settings=settings)

    def _one_at_a_time(
        self, figures: Sequence[str] | None, changes: Sequence[float]
    ) -> tuple[dict[str, Study], dict[str, Any]]:
        if self._source is None:
            raise InputError("a study built in Python has no tables to scale; use sweep with `vary`")
        cases: dict[str, Study] = {"base": self}
        settings = {}
        for figure in self._source.zone_figures() if figures is None else listed(figures):
            for change in changes:
                name = f"{sentences.figure_name(figure)} {100 * change:+.10g}%"
                settings[name] = {"figure": figure, "change": change}
                cases[name] = self.with_settings({f"scale.{figure}": self._source.factor(figure) * (1 + change)})
        return cases, settings

    def policy_frontier(
        self,
        zone: str,
        *,
        credits_usd_per_kg: Sequence[float] = (),
        grants_t_per_year: Sequence[float] = (),
        grant_year: int | None = None,
        progress: Shown = True,
        **options: Any,
    ) -> Comparison:
        """What credits and grants cost the public, and the capacity that they bring to a zone (Figure 8)."""
        refuse(unknowns("zone", [zone], self.chain.zone_names))
        levers: dict[tuple[str, float], Policy] = {
            ("credit", level): ProductionCredit(zone, usd_per_kg=level) for level in credits_usd_per_kg
        }
        levers |= {
            ("grant", t): CapacityGrant(zone, capacity_t_per_year=t, from_year=grant_year) for t in grants_t_per_year
        }
        cases, settings = ({"no policy": self}, {"no policy": {"zone": zone, "instrument": "none", "level": 0.0}})
        for (instrument, level), lever in levers.items():
            name = sentences.lever_name(instrument, level)
            cases[name], settings[name] = (
                self.with_policy(lever),
                {"zone": zone, "instrument": instrument, "level": level},
            )
        return solve_cases(cases, options=options, progress=progress, settings=settings)

    def emissions_frontier(
        self, usd_per_t_co2e: Sequence[float], *, progress: Shown = True, **options: Any
    ) -> Comparison:
        """Cost against greenhouse gases, traced by rising carbon prices. The plot leaves out the carbon payments."""

        def priced(study: Study, usd_per_t_co2e: float) -> Study:
            return study.with_policy(CarbonPrice(usd_per_t_co2e=usd_per_t_co2e))

        return self.sweep({"usd_per_t_co2e": usd_per_t_co2e}, vary=priced, progress=progress, **options)

    # Showing and saving

    @property
    def plot(self) -> StudyPlots:
        from battopt.report.plots.study import StudyPlots

        return StudyPlots(self)

    def __repr__(self) -> str:
        return sentences.study_summary(self)

    def _archive(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in ("chain", "horizon", "tree", "policies", "frictions", "title")}
        source = self._source and attrs.asdict(self._source, recurse=False, filter=lambda _, value: bool(value))
        return to_json(parts | {"source": source and _renamed(source, STORED_NAMES)})


STORED_NAMES = {"file_warnings": "unread", "study_warnings": "doubts"}  # of a Source's fields, in format 1
FIELD_NAMES = {stored: field for field, stored in STORED_NAMES.items()}


def _renamed(fields: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in fields.items()}


def load_study(study: str | Path, settings: Mapping[str, Any] | None = None) -> Study:
    """Read a study file or a built-in study such as "us-china". `settings` changes it by dotted keys."""
    source, parts = Source.read(find_study(study), settings or {})
    loaded = Study(**parts._asdict(), source=source)
    warn(source.warnings)
    return loaded


def load(folder: str | Path) -> Any:
    """Open a saved result: a `Solution`, a `Rollout` or a `Comparison`, whichever was saved there."""

    def study_in(saved: Mapping[str, Any]) -> Study:
        parts = from_json(saved["study"])
        return Study(**parts | {"source": parts["source"] and Source(**_renamed(parts["source"], FIELD_NAMES))})

    with ArchiveReader.open(Path(folder)) as reader:
        saved = reader.index
        if saved["kind"] == "rollout":
            study = study_in(saved)
            return Rollout(
                study,
                reader.fixed_plan(saved, study, reader.array(saved["capacities"])),
                reader.outcome(saved["outcome"]),
            )
        if saved["kind"] == "comparison":
            cases = {name: Solution._restore(study_in(case), case, reader) for name, case in saved["cases"].items()}
            return Comparison(cases, saved["failures"], from_json(saved["settings"]))
        return Solution._restore(study_in(saved), saved, reader)
