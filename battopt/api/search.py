"""The search for the value of a setting that reaches a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from battopt.api.comparing import Comparing, Keep
from battopt.api.comparison import Comparison
from battopt.api.progress_bar import Shown, counting
from battopt.domain import Positive
from battopt.domain.checked import value_faults
from battopt.errors import Faults, InputError, refuse, unknown, unknowns
from battopt.results.comparison import INVESTOR_COLUMNS, MEASURES, TAKE_OFF, CaseSettings
from battopt.results.goal import Goal
from battopt.solve.options import Options
from battopt.words import key_parts

if TYPE_CHECKING:
    from battopt.api.solution import Solution
    from battopt.api.study import Study

HALVINGS = 6  # of the range, if no tolerance is given
MOST_HALVINGS = 30  # beyond these the solves' own gaps decide
HOME_SHARE = "home_share."


class Search(Comparison):
    """The cases that a search has solved, from the first end of its range to the second."""

    goal: Goal

    def __init__(
        self, solutions: dict[str, Solution], failures: dict[str, str], settings: CaseSettings, goal: Goal
    ) -> None:
        super().__init__(solutions, failures, settings)
        self.goal = goal

    @property
    def solution(self) -> Solution | None:
        """The first case that reaches the target, or None if both ends of the range lie on the same side of it."""
        return self.solutions[self.goal.reached.case] if self.goal.reached else None

    @property
    def value(self) -> float | None:
        """The setting in that case."""
        return self.goal.reached.value if self.goal.reached else None

    def headline(self) -> dict[str, object]:
        goal = {"setting": self.goal.setting, "measure": self.goal.measure, "target": self.goal.target}
        return {"search": goal | {"value": self.value}} | super().headline()


class Bisection:
    """It checks all that it is given before anything is solved."""

    def __init__(
        self,
        study: Study,
        setting: str,
        between: tuple[float, float],
        measure: str | Callable[[Solution], float],
        target: float,
        tolerance: float | None,
        vary: Callable[[Study, Any], Study] | None = None,
    ) -> None:
        self.study, self.setting, self.ends, self.measure, self.target = study, setting, between, measure, target
        self.vary = vary or (lambda study, value: study.with_settings({setting: value}))
        faults = Faults(value_faults("the range to search", between, tuple[float, float]))
        if not faults and between[0] == between[1]:
            faults.append("the range to search has no width; give two different values")
        for end in between if not faults else ():
            with faults.gather():
                self.vary(study, end)
        faults += [*value_faults("target", target, float), *value_faults("tolerance", tolerance, Positive | None)]
        refuse([*dict.fromkeys(faults), *self._measure_faults()])
        width = abs(between[1] - between[0])
        self.tolerance = max(tolerance or width / 2**HALVINGS, width / 2**MOST_HALVINGS)

    def _measure_faults(self) -> list[str]:
        measure, chain = self.measure, self.study.chain
        known = [*MEASURES, *(INVESTOR_COLUMNS if chain.lasting else ())]
        known += (each.name + TAKE_OFF for each in self.study.problem.curves.unsure)
        if callable(measure) or measure in known:
            return []
        if str(measure).startswith(HOME_SHARE):
            return unknowns("zone", [measure.removeprefix(HOME_SHARE)], chain.zone_names)
        return [unknown("measure", measure, [*known, HOME_SHARE + chain.zones[0].name])]

    def _measured(self, case: str, solved: Comparison) -> float:
        solution, measure = solved[case], self.measure
        if callable(measure):
            figure = measure(solution)
        elif measure.startswith(HOME_SHARE):
            figure = solution.home_share(measure.removeprefix(HOME_SHARE))
        else:
            figure = solved.table[measure].item()
        refuse(value_faults("the measure", figure, float))
        return float(figure)

    def _next(self, goal: Goal) -> float | None:
        """None once the target is hemmed in, or if it lies outside the range."""
        if len(goal.trials) < len(self.ends):
            return self.ends[len(goal.trials)]
        if not (goal.missed and goal.reached):
            return None
        missed, reached = goal.missed.value, goal.reached.value
        if abs(reached - missed) <= self.tolerance * (1 + 1e-9):
            return None
        middle = (missed + reached) / 2
        if isinstance(missed, int) and isinstance(reached, int):
            try:
                self.vary(self.study, math.floor(middle) + 0.5)
            except InputError:  # so the setting is a whole number, such as a year
                return math.floor(middle) if abs(reached - missed) > 1 else None
        return middle

    def run(self, options: Mapping[str, Any], progress: Shown, after_each: Keep = lambda _: None) -> Search:
        """A case that fails or is interrupted ends the search, and what has been found is kept."""
        name = self.measure if isinstance(self.measure, str) else "measure"
        Options(**{key: value for key, value in options.items() if key != "start"})  # no fault of any one case
        found, options = Search({}, {}, {}, Goal(self.setting, name, self.target, [])), dict(options)
        most = len(self.ends) + max(math.ceil(math.log2(abs(self.ends[1] - self.ends[0]) / self.tolerance)), 0)
        with counting("Cases", progress) as counter:
            counter(0, most)
            while not found.failures and (value := self._next(found.goal)) is not None:
                case = f"{key_parts(self.setting)[-1]} = {value:.10g}"
                found = self._with(found, case, value, options)
                if solution := found.solutions.get(case):
                    options["start"] = solution
                    after_each(found)
                    counter(len(found.solutions), most)
                    if solution.status == "interrupted":
                        break
        return found

    def _with(self, found: Search, case: str, value: float, options: Mapping[str, Any]) -> Search:
        goal, solved = found.goal, Comparison({}, {}, {})
        try:
            ends = [found[trial.case] for trial in (goal.missed, goal.reached) if trial]
            solved = Comparing({case: self.vary(self.study, value)}, {}, between=ends).run(options, progress=False)
            goal = goal.with_trial(case, value, self._measured(case, solved)) if solved.solutions else goal
        except InputError as error:
            solved.failures[case] = str(error)
        solutions = found.solutions | solved.solutions
        settings = {trial.case: {self.setting: trial.value} for trial in goal.trials}
        return Search({name: solutions[name] for name in settings}, solved.failures, settings, goal)
