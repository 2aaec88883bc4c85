"""Benders decomposition (section 4.2): first on the convex relaxation, then with whole plants."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from battopt.errors import InfeasibleError, PrecisionError, UnboundedError
from battopt.solve.benders.master import Box, Cuts, CutStyle, Master, MasterSearch, Relaxation
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.monitor import Clock
from battopt.solve.subproblem import Estimate, FeasibilityCut, Group
from battopt.solve.verified import ABSOLUTE, RELATIVE, ROUND_OFF
from battopt.solve.workers import Workers
from battopt.words import listing, usd

# A pass moves each capacity by at most STEP of (its own size + FLOOR of its market). Small steps need few
# pivots, and give cuts near the optimum, where the proof needs them.
STEP, FLOOR = 0.03, 0.03
LONG_STEP = 100  # with steps this long and still no bound, ask whether capacity ever stops paying
LONGEST_STEP = 1e30  # a box this wide holds every plan that doubles can price
LARGEST_MARKET = 10  # times the study's size; a larger one comes from a figure that means "no limit"
NODES = 100  # of branch and bound, in its first turn
SHARP_GAP, SHARP_NODES = 1e-8, 1000
MOST_ROUNDINGS = 5
MOST_NUDGES = 3
MOST_GROWTHS = 10
MOST_ESTIMATES = 64  # beyond this many subtrees, cuts are grouped by default


def cut_sets(groups: Sequence[Group], style: CutStyle | None) -> np.ndarray:
    """For each subtree, the estimate that its cuts are summed into."""
    by_group = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
    if style == "multi" or (style is None and len(by_group) <= MOST_ESTIMATES):
        return np.arange(len(by_group))
    return 0 * by_group if style == "single" else by_group


class Benders:
    """Keeps the best plan seen, with an upper bound on its cost, and a proven lower bound on all plans."""

    def __init__(
        self, plan: PlanProgram, sets: np.ndarray, cuts: Cuts, workers: Workers, gap: float, clock: Clock
    ) -> None:
        self.plan, self.cuts, self.workers, self.gap, self.clock = plan, cuts, workers, gap, clock
        self.master = Master(plan, sets, cuts)
        self.relaxation = Relaxation(self.master)
        self.best: np.ndarray | None = None
        self.cost_usd, self.bound_usd = math.inf, -math.inf
        self.centre = np.zeros(plan.slots)  # the best point of the relaxation
        self._centre_usd = math.inf
        self.after_pass: Callable[[str], None] = lambda phase: None
        self._exact, self._cause = False, ""
        self._visited: set[tuple[bytes, bool]] = set()
        needed, supply, size = plan.problem.peaks
        markets = np.minimum(needed, supply) if supply.any() else needed
        self._market_t = np.tile(markets.ravel(), len(plan.problem.chain.zones)).clip(
            plan.unit_t, LARGEST_MARKET * size
        )

    @property
    def tolerance_usd(self) -> float:
        return self.gap * abs(self.cost_usd) + self.plan.round_off_usd if self.best is not None else 0.0

    @property
    def cutoff_usd(self) -> float:
        """A bound that reaches this proves the gap, with a little room for round-off."""
        return self.cost_usd - 0.99 * self.tolerance_usd

    @property
    def is_proven(self) -> bool:
        return self.bound_usd >= self.cost_usd - self.tolerance_usd

    @property
    def is_done(self) -> bool:
        return self.bound_usd >= self.cutoff_usd or self.clock.is_up()

    def _add_cuts(
        self, estimate: Callable[..., Estimate | FeasibilityCut], capacities: np.ndarray
    ) -> tuple[float, float, list[FeasibilityCut]]:
        """One pass over the subtrees. It gives two bounds on the operating cost, or else the cuts that were missed."""
        results = self.workers.each(estimate, capacities, self._exact)
        missed = [result for result in results if isinstance(result, FeasibilityCut)]
        for violation, slope, self._cause in missed:
            wall = np.r_[slope, slope @ capacities - violation]
            self.cuts.walls.append(wall / (abs(slope).max(initial=0.0) or violation / self.plan.unit_t or 1.0))
        if missed:
            return math.inf, math.inf, missed
        estimates = [result for result in results if isinstance(result, Estimate)]
        lower, slopes = (np.concatenate([getattr(e, part) for e in estimates]) for part in ("lower_usd", "slopes"))
        terms = slopes * capacities
        self.cuts.intercepts.append(lower - terms.sum(axis=1) - ROUND_OFF * abs(terms).sum(axis=1))
        self.cuts.slopes.append(slopes)
        return float(lower.sum()), sum(estimate.upper_usd for estimate in estimates), []

    def evaluate(self, capacities: np.ndarray) -> float:
        """Add a plan's cuts, keep it if it is the best so far, and return an upper bound on its operating cost."""
        self._visited.add((capacities.tobytes(), self._exact))
        for _ in range(MOST_NUDGES):
            lower, upper, missed = self._add_cuts(Group.estimate, capacities)
            if not missed or (nudged := self._nudged(capacities, missed)) is None:
                break
            capacities = nudged
        cost = upper + self.plan.cost_usd(capacities)
        if cost < self.cost_usd and not self.plan.broken_rules(capacities):
            self.best, self.cost_usd = capacities, cost
        self._exact |= not missed and upper - lower > 0.2 * self.tolerance_usd  # the price bracket is too loose
        return upper

    def _nudged(self, capacities: np.ndarray, missed: Sequence[FeasibilityCut]) -> np.ndarray | None:
        """The master would miss a cut again that it missed by mere round-off. Moving the cut would spoil the bound."""
        violation, slope, _ = max(missed, key=lambda cut: cut.violation_t)
        in_use = slope * (capacities > 0)
        direction = in_use if in_use.any() else slope
        if not direction.any():
            return None
        step = 2 * violation * direction / (direction @ direction)
        is_round_off = abs(step) <= 100 * ABSOLUTE * self.plan.unit_t + 10 * RELATIVE * capacities
        return self.plan.problem.never_falling((capacities - step).clip(min=0)) if is_round_off.all() else None

    def _is_new(self, capacities: np.ndarray) -> bool:
        return (capacities.tobytes(), self._exact) not in self._visited

    def least_operating_cost(self, capacities: np.ndarray) -> float:
        """What the cuts on hand prove."""
        levels = [a + (b * capacities).sum(axis=1) for a, b in zip(self.cuts.intercepts, self.cuts.slopes)]
        return float(np.max(levels, axis=0).sum()) if levels else -math.inf

    def least_cost(self, capacities: np.ndarray) -> float:
        return self.least_operating_cost(capacities) + self.plan.cost_usd(capacities)

    def may_prove(self, capacities: np.ndarray) -> bool:
        """Whether the cuts on hand put a known plan near enough to the bound to be worth a pass."""
        cost = self.least_cost(capacities)
        return math.isfinite(cost) and cost - self.relaxation.solve().cost_usd <= 30 * self.gap * abs(cost)

    def relaxed_cost(self, capacities: np.ndarray) -> float:
        return self.evaluate(capacities) + float(self.plan.envelope_usd_per_t @ capacities)

    def _box(self, step: float) -> Box:
        """A longer step mostly gives room to what is small or not built, which is where it is lacking."""
        reach = step * FLOOR * self._market_t + math.sqrt(step * STEP) * self.centre
        return self.centre - reach, self.centre + reach

    def begin(self, start: np.ndarray) -> None:
        """Move the centre to a plan near `start` that can be operated. No clock stops this."""
        self.centre, step, tried = start, 0.0, set()
        while True:
            capacities, _ = self.relaxation.solve(self._box(step))
            if capacities is not None and capacities.tobytes() not in tried:
                tried.add(capacities.tobytes())
                if math.isfinite(cost := self.relaxed_cost(capacities)) and self.best is not None:
                    self.centre, self._centre_usd = capacities, cost
                    return
            elif capacities is None and self.relaxation.solve().cost_usd == math.inf:
                beside = f" that obeys {listing(self.plan.policies)}" if self.plan.policies else ""
                raise InfeasibleError(f"no plan{beside} can be operated: {self._cause}; relax or remove a rule")
            elif step == LONGEST_STEP:
                raise PrecisionError("every plan that was found misses a rule by round-off")
            step = min(max(2 * step, STEP), LONGEST_STEP)

    def require_bounded(self) -> None:
        """Add cuts that show where capacity stops paying, or else prove that it never does.

        Without them there is no bound until the passes have been on every side of the optimum. Some plan must be
        known that can be operated.
        """
        problem, reason = self.plan.problem, ""
        tried: set[tuple[bytes, bool]] = set()
        if self.relaxation.endless_growth() is not None:  # most often it is enough to see that plenty is left idle
            self._add_cuts(Group.estimate, self.centre + LARGEST_MARKET * problem.size_t)
        while (growth := self.relaxation.endless_growth()) is not None:
            is_repeated = (growth.tobytes(), self._exact) in tried
            # The first growth that pays may hold facilities that are not to blame, and a few more cuts shed them.
            if reason and (is_repeated or len(tried) > MOST_GROWTHS):
                raise UnboundedError(reason)
            if is_repeated:
                if self._exact:
                    raise PrecisionError("it is unclear whether capacity ever stops paying")
                self._exact = True
            tried.add((growth.tobytes(), self._exact))
            _, operating, _ = self._add_cuts(Group.estimate_growth, growth)
            plants = float(problem.full_plant_usd_per_t() * problem.period_weights() @ growth)
            if operating + plants < -ABSOLUTE * (plants + self.plan.unit_usd):
                reason = self._why_unbounded(growth, plants, -operating)
        if reason:
            raise UnboundedError(reason)

    def _why_unbounded(self, growth: np.ndarray, plants_usd: float, income_usd: float) -> str:
        starts: dict[str, int] = {}
        for (zone, facility, year), tonnes in zip(self.plan.problem.slots, growth):
            if tonnes:
                starts.setdefault(f"{facility} in {zone}", year)
        tonnes_a_year = growth @ self.plan.problem.period_weights()
        return (
            f"the study is unbounded: building {listing(f'{place} from {year}' for place, year in starts.items())} "
            f"without end would pay. Each further tonne of capacity costs {usd(plants_usd / tonnes_a_year)} a year and "
            f"earns {usd(income_usd / tonnes_a_year)}, with no more retired batteries and no more demand, as when an "
            "open loop sells powder made from bought precursors; add a capacity_ceiling on these facilities, or check "
            "their prices and subsidies"
        )

    def raise_bound(self, phase: str) -> float:
        """The relaxed master without a box, which holds for every plan."""
        bound = self.relaxation.solve().cost_usd
        if bound == math.inf:
            raise PrecisionError("the master problem seems infeasible")
        self.bound_usd = max(self.bound_usd, bound)
        self.after_pass(phase)
        return bound

    def relax(self, phase: str = "relaxed", share: float = 0.7) -> None:
        """Converge to `share` of the gap with convex plant costs, in a trust region around the best point."""
        step, bound = STEP, self.raise_bound(phase)
        while not self.is_done:
            # There is no use in converging far below what the envelope itself gets wrong.
            wrong = self.plan.cost_usd(self.centre) - self.plan.envelope_usd_per_t @ self.centre
            best = self._centre_usd
            if best - bound <= share * max(self.tolerance_usd, 0.4 * wrong):
                return
            wider, worthwhile = step, min(0.3 * (best - bound), self.tolerance_usd)
            longest = LONGEST_STEP if math.isfinite(bound) else LONG_STEP
            while (
                best - (candidate := self.relaxation.solve(self._box(wider))).cost_usd < worthwhile and wider < longest
            ):
                wider *= 2
            if wider >= longest or candidate.capacities is None or not self._is_new(candidate.capacities):
                if math.isfinite(bound):
                    return  # round-off allows no more
                self.require_bounded()
                if not math.isfinite(bound := self.raise_bound(phase)):
                    raise PrecisionError("the master problem seems unbounded")
                continue
            cost = self.relaxed_cost(candidate.capacities)
            if cost < best:
                self.centre, self._centre_usd = candidate.capacities, cost
            kept = (best - cost) / (best - candidate.cost_usd)  # of the saving that the cuts promised
            step = 2 * wider if kept > 0.5 else max(STEP, wider / 2) if kept < 0 else wider
            bound = self.raise_bound(phase)

    def round_off(self, nodes: int) -> None:
        """Try the best-looking plans with whole plants near the relaxed optimum, while one could close the gap."""
        found: list[tuple[np.ndarray, float]] = []

        def note(capacities: np.ndarray, estimate: float) -> float:
            found.append((capacities, estimate))
            return estimate - 0.2 * self.tolerance_usd

        plant = self.plan.plant_t
        box = self.centre // plant * plant, np.ceil(self.centre / plant) * plant
        for _ in range(MOST_ROUNDINGS):
            found.clear()
            if not self.is_done:
                MasterSearch(self.master, note, self.cost_usd - 0.1 * self.tolerance_usd, box).run(self.clock, nodes)
            if not found or self.clock.is_up():
                return
            self.evaluate(found[-1][0])
            self.raise_bound("integer")
            if found[-1][1] > self.bound_usd + self.tolerance_usd:
                return

    def solve(self) -> None:
        """Search all plans with whole plants, until none can beat the best by more than the gap.

        In a large market the search would be endless where a slightly better plan or relaxed bound ends it at
        once. So the three take turns, each turn longer and finer than the last.
        """
        self.relax()
        nodes, share = NODES + 3 * int(np.count_nonzero(self.centre)), 0.7
        self.round_off(nodes)
        search = self._search()
        while not (self.is_done or search.is_finished):
            search.run(self.clock, nodes)
            self.bound_usd = max(self.bound_usd, search.bound)
            if not (self.is_done or search.is_finished):
                nodes, share = 2 * nodes, max(share / 2, 0.02)
                self.relax(share=share)
                self.round_off(min(nodes, 10 * NODES))
                search.cutoff = self.cutoff_usd

    def sharpen(self) -> None:
        """In a classroom-sized study the exact optimum is usually a moment away, and it is what a reader expects."""
        self.gap = SHARP_GAP
        if not self.is_done:
            with contextlib.suppress(PrecisionError):  # the gap that was asked for is proven already
                self.require_bounded()
                search = self._search()
                search.run(self.clock, SHARP_NODES)
                self.bound_usd = max(self.bound_usd, search.bound)

    def _search(self) -> MasterSearch:
        def examine(capacities: np.ndarray, estimate: float) -> float:
            self.evaluate(capacities)
            self.bound_usd = max(self.bound_usd, search.bound)
            self.after_pass("integer")
            return self.cutoff_usd

        search = MasterSearch(self.master, examine, self.cutoff_usd)
        return search
