"""Several solutions side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from battopt.results.findings import Findings
from battopt.results.solution import SolutionTables
from battopt.results.statistics import weighted_mean

CaseSettings = Mapping[str, Mapping[str, object]]  # for each case, the values that set it apart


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
        """Recycling capacity by case, zone and planning period, and each zone's share of it."""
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
    chain, plan = solution.chain, solution.plan
    places = ((zone, year) for zone in chain.zone_names for year in solution.horizon.period_starts)
    rows = [(zone, year, sum(plan.installed_t(zone, name, year) for name in chain.recyclers)) for zone, year in places]
    table = pd.DataFrame(rows, columns=["zone", "first_year", "capacity_t_per_year"])
    sizes = table["capacity_t_per_year"]
    return table.assign(share=sizes / sizes.groupby(table["first_year"]).transform("sum"))


class ComparisonFindings(CaseTables):
    """All that a report may say about them. `failures` says why each further case has no solution."""

    def __init__(self, cases: Mapping[str, Findings], failures: Mapping[str, str], settings: CaseSettings) -> None:
        self.cases, self.failures, self.settings = cases, failures, settings
        self.solutions = {case: findings.solution for case, findings in cases.items()}
        self.varied = list(dict.fromkeys(key for values in settings.values() for key in values))

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self._row(case) for case in self.cases])

    def _row(self, case: str) -> dict[str, object]:
        findings, solution, first = self.cases[case], self.solutions[case], next(iter(self.cases))
        difference = solution.difference_from(self.solutions[first])
        last = solution.capacity
        last = last[last["first_year"] == solution.horizon.period_starts[-1]]
        is_recycling = last["facility"].isin(list(solution.chain.recyclers))
        return {
            "case": case,
            **{key: self.settings.get(case, {}).get(key) for key in self.varied},
            **{name: getattr(solution, name) for name in ("status", "expected_cost_usd", "lower_bound_usd", "gap")},
            **{f"difference_{end}": value for end, value in difference._asdict().items()},
            "within_gaps": case != first and difference.within_gaps,
            "saving_usd": findings.saving_usd,
            "policy_cost_usd": findings.policy_cost_usd,
            "energy_mj": solution.energy_mj,
            "ghg_t_co2e": solution.ghg_t_co2e,
            "recycling_capacity_t_per_year": float(last.loc[is_recycling, "capacity_t_per_year"].sum()),
            "cathode_capacity_t_per_year": float(last.loc[~is_recycling, "capacity_t_per_year"].sum()),
            "recycling_potential": float(weighted_mean(*solution.record.potential)[-1]),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        flat = self.table.map(lambda cell: str(cell) if isinstance(cell, list | tuple | dict) else cell)
        tables = {f"{name}_by_case": getattr(self, name) for name in ("capacity", "recycling_capacity", "costs")}
        if self.failures:
            tables["failures"] = pd.DataFrame(self.failures.items(), columns=["case", "reason"])
        return {"comparison": flat, **tables}
