"""One node's own problem, which proposes columns (PP) and prices those of its siblings (CSP)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.errors import UnboundedError
from battopt.model import WHOLE, LinearProgram
from battopt.results.bounds import Target
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.concave.branch_and_bound import BestSolution
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.monitor import Monitor
from battopt.solve.verified import VerifiedLP


class NodeColumn(NamedTuple):
    """One solution of a node."""

    links: np.ndarray  # what it inherits, and then its own state
    cost: float
    x: np.ndarray


class Request(NamedTuple):
    """Minimise the node's cost less `prices @ links`, with the links within these bounds."""

    prices: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slack: float = 0.0  # how far from the optimum the answer may be
    counts_cost: bool = True


class Priced(NamedTuple):
    column: NodeColumn | None  # None if there is no solution
    bound: float


@attrs.frozen(eq=False)
class Node:
    """Its costs are weighed by its probability already. What it has `inherited` must equal its parent's `state`."""

    number: int
    parent: int | None
    probability: float
    program: LinearProgram
    concave: ConcaveCosts
    inherited: np.ndarray  # columns of the program, as are the next
    state: np.ndarray

    @property
    def links(self) -> np.ndarray:
        return np.r_[self.inherited, self.state].astype(int)

    def answer(self, requests: Mapping[int, Sequence[Request]]) -> list[Priced]:
        return [self._solve(request) for request in requests.get(self.number, ())]

    def _solve(self, request: Request) -> Priced:
        own, links = self.program, self.links
        cost, lower, upper = own.cost * request.counts_cost, own.lower.copy(), own.upper.copy()
        np.subtract.at(cost, links, request.prices)  # a column that is only handed on is a link twice
        np.maximum.at(lower, links, request.lower)
        np.minimum.at(upper, links, request.upper)
        if (lower > upper).any():
            return Priced(None, math.inf)
        program = attrs.evolve(own, cost=cost, lower=lower, upper=upper, offset=own.offset * request.counts_cost)
        x, bound = self.least(program, request.slack) if request.counts_cost else _linear(program)
        if x is None:
            return Priced(None, math.inf)
        return Priced(NodeColumn(x[links], float(own.cost @ x + own.offset + self.concave(x)), x), bound)

    def least(self, program: LinearProgram, slack: float) -> tuple[np.ndarray | None, float]:
        """The best solution of its priced program, with its concave costs, and a bound."""
        if not self.concave.parts:
            return _linear(program)
        search = BestSolution(program, self.concave, slack)
        search.run(Monitor())
        return search.x, search.bound


def _linear(program: LinearProgram) -> tuple[np.ndarray | None, float]:
    """The relaxation is often whole already, and many times quicker."""
    lp = VerifiedLP(program.relaxed())
    if (status := lp.run()) == "unbounded":
        raise UnboundedError("the cost of one node can fall without end; give its variables bounds")
    if status != "optimal":
        return None, math.inf
    x = lp.answer.x
    if (abs(x - x.round())[program.integer] <= WHOLE * WHOLE).all():
        return np.where(program.integer, x.round(), x), lp.answer.bound
    algorithm = Algorithm1(program, ConcaveCosts([]), Target(0.0), Monitor(), lambda *_: None)
    algorithm.run()
    return algorithm.x, algorithm.bound
