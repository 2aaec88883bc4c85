"""The subproblem of the site search: one run of years of one subtree, with its flows linked to the plants."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.model import LinearProgram, cost_scale
from battopt.solve.highs import WARM
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.sites.links import Links, links_of
from battopt.solve.sites.rows import LiveOperations
from battopt.solve.subproblem import Subproblem
from battopt.solve.verified import Answer, VerifiedLP


class Tangent(NamedTuple):
    """At any point the cost, or if not `is_feasible` the violation, is at least `level + slopes @ point`.

    A point has each decision's capacity, and then each one's number of plants, which need not be whole. `cost` is
    what operations really cost at the point that was asked about. All is in the solver's units.
    """

    is_feasible: bool
    level: float
    slopes: np.ndarray
    cost: float


class Routing:
    """Capacities are columns that are fixed at the point, so that their reduced costs are the slopes.

    A link is only a bound on its column, so it costs the simplex method nothing. Each price level has an LP of its
    own, which goes on from its last basis.
    """

    def __init__(
        self, operations: LiveOperations, links: Links, years: np.ndarray, costs: list[np.ndarray], unit_t: float
    ) -> None:
        rows, columns = (np.flatnonzero(np.isin(each, years)) for each in (operations.row_years, operations.years))
        part = operations.rows.part(rows, columns)
        self._flows, self._most = len(columns), operations.most_t[columns] / unit_t
        self._capacities, self._failing = np.unique(part.capacity.indices), np.flatnonzero(part.can_fail())
        own = np.flatnonzero(np.isin(links.columns, columns))
        self._linked, self._plants = np.searchsorted(columns, links.columns[own]), links.plants[own]
        matrix = sparse.hstack([part.matrix, part.capacity[:, self._capacities]], format="csc")
        zeros, sides = np.zeros(matrix.shape[1]), part.sides_t / unit_t
        row_lower = np.where(part.equal, sides, -np.inf)
        program = LinearProgram(zeros, zeros, zeros + np.inf, zeros.astype(bool), matrix, row_lower, sides)
        self._levels = []
        for cost in costs:
            unit = min(cost_scale(cost[columns]), 1.0)  # never coarser than the master's
            priced = program.changed(slice(self._flows), cost=cost[columns] / unit)
            self._levels.append((VerifiedLP(priced, not self.can_fail), unit))
        self._last: tuple[bytes, Tangent] | None = None

    @property
    def can_fail(self) -> bool:
        return bool(len(self._failing))

    def tangent_at(self, point: np.ndarray) -> Tangent:
        capacities, plants = np.split(point, 2)
        counts = (self._plants @ plants).clip(max=1)
        key = counts.tobytes() + capacities[self._capacities].tobytes()
        if self._last is None or self._last[0] != key:  # a plan often changes only in other years
            self._last = key, self._solved(point, counts)
        return self._last[1]

    def _solved(self, point: np.ndarray, counts: np.ndarray) -> Tangent:
        fewest_first = np.argsort(counts, kind="stable")[: np.count_nonzero(counts < 1)]  # a whole plant frees a flow
        linked, firsts = np.unique(self._linked[fewest_first], return_index=True)
        tightest, fixed = fewest_first[firsts], point[self._capacities]
        lower, upper = np.r_[np.zeros(self._flows), fixed], np.r_[np.full(self._flows, np.inf), fixed]
        upper[linked] = self._most[linked] * counts[tightest]

        def slopes_of(answer: Answer) -> np.ndarray:
            on_plants = (answer.reduced_costs[linked].clip(max=0) * self._most[linked]) @ self._plants[tightest]
            on_capacities = np.zeros(len(on_plants))
            on_capacities[self._capacities] = answer.reduced_costs[self._flows : len(upper)]
            return np.r_[on_capacities, on_plants]

        bound, slopes, cost = 0.0, np.zeros(len(point)), 0.0
        for lp, unit in self._levels:
            lp.change_bounds(np.arange(len(upper)), lower, upper)
            if (status := lp.run()) == "infeasible":
                missed = self._least_violation(lp.program)
                return Tangent(False, missed.bound - slopes_of(missed) @ point, slopes_of(missed), np.inf)
            if status != "optimal":
                raise PrecisionError("the operations seem unbounded")
            lp.highs.set(**WARM)
            bound, cost = bound + unit * lp.answer.bound, cost + unit * lp.answer.objective
            slopes += unit * slopes_of(lp.answer)
        return Tangent(True, bound - slopes @ point, slopes, cost)

    def _least_violation(self, program: LinearProgram) -> Answer:
        lp = VerifiedLP(program.elastic(self._failing), True)
        if lp.run() != "optimal":
            raise PrecisionError("even doing nothing seems infeasible")
        return lp.answer


def routings_of(subproblem: Subproblem, investment: InvestmentProgram) -> Iterator[Routing]:
    operations = LiveOperations(subproblem.tiling, subproblem.right_hand_side_t)
    links, rate = (
        links_of(operations, investment.decisions, investment.counted),
        investment.unit_t / investment.unit_usd,
    )
    costs = [
        m.probability * rate * subproblem.counted_costs(m).decisions[operations.columns] for m in subproblem.members
    ]
    return (Routing(operations, links, years, costs, investment.unit_t) for years in operations.runs())
