"""A pass: every subproblem is solved once, and its cuts go to the master."""

import math
from collections.abc import Callable

import numpy as np

from battopt.solve.bands import Band
from battopt.solve.benders.cuts import (
    CostBounds,
    FeasibilityCut,
    Infeasibility,
    OptimalityCuts,
    bounds_at,
    of_all_bands,
)
from battopt.solve.benders.master import Master
from battopt.solve.verified import ABSOLUTE, RELATIVE, ROUND_OFF
from battopt.solve.workers import Workers

MOST_NUDGES = 3  # of one plan; a miss that outlasts them is no round-off
LONGEST_NUDGE, LONGEST_RELATIVE_NUDGE = 100 * ABSOLUTE, 10 * RELATIVE  # what the master's own tolerances can explain

Question = Callable[[Band, np.ndarray, bool], CostBounds | Infeasibility | None]


class Passes:
    def __init__(self, master: Master, workers: Workers[Band]) -> None:
        self.investment, self.cuts, self.workers = master.investment, master.cuts, workers
        self.is_exact = False  # whether every price level is solved, and not only those of the bracket
        self.cause = ""  # why the latest plan that could not be operated failed

    def run(self, question: Question, y: np.ndarray) -> tuple[float, float, list[Infeasibility]]:
        """A lower and an upper bound on the operating cost. They are infinite if some subproblems are infeasible."""
        answers = self.workers.each(question, y, self.is_exact)
        if failures := [answer for answer in answers if isinstance(answer, Infeasibility)]:
            distinct = {(each.violation_t, each.slope.tobytes()): each for each in failures}  # bands fail alike
            return self.cut_off(list(distinct.values()), y)
        lower, slopes, upper_usd = of_all_bands(answer for answer in answers if isinstance(answer, CostBounds))
        terms = slopes * y
        intercepts = lower - terms.sum(axis=1) - ROUND_OFF * abs(terms).sum(axis=1)
        self.cuts.optimality.append(OptimalityCuts(intercepts, slopes))
        return float(lower.sum()), upper_usd, []

    def cut_off(self, failures: list[Infeasibility], y: np.ndarray) -> tuple[float, float, list[Infeasibility]]:
        for violation_t, slope, self.cause in failures:
            size = abs(slope).max(initial=0.0) or violation_t / self.investment.unit_t or 1.0
            self.cuts.feasibility.append(FeasibilityCut(slope / size, (slope @ y - violation_t) / size))
        return math.inf, math.inf, failures

    def bound_cost(self, capacity_t: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The plan, nudged if it misses a limit by mere round-off, and the two bounds on its operating cost."""
        for _ in range(MOST_NUDGES):
            lower_usd, upper_usd, failures = self.run(bounds_at, capacity_t)
            if not failures or (nudged_t := self._nudged(capacity_t, failures)) is None:
                break
            capacity_t = nudged_t
        return capacity_t, lower_usd, upper_usd

    def _nudged(self, capacity_t: np.ndarray, failures: list[Infeasibility]) -> np.ndarray | None:
        """As far inside the worst cut as it was outside. Moving the cut instead would spoil the bound."""
        violation_t, slope, _ = max(failures, key=lambda failure: failure.violation_t)
        in_use = slope * (capacity_t > 0)
        direction = in_use if in_use.any() else slope
        if not direction.any():
            return None
        step_t = 2 * violation_t * direction / (direction @ direction)
        is_round_off = abs(step_t) <= LONGEST_NUDGE * self.investment.unit_t + LONGEST_RELATIVE_NUDGE * capacity_t
        nudged_t = self.investment.decisions.never_falling((capacity_t - step_t).clip(min=0))
        return nudged_t if is_round_off.all() else None
