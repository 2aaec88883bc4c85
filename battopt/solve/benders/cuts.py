"""What a subproblem proves about all capacities y from a solve at one (equation 11)."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from battopt.solve.operations_lp import OperationsLP, OptimalOperations
from battopt.solve.subproblem import Subproblem

PLENTY = 100  # times the study's size: capacity that only endless growth would fill


class OptimalityCuts(NamedTuple):
    """From one pass. Subtree s adds at least `intercepts_usd[s] + slopes[s] @ y` to the objective."""

    intercepts_usd: np.ndarray
    slopes: np.ndarray


class FeasibilityCut(NamedTuple):
    """Only capacities with `slope @ y <= limit_t` can be operated."""

    slope: np.ndarray
    limit_t: float


@attrs.frozen
class CutPool:
    optimality: list[OptimalityCuts] = attrs.Factory(list)
    feasibility: list[FeasibilityCut] = attrs.Factory(list)

    def __len__(self) -> int:
        return len(self.optimality) + len(self.feasibility)

    def copy(self) -> Self:
        return type(self)(list(self.optimality), list(self.feasibility))

    def since(self, earlier: Self) -> Self:
        return type(self)(self.optimality[len(earlier.optimality) :], self.feasibility[len(earlier.feasibility) :])

    def least_operating_usd(self, capacity_t: np.ndarray) -> float:
        levels = [cuts.intercepts_usd + (cuts.slopes * capacity_t).sum(axis=1) for cuts in self.optimality]
        return float(np.max(levels, axis=0).sum()) if levels else -np.inf


class CostBounds(NamedTuple):
    """Each member's part of the objective is at least `lower_usd` here, and rises from there by at least `slopes`.

    All of them together are at most `upper_usd` here.
    """

    lower_usd: np.ndarray
    slopes: np.ndarray
    upper_usd: float


class Infeasibility(NamedTuple):
    """The limits are missed by `violation_t` here, which changes with capacity by at least `slope`."""

    violation_t: float
    slope: np.ndarray
    cause: str


def bounds_at(subproblem: Subproblem, capacity_t: np.ndarray, exact: bool) -> CostBounds | Infeasibility:
    costs, lp = subproblem.member_costs(exact), subproblem.lp(capacity_t)
    subproblem.start(lp, capacity_t)
    if (solved := subproblem.solve_anchors(lp, subproblem.bases)) is None:
        violation_t, duals, cause = lp.least_violation
        return Infeasibility(violation_t, -duals @ lp.tiling.capacity, cause)
    subproblem.bases = {anchor: optimum.basis for anchor, optimum in enumerate(solved)}
    (anchors, mixes), upper = costs.bracket, np.array([optimum.cost_usd for optimum in solved])
    if len(anchors) < len(subproblem.members):
        # Any anchor's operations are feasible at every level, so the cheapest of them bounds it from above.
        upper = (mixes @ [[(cost * optimum.x).sum() for optimum in solved] for cost in anchors]).min(axis=1)
    upper = upper + costs.constants_usd + costs.capacities_usd_per_t @ capacity_t
    return _mixed(subproblem, solved, [optimum.bound_usd for optimum in solved], capacity_t, upper)


def bounds_along(subproblem: Subproblem, additions_t: np.ndarray, exact: bool) -> CostBounds | Infeasibility:
    """As additions to capacity are repeated without end, beside which supply and demand are nothing.

    The duals of that LP hold for any supply and demand, and so give cuts. `upper_usd` is what each repetition
    costs to operate, with no ceiling.
    """
    tiling, sides_t = subproblem.tiling, subproblem.right_hand_side_t
    subproblem.member_costs(exact)
    lp = OperationsLP(tiling, -(tiling.capacity @ additions_t), subproblem.size_t)
    if (solved := subproblem.solve_anchors(lp, subproblem.copied_bases(PLENTY * additions_t))) is None:
        violation_t, duals, cause = lp.least_violation
        return Infeasibility(violation_t + duals @ sides_t, -duals @ tiling.capacity, cause)
    costs = map(subproblem.costs, subproblem.members)
    upper = [min(cost.decisions @ optimum.x for optimum in solved) + cost.capacities @ additions_t for cost in costs]
    lower = [optimum.bound_usd + optimum.duals @ sides_t for optimum in solved]
    return _mixed(subproblem, solved, lower, additions_t, np.array(upper))


def _mixed(
    subproblem: Subproblem, solved: Sequence[OptimalOperations], lower: list[float], y: np.ndarray, upper: np.ndarray
) -> CostBounds:
    """Each member's cut is its mix of the anchors' cuts. `lower` is by anchor, and `upper` by member."""
    (_, mixes), rates, constants = subproblem.member_costs()
    weights = np.array([member.probability for member in subproblem.members])
    slopes = [-optimum.duals @ subproblem.tiling.capacity for optimum in solved]
    lower_usd = weights * (mixes @ lower + constants + rates @ y)
    return CostBounds(lower_usd, weights[:, None] * (mixes @ slopes + rates), float(weights @ upper))
