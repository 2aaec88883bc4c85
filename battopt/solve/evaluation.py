"""A fixed plan solved in every scenario, summed up as it goes so that a large tree needs little memory."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain.year import Flow
from battopt.errors import InfeasibleError
from battopt.model.odd_figures import naming_odd_figures
from battopt.model.problem import Problem
from battopt.model.template import COST, ENERGY, GHG
from battopt.model.tiling import Tiling
from battopt.solve.subproblem import Group, groups_of
from battopt.solve.workers import Workers, workers_for

MOST_DECISIONS_KEPT = 5_000_000  # beyond this, a scenario's detail is solved again when it is asked for
MOST_RECENT_SUBTREES = 16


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
        **{
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("probability", "totals", "cathode_t")
        },
        decisions={part.position: part.x for part in parts if part.x is not None},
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
        parts.append(
            Part(member.position, probability, totals[rows, :3].sum(axis=1), cathode, solved.x if keep else None)
        )
    return expected, parts


def baseline_totals(problem: Problem) -> np.ndarray | None:
    """Expected cost, energy and greenhouse gases when nothing is built (R0). None if the policies forbid that."""
    groups, nothing = groups_of(problem), np.zeros(len(problem.slots))
    if problem.policies:
        try:
            with naming_odd_figures(problem), workers_for(groups) as workers:
                surveyed = survey(problem, workers, nothing)
        except InfeasibleError:
            return None
        return surveyed.probability @ surveyed.totals
    # With no plants and no policies nothing is decided: all is bought new, and prices change no impact.
    totals = np.zeros(3)
    for group in groups:
        table = group.tiling.measures(np.zeros(group.tiling.columns), nothing, group.figures(group.members[0]))
        impacts = [(group.reach[:, None] * table * problem.templates.selector(kind)).sum() for kind in (ENERGY, GHG)]
        totals += sum(m.probability * np.array([group.costs(m).constant, *impacts]) for m in group.members)
    return totals


class TreeDecisions:
    """The optimal operations of any scenario under a fixed plan, from those kept or by solving again."""

    def __init__(self, problem: Problem, capacities: np.ndarray, kept: dict[int, np.ndarray]) -> None:
        self.problem, self.capacities, self._kept = problem, capacities, kept
        self._recent: dict[int, np.ndarray] = {}

    @cached_property
    def _groups(self) -> dict[int, Group]:
        return {member.position: group for group in groups_of(self.problem) for member in group.members}

    @cached_property
    def path(self) -> Tiling:
        return self._groups[0].path

    def _subtree(self, position: int) -> np.ndarray:
        x = self._kept.get(position, self._recent.get(position))
        if x is None:
            group = copy.copy(self._groups[position])  # with bases of its own, so the answer never depends on order
            x = next(group.solve_members(self.capacities, only=position))[2].x
            self._recent = dict(list(self._recent.items())[-MOST_RECENT_SUBTREES:]) | {position: x}
        return x

    def along(self, route: Sequence[int]) -> np.ndarray:
        """The decisions of a scenario, laid out as on `path`. A route that stops early takes first children."""
        subtree, group = self.problem.futures.subtrees[route[0]], self._groups[route[0]]
        leaf = next(i for i, own in enumerate(subtree.routes()) if own[: len(route)] == tuple(route))
        x, parts = self._subtree(route[0]), []
        for tile, row in zip(group.tiling.tiles, group.scenario_rows[leaf]):
            width = len(tile.template.columns)
            parts.append(x[tile.first_column + (row - tile.first_node) * width :][:width])
        return np.concatenate(parts)

    def measures(self, route: Sequence[int]) -> np.ndarray:
        """Years by measures."""
        conditions = self.problem.adjusted(self.problem.futures.scenario(route))
        return self.path.measures(self.along(route), self.capacities, self.problem.templates.layout.figures(conditions))
