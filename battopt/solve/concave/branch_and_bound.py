"""Whole numbers and true concave costs, by branch and bound.

It is Algorithm 1 within a single search tree. A node holds one chord of each concave cost. Where a chord is
wrong at the node's optimum, the node splits there, so both halves are exact at that point. Rows can be added as
solutions turn up. On a Benders master this is several times faster than a fresh MIP for each new breakpoint and cut.
And since it branches on bounds alone, a range of 1e12 puts no huge coefficient into the matrix.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.model.linear import WHOLE, LinearProgram
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.monitor import Clock
from battopt.solve.verified import VerifiedLP

DIVE_EVERY = 50  # nodes
AT_END = 1e-9  # a value this near to an end of its range is there, and has paid no fixed charge
DIGITS = 1e-13  # share of a value that may be round-off
FIRST_GUESS = 1e-3  # the weight of a pseudocost's starting value, against 1 for each branching
DOWN, UP = 0, 1


class Node(NamedTuple):
    """Ranges for the branching columns, which are those that are whole or have a concave cost."""

    bound: float
    order: int
    ends: np.ndarray  # two rows: the lower ends, and the upper ones
    end_costs: np.ndarray  # the concave cost at each of those
    branch: tuple[int, int, float] | None = None  # the side, column and size of the step that made it


class Search:
    """`examine(x, estimate)` hears of each solution that may beat the cutoff, and returns the new cutoff.

    It may call `add_rows`. Costs are the program's own times `cost_unit`. The relaxation must be bounded.
    """

    def __init__(
        self,
        program: LinearProgram,
        costs: ConcaveCosts,
        examine: Callable[[np.ndarray, float], float],
        cutoff: float,
        cost_unit: float = 1.0,
    ) -> None:
        self.examine, self.cutoff, self.cost_unit = examine, cutoff, cost_unit
        relaxed, self._all_wholes = program.divisible()
        self.lp, parts = VerifiedLP(attrs.evolve(relaxed, offset=0.0), presolve="off"), costs.by_column()
        self.columns = np.array([*dict.fromkeys([*np.flatnonzero(program.integer).tolist(), *parts])], dtype=int)
        self.is_whole, self.wholes = program.integer[self.columns], self._all_wholes[self.columns]
        self.parts = [parts.get(column, []) for column in self.columns.tolist()]
        self.is_concave = np.array([bool(own) for own in self.parts], dtype=bool)
        self.rates, self.offset = program.cost[self.columns], program.offset
        # Pseudocosts: the gain in bound per unit of step on each side, starting from one guess.
        guess = np.where(self.is_whole, abs(self.rates) * cost_unit, 1.0)
        self.gains, self.trials = np.tile(guess, (2, 1)) * FIRST_GUESS, np.full((2, len(guess)), FIRST_GUESS)
        ends = np.array([relaxed.lower[self.columns], relaxed.upper[self.columns]]) / self.wholes
        ends = np.where(self.is_whole, ends.round(), ends)
        end_costs = np.array([[self._cost(i, end) for i, end in enumerate(side)] for side in ends.tolist()])
        self._starts = ends[DOWN]
        self.order, self.closed_bound, self._solving = itertools.count(), math.inf, math.inf
        self.open = [Node(-math.inf, next(self.order), ends, end_costs)]

    @property
    def bound(self) -> float:
        """No solution costs less. A node that is being solved counts as open."""
        return min(self.closed_bound, self.open[0].bound if self.open else math.inf, self._solving)

    @property
    def is_finished(self) -> bool:
        return not self.open or self.open[0].bound >= self.cutoff

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        """They may use continuous columns only."""
        self.lp.add_rows(matrix, lower, upper)

    def run(self, clock: Clock, most_nodes: float = math.inf) -> None:
        """Take the node with the least bound, and from time to time dive from it to a solution."""
        dive: Node | None = None
        for solved in itertools.count():
            if dive is None and self.is_finished:
                return
            if clock.is_up() or solved >= most_nodes:
                if dive:
                    heapq.heappush(self.open, dive)
                return
            diving = dive is not None or solved % DIVE_EVERY == 0
            children = self._expand(dive or heapq.heappop(self.open), clock)
            dive, self._solving = children.pop(0) if diving and children else None, math.inf
            for child in children:
                heapq.heappush(self.open, child)

    def _cost(self, column: int, x: float) -> float:
        return sum(part.function(x) for part in self.parts[column])

    def _chords(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """Slopes, and levels at 0. A level is taken from the end nearer to 0, since a huge one would cancel it."""
        ends, costs = np.where(self.is_concave, node.ends, 0.0), node.end_costs
        width = ends[UP] - ends[DOWN]
        wide = width > AT_END
        slopes = np.divide(costs[UP] - costs[DOWN], width, out=np.zeros_like(width), where=wide)
        levels = np.where(abs(ends[DOWN]) <= abs(ends[UP]), *(costs - slopes * ends))
        return slopes, np.where(wide, levels, costs.min(axis=0))

    def _expand(self, node: Node, clock: Clock) -> list[Node]:
        """Solve a node, and return its children with the more promising one first."""
        slopes, levels = self._chords(node)
        self.lp.change_bounds(self.columns, *(node.ends * self.wholes))
        self.lp.change_cost((self.rates + slopes) / self.wholes, self.columns)
        branch = node.branch
        while (outcome := self.lp.run()) == "optimal":
            answer, rows = self.lp.answer, len(self.lp.program.row_lower)
            bound = self._solving = max((answer.bound + self.offset + levels.sum()) * self.cost_unit, node.bound)
            if branch:
                self.gains[branch[:2]] += (bound - node.bound) / branch[2]
                self.trials[branch[:2]] += 1
                branch = None
            if bound >= self.cutoff:
                break
            at, fractions = self._values(node, answer.x)
            errors = self._errors(node, at, levels + slopes * at)
            if not fractions.any() and bound + errors.sum() < self.cutoff and not clock.is_up():
                x = answer.x / self._all_wholes
                x[self.columns] = at
                self.cutoff = self.examine(x, bound + errors.sum())
                if len(self.lp.program.row_lower) > rows:
                    continue
            if bound >= self.cutoff or not (fractions.any() or errors.sum() > DIGITS * abs(bound)):
                break
            steps = np.where(fractions > 0, [fractions, 1 - fractions], errors)
            return self._children(node, bound, at, steps)
        else:
            if outcome == "infeasible":
                return []
            raise PrecisionError("a part of a bounded search seems unbounded")
        self.closed_bound = min(self.closed_bound, bound)
        return []

    def _values(self, node: Node, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The branching columns' values, cleared of round-off, and how far each is past a whole number."""
        at = (x[self.columns] / self.wholes).clip(*node.ends)
        for end in node.ends:
            at = np.where(abs(at - end) * np.maximum(self.wholes, 1.0) <= AT_END, end, at)
        is_off = abs(at - at.round()) > WHOLE / np.maximum(self.wholes, 1.0) + DIGITS * abs(at)
        at = np.where(self.is_whole & ~is_off, at.round(), at)
        return at, np.where(self.is_whole, at % 1, 0.0)

    def _errors(self, node: Node, at: np.ndarray, chords: np.ndarray) -> np.ndarray:
        """How much each concave cost lies above its chord."""
        errors = np.zeros(len(at))
        for i in np.flatnonzero(self.is_concave & (at > node.ends[DOWN]) & (at < node.ends[UP])).tolist():
            errors[i] = self._cost(i, at[i]) - chords[i]
            if errors[i] < -WHOLE * abs(node.end_costs[:, i]).max():
                raise self.parts[i][0].not_concave()
        return errors.clip(min=0) * self.cost_unit

    def _children(self, node: Node, bound: float, at: np.ndarray, steps: np.ndarray) -> list[Node]:
        expected = steps * self.gains / self.trials
        scores = expected.clip(min=AT_END * self.cost_unit).prod(axis=0)
        column = int(np.where(steps[DOWN] > 0, scores, -1.0).argmax())
        children = []
        for side in np.argsort(expected[:, column], kind="stable").tolist():
            ends, end_costs, moved = node.ends.copy(), node.end_costs.copy(), UP if side == DOWN else DOWN
            ends[moved, column] = edge = self._split(node, column, at[column])[side]
            end_costs[moved, column] = self._cost(column, edge)
            step = max(steps[side, column], WHOLE)
            children.append(Node(bound, next(self.order), ends, end_costs, (side, column, step)))
        return children

    def _split(self, node: Node, column: int, at: float) -> tuple[float, float]:
        """Where the lower half of a range ends, and where the upper one begins."""
        if self.is_whole[column]:
            return math.floor(at), math.floor(at) + 1.0
        start = node.ends[DOWN, column]
        past, before = math.nextafter(start, math.inf), node.end_costs[DOWN, column]
        jump = self._cost(column, past) - before if start == self._starts[column] else 0.0  # a fixed charge
        return (start, past) if jump > AT_END * (abs(before) + abs(self._cost(column, at))) else (at, at)
