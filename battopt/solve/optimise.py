"""From a problem to a plan with its proof, or from a fixed plan to its cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from battopt.domain.checked import Checked, Count, NonNegative, Range
from battopt.domain.plan import Plan
from battopt.errors import InfeasibleError, refuse
from battopt.model.memory_check import HIGHS_BYTES, require_memory
from battopt.model.plan import Formulation
from battopt.model.problem import Problem
from battopt.solve import concave
from battopt.solve.benders import SHARP_GAP, Benders, cut_sets
from battopt.solve.clock import Clock, Progress
from battopt.solve.extensive import extensive_program
from battopt.solve.group import Group, groups_of
from battopt.solve.highs import Highs
from battopt.solve.master import Cuts, CutStyle
from battopt.solve.memory import Checkpoint, WarmStart, operations_fingerprint
from battopt.solve.planning import PlanProgram
from battopt.solve.survey import Survey, survey
from battopt.solve.workers import Workers, workers_for
from battopt.uncertainty.tree import ScenarioTree

TINY = 2000  # operating decisions
COARSE_GAP = 4e-3  # for one scenario; a larger coarse tree deserves a closer solve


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


def check_plan(problem: Problem, plan: Plan) -> np.ndarray:
    refuse(plan.misfits(problem.chain, problem.horizon))
    capacities = problem.capacities(plan)
    if problem.policies:
        broken = PlanProgram(problem).broken_rules(capacities)
        refuse(f"the plan breaks {rule}; change the plan, or drop the policy" for rule in broken)
    return capacities


def evaluate(problem: Problem, capacities: np.ndarray, threads: int | None = None, cluster: Any = None) -> Result:
    with workers_for(groups_of(problem), threads, cluster) as workers:
        return Result(capacities, survey(problem, workers, capacities))


def optimise(problem: Problem, options: Options, clock: Clock, start: WarmStart | None = None) -> Result:
    if options.method == "extensive":
        require_memory(problem, HIGHS_BYTES)
    plan, groups = PlanProgram(problem, options.formulation), groups_of(problem)
    plan.require_feasible()
    if start and options.cluster is None:
        start.lend_bases(groups)
    with clock.catching_interrupts(), workers_for(groups, options.threads, options.cluster) as workers:
        if options.method == "extensive":
            capacities, bound, learnt = _extensive(plan, groups, workers, options, clock)
        else:
            capacities, bound, learnt = _benders(plan, groups, workers, options, clock, start)
        surveyed = survey(problem, workers, capacities)
    cost = Result(capacities, surveyed).cost_usd(problem)
    round_off = 1e-7 * plan.unit_usd
    # A bound above the cost of a real plan is no proof of anything.
    sound = bound <= cost + max(0.1 * options.gap, 1e-7) * abs(cost) + round_off
    bound = float(min(bound, cost)) if sound else -math.inf
    bound = cost if cost - bound <= round_off else bound  # or a cost of 0 would have no finite gap
    clock.tell("final", cost, bound)
    status = clock.status(cost - bound <= options.gap * abs(cost))
    return Result(capacities, surveyed, status, bound, tuple(clock.history), learnt, options.gap)


Solved = tuple[np.ndarray, float, WarmStart]


def _benders(
    plan: PlanProgram, groups: list[Group], workers: Workers, options: Options, clock: Clock, start: WarmStart | None
) -> Solved:
    problem, fingerprint = plan.problem, operations_fingerprint(groups)
    checkpoint = Checkpoint(Path(options.checkpoint), plan, fingerprint) if options.checkpoint else None
    incumbent = coarser = None
    if checkpoint and (saved := checkpoint.read()):
        cuts, centre, incumbent = saved
    else:
        cuts = start.cuts_for(fingerprint) if start else Cuts()
        centre, coarser = _first_guess(problem, options, clock, start)
    benders = Benders(plan, cut_sets(groups, options.cuts), cuts, workers, options.gap, clock)

    def after_pass(phase: str) -> None:
        if checkpoint:
            checkpoint.write(cuts, benders.centre, benders.best)
        clock.tell(phase, benders.cost_usd, min(benders.bound_usd, benders.cost_usd))

    benders.after_pass = after_pass
    if start and start.plan and not start.plan.misfits(problem.chain, problem.horizon) and cuts.slopes:
        incumbent = problem.capacities(start.plan) if incumbent is None else incumbent
    if incumbent is not None and benders.may_prove(incumbent):
        benders.evaluate(incumbent)
        benders.raise_bound("integer")
    if benders.best is None or not benders.is_done:
        benders.begin(centre)
        benders.solve()
        if SHARP_GAP < options.gap <= Options().gap and problem.size.node_years * problem.columns_per_year <= TINY:
            benders.sharpen()
    assert benders.best is not None
    learnt = WarmStart.of(benders, groups, fingerprint, coarser)
    return benders.best, benders.bound_usd, learnt


def _first_guess(
    problem: Problem, options: Options, clock: Clock, start: WarmStart | None
) -> tuple[np.ndarray, WarmStart | None]:
    """From coarse to fine. A coarser tree gives a starting point, never a cut."""
    tree, earlier = problem.tree.coarser(), start.coarser if start else None
    if tree is None:
        return start.centre_for(problem) if start else _mean_value_plan(problem, clock), None
    coarse = problem.on_tree(tree)
    guess, coarser = _first_guess(coarse, options, clock, earlier or start)
    if clock.is_up():
        return guess, None
    groups = groups_of(coarse)
    fingerprint = operations_fingerprint(groups)
    if earlier:
        earlier.lend_bases(groups)
    with workers_for(groups, options.threads) as workers:
        cuts, gap = (earlier.cuts_for(fingerprint) if earlier else Cuts(), COARSE_GAP / coarse.size.scenarios**0.5)
        benders = Benders(PlanProgram(coarse), cut_sets(groups, None), cuts, workers, max(gap, options.gap), clock)
        benders.after_pass = lambda phase: clock.tell(phase, benders.cost_usd, benders.bound_usd)
        try:
            benders.begin(guess)
            benders.relax("coarse")
        except InfeasibleError:
            return guess, None
    guess = benders.centre
    if start and earlier:  # the finer tree is likely to correct the coarse one as it did last time
        fine, rough = start.centre_for(problem), earlier.centre_for(problem)
        alike = np.minimum(guess, rough) / np.maximum(guess, rough).clip(min=1e-300)
        guess = problem.never_falling(guess + np.where(guess + rough > 0, alike, 1) * (fine - rough)).clip(min=0)
    return guess, WarmStart.of(benders, groups, fingerprint, coarser)


def _mean_value_plan(problem: Problem, clock: Clock) -> np.ndarray:
    """The relaxed optimum if the future were sure to be the mean one; nothing, if there is none."""
    mean = problem.on_tree(ScenarioTree.apart([problem.futures.mean_path()], problem.horizon))
    plan = PlanProgram(mean)
    program = plan.costs.envelope(extensive_program(plan, groups_of(mean)).relaxed())
    highs = Highs(program, time_limit=min(clock.remaining, 1e15))
    return plan.capacities(highs.values()) if highs.run(clock.is_up) == "optimal" else np.zeros(plan.slots)


def _extensive(plan: PlanProgram, groups: list[Group], workers: Workers, options: Options, clock: Clock) -> Solved:
    def tell(x: np.ndarray, cost: float, bound: float) -> None:
        clock.tell("extensive", cost * plan.unit_usd, bound * plan.unit_usd)

    minimum = concave.minimize(extensive_program(plan, groups), plan.costs, 0.99 * options.gap, clock, tell)
    bound = minimum.bound * plan.unit_usd
    if minimum.x is not None:
        capacities = plan.capacities(minimum.x)
    else:  # one pass of Benders names the cause of a failure, or else finds some plan and some bound
        benders = Benders(plan, cut_sets(groups, None), Cuts(), workers, options.gap, clock)
        benders.begin(np.zeros(plan.slots))
        capacities, bound = benders.centre, max(bound, benders.relaxation.solve().cost_usd)
    return capacities, bound, WarmStart(plan.problem.plan(capacities))
