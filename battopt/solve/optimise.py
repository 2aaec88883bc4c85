"""From a problem to a plan with its proof, or from a fixed plan to its cost."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from battopt.domain.checked import Checked, Count, NonNegative, Range
from battopt.domain.plan import Plan
from battopt.errors import InfeasibleError, PrecisionError, refuse
from battopt.files.checkpoint import Checkpoint
from battopt.model.capacity import FixedPlan
from battopt.model.capacity_block import Formulation
from battopt.model.memory_check import HIGHS_BYTES, require_memory
from battopt.model.odd_figures import naming_odd_figures, odd_figures
from battopt.model.problem import Problem
from battopt.model.scales import SPAN
from battopt.solve.benders.algorithm import SHARP_GAP, Benders, cut_sets
from battopt.solve.benders.coarse_start import first_guess, first_magnification
from battopt.solve.benders.master import Cuts, CutStyle
from battopt.solve.benders.warm_start import Identity, Proof, WarmStart
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.evaluation import Survey, survey
from battopt.solve.extensive_form import extensive_program
from battopt.solve.monitor import Clock, Progress, relative_gap
from battopt.solve.subproblem import groups_of
from battopt.solve.verified import ABSOLUTE
from battopt.solve.workers import workers_for

TINY = 2000  # operating decisions
SMALL = 100_000  # up to here an extra pass is cheap, and gives a bound from the start
ROUND_OFF_GAP = 1e-6  # any study may stall below this


@attrs.frozen(kw_only=True)
class Options(Checked):
    gap: Annotated[float, Range(1e-9, 1)] = 1e-4
    method: Literal["benders", "extensive"] = "benders"
    cuts: CutStyle | None = None
    formulation: Formulation = "pmi"
    time_limit_s: NonNegative | None = None
    threads: Count | None = None
    cluster: Any = None
    checkpoint: str | Path | None = None

    def faults(self) -> list[str]:
        unused = [name for name in ("cuts", "checkpoint") if self.method == "extensive" and getattr(self, name)]
        return [f"{name} belongs to Benders; leave it out, or use that method" for name in unused]


@attrs.frozen(eq=False)
class Result:
    """`status` is optimal, time_limit, interrupted or stalled after a solve, and evaluated for a fixed plan."""

    capacities: np.ndarray
    survey: Survey
    status: str = "evaluated"
    lower_bound_usd: float | None = None
    history: Sequence[Progress] = ()
    warm_start: WarmStart | None = None
    gap_asked: float = 1e-4

    def cost_usd(self, problem: Problem) -> float:
        return self.survey.operating_cost_usd + problem.planning_cost_usd(self.capacities)


def check_plan(problem: Problem, plan: Plan) -> FixedPlan:
    refuse(plan.misfits(problem.chain, problem.horizon))
    fixed = FixedPlan.of(plan, problem)
    if problem.policies:
        broken = PlanProgram(fixed.problem).broken_rules(fixed.capacities)
        refuse(f"the plan breaks {rule}; change the plan, or drop the policy" for rule in broken)
    return fixed


def evaluate(problem: Problem, capacities: np.ndarray, threads: int | None = None, cluster: Any = None) -> Result:
    with naming_odd_figures(problem), workers_for(groups_of(problem), threads, cluster) as workers:
        return Result(capacities, survey(problem, workers, capacities))


def optimise(problem: Problem, options: Options, clock: Clock, start: WarmStart | None = None) -> Result:
    """Solve with a ceiling on costs, and again with a higher one for as long as that is what spoils the proof."""
    if options.method == "extensive":
        require_memory(problem, HIGHS_BYTES)
    checkpoint = Checkpoint(Path(options.checkpoint)) if options.checkpoint else None
    with naming_odd_figures(problem), clock.catching_interrupts():
        attempt = Attempt(problem, options, clock, 1.0)
        if attempt.plan.ceiling_usd_per_t < attempt.plan.dearest_usd_per_t < math.inf:
            attempt = Attempt(problem, options, clock, first_magnification(problem, clock))
        while True:
            try:
                result = attempt.run(start, checkpoint)
                if result.status != "stalled" or not attempt.meets_ceiling():
                    break
                start = result.warm_start
            except PrecisionError:
                if not attempt.meets_ceiling():
                    raise
            attempt = Attempt(problem, options, clock, attempt.magnification * SPAN)
        assert result.lower_bound_usd is not None
        cost, bound = result.cost_usd(problem), result.lower_bound_usd
        if result.status == "stalled" and relative_gap(cost, bound) > ROUND_OFF_GAP and odd_figures(problem):
            raise PrecisionError(f"the gap stays at {relative_gap(cost, bound):.1e}")
    clock.tell("final", cost, bound)
    return attrs.evolve(result, history=tuple(clock.history))


class Attempt:
    """One solve, in one set of units."""

    def __init__(self, problem: Problem, options: Options, clock: Clock, magnification: float) -> None:
        self.problem, self.options, self.clock, self.magnification = problem, options, clock, magnification
        self.plan = PlanProgram(problem, options.formulation, magnification)
        self.plan.require_feasible()
        self.groups = groups_of(problem, ceiling_usd_per_t=self.plan.ceiling_usd_per_t)

    def meets_ceiling(self) -> bool:
        dearest = max(self.plan.dearest_usd_per_t, *(group.dearest_usd_per_t() for group in self.groups))
        return self.plan.ceiling_usd_per_t < dearest < math.inf

    def run(self, start: WarmStart | None, checkpoint: Checkpoint | None) -> Result:
        problem, options, identity = self.problem, self.options, Identity.of(self.plan, self.groups)
        saved = checkpoint.read(identity, problem) if checkpoint else None
        known = [own for own in (saved, start) if own]
        plans = [problem.capacities(own.plan) for own in known if not own.plan.misfits(problem.chain, problem.horizon)]
        plans = [capacities for capacities in plans if not self.plan.broken_rules(capacities)]
        if start and options.cluster is None:
            start.lend_bases(self.groups)
        with workers_for(self.groups, options.threads, options.cluster) as workers:
            cuts = known[0].cuts_for(identity.operations) if known else Cuts()
            benders = Benders(self.plan, cut_sets(self.groups, options.cuts), cuts, workers, options.gap, self.clock)
            for earlier in known:
                earlier.lend_proof(identity, benders)

            def after_pass(phase: str) -> None:
                if checkpoint:
                    checkpoint.write(identity, benders, self._proven(benders))
                self.clock.tell(phase, benders.cost_usd, min(benders.bound_usd, benders.cost_usd))

            benders.after_pass, coarser = after_pass, start.coarser if start else None
            if options.method == "extensive":
                self._solve_extensive(benders)
            else:
                coarser = self._solve_benders(benders, plans, saved, start)
            result = self._cheapest(benders, plans)
        cost, bound = result.cost_usd(problem), self._proven(benders)
        round_off = self.plan.round_off_usd
        # A bound above the cost of a real plan is no proof of anything.
        if bound > cost + max(0.1 * options.gap, 1e-7) * abs(cost) + round_off:
            bound = -math.inf
        bound = cost if cost - bound <= round_off else bound  # or a cost of 0 would have no finite gap
        learnt = WarmStart.of(benders, self.groups, identity.operations, coarser)
        learnt = attrs.evolve(learnt, plan=problem.plan(result.capacities), proof=Proof(identity.study, cost, bound))
        status = self.clock.status(cost - bound <= options.gap * abs(cost))
        return attrs.evolve(result, status=status, lower_bound_usd=bound, warm_start=learnt, gap_asked=options.gap)

    def _proven(self, benders: Benders) -> float:
        """The bound, less what a magnified unit of money can hide."""
        return float(benders.bound_usd - ABSOLUTE * self.plan.unit_usd * (1 - 1 / self.magnification))

    def _solve_benders(
        self, benders: Benders, plans: list[np.ndarray], saved: WarmStart | None, start: WarmStart | None
    ) -> WarmStart | None:
        """Returns what was learnt on coarser trees."""
        problem, coarser = self.problem, start.coarser if start else None
        decisions = problem.size.node_years * problem.columns_per_year
        if plans and not benders.is_proven and benders.may_prove(plans[0]):
            benders.evaluate(plans[0])
            benders.raise_bound("integer")
        if benders.best is None or not (benders.is_proven or self.clock.is_up()):
            if saved:
                centre = saved.centre_for(problem)
            else:
                centre, coarser = first_guess(
                    problem, self.magnification, self.options.gap, self.options.threads, self.clock, start
                )
            benders.begin(centre)
            if decisions <= SMALL:
                benders.require_bounded()
            benders.solve()
        elif start:
            benders.centre = start.centre_for(problem)
        if benders.bound_usd == -math.inf:  # stopped early; one more pass gives some bound
            benders.require_bounded()
            benders.raise_bound("relaxed")
        if decisions <= TINY and SHARP_GAP < self.options.gap <= Options().gap:
            benders.sharpen()
        return coarser

    def _solve_extensive(self, benders: Benders) -> None:
        plan, clock = self.plan, self.clock
        if benders.is_proven:
            return

        def tell(x: np.ndarray, cost: float, bound: float) -> None:
            clock.tell("extensive", cost * plan.unit_usd, bound * plan.unit_usd)

        algorithm = Algorithm1(extensive_program(plan, self.groups), plan.costs, 0.99 * self.options.gap, clock, tell)
        algorithm.run()
        benders.bound_usd = max(benders.bound_usd, algorithm.bound * plan.unit_usd)
        if algorithm.x is not None:
            benders.evaluate(plan.capacities(algorithm.x))
        if algorithm.x is None or benders.best is None:
            # The subproblems name the cause of a failure, or else give some plan and some bound.
            benders.begin(np.zeros(plan.slots))
            benders.require_bounded()
            benders.bound_usd = max(benders.bound_usd, benders.relaxation.solve().cost_usd)

    def _cheapest(self, benders: Benders, plans: list[np.ndarray]) -> Result:
        """The best plan at its true cost, unless a plan that was given as a start costs less still."""
        assert benders.best is not None
        best = Result(benders.best, survey(self.problem, benders.workers, benders.best))
        for plan in plans:
            cost = best.cost_usd(self.problem)
            if not np.array_equal(plan, best.capacities) and benders.least_cost(plan) < cost:
                with contextlib.suppress(InfeasibleError, PrecisionError):
                    other = Result(plan, survey(self.problem, benders.workers, plan))
                    best = other if other.cost_usd(self.problem) < cost else best
        return best
