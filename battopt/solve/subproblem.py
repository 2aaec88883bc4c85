"""Benders subproblems: the subtrees that share their constraints and differ only in prices (section 5.3)."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from battopt.domain.conditions import Conditions
from battopt.errors import PrecisionError, UnboundedError
from battopt.model.problem import Problem
from battopt.model.scales import PROHIBITIVE, cost_scale
from battopt.model.tiling import Costs, Tiling, path_tiling
from battopt.solve.bracket import Bracket
from battopt.solve.highs import Basis, repeated_basis
from battopt.solve.operations_lp import Operated, Operations
from battopt.uncertainty.tree import Shape

PLENTY = 100  # times the study's size: capacity that only endless growth would fill


class Member(NamedTuple):
    position: int  # among the tree's subtrees
    probability: float
    conditions: Conditions  # as the policies leave them


class Estimate(NamedTuple):
    """Each member's share of the expected operating cost at some capacities y.

    For all capacities z it is at least `lower_usd + slopes @ (z - y)`. At y, all sum to at most `upper_usd`.
    """

    lower_usd: np.ndarray
    slopes: np.ndarray
    upper_usd: float


class FeasibilityCut(NamedTuple):
    """Nothing can be operated at some capacities y, nor at any z with `violation_t + slope @ (z - y) > 0`."""

    violation_t: float
    slope: np.ndarray
    cause: str


class Group:
    """Lives with one worker, and keeps its bases from pass to pass."""

    def __init__(
        self,
        tiling: Tiling,
        path: Tiling,
        reach: np.ndarray,
        scenario_rows: np.ndarray,
        size_t: float,
        ceiling_usd_per_t: float,
    ) -> None:
        self.tiling, self.path, self.reach, self.scenario_rows = tiling, path, reach, scenario_rows
        self.size_t, self.ceiling_usd_per_t = size_t, ceiling_usd_per_t
        self.members: list[Member] = []
        self.bases: dict[int, Basis] = {}  # by anchor
        self._bracket: Bracket | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"bases": {}}  # a basis cannot travel, and is quickly found again

    def figures(self, member: Member) -> np.ndarray:
        return self.tiling.templates.layout.figures(member.conditions)

    def costs(self, member: Member) -> Costs:
        return self.tiling.costs(self.figures(member), self.reach)

    @cached_property
    def room_t(self) -> np.ndarray:
        """The right sides of the rows when nothing is built."""
        return -(self.tiling.given @ self.figures(self.members[0]).ravel())

    def operations(self, capacities: np.ndarray) -> Operations:
        return Operations(self.tiling, self.room_t - self.tiling.capacity @ capacities, self.size_t)

    def counted_costs(self, member: Member) -> Costs:
        """As the search counts them, with none above the ceiling."""
        costs, most = self.costs(member), self.ceiling_usd_per_t
        return Costs(costs.decisions.clip(max=most), costs.capacities.clip(max=most), costs.constant)

    def bracket(self, exact: bool = False) -> Bracket:
        """Once the exact one has been asked for, it stays."""
        old = self._bracket
        if old is None or (exact and len(old.anchors) < len(self.members)):
            costs = [self.counted_costs(member) for member in self.members]
            self._rates = np.array([cost.capacities for cost in costs])
            self._constants = np.array([cost.constant for cost in costs])
            self._bracket = (Bracket.exact if exact else Bracket.around)([cost.decisions for cost in costs])
            if old is not None and self.bases:
                nearest = enumerate(old.weights.argmax(axis=1))
                self.bases = {level: self.bases[anchor] for level, anchor in nearest if anchor in self.bases}
        assert self._bracket is not None
        return self._bracket

    def estimate(self, capacities: np.ndarray, exact: bool) -> Estimate | FeasibilityCut:
        (anchors, weights), operations = self.bracket(exact), self.operations(capacities)
        self.bases = self.bases or self._copied_bases(capacities)
        if (solved := self._solve_anchors(operations, self.bases)) is None:
            violation, duals, cause = operations.shortfall
            return FeasibilityCut(violation, -duals @ self.tiling.capacity, cause)
        self.bases = {anchor: own.basis for anchor, own in enumerate(solved)}
        upper = np.array([own.cost_usd for own in solved])
        if len(anchors) < len(self.members):
            # Any anchor's operations are feasible at every level, so the cheapest of them bounds it from above.
            upper = (weights @ [[(cost * own.x).sum() for own in solved] for cost in anchors]).min(axis=1)
        upper_usd = float(self._probabilities @ (upper + self._constants + self._rates @ capacities))
        return self._mixed(solved, [own.bound_usd for own in solved], capacities, upper_usd)

    def estimate_growth(self, additions: np.ndarray, exact: bool) -> Estimate | FeasibilityCut:
        """As additions to capacity are repeated without end, beside which supply and demand are nothing.

        The duals of that LP hold for any supply and demand, and so give cuts. `upper_usd` is what each repetition
        costs to operate, with no ceiling.
        """
        self.bracket(exact)
        operations = Operations(self.tiling, -(self.tiling.capacity @ additions), self.size_t)
        if (solved := self._solve_anchors(operations, self._copied_bases(PLENTY * additions))) is None:
            violation, duals, cause = operations.shortfall
            return FeasibilityCut(violation + duals @ self.room_t, -duals @ self.tiling.capacity, cause)
        upper = [
            min(cost.decisions @ own.x for own in solved) + cost.capacities @ additions
            for cost in map(self.costs, self.members)
        ]
        lower = [own.bound_usd + own.duals @ self.room_t for own in solved]
        return self._mixed(solved, lower, additions, float(self._probabilities @ upper))

    @property
    def _probabilities(self) -> np.ndarray:
        return np.array([member.probability for member in self.members])

    def _solve_anchors(self, operations: Operations, bases: dict[int, Basis]) -> list[Operated] | None:
        """None means infeasible."""
        solved = []
        for anchor, cost in enumerate(self.bracket().anchors):
            try:
                own = operations.solve(cost, bases.get(anchor), self._unit_in_search(cost))
            except UnboundedError:
                for member in self.members:  # this raises again, unless a ceiling or the bracket is to blame
                    operations.solve(self.costs(member).decisions)
                raise PrecisionError("a prohibitive cost is all that keeps the operations bounded") from None
            if own is None:
                return None
            solved.append(own)
        return solved

    def _mixed(self, solved: list[Operated], lower: list[float], capacities: np.ndarray, upper_usd: float) -> Estimate:
        """Each member's cut, as its mix of the anchors' cuts."""
        weights, slopes = self.bracket().weights, [-own.duals @ self.tiling.capacity for own in solved]
        return Estimate(
            self._probabilities * (weights @ lower + self._constants + self._rates @ capacities),
            self._probabilities[:, None] * (weights @ slopes + self._rates),
            upper_usd,
        )

    def solve_members(
        self, capacities: np.ndarray, only: int | None = None
    ) -> Iterator[tuple[Member, np.ndarray, Operated]]:
        """Each member with its figures and its optimal operations. Raises if there are none."""
        weights, operations = self.bracket().weights, self.operations(capacities)
        self.bases = self.bases or self._copied_bases(capacities)
        for level, member in enumerate(self.members):
            if only in (None, member.position):
                figures, anchor = self.figures(member), int(weights[level].argmax())
                # Neighbouring levels are nearly alike, so the last one's basis serves unless this one has its own.
                own = only is not None or level == 0 or weights[level, anchor] > 1 - 1e-9
                cost = self.tiling.costs(figures, self.reach).decisions
                basis = self.bases.get(anchor) if own else None
                yield member, figures, operations.require(cost, basis, self._unit_in_results(cost))

    def _unit_in_search(self, cost: np.ndarray) -> float:
        """A search whose ceiling has risen has no use for the digits that are nothing beside it."""
        if self.ceiling_usd_per_t == np.inf:
            return cost_scale(cost)
        dearest = min(abs(cost).max(initial=0.0), self.ceiling_usd_per_t)
        return max(cost_scale(cost), dearest / PROHIBITIVE)

    def _unit_in_results(self, cost: np.ndarray) -> float:
        """Each scenario's operations are reported, so they must be right even where they weigh next to nothing."""
        rarest = float(self.reach[self.reach > 0].min())
        return rarest * cost_scale(cost / rarest)

    def _copied_bases(self, capacities: np.ndarray) -> dict[int, Basis]:
        """One scenario's optimal basis, copied to every node: thirty times faster than from cold."""
        bases: dict[int, Basis] = {}
        if len(self.scenario_rows) == 1:
            return bases
        rows, path, operations = self.scenario_rows[len(self.scenario_rows) // 2], self.path, None
        blocks = [(len(t.template.columns), int((~t.template.is_bound).sum()), t.nodes) for t in self.tiling.tiles]
        for anchor, level in enumerate(self.bracket().weights.argmax(axis=0)):
            figures = self.figures(self.members[level])[rows]
            operations = operations or Operations(
                path, -(path.given @ figures.ravel() + path.capacity @ capacities), self.size_t
            )
            with contextlib.suppress(UnboundedError, PrecisionError):  # one scenario alone proves nothing
                if solved := operations.solve(path.costs(figures).decisions):
                    bases[anchor] = repeated_basis(solved.basis, blocks)
        return bases

    def fingerprint(self) -> str:
        """Equal for two groups whose operating cost is the same function of capacity."""
        digest = hashlib.sha256(self.tiling.fingerprint)
        for part in self.tiling.discount, self.reach, self.room_t:
            digest.update(part.tobytes())
        for member in self.members:
            digest.update(np.r_[member.position, member.probability].tobytes() + self.figures(member).tobytes())
        for template in (tile.template for tile in self.tiling.tiles):
            measure, *terms = template.products
            digest.update(b"".join(part[self.tiling.templates.is_cost[measure]].tobytes() for part in terms))
        return digest.hexdigest()

    def dearest_usd_per_t(self) -> float:
        """The largest cost or income of any decision."""
        return max(abs(np.r_[cost.decisions, cost.capacities]).max() for cost in map(self.costs, self.members))


def groups_of(problem: Problem, apart: bool = False, ceiling_usd_per_t: float = np.inf) -> list[Group]:
    """Subtrees join a group when the data show that their constraints are the same, unless kept `apart`."""
    path = path_tiling(problem.templates, problem.horizon.first_year)
    tilings, layout = {path.shape: path}, problem.templates.layout
    prices_in_rows = any(tile.template.given[:, layout.first_price :].nnz for tile in path.tiles)
    groups: dict[tuple[Shape, bytes], Group] = {}
    for subtree in problem.futures.subtrees:
        shape, reach, conditions = subtree.shape(), subtree.reach(), problem.adjusted(subtree.conditions())
        same = [reach, conditions.supply_t, conditions.demand_t, *[conditions.metal_usd_per_kg] * prices_in_rows]
        same += [np.array(subtree.position)] * apart
        key = shape, hashlib.sha256(b"".join(part.tobytes() for part in same)).digest()
        if key in groups:
            first = groups[key].members[0].conditions
            conditions = attrs.evolve(first, metal_usd_per_kg=conditions.metal_usd_per_kg)  # to share the arrays
        else:
            tilings[shape] = tilings.get(shape) or Tiling(problem.templates, shape)
            groups[key] = Group(tilings[shape], path, reach, subtree.scenario_rows(), problem.size_t, ceiling_usd_per_t)
        groups[key].members.append(Member(subtree.position, subtree.root.probability, conditions))
    return list(groups.values())
