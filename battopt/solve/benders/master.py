"""The Benders master: the plan, with cuts standing in for the cost of operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.model.linear import LinearProgram
from battopt.model.scales import UNITS_IN_STUDY
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.concave.branch_and_bound import Search
from battopt.solve.monitor import Clock
from battopt.solve.verified import ABSOLUTE, VerifiedLP

CutStyle = Literal["single", "grouped", "multi"]
Box = tuple[np.ndarray, np.ndarray]  # the least and the most tonnes in each slot
Rows = tuple[sparse.csr_array, np.ndarray, np.ndarray]


@attrs.define
class Cuts:
    """What the subproblems have proved. In pass k, subtree s gave `cost >= intercepts[k][s] + slopes[k][s] @ y`."""

    intercepts: list[np.ndarray] = attrs.Factory(list)
    slopes: list[np.ndarray] = attrs.Factory(list)
    walls: list[np.ndarray] = attrs.Factory(list)  # feasibility cuts, each `wall[:-1] @ y <= wall[-1]`

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.slopes), len(self.walls)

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

    def _updated(self, box: Box | None) -> VerifiedLP:
        master, plan = self.master, self.master.plan
        if self._seen[0] <= 0:  # the first cuts change the estimates' bounds, so start afresh
            self._lp = VerifiedLP(plan.costs.envelope(master.program()))
        elif self._seen != master.cuts.counts:
            self._lp.add_rows(*master.rows(*self._seen))
        self._seen = master.cuts.counts
        lower, upper = box or (np.zeros(plan.slots), np.full(plan.slots, np.inf))
        self._lp.change_bounds(np.arange(plan.slots), lower.clip(min=0) / plan.unit_t, upper / plan.unit_t)
        return self._lp

    def solve(self, box: Box | None = None) -> Candidate:
        """Without a box the cost is minus infinity, until the cuts show that capacity stops paying."""
        lp, plan = self._updated(box), self.master.plan
        outcome = lp.run()
        if outcome != "optimal":
            return Candidate(None, math.inf if outcome == "infeasible" else -math.inf)
        return Candidate(plan.capacities(lp.answer.x), lp.answer.bound * plan.unit_usd)

    def endless_growth(self) -> np.ndarray | None:
        """Additions to capacity that, for all the cuts know, would pay however often they were repeated."""
        plan = self.master.plan
        cone = self._updated(None).program.recession()
        lp = VerifiedLP(cone.changed(slice(plan.slots), upper=np.full(plan.slots, UNITS_IN_STUDY)))
        if lp.run() != "optimal" or lp.answer.objective >= -ABSOLUTE:
            return None
        return np.where(lp.answer.x > ABSOLUTE, lp.answer.x, 0.0)[: plan.slots] * plan.unit_t


class MasterSearch(Search):
    """Branch and bound on the master. `examine` hears of each plan once, in tonnes, and may add cuts."""

    def __init__(
        self, master: Master, examine: Callable[[np.ndarray, float], float], cutoff_usd: float, box: Box | None = None
    ) -> None:
        super().__init__(master.program(box), master.plan.costs, self._examine, cutoff_usd, master.plan.unit_usd)
        self._master, self._examine_plan, self._seen = master, examine, master.cuts.counts
        self._examined: set[bytes] = set()

    def run(self, clock: Clock, most_nodes: float = math.inf) -> None:
        self._take_new_cuts()
        super().run(clock, most_nodes)

    def _take_new_cuts(self) -> None:
        if self._seen != self._master.cuts.counts:
            self.add_rows(*self._master.rows(*self._seen))
            self._seen = self._master.cuts.counts

    def _examine(self, x: np.ndarray, estimate_usd: float) -> float:
        capacities = self._master.plan.capacities(x)
        if capacities.tobytes() in self._examined:
            return self.cutoff
        self._examined.add(capacities.tobytes())
        cutoff = self._examine_plan(capacities, estimate_usd)
        self._take_new_cuts()
        return cutoff
