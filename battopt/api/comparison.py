"""Several cases side by side: named studies, a sweep, a sensitivity analysis or a frontier."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from battopt import report
from battopt.api.batch import Batch, waves
from battopt.api.progress_bar import Shown, counting
from battopt.api.saving import Saveable
from battopt.domain.scope import listed
from battopt.errors import BattoptError, Faults, InputError, refuse
from battopt.files.format_1 import StoredComparison
from battopt.results.comparison import CaseSettings, CaseTables, ComparisonFindings
from battopt.results.goal import Goal
from battopt.solve.benders.neighbours import Neighbour
from battopt.solve.evaluation import Solved
from battopt.solve.options import Options
from battopt.words import figure_name, key_parts

if TYPE_CHECKING:
    from battopt.api.solution import Solution
    from battopt.api.study import Study

NOT_BEGUN = "interrupted before it was solved"

ByName = Mapping[str, "Study | Solution"]
Keep = Callable[["Comparison"], None]
Cases = tuple[dict[str, "Study"], CaseSettings]  # the studies, and the settings that set each apart


class Comparison(CaseTables, Saveable):
    """`solutions` holds the cases that finished, and `failures` says why each of the others did not.

    Differences are from the first case that finished.
    """

    solutions: dict[str, Solution]
    goal: Goal | None = None  # of a search

    def __init__(self, solutions: dict[str, Solution], failures: dict[str, str], settings: CaseSettings) -> None:
        self.solutions, self.failures, self._settings = solutions, failures, settings

    def __getitem__(self, case: str) -> Solution:
        return self.solutions[case]

    def findings(self) -> ComparisonFindings:
        cases = {case: solution.findings(as_case=True) for case, solution in self.solutions.items()}
        return ComparisonFindings(cases, self.failures, self._settings, self.goal)

    @property
    def table(self) -> pd.DataFrame:
        """One row a case. Capacity and recycling potential are those of the last planning period."""
        return self.findings().table

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.findings().tables()

    @property
    def plot(self) -> report.ComparisonPlots:
        return report.ComparisonPlots(self.findings())

    def summary(self) -> str:
        return report.sentences.comparison_summary(self.findings())

    def page(self) -> report.Page:
        first = next(iter(self.solutions.values()), None)
        return report.contents.comparison_page(self.findings(), first.study.provenance() if first else None)

    def headline(self) -> dict[str, object]:
        return {"cases": self.tables()["comparison"].to_dict("records"), "failures": self.failures}

    def stored(self) -> StoredComparison:
        cases = {case: solution.stored(as_case=True) for case, solution in self.solutions.items()}
        return StoredComparison(cases, self.failures, self._settings, self.goal)


def solve_cases(
    cases: ByName,
    settings: CaseSettings,
    options: Mapping[str, Any],
    progress: Shown,
    after_each: Keep = lambda _: None,
    between: Sequence[Solution] = (),
) -> Comparison:
    """An error ends only its own case, and Ctrl-C all that remain. The first case may lie `between` two solutions."""
    from battopt.api.solution import Solution, warm_start_of  # which imports this module

    def neighbour(solution: Solution) -> Neighbour:
        return Neighbour(solution.study.problem, solution.as_start())

    if not cases or not all(hasattr(case, "solved") or isinstance(case, Solution) for case in cases.values()):
        raise InputError("give a dict of names and studies or solutions; for rollouts, use compare_rollouts")
    cases, options = {str(name): case for name, case in cases.items()}, dict(options)
    start = warm_start_of(options.pop("start", None))
    studies = {name: case for name, case in cases.items() if not isinstance(case, Solution)}
    solutions = {name: case for name, case in cases.items() if isinstance(case, Solution)}
    batch, failures = Batch(studies, Options(**options)), dict[str, str]()  # a wrong option is no fault of one case

    def so_far() -> Comparison:
        unsolved = {name: failures.get(name, NOT_BEGUN) for name in cases if name not in solutions}
        return Comparison({name: solutions[name] for name in cases if name in solutions}, unsolved, settings)

    def neighbours(name: str, earlier: Sequence[str]) -> list[Neighbour]:
        solved = [solutions[each] for each in earlier if each in solutions] or between
        return list(map(neighbour, solved)) or ([Neighbour(studies[name].problem, start)] if start else [])

    with contextlib.suppress(KeyboardInterrupt), counting("Cases", progress) as counter, batch.working() as workers:
        counter(len(solutions), len(cases))
        for wave in waves(list(cases), settings):
            starts = {name: neighbours(name, earlier) for name, earlier in wave.items() if name in studies}
            for name, outcome in zip(starts, batch.solve(workers, starts)):
                if isinstance(outcome, Solved):
                    solutions[name] = Solution(studies[name], outcome)
                    with contextlib.suppress(BattoptError):  # a file that is held now may be free at the end
                        after_each(so_far())
                elif outcome is not None:
                    failures[name] = outcome
                counter(len(solutions) + len(failures), len(cases))
            if batch.monitor.interrupted:
                break
    return so_far()


def compare(cases: Mapping[str, Study | Solution], *, progress: Shown = True, **options: Any) -> Comparison:
    """Solve the cases that are studies, and set all side by side. `options` are those of `Study.solve`."""
    return solve_cases(cases, {}, options, progress)


def grid_cases(study: Study, values: Mapping[str, Iterable[object]], vary: Callable[..., Study] | None) -> Cases:
    unlisted = (key for key, given in values.items() if isinstance(given, str) or not isinstance(given, Iterable))
    refuse(f"{key}: give a list of values" for key in unlisted)
    lists = [[value.item() if isinstance(value, np.generic) else value for value in each] for each in values.values()]
    short = [key_parts(key)[-1] for key in values]
    labels = short if len(set(short)) == len(short) else list(values)
    cases, settings, faults = {}, {}, Faults()
    for point in itertools.product(*lists):
        words = (f"{value:.10g}" if isinstance(value, float) else f"{value}" for value in point)
        name = ", ".join(f"{label} = {word}" for label, word in zip(labels, words))
        settings[name] = dict(zip(values, point))
        with faults.gather():
            cases[name] = vary(study, **settings[name]) if vary else study.with_settings(settings[name])
    faults.raise_any()
    if not values or not cases:
        raise InputError("a sweep needs at least one setting with at least one value")
    return cases, settings


def sensitivity_cases(study: Study, figures: Sequence[str] | None, changes: Sequence[float]) -> Cases:
    if study.source is None:
        raise InputError("a study built in Python has no tables to scale; use sweep with `vary`")
    cases, settings = {"base": study}, {}
    for figure in study.source.zone_figures() if figures is None else listed(figures):
        for change in changes:
            name = f"{figure_name(figure)} {100 * change:+.10g}%"
            settings[name] = {"figure": figure, "change": change}
            cases[name] = study.with_settings({f"scale.{figure}": study.source.factor(figure) * (1 + change)})
    return cases, settings
