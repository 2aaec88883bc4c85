"""From divisible plants to real ones: by a few LPs, or by branch and bound."""

import contextlib
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError
from battopt.model import LinearProgram
from battopt.solve.concave.branch_and_bound import BestSolution
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.highs import PRIMAL, WARM, Statuses, basis_of
from battopt.solve.monitor import Monitor
from battopt.solve.subtrees.program import SubtreeProgram
from battopt.solve.verified import VerifiedLP

MOST_STEPS = 6  # each is an LP, and gains less than the one before
NEARBY = 1e-6  # share of a plant over which a tangent is taken


def rounded(subtree: SubtreeProgram, lp: VerifiedLP, weights: np.ndarray) -> np.ndarray:
    """Good capacities near the optimum of a relaxed `lp`, in which the scenarios' plants have these weights.

    The last plant of each decision is priced in turn by its average cost, which closes one that is too small to pay,
    and by its tangent, which fills one that is nearly full. Each LP may move it from nothing to a full plant.
    """
    plan, base = subtree.plan, lp.program
    columns, firsts = np.unique(subtree.capacities, return_index=True)
    reach = subtree.columns.reach(weights)[columns]
    plant_t = plan.plant_t

    def true_cost(x: np.ndarray) -> float:
        return float(base.cost @ x + weights @ plan.beyond_envelope_usd(subtree.capacity_t(x)) / plan.unit_usd)

    best = lp.answer.x
    least, failures = true_cost(best), 0
    lp.highs.set(**PRIMAL)
    for step in range(MOST_STEPS):
        sizes_t = subtree.capacity_t(best)
        below_t, above_t = np.floor(sizes_t / plant_t) * plant_t, np.ceil(sizes_t / plant_t) * plant_t
        from_t = below_t if step % 2 == 0 else np.maximum(sizes_t - NEARBY * plant_t, (below_t + sizes_t) / 2)
        rise, run = plan.plants_cost(sizes_t) - plan.plants_cost(from_t), (sizes_t - from_t) / plan.unit_t
        dearer = np.divide(rise, run, out=np.zeros_like(run) + plan.envelope, where=below_t < sizes_t) - plan.envelope
        lower, upper = (side_t.ravel()[firsts] / plan.unit_t for side_t in (below_t, above_t))
        lp.change_bounds(columns, *(side.clip(base.lower[columns], base.upper[columns]) for side in (lower, upper)))
        lp.change_cost(base.cost[columns] + reach * dearer.ravel()[firsts], columns)
        failures += 1
        with contextlib.suppress(PrecisionError):
            if lp.run() == "optimal" and (cost := true_cost(lp.answer.x)) < least:
                best, least, failures = lp.answer.x, cost, 0
        if failures == 2:
            break
    return best


class Effort(NamedTuple):
    nodes: int
    slack_usd: float  # a plan that saves less is not worth a search
    monitor: Monitor


class Branched(NamedTuple):
    x: np.ndarray | None
    bound_usd: float
    is_finished: bool


def branched(
    subtree: SubtreeProgram,
    program: LinearProgram,
    concave: ConcaveCosts,
    start: Statuses | None,
    cutoff_usd: float,
    effort: Effort,
) -> Branched:
    """The best plan that costs less than the cutoff, if the search finds one."""
    search = BestSolution(program, concave, effort.slack_usd, cutoff_usd, subtree.plan.unit_usd)
    if start:
        search.lp.highs.basis = basis_of(*start)
        search.lp.highs.set(**WARM)
    search.run(effort.monitor, effort.nodes)
    return Branched(search.x, search.bound, search.is_finished)
