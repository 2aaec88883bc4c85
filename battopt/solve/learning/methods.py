"""The ways to solve a study under learning, and any question about it, all on one pool of cuts."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.domain import CombinedCurve, Plan
from battopt.domain.curves import Tie
from battopt.errors import InputError, PrecisionError
from battopt.model import Formulation, Problem
from battopt.results.bounds import Target
from battopt.solve.bands import Band, bands_of
from battopt.solve.benders.algorithm import AIM, CHEAP_PASS_COLUMNS, Benders
from battopt.solve.benders.coarse_start import first_guess
from battopt.solve.benders.cuts import CutPool
from battopt.solve.benders.master import MOST_ESTIMATES, Master
from battopt.solve.benders.warm_start import Bases, Start, WarmStart, operations_fingerprint
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.extensive_form import extensive_program
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.learning.joint import CurveBlock, JointProgram
from battopt.solve.learning.search import DecisionTreeSearch
from battopt.solve.learning.shared_cuts import SharedCuts
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options
from battopt.solve.subproblem import Subproblem, subproblems_of
from battopt.solve.verified import ABSOLUTE, RELATIVE, VerifiedLP
from battopt.solve.workers import Workers, workers_for

ROUGH_GAP, ROUGH_STEPS = 1e-3, 30  # of a search that only gives a first plan, and cuts for the bounds on capacity
MOST_CURVE_ESTIMATES = MOST_ESTIMATES // 8  # a search has many LPs, so cuts are grouped sooner


class CapacityLimit(NamedTuple):
    """A further limit on `shares @ capacities` under one of the curves, by its position."""

    curve: int
    shares: np.ndarray
    least_t: float = -math.inf
    most_t: float = math.inf


class CurveSolver:
    """`first_t` is a plan that keeps to any budget, which Benders could not find by itself."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        monitor: Monitor,
        magnification: float,
        start: Start,
        first_t: np.ndarray | None,
    ) -> None:
        self.problem, self.options, self.monitor, self._start, self._first_t = problem, options, monitor, start, first_t
        self._units: tuple[Formulation, float] = options.formulation, magnification
        self._investments: dict[CombinedCurve, InvestmentProgram] = {}
        self.cheapest = self.investment(problem.curves.cheapest())
        self.subproblems: list[Subproblem] = subproblems_of(problem, ceiling_usd_per_t=self.cheapest.ceiling_usd_per_t)
        self._fingerprint, self._bands = operations_fingerprint(self.subproblems), bands_of(self.subproblems)

    @contextmanager
    def working(self, target: Target) -> Iterator[Workers[Band]]:
        """Start the workers, and take the first cuts."""
        options, start = self.options, self._start
        if start and options.cluster is None:
            start.lend_bases(self._bands)
        with workers_for(self._bands, options.threads, options.cluster) as workers:
            self.cuts, self.target = SharedCuts(self._first_cuts(workers)), target
            yield workers

    def _first_cuts(self, workers: Workers[Band]) -> Benders:
        """Near the optimum at the lowest last premiums, an ordinary study. They show where capacity stops paying."""
        problem, options, start = self.problem, self.options, self._start
        style = options.cuts or ("multi" if len(problem.futures.subtrees) <= MOST_CURVE_ESTIMATES else "grouped")
        pool, mature = start.cuts_for(self._fingerprint) if start else CutPool(), problem.curves.cheapest().at_last()
        master = Master(self.investment(mature), self.subproblems, pool, style)
        benders = Benders(master, workers, Target(ROUGH_GAP), self.monitor)
        benders.after_pass = lambda _: self.monitor.report("coarse", benders.cost_usd, benders.bound_usd)
        if self._first_t is not None:
            benders.evaluate(self._first_t)
        if start and pool.optimality:
            benders.begin(start.centre_for(problem))
        else:
            benders.begin(
                first_guess(problem.plain, self._units[1], ROUGH_GAP, options.threads, self.monitor, start).centre_t
            )
            if problem.operating_columns <= CHEAP_PASS_COLUMNS:
                benders.require_bounded()
            benders.relax()
        benders.require_bounded()
        return benders

    def warm_start(self, plan: Plan) -> WarmStart:
        return WarmStart(plan, None, self._fingerprint, self.cuts.master.cuts, Bases.of(self._bands))

    def investment(self, curve: CombinedCurve) -> InvestmentProgram:
        if curve not in self._investments:
            self._investments[curve] = InvestmentProgram(self.problem, *self._units, curve)
        return self._investments[curve]

    def search(
        self, curves: Sequence[CombinedCurve], ties: Sequence[Tie] = (), limits: Sequence[CapacityLimit] = ()
    ) -> DecisionTreeSearch:
        """One that has not begun. A single curve is taken to be sure."""
        joint = self._joint(curves, ties, limits, self.cuts.block)
        return DecisionTreeSearch(joint, self.cuts, self.target, self.monitor)

    def _joint(
        self,
        curves: Sequence[CombinedCurve],
        ties: Sequence[Tie],
        limits: Sequence[CapacityLimit],
        block_of: Callable[[InvestmentProgram], CurveBlock],
    ) -> JointProgram:
        blocks, unit_t = [], self.cheapest.unit_t
        for position, curve in enumerate(curves):
            investment, program, _ = block_of(self.investment(curve))
            if own := [limit[1:] for limit in limits if limit.curve == position]:
                shares, least_t, most_t = map(np.array, zip(*own))
                rows = sparse.csr_array(np.pad(shares, [(0, 0), (0, len(program.cost) - shares.shape[1])]))
                program = program.with_rows(rows, least_t / unit_t, most_t / unit_t)
            blocks.append(CurveBlock(investment, program, curve.probability if curves[1:] else 1.0))
        return JointProgram(blocks, ties)

    # For the methods that need a bound on each capacity

    def fixed_plan_t(self) -> np.ndarray:
        """A good plan that is the same under all curves. Finding it also brings the cuts near the optimum."""
        curves, best_t = self.problem.curves, self.cuts.first_t
        for curve in curves.cheapest(), curves.mean_of(range(len(curves))):
            search = self.search([curve])
            search.target = Target(ROUGH_GAP)
            search.offer(best_t[None])
            search.run(ROUGH_STEPS)
            best_t = best_t if search.incumbent_t is None else search.incumbent_t[0]
        return best_t

    def most_t(self, cost_usd: float, who: str) -> np.ndarray:
        """By decision: no plan that costs at most so much has more, under any curve.

        Under every curve a plan costs at least the relaxation with the lowest premiums. So if one curve's plan cost far
        more than that, the mean would be too high, whatever the others did.
        """
        investment, cuts = self.cheapest, self.cuts
        relaxed = investment.costs.envelope(cuts.block(investment).program).with_rows(cuts.matrix, cuts.lower, np.inf)
        if (lp := VerifiedLP(relaxed)).run() != "optimal":
            raise PrecisionError("the master problem has no optimum")
        least = lp.answer.bound
        spare = max(cost_usd / cuts.unit_usd - least, 0.0) + ABSOLUTE + RELATIVE * abs(least)
        most = least + spare / self.problem.curves.probabilities.min() - relaxed.offset
        lp.add_rows(sparse.csr_array(relaxed.cost[None]), np.array([-np.inf]), np.array([most]))
        most_t = np.zeros(len(investment.decisions))
        for column, (zone, facility, _) in enumerate(investment.decisions):
            lp.change_cost(-1.0 * (np.arange(len(relaxed.cost)) == column))
            if lp.run() != "optimal":
                fault = f"under learning, {who} needs a limit on {facility} in {zone}, of which more would cost nothing"
                raise InputError(f"{fault}; add a capacity_ceiling")
            most_t[column] = (relaxed.offset - lp.answer.bound + ABSOLUTE) * investment.unit_t
        return most_t

    def by_extensive_form(
        self, search: DecisionTreeSearch, curves: Sequence[CombinedCurve], limits: Sequence[CapacityLimit] = ()
    ) -> None:
        """The full model by Algorithm 1, with operations under each curve. `search` keeps the two bounds."""

        def block_of(investment: InvestmentProgram) -> CurveBlock:
            return CurveBlock(investment, extensive_program(investment, self.subproblems))

        def tell(x: np.ndarray, cost: float, bound: float) -> None:
            search.raise_bound(min(bound * joint.unit_usd, known_usd))
            search.offer(joint.plans_t(x), "extensive")

        joint, known_usd = self._joint(curves, search.joint.ties, limits, block_of), -math.inf
        # Bounds on capacity hold only for plans up to some cost. If the best one found costs more, they must widen.
        while known_usd == -math.inf or (known_usd < search.cost_usd < math.inf and not self.monitor.should_stop()):
            known_usd = search.cost_usd if math.isfinite(search.cost_usd) else self.cuts.first_cost_usd
            program = joint.with_rows_for_switches(self.most_t(known_usd, "the extensive form"))
            algorithm = Algorithm1(program, joint.costs, self.target.part(AIM, joint.unit_usd), self.monitor, tell)
            is_empty = algorithm.run() == "infeasible"
            search.raise_bound(known_usd if is_empty else min(algorithm.bound * joint.unit_usd, known_usd))
            if algorithm.x is not None:
                search.offer(joint.plans_t(algorithm.x), "extensive")
