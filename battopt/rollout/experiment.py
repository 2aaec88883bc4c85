"""What all paths of a rollout share: the problem, the plan and the frictions."""

from __future__ import annotations

from collections.abc import Sequence

from battopt.rollout.frictions import Friction
from battopt.rollout.look_ahead import LookAhead
from battopt.solve.tree_operations import TreeOperations

ROUNDS_WITH_FRICTION = 12  # a year's orders are worked off month by month; without friction, in one go
TOLERANCE = 1e-8  # of the study's size: a hundred times that of the optimiser's rows, whose misses add up over years


class Experiment:
    def __init__(self, on_tree: TreeOperations, frictions: Sequence[Friction]) -> None:
        self.on_tree, self.problem, self.capacities = on_tree, on_tree.problem, on_tree.capacities
        self.chain, self.horizon, self.frictions = self.problem.chain, self.problem.horizon, frictions
        self.rounds = ROUNDS_WITH_FRICTION if frictions else 1
        self.tolerance_t = TOLERANCE * self.problem.size_t
        self.look_ahead = LookAhead(self.problem)

    def capacity_t(self, zone: str, facility: str, year: int) -> float:
        by_year = self.capacities.by_year_t.get((zone, facility))
        return by_year[year - self.horizon.first_year] if by_year else 0.0
