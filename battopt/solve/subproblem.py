"""Subproblems: the subtrees that share their constraints and differ only in prices (section 5.3)."""

import contextlib
import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battopt.domain import Conditions
from battopt.domain.conditions import QUANTITIES
from battopt.errors import PrecisionError, UnboundedError
from battopt.model import Capacities, Costs, Problem, Tiling, VaryingCapacities
from battopt.solve.bracket import Bracket
from battopt.solve.highs import LONG_PATH, Basis, Statuses, basis_of
from battopt.solve.operations_lp import OperationsLP
from battopt.uncertainty.tree import Shape, Subtree


class Member(NamedTuple):
    position: int  # among the tree's subtrees
    first_scenario: int  # the position of its own among all
    probability: float
    conditions: Conditions  # as the policies leave them


class MemberCosts(NamedTuple):
    """Each member's costs as the search counts them: on its decisions, on capacity, and whatever it does."""

    bracket: Bracket
    capacities_usd_per_t: np.ndarray
    constants_usd: np.ndarray


class CentralPath:
    """The central future's optimal basis, from which any other path's takes a fifth of the time."""

    def __init__(self, problem: Problem) -> None:
        self.tiling, self._opening_t, self._size_t = problem.path_tiling(), problem.start.stocks_t, problem.size_t
        self._figures, self._prices_move = problem.figures(problem.futures.central_path()), problem.futures.prices_move
        self._last: tuple[bytes, Statuses | None] = b"", None

    def lp(self, figures: np.ndarray, capacity_t: np.ndarray) -> OperationsLP:
        """For any path."""
        sides_t = self.tiling.right_hand_side(figures, self._opening_t) - self.tiling.capacity @ capacity_t
        lp = OperationsLP(self.tiling, sides_t, self._size_t)
        if self._prices_move:
            lp.use_primal_simplex()
        return lp

    def basis(self, capacity_t: np.ndarray) -> Basis | None:
        asked, statuses = self._last
        if asked != capacity_t.tobytes():
            lp, statuses = self.lp(self._figures, capacity_t), None
            if self.tiling.columns >= LONG_PATH:
                lp.use_interior_point()
            with contextlib.suppress(UnboundedError, PrecisionError):  # one path alone proves nothing
                statuses = lp.statuses() if lp.solve(self.tiling.costs(self._figures).decisions) else None
            self._last = capacity_t.tobytes(), statuses
        return statuses and basis_of(*statuses)


class Subproblem:
    def __init__(
        self, problem: Problem, subtree: Subtree, tiling: Tiling, central: CentralPath, ceiling_usd_per_t: float
    ) -> None:
        self.tiling, self.path, self.opening_t = tiling, problem.path_tiling(), problem.start.stocks_t
        self.central = central
        self.reach, self.scenario_rows = subtree.reach(), tiling.shape.scenario_rows()
        self.size_t, self.ceiling_usd_per_t = problem.size_t, ceiling_usd_per_t
        self.prices_move = problem.futures.prices_move
        self.members: list[Member] = []
        self._costs: dict[bool, MemberCosts] = {}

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

    def constraints_fingerprint(self) -> bytes:
        """Equal for two subproblems that differ at most in their costs."""
        members = [(member.position, member.probability) for member in self.members]
        return hashlib.sha256(self.tiling.fingerprint + _bytes_of([self.right_hand_side_t, np.array(members)])).digest()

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

    def member_costs(self, exact: bool = False) -> MemberCosts:
        """With `exact` every member is an anchor."""
        if exact not in self._costs:
            decisions, capacities, constants = zip(*map(self.counted_costs, self.members))
            bracket = Bracket.exact(decisions) if exact else Bracket.around(decisions)
            self._costs[exact] = MemberCosts(bracket, np.array(capacities), np.array(constants))
        return self._costs[exact]


def subproblems_of(problem: Problem, apart: bool = False, ceiling_usd_per_t: float = np.inf) -> list[Subproblem]:
    """Subtrees share one when they agree on all that enters the constraints, unless they are kept `apart`."""
    path, layout = problem.path_tiling(), problem.templates.layout
    prices_enter_constraints = any(tile.template.given[:, layout.prices].nnz for tile in path.tiles)
    tilings = {} if problem.adapts else {path.shape: path}
    order_rows, scenarios = problem.order_rows if problem.adapts else None, 0
    central = CentralPath(problem)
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
            subproblems[key] = Subproblem(problem, subtree, tilings[shape], central, ceiling_usd_per_t)
        subproblems[key].members.append(Member(subtree.position, scenarios, subtree.root.probability, conditions))
        scenarios += len(shape.parents[-1])
    return list(subproblems.values())


def _bytes_of(arrays: Iterable[np.ndarray]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)
