"""A fixed plan solved in every scenario, summed up as it goes so that a large tree needs little memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain.year import Flow
from battopt.model.problem import Problem
from battopt.model.template import COST, ENERGY, GHG
from battopt.solve.group import Group
from battopt.solve.workers import Workers

MOST_DECISIONS_KEPT = 5_000_000  # beyond this, a scenario's detail is solved again when it is asked for


class Part(NamedTuple):
    position: int
    probability: np.ndarray
    totals: np.ndarray
    cathode_t: np.ndarray
    x: np.ndarray | None


@attrs.frozen(eq=False)
class Survey:
    """Operations only: the plants' own cost is not in here."""

    measures: list[Flow]
    expected: np.ndarray  # years by measures, undiscounted
    probability: np.ndarray  # by scenario
    totals: np.ndarray  # scenarios by (discounted cost, energy, greenhouse gases)
    cathode_t: np.ndarray  # scenarios by planning periods by (reused, needed)
    decisions: dict[int, np.ndarray] = attrs.field(factory=dict)  # by subtree, if the tree is small

    @property
    def operating_cost_usd(self) -> float:
        return float((self.probability * self.totals[:, 0]).sum())


def survey(problem: Problem, workers: Workers, capacities: np.ndarray) -> Survey:
    keep = problem.size.node_years * problem.columns_per_year <= MOST_DECISIONS_KEPT
    results = workers.each(_survey_group, capacities, keep)
    parts = sorted((part for _, own in results for part in own), key=lambda part: part.position)
    return Survey(
        list(problem.templates.measures),
        np.sum([expected for expected, _ in results], axis=0),
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("probability", "totals", "cathode_t")),
        {part.position: part.x for part in parts if part.x is not None},
    )


def _survey_group(group: Group, capacities: np.ndarray, keep: bool) -> tuple[np.ndarray, list[Part]]:
    tiling, rows, templates = group.tiling, group.scenario_rows, group.tiling.templates
    kinds = np.column_stack([templates.selector(k) for k in (COST, ENERGY, GHG, "cathode_reused", "cathode_needed")])
    year_starts = [tile.first_node for tile in tiling.tiles]
    period_starts = [period.start - templates.horizon.first_year for period in templates.horizon.periods]
    expected, parts = np.zeros((len(year_starts), len(kinds))), []
    for member, figures, solved in group.solve_members(capacities):
        table = tiling.measures(solved.x, capacities, figures)
        expected += np.add.reduceat(table * (member.probability * group.reach)[:, None], year_starts)
        totals = np.einsum("nm,mk->nk", table, kinds)
        totals[:, 0] *= tiling.discount
        cathode = np.add.reduceat(totals[rows, 3:], period_starts, axis=1)
        probability = member.probability * group.reach[rows[:, -1]]
        parts.append(Part(member.position, probability, totals[rows, :3].sum(axis=1), cathode, solved.x if keep else None))
    return expected, parts


def decisions_in(groups: Iterable[Group], position: int, capacities: np.ndarray) -> np.ndarray:
    """One subtree's optimal operations."""
    group = next(group for group in groups if any(member.position == position for member in group.members))
    return next(group.solve_members(capacities, only=position))[2].x
