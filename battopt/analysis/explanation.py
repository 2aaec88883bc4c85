"""Why a plan is what it is: kinds of future, a few scenarios that give nearly that plan, and what must adapt."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd

from battopt.analysis import clusters, representatives
from battopt.analysis.flexibility import flexibility
from battopt.errors import InfeasibleError, InputError, UnboundedError
from battopt.model.problem import Problem
from battopt.results.explanation import ExplanationRecord
from battopt.results.solution import SolutionRecord
from battopt.solve.benders.warm_start import WarmStart
from battopt.solve.evaluation import evaluate
from battopt.solve.monitor import Monitor
from battopt.solve.optimise import Options, optimise

FINALISTS = 3  # the search's best choices, which are then solved as ordinary studies
NEARLY = 0.5  # a reduced plan within this share of the gap is as good as the full one, and ends the search


def explain(
    problem: Problem, record: SolutionRecord, start: WarmStart | None, count: int, progress: Callable[[int, int], None]
) -> ExplanationRecord:
    capacities = record.capacities
    weights, found = record.scenarios.probability, clusters.profiles(problem.with_periods_of(capacities), capacities)
    labels = clusters.k_means(found.decisions, weights, count)
    probabilities, finalists = np.bincount(labels, weights), []
    tolerance_usd = record.gap_asked * abs(record.objective_usd)
    enough_usd = record.objective_usd + NEARLY * tolerance_usd
    choices = representatives.search(problem, start, labels, weights, found.decisions, enough_usd, progress)
    for choice in choices[:FINALISTS]:
        reduced = attrs.evolve(problem, tree=representatives.reduced_tree(problem, choice, probabilities))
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
        rows.append((label + 1, probability, int(inside.sum()), name, *clusters.describe(found, weights, inside)))
    columns = ["cluster", "probability", "scenarios", "representative", "sets_apart", "operations"]
    must_adapt = flexibility(reduced.with_periods_of(capacities), capacities, tolerance_usd)
    return ExplanationRecord(labels, pd.DataFrame(rows, columns=columns), plan, cost_usd, must_adapt)
