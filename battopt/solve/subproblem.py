"""Subproblems: the subtrees that share their constraints and differ only in prices (section 5.3)."""

import contextlib
import hashlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battopt.domain import Conditions
from battopt.domain.conditions import QUANTITIES
from battopt.errors import PrecisionError, UnboundedError
from battopt.model import PROHIBITIVE, Capacities, Costs, Problem, Tiling, VaryingCapacities, cost_scale
from battopt.solve.bracket import EXACT, Bracket
from battopt.solve.highs import Basis, repeated_basis
from battopt.solve.operations_lp import OperationsLP, OptimalOperations
from battopt.uncertainty.tree import Shape, Subtree

IS_ANCHOR = 1 - 10 * EXACT  # a price level whose mix has this much of one anchor is that anchor


class Member(NamedTuple):
    position: int  # among the tree's subtrees
    first_scenario: int  # the position of its own among all
    probability: float
    conditions: Conditions  # as the policies leave them


class SolvedMember(NamedTuple):
    member: Member
    figures: np.ndarray
    capacity_t: np.ndarray
    operations: OptimalOperations


class MemberCosts(NamedTuple):
    """Each member's costs as the search counts them: on its decisions, on capacity, and whatever it does."""

    bracket: Bracket
    capacities_usd_per_t: np.ndarray
    constants_usd: np.ndarray


class Subproblem:
    """Lives with one worker, and keeps its bases from pass to pass."""

    def __init__(self, problem: Problem, subtree: Subtree, tiling: Tiling, ceiling_usd_per_t: float) -> None:
        self.tiling, self.path, self.opening_t = tiling, problem.path_tiling(), problem.start.stocks_t
        self.reach, self.scenario_rows = subtree.reach(), tiling.shape.scenario_rows()
        self.size_t, self.ceiling_usd_per_t = problem.size_t, ceiling_usd_per_t
        self.prices_move = problem.futures.prices_move
        self.members: list[Member] = []
        self.bases: dict[int, Basis] = {}  # by anchor
        self._costs: MemberCosts | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"bases": {}}  # a basis cannot travel, and is quickly found again

    def figures(self, member: Member) -> np.ndarray:
        return self.tiling.templates.layout.figures(member.conditions)

    def costs(self, member: Member) -> Costs:
        return self.tiling.costs(self.figures(member), self.reach)

    def counted_costs(self, member: Member) -> Costs:
        """As the search counts them, with none above the ceiling."""
        costs, most = self.costs(member), self.ceiling_usd_per_t
        return Costs(costs.decisions.clip(max=most), costs.capacities.clip(max=most), costs.constant)

    def dearest_usd_per_t(self) -> float:
        """The largest cost or income of any decision."""
        return max(abs(np.r_[cost.decisions, cost.capacities]).max() for cost in map(self.costs, self.members))

    @cached_property
    def right_hand_side_t(self) -> np.ndarray:
        """With nothing built. All members have the same."""
        return self.tiling.right_hand_side(self.figures(self.members[0]), self.opening_t)

    def scenarios_of(self, member: Member) -> slice:
        return slice(member.first_scenario, member.first_scenario + len(self.scenario_rows))

    def capacity_t(self, capacities: Capacities, member: Member) -> np.ndarray:
        """The capacity columns of the tiling, as a plan has them in one subtree."""
        if (branching := self.tiling.branching) is None or not isinstance(capacities, VaryingCapacities):
            return capacities.t_per_year
        return branching.gather(capacities.by_future[self.scenarios_of(member)])

    def lp(self, capacity_t: np.ndarray) -> OperationsLP:
        return OperationsLP(self.tiling, self.right_hand_side_t - self.tiling.capacity @ capacity_t, self.size_t)

    def fingerprint(self) -> str:
        """Equal for two subproblems whose cost is the same function of capacity, so that cuts hold for both.

        It covers all that an LP is made of. The figures are the whole vector, whatever the layout puts there.
        """
        shared = self.tiling.discount, self.reach, self.right_hand_side_t
        digest = hashlib.sha256(self.tiling.fingerprint + _bytes_of(shared))
        for member in self.members:
            digest.update(_bytes_of([np.r_[member.position, member.probability], self.figures(member)]))
        digest.update(_bytes_of(self.tiling.cost_terms))
        return digest.hexdigest()

    # Solving a few price levels for all

    def member_costs(self, exact: bool = False) -> MemberCosts:
        """With `exact` every member is an anchor. Once that has been asked for, it stays so."""
        old = self._costs
        if old and not (exact and len(old.bracket.anchors) < len(self.members)):
            return old
        decisions, capacities, constants = zip(*map(self.counted_costs, self.members))
        bracket = Bracket.exact(decisions) if exact else Bracket.around(decisions)
        if old:
            nearest = enumerate(old.bracket.weights.argmax(axis=1))
            self.bases = {level: self.bases[anchor] for level, anchor in nearest if anchor in self.bases}
        self._costs = MemberCosts(bracket, np.array(capacities), np.array(constants))
        return self._costs

    def solve_anchors(self, lp: OperationsLP, bases: dict[int, Basis]) -> list[OptimalOperations] | None:
        """None means infeasible."""
        solved = []
        for anchor, cost in enumerate(self.member_costs().bracket.anchors):
            try:
                optimum = lp.solve(cost, bases.get(anchor), self._unit_in_search(cost))
            except UnboundedError:
                for member in self.members:  # this raises again, unless a ceiling or the bracket is to blame
                    lp.solve(self.costs(member).decisions)
                raise PrecisionError("a prohibitive cost is all that keeps the operations bounded") from None
            if optimum is None:
                return None
            solved.append(optimum)
        return solved

    def _unit_in_search(self, cost: np.ndarray) -> float:
        """A search whose ceiling has risen has no use for the digits that are nothing beside it."""
        if self.ceiling_usd_per_t == np.inf:
            return cost_scale(cost)
        dearest = min(abs(cost).max(initial=0.0), self.ceiling_usd_per_t)
        return max(cost_scale(cost), dearest / PROHIBITIVE)

    def start(self, lp: OperationsLP, capacity_t: np.ndarray) -> None:
        """Find bases, if there are none yet."""
        if not self.bases:
            self.bases = self.copied_bases(capacity_t)
            if self.prices_move:  # then the nodes differ most in their costs
                lp.use_primal_simplex()

    def copied_bases(self, capacity_t: np.ndarray) -> dict[int, Basis]:
        """One scenario's optimal basis, copied to every node: thirty times faster than from cold."""
        bases: dict[int, Basis] = {}
        if len(self.scenario_rows) == 1:
            return bases
        scenario, branching = len(self.scenario_rows) // 2, self.tiling.branching
        middle, path, lp = self.scenario_rows[scenario], self.path, None
        capacity_t = capacity_t if branching is None else capacity_t[branching.copies[scenario]]
        blocks = [(len(t.template.columns), int((~t.template.is_bound).sum()), t.nodes) for t in self.tiling.tiles]
        for anchor, level in enumerate(self.member_costs().bracket.weights.argmax(axis=0)):
            figures = self.figures(self.members[level])[middle]
            if lp is None:
                sides = path.right_hand_side(figures, self.opening_t) - path.capacity @ capacity_t
                lp = OperationsLP(path, sides, self.size_t)
                if self.prices_move:
                    lp.use_primal_simplex()
            with contextlib.suppress(UnboundedError, PrecisionError):  # one scenario alone proves nothing
                if solved := lp.solve(path.costs(figures).decisions):
                    bases[anchor] = repeated_basis(solved.basis, blocks)
        return bases

    # Solving each price level by itself

    def solve_members(self, capacities: Capacities, only: int | None = None) -> Iterator[SolvedMember]:
        """At their true costs. Raises if one cannot be operated."""
        capacity_t = self.capacity_t(capacities, self.members[0])  # members that adapt are kept apart
        mixes, lp = self.member_costs().bracket.weights, self.lp(capacity_t)
        self.start(lp, capacity_t)
        for level, member in enumerate(self.members):
            if only in (None, member.position):
                figures, anchor = self.figures(member), int(mixes[level].argmax())
                # Neighbouring levels are nearly alike, so the last one's basis serves unless this one has its own.
                follows = only is None and level > 0 and mixes[level, anchor] <= IS_ANCHOR
                cost, basis = self.tiling.costs(figures, self.reach).decisions, self.bases.get(anchor)
                optimum = lp.require(cost, None if follows else basis, self._unit_in_results(cost))
                yield SolvedMember(member, figures, capacity_t, optimum)

    def _unit_in_results(self, cost: np.ndarray) -> float:
        """Each scenario's operations are reported, so they must be right even where they weigh next to nothing."""
        rarest = float(self.reach[self.reach > 0].min())
        return rarest * cost_scale(cost / rarest)


def subproblems_of(problem: Problem, apart: bool = False, ceiling_usd_per_t: float = np.inf) -> list[Subproblem]:
    """Subtrees share one when they agree on all that enters the constraints, unless they are kept `apart`."""
    path, layout = problem.path_tiling(), problem.templates.layout
    prices_enter_constraints = any(tile.template.given[:, layout.prices].nnz for tile in path.tiles)
    tilings = {} if problem.adapts else {path.shape: path}
    order_rows, scenarios = problem.order_rows if problem.adapts else None, 0
    subproblems: dict[tuple[Shape, bytes, int | None], Subproblem] = {}
    for subtree in problem.futures.subtrees:
        shape = subtree.shape()
        conditions = problem.adjusted(subtree.conditions())
        figures = [layout.figures(conditions)] if prices_enter_constraints else [f.of(conditions) for f in QUANTITIES]
        digest = hashlib.sha256(_bytes_of([subtree.reach(), *figures])).digest()
        key = shape, digest, subtree.position if apart else None
        if key in subproblems:
            conditions = conditions.sharing_with(subproblems[key].members[0].conditions)
        else:
            tilings[shape] = tilings.get(shape) or Tiling(problem.templates, shape, order_rows)
            subproblems[key] = Subproblem(problem, subtree, tilings[shape], ceiling_usd_per_t)
        subproblems[key].members.append(Member(subtree.position, scenarios, subtree.root.probability, conditions))
        scenarios += len(shape.parents[-1])
    return list(subproblems.values())


def _bytes_of(arrays: Iterable[np.ndarray]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)
