"""Why a plan is what it is."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from battopt.analysis import clusters, representatives
from battopt.analysis.flexibility import flexibility
from battopt.api.progress_bar import Counter
from battopt.domain.checked import Count, value_faults
from battopt.domain.plan import Plan
from battopt.errors import InfeasibleError, InputError, UnboundedError, refuse
from battopt.files.archive import ArchiveReader, ArchiveWriter
from battopt.files.format_1 import from_json, to_json
from battopt.model.capacity import FixedPlan
from battopt.report import sentences
from battopt.results.difference import Difference
from battopt.solve.optimise import evaluate
from battopt.uncertainty.tree import ScenarioTree

if TYPE_CHECKING:
    from battopt.api.solution import Solution
    from battopt.api.study import Study

FINALISTS = 3  # the search's best choices, which are then solved as ordinary studies


class Explanation:
    """What `Solution.explain` returns.

    `clusters` describes each kind of future and names its representative. `reduced_study` has only those
    scenarios; `reduced_plan` is its optimum, and `extra_cost` what that plan costs more on the full tree.
    `flexibility` prices fixing each group of decisions in advance.
    """

    def __init__(
        self,
        solution: Solution,
        labels: np.ndarray,
        clusters: pd.DataFrame,
        plan: Plan,
        cost_usd: float,
        flexibility: pd.DataFrame,
    ) -> None:
        self._solution, self._labels, self._cost_usd = solution, labels, cost_usd
        self.clusters, self.reduced_plan, self.flexibility = clusters, plan, flexibility
        self.extra_cost = Difference.between(cost_usd, cost_usd, solution.expected_cost_usd, solution._bound_usd)

    @classmethod
    def of(cls, solution: Solution, count: int, progress: Counter) -> Explanation:
        refuse(value_faults("clusters", count, Count))
        study, result = solution.study, solution._result
        weights, found = result.survey.probability, clusters.profiles(solution._problem, result.capacities)
        labels = clusters.k_means(found.decisions, weights, count)
        probabilities, finalists = np.bincount(labels, weights), []
        tolerance = solution._gap_asked * abs(solution.expected_cost_usd)
        enough = solution.expected_cost_usd + tolerance / 2
        choices = representatives.search(study, result.warm_start, labels, weights, found.decisions, enough, progress)
        for choice in choices[:FINALISTS]:
            try:
                plan, cost = _reduced(study, choice, probabilities).solve(gap=solution._gap_asked).plan, math.inf
            except UnboundedError:
                continue
            with contextlib.suppress(InfeasibleError):
                cost = evaluate(study, study.capacities(plan)).cost_usd(study)
            finalists.append((cost, choice, plan))
            if cost <= enough:
                break
        if not finalists:
            raise InputError(f"in so few futures, building without end would pay; use more clusters than {count}")
        cost, choice, plan = min(finalists, key=lambda finalist: finalist[0])
        rows = [
            (
                label + 1,
                p,
                int((labels == label).sum()),
                solution._names[scenario],
                *clusters.describe(found, weights, labels == label),
            )
            for label, (p, scenario) in enumerate(zip(probabilities.tolist(), choice))
        ]
        table = pd.DataFrame(
            rows, columns=["cluster", "probability", "scenarios", "representative", "sets_apart", "operations"]
        )
        fixed = FixedPlan.of(solution.plan, _reduced(study, choice, probabilities))
        return cls(solution, labels, table, plan, cost, flexibility(fixed.problem, fixed.capacities, tolerance))

    @cached_property
    def reduced_study(self) -> Study:
        choice = [self._solution._names.index(name) for name in self.clusters["representative"]]
        return _reduced(self._solution.study, choice, self.clusters["probability"].to_numpy())

    @property
    def membership(self) -> pd.DataFrame:
        """Each scenario's cluster."""
        return pd.DataFrame({"scenario": self._solution._names, "cluster": self._labels + 1})

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in ("clusters", "membership", "flexibility")}
        return tables | {"reduced_plan": self.reduced_plan.to_frame()}

    def summary(self) -> str:
        return "\n".join(sentences.explanation(self, self._solution.expected_cost_usd))

    __repr__ = summary

    def _archive(self, writer: ArchiveWriter) -> dict[str, Any]:
        tables = {name: getattr(self, name).to_dict("list") for name in ("clusters", "flexibility")}
        return tables | {
            "labels": writer.array(self._labels),
            "plan": to_json(self.reduced_plan),
            "cost_usd": self._cost_usd,
        }

    @classmethod
    def _restore(cls, solution: Solution, saved: dict[str, Any], reader: ArchiveReader) -> Explanation:
        costs = {
            name: [math.inf if cell is None else cell for cell in column]
            for name, column in saved["flexibility"].items()
        }
        cost = math.inf if saved["cost_usd"] is None else saved["cost_usd"]
        return cls(
            solution,
            reader.array(saved["labels"]),
            pd.DataFrame(saved["clusters"]),
            from_json(saved["plan"]),
            cost,
            pd.DataFrame(costs),
        )


def _reduced(study: Study, choice: Any, probabilities: np.ndarray) -> Study:
    tree = ScenarioTree.apart(representatives.reduced_paths(study, choice, probabilities), study.horizon)
    return attrs.evolve(study, tree=tree, title=f"{study.title}, reduced")
