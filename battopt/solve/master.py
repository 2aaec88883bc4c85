"""The Benders master: the plan, with cuts standing in for the cost of operations."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import BattoptError
from battopt.model.linear import LinearProgram
from battopt.solve.highs import Highs
from battopt.solve.planning import PlanProgram

CutStyle = Literal["single", "grouped", "multi"]
Box = tuple[np.ndarray, np.ndarray]  # the least and the most tonnes in each slot
Rows = tuple[sparse.csr_array, np.ndarray, np.ndarray]


@attrs.define
class Cuts:
    """What the subproblems have proved. In pass k, subtree s gave `cost >= intercepts[k][s] + slopes[k][s] @ y`."""

    intercepts: list[np.ndarray] = attrs.Factory(list)
    slopes: list[np.ndarray] = attrs.Factory(list)
    walls: list[np.ndarray] = attrs.Factory(list)  # feasibility cuts, each `wall[:-1] @ y <= wall[-1]`

    def copy(self) -> Cuts:
        return Cuts(list(self.intercepts), list(self.slopes), list(self.walls))


class Candidate(NamedTuple):
    capacities: np.ndarray | None
    cost_usd: float


class Master:
    """Its columns are the plan's, and then one estimate of operating cost for each set of subtrees (equation 11)."""

    def __init__(self, plan: PlanProgram, sets: np.ndarray, cuts: Cuts) -> None:
        self.plan, self.cuts = plan, cuts
        self._sum = sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))

    def program(self, box: Box | None = None) -> LinearProgram:
        plan, program, estimates = self.plan, self.plan.program, self._sum.shape[0]
        if box is not None:
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[: plan.slots], upper[: plan.slots] = box[0].clip(min=0) / plan.unit_t, box[1] / plan.unit_t
            program = attrs.evolve(program, lower=lower, upper=upper)
        if self.cuts.intercepts:
            # Estimates count from their first intercepts, which hold the large cost that no plan changes.
            program = attrs.evolve(program, offset=program.offset + self.cuts.intercepts[0].sum() / plan.unit_usd)
        program = program.with_columns(np.ones(estimates), lower=-np.inf if self.cuts.intercepts else 0.0)
        return program.with_rows(*self.rows())

    def rows(self, first_pass: int = 0, first_wall: int = 0) -> Rows:
        plan, cuts, estimates = self.plan, self.cuts, self._sum.shape[0]
        passes, walls = (len(cuts.slopes) - first_pass, np.reshape(cuts.walls[first_wall:], (-1, plan.slots + 1)))
        slopes = [self._sum @ own * (plan.unit_t / plan.unit_usd) for own in cuts.slopes[first_pass:]]
        levels = [self._sum @ (own - cuts.intercepts[0]) / plan.unit_usd for own in cuts.intercepts[first_pass:]]
        on_capacity = sparse.csr_array(-np.concatenate([*slopes, walls[:, :-1]]))
        rows, cut_rows = on_capacity.shape[0], np.arange(passes * estimates)
        on_estimates = sparse.csr_array(
            (np.ones(len(cut_rows)), (cut_rows, cut_rows % estimates)), shape=(rows, estimates)
        )
        between = sparse.csr_array((rows, len(plan.program.cost) - plan.slots))
        matrix = sparse.hstack([on_capacity, between, on_estimates], format="csr")
        return matrix, np.concatenate([*levels, -walls[:, -1] / plan.unit_t]), np.full(rows, np.inf)


class Relaxation:
    """The master with divisible plants that cost their convex envelope, f(u) / u a tonne. It solves warm."""

    def __init__(self, master: Master) -> None:
        self.master, self._seen = master, (-1, 0)

    def solve(self, box: Box | None = None) -> Candidate:
        master, plan = self.master, self.master.plan
        if self._seen[0] <= 0:  # the first cuts change the estimates' bounds, so start afresh
            self._highs = Highs(plan.costs.envelope(master.program().relaxed()))
        else:
            self._highs.add_rows(*master.rows(*self._seen))
        self._seen = len(master.cuts.slopes), len(master.cuts.walls)
        lower, upper = box or (np.zeros(plan.slots), np.full(plan.slots, np.inf))
        self._highs.change_bounds(np.arange(plan.slots), lower.clip(min=0) / plan.unit_t, upper / plan.unit_t)
        outcome = self._highs.run()
        if outcome == "infeasible":
            return Candidate(None, math.inf)
        if outcome != "optimal":
            raise BattoptError(f"the master problem is {outcome}; look for figures of an absurd size in the study")
        return Candidate(plan.capacities(self._highs.values()), self._highs.objective * plan.unit_usd)
