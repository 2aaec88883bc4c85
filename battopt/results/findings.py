"""All that a report may say about a study and a solution. What takes a solve to find has been found already."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import pandas as pd

from battopt.domain.chain import SupplyChain
from battopt.domain.horizon import Horizon
from battopt.results.compliance import Compliance
from battopt.results.explanation import ExplanationTables
from battopt.results.rollout import RolloutTables
from battopt.results.solution import SolutionTables, Totals


class StudyFacts(NamedTuple):
    title: str
    chain: SupplyChain
    horizon: Horizon
    scenarios: int
    capacity_columns: int
    operating_columns: int
    policies: Sequence[str]  # in words, as are the frictions
    frictions: Sequence[str]


class Provenance(NamedTuple):
    """Where the figures of a study file come from."""

    data_set: str
    warnings: Sequence[str]
    settings: pd.DataFrame
    tables: pd.DataFrame  # for each: its rows, how many are estimates, and their sources


@attrs.frozen(eq=False)
class Findings:
    study: StudyFacts
    solution: SolutionTables
    no_recycling: Totals | None
    policy_cost_usd: float
    compliance: Compliance | None = None
    audit: RolloutTables | None = None
    rollout: RolloutTables | None = None
    explanation: ExplanationTables | None = None

    @property
    def saving_usd(self) -> float | None:
        return self.no_recycling.expected_cost_usd - self.solution.expected_cost_usd if self.no_recycling else None
