"""A plan with its expected cost on a study's tree and, after a solve, the proof of how good it is."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from battopt.analysis.compliance import Compliance, shortfalls
from battopt.analysis.information import ValueOfInformation, value_of_information
from battopt.analysis.marginal import MarginalValues, marginal_values
from battopt.api.comparison import Comparison
from battopt.api.explanation import Explanation
from battopt.api.progress_bar import Shown, counting
from battopt.api.rollout import Rollout, finer_headline, simulate
from battopt.api.saving import Saveable
from battopt.domain.plan import COLUMNS, Plan
from battopt.domain.policy import Policy
from battopt.errors import InputError
from battopt.files.archive import ArchiveReader, ArchiveWriter
from battopt.levers.capacity import grants_cost_usd
from battopt.levers.recycled_content import content_rules
from battopt.model.capacity import FixedPlan
from battopt.report import sentences
from battopt.results.accounts import Accounts, share, spread_table, weighted_mean
from battopt.results.difference import Difference
from battopt.rollout.operators import OperatingPolicy, Replay
from battopt.solve.evaluation import TreeDecisions, baseline_totals
from battopt.solve.monitor import relative_gap
from battopt.solve.optimise import Result
from battopt.uncertainty.samplers import AllScenarios, FromTree, Sampler

if TYPE_CHECKING:
    from battopt.api.study import Study
    from battopt.report.html_builder import Page
    from battopt.report.plots.solution import SolutionPlots

MOST_REPLAYED = 500  # scenarios; a larger tree is sampled
REPLAY_SAMPLE = 20


class Totals(NamedTuple):
    expected_cost_usd: float
    energy_mj: float
    ghg_t_co2e: float


class Solution(Accounts, Saveable):
    """What `Study.solve` and `Study.evaluate` return. Its tables hold expected values; `scenario` gives one future's.

    `status` is `optimal` (the gap asked for is proven), `time_limit`, `interrupted`, `stalled` (round-off kept the
    gap from closing), or `evaluated` for a fixed plan. A result that `battopt run` saved has its `audit` and
    `rollout`, and one from `battopt explain` its `explanation`; set these to have them saved and reported.
    """

    _kind = "solution"
    _TABLES = ("capacity", "costs", "flows", "inventories", "transport", "impacts", "recycling_potential", "scenarios")

    def __init__(self, study: Study, result: Result, fixed: FixedPlan | None = None) -> None:
        fixed = fixed or FixedPlan(study, result.capacities)
        super().__init__(fixed.problem, result.capacities, result.survey.measures, result.survey.expected)
        self.study, self._result, self._fixed = study, result, fixed
        self.plan: Plan = fixed.plan
        self.status: str = result.status
        self.expected_cost_usd: float = result.cost_usd(fixed.problem)
        self.planning_cost_usd: float = fixed.problem.planning_cost_usd(result.capacities)
        self.lower_bound_usd: float | None = result.lower_bound_usd
        self.energy_mj, self.ghg_t_co2e = (result.survey.probability @ result.survey.totals)[1:].tolist()
        self.audit: Rollout | None = None
        self.rollout: Rollout | None = None
        self.explanation: Explanation | None = None

    @property
    def gap(self) -> float | None:
        """(cost - lower bound) / |cost|, or None for a fixed plan."""
        return None if self.lower_bound_usd is None else relative_gap(self.expected_cost_usd, self.lower_bound_usd)

    @cached_property
    def no_recycling(self) -> Totals | None:
        """The totals when nothing is built (R0), or None if the study's policies rule that out."""
        totals = baseline_totals(self.study)
        return None if totals is None else Totals(*totals.tolist())

    @property
    def saving_usd(self) -> float | None:
        """Against no recycling."""
        return self.no_recycling.expected_cost_usd - self.expected_cost_usd if self.no_recycling else None

    @cached_property
    def policy_cost_usd(self) -> float:
        """Credits and grants paid, less tariffs and carbon prices received; expected and discounted."""
        study, costs = self.study, self.costs
        public = costs["term"].isin([term for policy in study.policies for term in policy.public_terms])
        grants = grants_cost_usd(study.policies, self.plan, study.chain, study.horizon)
        return float(grants - costs.loc[public, "discounted_cost_usd"].sum())

    def difference_from(self, base: Solution) -> Difference:
        """This cost minus another, with the range that their gaps leave open."""
        if base is self:
            return Difference(0.0, 0.0, 0.0)
        return Difference.between(self.expected_cost_usd, self._bound_usd, base.expected_cost_usd, base._bound_usd)

    @property
    def _bound_usd(self) -> float:
        return self.expected_cost_usd if self.lower_bound_usd is None else self.lower_bound_usd

    # Tables

    @property
    def capacity(self) -> pd.DataFrame:
        """Installed capacity, the number of plants and their annual cost, in each planning period.

        What a given plan has from before the horizon comes first, and costs nothing in those years.
        """
        chain, costs = self.study.chain, self._problem.facility_costs_usd(self._capacities)
        existing = ((slot, size, 0.0) for slot, size in self._fixed.existing.capacity_t_per_year.items())
        rows = [
            (*slot, size, chain.facility(slot[1]).plants(size), cost)
            for slot, size, cost in (*existing, *zip(self._problem.slots, self._capacities.tolist(), costs.tolist()))
            if size
        ]
        return pd.DataFrame(rows, columns=[*COLUMNS, "plants", "annual_cost_usd"])

    @cached_property
    def _names(self) -> list[str]:
        return [self.study.futures.name_of(route) for route in self.study.futures.routes]

    @property
    def scenarios(self) -> pd.DataFrame:
        """Each scenario's probability, cost, impacts, and recycling potential over the whole horizon."""
        survey = self._result.survey
        table = pd.DataFrame(survey.totals, columns=["cost_usd", "energy_mj", "ghg_t_co2e"], copy=True)
        table["cost_usd"] += self.planning_cost_usd
        table.insert(0, "probability", survey.probability)
        table.insert(0, "scenario", self._names)
        return table.assign(recycling_potential=share(*survey.cathode_t.sum(axis=1).T))

    @property
    def _potential(self) -> tuple[np.ndarray, np.ndarray]:
        """Equation (12), scenarios by planning periods, with the scenarios' weights."""
        survey = self._result.survey
        return share(survey.cathode_t[:, :, 0], survey.cathode_t[:, :, 1]), survey.probability

    @property
    def recycling_potential(self) -> pd.DataFrame:
        """Equation (12) in each planning period: its mean and quantiles across scenarios."""
        return spread_table(
            pd.DataFrame({"first_year": [p.start for p in self._problem.horizon.periods]}), *self._potential
        )

    @property
    def recycling_potential_by_scenario(self) -> pd.DataFrame:
        keys = [self._names, [period.start for period in self._problem.horizon.periods]]
        table = pd.MultiIndex.from_product(keys, names=["scenario", "first_year"]).to_frame(index=False)
        return table.assign(recycling_potential=self._potential[0].ravel())

    @property
    def _final_potential(self) -> float:
        return float(weighted_mean(*self._potential)[-1])

    @property
    def history(self) -> pd.DataFrame:
        """The bounds after each pass of the solver."""
        rows = [(*step, step.gap) for step in self._result.history]
        return pd.DataFrame(rows, columns=["pass", "phase", "seconds", "cost_usd", "lower_bound_usd", "gap"])

    @cached_property
    def _decisions(self) -> TreeDecisions:
        return TreeDecisions(self._problem, self._capacities, self._result.survey.decisions)

    def scenario(self, scenario: str | int) -> Accounts:
        """The flows, inventories, transport, costs and impacts of one scenario, by name or position."""
        table = self._decisions.measures(self.study.futures.route_of(scenario))
        return Accounts(self._problem, self._capacities, list(self._problem.templates.measures), table)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in self._TABLES}
        if self._result.history:
            tables["history"] = self.history
        if self.audit:
            tables |= {"audit": self.audit.audit, "recycled_content": self.audit.recycled_content}
        if "compliance" in vars(self):
            tables["compliance"] = self.compliance.table
        for part in self.rollout, self.explanation:
            tables |= part.tables() if part else {}
        return tables

    # Going further

    def replay(self, paths: int | None = None, *, seed: int = 0, progress: Shown = True) -> Rollout:
        """Act out the solved decisions without friction, and audit them against the optimiser's own figures.

        By default on every scenario, or on a sample of 20 if there are more than 500.
        """
        whole = paths is None and self.study.size.scenarios <= MOST_REPLAYED
        sampler, paths = (AllScenarios(), None) if whole else (FromTree(), REPLAY_SAMPLE if paths is None else paths)
        return simulate(
            self.study, self._fixed, self._decisions, (), paths, seed, sampler, Replay(), None, None, progress
        )

    def simulate(
        self,
        paths: int | None = None,
        *,
        seed: int = 0,
        sampler: Sampler | None = None,
        policy: OperatingPolicy | None = None,
        threads: int | None = None,
        cluster: Any = None,
        progress: Shown = True,
    ) -> Rollout:
        """This plan in other futures; see `Study.simulate`."""
        return simulate(
            self.study,
            self._fixed,
            self._decisions,
            self.study.frictions,
            paths,
            seed,
            sampler,
            policy,
            threads,
            cluster,
            progress,
        )

    def marginal_values(self) -> MarginalValues:
        """What one more tonne of batteries collected, or of capacity, would save."""
        return marginal_values(self._problem, self._capacities)

    def value_of_information(self, *, gap: float = 1e-4, progress: Shown = True) -> ValueOfInformation:
        """The value of the stochastic solution and of perfect information, each with its bounds."""
        with counting("Scenarios", progress) as counter:
            return value_of_information(self.study, self.expected_cost_usd, self._require_solved(), gap, counter)

    @cached_property
    def compliance(self) -> Compliance:
        """The cost of the recycled-content rules, their shortfalls, and the implied price of a certificate."""
        rules = content_rules(self.study.policies)
        if not rules:
            raise InputError("the study has no recycled-content rule; add a RecycledContent policy")
        free = attrs.evolve(self.study, policies=[policy for policy in self.study.policies if policy not in rules])
        base = free.evaluate(self.plan) if self.lower_bound_usd is None else free.solve(gap=self._gap_asked, start=self)
        return Compliance(self.difference_from(base), *shortfalls(self._problem, self._capacities))

    def explain(self, clusters: int = 4, *, progress: Shown = True) -> Explanation:
        """Kinds of future, a few scenarios that give nearly this plan, and which flexibility matters."""
        with counting("Explaining", progress) as counter:
            return Explanation.of(self, clusters, counter)

    def why_not(self, *idea: Policy, name: str = "your idea", **options: Any) -> Comparison:
        """Solve again with some policies imposed, and compare. `options` are those of `Study.solve`."""
        self._require_solved()
        options = {"gap": self._gap_asked, "start": self, **options}
        imposed = self.study.with_policy(*idea).solve(**options)
        return Comparison({"optimum": self, name: imposed}, {}, {})

    @property
    def _gap_asked(self) -> float:
        return self._result.gap_asked

    def _require_solved(self) -> float:
        if self.lower_bound_usd is None:
            raise InputError("this needs an optimum to compare with; call it on the result of study.solve()")
        return self.lower_bound_usd

    # Showing and saving

    @property
    def plot(self) -> SolutionPlots:
        from battopt.report.plots.solution import SolutionPlots

        return SolutionPlots(self)

    def summary(self) -> str:
        return sentences.solution_summary(self)

    def _page(self) -> Page:
        from battopt.report.contents import solution_page

        return solution_page(self)

    def _headline(self) -> dict[str, Any]:
        names = [
            "expected_cost_usd",
            "planning_cost_usd",
            "saving_usd",
            "policy_cost_usd",
            "energy_mj",
            "ghg_t_co2e",
            "status",
        ]
        names += ["lower_bound_usd", "gap"] * (self.lower_bound_usd is not None)
        headline = {"title": self.study.title, "scenarios": self.study.size.scenarios} | {
            name: getattr(self, name) for name in names
        }
        headline["no_recycling"] = self.no_recycling and self.no_recycling._asdict()
        if self.audit:
            headline["replay"] = {
                name: getattr(self.audit, name) for name in ("paths", "mean_cost_usd", "audit_violations")
            }
        return headline | finer_headline(self._fixed) | (self.rollout._headline() if self.rollout else {})

    def _archive(self, writer: ArchiveWriter) -> dict[str, Any]:
        compliance = vars(self).get("compliance")
        return {
            "study": self.study._archive(),
            "result": writer.result(self._result),
            "no_recycling": self.no_recycling,
            "policy_cost_usd": self.policy_cost_usd,
            "audit": self.audit and writer.outcome(self.audit._outcome),
            "rollout": self.rollout and writer.outcome(self.rollout._outcome),
            "explanation": self.explanation and self.explanation._archive(writer),
            "compliance": compliance and [*compliance[:2], compliance.table.to_dict("list")],
        } | writer.given_plan(self._fixed)

    @classmethod
    def _restore(cls, study: Study, saved: dict[str, Any], reader: ArchiveReader) -> Solution:
        result = reader.result(saved["result"])
        solution = cls(study, result, reader.fixed_plan(saved, study, result.capacities))
        known = vars(solution)
        known.update(
            no_recycling=saved["no_recycling"] and Totals(*saved["no_recycling"]),
            policy_cost_usd=saved["policy_cost_usd"],
        )
        for name in "audit", "rollout":
            known[name] = saved[name] and Rollout(study, solution._fixed, reader.outcome(saved[name]))
        if saved["explanation"]:
            solution.explanation = Explanation._restore(solution, saved["explanation"], reader)
        if saved["compliance"]:
            cost, probability, table = saved["compliance"]
            known["compliance"] = Compliance(
                Difference(*np.array(cost, dtype=float).tolist()), probability, pd.DataFrame(table)
            )
        return solution
