"""The trust region: a box around the best point of the relaxation, within which the next pass is chosen.

Small steps need few pivots, and give cuts near the optimum, where the proof needs them. The box is widened until it
holds a saving worth a pass. It grows when the cuts keep their promise, and shrinks when a step costs more.
"""

import math
from typing import NamedTuple

import numpy as np

from battopt.solve.benders.master import Box, Relaxation
from battopt.solve.investment_program import InvestmentProgram

SMALLEST_RADIUS = 0.08  # at this radius a capacity may move by this share of itself, which takes few pivots
MARKET_SHARE = 0.03  # it may also move by the radius times this share of its market, or none could start from 0
WIDE_RADIUS = 100  # with a box this wide and still no bound, it is time to ask whether capacity ever stops paying
WIDEST_RADIUS = 1e30  # a box this wide holds every plan that doubles can price
LARGEST_MARKET = 10  # times the study's size; a larger one comes from a figure that means "no limit"
STEP = 0.35  # of the way to the box's best point, which is a corner where the cuts are at their worst
AT_EDGE = 0.99  # of a box's upper end
PROMISE_KEPT = 0.5  # share of the promised saving at which the cuts have earned a wider box


class Proposal(NamedTuple):
    capacity_t: np.ndarray
    promised_usd: float  # its cost, for all that the cuts know
    radius: float


class TrustRegion:
    def __init__(self, investment: InvestmentProgram) -> None:
        self.centre_t, self.centre_usd, self.radius = np.zeros(len(investment.decisions)), math.inf, SMALLEST_RADIUS
        needed_t, supply_t, size_t = investment.problem.peaks
        if not any(supply_t.values()):  # cathode lines can pay with no retired batteries
            supply_t = dict.fromkeys(supply_t, math.inf)
        markets = [min(needed_t[d.facility, d.first_year], supply_t[d.first_year]) for d in investment.decisions]
        self._market_t = np.array(markets, dtype=float).clip(investment.unit_t, LARGEST_MARKET * size_t)

    def box(self, radius: float) -> Box:
        """Its own size counts only by the root of the radius, so a wider box mostly frees what is small or unbuilt."""
        reach_t = radius * MARKET_SHARE * self._market_t + math.sqrt(radius * SMALLEST_RADIUS) * self.centre_t
        return Box(self.centre_t - reach_t, self.centre_t + reach_t)

    def propose(self, relaxation: Relaxation, least_saving_usd: float, widest: float) -> Proposal | None:
        """A step toward the best point of the narrowest box that promises this saving, if there is one."""
        radius = self.radius
        while True:
            capacity_t, cost_usd = relaxation.solve(self.box(radius))
            if radius >= widest:
                return None
            if not self.centre_usd - cost_usd < least_saving_usd:
                if capacity_t is None:
                    return None
                return self._part_of_the_way(relaxation, Proposal(capacity_t, cost_usd, radius))
            radius *= 2

    def may_be_bounded(self, relaxation: Relaxation, near_usd: float) -> bool:
        """Unless a wide box's best point lies at its edge, and far below. To find no bound at all takes far longer."""
        capacity_t, cost_usd = relaxation.solve(box := self.box(WIDE_RADIUS))
        is_at_edge = capacity_t is not None and (capacity_t >= AT_EDGE * box.upper_t).any()
        return not is_at_edge or self.centre_usd - cost_usd <= near_usd

    def _part_of_the_way(self, relaxation: Relaxation, corner: Proposal) -> Proposal:
        """What the corner gives up goes altogether, if that still promises enough. A speck would linger for ever."""
        capacity_t = self.centre_t + STEP * (corner.capacity_t - self.centre_t)
        tidy_t, saving_usd = capacity_t * (corner.capacity_t > 0), STEP * (self.centre_usd - corner.promised_usd)
        if (tidy_t != capacity_t).any():
            tidy_saving_usd = self.centre_usd - relaxation.solve(Box(tidy_t, tidy_t)).cost_usd
            capacity_t = tidy_t if tidy_saving_usd >= PROMISE_KEPT * saving_usd else capacity_t
        return Proposal(capacity_t, self.centre_usd - saving_usd, corner.radius)

    def update(self, proposal: Proposal, cost_usd: float) -> None:
        """Once the subproblems have told what the proposal really costs."""
        kept = (self.centre_usd - cost_usd) / (self.centre_usd - proposal.promised_usd)
        if kept > PROMISE_KEPT:
            self.radius = 2 * proposal.radius
        elif kept < 0:
            self.radius = max(SMALLEST_RADIUS, proposal.radius / 2)
        else:
            self.radius = proposal.radius
        if cost_usd < self.centre_usd:
            self.centre_t, self.centre_usd = proposal.capacity_t, cost_usd
