"""Whole numbers and true concave costs, by branch and bound.

It is Algorithm 1 within a single search tree. A node holds one chord of each concave cost. Where a chord is
wrong at the node's optimum, the node splits there, so both halves are exact at that point. Rows can be added as
solutions turn up. On a Benders master this is several times faster than a fresh MIP for each new breakpoint and cut.
And since it branches on bounds alone, a range of 1e12 puts no huge coefficient into the matrix.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from battopt.errors import PrecisionError
from battopt.model import WHOLE, LinearProgram
from battopt.solve.concave.chords import AT_END, ConcaveCosts
from battopt.solve.monitor import Monitor
from battopt.solve.verified import VerifiedLP

DIVE_EVERY = 50  # nodes; the least bound alone would find no solution until the end
VALUE_ROUND_OFF = 1e-13  # share of a value that may be round-off
GUESS_WEIGHT = 1e-3  # of a pseudocost's starting value, against 1 for each branching, so that it is soon forgotten
Examine = Callable[[np.ndarray, float], float]


class Ends(NamedTuple):
    """The lower or the upper end of each branching column's range, and the concave cost there."""

    values: np.ndarray
    costs: np.ndarray


class Pseudocosts:
    """For one side, down or up: how much branching on each column has raised the bound, per unit of step."""

    def __init__(self, guess: np.ndarray) -> None:
        self._gains, self._trials = guess * GUESS_WEIGHT, np.full(len(guess), GUESS_WEIGHT)

    def learn(self, column: int, gain: float) -> None:
        self._gains[column] += gain
        self._trials[column] += 1

    def expected_gains(self, steps: np.ndarray) -> np.ndarray:
        return steps * self._gains / self._trials


class BranchStep(NamedTuple):
    side: Pseudocosts
    column: int
    step: float


class SearchNode(NamedTuple):
    bound: float
    order: int  # of creation, which settles ties
    lower: Ends
    upper: Ends
    made_by: BranchStep | None = None


class BranchAndBound:
    """`examine(x, estimate)` hears of each solution that may beat the cutoff, and returns the new cutoff.

    It may add rows on continuous columns to `lp`. Costs are the program's own times `cost_unit`. The relaxation
    must be bounded. The branching columns are those that are whole or have a concave cost.
    """

    def __init__(
        self, program: LinearProgram, costs: ConcaveCosts, examine: Examine, cutoff: float, cost_unit: float = 1.0
    ) -> None:
        self.examine, self.cutoff, self.cost_unit = examine, cutoff, cost_unit
        relaxed, self._all_wholes = program.divisible()
        self.lp, parts = VerifiedLP(attrs.evolve(relaxed, offset=0.0), presolve="off"), costs.by_column()
        self.columns = np.array([*dict.fromkeys([*np.flatnonzero(program.integer).tolist(), *parts])], dtype=int)
        self.is_whole, self.wholes = program.integer[self.columns], self._all_wholes[self.columns]
        self.parts = [parts.get(column, []) for column in self.columns.tolist()]
        self.is_concave = np.array(list(map(bool, self.parts)), dtype=bool)
        self.rates, self.offset = program.cost[self.columns], program.offset
        guess = np.where(self.is_whole, abs(self.rates) * cost_unit, 1.0)
        self.down, self.up = Pseudocosts(guess), Pseudocosts(guess)
        self.order, self.closed_bound, self._solving = itertools.count(), math.inf, math.inf
        self.root = SearchNode(-math.inf, next(self.order), self._ends(relaxed.lower), self._ends(relaxed.upper))
        self.open = [self.root]

    @property
    def bound(self) -> float:
        """No solution costs less. A node that is being solved counts as open."""
        return min(self.closed_bound, self.open[0].bound if self.open else math.inf, self._solving)

    @property
    def is_finished(self) -> bool:
        return not self.open or self.open[0].bound >= self.cutoff

    def run(self, monitor: Monitor, most_nodes: float = math.inf) -> None:
        """Take the node with the least bound, and from time to time dive from it to a solution."""
        dive: SearchNode | None = None
        for solved in itertools.count():
            if dive is None and self.is_finished:
                return
            if monitor.should_stop() or solved >= most_nodes:
                if dive:
                    heapq.heappush(self.open, dive)
                return
            is_diving = dive is not None or solved % DIVE_EVERY == 0
            children = self._expand(dive or heapq.heappop(self.open), monitor)
            dive, self._solving = children.pop(0) if is_diving and children else None, math.inf
            for child in children:
                heapq.heappush(self.open, child)

    def _expand(self, node: SearchNode, monitor: Monitor) -> list[SearchNode]:
        """Solve a node with its chords, and split it unless its answer is exact or cannot beat the cutoff."""
        slopes, levels = self._chords(node)
        self.lp.change_bounds(self.columns, node.lower.values * self.wholes, node.upper.values * self.wholes)
        self.lp.change_cost((self.rates + slopes) / self.wholes, self.columns)
        made_by = node.made_by
        while (status := self.lp.run()) == "optimal":
            answer, rows = self.lp.answer, len(self.lp.program.row_lower)
            bound = self._solving = max((answer.bound + self.offset + levels.sum()) * self.cost_unit, node.bound)
            if made_by:
                made_by.side.learn(made_by.column, (bound - node.bound) / made_by.step)
                made_by = None
            if bound < self.cutoff:
                if self._is_cut_off():
                    continue
                at, fractions = self._values(node, answer.x)
                errors = self._chord_errors(node, at, levels + slopes * at)
                if not fractions.any() and bound + errors.sum() < self.cutoff and not monitor.should_stop():
                    x = answer.x / self._all_wholes
                    x[self.columns] = at
                    self.cutoff = self.examine(x, bound + errors.sum())
                    if len(self.lp.program.row_lower) > rows:
                        continue  # with the new rows
                if bound < self.cutoff and (fractions.any() or errors.sum() > VALUE_ROUND_OFF * abs(bound)):
                    return self._branch(node._replace(bound=bound), at, fractions, errors)
            self.closed_bound = min(self.closed_bound, bound)
            return []
        if status != "infeasible":
            raise PrecisionError("a part of a bounded search seems unbounded")
        return []

    def _is_cut_off(self) -> bool:
        """A subclass may add rows that the LP's solution misses, and say so."""
        return False

    def _branch(self, node: SearchNode, at: np.ndarray, fractions: np.ndarray, errors: np.ndarray) -> list[SearchNode]:
        """Split the column that promises most on both sides. The child that should cost less comes first."""
        steps_down, steps_up = (np.where(fractions > 0, step, errors) for step in (fractions, 1 - fractions))
        gains_down, gains_up = self.down.expected_gains(steps_down), self.up.expected_gains(steps_up)
        least_gain = AT_END * self.cost_unit  # so that a side which gains nothing does not hide the other
        scores = gains_down.clip(min=least_gain) * gains_up.clip(min=least_gain)
        column = int(np.where(steps_down > 0, scores, -1.0).argmax())
        below, above = self._split(node, column, at[column])
        down = node.lower, self._moved(node.upper, column, below), self.down, steps_down[column]
        up = self._moved(node.lower, column, above), node.upper, self.up, steps_up[column]
        return [
            SearchNode(node.bound, next(self.order), lower, upper, BranchStep(side, column, max(step, WHOLE)))
            for lower, upper, side, step in ((up, down) if gains_up[column] < gains_down[column] else (down, up))
        ]

    def _split(self, node: SearchNode, column: int, at: float) -> tuple[float, float]:
        """Where the lower half of a range ends, and where the upper one begins. A fixed charge is split off first."""
        if self.is_whole[column]:
            return math.floor(at), math.floor(at) + 1.0
        start, start_cost = node.lower.values[column], node.lower.costs[column]
        just_past = math.nextafter(start, math.inf)
        jump = self._cost(column, just_past) - start_cost if start == self.root.lower.values[column] else 0.0
        return (start, just_past) if jump > AT_END * (abs(start_cost) + abs(self._cost(column, at))) else (at, at)

    def _cost(self, column: int, x: float) -> float:
        return sum(part.function(x) for part in self.parts[column])

    def _ends(self, bounds: np.ndarray) -> Ends:
        values = bounds[self.columns] / self.wholes
        values = np.where(self.is_whole, values.round(), values)
        return Ends(values, np.array([self._cost(*end) for end in enumerate(values.tolist())], dtype=float))

    def _moved(self, ends: Ends, column: int, to: float) -> Ends:
        moved = Ends(ends.values.copy(), ends.costs.copy())
        moved.values[column], moved.costs[column] = to, self._cost(column, to)
        return moved

    def _chords(self, node: SearchNode) -> tuple[np.ndarray, np.ndarray]:
        """Slopes, and levels at 0. A level is taken from the end nearer to 0, since a huge one would cancel it."""
        low, high = (np.where(self.is_concave, ends.values, 0.0) for ends in (node.lower, node.upper))
        low_cost, high_cost, is_wide = node.lower.costs, node.upper.costs, high - low > AT_END
        slopes = np.divide(high_cost - low_cost, high - low, out=np.zeros_like(low), where=is_wide)
        levels = np.where(abs(low) <= abs(high), low_cost - slopes * low, high_cost - slopes * high)
        return slopes, np.where(is_wide, levels, np.minimum(low_cost, high_cost))

    def _values(self, node: SearchNode, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The branching columns' values, cleared of round-off, and how far each is past a whole number."""
        at = (x[self.columns] / self.wholes).clip(node.lower.values, node.upper.values)
        for end in node.lower.values, node.upper.values:
            at = np.where(abs(at - end) * np.maximum(self.wholes, 1.0) <= AT_END, end, at)
        is_off = abs(at - at.round()) > WHOLE / np.maximum(self.wholes, 1.0) + VALUE_ROUND_OFF * abs(at)
        at = np.where(self.is_whole & ~is_off, at.round(), at)
        return at, np.where(self.is_whole, at % 1, 0.0)

    def _chord_errors(self, node: SearchNode, at: np.ndarray, chords: np.ndarray) -> np.ndarray:
        """How much each concave cost lies above its chord."""
        errors = np.zeros(len(at))
        for i in np.flatnonzero(self.is_concave & (at > node.lower.values) & (at < node.upper.values)).tolist():
            errors[i] = self._cost(i, at[i]) - chords[i]
            if errors[i] < -WHOLE * max(abs(node.lower.costs[i]), abs(node.upper.costs[i])):
                raise self.parts[i][0].not_concave()
        return errors.clip(min=0) * self.cost_unit


class BestSolution(BranchAndBound):
    """Keeps the best solution that beats a `known` cost as `x`, and seeks none that would gain less than `slack`."""

    def __init__(
        self, program: LinearProgram, costs: ConcaveCosts, slack: float, known: float = math.inf, cost_unit: float = 1.0
    ) -> None:
        super().__init__(program, costs, self._keep, known - slack, cost_unit)
        self.slack = slack
        self.x: np.ndarray | None = None

    def _keep(self, x: np.ndarray, cost: float) -> float:
        self.x = x
        return cost - self.slack
