"""How a plan fared on simulated paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from battopt.api.progress_bar import Shown, counting
from battopt.api.saving import Saveable
from battopt.domain.plan import Plan
from battopt.domain.year import Flow
from battopt.errors import InputError
from battopt.files.archive import ArchiveWriter
from battopt.model.capacity import FixedPlan
from battopt.model.odd_figures import naming_odd_figures
from battopt.model.template import ENERGY, GHG
from battopt.report import sentences
from battopt.results.accounts import Accounts, quantiles, share, spread_table
from battopt.results.statistics import Estimate, cvar, estimate
from battopt.rollout.experiment import Setting
from battopt.rollout.frictions import Friction
from battopt.rollout.ledger import Violation
from battopt.rollout.operators import OperatingPolicy, Replay, RollingHorizon
from battopt.rollout.runner import BY_ZONE, TOTALS, Outcome, Runner, require_room, roll_out
from battopt.rollout.simulation import Event
from battopt.solve.evaluation import TreeDecisions
from battopt.uncertainty.samplers import AllScenarios, FromTree, OutOfSample, Sampler

if TYPE_CHECKING:
    from battopt.api.study import Study
    from battopt.report.html_builder import Page
    from battopt.report.plots.rollout import RolloutPlots

PATH_ROUND_OFF = 1e-10  # relative; two machines draw the same paths and weights far more closely than this
COST_ROUND_OFF = 1e-9  # relative; two costs of one path that are closer than this count as equal
SOLVER_TOLERANCE = 1e-6  # relative; two solves of one path agree to within this


def simulate(
    study: Study,
    fixed: FixedPlan,
    decisions: TreeDecisions,
    frictions: Sequence[Friction],
    paths: int | None,
    seed: int,
    sampler: Sampler | None,
    policy: OperatingPolicy | None,
    threads: int | None,
    cluster: Any,
    progress: Shown,
) -> Rollout:
    sampler = sampler or (FromTree() if isinstance(policy, Replay) else OutOfSample())
    policy = policy or (Replay() if isinstance(sampler, FromTree | AllScenarios) else RollingHorizon())
    if isinstance(paths, int):  # before anything is built
        require_room(paths, study, len({slot[:2] for slot in fixed.plan.additions()}))
    runner = Runner(Setting(fixed, frictions, decisions), sampler, policy, seed)
    with naming_odd_figures(study), counting("Paths", progress) as counter:
        return Rollout(study, fixed, roll_out(runner, paths, threads, cluster, counter), runner)


class Rollout(Accounts, Saveable):
    """What `simulate` and `replay` return. `flows`, `costs` and the like hold means across paths."""

    _kind = "rollout"

    def __init__(self, study: Study, fixed: FixedPlan, outcome: Outcome, runner: Runner | None = None) -> None:
        super().__init__(fixed.problem, fixed.capacities, outcome.measures, outcome.means)
        self.study, self._outcome, self._runner, self._fixed = study, outcome, runner, fixed
        self.plan: Plan = fixed.plan
        self.paths: int = len(outcome.names)
        self.audit_violations: int = int(self._total("violations").sum())
        cost = self._estimate(self._total("cost_usd"))
        self.mean_cost_usd: float = cost.mean
        self.ci95_usd: tuple[float, float] = cost.low, cost.high
        self.hindsight_cost_usd: float = self._estimate(self._total("hindsight_cost_usd")).mean
        self.regret_usd: Estimate = self._estimate(self._total("cost_usd") - self._total("hindsight_cost_usd"))
        self.saving_usd: Estimate = self._estimate(self._total("no_recycling_cost_usd") - self._total("cost_usd"))

    def _total(self, name: str) -> np.ndarray:
        return self._outcome.totals[:, TOTALS.index(name)]

    def _zones(self, name: str) -> np.ndarray:
        """Paths by zones by years."""
        return self._outcome.by_zone[..., BY_ZONE.index(name)].astype(float)

    def _estimate(self, values: np.ndarray) -> Estimate:
        return estimate(values, self._outcome.weights, self._outcome.exact)

    @property
    def _round_off_usd(self) -> np.ndarray:
        """By path. The plants' cost counts too, since income can cancel it and leave a total near 0."""
        return COST_ROUND_OFF * (abs(self._total("cost_usd")) + self._problem.planning_cost_usd(self._capacities))

    def quantile_usd(self, level: float) -> float:
        """The cost that this share of paths stay at or below."""
        return float(quantiles(self._total("cost_usd"), self._outcome.weights, [_level(level)])[0])

    def cvar_usd(self, level: float = 0.95) -> float:
        """The mean cost of the worst 1 - `level` of paths."""
        return cvar(self._total("cost_usd"), self._outcome.weights, _level(level))

    # Tables

    @property
    def by_path(self) -> pd.DataFrame:
        """Each path's cost, what hindsight and no recycling would have cost on it, and its impacts."""
        table = pd.DataFrame(self._outcome.totals, columns=TOTALS).astype({"violations": int})
        table.insert(0, "weight", self._outcome.weights)
        table.insert(0, "path", self._outcome.names)
        return table.assign(
            regret_usd=table["cost_usd"] - table["hindsight_cost_usd"],
            saving_usd=table["no_recycling_cost_usd"] - table["cost_usd"],
        )

    @property
    def audit(self) -> pd.DataFrame:
        """One row for each violation, up to 100 a path. It is empty when all is well."""
        return pd.DataFrame(self._outcome.violations, columns=["path", *Violation._fields])

    @property
    def by_zone(self) -> pd.DataFrame:
        """Stocks, unmet orders, impacts and recycling potential by zone and year, with quantiles across paths."""
        stocks = ("retired_stock", "material_stock", "in_transit", "overflow", "unmet_orders", "content_shortfall")
        figures = {f"{name}_t": self._zones(name) for name in stocks} | {
            name: self._zones(name) for name in (ENERGY, GHG)
        }
        figures["recycling_potential"] = share(self._zones("cathode_reused"), self._zones("cathode_needed"))
        figures["from_retired_batteries"] = share(self._zones("cathode_recycled"), self._zones("cathode_needed"))
        index, weights = self._by_zone_and_year(), self._outcome.weights
        return pd.concat(
            [spread_table(index.assign(quantity=name), f, weights) for name, f in figures.items()], ignore_index=True
        )

    @property
    def utilisation(self) -> pd.DataFrame:
        """Each facility's share of capacity in use, with quantiles; its idle tonnes; how often it stands still."""
        study, weights = self.study, self._outcome.weights
        built = [(zone, facility) for zone, facility, _ in study.slots[:: len(study.horizon.periods)]]
        built = [place for place in built if self.plan.installed_t(*place, study.horizon.last_year)]
        rows = [(*place, year, self.plan.installed_t(*place, year)) for place in built for year in study.horizon.years]
        index = pd.DataFrame(rows, columns=["zone", "facility", "year", "capacity_t_per_year"])
        used = share(self._outcome.throughput_t.reshape(self.paths, -1), index["capacity_t_per_year"].to_numpy()).clip(
            max=1
        )
        table = spread_table(index, used, weights)
        table = table.assign(
            idle_t=table["capacity_t_per_year"] * (1 - table["mean"]), standstill_probability=weights @ (used < 1e-6)
        )
        return table[table["capacity_t_per_year"] > 0].reset_index(drop=True)

    def _by_period(self, name: str) -> np.ndarray:
        """Paths by planning periods: a kind of powder as a share of all that is needed."""
        starts = [period.start - self.study.horizon.first_year for period in self._problem.horizon.periods]
        return share(
            *(np.add.reduceat(self._zones(kind).sum(axis=1), starts, axis=1) for kind in (name, "cathode_needed"))
        )

    @property
    def _potential(self) -> tuple[np.ndarray, np.ndarray]:
        return self._by_period("cathode_reused"), self._outcome.weights

    @property
    def recycling_potential(self) -> pd.DataFrame:
        """Equation (12) by planning period, beside the mean share that truly comes from retired batteries."""
        index = pd.DataFrame({"first_year": [period.start for period in self._problem.horizon.periods]})
        true = spread_table(index, self._by_period("cathode_recycled"), self._outcome.weights)
        return spread_table(index, *self._potential).assign(from_retired_batteries=true["mean"])

    @property
    def recycled_content(self) -> pd.DataFrame:
        """The metal in new cathodes, and how much of it is physically traced to retired batteries."""
        chain, years = self.study.chain, self.study.horizon.years
        means: dict[Any, Any] = dict(zip(self._measures, self._by_year.T))
        rows = []
        for zone in chain.zone_names:
            for metal in chain.metals:
                content = {powder: chain.material(powder).metal_content.get(metal, 0.0) for powder in chain.powders}
                nothing = np.zeros(len(years))
                needed = nothing + sum(
                    kg * means.get(("cathode_needed", zone, powder, ""), nothing) for powder, kg in content.items()
                )
                recycled = means.get(("metal_recycled", zone, metal, ""), nothing)
                rows += [(zone, metal, year, n, r, r / n) for year, n, r in zip(years, needed, recycled) if n > 0]
        return pd.DataFrame(rows, columns=["zone", "metal", "year", "needed_t", "recycled_t", "recycled_share"])

    def trace(self, path: int = 0) -> pd.DataFrame:
        """Every event of one path, in order of time."""
        if self._runner is None:
            raise InputError("a loaded rollout keeps no events; call simulate again with the same seed, and trace that")
        if path not in range(self.paths):
            raise InputError(f"there is no path {path!r}; they run from 0 to {self.paths - 1}")
        return pd.DataFrame(self._runner.trace(path), columns=Event._fields)

    def tables(self) -> dict[str, pd.DataFrame]:
        names = (
            "by_path",
            "by_zone",
            "utilisation",
            "transport",
            "costs",
            "recycling_potential",
            "recycled_content",
            "audit",
        )
        return {f"rollout_{name}": getattr(self, name) for name in names}

    # Showing and saving

    @property
    def plot(self) -> RolloutPlots:
        from battopt.report.plots.rollout import RolloutPlots

        return RolloutPlots(self)

    def summary(self) -> str:
        return sentences.rollout_summary(self)

    def _page(self) -> Page:
        from battopt.report.contents import rollout_page

        return rollout_page(self)

    def _headline(self) -> dict[str, Any]:
        outcome = self._outcome
        headline = {
            name: getattr(self, name)
            for name in ("paths", "mean_cost_usd", "ci95_usd", "hindsight_cost_usd", "audit_violations")
        }
        for name, own in ("saving", self.saving_usd), ("regret", self.regret_usd):
            headline |= {f"{name}_usd": own.mean, f"{name}_ci95_usd": own[1:]}
        headline |= {
            "quantiles_usd": {str(level): self.quantile_usd(level) for level in (0.05, 0.5, 0.95)},
            "cvar95_usd": self.cvar_usd(),
        }
        headline |= {"seed": outcome.seed, "sampler": outcome.sampler, "policy": outcome.policy}
        return {"rollout": headline} | finer_headline(self._fixed)

    def _archive(self, writer: ArchiveWriter) -> dict[str, Any]:
        return {
            "study": self.study._archive(),
            "capacities": writer.array(self._capacities),
            "outcome": writer.outcome(self._outcome),
        } | writer.given_plan(self._fixed)


def finer_headline(fixed: FixedPlan) -> dict[str, Any]:
    return {"mid_period_years": fixed.mid_period_years} if fixed.mid_period_years else {}


def _level(level: float) -> float:
    if not 0 <= level < 1:
        raise InputError(f"the level must be at least 0 and below 1, not {level!r}")
    return level


def _same_paths(one: Rollout, other: Rollout) -> bool:
    ours, theirs = one._outcome, other._outcome
    if ours.fingerprints is not None and theirs.fingerprints is not None:
        return one.paths == other.paths and np.allclose(ours.fingerprints, theirs.fingerprints, PATH_ROUND_OFF, 0)
    if ours.paths_digest != theirs.paths_digest:
        return False
    if any(getattr(one.study, part) != getattr(other.study, part) for part in ("chain", "horizon", "policies")):
        return True  # nothing more can be checked
    # Different paths can have equal totals, but they rarely agree on what no plan or operator changes.
    pairs = [(one._total("no_recycling_cost_usd"), other._total("no_recycling_cost_usd"))]
    if np.allclose(ours.weights, theirs.weights):
        pairs.append((_collected_t(one), _collected_t(other)))
    return all(np.isclose(a, b, rtol=SOLVER_TOLERANCE, atol=0)[np.isfinite(a - b)].all() for a, b in pairs)


def _collected_t(rollout: Rollout) -> np.ndarray:
    """The mean by year, for each zone and chemistry."""
    chain, means = rollout.study.chain, dict(zip(rollout._measures, rollout._by_year.T))
    flows = (Flow("collected", zone, item) for zone in chain.zone_names for item in chain.chemistry_names)
    return np.array([means.get(flow, np.zeros(len(rollout._by_year))) for flow in flows])


def compare_rollouts(rollouts: Mapping[str, Rollout]) -> pd.DataFrame:
    """Each rollout's cost minus the first one's, path by path, with a 95% interval on the mean difference.

    They must have run on the same paths with the same weights: give each the same sampler, seed and number of paths.
    """
    if not rollouts or not all(isinstance(rollout, Rollout) for rollout in rollouts.values()):
        raise InputError("give a dict of names and the results of simulate")
    (base_name, base), rows = next(iter(rollouts.items())), []
    for name, rollout in rollouts.items():
        if not _same_paths(rollout, base):
            raise InputError(
                f"{name!r} and {base_name!r} ran on different paths; use the same market, "
                "sampler, seed and number of paths"
            )
        weights = rollout._outcome.weights
        if not np.allclose(weights, base._outcome.weights, rtol=PATH_ROUND_OFF, atol=0):
            raise InputError(
                f"{name!r} and {base_name!r} give their paths different probabilities; simulate both plans on one "
                "study, or subtract their mean_cost_usd"
            )
        extra = rollout._total("cost_usd") - base._total("cost_usd")
        mean, low, high = estimate(extra, weights, rollout._outcome.exact and base._outcome.exact)
        round_off = np.maximum(rollout._round_off_usd, base._round_off_usd)
        cheaper = float(weights @ (extra < -round_off))
        rows.append(
            (
                name,
                rollout.mean_cost_usd,
                rollout.saving_usd.mean,
                rollout.cvar_usd(),
                mean,
                low,
                high,
                bool(max(low, -high) > weights @ round_off),
                cheaper,
            )
        )
    differences = ["difference_usd", "difference_low_usd", "difference_high_usd", "significant", "cheaper_probability"]
    return pd.DataFrame(rows, columns=["case", "mean_cost_usd", "saving_usd", "cvar95_usd", *differences])
