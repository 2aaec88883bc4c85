"""CVaR's threshold, which is all that ties the subtrees together once their shared capacity is fixed.

Each solve of a subtree gives a line that lies below its part of the objective, as a function of the threshold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.solve.benders.cuts import Infeasibility
from battopt.solve.subproblem import Subproblem
from battopt.solve.subtrees.bundle import Ask, Bundle, Optimum, Risk
from battopt.solve.subtrees.program import PathPlan
from battopt.solve.verified import RELATIVE, ROUND_OFF
from battopt.solve.workers import Workers

MOST_THRESHOLDS = 60  # far more than it takes to reach round-off
HALVINGS = 100  # of a range of thresholds, which then has no digits left


class Lines(NamedTuple):
    """Subtree s adds at least `levels_usd[s] + slopes[s] * threshold` to the objective."""

    levels_usd: np.ndarray
    slopes: np.ndarray


class Subtrees:
    """All subtrees of a tree, by position, and the workers that hold them."""

    def __init__(self, workers: Workers[Bundle], subproblems: Sequence[Subproblem], plan: PathPlan) -> None:
        self.subproblems, self.plan = subproblems, plan
        members = sorted(((m, each) for each in subproblems for m in each.members), key=lambda pair: pair[0].position)
        self.workers, self.probabilities = workers, np.array([member.probability for member, _ in members])
        self.scenarios = [each.scenarios_of(member) for member, each in members]
        reaches = (member.probability * each.reach[each.scenario_rows[:, -1]] for member, each in members)
        self.scenario_probabilities = np.concatenate(list(reaches))

    def solve(self, ask: Ask) -> dict[int, Optimum]:
        """Raises `Inoperable` if some have no solution."""
        found = {position: each for part in self.workers.each(Bundle.solve, ask) for position, each in part.items()}
        if failures := [each for each in found.values() if isinstance(each, Infeasibility)]:
            raise Inoperable(failures)
        return {position: each for position, each in sorted(found.items()) if isinstance(each, Optimum)}

    def by_mean(self, bounds_usd: np.ndarray, risk: Risk) -> list[Lines]:
        """From bounds on each subtree's expected cost, as if none of its scenarios were in the tail, and as if all."""
        weight, p = risk.objective.solver_weight, self.probabilities
        unbuilt = np.array([self.scenario_probabilities[each] @ risk.unbuilt_usd[each] for each in self.scenarios])
        outside = Lines((1 - weight) * p * bounds_usd + weight * unbuilt, weight * p)
        more = weight / (1 - risk.objective.level)
        return [outside, Lines(outside.levels_usd + more * (p * bounds_usd - unbuilt), outside.slopes - more * p)]


@attrs.define(auto_exc=True)
class Inoperable(Exception):
    failures: list[Infeasibility]


def least_risk(
    subtrees: Subtrees, by_scenario_t: np.ndarray, risk: Risk, round_off_usd: float
) -> dict[int, np.ndarray]:
    """Each subtree's operations under a whole plan. `risk.unbuilt_usd` must allow for the plants' true cost."""
    bounds_usd = np.array([each.bound_usd for each in subtrees.solve(Ask(by_scenario_t)).values()])
    search = ThresholdSearch(
        subtrees, Ask(by_scenario_t, risk, keeps_operations=True), subtrees.by_mean(bounds_usd, risk)
    )
    while search.step() and search.objective_usd - search.bound_usd > RELATIVE * abs(search.bound_usd) + round_off_usd:
        pass
    return {position: each.operations for position, each in search.optima.items() if each.operations is not None}


class ThresholdSearch:
    """For one choice of the fixed capacities. `lines` must bound the objective from both sides."""

    def __init__(self, subtrees: Subtrees, ask: Ask, lines: list[Lines]) -> None:
        assert ask.risk
        self.subtrees, self.ask, self.risk, self.lines = subtrees, ask, ask.risk, lines
        self.optima: dict[int, Optimum] = {}
        self.solved_at_usd = np.full(len(subtrees.scenarios), np.nan)  # each subtree's last threshold
        self.objective_usd, self._tried = math.inf, set[float]()
        self.threshold_usd, self.bound_usd = self._best()

    def _best(self) -> tuple[float, float]:
        """The threshold at which the lines' sum is least, by halving the range in which its slope changes sign."""
        levels, slopes = (np.array(part) for part in zip(*self.lines))
        subtrees = np.arange(levels.shape[1])

        def slope_at(threshold: float) -> float:
            return slopes[(levels + slopes * threshold).argmax(axis=0), subtrees].sum()

        reach = 1.0 + abs(levels / self.subtrees.probabilities).max() / self.risk.objective.solver_weight * 4
        low, high = -reach, reach
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if slope_at(middle) < -ROUND_OFF else (low, middle)
        return high, float((levels + slopes * high).max(axis=0).sum())

    def _is_stale(self, position: int) -> bool:
        """A subtree that lies wholly on one side of two thresholds is run alike under both."""
        if position not in self.optima:
            return True
        losses_usd = self.optima[position].costs_usd - self.risk.unbuilt_usd[self.subtrees.scenarios[position]]
        low, high = sorted([self.solved_at_usd[position], self.threshold_usd])
        margin_usd = RELATIVE * abs(self.optima[position].costs_usd).max()
        return not (losses_usd.max() + margin_usd < low or losses_usd.min() - margin_usd > high)

    def step(self) -> bool:
        """Solve at the most promising threshold, unless that has been done."""
        if self.threshold_usd in self._tried or len(self._tried) == MOST_THRESHOLDS:
            return False
        self._tried.add(self.threshold_usd)
        stale = set(filter(self._is_stale, range(len(self.solved_at_usd))))
        self.optima |= self.subtrees.solve(
            self.ask._replace(risk=self.risk._replace(threshold_usd=self.threshold_usd), only=stale)
        )
        self.solved_at_usd[list(stale)] = self.threshold_usd
        optima, p = list(self.optima.values()), self.subtrees.probabilities
        slopes = np.array([each.threshold_slope for each in optima])
        self.lines.append(Lines(p * ([each.bound_usd for each in optima] - slopes * self.solved_at_usd), p * slopes))
        costs_usd = np.concatenate([each.costs_usd for each in optima])
        solved_for = attrs.evolve(self.risk.objective, weight=self.risk.objective.solver_weight)
        self.objective_usd = solved_for.value_usd(
            self.subtrees.scenario_probabilities, costs_usd, self.risk.unbuilt_usd
        )
        self.threshold_usd, self.bound_usd = self._best()
        return True
