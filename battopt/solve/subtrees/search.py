"""The search for an adaptive or risk-averse plan, with ever more exact and costly steps until the gap is closed."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from battopt.errors import InfeasibleError, UnboundedError
from battopt.model import Capacities
from battopt.model.objective import MeanCVaR
from battopt.results.bounds import Target
from battopt.solve.benders.algorithm import AIM
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.evaluation import Solved, Unbuilt, evaluate, evaluate_risk
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options
from battopt.solve.subproblem import subproblems_of
from battopt.solve.subtrees.bundle import Risk, bundles_of
from battopt.solve.subtrees.descent import Descent
from battopt.solve.subtrees.extensive import ExtensiveForm
from battopt.solve.subtrees.program import PathPlan
from battopt.solve.subtrees.threshold import Subtrees
from battopt.solve.workers import workers_for

LARGE_SUBTREE = 40_000  # operating decisions. The simplex method takes a time that grows with their square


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
        form = ExtensiveForm(self.investment, subproblems_of(self.problem), self.risk)
        unit_usd = self.investment.unit_usd

        def tell(x: np.ndarray, cost: float, bound: float) -> None:
            self.monitor.report("extensive", min(cost * unit_usd, self.cost_usd), max(bound * unit_usd, self.bound_usd))

        aim = self.target.part(AIM, unit_usd)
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
