"""The exporter's problem on one level: the market's optimality conditions, derived from its LP.

The market's decisions z are optimal at the offer x, and the duals y are its prices, exactly when

    E x + A z - s = b,  s >= 0          z is feasible, with slacks s
    A' y = c,           y >= 0          y is feasible
    s = 0 or y = 0, in each row         they are complementary

Then c z = y (b - E x). So the exporter's revenue, the product y E x, is b y - c z, which is linear.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.metal_market.clearing import NOTHING, Clearing, continuous, optimum
from battopt.model import LinearProgram
from battopt.solve.highs import PRIMAL
from battopt.solve.verified import VerifiedLP

LEEWAY = 1e-6  # relative, on each big-M that an LP has found, so that round-off cuts nothing off


class Point(NamedTuple):
    offer: np.ndarray
    tonnes: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray


class OptimalityConditions:
    """Its programs have the columns x, z, s and y, and minimise the exporter's loss."""

    def __init__(self, clearing: Clearing) -> None:
        self.clearing = market = clearing
        years, (rows, decisions) = len(market.most_offer), market.matrix.shape
        self._starts = np.cumsum([years, decisions, rows, rows])
        self._offers = np.arange(years)
        self.pairs = np.arange(years + decisions, self._starts[-1])  # the slacks, and then the duals
        primal, dual = [market.offers, market.matrix, -sparse.eye_array(rows), None], [None] * 3 + [market.matrix.T]
        loss = np.r_[market.leader_cost, market.cost, np.zeros(rows), -market.sides]
        lower = np.r_[np.zeros(years), np.full(decisions, -np.inf), np.zeros(2 * rows)]
        sides = np.r_[market.sides, market.cost]
        feasible = continuous(loss, lower, sparse.block_array([primal, dual]), (sides, sides))
        self.feasible = feasible.changed(self._offers, upper=market.most_offer)  # all but complementarity

    def point(self, values: np.ndarray) -> Point:
        return Point(*np.split(values, self._starts)[:4])

    def upper_bounds(self, tight: np.ndarray) -> np.ndarray:
        """Those on `pairs` that make them complementary: the `tight` rows have no slack, and the others no dual."""
        return np.where(np.r_[tight, ~tight], 0.0, np.inf)

    def relaxation(self) -> LinearProgram:
        """In place of complementarity it has what follows from it, with a column for each year's revenue λ x.

        The revenues sum to b y - c z. Each is at most the highest price times x, and λ times the most that is offered.
        """
        market, years = self.clearing, len(self._offers)
        rows = len(market.sides)
        bounded = self.feasible.changed(self.pairs[rows:], upper=market.worth).with_columns(np.zeros(years))
        each, between = sparse.eye_array(years), sparse.csr_array((years, len(market.cost) + rows))
        highest_price, most_offer = (
            sparse.diags_array(market.offers.T @ market.worth),
            sparse.diags_array(market.most_offer),
        )
        limits = sparse.block_array(
            [[-highest_price, between, None, each], [None, between, -most_offer @ market.offers.T, each]]
        )
        in_all = np.r_[np.zeros(years), self.feasible.cost[years:], np.ones(years)]
        return bounded.with_rows(in_all[None], 0.0, 0.0).with_rows(limits, -np.inf, 0.0)

    def big_ms(self, should_stop: Callable[[], bool]) -> np.ndarray | None:
        """The most that each of `pairs` can be in the relaxation, where the optimum lies. None if it was stopped."""
        program = self.relaxation()
        lp = VerifiedLP(program.changed(slice(None), cost=np.zeros(len(program.cost))), True, **PRIMAL)
        most = program.upper[self.pairs]
        for position, column in enumerate(self.pairs):
            if should_stop():
                return None
            lp.change_cost(np.array([-1.0]), np.array([column]))
            found = -optimum(lp).bound
            lp.change_cost(np.array([0.0]), np.array([column]))
            most[position] = min(most[position], found * (1 + LEEWAY) + LEEWAY if found > NOTHING else 0.0)
        return most

    def mixed_integer(self, big_ms: np.ndarray) -> tuple[LinearProgram, np.ndarray]:
        """With the rows whose slack and dual can both be above 0. Each has a last column u, which is 1 if it is tight.

        s <= M (1 - u),  y <= M u       (54)-(60)
        """
        most_slack, most_dual = np.split(big_ms, 2)
        slacks, duals = np.split(self.pairs, 2)
        open_rows = np.flatnonzero((most_slack > 0) & (most_dual > 0))
        program = self.relaxation().changed(self.pairs, upper=big_ms)
        column = sparse.eye_array(len(program.cost), format="csr")
        no_slack = sparse.hstack([column[slacks[open_rows]], sparse.diags_array(most_slack[open_rows])])
        no_dual = sparse.hstack([column[duals[open_rows]], sparse.diags_array(-most_dual[open_rows])])
        program = program.with_columns(np.zeros(len(open_rows)), upper=1.0, integer=1)
        return program.with_rows(no_slack, -np.inf, most_slack[open_rows]).with_rows(no_dual, -np.inf, 0.0), open_rows
