"""Several solutions side by side, and rollouts compared path by path."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from battopt.errors import InputError
from battopt.results.findings import Findings
from battopt.results.goal import Goal
from battopt.results.rollout import RolloutRecord, RolloutTables
from battopt.results.solution import SolutionTables
from battopt.results.statistics import estimate, weighted_mean

CaseSettings = Mapping[str, Mapping[str, object]]  # for each case, the values that set it apart
PATH_ROUND_OFF = 1e-10  # relative; two machines draw the same paths and weights far more closely than this
SOLVER_TOLERANCE = 1e-6  # relative; two solves of one path agree to within this
INVESTOR_COLUMNS = "npv_usd", "irr", "investment_usd", "loss_probability", "downside_usd"
MEASURES = (  # the columns that a search can aim at, beside those
    *("expected_cost_usd", "saving_usd", "policy_cost_usd", "energy_mj", "ghg_t_co2e"),
    *("recycling_capacity_t_per_year", "cathode_capacity_t_per_year", "recycling_potential"),
)
TAKE_OFF = "_take_off_probability"  # after the name of what learns
DIFFERENCES = "difference_usd", "difference_low_usd", "difference_high_usd", "significant", "cheaper_probability"


class CaseTables:
    """Those that need only the solutions."""

    solutions: Mapping[str, SolutionTables]

    def _stacked(self, table: Callable[[SolutionTables], pd.DataFrame]) -> pd.DataFrame:
        if not self.solutions:
            return pd.DataFrame()
        parts = {case: table(solution) for case, solution in self.solutions.items()}
        return pd.concat(parts, names=["case"]).reset_index(level="case").reset_index(drop=True)

    @property
    def capacity(self) -> pd.DataFrame:
        """Every case's plan."""
        return self._stacked(lambda solution: solution.capacity)

    @property
    def recycling_capacity(self) -> pd.DataFrame:
        """Recycling capacity by case, zone and planning period, and each zone's share of it. Refining is left out."""
        return self._stacked(_recycling_capacity)

    @property
    def costs(self) -> pd.DataFrame:
        """Discounted cost by term, and its difference from the first case. Single terms have no proven bounds."""
        if not self.solutions:
            return pd.DataFrame()
        terms = {case: each.costs.groupby("term")["discounted_cost_usd"].sum() for case, each in self.solutions.items()}
        wide = pd.DataFrame(terms).fillna(0.0).rename_axis(index="term", columns="case")
        differences = wide.sub(wide.iloc[:, 0], axis=0).unstack()
        return pd.DataFrame({"discounted_cost_usd": wide.unstack(), "difference_usd": differences}).reset_index()


def _recycling_capacity(solution: SolutionTables) -> pd.DataFrame:
    chain = solution.chain
    places = ((zone, year) for zone in chain.zone_names for year in solution.horizon.period_starts)
    rows = [(zone, year, solution.total_in_service_t([zone], chain.battery_recyclers, year)) for zone, year in places]
    table = pd.DataFrame(rows, columns=["zone", "first_year", "capacity_t_per_year"])
    sizes = table["capacity_t_per_year"]
    return table.assign(share=sizes / sizes.groupby(table["first_year"]).transform("sum"))


class ComparisonFindings(CaseTables):
    """All that a report may say about them. `failures` says why each further case has no solution."""

    def __init__(
        self, cases: Mapping[str, Findings], failures: Mapping[str, str], settings: CaseSettings, goal: Goal | None
    ) -> None:
        self.cases, self.failures, self.settings, self.goal = cases, failures, settings, goal
        self.solutions = {case: findings.solution for case, findings in cases.items()}
        self.varied = list(dict.fromkeys(key for values in settings.values() for key in values))

    @property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([self._row(case) for case in self.cases])
        if self.goal:
            table[self.goal.measure] = [trial.figure for trial in self.goal.trials]
        return table

    def _row(self, case: str) -> dict[str, object]:
        findings, solution, first = self.cases[case], self.solutions[case], next(iter(self.cases))
        difference = solution.difference_from(self.solutions[first])
        chain, year, cash_flows = solution.chain, solution.horizon.period_starts[-1], findings.cash_flows
        investor = INVESTOR_COLUMNS if cash_flows else ()
        is_comparable = solution.record.aversion == self.solutions[first].record.aversion
        risk = {"objective_usd": solution.objective_usd, "worst_saving_usd": findings.worst_saving_usd}
        return {
            "case": case,
            **{key: self.settings.get(case, {}).get(key) for key in self.varied},
            **{name: getattr(solution, name) for name in ("status", "expected_cost_usd", "lower_bound_usd", "gap")},
            **{f"difference_{end}": value for end, value in difference._asdict().items()},
            "within_gaps": case != first and difference.within_gaps and is_comparable,
            "saving_usd": findings.saving_usd,
            "saving_gap": findings.saving_gap,
            **(risk if any(each.record.risk for each in self.solutions.values()) else {}),
            **{name: getattr(cash_flows, name) for name in investor},
            **{name + TAKE_OFF: chance for name, chance in solution.take_off_probability.items()},
            "policy_cost_usd": findings.policy_cost_usd,
            "energy_mj": solution.energy_mj,
            "ghg_t_co2e": solution.ghg_t_co2e,
            "recycling_capacity_t_per_year": solution.total_in_service_t(
                chain.zone_names, chain.battery_recyclers, year
            ),
            "cathode_capacity_t_per_year": solution.total_in_service_t(chain.zone_names, chain.lines, year),
            "recycling_potential": float(weighted_mean(*solution.record.potential)[-1]),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        flat = self.table.map(lambda cell: str(cell) if isinstance(cell, list | tuple | dict) else cell)
        tables = {f"{name}_by_case": getattr(self, name) for name in ("capacity", "recycling_capacity", "costs")}
        if self.failures:
            tables["failures"] = pd.DataFrame(self.failures.items(), columns=["case", "reason"])
        return {"comparison": flat, **tables}


def paired(rollouts: Mapping[str, RolloutTables], same_study: Mapping[str, bool]) -> pd.DataFrame:
    """`same_study` tells of each whether its chain, horizon and policies are the first one's."""
    base_name, rows = next(iter(rollouts)), []
    for name, rollout in rollouts.items():
        ours, base, both = rollout.record, rollouts[base_name].record, f"{name!r} and {base_name!r}"
        if not _same_paths(ours, base, same_study[name]):
            raise InputError(f"{both} ran on different paths; use the same market, sampler, seed and number of paths")
        if not np.allclose(ours.weights, base.weights, rtol=PATH_ROUND_OFF, atol=0):
            remedy = "simulate both plans on one study, or subtract their mean_cost_usd"
            raise InputError(f"{both} give their paths different probabilities; {remedy}")
        extra = ours.totals.cost_usd - base.totals.cost_usd
        round_off = np.maximum(ours.round_off_usd, base.round_off_usd)
        mean, low, high = estimate(extra, ours.weights, ours.exact and base.exact)
        verdict = bool(max(low, -high) > ours.weights @ round_off), float(ours.weights @ (extra < -round_off))
        alone = rollout.mean_cost_usd, rollout.saving_usd.mean, rollout.cvar_usd()
        rows.append((name, *alone, mean, low, high, *verdict))
    return pd.DataFrame(rows, columns=["case", "mean_cost_usd", "saving_usd", "cvar95_usd", *DIFFERENCES])


def _same_paths(ours: RolloutRecord, theirs: RolloutRecord, same_study: bool) -> bool:
    if ours.fingerprints is not None and theirs.fingerprints is not None:
        is_as_long = len(ours.names) == len(theirs.names)
        return is_as_long and np.allclose(ours.fingerprints, theirs.fingerprints, PATH_ROUND_OFF, 0)
    if ours.paths_digest != theirs.paths_digest or not same_study:
        return ours.paths_digest == theirs.paths_digest  # nothing more can be checked
    # Different paths can have equal totals, but they rarely agree on what no plan or operator changes.
    pairs = [(ours.totals.no_recycling_cost_usd, theirs.totals.no_recycling_cost_usd)]
    if np.allclose(ours.weights, theirs.weights):
        chain = ours.capacities.decisions.chain
        flows = [("collected", zone, item) for zone in chain.zone_names for item in chain.chemistry_names]
        pairs += [(ours.mean(*flow), theirs.mean(*flow)) for flow in flows]
    return all(np.isclose(a, b, rtol=SOLVER_TOLERANCE, atol=0)[np.isfinite(a - b)].all() for a, b in pairs)
