"""Benders decomposition (section 4.2): first on the convex relaxation, then with whole plants."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from battopt.errors import InfeasibleError, PrecisionError
from battopt.results.bounds import Target
from battopt.solve.benders.growth import require_bounded
from battopt.solve.benders.master import Box, Master, MasterSearch, Relaxation
from battopt.solve.benders.passes import Passes
from battopt.solve.benders.trust_region import SMALLEST_RADIUS, WIDE_RADIUS, WIDEST_RADIUS, TrustRegion
from battopt.solve.monitor import Monitor
from battopt.solve.workers import Workers
from battopt.words import listing

# Shares of the tolerance, which is the gap in USD.
AIM = 0.99  # the search aims just inside it, so that round-off in the final cost cannot undo the proof
FIRST_RELAXED, FINEST_RELAXED = 0.7, 0.02  # the relaxation converges this far, and leaves the rest to whole plants
LOOSE_BRACKET = 0.2  # a price bracket that leaves more than this open would keep the gap from closing
FIRST_GAIN, FURTHER_GAIN = 0.1, 0.2  # by which a rounded plan must beat the incumbent, and each next one the last
CLOSE = 0.6  # what whole plants may add, and still leave the relaxation room to close the gap
NEAR_THE_BOUND = 30  # times the gap: a known plan that the cuts put this near may prove itself in one pass

ENVELOPE_ERROR = 0.4  # there is no use in converging below this share of what the best plan adds to the relaxation
# A box is worth a pass if it promises one of these shares. More would mean longer steps, with many more pivots.
OF_OPEN_GAP, OF_TOLERANCE = 0.12, 0.4
FIRST_NODES, NODES_PER_CAPACITY = 100, 3  # of branch and bound in its first turn: enough for a dive to a plan
MOST_ROUNDINGS, MOST_ROUNDING_NODES = 5, 1000  # each rounding costs a pass, and only the full search proves anything
CHEAP_PASS_COLUMNS = 100_000  # up to here an extra pass is cheap, and gives a bound from the start
SHARP_GAP, SHARP_NODES = 1e-8, 1000  # exact to the digits that are shown, if that takes only a moment


class Benders:
    """Keeps the incumbent, which is the best plan seen, and a proven lower bound on all plans."""

    def __init__(self, master: Master, workers: Workers[Any], target: Target, monitor: Monitor) -> None:
        self.master, self.investment, self.target, self.monitor = master, master.investment, target, monitor
        self.relaxation, self.passes = Relaxation(master), Passes(master, workers)
        self.region = TrustRegion(master.investment)
        self.incumbent_t: np.ndarray | None = None
        self.cost_usd, self.bound_usd = math.inf, -math.inf
        self.after_pass: Callable[[str], None] = lambda phase: None
        self._evaluated: set[tuple[bytes, bool]] = set()  # each plan, and whether its bracket was exact

    @property
    def tolerance_usd(self) -> float:
        if self.incumbent_t is None:
            return 0.0
        return self.target.tolerance_usd(self.cost_usd) + self.investment.round_off_usd

    @property
    def cutoff_usd(self) -> float:
        return self.cost_usd - AIM * self.tolerance_usd

    @property
    def is_proven(self) -> bool:
        return self.bound_usd >= self.cost_usd - self.tolerance_usd

    @property
    def is_done(self) -> bool:
        return self.bound_usd >= self.cutoff_usd or self.monitor.should_stop()

    @property
    def is_close(self) -> bool:
        """Whether whole plants cost so little more than divisible ones that the relaxed bound may close the gap."""
        return self.cost_usd - self.region.centre_usd <= CLOSE * self.tolerance_usd

    def solve(self) -> None:
        """Search all plans with whole plants, until none can beat the incumbent by more than the gap.

        In a large market the search would be endless where a slightly better plan or relaxed bound ends it at
        once. So the three take turns, each turn twice as long and twice as fine as the last.
        """
        nodes, share = FIRST_NODES, FIRST_RELAXED
        self.relax(share=share)
        nodes += NODES_PER_CAPACITY * int(np.count_nonzero(self.region.centre_t))
        self.round_to_whole_plants(nodes, until_close=True)
        while not self.is_done and self.is_close and share > FINEST_RELAXED:  # then no search is needed
            self.relax(share=(share := share / 2))
            self.round_to_whole_plants(nodes, until_close=True)
        search = self._search()
        while not (self.is_done or search.is_finished):
            search.run(self.monitor, nodes)
            self.bound_usd = max(self.bound_usd, search.bound)
            if not (self.is_done or search.is_finished):
                nodes, share = 2 * nodes, max(share / 2, FINEST_RELAXED)
                self.relax(share=share)
                self.round_to_whole_plants(min(nodes, MOST_ROUNDING_NODES))
                search.cutoff = self.cutoff_usd

    # The two bounds

    def evaluate(self, capacity_t: np.ndarray) -> float:
        """Add a plan's cuts, keep it if it is the best so far, and return an upper bound on its operating cost."""
        self._evaluated.add((capacity_t.tobytes(), self.passes.is_exact))
        capacity_t, lower_usd, upper_usd = self.passes.bound_cost(capacity_t)
        cost = upper_usd + self.investment.cost_usd(capacity_t)
        if cost < self.cost_usd and not self.investment.broken_limits(capacity_t):
            self.incumbent_t, self.cost_usd = capacity_t, cost
        if math.isfinite(upper_usd) and upper_usd - lower_usd > LOOSE_BRACKET * self.tolerance_usd:
            self.passes.is_exact = True
        return upper_usd

    def relaxed_cost(self, capacity_t: np.ndarray) -> float:
        return self.evaluate(capacity_t) + self.investment.relaxed_cost_usd(capacity_t)

    def least_cost(self, capacity_t: np.ndarray) -> float:
        """What the cuts on hand prove."""
        return self.master.cuts.least_operating_usd(capacity_t) + self.investment.cost_usd(capacity_t)

    def may_prove(self, capacity_t: np.ndarray) -> bool:
        cost = self.least_cost(capacity_t)
        near_usd = NEAR_THE_BOUND * self.target.tolerance_usd(cost)
        return math.isfinite(cost) and cost - self.relaxation.solve().cost_usd <= near_usd

    def raise_bound(self, phase: str) -> float:
        """The relaxed master without a box, which holds for every plan."""
        bound = self.relaxation.solve().cost_usd
        if bound == math.inf:
            raise PrecisionError("the master problem seems infeasible")
        self.bound_usd = max(self.bound_usd, bound)
        self.after_pass(phase)
        return bound

    def require_bounded(self) -> None:
        require_bounded(self.relaxation, self.passes, self.region.centre_t)

    def infeasible(self) -> InfeasibleError:
        beside = f" that obeys {listing(self.investment.authors)}" if self.investment.authors else ""
        return InfeasibleError(f"no plan{beside} can be operated: {self.passes.cause}; relax or remove a rule")

    # With convex plant costs

    def begin(self, start_t: np.ndarray) -> None:
        """Centre the trust region on a plan near `start_t` that can be operated. Without any, no time limit holds."""
        region, radius, tried = self.region, 0.0, set()
        region.centre_t = start_t
        while True:
            if self.incumbent_t is not None and self.monitor.should_stop():
                region.centre_t, region.centre_usd = self.incumbent_t, self.cost_usd
                return
            capacity_t, _ = self.relaxation.solve(region.box(radius))
            if capacity_t is not None and capacity_t.tobytes() not in tried:
                tried.add(capacity_t.tobytes())
                if math.isfinite(cost := self.relaxed_cost(capacity_t)) and self.incumbent_t is not None:
                    region.centre_t, region.centre_usd = capacity_t, cost
                    return
            elif capacity_t is None and self.relaxation.solve().cost_usd == math.inf:
                raise self.infeasible()
            elif radius == WIDEST_RADIUS:
                raise PrecisionError("every plan that was found misses a rule by round-off")
            radius = min(max(2 * radius, SMALLEST_RADIUS), WIDEST_RADIUS)

    def relax(self, phase: str = "relaxed", share: float = FIRST_RELAXED) -> None:
        """Step through the trust region, until the relaxation has converged to `share` of the tolerance."""
        region, bound = self.region, self.raise_bound(phase)
        region.radius = SMALLEST_RADIUS
        while not self.is_done:
            open_usd = region.centre_usd - bound
            whole_plants_usd = self.cost_usd - region.centre_usd if math.isfinite(self.cost_usd) else 0.0
            if open_usd <= share * max(self.tolerance_usd, ENVELOPE_ERROR * whole_plants_usd):
                return
            widest = WIDEST_RADIUS if math.isfinite(bound) else WIDE_RADIUS
            least_usd = min(OF_OPEN_GAP * open_usd, OF_TOLERANCE * self.tolerance_usd)
            proposal = region.propose(self.relaxation, least_usd, widest)
            if proposal and (proposal.capacity_t.tobytes(), self.passes.is_exact) not in self._evaluated:
                region.update(proposal, self.relaxed_cost(proposal.capacity_t))
                if math.isfinite(bound) or region.may_be_bounded(self.relaxation, NEAR_THE_BOUND * self.tolerance_usd):
                    bound = self.raise_bound(phase)
                else:
                    self.after_pass(phase)
            elif math.isfinite(bound):
                return  # round-off allows no more
            else:
                self.require_bounded()
                if not math.isfinite(bound := self.raise_bound(phase)):
                    raise PrecisionError("the master problem seems unbounded")

    # With whole plants

    def round_to_whole_plants(self, nodes: int, until_close: bool = False) -> None:
        """Try the best-looking plans next to the relaxed optimum, while one could close the gap."""
        found: list[tuple[np.ndarray, float]] = []

        def note(capacity_t: np.ndarray, estimate_usd: float) -> float:
            found.append((capacity_t, estimate_usd))
            return estimate_usd - FURTHER_GAIN * self.tolerance_usd

        centre_t, plant_t = self.region.centre_t, self.investment.decisions.plant_sizes_t
        box = Box(centre_t // plant_t * plant_t, np.ceil(centre_t / plant_t) * plant_t)
        for _ in range(MOST_ROUNDINGS):
            found.clear()
            if not (self.is_done or (until_close and self.is_close)):
                cutoff_usd = self.cost_usd - FIRST_GAIN * self.tolerance_usd
                MasterSearch(self.master, note, cutoff_usd, box).run(self.monitor, nodes)
            if not found or self.monitor.should_stop():
                return
            best_t, estimate_usd = found.pop()
            self.evaluate(best_t)
            self.raise_bound("integer")
            if estimate_usd > self.bound_usd + self.tolerance_usd:
                return

    def sharpen(self) -> None:
        """In a classroom-sized study the exact optimum is usually a moment away, and it is what a reader expects."""
        self.target = Target(SHARP_GAP)
        if not self.is_done:
            with contextlib.suppress(PrecisionError):  # the gap that was asked for is proven already
                self.require_bounded()
                search = self._search()
                search.run(self.monitor, SHARP_NODES)
                self.bound_usd = max(self.bound_usd, search.bound)

    def _search(self) -> MasterSearch:
        def examine(capacity_t: np.ndarray, estimate_usd: float) -> float:
            self.evaluate(capacity_t)
            self.bound_usd = max(self.bound_usd, search.bound)
            self.after_pass("integer")
            return self.cutoff_usd

        search = MasterSearch(self.master, examine, self.cutoff_usd)
        return search
