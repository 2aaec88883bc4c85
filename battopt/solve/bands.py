"""Bands: a subproblem's low, middle and high price levels. Each is one worker's task in a pass."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError, UnboundedError
from battopt.model import PROHIBITIVE, Capacities, cost_scale
from battopt.solve.highs import Basis, repeated_basis
from battopt.solve.operations_lp import OperationsLP, OptimalOperations
from battopt.solve.subproblem import Member, Subproblem

BANDS = 3  # as many as the paper's prices have anchors


class SolvedMember(NamedTuple):
    member: Member
    figures: np.ndarray
    capacity_t: np.ndarray
    operations: OptimalOperations


class Band:
    """Lives with one worker, and keeps its bases from pass to pass. `levels` are positions among the members."""

    def __init__(self, subproblem: Subproblem, levels: range, number: int = 0) -> None:
        self.subproblem, self.levels, self.number = subproblem, levels, number  # which is the subproblem's
        self.bases: dict[int, Basis] = {}  # by level

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"bases": {}}  # a basis cannot travel, and is quickly found again

    def anchors(self, exact: bool = False) -> dict[int, int]:
        """Those that this band solves, each with the level nearest to it."""
        nearest = self.subproblem.member_costs(exact).bracket.weights.argmax(axis=0).tolist()
        return {anchor: level for anchor, level in enumerate(nearest) if level in self.levels}

    # Solving a few price levels for all

    def solve_anchors(
        self, lp: OperationsLP, bases: dict[int, Basis], exact: bool
    ) -> dict[int, OptimalOperations] | None:
        """It leaves their bases in `bases`. None means infeasible."""
        subproblem, solved = self.subproblem, dict[int, OptimalOperations]()
        for anchor, level in self.anchors(exact).items():
            cost = subproblem.member_costs(exact).bracket.anchors[anchor]
            try:
                optimum = lp.solve(cost, self._basis_for(level, bases, not solved), self._unit_in_search(cost))
            except UnboundedError:
                for member in subproblem.members:  # this raises again, unless a ceiling or the bracket is to blame
                    lp.solve(subproblem.costs(member).decisions)
                raise PrecisionError("a prohibitive cost is all that keeps the operations bounded") from None
            if optimum is None:
                return None
            solved[anchor], bases[level] = optimum, optimum.basis
        return solved

    def _basis_for(self, level: int, bases: dict[int, Basis], is_first: bool) -> Basis | None:
        """Neighbouring levels are nearly alike, so the last one's basis serves unless this one has its own."""
        if is_first and bases:
            return bases[min(bases, key=lambda other: abs(other - level))]
        return bases.get(level)

    def _unit_in_search(self, cost: np.ndarray) -> float:
        """A search whose ceiling has risen has no use for the digits that are nothing beside it."""
        if (ceiling_usd_per_t := self.subproblem.ceiling_usd_per_t) == np.inf:
            return cost_scale(cost)
        dearest = min(abs(cost).max(initial=0.0), ceiling_usd_per_t)
        return max(cost_scale(cost), dearest / PROHIBITIVE)

    def started_lp(self, capacity_t: np.ndarray) -> OperationsLP:
        """It finds bases too, if there are none yet."""
        lp = self.subproblem.lp(capacity_t)
        if not self.bases:
            self.bases = self.copied_bases(capacity_t)
            if self.subproblem.prices_move:  # then the nodes differ most in their costs
                lp.use_primal_simplex()
        return lp

    def copied_bases(self, capacity_t: np.ndarray) -> dict[int, Basis]:
        """One scenario's optimal basis, copied to every node: thirty times faster than from cold."""
        subproblem, tiling, path = self.subproblem, self.subproblem.tiling, self.subproblem.path
        bases: dict[int, Basis] = {}
        if len(subproblem.scenario_rows) == 1:
            return bases
        scenario, lp = len(subproblem.scenario_rows) // 2, None
        capacity_t = capacity_t if tiling.branching is None else capacity_t[tiling.branching.copies[scenario]]
        blocks = [(len(t.template.columns), int((~t.template.is_bound).sum()), t.nodes) for t in tiling.tiles]
        for level in self.anchors().values() or self.levels[:1]:
            figures = subproblem.figures(subproblem.members[level])[subproblem.scenario_rows[scenario]]
            start = None if lp else subproblem.central.basis(capacity_t)
            lp = lp or subproblem.central.lp(figures, capacity_t)
            with contextlib.suppress(UnboundedError, PrecisionError):  # one scenario alone proves nothing
                if solved := lp.solve(path.costs(figures).decisions, start):
                    bases[level] = repeated_basis(solved.basis, blocks)
        return bases

    # Solving each price level by itself

    @property
    def members(self) -> list[Member]:
        return self.subproblem.members[self.levels.start : self.levels.stop]

    def solve_members(self, capacities: Capacities) -> Iterator[SolvedMember]:
        """At their true costs. Raises if one cannot be operated."""
        subproblem = self.subproblem
        capacity_t = subproblem.capacity_t(capacities, self.members[0])  # members that adapt are kept apart
        with self.started_lp(capacity_t) as lp:
            for level, member in zip(self.levels, self.members):
                cost = subproblem.tiling.costs(figures := subproblem.figures(member), subproblem.reach).decisions
                basis = self._basis_for(level, self.bases, level == self.levels.start)
                yield SolvedMember(member, figures, capacity_t, lp.require(cost, basis, self._unit_in_results(cost)))

    def _unit_in_results(self, cost: np.ndarray) -> float:
        """Each scenario's operations are reported, so they must be right even where they weigh next to nothing."""
        reach = self.subproblem.reach
        rarest = float(reach[reach > 0].min())
        return rarest * cost_scale(cost / rarest)


def band_levels(subproblem: Subproblem) -> list[range]:
    levels = len(subproblem.members)
    ends = sorted({round(levels * band / BANDS) for band in range(BANDS + 1)})
    return [range(start, stop) for start, stop in itertools.pairwise(ends)]


def bands_of(subproblems: Sequence[Subproblem]) -> list[Band]:
    """The lowest of each come first, so that two threads seldom work out the same subproblem's costs at once."""
    bands = [Band(each, levels, number) for number, each in enumerate(subproblems) for levels in band_levels(each)]
    return sorted(bands, key=lambda band: band.levels.start)
