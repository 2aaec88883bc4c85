"""The Benders master: the plan, with cuts standing in for the cost of operations."""

import contextlib
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.model import UNITS_IN_STUDY, LinearProgram
from battopt.solve.bands import band_levels
from battopt.solve.benders.cuts import CutPool
from battopt.solve.bracket import TINY
from battopt.solve.concave.branch_and_bound import BranchAndBound, Examine
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.monitor import Monitor
from battopt.solve.subproblem import Subproblem
from battopt.solve.verified import ABSOLUTE, VerifiedLP

CutStyle = Literal["single", "grouped", "multi"]
MOST_ESTIMATES = 64  # more slow the master, so by default cuts are then summed by price band, or else by subproblem


class Box(NamedTuple):
    lower_t: np.ndarray
    upper_t: np.ndarray


class RelaxedOptimum(NamedTuple):
    capacity_t: np.ndarray | None
    cost_usd: float


class Master:
    """Its columns are the plan's, and then one estimate of operating cost for each set of subtrees (equation 11)."""

    def __init__(
        self,
        investment: InvestmentProgram,
        subproblems: Sequence[Subproblem],
        cuts: CutPool,
        style: CutStyle | None = None,
    ) -> None:
        self.investment, self.cuts = investment, cuts
        grouped = np.repeat(np.arange(len(subproblems)), [len(subproblem.members) for subproblem in subproblems])
        subtrees, sizes = np.arange(len(grouped)), [len(levels) for each in subproblems for levels in band_levels(each)]
        banded = np.repeat(np.arange(len(sizes)), sizes)
        usual = next((each for each in (subtrees, banded) if each[-1] < MOST_ESTIMATES), grouped)
        estimate_of = {"single": np.zeros_like(subtrees), "grouped": grouped, "multi": subtrees, None: usual}[style]
        self._sums = sparse.csr_array((np.ones(len(subtrees)), (estimate_of, subtrees)))
        self._estimates = self._sums.shape[0]

    @property
    def base_usd(self) -> np.ndarray:
        """Estimates count from the first intercepts, which hold the large cost that no plan changes."""
        return self.cuts.optimality[0].intercepts_usd

    def bounds(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        return box.lower_t.clip(min=0) / self.investment.unit_t, box.upper_t / self.investment.unit_t

    def program(self, box: Box | None = None) -> LinearProgram:
        program = self.bare_program(self.investment)
        if box is not None:
            lower, upper = self.bounds(box)
            program = program.changed(self.investment.capacity_columns, lower=lower, upper=upper)
        return program.with_rows(*self.rows(self.cuts))

    def bare_program(self, investment: InvestmentProgram) -> LinearProgram:
        """The plan and the estimates, without the rows of the cuts."""
        program = investment.program
        if self.cuts.optimality:
            program = attrs.evolve(program, offset=program.offset + self.base_usd.sum() / investment.unit_usd)
        return program.with_columns(np.ones(self._estimates), lower=-np.inf if self.cuts.optimality else 0.0)

    def rows(self, cuts: CutPool) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """`estimate - slopes @ y >= intercept` for each optimality cut, then `-slope @ y >= -limit` for the others."""
        investment, estimates, capacities = self.investment, self._estimates, len(self.investment.decisions)
        slopes = [self._sums @ cut.slopes * (investment.unit_t / investment.unit_usd) for cut in cuts.optimality]
        lower = [self._sums @ (cut.intercepts_usd - self.base_usd) / investment.unit_usd for cut in cuts.optimality]
        slopes.append(np.reshape([cut.slope for cut in cuts.feasibility], (len(cuts.feasibility), capacities)))
        lower.append(np.array([-cut.limit_t / investment.unit_t for cut in cuts.feasibility]))
        on_capacities = sparse.csr_array(-np.concatenate(slopes))
        rows, with_estimate = on_capacities.shape[0], np.arange(len(cuts.optimality) * estimates)
        on_plants = sparse.csr_array((rows, len(investment.program.cost) - capacities))
        entries = np.ones(len(with_estimate)), (with_estimate, with_estimate % estimates)
        matrix = sparse.hstack([on_capacities, on_plants, sparse.csr_array(entries, (rows, estimates))], format="csr")
        return matrix, np.concatenate(lower), np.full(rows, np.inf)

    def summed_up(self) -> CutPool:
        """The cuts, and last their mean by the relaxation's duals, which alone proves as much as all of them."""
        cuts, passes = self.cuts.copy(), len(self.cuts.optimality)
        if passes > 1:
            lp = VerifiedLP(self.investment.costs.envelope(self.program()))
            with contextlib.suppress(PrecisionError):
                if lp.run() == "optimal":
                    duals = lp.answer.duals[len(self.investment.program.row_lower) :][: passes * self._estimates]
                    weights = duals.clip(min=TINY).reshape(passes, self._estimates) @ self._sums
                    cuts.optimality.append(cuts.mean(weights / weights.sum(axis=0)))
        return cuts


class Relaxation:
    """The master with divisible plants that cost their convex envelope, f(u) / u a tonne. It solves warm."""

    def __init__(self, master: Master) -> None:
        self.master, self._taken = master, CutPool()

    def _updated(self, box: Box | None) -> VerifiedLP:
        master, investment = self.master, self.master.investment
        if not self._taken.optimality:  # the first cuts change the estimates' bounds, so start afresh
            self._lp = VerifiedLP(investment.costs.envelope(master.program()))
        elif new := master.cuts.since(self._taken):
            self._lp.add_rows(*master.rows(new))
        self._taken = master.cuts.copy()
        nothing = np.zeros(len(investment.decisions))
        self._lp.change_bounds(investment.capacity_columns, *master.bounds(box or Box(nothing, nothing + np.inf)))
        return self._lp

    def solve(self, box: Box | None = None) -> RelaxedOptimum:
        """Without a box the cost is minus infinity, until the cuts show that capacity stops paying."""
        lp, investment = self._updated(box), self.master.investment
        if (status := lp.run()) != "optimal":
            return RelaxedOptimum(None, math.inf if status == "infeasible" else -math.inf)
        return RelaxedOptimum(investment.capacity_t(lp.answer.x), lp.answer.bound * investment.unit_usd)

    def endless_growth(self) -> np.ndarray | None:
        """Additions to capacity that, for all the cuts know, would pay however often they were repeated."""
        columns, cone = self.master.investment.capacity_columns, self._updated(None).program.recession()
        lp = VerifiedLP(cone.changed(columns, upper=np.full(len(columns), UNITS_IN_STUDY)))
        if lp.run() != "optimal" or lp.answer.objective >= -ABSOLUTE:
            return None
        return np.where(lp.answer.x > ABSOLUTE, lp.answer.x, 0.0)[columns] * self.master.investment.unit_t


class MasterSearch(BranchAndBound):
    """Branch and bound on the master. `examine` hears of each plan once, in tonnes, and may add cuts."""

    def __init__(self, master: Master, examine: Examine, cutoff_usd: float, box: Box | None = None) -> None:
        costs, unit_usd = master.investment.costs, master.investment.unit_usd
        super().__init__(master.program(box), costs, self._examine, cutoff_usd, unit_usd)
        self._master, self._examine_plan, self._taken = master, examine, master.cuts.copy()
        self._examined: set[bytes] = set()

    def run(self, monitor: Monitor, most_nodes: float = math.inf) -> None:
        self._take_new_cuts()
        super().run(monitor, most_nodes)

    def _take_new_cuts(self) -> None:
        if new := self._master.cuts.since(self._taken):
            self.lp.add_rows(*self._master.rows(new))
            self._taken = self._master.cuts.copy()

    def _examine(self, x: np.ndarray, estimate_usd: float) -> float:
        capacity_t = self._master.investment.capacity_t(x)
        if capacity_t.tobytes() in self._examined:
            return self.cutoff
        self._examined.add(capacity_t.tobytes())
        cutoff = self._examine_plan(capacity_t, estimate_usd)
        self._take_new_cuts()
        return cutoff
