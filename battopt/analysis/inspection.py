"""One more look at every subtree under a fixed plan, for figures that its record does not keep."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from battopt.model.capacity import Capacities
from battopt.model.odd_figures import naming_odd_figures
from battopt.model.problem import Problem
from battopt.solve.subproblem import SolvedMember, Subproblem, subproblems_of
from battopt.solve.workers import workers_for

Found = TypeVar("Found")


def each_subtree(
    problem: Problem, capacities: Capacities, read: Callable[[Subproblem, SolvedMember], Found]
) -> list[Found]:
    """In the tree's order."""

    def read_members(subproblem: Subproblem) -> dict[int, Found]:
        members = subproblem.solve_members(capacities.t_per_year)
        return {solved.member.position: read(subproblem, solved) for solved in members}

    with naming_odd_figures(problem), workers_for(subproblems_of(problem)) as workers:
        found = {position: part for parts in workers.each(read_members) for position, part in parts.items()}
    return [found[position] for position in sorted(found)]
