"""The exporter's best offer, with a proven bound on its profit."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battopt.domain.checked import NonNegative, value_faults
from battopt.errors import PrecisionError, warn
from battopt.metal_market.branching import PairBranching
from battopt.metal_market.clearing import CONFIRMED, NOTHING, USUAL_SIZE, Cleared, Clearing, optimum
from battopt.metal_market.climbing import Climber
from battopt.metal_market.conditions import OptimalityConditions
from battopt.model import LinearProgram
from battopt.results.bounds import relative_gap
from battopt.solve.highs import Highs
from battopt.solve.monitor import Monitor
from battopt.solve.options import Gap
from battopt.solve.verified import VerifiedLP

LARGEST_BIG_M = 1e7  # in the solver's units. Beside a larger one, HiGHS's tolerances let anything pass for 0
NO_PROFIT = 1e-6  # in the solver's units, where a year's sales are about 1e4
ROUND_OFF = 1e-6  # relative; two LPs that agree differ by less
SHARE_OF_GAP = 0.9  # that HiGHS may use; the rest is for the round-off in its solution
REPORT_EVERY_S = 1.0
FIRST_BRANCHINGS = 100  # on the pairs, before their progress is first judged
LEAST_PROGRESS = 0.1  # the share of the gap that twice as many must close, or HiGHS takes over


class MarketProgress(NamedTuple):
    """The state of a market's solve. `phase` is `climbing`, `bounding`, `branching` or `confirmed`."""

    phase: str
    seconds: float
    leader_profit_usd: float
    upper_bound_usd: float

    @property
    def gap(self) -> float:
        return relative_gap(-self.leader_profit_usd, -self.upper_bound_usd)


class MarketProof(NamedTuple):
    """The errors are relative, and come from clearing the market again as a plain LP at the exporter's offer.

    `cost_error` is how far its least cost is from the search's, and `price_error` how far the prices are from being
    optimal duals of it.
    """

    status: str
    upper_bound_usd: float
    gap_asked: float
    market_cost_usd: float
    cost_error: float
    price_error: float


def option_faults(gap: float, time_limit_s: float | None) -> list[str]:
    return [*value_faults("gap", gap, Gap), *value_faults("time_limit_s", time_limit_s, NonNegative | None)]


class OfferSearch:
    """Climbs to a good offer, and then branches on which rules are tight: by itself, or in HiGHS with big-Ms.

    Its own branching is much the quicker where the fringe's capacity ties the years together. Elsewhere HiGHS's cuts
    and presolve are needed. So it starts, and hands over when it gets nowhere.
    """

    def __init__(
        self, clearing: Clearing, gap: float, time_limit_s: float | None, listener: Callable[[MarketProgress], None]
    ) -> None:
        self._clearing, self._gap, self._listener = clearing, gap, listener
        self._monitor, self.history = Monitor(time_limit_s), list[MarketProgress]()
        self._conditions = OptimalityConditions(clearing)
        self._climber = Climber(self._conditions)
        self._relaxation, self._is_cut_off = self._conditions.relaxation(), False
        self._bound = -optimum(VerifiedLP(self._relaxation)).bound

    def run(self) -> tuple[Cleared, MarketProof]:
        with self._monitor.catching_interrupts():
            self._report("climbing")
            self._climber.explore(self._is_over)
            if self._relaxation.is_tame and self._ties_years():
                self._branch_on_pairs()
            if not self._is_over():
                self._report("bounding")
            if (big_ms := self._conditions.big_ms(self._is_over)) is not None:
                self._branch_in_highs(big_ms)
            return self._confirmed()

    def _ties_years(self) -> bool:
        """Whether some supplier's capacity depends on that of the year before."""
        return any(rule.kind == "growth" for rule in self._clearing.rules)

    def _good_enough(self) -> float:
        """The bound that would prove the best offer."""
        return self._climber.profit + max(self._gap * self._climber.profit, NO_PROFIT)

    def _is_proven(self) -> bool:
        return self._bound <= self._good_enough()

    def _is_over(self) -> bool:
        return self._monitor.should_stop() or self._is_proven()

    def _branch_on_pairs(self) -> None:
        tree = PairBranching(self._conditions, self._climber, self._good_enough)
        judged_at, gap_before = FIRST_BRANCHINGS, math.inf
        with contextlib.suppress(PrecisionError):  # the bound so far holds
            while not (tree.is_done or self._is_over()):
                tree.dive()
                self._bound = min(self._bound, tree.bound)
                self._report_now_and_then()
                if tree.branchings >= judged_at:
                    if (gap := self._bound - self._climber.profit) > (1 - LEAST_PROGRESS) * gap_before:
                        return
                    judged_at, gap_before = 2 * tree.branchings, gap

    def _branch_in_highs(self, big_ms: np.ndarray) -> None:
        if big_ms.max() > LARGEST_BIG_M:
            return
        program, open_rows = self._conditions.mixed_integer(big_ms)
        if not len(open_rows):  # the relaxation is exact
            answer = optimum(VerifiedLP(program))
            self._learn(answer.x, -answer.bound)
        elif (start := self._within_big_ms(program, open_rows)) is not None:
            highs = Highs(program, mip_rel_gap=SHARE_OF_GAP * self._gap, mip_abs_gap=NO_PROFIT / 2)
            highs.set(time_limit=self._monitor.remaining_s)
            highs.start_from(start)
            highs.watch(lambda loss, least_loss: self._report_now_and_then(-loss, -least_loss))
            try:
                status = highs.run(self._monitor.should_stop)
            except PrecisionError:  # its bound may be false
                return
            if status in ("optimal", "stopped") and highs.has_solution:
                self._learn(highs.values(), -highs.bound)
        self._is_cut_off = self._within_big_ms(program, open_rows) is None

    def _learn(self, values: np.ndarray, bound: float) -> None:
        """HiGHS's solution is complementary only to its tolerance, so it serves as a start."""
        point = self._conditions.point(values)
        self._climber.climb(point.slacks <= point.duals)
        self._climber.explore(self._monitor.should_stop)
        self._bound = min(self._bound, bound)

    def _within_big_ms(self, program: LinearProgram, open_rows: np.ndarray | None = None) -> np.ndarray | None:
        """The best offer as a solution of a program, which has a binary for each of any `open_rows`.

        None if a big-M would take from its profit.
        """
        best, pairs = self._climber.best, self._conditions.pairs
        tight = best.tight | (best.point.slacks <= NOTHING)  # the duals within the big-Ms may be those of other rows
        if open_rows is not None:
            chosen = tight[open_rows].astype(float)
            program = program.relaxed().changed(np.flatnonzero(program.integer), lower=chosen, upper=chosen)
        upper = np.minimum(program.upper[pairs], self._conditions.upper_bounds(tight))
        lp = VerifiedLP(program.changed(pairs, upper=upper))
        return lp.answer.x if lp.run() == "optimal" and not _exceeds(best.profit, -lp.answer.objective) else None

    def _report_now_and_then(self, profit: float = -math.inf, bound: float = math.inf) -> None:
        if self._monitor.seconds >= self.history[-1].seconds + REPORT_EVERY_S:
            self._report("branching", profit, bound)

    def _report(self, phase: str, profit: float = -math.inf, bound: float = math.inf) -> None:
        profit = max(profit, self._climber.profit, 0.0)
        bound, unit_usd = max(min(bound, self._bound), profit), self._clearing.unit_usd
        self.history.append(MarketProgress(phase, self._monitor.seconds, profit * unit_usd, bound * unit_usd))
        try:
            self._listener(self.history[-1])
        except KeyboardInterrupt:
            self._monitor.interrupt()

    def _confirmed(self) -> tuple[Cleared, MarketProof]:
        """Nothing of the search is kept but the offer. Its cost and its profit must come out of a plain LP again."""
        clearing, best = self._clearing, self._climber.best
        cleared, expected_usd = clearing.clear_at(best.point.offer), clearing.cost_usd(best.point.tonnes)
        cost_error = abs(cleared.cost_usd - expected_usd) / (abs(expected_usd) + USUAL_SIZE**2 * clearing.unit_usd)
        if cost_error > CONFIRMED or _exceeds(best.profit, cleared.profit_usd / clearing.unit_usd):
            raise PrecisionError("the market clears otherwise than the search expected")
        self._is_cut_off |= self._within_big_ms(self._relaxation) is None
        if self._is_cut_off or _exceeds(cleared.profit_usd / clearing.unit_usd, self._bound):
            warn(["a big-M cuts off the best offer that was found, so its profit has no bound; please report this"])
            self._bound = math.inf
        self._report("confirmed")
        is_exact = self._bound <= best.profit + NO_PROFIT
        bound_usd = cleared.profit_usd if is_exact else max(self._bound * clearing.unit_usd, cleared.profit_usd)
        status = self._monitor.status(self._is_proven())
        return cleared, MarketProof(status, bound_usd, self._gap, cleared.cost_usd, cost_error, cleared.price_error)


def _exceeds(profit: float, other: float) -> bool:
    """By more than round-off."""
    return profit > other + ROUND_OFF * (USUAL_SIZE + abs(other))
