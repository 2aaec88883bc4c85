"""Whole plants and true concave costs on the master, by branch and bound.

It is Algorithm 1 within a single search tree. A node holds one chord of each concave cost. Where a chord is
wrong at the node's optimum, the node splits there, so both halves are exact at that point. Cuts are added as
plans turn up. On small markets this is several times faster than a fresh MIP for each new breakpoint and cut.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battopt.solve.clock import Clock
from battopt.solve.highs import Highs
from battopt.solve.master import Box, Master

WHOLE = 1e-7  # a number of plants this near to a whole one is whole
DIVE_EVERY = 50  # nodes


class Node(NamedTuple):
    """Ranges for the branching columns: the integers, then those with a concave cost."""

    bound: float
    order: int
    lower: np.ndarray
    upper: np.ndarray
    chord_ends: np.ndarray  # each concave cost at its lower and at its upper end
    branch: tuple[int, int, float] | None = None  # the side, column and size of the step that made it


class Search:
    """`examine(capacities, estimate)` hears of each plan that may beat the cutoff, and returns the new cutoff.

    It may add cuts to the master. All costs here are in USD.
    """

    def __init__(
        self, master: Master, examine: Callable[[np.ndarray, float], float], cutoff: float, box: Box | None = None
    ) -> None:
        self.master, self.examine, self.cutoff = master, examine, cutoff
        program, self.parts = master.program(box), master.plan.costs.parts
        self.highs, self.unit_usd = Highs(program.relaxed(), presolve="off"), master.plan.unit_usd
        self.integers = int(program.integer.sum())
        self.columns = np.r_[np.flatnonzero(program.integer), [part.column for part in self.parts]].astype(int)
        self.rates = program.cost[self.columns[self.integers :]]
        # Pseudocosts: the gain in bound per unit of step on each side, starting from one guess.
        guess = np.r_[abs(program.cost[program.integer]) * self.unit_usd, np.ones(len(self.parts))]
        self.gains, self.trials = np.tile(guess, (2, 1)) * 1e-3, np.full((2, len(guess)), 1e-3)
        ends = np.array([[part.values[0] for part in self.parts], [part.values[-1] for part in self.parts]])
        self.order, self.closed_bound = itertools.count(), math.inf
        self.open = [Node(-math.inf, next(self.order), program.lower[self.columns], program.upper[self.columns], ends)]
        self.examined: set[bytes] = set()
        self._rows_of, self._solving = (len(master.cuts.slopes), len(master.cuts.walls)), math.inf

    @property
    def bound(self) -> float:
        """No plan costs less. A node that is being solved counts as open."""
        return min(self.closed_bound, self.open[0].bound if self.open else math.inf, self._solving)

    def _take_new_cuts(self) -> None:
        self.highs.add_rows(*self.master.rows(*self._rows_of))
        self._rows_of = len(self.master.cuts.slopes), len(self.master.cuts.walls)

    def run(self, clock: Clock, most_nodes: float = math.inf) -> None:
        """Take the node with the least bound, and from time to time dive from it to a plan."""
        dive: Node | None = None
        self._take_new_cuts()
        for solved in itertools.count():
            if dive is None and (not self.open or self.open[0].bound >= self.cutoff):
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

    def _expand(self, node: Node, clock: Clock) -> list[Node]:
        """Solve a node, and return its children with the more promising one first."""
        split = self.integers
        low, high = node.lower[split:], node.upper[split:]
        slopes = (node.chord_ends[1] - node.chord_ends[0]) / np.maximum(high - low, 1e-12)
        self.highs.change_bounds(self.columns, node.lower, node.upper)
        self.highs.change_cost(self.rates + slopes, self.columns[split:])
        branch = node.branch
        while self.highs.run() == "optimal":
            bound = self._solving = (self.highs.objective + (node.chord_ends[0] - slopes * low).sum()) * self.unit_usd
            if branch:
                self.gains[branch[:2]] += max(bound - node.bound, 0) / branch[2]
                self.trials[branch[:2]] += 1
                branch = None
            if bound < self.cutoff:
                x = self.highs.values()
                at = x[self.columns].clip(node.lower, node.upper)
                fractions = np.where(abs(at - at.round()) > WHOLE, at % 1, 0.0)[:split]
                sizes, errors = at[split:], np.zeros(len(low))
                for i in np.flatnonzero((sizes > low + 1e-9) & (sizes < high - 1e-9)).tolist():
                    chord = node.chord_ends[0, i] + slopes[i] * (sizes[i] - low[i])
                    errors[i] = max(self.parts[i].function(sizes[i]) - chord, 0.0) * self.unit_usd
                if not fractions.any() and bound + errors.sum() < self.cutoff and not clock.is_up():
                    capacities = self.master.plan.capacities(x)
                    if capacities.tobytes() not in self.examined:
                        self.examined.add(capacities.tobytes())
                        self.cutoff = self.examine(capacities, bound + errors.sum())
                        self._take_new_cuts()
                        continue
                steps = np.array([np.r_[fractions, errors], np.r_[np.where(fractions, 1 - fractions, 0.0), errors]])
                if fractions.any() or errors.sum() > 1e-12 * abs(bound):
                    return self._children(node, bound, at, steps)
            self.closed_bound = min(self.closed_bound, bound)
            break
        return []

    def _children(self, node: Node, bound: float, at: np.ndarray, steps: np.ndarray) -> list[Node]:
        expected = steps * self.gains / self.trials
        column = int((expected.clip(min=1e-9 * self.unit_usd).prod(axis=0) * (steps[0] > 0)).argmax())
        part, edges = column - self.integers, [math.floor(at[column]), math.floor(at[column]) + 1.0]
        if part >= 0:
            cost, start = self.parts[part].function, node.lower[column]
            past = math.nextafter(start, math.inf)
            is_jump = cost(past) > cost(start) + 1e-9 * abs(node.chord_ends[1, part])  # a fixed charge
            edges = [start, past] if is_jump else [at[column]] * 2
        children = []
        for side in np.argsort(expected[:, column], kind="stable").tolist():
            ranges, ends = [node.lower.copy(), node.upper.copy()], node.chord_ends.copy()
            ranges[1 - side][column] = edges[side]
            if part >= 0:
                ends[1 - side, part] = cost(edges[side])
            children.append(
                Node(bound, next(self.order), ranges[0], ranges[1], ends, (side, column, steps[side, column]))
            )
        return children
