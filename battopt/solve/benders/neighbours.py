"""A start for a study that lies between two solved ones, as in a sweep or a search.

The least cost of operations is concave in their costs. So where a study's costs are a mix of two others', and all
else is the same, the same mix of any two of their cuts holds for it. It is the price bracket again, across studies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.model import Problem
from battopt.solve.benders.cuts import CutPool, OptimalityCuts
from battopt.solve.benders.warm_start import WarmStart, operations_fingerprint
from battopt.solve.bracket import share_along
from battopt.solve.subproblem import Member, Subproblem, subproblems_of

MOST_PASSES = 12  # the earlier ones lie far from either optimum, and would only slow the master
SAME_SHARE = 1e-10  # the subtrees must agree this well on how far along the study lies


class Neighbour(NamedTuple):
    problem: Problem
    start: WarmStart


def start_between(problem: Problem, first: Neighbour, second: Neighbour) -> WarmStart:
    """Where nothing can be learnt from the two together, it is the first one's."""
    ends = first.start, second.start
    if not all(end.cuts.optimality for end in ends) or problem.adapts or problem.is_risk_averse:
        return first.start
    subproblems = subproblems_of(problem)
    if (fingerprint := operations_fingerprint(subproblems)) == first.start.fingerprint == second.start.fingerprint:
        share, cuts = 0.5, first.start.cuts.joined(second.start.cuts)
    elif (found := _share(subproblems, subproblems_of(first.problem), subproblems_of(second.problem))) is not None:
        share, cuts = found, _mixed(first.start.cuts, second.start.cuts, found)
    else:
        return first.start
    centre_t = (1 - share) * first.start.centre_for(problem) + share * second.start.centre_for(problem)
    nearer = ends[share > 0.5]
    centre = problem.decisions.plan(centre_t)
    return attrs.evolve(nearer, centre=centre, fingerprint=fingerprint, cuts=cuts, coarser=None, is_near=True)


def _share(*studies: Sequence[Subproblem]) -> float | None:
    """How far along from the second study to the third the first one lies, if it does in every subtree."""
    if len({tuple(each.constraints_fingerprint() for each in subproblems) for subproblems in studies}) > 1:
        return None
    shares = []
    for subproblems in zip(*studies):
        for members in zip(*(each.members for each in subproblems)):
            cost, start, end = map(_all_costs, subproblems, members)
            if (share := share_along(cost, start, end)) is None:
                return None
            shares += [] if np.array_equal(start, end) else [share]
    return shares[0] if shares and np.ptp(shares) <= SAME_SHARE else None


def _all_costs(subproblem: Subproblem, member: Member) -> np.ndarray:
    return np.hstack(subproblem.costs(member))


def _mixed(first: CutPool, second: CutPool, share: float) -> CutPool:
    """Paired from the last one back, since the last of each sums up its proof."""
    pairs = zip(reversed(first.optimality[-MOST_PASSES:]), reversed(second.optimality))
    mixed = [OptimalityCuts(*((1 - share) * a + share * b for a, b in zip(*pair))) for pair in pairs]
    return CutPool(mixed[::-1], first.joined(second).feasibility)
