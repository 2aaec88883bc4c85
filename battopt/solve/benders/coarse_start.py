"""Where Benders starts: the optimum of the mean future, and then of ever finer trees."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from battopt.errors import InfeasibleError, PrecisionError, UnboundedError
from battopt.model import PROHIBITIVE, SPAN, Problem
from battopt.results.bounds import Target, relative_gap
from battopt.solve.bands import bands_of
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CutPool
from battopt.solve.benders.master import Master
from battopt.solve.benders.rents import ROUNDS, RoughOptimum, is_wide
from battopt.solve.benders.trust_region import LARGEST_MARKET
from battopt.solve.benders.warm_start import Start, WarmStart, operations_fingerprint
from battopt.solve.bracket import TINY
from battopt.solve.extensive_form import extensive_program
from battopt.solve.highs import INTERIOR, LONG_PATH
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import Monitor
from battopt.solve.subproblem import subproblems_of
from battopt.solve.verified import ABSOLUTE, RELATIVE, Answer, VerifiedLP
from battopt.solve.workers import workers_for

COARSE_GAP = 4e-3  # for one scenario; a larger coarse tree deserves a closer solve


class Guess(NamedTuple):
    centre_t: np.ndarray
    coarser: Start  # what was learnt on the next coarser tree, and so on down to the mean future
    is_earlier: bool  # whether it is the centre of an earlier solve, whose bases then serve too


def first_guess(
    problem: Problem, magnification: float, gap: float, threads: int | None, monitor: Monitor, start: Start
) -> Guess:
    """From coarse to fine. A coarser tree gives a starting point, never a cut."""
    ladder, label = [problem], f"the mean of {problem.size.scenarios} scenarios"
    while (tree := ladder[0].tree.coarser()) is not None:
        ladder.insert(0, problem.on_tree(tree))
    earlier = _rungs(start, label, len(ladder))
    if start and (start.is_near or not (earlier or ladder[1:])):
        return Guess(_within_market(problem, start), start.coarser, True)
    if wide := list(filter(is_wide, ladder)):
        investment = InvestmentProgram(wide[-1], magnification=magnification)
        rough = RoughOptimum(investment, subproblems_of(wide[-1], ceiling_usd_per_t=investment.ceiling_usd_per_t))
        rough.improve(ROUNDS[0], monitor.should_stop)
        return Guess(rough.capacity_t, None, False)
    mean = MeanFuture(problem, magnification, monitor)
    guess_t, learnt = mean.capacity_t, WarmStart(problem.decisions.plan(mean.capacity_t), fingerprint=label)
    if start and earlier and mean.regret(earlier[0].centre_for(problem)) <= _coarse_gap(ladder[-2:][0], gap):
        return Guess(_within_market(problem, start), start.coarser, True)
    for rung, coarse in enumerate(ladder):
        if earlier:
            guess_t = _corrected(problem, guess_t, *earlier[rung : rung + 2])
        if coarse is problem or monitor.should_stop():
            break
        investment = InvestmentProgram(coarse, magnification=magnification)
        subproblems = subproblems_of(coarse, ceiling_usd_per_t=investment.ceiling_usd_per_t)
        fingerprint, bands = operations_fingerprint(subproblems), bands_of(subproblems)
        with workers_for(bands, threads) as workers:
            cuts = earlier[rung + 1].cuts_for(fingerprint) if earlier else CutPool()
            benders = Benders(Master(investment, subproblems, cuts), workers, Target(_coarse_gap(coarse, gap)), monitor)
            try:
                _relax(benders, guess_t)
            except (InfeasibleError, UnboundedError, PrecisionError):  # the full tree may yet have an optimum
                return Guess(guess_t, None, False)
        guess_t, learnt = benders.region.centre_t, WarmStart.of(benders, [], fingerprint, learnt)
    return Guess(guess_t, learnt, False)


def _relax(benders: Benders, guess_t: np.ndarray) -> None:
    benders.after_pass = lambda phase: benders.monitor.report(phase, benders.cost_usd, benders.bound_usd)
    benders.begin(guess_t)
    benders.relax("coarse")


def _coarse_gap(coarse: Problem, gap: float) -> float:
    return max(gap, COARSE_GAP / coarse.size.scenarios**0.5)


def _rungs(start: Start, label: str, trees: int) -> list[WarmStart]:
    """What an earlier solve learnt on the mean future and on each tree, if it had the same ones."""
    rungs: list[WarmStart] = []
    while start:
        rungs, start = [start, *rungs], start.coarser
    return rungs if len(rungs) == trees + 1 and rungs[0].fingerprint == label else []


def _within_market(problem: Problem, start: WarmStart) -> np.ndarray:
    """Far beyond the market a plan would give cuts that say nothing."""
    return start.centre_for(problem).clip(max=LARGEST_MARKET * problem.size_t)


def _corrected(problem: Problem, guess_t: np.ndarray, rough: WarmStart, fine: WarmStart) -> np.ndarray:
    """The finer tree is likely to correct the coarser one as it did last time."""
    rough_t, fine_t = rough.centre_for(problem), _within_market(problem, fine)
    alike = np.minimum(guess_t, rough_t) / np.maximum(guess_t, rough_t).clip(min=TINY)
    correction_t = np.where(guess_t + rough_t > 0, alike, 1) * (fine_t - rough_t)
    return problem.decisions.never_falling(guess_t + correction_t).clip(min=0)


def first_magnification(problem: Problem, monitor: Monitor) -> float:
    """Large enough that the mean future pays nothing above the ceiling. It saves searches under a lower one."""
    magnification = 1.0
    while (mean := MeanFuture(problem, magnification, monitor)).meets_ceiling():
        magnification *= SPAN
        if mean.investment.dearest_usd_per_t <= SPAN * mean.investment.ceiling_usd_per_t:  # nor is anything above that
            break
    return magnification


class MeanFuture:
    """The relaxed optimum if the future were sure to be the mean one. If it has none, nothing is built."""

    def __init__(self, problem: Problem, magnification: float, monitor: Monitor) -> None:
        mean, self._monitor = problem.on_paths([problem.futures.mean_path()]), monitor
        self.investment = investment = InvestmentProgram(mean, magnification=magnification)
        subproblems = subproblems_of(mean, ceiling_usd_per_t=investment.ceiling_usd_per_t)
        program = investment.costs.envelope(extensive_program(investment, subproblems))
        self._lp = VerifiedLP(program, time_limit=monitor.remaining_s)
        self._lp.highs.set(**(INTERIOR if len(program.cost) >= LONG_PATH else {}))
        self._best = self._solved()
        self.capacity_t = investment.capacity_t(self._best.x) if self._best else np.zeros(len(investment.decisions))

    def _solved(self) -> Answer | None:
        with contextlib.suppress(PrecisionError):
            if self._lp.run(self._monitor.should_stop) == "optimal":
                return self._lp.answer
        return None

    def meets_ceiling(self) -> bool:
        best = self._best
        return bool(best and (abs(best.program.cost[best.x > ABSOLUTE]) >= PROHIBITIVE * (1 - RELATIVE)).any())

    def regret(self, capacity_t: np.ndarray) -> float:
        """How much more some other capacities would cost, as a share."""
        sizes = capacity_t / self.investment.unit_t
        self._lp.change_bounds(self.investment.capacity_columns, sizes, sizes)
        other = self._best and self._solved()
        return relative_gap(other.objective, self._best.objective) if other and self._best else math.inf
