"""Branch and bound on the complementary pairs themselves: one branch has no slack, and the other no dual."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError
from battopt.metal_market.climbing import Climber
from battopt.metal_market.conditions import OptimalityConditions
from battopt.solve.highs import WARM, Basis, Highs

PAIRS_TRIED = 8  # both branches of so many are solved before one is chosen; more cost more LPs, and fewer a larger tree
COMPLEMENTARY = 1e-7  # a slack times its dual, in the solver's units
SLIGHT_LOSS = 1e-3  # stands in for none, so that the loss in the other branch still counts


class OpenBranch(NamedTuple):
    """In the order of a heap: the highest bound first."""

    least_loss: float
    number: int
    zeros: tuple[int, ...]  # the positions in `pairs` that it holds at 0
    basis: Basis | None


class PairBranching:
    """It needs no binaries, so its LPs are small. `good_enough` gives the bound below which a branch is dropped."""

    def __init__(self, conditions: OptimalityConditions, climber: Climber, good_enough: Callable[[], float]) -> None:
        self._conditions, self._climber, self._good_enough = conditions, climber, good_enough
        program, self._pairs = conditions.relaxation(), conditions.pairs
        self._lp, self._upper = Highs(program, presolve="off", **WARM), program.upper[self._pairs]
        self._numbers = itertools.count(1)
        self._open, self._dropped = [OpenBranch(-math.inf, 0, (), None)], -math.inf
        # By row, for its slack and its dual: what holding that at 0 has cost so far, for each unit of their product.
        rows = len(self._pairs) // 2
        self._losses, self._tries = np.zeros((rows, 2)), np.zeros((rows, 2))
        self.branchings = 0

    @property
    def bound(self) -> float:
        return max(self._dropped, -self._open[0].least_loss if self._open else -math.inf)

    @property
    def is_done(self) -> bool:
        return not self._open

    def dive(self) -> None:
        """From the branch with the highest bound down, always into the better half, until that can be dropped."""
        least_loss, _, zeros, basis = heapq.heappop(self._open)
        bound = -least_loss
        while not self._drops(bound):
            upper = self._upper.copy()
            upper[list(zeros)] = 0.0
            self._lp.change_bounds(self._pairs, np.zeros(len(upper)), upper)
            if self._drops(bound := self._solved(basis)):
                return
            point, basis = self._conditions.point(self._lp.values()), self._lp.basis
            products = point.slacks * point.duals
            if products.max() <= COMPLEMENTARY:
                self._climber.climb(point.slacks <= point.duals)
                self._dropped = max(self._dropped, bound)
                return
            (worse, other), (bound, chosen) = self._best_split(bound, products, basis)
            if not self._drops(worse):
                heapq.heappush(self._open, OpenBranch(-worse, next(self._numbers), (*zeros, other), basis))
            zeros, self.branchings = (*zeros, chosen), self.branchings + 1

    def _drops(self, bound: float) -> bool:
        if is_dropped := bound <= self._good_enough():
            self._dropped = max(self._dropped, bound)
        return is_dropped

    def _solved(self, basis: Basis | None) -> float:
        if basis:
            self._lp.basis = basis
        if (status := self._lp.run()) not in ("optimal", "infeasible"):
            raise PrecisionError("a branch has no bound")
        return -self._lp.objective if status == "optimal" else -math.inf

    def _best_split(self, bound: float, products: np.ndarray, basis: Basis) -> list[tuple[float, int]]:
        """Each half's bound and what it holds at 0, the worse first. The pair is the one that lowers both most."""
        usual = self._losses.sum() / max(self._tries.sum(), 1) or 1.0
        rates = np.where(self._tries > 0, self._losses / self._tries.clip(min=1), usual)
        promise = (rates * products[:, None]).clip(min=SLIGHT_LOSS).prod(axis=1)
        unmet = np.flatnonzero(products > COMPLEMENTARY)
        splits, enough = [], self._good_enough()
        for row in unmet[np.argsort(-promise[unmet], kind="stable")[:PAIRS_TRIED]].tolist():
            slack, dual = row, row + len(products)
            halves = [(self._bound_without(position, basis), position) for position in (slack, dual)]
            losses = [max(bound - max(half, enough), SLIGHT_LOSS) for half, _ in halves]
            self._losses[row] += np.array(losses) / products[row]
            self._tries[row] += 1
            if min(halves)[0] <= enough:  # which leaves only one half
                return sorted(halves)
            splits.append((math.prod(losses), halves))
        return sorted(max(splits)[1])

    def _bound_without(self, position: int, basis: Basis) -> float:
        column, zero = self._pairs[[position]], np.zeros(1)
        self._lp.change_bounds(column, zero, zero)
        bound = self._solved(basis)
        self._lp.change_bounds(column, zero, self._upper[[position]])
        return bound
