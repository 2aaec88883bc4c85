"""The optimal operations of any one scenario under a fixed plan."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from battopt.model.capacity import Capacities
from battopt.model.problem import Problem
from battopt.solve.subproblem import Subproblem, subproblems_of
from battopt.uncertainty.tree import Route

MOST_RECENT_SUBTREES = 16  # that are kept once solved again, since neighbouring scenarios are asked for together


class TreeOperations:
    """From those that were `kept`, by subtree, or else by solving again."""

    def __init__(self, problem: Problem, capacities: Capacities, kept: dict[int, np.ndarray]) -> None:
        self.problem, self.capacities, self.kept = problem.with_periods_of(capacities), capacities, kept
        self._recent: dict[int, np.ndarray] = {}

    @cached_property
    def _subproblems(self) -> dict[int, Subproblem]:
        return {member.position: each for each in subproblems_of(self.problem) for member in each.members}

    def _of_subtree(self, position: int) -> np.ndarray:
        x = self.kept.get(position, self._recent.get(position))
        if x is None:
            subproblem = copy.copy(self._subproblems[position])  # with bases of its own, so that order never matters
            x = next(subproblem.solve_members(self.capacities.t_per_year, only=position)).operations.x
            self._recent = dict(list(self._recent.items())[-MOST_RECENT_SUBTREES:]) | {position: x}
        return x

    def along(self, route: Route) -> np.ndarray:
        """Laid out as on a single path. A route that stops early takes first children."""
        subtree = self.problem.futures.subtrees[route[0]]
        subproblem, x = self._subproblems[subtree.position], self._of_subtree(subtree.position)
        leaf = next(i for i, whole in enumerate(subtree.routes()) if whole[: len(route)] == route)
        steps = zip(subproblem.tiling.tiles, subproblem.scenario_rows[leaf])
        return np.concatenate([x[tile.columns(row - tile.first_node)] for tile, row in steps])

    def measures(self, route: Route) -> np.ndarray:
        """Years by measures."""
        figures = self.problem.figures(self.problem.futures.scenario(route))
        return self.problem.path_tiling().measures(self.along(route), self.capacities.t_per_year, figures)
