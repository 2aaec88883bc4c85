"""The search for an adaptive or risk-averse plan, with ever more exact and costly steps until the gap is closed."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from battopt.errors import InfeasibleError, UnboundedError
from battopt.model import BEFORE_NEWS, Capacities, Problem
from battopt.model.objective import MeanCVaR
from battopt.results.bounds import Target
from battopt.solve.benders.algorithm import AIM, Benders
from battopt.solve.benders.coarse_start import first_guess
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.evaluation import Solved, Unbuilt, evaluate, evaluate_risk
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options
from battopt.solve.subproblem import subproblems_of
from battopt.solve.subtrees.bundle import Ask, Bundle, Risk, bundles_of
from battopt.solve.subtrees.extensive import ExtensiveForm
from battopt.solve.subtrees.passes import SubtreePasses, ThresholdMaster
from battopt.solve.subtrees.program import PathPlan
from battopt.solve.subtrees.rounding import Effort
from battopt.solve.subtrees.threshold import Inoperable, Subtrees, ThresholdSearch
from battopt.solve.workers import workers_for

LARGE_SUBTREE = 40_000  # operating decisions. The simplex method takes a time that grows with their square
SHARED_PART = 0.1  # of the tolerance, for the plants that all futures share; those of the nodes get the rest
SLACK = 0.8  # of the tolerance, which branching in a subtree may leave open
NODES = 100, 400, 1600  # of branch and bound in each subtree, in each turn


class TreeSearch:
    """Keeps the incumbent, priced on the whole tree, and a proven lower bound on all plans."""

    def __init__(
        self, investment: InvestmentProgram, options: Options, target: Target, monitor: Monitor, unbuilt: Unbuilt
    ) -> None:
        self.investment, self.problem, self.options = investment, investment.problem, options
        self.target, self.monitor, self.unbuilt = target, monitor, unbuilt
        objective = self.problem.objective
        self.risk = (
            Risk(objective, unbuilt.by_scenario_usd) if isinstance(objective, MeanCVaR) and objective.weight else None
        )
        self.incumbent: Solved | None = None
        self.cost_usd, self.bound_usd = math.inf, -math.inf

    def tolerance_usd(self, cost_usd: float) -> float:
        return self.target.tolerance_usd(cost_usd) + self.investment.round_off_usd

    def would_prove(self, cost_usd: float) -> bool:
        return math.isfinite(cost_usd) and cost_usd - self.bound_usd <= AIM * self.tolerance_usd(cost_usd)

    @property
    def is_done(self) -> bool:
        """No time limit ends the search before it has a plan."""
        return self.incumbent is not None and (self.would_prove(self.cost_usd) or self.monitor.should_stop())

    def report(self, phase: str, bound_usd: float = -math.inf) -> None:
        self.bound_usd = max(self.bound_usd, bound_usd)
        self.monitor.report(phase, self.cost_usd, min(self.bound_usd, self.cost_usd))

    def offer(self, by_scenario_t: np.ndarray, subtrees: Subtrees | None = None) -> None:
        """Keep a plan if it is the best so far. `subtrees` are the whole tree's, if some have bases to start from."""
        capacities, options = self.problem.capacities(by_scenario_t), self.options
        if any(map(self.investment.broken_limits, capacities.table_t(1))):
            return
        with contextlib.suppress(InfeasibleError):
            if self.risk and subtrees:
                solved = evaluate_risk(subtrees, self.investment, capacities, self.unbuilt)
            else:
                solved = evaluate(self.problem, capacities, options.threads, options.cluster, self.unbuilt)
            if solved.record.objective_usd < self.cost_usd:
                self.incumbent, self.cost_usd = solved, solved.record.objective_usd

    def by_subtrees(self, known: Sequence[Capacities]) -> None:
        """A large subtree is first cut into a piece for each branch of its second stage. That only lowers the bound."""
        problem, trees = self.problem, [self.problem]
        is_large = problem.size.node_years_in_largest_subtree * problem.columns_per_year > LARGE_SUBTREE
        if is_large and len(problem.horizon.stages) > 1:
            trees.insert(0, problem.on_tree(problem.futures.foreseeing()))
        plan = PathPlan.of(self.investment, problem.order_rows)
        for tree in (tree for tree in trees if not self.is_done):
            subproblems = subproblems_of(tree)
            with workers_for(bundles_of(subproblems, plan), self.options.threads, self.options.cluster) as workers:
                Descent(self, tree, Subtrees(workers, subproblems, plan)).run(known)

    def by_extensive_form(self) -> None:
        form, unit_usd = (
            ExtensiveForm(self.investment, subproblems_of(self.problem), self.risk),
            self.investment.unit_usd,
        )

        def tell(x: np.ndarray, cost: float, bound: float) -> None:
            self.monitor.report("extensive", min(cost * unit_usd, self.cost_usd), max(bound * unit_usd, self.bound_usd))

        gap, saving_gap, unbuilt_usd = self.target
        aim = Target(AIM * gap, AIM * saving_gap, unbuilt_usd / unit_usd)
        algorithm = Algorithm1(form.program, form.costs, aim, self.monitor, tell)
        status = algorithm.run()
        self.bound_usd = max(self.bound_usd, algorithm.bound * unit_usd)
        if algorithm.x is not None:
            self.offer(form.capacity_t(algorithm.x))
        elif status == "unbounded":
            remedy = "add a capacity_ceiling, or check the prices and subsidies"
            raise UnboundedError(
                f"the study is unbounded: building or operating without end would pay at some node; {remedy}"
            )


class Descent:
    """From the shared plants down to those of the nodes, on the study's tree or on its pieces."""

    def __init__(self, search: TreeSearch, tree: Problem, subtrees: Subtrees) -> None:
        self.search, self.problem, self.subtrees, self.risk = search, search.problem, subtrees, search.risk
        self.foresees, self.shared = tree is not self.problem, self.problem.order_rows == BEFORE_NEWS
        # The best plan so far by the LPs' own figures, and each scenario's cost and weight there.
        self.plan_t = self.costs_usd = self.weights = np.zeros(0)
        self.estimate_usd, self._is_offered = math.inf, True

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
            if search.is_done or search.monitor.should_stop() or not len(self.plan_t) or self._branch(nodes):
                break
        self._offer()

    def _shared_plants(self) -> np.ndarray:
        """By Benders. Its bound holds for every plan, since the nodes' plants cost at least their envelope."""
        search, part = self.search, SHARED_PART if self.problem.adapts or self.foresees else 1.0
        gap, saving_gap, unbuilt_usd = search.target
        master = ThresholdMaster(search.investment.only(self.shared), self.subtrees.subproblems)
        benders = Benders(
            master, self.subtrees.workers, Target(part * gap, part * saving_gap, unbuilt_usd), search.monitor
        )
        passes = benders.passes = SubtreePasses(benders, self.subtrees, self.shared, self.risk)
        benders.after_pass = lambda phase: search.report(phase, benders.bound_usd)
        try:
            start_t = passes.begin()
        except Inoperable as error:
            passes.cause = error.failures[0].cause
            raise benders.infeasible() from None
        if not self.problem.adapts:
            start_t, _ = first_guess(self.problem.plain, 1.0, gap, search.options.threads, search.monitor.aside(), None)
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
            costs_usd = np.concatenate([each.costs_usd for each in optima]) + self.subtrees.plan.beyond_envelope_usd(
                plan_t
            )
            unbuilt_usd = self.risk.unbuilt_usd if self.risk else 0 * costs_usd
            estimate_usd = self.problem.objective.value_usd(
                self.subtrees.scenario_probabilities, costs_usd, unbuilt_usd
            )
            if estimate_usd < self.estimate_usd:
                self.plan_t, self.costs_usd, self.estimate_usd, self._is_offered = (
                    plan_t,
                    costs_usd,
                    estimate_usd,
                    False,
                )
                self.weights = np.concatenate(
                    [p * each.weights for p, each in zip(self.subtrees.probabilities, optima)]
                )
        if self.search.would_prove(self.estimate_usd):
            self._offer()

    def _offer(self) -> None:
        if not self._is_offered:
            self.search.offer(self.plan_t, None if self.foresees else self.subtrees)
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
            agreed_t[np.ix_(below, early)] = sizes_t[
                (abs(sizes_t - mean_t) @ self.subtrees.plan.envelope[early]).argmin()
            ]
        return agreed_t

    def _branch(self, nodes: int) -> bool:
        """A turn of branch and bound in each subtree, for better plants and then for the bound. True if it finished.

        For the bound, each subtree may choose the shared plants too. Under risk it uses that CVaR is at least the mean
        under any weights from 0 to probability / (1 - level) that sum to 1.
        """
        search, workers = self.search, self.subtrees.workers
        effort = Effort(nodes, SLACK * search.tolerance_usd(self.estimate_usd), search.monitor)
        weights, constant_usd = self._admissible_weights()
        fixed_t, plan_t = np.where(self._is_early, self.plan_t, np.nan), self.plan_t.copy()
        for part in workers.each(
            Bundle.branch, fixed_t, weights, self.costs_usd, effort._replace(slack_usd=effort.slack_usd / 10)
        ):
            for position, improved in part.items():
                if improved.capacity_t is not None:
                    plan_t[self.subtrees.scenarios[position]] = improved.capacity_t
        self._try(plan_t, rounds=False)
        if search.is_done:
            return True
        free = workers.each(Bundle.branch, np.full_like(plan_t, np.nan), weights, self.costs_usd, effort)
        found = [improved for part in free for improved in part.values()]
        search.report("integer", constant_usd + sum(each.bound_usd for each in found))
        if search.would_prove(self.estimate_usd):
            self._offer()
        return all(each.is_finished for each in found)

    def _admissible_weights(self) -> tuple[np.ndarray, float]:
        """The LPs' own, made to sum to 1 at the scenarios nearest to the threshold, and the objective's constant."""
        p = self.subtrees.scenario_probabilities
        if not self.risk:
            return p, 0.0
        (objective, unbuilt_usd, threshold_usd), weight = self.risk, self.risk.objective.solver_weight
        least, most = (1 - weight) * p, (1 - weight) * p + weight * p / (1 - objective.level)
        weights = self.weights.clip(least, most)
        for scenario in np.argsort(abs(self.costs_usd - unbuilt_usd - threshold_usd)):
            weights[scenario] = np.clip(weights[scenario] + p.sum() - weights.sum(), least[scenario], most[scenario])
        return weights, float((p - weights) @ unbuilt_usd)
