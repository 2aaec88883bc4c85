"""Several cases side by side: named studies, a sweep, a sensitivity analysis or a frontier."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from battopt.api.progress_bar import Shown, counting
from battopt.api.saving import Saveable
from battopt.errors import BattoptError, InputError
from battopt.files.archive import ArchiveWriter
from battopt.files.format_1 import to_json
from battopt.machine import exhaustion
from battopt.report import sentences
from battopt.solve.optimise import Options

if TYPE_CHECKING:
    from battopt.api.solution import Solution
    from battopt.api.study import Study
    from battopt.report.html_builder import Page
    from battopt.report.plots.comparison import ComparisonPlots

Settings = Mapping[str, Mapping[str, Any]]  # for each case, the values that set it apart


class Comparison(Saveable):
    """`solutions` holds the cases that finished, and `failures` says why each of the others did not.

    Differences are from the first case that finished.
    """

    _kind = "comparison"

    def __init__(self, solutions: dict[str, Solution], failures: dict[str, str], settings: Settings) -> None:
        self.solutions, self.failures, self._settings = solutions, failures, settings

    def __getitem__(self, case: str) -> Solution:
        return self.solutions[case]

    @property
    def _varied(self) -> list[str]:
        return list(dict.fromkeys(key for own in self._settings.values() for key in own))

    @property
    def table(self) -> pd.DataFrame:
        """One row a case. Capacity and recycling potential are those of the last planning period."""
        rows: list[dict[str, Any]] = []
        for case, solution in self.solutions.items():
            difference, study = solution.difference_from(next(iter(self.solutions.values()))), solution.study
            last = solution.capacity
            last = last[last["first_year"] == solution._problem.horizon.periods[-1].start]
            recycling = last["facility"].isin(list(study.chain.recyclers))
            rows.append(
                {"case": case, **{key: self._settings.get(case, {}).get(key) for key in self._varied}}
                | {name: getattr(solution, name) for name in ("status", "expected_cost_usd", "lower_bound_usd", "gap")}
                | {f"difference_{end}": value for end, value in difference._asdict().items()}
                | {"within_gaps": bool(rows) and difference.within_gaps}
                | {
                    name: getattr(solution, name)
                    for name in ("saving_usd", "policy_cost_usd", "energy_mj", "ghg_t_co2e")
                }
                | {
                    "recycling_capacity_t_per_year": float(last.loc[recycling, "capacity_t_per_year"].sum()),
                    "cathode_capacity_t_per_year": float(last.loc[~recycling, "capacity_t_per_year"].sum()),
                    "recycling_potential": solution._final_potential,
                }
            )
        return pd.DataFrame(rows)

    def _stacked(self, table: Callable[[Solution], pd.DataFrame]) -> pd.DataFrame:
        parts = {case: table(solution) for case, solution in self.solutions.items()}
        return (
            pd.concat(parts, names=["case"]).reset_index(level="case").reset_index(drop=True)
            if parts
            else pd.DataFrame()
        )

    @property
    def capacity(self) -> pd.DataFrame:
        """Every case's plan."""
        return self._stacked(lambda solution: solution.capacity)

    @property
    def recycling_capacity(self) -> pd.DataFrame:
        """Recycling capacity by case, zone and planning period, and each zone's share of it."""

        def by_zone(solution: Solution) -> pd.DataFrame:
            chain, plan = solution.study.chain, solution.plan
            places = ((zone, period.start) for zone in chain.zone_names for period in solution._problem.horizon.periods)
            rows = [
                (zone, year, sum(plan.installed_t(zone, name, year) for name in chain.recyclers))
                for zone, year in places
            ]
            table = pd.DataFrame(rows, columns=["zone", "first_year", "capacity_t_per_year"])
            return table.assign(
                share=table["capacity_t_per_year"] / table.groupby("first_year")["capacity_t_per_year"].transform("sum")
            )

        return self._stacked(by_zone)

    @property
    def costs(self) -> pd.DataFrame:
        """Discounted cost by term, and its difference from the first case. Single terms have no proven bounds."""
        if not self.solutions:
            return pd.DataFrame()
        terms = {
            case: solution.costs.groupby("term")["discounted_cost_usd"].sum()
            for case, solution in self.solutions.items()
        }
        wide = pd.DataFrame(terms).fillna(0.0).rename_axis(index="term", columns="case")
        table = pd.DataFrame(
            {"discounted_cost_usd": wide.unstack(), "difference_usd": wide.sub(wide.iloc[:, 0], axis=0).unstack()}
        )
        return table.reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "comparison": self.table.map(lambda cell: str(cell) if isinstance(cell, list | tuple | dict) else cell)
        }
        tables |= {f"{name}_by_case": getattr(self, name) for name in ("capacity", "recycling_capacity", "costs")}
        return tables | (
            {"failures": pd.DataFrame(self.failures.items(), columns=["case", "reason"])} if self.failures else {}
        )

    @property
    def plot(self) -> ComparisonPlots:
        from battopt.report.plots.comparison import ComparisonPlots

        return ComparisonPlots(self)

    def summary(self) -> str:
        return sentences.comparison_summary(self)

    def _page(self) -> Page:
        from battopt.report.contents import comparison_page

        return comparison_page(self)

    def _headline(self) -> dict[str, Any]:
        return {"cases": self.tables()["comparison"].to_dict("records"), "failures": self.failures}

    def _archive(self, writer: ArchiveWriter) -> dict[str, Any]:
        cases = {case: solution._archive(writer) for case, solution in self.solutions.items()}
        settings = {case: {key: to_json(value) for key, value in own.items()} for case, own in self._settings.items()}
        return {"cases": cases, "failures": self.failures, "settings": settings}


def solve_cases(
    cases: Mapping[str, Study | Solution],
    *,
    options: Mapping[str, Any],
    progress: Shown,
    settings: Settings | None = None,
    after_each: Callable[[Comparison], None] = lambda so_far: None,
) -> Comparison:
    """Each solve starts from the one before. An error ends only its own case, and Ctrl-C all that remain."""
    if not cases or not all(hasattr(case, "solve") or hasattr(case, "difference_from") for case in cases.values()):
        raise InputError("give a dict of names and studies or solutions; for rollouts, use compare_rollouts")
    options = dict(options)
    start = options.pop("start", None)
    Options(**options)  # a wrong option is no fault of any one case
    comparison = Comparison({}, dict.fromkeys(map(str, cases), "interrupted before it was solved"), settings or {})
    with counting("Cases", progress) as counter:
        for done, (name, case) in enumerate(cases.items()):
            try:
                counter(done, len(cases))
                start = case.solve(start=start, **options) if hasattr(case, "solve") else case
                comparison.solutions[str(name)] = start
                del comparison.failures[str(name)]
                after_each(comparison)
                if start.status == "interrupted" and start is not case:
                    break
            except KeyboardInterrupt:
                break
            except Exception as error:  # a user's own policy may raise anything
                reason = str(error) if isinstance(error, BattoptError) else exhaustion(error) or repr(error)
                comparison.failures[str(name)] = reason
        else:
            counter(len(cases), len(cases))
    return comparison


def compare(cases: Mapping[str, Study | Solution], *, progress: Shown = True, **options: Any) -> Comparison:
    """Solve the cases that are studies, and set all side by side. `options` are those of `Study.solve`."""
    return solve_cases(cases, options=options, progress=progress)
