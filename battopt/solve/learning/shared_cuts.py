"""The cost of operations is one function of capacity under all curves, so every cut serves every curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.solve.benders.algorithm import LOOSE_BRACKET, Benders
from battopt.solve.benders.cuts import CutPool
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.learning.joint import CurveBlock, JointProgram, Ranges
from battopt.solve.verified import ABSOLUTE, VerifiedLP

MOST_LENT = 400  # cuts in one curve's LP, and half as many for each further curve, since dense rows slow every solve


class PricedPlan(NamedTuple):
    """One path's capacities, nudged if they missed a rule by round-off, and the bounds on their operating cost."""

    capacity_t: np.ndarray
    lower_usd: float
    upper_usd: float


class SharedCuts:
    """All cuts as rows on one curve's columns. `benders` has shown already where capacity stops paying."""

    def __init__(self, benders: Benders) -> None:
        self.master, self.passes, investment = benders.master, benders.passes, benders.investment
        self.unit_usd, program = investment.unit_usd, self.master.bare_program(investment)
        self.estimates = len(program.cost) - len(investment.program.cost)
        self.matrix, self.lower = sparse.csr_array((0, len(program.cost))), np.zeros(0)
        self._is_optimality, self._taken = np.zeros(0, dtype=bool), CutPool()
        assert benders.incumbent_t is not None
        self.first_t, self.first_cost_usd = benders.incumbent_t, benders.cost_usd  # of some plan that can be operated
        self._priced: dict[bytes, PricedPlan] = {}
        self._take_new()
        lp = VerifiedLP(investment.costs.envelope(program).with_rows(self.matrix, self.lower, np.inf))
        if lp.run() != "optimal":
            raise PrecisionError("the master problem seems unbounded")
        self.bounding = np.flatnonzero(lp.answer.duals[len(program.row_lower) :])  # the few that keep any LP bounded

    def __len__(self) -> int:
        return len(self.lower)

    def _take_new(self) -> None:
        new, self._taken = self.master.cuts.since(self._taken), self.master.cuts.copy()
        matrix, lower, _ = self.master.rows(new)
        self.matrix, self.lower = sparse.vstack([self.matrix, matrix], format="csr"), np.r_[self.lower, lower]
        self._is_optimality = np.r_[self._is_optimality, np.arange(len(lower)) < self.estimates * len(new.optimality)]

    def block(self, investment: InvestmentProgram) -> CurveBlock:
        """A curve's plan with the estimates of its operating cost, and as yet no cuts."""
        return CurveBlock(investment, self.master.bare_program(investment))

    def price(self, capacity_t: np.ndarray, tolerance_usd: float) -> PricedPlan:
        """By a pass, which adds cuts, unless there has been one for these capacities."""
        while (priced := self._priced.get(capacity_t.tobytes())) is None or self._is_too_loose(priced, tolerance_usd):
            if priced:
                self.passes.is_exact, self._priced = True, {}
            self._priced[capacity_t.tobytes()] = PricedPlan(*self.passes.bound_cost(capacity_t))
            self._take_new()
        return priced

    def _is_too_loose(self, priced: PricedPlan, tolerance_usd: float) -> bool:
        is_bracketed = math.isfinite(priced.upper_usd) and not self.passes.is_exact
        return is_bracketed and priced.upper_usd - priced.lower_usd > LOOSE_BRACKET * tolerance_usd

    def miss_usd(self, x: np.ndarray) -> float:
        """By how much one curve's estimates lie below the cuts."""
        shortfalls = self._shortfalls(x)
        if (shortfalls[~self._is_optimality] > ABSOLUTE).any():
            return math.inf
        by_estimate = shortfalls[self._is_optimality].reshape(-1, self.estimates).max(axis=0)
        return float(by_estimate.clip(min=0).sum() * self.unit_usd)

    def above_estimates(self, x: np.ndarray, operating_usd: float) -> float:
        """By how much a cost of operations exceeds one curve's estimates, in the solver's units."""
        estimated = x[: self.matrix.shape[1]][-self.estimates :].sum()
        return (operating_usd - self.master.base_usd.sum()) / self.unit_usd - estimated

    def _shortfalls(self, x: np.ndarray) -> np.ndarray:
        return self.lower - self.matrix @ x[: self.matrix.shape[1]]

    def missed(self, x: np.ndarray, slack_usd: float) -> list[int]:
        """Each estimate's highest cut, if together they lie more than the slack above it, and all feasibility cuts."""
        shortfalls = self._shortfalls(x)
        rows = np.flatnonzero(self._is_optimality).reshape(-1, self.estimates)
        highest = rows[shortfalls[rows].argmax(axis=0), np.arange(self.estimates)]
        highest = highest[shortfalls[highest] > 0]
        is_far = shortfalls[highest].sum() * self.unit_usd > slack_usd
        return [
            *(highest.tolist() if is_far else ()),
            *np.flatnonzero(~self._is_optimality & (shortfalls > 0)).tolist(),
        ]


class LazyCuts:
    """Gives the LP of a joint program the cuts that its solutions miss, and takes back those that lie idle."""

    def __init__(self, cuts: SharedCuts, joint: JointProgram, lp: VerifiedLP) -> None:
        self.cuts, self.joint, self.lp, self._solves = cuts, joint, lp, 0
        self._add([cuts.bounding.tolist()] * len(joint.blocks))
        self._first = len(lp.program.row_lower)
        self._lent: dict[tuple[int, int], int] = {}  # by curve and cut, in the order of the rows: when it last bound

    @classmethod
    def relaxing(cls, cuts: SharedCuts, joint: JointProgram, ranges: Ranges | None = None) -> "LazyCuts":
        """With divisible plants that cost their convex envelope."""
        program = joint.within(ranges or joint.ranges)
        return cls(cuts, joint, VerifiedLP(joint.costs.envelope(program), presolve="off"))

    def _add(self, by_curve: Sequence[list[int]]) -> None:
        rows = np.concatenate(by_curve).astype(int)
        cuts, firsts = self.cuts.matrix[rows], np.repeat(self.joint.columns[:, 0], list(map(len, by_curve)))
        columns = (cuts.indices + np.repeat(firsts, np.diff(cuts.indptr))).astype(np.int32)
        matrix = sparse.csr_array((cuts.data, columns, cuts.indptr), shape=(len(rows), len(self.lp.program.cost)))
        self.lp.add_rows(matrix, self.cuts.lower[rows], np.full(len(rows), np.inf))

    def add_missed(self, slack_usd: float) -> bool:
        """Whether the last solution missed any."""
        answer, self._solves = self.lp.answer, self._solves + 1
        self._lent |= {key: self._solves for key, dual in zip(self._lent, answer.duals[self._first :]) if dual}
        missed = (self.cuts.missed(answer.x[columns], slack_usd) for columns in self.joint.columns)
        new = [[row for row in rows if (curve, row) not in self._lent] for curve, rows in enumerate(missed)]
        if not any(new):
            return False
        if len(self._lent) > MOST_LENT * (1 + len(self.joint.blocks)) / 2 and len(answer.duals) == len(
            self.lp.program.row_lower
        ):
            self._sweep(answer.activity > self.lp.program.row_lower + ABSOLUTE)
        self._add(new)
        self._lent |= {(curve, row): self._solves for curve, rows in enumerate(new) for row in rows}
        return True

    def _sweep(self, is_slack: np.ndarray) -> None:
        last_bound = np.array([*self._lent.values()])
        is_idle = is_slack & np.r_[[False] * self._first, last_bound < np.median(last_bound)]
        self.lp.delete_rows(is_idle)
        self._lent = {key: last for (key, last), idle in zip(self._lent.items(), is_idle[self._first :]) if not idle}

    def solve(self, ranges: Ranges, slack_usd: float) -> float:
        """A bound on the cost within some ranges of the points' binaries. It is infinite if there is no optimum."""
        columns = np.r_[self.joint.binaries, self.joint.switches[:, 1]]
        wholes = self.joint.wholes[columns]
        self.lp.change_bounds(columns, ranges.lower[columns] * wholes, ranges.upper[columns] * wholes)
        while (status := self.lp.run()) == "optimal":
            if not self.add_missed(slack_usd):
                return self.lp.answer.bound * self.cuts.unit_usd
        return math.inf if status == "infeasible" else -math.inf
