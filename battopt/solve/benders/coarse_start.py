"""Where Benders starts: the optimum of the mean future, and then of ever finer trees."""

import contextlib

import numpy as np

from battopt.errors import InfeasibleError, PrecisionError, UnboundedError
from battopt.model import PROHIBITIVE, SPAN, Problem
from battopt.results.bounds import Target
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CutPool
from battopt.solve.benders.master import Master
from battopt.solve.benders.trust_region import LARGEST_MARKET
from battopt.solve.benders.warm_start import Start, WarmStart, operations_fingerprint
from battopt.solve.bracket import TINY
from battopt.solve.extensive_form import extensive_program
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import Monitor
from battopt.solve.subproblem import subproblems_of
from battopt.solve.verified import ABSOLUTE, RELATIVE, VerifiedLP
from battopt.solve.workers import workers_for

COARSE_GAP = 4e-3  # for one scenario; a larger coarse tree deserves a closer solve


def first_guess(
    problem: Problem, magnification: float, gap: float, threads: int | None, monitor: Monitor, start: Start
) -> tuple[np.ndarray, Start]:
    """From coarse to fine. A coarser tree gives a starting point, never a cut."""
    tree, earlier = problem.tree.coarser(), start.coarser if start else None
    if tree is None:
        if start:  # far beyond the market it would give cuts that say nothing
            return start.centre_for(problem).clip(max=LARGEST_MARKET * problem.size_t), None
        investment, lp = _solve_mean_future(problem, magnification, monitor)
        return investment.capacity_t(lp.answer.x) if lp else np.zeros(len(investment.decisions)), None
    coarse = problem.on_tree(tree)
    guess, coarser = first_guess(coarse, magnification, gap, threads, monitor, earlier or start)
    if monitor.should_stop():
        return guess, None
    investment = InvestmentProgram(coarse, magnification=magnification)
    subproblems = subproblems_of(coarse, ceiling_usd_per_t=investment.ceiling_usd_per_t)
    fingerprint = operations_fingerprint(subproblems)
    if earlier:
        earlier.lend_bases(subproblems)
    with workers_for(subproblems, threads) as workers:
        cuts = earlier.cuts_for(fingerprint) if earlier else CutPool()
        coarse_gap = max(gap, COARSE_GAP / coarse.size.scenarios**0.5)
        benders = Benders(Master(investment, subproblems, cuts), workers, Target(coarse_gap), monitor)
        benders.after_pass = lambda phase: monitor.report(phase, benders.cost_usd, benders.bound_usd)
        try:
            benders.begin(guess)
            benders.relax("coarse")
        except (InfeasibleError, UnboundedError, PrecisionError):  # the full tree may yet have an optimum
            return guess, None
    guess = benders.region.centre_t
    if start and earlier:  # the finer tree is likely to correct the coarse one as it did last time
        fine, rough = start.centre_for(problem), earlier.centre_for(problem)
        alike = np.minimum(guess, rough) / np.maximum(guess, rough).clip(min=TINY)
        correction = np.where(guess + rough > 0, alike, 1) * (fine - rough)
        guess = problem.decisions.never_falling(guess + correction).clip(min=0)
    return guess, WarmStart.of(benders, subproblems, fingerprint, coarser)


def first_magnification(problem: Problem, monitor: Monitor) -> float:
    """Large enough that the mean future pays nothing above the ceiling. It saves searches under a lower one."""
    magnification = 1.0
    while True:
        investment, lp = _solve_mean_future(problem, magnification, monitor)
        if lp is None or (abs(lp.program.cost[lp.answer.x > ABSOLUTE]) < PROHIBITIVE * (1 - RELATIVE)).all():
            return magnification
        magnification *= SPAN
        if investment.dearest_usd_per_t <= SPAN * investment.ceiling_usd_per_t:  # nothing is above the next ceiling
            return magnification


def _solve_mean_future(
    problem: Problem, magnification: float, monitor: Monitor
) -> tuple[InvestmentProgram, VerifiedLP | None]:
    """The relaxed optimum if the future were sure to be the mean one, if it has one."""
    mean = problem.on_paths([problem.futures.mean_path()])
    investment = InvestmentProgram(mean, magnification=magnification)
    subproblems = subproblems_of(mean, ceiling_usd_per_t=investment.ceiling_usd_per_t)
    program = investment.costs.envelope(extensive_program(investment, subproblems))
    lp = VerifiedLP(program, time_limit=monitor.remaining_s)
    with contextlib.suppress(PrecisionError):
        if lp.run(monitor.should_stop) == "optimal":
            return investment, lp
    return investment, None
