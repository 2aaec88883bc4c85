"""Good offers, quickly and without a proof. No big-M is used here."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError
from battopt.metal_market.clearing import NOTHING, optimum
from battopt.metal_market.conditions import OptimalityConditions, Point
from battopt.solve.verified import VerifiedLP

BIDS = 8  # prices tried in each year; these only seed the search, which finds what they miss
UNDERCUT = 0.999  # a bid just below a rival's cost takes all of its sales
PROGRESS = 1e-9  # relative; a smaller gain is round-off


class Offer(NamedTuple):
    """A point that meets the optimality conditions with these rows tight."""

    profit: float
    point: Point
    tight: np.ndarray


class Climber:
    """Keeps the `best` offer that it has come upon."""

    best: Offer

    def __init__(self, conditions: OptimalityConditions) -> None:
        self._conditions, self._market = conditions, conditions.clearing
        self._bidding, self._lp = VerifiedLP(self._market.competitive().primal()), VerifiedLP(conditions.feasible)
        self.profit = -math.inf
        self._climb_from_bids(self._market.leader_cost)
        if self.profit == -math.inf:
            raise PrecisionError("not even the competitive offer can be priced")

    def climb(self, tight: np.ndarray) -> None:
        """With the tight rows chosen, the best offer is an LP. A row with neither slack nor dual then changes sides."""
        pairs, before = self._conditions.pairs, -math.inf
        while True:
            self._lp.change_bounds(pairs, np.zeros(len(pairs)), self._conditions.upper_bounds(tight))
            if self._lp.run() != "optimal" or not _is_more(profit := -self._lp.answer.objective, before):
                return
            point, before = self._conditions.point(self._lp.answer.x), profit
            if _is_more(profit, self.profit):
                self.profit, self.best = profit, Offer(profit, point, tight)
            tight = tight ^ ((point.slacks <= NOTHING) & (point.duals <= NOTHING))

    def _climb_from_bids(self, bids: np.ndarray) -> None:
        """From how the market clears if the exporter sells all that it can at these prices."""
        self._bidding.change_cost(bids, np.arange(len(bids)))
        self.climb(optimum(self._bidding).duals[: len(self._market.sides)] > NOTHING)

    def explore(self, should_stop: Callable[[], bool]) -> None:
        """Bid alike in all years, from cost up to the backstop. Then bid otherwise than the best offer in one year."""
        market = self._market
        levels = np.linspace(market.leader_cost, UNDERCUT * (market.offers.T @ market.worth), BIDS)
        for bids in levels:
            if not should_stop():
                self._climb_from_bids(bids)
        for year, own_levels in enumerate(levels.T):
            for bid in own_levels:
                if should_stop():
                    return
                bids = UNDERCUT * (market.offers.T @ self.best.point.duals)
                bids[year] = bid
                self._climb_from_bids(bids)


def _is_more(profit: float, other: float) -> bool:
    return profit - PROGRESS * (1 + abs(profit)) > other
