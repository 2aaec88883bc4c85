"""Decomposition by subtree: Benders on what they share, and then whole plants in each."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from battopt.model import BEFORE_NEWS, Capacities, Problem
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.coarse_start import first_guess
from battopt.solve.subtrees.bundle import Ask, Bundle, Optimum
from battopt.solve.subtrees.passes import SubtreePasses, ThresholdMaster
from battopt.solve.subtrees.rounding import Effort
from battopt.solve.subtrees.threshold import Inoperable, Subtrees, ThresholdSearch

if TYPE_CHECKING:
    from battopt.solve.subtrees.search import TreeSearch

# The part of the tolerance for the plants that all futures share grows with their part of the cost.
LEAST_SHARED, MOST_SHARED = 0.1, 0.9
SLACK = 0.8  # of the tolerance, which branching in a subtree may leave open
LEAST_GAIN = 0.1  # share of that slack, by which a plan must be better to be worth finding
NODES = 100, 400, 1600  # of branch and bound in each subtree, in each turn


class EstimatedPlan(NamedTuple):
    """A plan by the LPs' own figures. All but the estimate are by scenario."""

    plan_t: np.ndarray
    costs_usd: np.ndarray
    weights: np.ndarray
    estimate_usd: float


class Descent:
    """From the shared plants down to those of the nodes, on the study's tree or on its pieces."""

    def __init__(self, search: TreeSearch, tree: Problem, subtrees: Subtrees) -> None:
        self.search, self.problem, self.subtrees, self.risk = search, search.problem, subtrees, search.risk
        self.foresees, self.shared = tree is not self.problem, self.problem.order_rows == BEFORE_NEWS
        self.best, self._is_offered = EstimatedPlan(np.zeros(0), np.zeros(0), np.zeros(0), math.inf), True

    def run(self, known: Sequence[Capacities]) -> None:
        search, shared_t = self.search, self._shared_plants()
        fixed_t = np.tile(np.where(self.shared, shared_t, np.nan), (self.problem.size.scenarios, 1))
        if not self.problem.adapts:
            search.offer(fixed_t, None if self.foresees else self.subtrees)
            return
        if self.foresees:  # where it is that large, each pass takes long, and the relaxed plan is mostly good enough
            relaxed_t = np.vstack([each.capacity_t for each in self.subtrees.solve(Ask(fixed_t, self.risk)).values()])
            search.offer(np.where(self._is_early, self._agreed(relaxed_t), relaxed_t))
            search.report("integer")
        for each_t in shared_t, *(capacities.t_per_year for capacities in known):
            if not search.is_done:
                self._try(np.where(self.shared, each_t, fixed_t), rounds=not search.monitor.should_stop())
        for nodes in NODES:
            if search.is_done or search.monitor.should_stop() or not len(self.best.plan_t) or self._branch(nodes):
                break
        self._offer()

    def _shared_plants(self) -> np.ndarray:
        """By Benders. Its bound holds for every plan, since the nodes' plants cost at least their envelope."""
        search, gap = self.search, self.search.target.gap
        master = ThresholdMaster(search.investment.only(self.shared), self.subtrees.subproblems)
        benders = Benders(master, self.subtrees.workers, search.target, search.monitor)
        passes = benders.passes = SubtreePasses(benders, self.subtrees, self.shared, self.risk)
        benders.after_pass = lambda phase: search.report(phase, benders.bound_usd)
        try:
            start_t = passes.begin()
        except Inoperable as error:
            passes.cause = error.failures[0].cause
            raise benders.infeasible() from None
        if self.problem.adapts or self.foresees:
            costs_usd = search.investment.envelope_usd_per_t * start_t
            part = LEAST_SHARED + (MOST_SHARED - LEAST_SHARED) * math.sqrt(
                costs_usd @ self.shared / (costs_usd.sum() or 1)
            )
            benders.target = search.target.part(part)
        if not self.problem.adapts:
            start_t = first_guess(
                self.problem.plain, 1.0, gap, search.options.threads, search.monitor.aside(), None
            ).centre_t
        benders.begin(start_t)
        benders.solve()
        assert benders.incumbent_t is not None
        search.report("integer", benders.bound_usd)
        if self.risk:
            lines = passes.lines_at(benders.incumbent_t)
            threshold_usd = ThresholdSearch(self.subtrees, Ask(benders.incumbent_t, self.risk), lines).threshold_usd
            self.risk = self.risk._replace(threshold_usd=threshold_usd)
        return benders.incumbent_t

    def _try(self, fixed_t: np.ndarray, rounds: bool) -> None:
        """Let the subtrees decide the rest, and have the plan priced if it looks good enough."""
        with contextlib.suppress(Inoperable):
            optima = list(self.subtrees.solve(Ask(fixed_t, self.risk, rounds=rounds)).values())
            plan_t = np.vstack([each.capacity_t for each in optima])
            if np.isnan(fixed_t[:, self._is_early]).any():
                self._try(np.where(self._is_early, self._agreed(plan_t), fixed_t), rounds)
                return
            if (trial := self._estimated(plan_t, optima)).estimate_usd < self.best.estimate_usd:
                self.best, self._is_offered = trial, False
        if self.search.would_prove(self.best.estimate_usd):
            self._offer()

    def _estimated(self, plan_t: np.ndarray, optima: Sequence[Optimum]) -> EstimatedPlan:
        subtrees = self.subtrees
        costs_usd = np.concatenate([each.costs_usd for each in optima]) + subtrees.plan.beyond_envelope_usd(plan_t)
        weights = np.concatenate([p * each.weights for p, each in zip(subtrees.probabilities, optima)])
        unbuilt_usd = self.risk.unbuilt_usd if self.risk else 0 * costs_usd
        estimate_usd = self.problem.objective.value_usd(subtrees.scenario_probabilities, costs_usd, unbuilt_usd)
        return EstimatedPlan(plan_t, costs_usd, weights, estimate_usd)

    def _offer(self) -> None:
        if not self._is_offered:
            self.search.offer(self.best.plan_t, None if self.foresees else self.subtrees)
            self.search.report("integer")
        self._is_offered = True

    @property
    def _is_early(self) -> np.ndarray:
        """The decisions that this tree's subtrees must not make alone."""
        return self.problem.order_rows < len(self.problem.horizon.stages[0]) if self.foresees else self.shared

    def _agreed(self, plan_t: np.ndarray) -> np.ndarray:
        """The pieces of a subtree must order alike in the first stage, so all follow the most typical."""
        early = self._is_early
        agreed_t, roots = plan_t.copy(), np.array([route[0] for route in self.problem.futures.routes])
        for below in (roots == root for root in np.unique(roots)):
            sizes_t = plan_t[below][:, early]
            mean_t = np.average(sizes_t, axis=0, weights=self.subtrees.scenario_probabilities[below])
            distances = abs(sizes_t - mean_t) @ self.subtrees.plan.envelope[early]
            agreed_t[np.ix_(below, early)] = sizes_t[distances.argmin()]
        return agreed_t

    def _branch(self, nodes: int) -> bool:
        """A turn of branch and bound in each subtree, for better plants and then for the bound. True if it finished.

        For the bound, each subtree may choose the shared plants too. Under risk it uses that CVaR is at least the mean
        under any weights from 0 to probability / (1 - level) that sum to 1.
        """
        search, workers = self.search, self.subtrees.workers
        effort = Effort(nodes, SLACK * search.tolerance_usd(self.best.estimate_usd), search.monitor)
        weights, constant_usd = self._admissible_weights()
        fixed_t, plan_t = np.where(self._is_early, self.best.plan_t, np.nan), self.best.plan_t.copy()
        for_plants = effort._replace(slack_usd=LEAST_GAIN * effort.slack_usd)
        for part in workers.each(Bundle.branch, fixed_t, weights, self.best.costs_usd, for_plants):
            for position, improved in part.items():
                if improved.capacity_t is not None:
                    plan_t[self.subtrees.scenarios[position]] = improved.capacity_t
        self._try(plan_t, rounds=False)
        if search.is_done:
            return True
        free = workers.each(Bundle.branch, np.full_like(plan_t, np.nan), weights, self.best.costs_usd, effort)
        found = [improved for part in free for improved in part.values()]
        search.report("integer", constant_usd + sum(each.bound_usd for each in found))
        if search.would_prove(self.best.estimate_usd):
            self._offer()
        return all(each.is_finished for each in found)

    def _admissible_weights(self) -> tuple[np.ndarray, float]:
        """The LPs' own, made to sum to 1 at the scenarios nearest to the threshold, and the objective's constant."""
        p = self.subtrees.scenario_probabilities
        if not self.risk:
            return p, 0.0
        (objective, unbuilt_usd, threshold_usd), weight = self.risk, self.risk.objective.solver_weight
        least, most = (1 - weight) * p, (1 - weight) * p + weight * p / (1 - objective.level)
        weights = self.best.weights.clip(least, most)
        for scenario in np.argsort(abs(self.best.costs_usd - unbuilt_usd - threshold_usd)):
            weights[scenario] = np.clip(weights[scenario] + p.sum() - weights.sum(), least[scenario], most[scenario])
        return weights, float((p - weights) @ unbuilt_usd)
