"""Why a plan is what it is: kinds of future, a few scenarios that give nearly that plan, and what must adapt."""

import contextlib
import math
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from battopt.analysis.clusters import Profiles, how_it_is_run, k_means, profiles, what_sets_apart
from battopt.analysis.flexibility import flexibility
from battopt.analysis.information import RelaxedPlan, RelaxedPlanner
from battopt.errors import InfeasibleError, InputError, UnboundedError
from battopt.model import Problem
from battopt.results.bounds import Target
from battopt.results.findings import ExplanationRecord
from battopt.results.solution import DEFAULT_GAP, SolutionRecord
from battopt.solve.bands import bands_of
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CutPool
from battopt.solve.benders.master import Master
from battopt.solve.benders.warm_start import Start, operations_fingerprint
from battopt.solve.evaluation import evaluate
from battopt.solve.monitor import CountListener, Monitor
from battopt.solve.optimise import optimise
from battopt.solve.options import Options
from battopt.solve.subproblem import subproblems_of
from battopt.solve.workers import workers_for
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import ScenarioTree

FINALISTS = 3  # the search's best choices, which are then solved as ordinary studies
NEARLY = 0.5  # a reduced plan within this share of the gap is as good as the full one, and ends the search
# These bound the search to about the time of a few solves.
SWEEPS = 3  # over all clusters
TRIALS = 8  # for each cluster in each sweep
CHECKED = 2  # of those, the most promising are priced on the full tree


def explain(
    problem: Problem, record: SolutionRecord, start: Start, count: int, progress: CountListener
) -> ExplanationRecord:
    capacities = record.capacities
    found = profiles(problem.suited_to(capacities), record)
    labels = k_means(found.decisions, found.weights, count)
    probabilities, finalists = np.bincount(labels, found.weights), []
    tolerance_usd = record.gap_asked * abs(record.objective_usd)
    enough_usd = record.objective_usd + NEARLY * tolerance_usd
    choices = _choose_representatives(problem, start, labels, found, enough_usd, progress)
    for choice in choices[:FINALISTS]:
        reduced = attrs.evolve(problem, tree=reduced_tree(problem, choice, probabilities))
        try:
            built, cost_usd = optimise(reduced, Options(gap=record.gap_asked), Monitor()).record.capacities, math.inf
        except UnboundedError:
            continue
        with contextlib.suppress(InfeasibleError):
            cost_usd = evaluate(problem, built).record.objective_usd
        finalists.append((cost_usd, choice, built.plan, reduced))
        if cost_usd <= enough_usd:
            break
    if not finalists:
        raise InputError(f"in so few futures, building without end would pay; use more clusters than {count}")
    cost_usd, choice, plan, reduced = finalists[np.argmin([cost for cost, *_ in finalists])]
    rows = []
    for label, (probability, scenario) in enumerate(zip(probabilities.tolist(), choice)):
        inside, name = labels == label, record.scenario_names[scenario]
        words = what_sets_apart(found, inside), how_it_is_run(found, inside)
        rows.append((label + 1, probability, int(inside.sum()), name, *words))
    columns = ["cluster", "probability", "scenarios", "representative", "sets_apart", "operations"]
    must_adapt = flexibility(reduced.suited_to(capacities), capacities, tolerance_usd)
    return ExplanationRecord(labels, pd.DataFrame(rows, columns=columns), plan, cost_usd, must_adapt)


def reduced_paths(problem: Problem, choice: Sequence[int], probabilities: np.ndarray) -> list[ScenarioPath]:
    paths = (problem.futures.scenario(problem.futures.routes[scenario]) for scenario in choice)
    return [attrs.evolve(path, probability=probability) for path, probability in zip(paths, probabilities.tolist())]


def reduced_tree(problem: Problem, choice: Sequence[int], probabilities: np.ndarray) -> ScenarioTree:
    return ScenarioTree.apart(reduced_paths(problem, choice, probabilities), problem.horizon)


def _choose_representatives(
    problem: Problem, start: Start, labels: np.ndarray, found: Profiles, enough_usd: float, progress: CountListener
) -> list[tuple[int, ...]]:
    """Choices of one scenario from each cluster, the best first. It ends early at a plan that is good enough.

    It is a heuristic: it swaps one representative at a time, and judges each plan by its cost on the full tree.
    """
    weights, decisions = found.weights, found.decisions
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    probabilities, rng = np.bincount(labels, weights), np.random.default_rng(0)
    offsets = (decisions[inside] - weights[inside] @ decisions[inside] / p for inside, p in zip(members, probabilities))
    choice = tuple(int(inside[(offset**2).sum(axis=1).argmin()]) for inside, offset in zip(members, offsets))
    planner, subproblems = RelaxedPlanner(problem), subproblems_of(problem)
    cuts = start.cuts_for(operations_fingerprint(subproblems)) if start else CutPool()
    envelope, bands = planner.investment.envelope_usd_per_t, bands_of(subproblems)
    if start:
        start.lend_bases(bands)

    def plan_for(planner: RelaxedPlanner, trial: tuple[int, ...]) -> RelaxedPlan | None:
        try:
            return planner.solve(reduced_paths(problem, trial, probabilities))
        except (InfeasibleError, UnboundedError):
            return None

    with workers_for(bands) as on_tree, workers_for([planner]) as on_paths:
        full = Benders(Master(planner.investment, subproblems, cuts), on_tree, Target(DEFAULT_GAP), Monitor())
        first = plan_for(planner, choice)
        costs, tried = {choice: full.relaxed_cost(first.capacity_t) if first else math.inf}, {choice}
        for turn in range(SWEEPS * len(members)):
            if costs[choice] <= enough_usd:
                break
            cluster = turn % len(members)
            others = [(*choice[:cluster], int(s), *choice[cluster + 1 :]) for s in rng.permutation(members[cluster])]
            trials = [trial for trial in others if trial not in tried][:TRIALS]
            tried.update(trials)
            plans = {trial: plan for trial, plan in zip(trials, on_paths.stream(plan_for, trials)) if plan}
            for _ in range(min(CHECKED, len(plans))):
                # The cuts bound a plan's cost from below for free, and get better with each plan that is priced.
                hopes = {t: cuts.least_operating_usd(y) + envelope @ y for t, (y, _, _) in plans.items()}
                trial = min(hopes, key=lambda trial: hopes[trial])
                if hopes[trial] >= costs[choice]:
                    break
                capacity_t, _, basis = plans.pop(trial)
                costs[trial] = full.relaxed_cost(capacity_t)
                if costs[trial] < costs[choice]:
                    choice, planner.basis = trial, basis
            progress(turn + 1, SWEEPS * len(members))
    return sorted(costs, key=lambda trial: costs[trial])
