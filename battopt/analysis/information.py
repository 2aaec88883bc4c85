"""What planning for uncertainty is worth, and what knowing the future would be worth."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.analysis.shrinking_horizon import ShrinkingHorizon
from battopt.domain import Plan
from battopt.errors import InfeasibleError, UnboundedError
from battopt.model import Capacities, Problem
from battopt.results.bounds import Difference
from battopt.results.solution import SolutionRecord
from battopt.solve.evaluation import Solved, Unbuilt, evaluate
from battopt.solve.extensive_form import extensive_program
from battopt.solve.highs import WARM, Basis
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import CountListener, Monitor
from battopt.solve.optimise import optimise
from battopt.solve.options import Options
from battopt.solve.subproblem import subproblems_of
from battopt.solve.verified import VerifiedLP
from battopt.solve.workers import workers_for
from battopt.uncertainty.scenario_path import ScenarioPath

MOST_SOLVED_IN_FULL = 32  # scenarios; beyond this, each one's own optimum is bracketed by its convex relaxation


class ValueOfInformation(NamedTuple):
    """What `Solution.value_of_information` returns. Under risk, each cost is the objective.

    The rival of an adaptive plan starts with `mean_value_plan`, and plans again on the mean at each node.
    """

    perfect_information_cost_usd: float
    stochastic_cost_usd: float
    mean_value_plan_cost_usd: float  # infinite if that plan cannot be operated in some scenario
    stochastic_solution: Difference  # VSS
    perfect_information: Difference  # EVPI
    mean_value_plan: Plan | None  # None if the mean future has no optimal plan

    def __repr__(self) -> str:
        stochastic, perfect = self.stochastic_solution, self.perfect_information
        return f"Value of the stochastic solution: {stochastic}\nValue of perfect information: {perfect}"


class RelaxedPlan(NamedTuple):
    capacity_t: np.ndarray
    cost_usd: float
    basis: Basis


class RelaxedPlanner:
    """The relaxed optimum for a few whole paths. Every solve starts from the basis of the first."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.investment = problem, InvestmentProgram(problem)
        self.basis: Basis | None = None

    def solve(self, paths: Sequence[ScenarioPath]) -> RelaxedPlan:
        investment, subproblems = self.investment, subproblems_of(self.problem.on_paths(paths), apart=True)
        program = investment.costs.envelope(extensive_program(investment, subproblems))
        lp = VerifiedLP(program, **(WARM if self.basis else {}))
        if self.basis:
            lp.highs.basis = self.basis
        status = lp.run()
        if status == "unbounded":
            raise UnboundedError("building without end would pay in these scenarios")
        if status != "optimal":
            raise InfeasibleError("no plan can be operated in these scenarios")
        self.basis = self.basis or lp.highs.basis
        return RelaxedPlan(investment.capacity_t(lp.answer.x), lp.answer.bound * investment.unit_usd, lp.highs.basis)


def value_of_adapting(
    problem: Problem, record: SolutionRecord, options: Options, monitor: Monitor, unbuilt: Unbuilt
) -> Difference:
    """The best fixed plan's objective less the adaptive one's. A fixed plan is an adaptive one too."""
    try:
        fixed = optimise(problem.fixed, options, monitor, unbuilt=unbuilt).record
    except InfeasibleError:
        return Difference(math.inf, math.inf, math.inf)
    cost = min(record.objective_usd, fixed.objective_usd)
    value = Difference.between(fixed.objective_usd, fixed.bound_usd, cost, min(record.bound_usd, cost))
    return value._replace(low_usd=max(value.low_usd, 0.0))


def value_of_information(
    problem: Problem, record: SolutionRecord, gap: float, progress: CountListener
) -> ValueOfInformation:
    futures, options, cost, bound = problem.futures, Options(gap=gap), record.objective_usd, record.bound_usd

    def objective_usd(costs_usd: np.ndarray) -> float:
        if not np.isfinite(costs_usd).all():
            return float(costs_usd[~np.isfinite(costs_usd)].max())
        unbuilt_usd = 0 * costs_usd if record.unbuilt_usd is None else record.unbuilt_usd
        return problem.objective.value_usd(futures.probabilities, costs_usd, unbuilt_usd)

    mean, mean_cost = None, math.inf
    # The mean future may have no optimum, or its plan may fail in some scenario.
    with contextlib.suppress(InfeasibleError, UnboundedError):
        mean = optimise(problem.on_paths([futures.mean_path()]), options, Monitor())
        if problem.adapts:
            mean_cost = objective_usd(ShrinkingHorizon(problem, gap).costs_usd(progress))
        else:
            mean_cost = evaluate(problem, mean.record.capacities).record.objective_usd

    def in_full(start: Solved | None, path: ScenarioPath) -> tuple[float, float]:
        record = optimise(problem.on_paths([path]), options, Monitor(), start.warm_start if start else None).record
        return record.objective_usd, record.bound_usd

    def relaxed(planner: RelaxedPlanner, path: ScenarioPath) -> tuple[float, float]:
        capacity_t, least, _ = planner.solve([path])
        if planner.investment.broken_limits(capacity_t):  # a budget that only the envelope fits
            return math.inf, least
        plants_usd = Capacities(problem.decisions, capacity_t).cost_usd
        return least - planner.investment.envelope_usd_per_t @ capacity_t + plants_usd, least

    def bracketed(held: Solved | RelaxedPlanner | None, route: Sequence[int]) -> tuple[float, float]:
        alone = attrs.evolve(futures.scenario(route), probability=None)
        try:
            return relaxed(held, alone) if isinstance(held, RelaxedPlanner) else in_full(held, alone)
        except UnboundedError:  # whoever knew of this future would build without end
            return -math.inf, -math.inf

    held: Solved | RelaxedPlanner | None = mean
    if len(futures.routes) > MOST_SOLVED_IN_FULL:
        held = RelaxedPlanner(problem.plain)
        first = futures.mean_path() if mean else attrs.evolve(futures.scenario(futures.routes[0]), probability=None)
        with contextlib.suppress(UnboundedError):  # it only gives the others their start
            held.solve([first])
    optima = []
    with workers_for([held]) as workers:
        for done, part in enumerate(workers.stream(bracketed, futures.routes), start=1):
            optima.append(part)
            progress(done, len(futures.routes))
    # Any plan that was found bounds the optima above it in the chain of inequalities.
    cost = min(cost, mean_cost)
    perfect_cost, perfect_bound = map(objective_usd, np.transpose(optima))
    perfect_cost = min(perfect_cost, cost)
    evpi = Difference.between(cost, min(bound, cost), perfect_cost, min(perfect_bound, perfect_cost))
    evpi = evpi._replace(low_usd=max(evpi.low_usd, 0.0))  # knowing more never hurts, whatever the gaps
    vss = Difference.between(mean_cost, mean_cost, cost, min(bound, cost))
    return ValueOfInformation(perfect_cost, cost, mean_cost, vss, evpi, mean.record.capacities.plan if mean else None)
