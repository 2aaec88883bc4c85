"""Column generation with one pricing problem for each curve (Rathi, 2.6).

A tie holds only until its point is reached. So what two curves must agree on is not a capacity, but that capacity for
as long as they are tied, and 0 from then on; and when they reach the point. That is a plain equality. Sorted by their
premiums the curves form a chain, in which each inherits those links from the one before.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from battopt.domain.curves import Tie
from battopt.model import LinearProgram
from battopt.solve.benders.algorithm import AIM
from battopt.solve.columns.algorithm import ColumnGeneration
from battopt.solve.columns.pricing import Node
from battopt.solve.concave.chords import ConcaveCosts, Entries, with_rows
from battopt.solve.learning.joint import NEVER, CurveBlock, JointProgram
from battopt.solve.learning.search import CUT_SLACK, DecisionTreeSearch
from battopt.solve.learning.whole_plants import PlantSearch
from battopt.solve.monitor import Monitor
from battopt.solve.workers import workers_for

PRICING_NODES = 200  # a column need not be the best, and the search's bound holds wherever it stops (Remark 2.1)
MOST_PASSES = 100  # column generation tails off, and would then never end


@attrs.frozen(eq=False)
class CurveNode(Node):
    """Its operations are the shared cuts, to which each of its columns adds."""

    block: CurveBlock
    search: DecisionTreeSearch

    def least(self, program: LinearProgram, slack: float) -> tuple[np.ndarray | None, float]:
        cuts, tolerance_usd, scale = self.search.cuts, self.search.tolerance_usd, self.probability
        own = attrs.evolve(program, cost=program.cost / scale, offset=program.offset / scale)
        joint, best = JointProgram.alone(self.block._replace(program=own)), list[np.ndarray]()

        def examine(x: np.ndarray, estimate_usd: float) -> float:
            priced = cuts.price(joint.plans_t(x)[0], tolerance_usd)
            miss = cuts.above_estimates(x, priced.upper_usd)
            if (cutoff_usd := estimate_usd + (miss - slack / scale) * joint.unit_usd) >= plants.cutoff:
                return plants.cutoff
            best.append(x + miss * (np.arange(len(x)) == cuts.matrix.shape[1] - 1))
            return cutoff_usd

        plants = PlantSearch(joint, cuts, joint.ranges, examine, math.inf, CUT_SLACK * tolerance_usd)
        plants.run(self.search.monitor, PRICING_NODES)
        while not (best or plants.is_finished):  # no column would be taken to mean that there is none
            plants.run(Monitor(), PRICING_NODES)
        return best[-1] if best else None, scale * plants.bound / joint.unit_usd


def by_curves(search: DecisionTreeSearch, most_t: np.ndarray) -> None:
    """As in the thesis it does not branch, so it may leave a gap. `most_t` bounds each capacity."""
    joint, unit_usd = search.joint, search.joint.unit_usd
    order = joint.disclosure.curves.in_order_of_premiums()
    nodes = [_node(search, order, place, most_t) for place in range(len(order))]
    with workers_for(nodes, threads=1) as workers:  # it is the passes that run side by side
        target = search.target.part(AIM * AIM, unit_usd)
        generation = ColumnGeneration(nodes, workers, target, search.monitor, sharing=True)
        generation.objective = search.cost_usd / unit_usd

        def tell() -> None:
            search.raise_bound(generation.bound * unit_usd)
            if generation.solution:
                plans_t = np.array([joint.investment.capacity_t(column.x) for column in generation.solution])
                search.offer(plans_t[np.argsort(order)], "columns")
            else:
                search.after_pass("columns")

        generation.after_pass = tell
        generation.run(most_branches=1, most_passes=MOST_PASSES)
        tell()


def _node(search: DecisionTreeSearch, order: Sequence[int], place: int, most_t: np.ndarray) -> CurveNode:
    joint, curve = search.joint, order[place]
    block, most = joint.blocks[curve], most_t / joint.investment.unit_t
    alone = JointProgram.alone(block)
    program = alone.with_rows_for_switches(most_t).changed(alone.capacities[0], upper=most)
    inherited, state, rows = list[int](), list[int](), list[Entries]()
    for tie in joint.ties:
        first, second = order.index(tie.first), order.index(tie.second)
        if first <= place <= second:
            points = alone.reached[tie.learning][0, :, : tie.point + 1].ravel()
            links = len(program.cost) + np.arange(len(most) + len(points))
            is_whole = np.arange(len(links)) >= len(most)
            program = program.with_columns(0.0 * links, upper=np.r_[most, np.ones(len(points))], integer=is_whole)
            if place in (first, second):  # the curves between those two only hand the links on
                rows += _link_rows(alone, tie, links, np.r_[alone.capacities[0], points], most)
            inherited += links.tolist() * (place > first)
            state += links.tolist() * (place < second)
    weighed = attrs.evolve(program, cost=block.probability * program.cost, offset=block.probability * program.offset)
    concave = ConcaveCosts([part.copied_to(alone.columns[0], block.probability) for part in alone.costs.parts])
    links_in, links_out = np.array(inherited, dtype=int), np.array(state, dtype=int)
    parent = place - 1 if place else None
    return CurveNode(
        place, parent, block.probability, with_rows(weighed, rows), concave, links_in, links_out, block, search
    )


def _link_rows(alone: JointProgram, tie: Tie, links: np.ndarray, own: np.ndarray, most: np.ndarray) -> list[Entries]:
    """link = own * (1 - lift)."""
    rows: list[Entries] = []
    lifts = [*alone.lifts_of(tie._replace(first=0)), *[NEVER] * (len(own) - len(most))]
    for position, (link, column, lift) in enumerate(zip(links, own, lifts)):
        rows.append(({column: 1.0, link: -1.0}, 0.0, 0.0 if lift == NEVER else np.inf))
        if lift != NEVER:
            rows.append(({column: 1.0, link: -1.0, lift: -most[position]}, -np.inf, 0.0))
            rows.append(({link: 1.0, lift: most[position]}, -np.inf, most[position]))
    return rows
