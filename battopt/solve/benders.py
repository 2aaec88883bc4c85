"""Benders decomposition (section 4.2): first on the convex relaxation, then with whole plants."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from battopt.errors import InfeasibleError
from battopt.solve.clock import Clock
from battopt.solve.group import Estimate, Group
from battopt.solve.master import Box, Cuts, CutStyle, Master, Relaxation
from battopt.solve.operations import Shortfall
from battopt.solve.planning import PlanProgram
from battopt.solve.search import Search
from battopt.solve.workers import Workers
from battopt.words import listing

# A pass moves each capacity by at most STEP of (its own size + FLOOR of its market). Small steps need few
# pivots, and give cuts near the optimum, where the proof needs them.
STEP, FLOOR = 0.03, 0.03
NODES = 100  # of branch and bound, in its first turn
SHARP_GAP, SHARP_NODES = 1e-8, 1000
MOST_ROUNDINGS = 5
MOST_ESTIMATES = 64  # beyond this many subtrees, cuts are grouped by default


def cut_sets(groups: Sequence[Group], style: CutStyle | None) -> np.ndarray:
    """For each subtree, the estimate that its cuts are summed into."""
    by_group = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
    if style == "multi" or (style is None and len(by_group) <= MOST_ESTIMATES):
        return np.arange(len(by_group))
    return 0 * by_group if style == "single" else by_group


class Benders:
    """Keeps the best plan seen, with an upper bound on its true cost, and a proven lower bound on all plans."""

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
        peaks, chain = plan.problem.peaks_t, plan.problem.chain
        markets = np.minimum(peaks[:-2], peaks[-2]) if peaks[-2].any() else peaks[:-2]
        self._market_t = np.tile(markets.ravel(), len(chain.zones)).clip(min=plan.unit_t)

    @property
    def tolerance_usd(self) -> float:
        return self.gap * abs(self.cost_usd) + 1e-7 * self.plan.unit_usd if self.best is not None else 0.0

    @property
    def cutoff_usd(self) -> float:
        """A bound that reaches this proves the gap, with a little room for round-off."""
        return self.cost_usd - 0.99 * self.tolerance_usd

    @property
    def is_done(self) -> bool:
        return self.bound_usd >= self.cutoff_usd or self.clock.is_up()

    def evaluate(self, capacities: np.ndarray) -> float:
        """One pass over the subtrees: add their cuts, and return an upper bound on the operating cost."""
        results = self.workers.each(Group.estimate, capacities, self._exact)
        estimates = [result for result in results if isinstance(result, Estimate)]
        for shortfall in (result for result in results if isinstance(result, Shortfall)):
            # A wall that is missed by mere round-off would be missed again, so step a hair past it.
            violation, self._cause = max(shortfall.violation_t, 1e-5 * self.plan.unit_t), shortfall.cause
            self.cuts.walls.append(np.r_[shortfall.slope, shortfall.slope @ capacities - violation])
        if len(estimates) < len(results):
            return math.inf
        lower, slopes = (np.concatenate([getattr(e, part) for e in estimates]) for part in ("lower_usd", "slopes"))
        self.cuts.intercepts.append(lower - (slopes * capacities).sum(axis=1))
        self.cuts.slopes.append(slopes)
        operating = sum(estimate.upper_usd for estimate in estimates)
        cost = operating + self.plan.problem.planning_cost_usd(capacities)
        if cost < self.cost_usd:
            self.best, self.cost_usd = capacities, cost
        self._exact |= operating - lower.sum() > 0.2 * self.tolerance_usd  # the price bracket is too loose
        return operating

    def least_operating_cost(self, capacities: np.ndarray) -> float:
        """What the cuts on hand prove."""
        levels = [a + (b * capacities).sum(axis=1) for a, b in zip(self.cuts.intercepts, self.cuts.slopes)]
        return float(np.max(levels, axis=0).sum()) if levels else -math.inf

    def may_prove(self, capacities: np.ndarray) -> bool:
        """Whether a known plan is allowed, and the cuts on hand put it near enough to the bound to be worth a pass."""
        if self.relaxation.solve((capacities, capacities)).capacities is None:
            return False
        cost = self.least_operating_cost(capacities) + self.plan.problem.planning_cost_usd(capacities)
        return cost - self.relaxation.solve().cost_usd <= 30 * self.gap * abs(cost)

    def relaxed_cost(self, capacities: np.ndarray) -> float:
        return self.evaluate(capacities) + float(self.plan.envelope_usd_per_t @ capacities)

    def _box(self, step: float) -> Box:
        """A longer step mostly gives room to what is small or not built, which is where it is lacking."""
        reach = step * FLOOR * self._market_t + math.sqrt(step * STEP) * self.centre
        return self.centre - reach, self.centre + reach

    def begin(self, start: np.ndarray) -> None:
        """Move the centre to a plan near `start` that can be operated. No clock stops this."""
        self.centre, step = start.clip(max=self.plan.most_t), 0.0
        while True:
            capacities, _ = self.relaxation.solve(self._box(step))
            if capacities is not None and math.isfinite(cost := self.relaxed_cost(capacities)):
                self.centre, self._centre_usd = capacities, cost
                return
            if capacities is None and self.relaxation.solve().capacities is None:
                rules = {name.partition("): ")[0] + ")" for name in self.plan.policy_rows.values()}
                beside = f" that obeys {listing(sorted(rules))}" if rules else ""
                raise InfeasibleError(f"no plan{beside} can be operated: {self._cause}; relax or remove a rule")
            step = max(2 * step, STEP)

    def raise_bound(self, phase: str) -> float:
        """The relaxed master without a box, which holds for every plan."""
        bound = self.relaxation.solve().cost_usd
        self.bound_usd = max(self.bound_usd, bound)
        self.after_pass(phase)
        return bound

    def relax(self, phase: str = "relaxed", share: float = 0.7) -> None:
        """Converge to `share` of the gap with convex plant costs, in a trust region around the best point."""
        step, bound = STEP, self.raise_bound(phase)
        while not self.is_done:
            # There is no use in converging far below what the envelope itself gets wrong.
            wrong = self.plan.problem.planning_cost_usd(self.centre) - self.plan.envelope_usd_per_t @ self.centre
            best = self._centre_usd
            if best - bound <= share * max(self.tolerance_usd, 0.4 * wrong):
                return
            wider, worthwhile = step, min(0.3 * (best - bound), self.tolerance_usd)
            while best - (candidate := self.relaxation.solve(self._box(wider))).cost_usd < worthwhile:
                wider *= 2
            assert candidate.capacities is not None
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
                Search(self.master, note, self.cost_usd - 0.1 * self.tolerance_usd, box).run(self.clock, nodes)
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
        while not self.is_done and search.open:
            search.run(self.clock, nodes)
            self.bound_usd = max(self.bound_usd, search.bound)
            if not self.is_done and search.open:
                nodes, share = 2 * nodes, max(share / 2, 0.02)
                self.relax(share=share)
                self.round_off(min(nodes, 10 * NODES))
                search.cutoff = self.cutoff_usd

    def sharpen(self) -> None:
        """In a classroom-sized study the exact optimum is usually a moment away, and it is what a reader expects."""
        self.gap = SHARP_GAP
        if not self.is_done:
            search = self._search()
            search.run(self.clock, SHARP_NODES)
            self.bound_usd = max(self.bound_usd, search.bound)

    def _search(self) -> Search:
        def examine(capacities: np.ndarray, estimate: float) -> float:
            self.evaluate(capacities)
            self.bound_usd = max(self.bound_usd, search.bound)
            self.after_pass("integer")
            return self.cutoff_usd

        search = Search(self.master, examine, self.cutoff_usd)
        return search
