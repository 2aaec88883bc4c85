"""Planning on the mean, and planning again at each node: the rival of the multistage solution (Algorithm 2.1)."""

import math
from collections.abc import Iterator

import numpy as np

from battopt.domain import State
from battopt.model import Capacities, Problem
from battopt.solve.monitor import CountListener
from battopt.solve.replanning import Replanner
from battopt.solve.workers import workers_for
from battopt.uncertainty.tree import Route

MOST_NODES = 1000  # of branch and bound in one solve. There is a solve for each node of the tree


class ShrinkingHorizon:
    """Each node takes the mean of its scenarios for sure, and solves the years that are left.

    Of that plan it keeps the orders that are due and the operations of its own stage.
    """

    def __init__(self, problem: Problem, gap: float) -> None:
        self.problem, self.gap, self.replanner = problem, gap, Replanner(problem)
        self.depths = problem.order_depths
        free_t = np.full(len(self.depths), np.nan)
        first = self.replanner.solve(problem.futures.mean_path(), problem.start, free_t, gap, MOST_NODES)
        self.first_t = None if first is None else first.capacity_t

    def costs_usd(self, progress: CountListener) -> np.ndarray:
        """By scenario. It is infinite where earlier orders leave no way to meet the rules."""
        roots, costs_usd = range(len(self.problem.futures.roots)), []
        with workers_for([self]) as workers:
            for done, part in enumerate(workers.stream(ShrinkingHorizon._of_subtree, roots), start=1):
                costs_usd += part
                progress(done, len(roots))
        return np.array(costs_usd)

    def _of_subtree(self, root: int) -> list[float]:
        return list(self._below((root,), self.problem.start, self.first_t, 0.0))

    def _below(self, node: Route, state: State, capacity_t: np.ndarray | None, spent_usd: float) -> Iterator[float]:
        problem, futures, years = self.problem, self.problem.futures, self.problem.horizon.stages[len(node) - 1]
        if capacity_t is not None:
            fixed_t = np.where(self.depths < len(node), capacity_t, np.nan)
            found = self.replanner.solve(futures.expected_under(node), state, fixed_t, self.gap, MOST_NODES)
            capacity_t = found and found.capacity_t
        if capacity_t is not None and found:
            tiling = problem.path_tiling(years.start)
            by_year_usd = tiling.measures(found.operations, capacity_t, found.figures) @ problem.templates.is_cost
            spent_usd += (by_year_usd * tiling.discount)[: len(years)].sum()
            state = State(years.stop, tiling.orders(found.operations, years[-1]))
        children = futures.nodes_on(node)[-1].children
        for number in range(len(children)):
            yield from self._below((*node, number), state, capacity_t, spent_usd)
        if not children:
            yield math.inf if capacity_t is None else spent_usd + Capacities(problem.decisions, capacity_t).cost_usd
