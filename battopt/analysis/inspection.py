"""One more look at every subtree under a fixed plan, for figures that a survey does not keep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from battopt.model.odd_figures import naming_odd_figures
from battopt.model.problem import Problem
from battopt.solve.operations_lp import Operated
from battopt.solve.subproblem import Group, groups_of
from battopt.solve.workers import workers_for

Found = TypeVar("Found")


def each_subtree(
    problem: Problem, capacities: np.ndarray, read: Callable[[Group, float, np.ndarray, Operated], Found]
) -> list[Found]:
    """`read(group, probability, figures, operations)` for each subtree, in the tree's order."""

    def read_group(group: Group) -> list[tuple[int, Any]]:
        solved = group.solve_members(capacities)
        return [(member.position, read(group, member.probability, figures, own)) for member, figures, own in solved]

    with naming_odd_figures(problem), workers_for(groups_of(problem)) as workers:
        found = dict(entry for entries in workers.each(read_group) for entry in entries)
    return [found[position] for position in sorted(found)]


def by_year(group: Group, by_node_year: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_node_year, [tile.first_node for tile in group.tiling.tiles])
