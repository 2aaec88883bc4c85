"""A few futures that give nearly the same plan: one from each cluster, found by a local search.

The search is a heuristic. It swaps one representative at a time, and measures how near the resulting plan is to
the full one by what that plan costs on the full tree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from battopt.analysis.information import RelaxedPlanner
from battopt.errors import InfeasibleError, UnboundedError
from battopt.model.problem import Problem
from battopt.solve.benders.algorithm import Benders, cut_sets
from battopt.solve.benders.master import Cuts
from battopt.solve.benders.warm_start import WarmStart, operations_fingerprint
from battopt.solve.monitor import Clock
from battopt.solve.subproblem import groups_of
from battopt.solve.workers import workers_for
from battopt.uncertainty.scenario_path import ScenarioPath

SWEEPS = 3  # over all clusters
TRIALS = 8  # for each cluster in each sweep
CHECKED = 2  # of those, the most promising are priced on the full tree


def reduced_paths(problem: Problem, choice: Sequence[int], probabilities: np.ndarray) -> list[ScenarioPath]:
    futures = problem.futures
    return [
        attrs.evolve(futures.scenario(futures.routes[s]), probability=float(p)) for s, p in zip(choice, probabilities)
    ]


def search(
    problem: Problem,
    start: WarmStart | None,
    labels: np.ndarray,
    weights: np.ndarray,
    decisions: np.ndarray,
    good_enough_usd: float,
    progress: Callable[[int, int], None],
) -> list[tuple[int, ...]]:
    """Choices of one scenario from each cluster, the best first. It ends early at a plan that is good enough."""
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    probabilities, rng = np.bincount(labels, weights), np.random.default_rng(0)
    choice = tuple(
        int(own[((decisions[own] - weights[own] @ decisions[own] / p) ** 2).sum(axis=1).argmin()])
        for own, p in zip(members, probabilities)
    )
    planner, groups = RelaxedPlanner(problem), groups_of(problem)
    cuts = start.cuts_for(operations_fingerprint(groups)) if start else Cuts()
    if start:
        start.lend_bases(groups)

    def plan_for(planner: RelaxedPlanner, trial: tuple[int, ...]) -> tuple:
        try:
            return planner.solve(reduced_paths(problem, trial, probabilities))
        except (InfeasibleError, UnboundedError):
            return None, math.inf, None

    with workers_for(groups) as on_tree, workers_for([planner]) as on_paths:
        full = Benders(planner.plan, cut_sets(groups, None), cuts, on_tree, 1e-4, Clock())
        capacities = plan_for(planner, choice)[0]
        costs, tried = {choice: math.inf if capacities is None else full.relaxed_cost(capacities)}, {choice}
        for turn in range(SWEEPS * len(members)):
            if costs[choice] <= good_enough_usd:
                break
            cluster = turn % len(members)
            others = [(*choice[:cluster], int(s), *choice[cluster + 1 :]) for s in rng.permutation(members[cluster])]
            trials = [trial for trial in others if trial not in tried][:TRIALS]
            tried.update(trials)
            plans = {
                trial: found for trial, found in zip(trials, on_paths.stream(plan_for, trials)) if found[0] is not None
            }
            for _ in range(min(CHECKED, len(plans))):
                # The cuts bound a plan's cost from below for free, and get better with each plan that is priced.
                hopes = {
                    t: full.least_operating_cost(y) + planner.plan.envelope_usd_per_t @ y
                    for t, (y, _, _) in plans.items()
                }
                trial = min(hopes, key=lambda trial: hopes[trial])
                if hopes[trial] >= costs[choice]:
                    break
                capacities, _, basis = plans.pop(trial)
                costs[trial] = full.relaxed_cost(capacities)
                if costs[trial] < costs[choice]:
                    choice, planner.basis = trial, basis
            progress(turn + 1, SWEEPS * len(members))
    return sorted(costs, key=lambda trial: costs[trial])
