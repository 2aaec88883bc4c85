"""Why a plan is what it is: the record and its tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.domain.plan import Plan
from battopt.results.difference import Difference
from battopt.results.solution import SolutionRecord


class ExplanationRecord(NamedTuple):
    labels: np.ndarray  # each scenario's cluster, from 0
    clusters: pd.DataFrame
    reduced_plan: Plan
    reduced_cost_usd: float  # of that plan on the full tree; infinite if it cannot be operated there
    flexibility: pd.DataFrame


class ExplanationTables:
    def __init__(self, record: ExplanationRecord, explained: SolutionRecord) -> None:
        self.record, self.explained, cost_usd = record, explained, record.reduced_cost_usd
        self.clusters, self.reduced_plan, self.flexibility = record.clusters, record.reduced_plan, record.flexibility
        self.extra_cost = Difference.between(cost_usd, cost_usd, explained.objective_usd, explained.bound_usd)

    @property
    def membership(self) -> pd.DataFrame:
        """Each scenario's cluster."""
        return pd.DataFrame({"scenario": self.explained.scenario_names, "cluster": self.record.labels + 1})

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"clusters": self.clusters, "membership": self.membership, "flexibility": self.flexibility}
        return tables | {"reduced_plan": self.reduced_plan.to_frame()}
