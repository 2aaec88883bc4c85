"""The capacity decisions of an adaptive plan as a Pyomo block."""

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from battopt.domain import Amount, CapacityDecision, CostCurve, Index, Plants
from battopt.model.block_writer import RowKey
from battopt.model.capacity_block import CapacityBlock, Formulation
from battopt.model.problem import Problem
from battopt.uncertainty.tree import Route

SLOT = 3  # a decision's variables are indexed by its slot first


class TreeCapacityBlock(CapacityBlock):
    """Facilities and policies write their plan along each scenario in turn, as if it were the only future.

    The index of what is decided at a node ends with that node's name. What scenarios share is written once.
    """

    def __init__(self, block: pyo.Block, problem: Problem, formulation: Formulation) -> None:
        self._depths = {each.slot: depth for each, depth in zip(problem.decisions, problem.order_depths.tolist())}
        self._depth_of_variable: dict[int, int] = {}
        self._first_written_on: dict[tuple[str, Index], Route] = {}
        self._placed: set[Index] = set()  # the indices that name their node
        self._paid: set[tuple[CapacityDecision, Route]] = set()
        self._reach: dict[Route, float] = {(): 1.0}
        futures = problem.futures
        for route, probability in zip(futures.routes, futures.probabilities.tolist()):
            for depth in range(1, len(route) + 1):
                self._reach[route[:depth]] = self._reach.get(route[:depth], 0.0) + probability
        self.route = futures.routes[0]
        super().__init__(block, problem, formulation)
        for self.route in futures.routes[1:]:
            self.write()

    def follow(self, route: Route) -> None:
        """From here on, `capacity_t` is that at a node, for any of its years."""
        self.route = route + (0,) * (len(self.horizon.stages) - len(route))
        self.capacities = {decision: self.variable("capacity", decision.slot) for decision in self.capacities}

    def node_of(self, decision: CapacityDecision) -> Route:
        return self.route[: self._depths[decision.slot]]

    def reach(self, node: Route) -> float:
        return self._reach[node]

    def _at(self, index: Index, depth: int) -> Index:
        if depth and index not in self._placed:
            self._placed.add(index := (*index, self._problem.futures.name_of(self.route[:depth])))
        return index

    def variable(self, name: str, index: Index, domain: pyo.Set = pyo.NonNegativeReals) -> Amount:
        depth = self._depths.get(index[:SLOT], 0)  # type: ignore[arg-type]
        variable = super().variable(name, self._at(index, depth), domain)
        self._depth_of_variable[id(variable)] = depth
        return variable

    def _add(self, name: str, index: Index, key: RowKey, amount: Amount, at_least: Amount, at_most: Amount) -> None:
        if at_least is None or at_most is None or at_least is at_most:  # else it comes back here for each side
            variables = (x for side in (amount, at_least, at_most) for x in identify_variables(side))
            index = self._at(index, max((self._depth_of_variable.get(id(x), 0) for x in variables), default=0))
            if self._first_written_on.setdefault((name, index), self.route) != self.route:
                return
        super()._add(name, index, key, amount, at_least, at_most)

    def pay_for_plants(self, decision: CapacityDecision, plants: Plants, annual_usd: CostCurve) -> None:
        self.plants[decision] = plants
        if (paid := (decision, self.node_of(decision))) not in self._paid:
            self._paid.add(paid)
            super().pay_for_plants(decision, plants, annual_usd)
