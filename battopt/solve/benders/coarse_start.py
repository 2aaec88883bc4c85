"""Where Benders starts: the optimum of the mean future, and then of ever finer trees."""

from __future__ import annotations

import contextlib

import numpy as np

from battopt.errors import InfeasibleError, PrecisionError, UnboundedError
from battopt.model.problem import Problem
from battopt.model.scales import PROHIBITIVE, SPAN
from battopt.solve.benders.algorithm import LARGEST_MARKET, Benders, cut_sets
from battopt.solve.benders.master import Cuts
from battopt.solve.benders.warm_start import WarmStart, operations_fingerprint
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.extensive_form import extensive_program
from battopt.solve.monitor import Clock
from battopt.solve.subproblem import groups_of
from battopt.solve.verified import ABSOLUTE, RELATIVE, VerifiedLP
from battopt.solve.workers import workers_for
from battopt.uncertainty.tree import ScenarioTree

COARSE_GAP = 4e-3  # for one scenario; a larger coarse tree deserves a closer solve


def first_guess(
    problem: Problem, magnification: float, gap: float, threads: int | None, clock: Clock, start: WarmStart | None
) -> tuple[np.ndarray, WarmStart | None]:
    """From coarse to fine. A coarser tree gives a starting point, never a cut."""
    tree, earlier = problem.tree.coarser(), start.coarser if start else None
    if tree is None:
        if start:  # far beyond the market it would give cuts that say nothing
            return start.centre_for(problem).clip(max=LARGEST_MARKET * problem.size_t), None
        plan, lp = _solve_mean_future(problem, magnification, clock)
        return plan.capacities(lp.answer.x) if lp else np.zeros(plan.slots), None
    coarse = problem.on_tree(tree)
    guess, coarser = first_guess(coarse, magnification, gap, threads, clock, earlier or start)
    if clock.is_up():
        return guess, None
    plan = PlanProgram(coarse, magnification=magnification)
    groups = groups_of(coarse, ceiling_usd_per_t=plan.ceiling_usd_per_t)
    fingerprint = operations_fingerprint(groups)
    if earlier:
        earlier.lend_bases(groups)
    with workers_for(groups, threads) as workers:
        cuts = earlier.cuts_for(fingerprint) if earlier else Cuts()
        coarse_gap = max(gap, COARSE_GAP / coarse.size.scenarios**0.5)
        benders = Benders(plan, cut_sets(groups, None), cuts, workers, coarse_gap, clock)
        benders.after_pass = lambda phase: clock.tell(phase, benders.cost_usd, benders.bound_usd)
        try:
            benders.begin(guess)
            benders.relax("coarse")
        except (InfeasibleError, UnboundedError, PrecisionError):  # the full tree may yet have an optimum
            return guess, None
    guess = benders.centre
    if start and earlier:  # the finer tree is likely to correct the coarse one as it did last time
        fine, rough = start.centre_for(problem), earlier.centre_for(problem)
        alike = np.minimum(guess, rough) / np.maximum(guess, rough).clip(min=1e-300)
        guess = problem.never_falling(guess + np.where(guess + rough > 0, alike, 1) * (fine - rough)).clip(min=0)
    return guess, WarmStart.of(benders, groups, fingerprint, coarser)


def first_magnification(problem: Problem, clock: Clock) -> float:
    """Large enough that the mean future pays nothing above the ceiling. It saves searches under a lower one."""
    magnification = 1.0
    while True:
        plan, lp = _solve_mean_future(problem, magnification, clock)
        if lp is None or (abs(lp.program.cost[lp.answer.x > ABSOLUTE]) < PROHIBITIVE * (1 - RELATIVE)).all():
            return magnification
        magnification *= SPAN
        if plan.dearest_usd_per_t <= SPAN * plan.ceiling_usd_per_t:  # nothing is above the next ceiling
            return magnification


def _solve_mean_future(problem: Problem, magnification: float, clock: Clock) -> tuple[PlanProgram, VerifiedLP | None]:
    """The relaxed optimum if the future were sure to be the mean one, if it has one."""
    mean = problem.on_tree(ScenarioTree.apart([problem.futures.mean_path()], problem.horizon))
    plan = PlanProgram(mean, magnification=magnification)
    groups = groups_of(mean, ceiling_usd_per_t=plan.ceiling_usd_per_t)
    lp = VerifiedLP(plan.costs.envelope(extensive_program(plan, groups)), time_limit=min(clock.remaining, 1e15))
    with contextlib.suppress(PrecisionError):
        if lp.run(clock.is_up) == "optimal":
            return plan, lp
    return plan, None
