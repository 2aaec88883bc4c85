"""From a problem to a plan with its proof."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from battopt.domain import Policy
from battopt.errors import InfeasibleError, InputError, PrecisionError, UnboundedError, warn
from battopt.levers.capacity import AvailableFrom
from battopt.model import SPAN, Capacities, Problem, naming_odd_figures
from battopt.model.odd_figures import odd_figures
from battopt.results.bounds import Target, relative_gap
from battopt.results.solution import DEFAULT_GAP, SolutionRecord
from battopt.solve.bands import bands_of
from battopt.solve.benders.algorithm import AIM, CHEAP_PASS_COLUMNS, SHARP_GAP, Benders
from battopt.solve.benders.coarse_start import first_guess, first_magnification
from battopt.solve.benders.cuts import CutPool
from battopt.solve.benders.master import Master
from battopt.solve.benders.rents import begin_with_rents, is_wide
from battopt.solve.benders.warm_start import Checkpoint, Identity, Proof, Start, WarmStart
from battopt.solve.columns.study import by_columns
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.evaluation import Solved, Unbuilt, check_plan, evaluate_on
from battopt.solve.extensive_form import extensive_program
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.learning.by_curve import by_curves
from battopt.solve.learning.methods import CurveSolver
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options, has_budget
from battopt.solve.sites.search import search_sites
from battopt.solve.subproblem import subproblems_of
from battopt.solve.subtrees.search import TreeSearch
from battopt.solve.verified import ABSOLUTE, HIGHS_TOLERANCE
from battopt.solve.workers import workers_for

CLASSROOM_COLUMNS = 2000  # up to so many operating decisions, a short search for the exact optimum follows
ROUND_OFF_GAP = 1e-6  # any study may stall below this
FALSE_BOUND = 0.1  # share of the gap; a bound this far above the cost of a real plan is no proof of anything
BYTES_PER_COLUMN = 3000  # of the extensive form in HiGHS, measured on the two-zone study


def optimise(
    problem: Problem,
    options: Options,
    monitor: Monitor,
    start: Start = None,
    checkpoint: Checkpoint | None = None,
    unbuilt: Unbuilt | None = None,
) -> Solved:
    """Solve with a ceiling on costs, and again with a higher one for as long as that is what spoils the proof."""
    options = attrs.evolve(options, method=options.method_for(problem))
    if options.method in ("extensive", "branch"):
        problem.require_memory(BYTES_PER_COLUMN * len(problem.curves) if problem.learning else BYTES_PER_COLUMN)
    with naming_odd_figures(problem), monitor.catching_interrupts():
        unbuilt = unbuilt or Unbuilt(problem)
        is_on_tree = problem.adapts or problem.is_risk_averse
        kind = LearningAttempt if problem.learning else TreeAttempt if is_on_tree else Attempt
        at_scale = functools.partial(kind, problem, options, unbuilt, monitor)
        attempt = at_scale(1.0)
        if attempt.investment.ceiling_usd_per_t < attempt.investment.dearest_usd_per_t < math.inf:
            attempt = at_scale(first_magnification(problem, monitor))
        while True:
            try:
                record, operations, start = attempt.run(start, checkpoint)
                if record.status != "stalled" or not attempt.meets_ceiling():
                    break
            except PrecisionError:
                if not attempt.meets_ceiling():
                    raise
            attempt = at_scale(attempt.magnification * SPAN)
        gap = relative_gap(record.objective_usd, record.bound_usd)
        if record.status == "stalled" and gap > ROUND_OFF_GAP and odd_figures(problem):
            raise PrecisionError(f"the gap stays at {gap:.1e}")
    monitor.report("final", record.objective_usd, record.bound_usd)
    return Solved(attrs.evolve(record, history=tuple(monitor.history)), operations, start)


class Attempt:
    """One solve, in one set of units."""

    def __init__(
        self, problem: Problem, options: Options, unbuilt: Unbuilt, monitor: Monitor, magnification: float
    ) -> None:
        self.unbuilt, self.target = unbuilt, options.target(unbuilt)
        self.problem, self.options, self.monitor, self.magnification = problem, options, monitor, magnification
        self.investment = InvestmentProgram(problem, options.formulation, magnification)
        self.investment.require_feasible()
        if options.method == "benders" and self.investment.budgets:
            fault = f"Benders cannot hold {self.investment.budgets[0].name}, since investment is concave"
            raise InputError(f"{fault}; leave out the method, cuts, checkpoint and cluster")
        self.subproblems = subproblems_of(problem, ceiling_usd_per_t=self.investment.ceiling_usd_per_t)
        self.bands = bands_of(self.subproblems)

    def meets_ceiling(self) -> bool:
        dearest = max(self.investment.dearest_usd_per_t, *(each.dearest_usd_per_t() for each in self.subproblems))
        return self.investment.ceiling_usd_per_t < dearest < math.inf

    def run(self, start: Start, checkpoint: Checkpoint | None) -> Solved:
        problem, options, identity = self.problem, self.options, Identity.of(self.investment, self.subproblems)
        resumed = checkpoint.read(identity, problem) if checkpoint else None
        earlier = [known for known in (resumed, start) if known]
        fitting = (known.plan for known in earlier if not known.plan.faults_in(problem.chain, problem.horizon))
        known_t = [t for t in map(problem.decisions.read, fitting) if not self.investment.broken_limits(t)]
        if start and options.cluster is None:
            start.lend_bases(self.bands)
        with workers_for(self.bands, options.threads, options.cluster) as workers:
            cuts = earlier[0].cuts_for(identity.operations) if earlier else CutPool()
            master = Master(self.investment, self.subproblems, cuts, options.cuts)
            benders = Benders(master, workers, self.target, self.monitor)
            for known in earlier:
                known.lend_proof(identity, benders)

            def after_pass(phase: str) -> None:
                if checkpoint:
                    checkpoint.write(identity, benders, self._proven_usd(benders.bound_usd))
                self.monitor.report(phase, benders.cost_usd, min(benders.bound_usd, benders.cost_usd))

            benders.after_pass, coarser = after_pass, start.coarser if start else None
            if options.method == "extensive":
                self._solve_extensive(benders)
            elif options.method == "branch":
                with contextlib.suppress(PrecisionError):  # Benders copes with wider figures, or names them
                    self._solve_extensive(benders, in_one_tree=True)
                if benders.incumbent_t is None or not (benders.is_proven or self.monitor.should_stop()):
                    self._solve_benders(benders, known_t, None, start)
            elif options.method == "sites":
                self._solve_sites(benders, known_t, start)
            else:
                coarser = self._solve_benders(benders, known_t, resumed, start)
            record, operations, _ = self._cheapest(benders, known_t)
        record = self._with_proof(record, self._proven_usd(benders.bound_usd))
        learnt = WarmStart.of(benders, self.bands, identity.operations, coarser)
        proof = Proof(identity.study, record.objective_usd, record.bound_usd)
        return Solved(record, operations, attrs.evolve(learnt, plan=record.capacities.plan, proof=proof))

    def _with_proof(self, record: SolutionRecord, bound: float) -> SolutionRecord:
        cost, target, round_off = record.objective_usd, self.target, self.investment.round_off_usd
        tolerance_usd = target.tolerance_usd(cost)
        if bound > cost + max(FALSE_BOUND * tolerance_usd, HIGHS_TOLERANCE * abs(cost)) + round_off:
            bound = -math.inf
        bound = cost if cost - bound <= round_off else bound  # or a cost of 0 would have no finite gap
        status = self.monitor.status(cost - bound <= tolerance_usd)
        record = attrs.evolve(record, status=status, lower_bound_usd=bound, gap_asked=target.gap)
        if not target.saving_gap:
            return record
        gap = min(max(relative_gap(cost, cost - tolerance_usd), target.gap), 1.0)
        return attrs.evolve(record, gap_asked=gap, saving_gap_asked=target.saving_gap)

    def _proven_usd(self, bound_usd: float) -> float:
        """The bound, less what a magnified unit of money can hide."""
        return float(bound_usd - ABSOLUTE * self.investment.unit_usd * (1 - 1 / self.magnification))

    def _solve_benders(self, benders: Benders, known_t: list[np.ndarray], resumed: Start, start: Start) -> Start:
        """Returns what was learnt on coarser trees."""
        problem, options, coarser = self.problem, self.options, start.coarser if start else None
        if known_t and not benders.is_proven and benders.may_prove(known_t[0]):
            benders.evaluate(known_t[0])
            benders.raise_bound("integer")
        if benders.incumbent_t is None or not (benders.is_proven or self.monitor.should_stop()):
            if resumed:
                centre_t = resumed.centre_for(problem)
            elif is_wide(problem):
                centre_t, coarser = begin_with_rents(benders, self.subproblems), None
            else:
                settings = self.magnification, self.target.gap, options.threads
                centre_t, coarser, is_earlier = first_guess(problem, *settings, self.monitor, start)
                for band in () if is_earlier else self.bands:  # from far away, a copied basis is the quicker start
                    band.bases.clear()
            benders.region.centre_t = centre_t
            if benders.incumbent_t is None or not benders.is_done:
                benders.begin(centre_t)
                if problem.operating_columns <= CHEAP_PASS_COLUMNS:
                    benders.require_bounded()
                benders.solve()
        elif start:
            benders.region.centre_t = start.centre_for(problem)
        if benders.bound_usd == -math.inf:  # stopped early; one more pass gives some bound
            benders.require_bounded()
            benders.raise_bound("relaxed")
        if problem.operating_columns <= CLASSROOM_COLUMNS and SHARP_GAP < self.target.gap <= DEFAULT_GAP:
            benders.sharpen()
        return coarser

    def _solve_extensive(self, benders: Benders, in_one_tree: bool = False) -> None:
        """By Algorithm 1. `benders` only keeps the two bounds, and prices the plan."""
        investment, monitor = self.investment, self.monitor
        if benders.is_proven:
            return

        def tell(x: np.ndarray, cost: float, bound: float) -> None:
            monitor.report("extensive", cost * investment.unit_usd, bound * investment.unit_usd)

        program = extensive_program(investment, self.subproblems)
        aim = self.target.part(AIM, investment.unit_usd)
        algorithm = Algorithm1(program, investment.costs, aim, monitor, tell)
        algorithm.run(in_one_tree)
        benders.bound_usd = max(benders.bound_usd, algorithm.bound * investment.unit_usd)
        if algorithm.x is not None:
            benders.evaluate(investment.capacity_t(algorithm.x))
        if algorithm.x is None or benders.incumbent_t is None:
            # The subproblems name the cause of a failure, or else give some plan and some bound.
            benders.begin(np.zeros(len(investment.decisions)))
            benders.require_bounded()
            benders.bound_usd = max(benders.bound_usd, benders.relaxation.solve().cost_usd)

    def _solve_sites(self, benders: Benders, known_t: list[np.ndarray], start: Start) -> None:
        """Plain Benders is slower, but it can tell a study that is unbounded from figures that lie too far apart."""
        try:
            if not benders.is_proven:
                search_sites(benders, self.subproblems, known_t, self.options.threads)
        except PrecisionError:
            if self.investment.budgets:
                benders.begin(np.zeros(len(self.investment.decisions)))
                benders.require_bounded()
                raise
        if not (self.investment.budgets or (benders.incumbent_t is not None and benders.is_done)):
            self._solve_benders(benders, known_t, None, start)

    def _cheapest(self, benders: Benders, known_t: list[np.ndarray]) -> Solved:
        """The incumbent at its true cost, unless a plan that was given as a start costs less still."""

        def priced(capacity_t: np.ndarray) -> Solved:
            return evaluate_on(benders.passes.workers, self.problem, Capacities(self.problem.decisions, capacity_t))

        assert benders.incumbent_t is not None
        best = priced(benders.incumbent_t)
        for other_t in known_t:
            is_other = not np.array_equal(other_t, best.record.capacities.t_per_year)
            if is_other and benders.least_cost(other_t) < best.record.objective_usd:
                with contextlib.suppress(InfeasibleError, PrecisionError):
                    best = min(best, priced(other_t), key=lambda each: each.record.objective_usd)
        return best


class BranchingAttempt(Attempt):
    """For a plan, or operations, that differ between futures."""

    def _known(self, start: Start) -> Iterator[Capacities]:
        """The start's plan, if it is allowed here. In a network, the site search's is far better than a rounded one."""
        for plan in filter(None, (start.adaptive, start.plan) if start else ()):
            with contextlib.suppress(InputError):
                capacities = check_plan(self.problem, plan)
                if not capacities.mid_period_years:
                    yield capacities
                    break
        if Options().method_for(self.problem.plain) == "sites" and self.problem.operating_columns > CLASSROOM_COLUMNS:
            if self.options.time_limit_s is None:
                fault = "in a network, a proof for a plan that adapts, weighs risk or learns can take very long"
                warn([f"{fault}; set a time limit, or press Ctrl-C for the best plan so far"])
            for optimum in self._plain_optima():
                with contextlib.suppress(InfeasibleError, UnboundedError):  # the study itself may yet have an optimum
                    yield optimum()

    def _plain_optima(self) -> list[Callable[[], Capacities]]:
        return [self._plain_optimum]

    def _plain_optimum(self, *rules: Policy, time_share: float = 1.0) -> Capacities:
        plain = (
            attrs.evolve(self.problem.plain, policies=[*self.problem.policies, *rules]) if rules else self.problem.plain
        )
        options = Options(gap=self.options.gap, saving_gap=self.options.saving_gap, threads=self.options.threads)
        return optimise(plain, options, self.monitor.aside(time_share), unbuilt=self.unbuilt).record.capacities


class TreeAttempt(BranchingAttempt):
    """For an adaptive plan, or under risk."""

    def run(self, start: Start, checkpoint: Checkpoint | None) -> Solved:
        problem, method = self.problem, self.options.method
        search = TreeSearch(self.investment, self.options, self.target, self.monitor, self.unbuilt)
        known = list(self._known(start))
        for capacities in known:
            search.offer(capacities.table_t(problem.size.scenarios))
        if method == "columns":
            by_columns(search)
        elif method == "benders":
            with contextlib.suppress(UnboundedError):  # one subtree may be so, although the whole tree is not
                search.by_subtrees(known)
        if not search.is_done:
            try:
                problem.require_memory(BYTES_PER_COLUMN)
                search.by_extensive_form()
            except InputError as error:  # as a last step it may fail, and leave the gap open
                if search.incumbent is None or method == "extensive" or isinstance(error, UnboundedError):
                    raise
        if search.incumbent is None:  # a fixed plan names the cause of a failure, or else is better than none
            search.offer(self._plain_optimum().table_t(problem.size.scenarios))
        if search.incumbent is None:
            raise PrecisionError("no plan is found that can be operated")
        record = self._with_proof(search.incumbent.record, self._proven_usd(search.bound_usd))
        return Solved(record, search.incumbent.operations, WarmStart(record.capacities.plan))


class LearningAttempt(BranchingAttempt):
    def _plain_optima(self) -> list[Callable[[], Capacities]]:
        """Without what learns, and with it at no premium. Each gets a third of the time."""
        names = [name for each in self.problem.learning for name in each.facilities]
        never = AvailableFrom(facility=names, from_year=self.problem.horizon.last_year + 1)
        return [lambda: self._plain_optimum(never, time_share=1 / 3), lambda: self._plain_optimum(time_share=1 / 2)]

    def run(self, start: Start, checkpoint: Checkpoint | None) -> Solved:
        problem, method, curves = self.problem, self.options.method, self.problem.curves
        known_t = [np.broadcast_to(each.plans_t, (len(curves), len(problem.decisions))) for each in self._known(start)]
        first_t = affordable_t(problem, known_t)
        solver = CurveSolver(problem, self.options, self.monitor, self.magnification, start, first_t)
        self.subproblems = solver.subproblems
        with solver.working(self.target) as workers:
            search = solver.search(curves, curves.ties)

            def after_pass(phase: str) -> None:
                self.monitor.report(phase, search.cost_usd, min(search.bound_usd, search.cost_usd))

            search.after_pass = after_pass
            for plans_t in solver.cuts.first_t[None], *known_t:
                search.offer(plans_t, "relaxed")
            search.run(1)  # for some bound, whatever the time limit
            if method == "extensive":
                search.offer(solver.fixed_plan_t()[None])
                solver.by_extensive_form(search, curves)
            else:
                search.cut_near_each_optimum()
                if method == "columns":
                    search.offer(solver.fixed_plan_t()[None])
                    by_curves(search, solver.most_t(search.cost_usd, "the method columns"))
                search.run()
                if problem.operating_columns <= CLASSROOM_COLUMNS and SHARP_GAP < self.target.gap <= DEFAULT_GAP:
                    search.sharpen()
            if search.incumbent_t is None:
                raise PrecisionError("no plan is found that can be operated")
            record, operations, _ = evaluate_on(workers, problem, problem.capacities(search.incumbent_t))
        record = self._with_proof(record, self._proven_usd(min(search.bound_usd, search.cost_usd)))
        return Solved(record, operations, solver.warm_start(record.capacities.plan))


def affordable_t(problem: Problem, known_t: Sequence[np.ndarray] = ()) -> np.ndarray | None:
    """Under learning, one path's plan that keeps to the study's budgets, if it has any."""
    if known_t or not has_budget(problem):
        return known_t[0][0] if known_t else None
    with contextlib.suppress(UnboundedError):  # the premiums may yet bound it
        return optimise(problem.plain, Options(gap=1.0), Monitor()).record.capacities.t_per_year
    return None


def capacity_bounds_t(problem: Problem) -> np.ndarray:
    """Under learning, by decision: what no optimal plan exceeds. A Pyomo model needs that to tie its curves."""
    with naming_odd_figures(problem):
        solver = CurveSolver(problem, Options(), Monitor(), 1.0, None, affordable_t(problem))
        solver.cheapest.require_feasible()
        with solver.working(Target(DEFAULT_GAP)) as workers:
            capacities = problem.capacities(np.tile(solver.fixed_plan_t(), (len(problem.curves), 1)))
            return solver.most_t(evaluate_on(workers, problem, capacities).record.objective_usd, "to_pyomo")
