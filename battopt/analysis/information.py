"""What planning for uncertainty is worth, and what knowing the future would be worth."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain.plan import Plan
from battopt.errors import InfeasibleError, UnboundedError
from battopt.model.problem import Problem
from battopt.results.difference import Difference
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.extensive_form import extensive_program
from battopt.solve.highs import WARM, Basis
from battopt.solve.monitor import Clock
from battopt.solve.optimise import Options, Result, evaluate, optimise
from battopt.solve.subproblem import groups_of
from battopt.solve.verified import VerifiedLP
from battopt.solve.workers import workers_for
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import ScenarioTree

MOST_SOLVED_IN_FULL = 32  # scenarios; beyond this, each one's own optimum is bracketed by its convex relaxation


class ValueOfInformation(NamedTuple):
    perfect_information_cost_usd: float
    stochastic_cost_usd: float
    mean_value_plan_cost_usd: float  # infinite if that plan cannot be operated in some scenario
    stochastic_solution: Difference  # VSS
    perfect_information: Difference  # EVPI
    mean_value_plan: Plan | None  # None if the mean future has no optimal plan

    def __repr__(self) -> str:
        return (
            f"Value of the stochastic solution: {self.stochastic_solution}\nValue of perfect "
            f"information: {self.perfect_information}"
        )


def on_paths(problem: Problem, paths: Sequence[ScenarioPath]) -> Problem:
    return problem.on_tree(ScenarioTree.apart(paths, problem.horizon))


class RelaxedPlanner:
    """The relaxed optimum for a few whole paths. Every solve starts from the basis of the first."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.plan = problem, PlanProgram(problem)
        self.basis: Basis | None = None

    def solve(self, paths: Sequence[ScenarioPath]) -> tuple[np.ndarray, float, Basis]:
        """The capacities, the relaxed cost, and the basis."""
        plan, groups = self.plan, groups_of(on_paths(self.problem, paths), apart=True)
        lp = VerifiedLP(plan.costs.envelope(extensive_program(plan, groups)), **(WARM if self.basis else {}))
        if self.basis:
            lp.highs.basis = self.basis
        outcome = lp.run()
        if outcome == "unbounded":
            raise UnboundedError("building without end would pay in these scenarios")
        if outcome != "optimal":
            raise InfeasibleError("no plan can be operated in these scenarios")
        self.basis = self.basis or lp.highs.basis
        return plan.capacities(lp.answer.x), lp.answer.bound * plan.unit_usd, lp.highs.basis


def value_of_information(
    problem: Problem, cost: float, bound: float, gap: float, progress: Callable[[int, int], None]
) -> ValueOfInformation:
    futures, options = problem.futures, Options(gap=gap)
    mean, mean_cost = None, math.inf
    # The mean future may have no optimum, or its plan may fail in some scenario.
    with contextlib.suppress(InfeasibleError, UnboundedError):
        mean = optimise(on_paths(problem, [futures.mean_path()]), options, Clock())
        mean_cost = evaluate(problem, mean.capacities).cost_usd(problem)

    def in_full(start: Result | None, path: ScenarioPath) -> tuple[float, float]:
        result = optimise(on_paths(problem, [path]), options, Clock(), start.warm_start if start else None)
        assert result.lower_bound_usd is not None
        return result.cost_usd(problem), result.lower_bound_usd

    def relaxed(planner: RelaxedPlanner, path: ScenarioPath) -> tuple[float, float]:
        capacities, least, _ = planner.solve([path])
        return least - planner.plan.envelope_usd_per_t @ capacities + problem.planning_cost_usd(capacities), least

    def weighted(held: Result | RelaxedPlanner | None, route: Sequence[int]) -> np.ndarray:
        path = futures.scenario(route)
        alone = attrs.evolve(path, probability=None)
        try:
            found = relaxed(held, alone) if isinstance(held, RelaxedPlanner) else in_full(held, alone)
        except UnboundedError:  # whoever knew of this future would build without end
            found = -math.inf, -math.inf
        return path.probability * np.array(found)

    held: Result | RelaxedPlanner | None = mean
    if len(futures.routes) > MOST_SOLVED_IN_FULL:
        held = RelaxedPlanner(problem)
        first = futures.mean_path() if mean else attrs.evolve(futures.scenario(futures.routes[0]), probability=None)
        with contextlib.suppress(UnboundedError):  # it only gives the others their start
            held.solve([first])
    totals = np.zeros(2)
    with workers_for([held]) as workers:
        for done, part in enumerate(workers.stream(weighted, futures.routes), start=1):
            totals += part
            progress(done, len(futures.routes))
    # Any plan that was found bounds the optima above it in the chain of inequalities.
    cost = min(cost, mean_cost)
    perfect_cost, perfect_bound = min(float(totals[0]), cost), float(totals[1])
    evpi = Difference.between(cost, min(bound, cost), perfect_cost, min(perfect_bound, perfect_cost))
    return ValueOfInformation(
        perfect_cost,
        cost,
        mean_cost,
        Difference.between(mean_cost, mean_cost, cost, min(bound, cost)),
        evpi._replace(low_usd=max(evpi.low_usd, 0.0)),  # knowing more never hurts, whatever the gaps
        problem.plan(mean.capacities) if mean else None,
    )
