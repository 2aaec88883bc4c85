"""The capacity decisions under learning as Pyomo blocks: a plan for each curve, and the ties between them."""

import numpy as np
import pyomo.environ as pyo

from battopt.model.block_writer import BlockWriter
from battopt.model.capacity_block import CapacityBlock
from battopt.model.problem import Problem


def hold_switches(plan: CapacityBlock, most_t: np.ndarray) -> None:
    """Nothing lies past the last point until that is reached. `most_t` bounds each capacity."""
    for reached, beyond in plan.switches:
        plan.constrain("fills_in_order", beyond.index(), beyond, at_most=float(most_t.sum()) * reached)


def tie_curves(block: pyo.Block, problem: Problem, plans: list[CapacityBlock], most_t: np.ndarray) -> None:
    """Only the pairs that are needed.

    -most * reached <= capacity[first] - capacity[second] <= most * reached      (Rathi, 2.8 and A.4)
    """
    writer, names = BlockWriter(block), problem.curves.names
    for tie in problem.curves.ties:
        first, second = plans[tie.first], plans[tie.second]
        by_period = [tranches.reached[tie.point : tie.point + 1] for tranches in first.tranches[tie.learning]]
        for decision, seen, limit_t in zip(problem.decisions, problem.disclosure.seen, most_t.tolist()):
            leeway_t = limit_t * sum(by_period[seen - 1]) if seen else 0.0
            difference_t = first.capacities[decision] - second.capacities[decision]
            index = names[tie.first], names[tie.second], *decision.slot
            writer.constrain("same_until_told_apart", index, difference_t, at_least=-leeway_t, at_most=leeway_t)
