"""LP solves whose answers are checked against the program's own rows and costs, and refined until they pass.

HiGHS calls a point optimal when its errors are below 1e-7. Beside a cost or a bound of 1e12 such a point can be far
from the optimum, or never be reached. So each answer is checked here, row by row, and the lower bound is computed from
the duals. An answer that fails is the origin of a second LP, for the correction. That LP sees only what is still
wrong, at a size that HiGHS can resolve (Gleixner, Steffy and Wolter, "Iterative refinement for linear programming").
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.model import LinearProgram, row_ranges
from battopt.solve.highs import SMALLEST_ENTRY, Basis, Highs, Option, Status, with_slack_columns

ABSOLUTE = 1e-6  # ten times HiGHS's own tolerance
HIGHS_TOLERANCE = ABSOLUTE / 10
RELATIVE = 1e-9  # of the terms of a row, or of the objective
UNSCALED = 1e-3  # of a unit of the column with the smallest coefficient in a row
SLIGHT = 1e-7  # of the terms of the objective
ROUND_OFF = 1e-14  # of the terms of a sum: what doubles cannot tell from 0
DEAREST = 1e7  # HiGHS sees no larger cost. That is enough to keep a column out, and leaves the others their digits.
COMFORTABLE = 1e5  # a size of figure at which HiGHS's tolerance is well above round-off
MOST_REFINEMENTS = 12  # each gains several digits, so an LP that needs more will not get there
ZOOM_OUT = 1e-3  # after a correction that HiGHS could not find


class Slackness(NamedTuple):
    saving: float  # what moving each column and row to its cheaper bound would save; by duality no solution saves more
    wrong_rate: float  # the largest rate that is to blame, or 0 if the saving is within the tolerances


class Answer:
    """A primal and a dual point, and what is wrong with them. Columns and rows are treated alike, columns first."""

    def __init__(self, program: LinearProgram, x: np.ndarray, duals: np.ndarray) -> None:
        self.program, self.duals = program, duals
        noise = (abs(x) <= ABSOLUTE * ZOOM_OUT) & (program.cost >= COMFORTABLE)  # but it would not cost nothing
        self.x = np.where(noise, 0.0, x).clip(program.lower, program.upper)
        self.activity = program.matrix @ self.x
        self.within_rows = self.activity.clip(program.row_lower, program.row_upper)
        self.reduced_costs = program.cost - program.transposed @ duals
        costs = program.cost * self.x
        self.objective, self._cost_terms = float(costs.sum()) + program.offset, float(abs(costs).sum())

    @cached_property
    def _row_terms(self) -> np.ndarray:
        return abs(self.program.matrix) @ abs(self.x)

    @cached_property
    def misses(self) -> np.ndarray:
        """By how much each row is missed, where that is more than the tolerance."""
        misses = self.activity - self.within_rows
        too_far = abs(misses) > ABSOLUTE
        if too_far.any():
            too_far = abs(misses) > ABSOLUTE + RELATIVE * self._row_terms
        return misses * too_far

    def require_unscaled(self, rows: np.ndarray) -> None:
        """A user's row such as `x + 1e20 z <= 50` has no unit in which the tolerance suits both x and z.

        So hold each of these rows to its own terms and its smallest coefficient, whatever it was divided by.
        """
        missed = rows[abs(self.activity - self.within_rows)[rows] > 0]
        if len(missed):
            matrix = sparse.csr_array(self.program.matrix)[missed]
            allowed = ABSOLUTE * (abs(matrix) @ abs(self.x)) + UNSCALED * row_ranges(matrix)[0]
            if (abs(self.activity - self.within_rows)[missed] > allowed).any():
                raise PrecisionError("a limit with very unequal coefficients is missed")

    def rates(self, exactly: bool) -> np.ndarray:
        """What raising each column and row would cost. `exactly` takes the trouble to clear round-off."""
        reduced = self.reduced_costs
        if exactly:
            terms = abs(self.program.cost) + abs(self.program.transposed) @ abs(self.duals)
            reduced = reduced * (abs(reduced) > ROUND_OFF * terms)
        return np.concatenate([reduced, self.duals])

    @cached_property
    def slight_rate(self) -> float:
        """A cost so small that even the program's largest figure would make nothing of it."""
        largest = max(self.program.largest_bound, abs(self.x).max(initial=1.0))
        return min(ABSOLUTE, (ABSOLUTE + SLIGHT * self._cost_terms) / largest)

    def _slackness(self, exactly: bool) -> Slackness:
        p, at, rates = self.program, np.concatenate([self.x, self.within_rows]), self.rates(exactly)
        lower, upper = np.concatenate([p.lower, p.row_lower]), np.concatenate([p.upper, p.row_upper])
        distance, rates = np.where(rates > 0, at - lower, upper - at), abs(rates)
        is_slight = rates <= self.slight_rate  # which is no reason to move far
        savings = rates * np.where(is_slight, np.minimum(distance, abs(at)), distance)
        terms = np.concatenate([abs(self.x), self._row_terms]) if exactly else 0.0
        to_blame = ~is_slight & (distance > ABSOLUTE + RELATIVE * terms)
        allowed = ABSOLUTE + RELATIVE * self._cost_terms + ROUND_OFF * (rates * terms).sum()
        if savings.sum() > allowed:
            to_blame |= savings > allowed / len(savings)
        return Slackness(float(savings.sum()), float(rates[to_blame].max(initial=0.0)))

    @cached_property
    def slackness(self) -> Slackness:
        quick = self._slackness(exactly=False)
        return self._slackness(exactly=True) if quick.wrong_rate else quick

    @property
    def is_optimal(self) -> bool:
        return not self.misses.any() and not self.slackness.wrong_rate

    @property
    def bound(self) -> float:
        """No solution costs less."""
        overpaid = max(float((self.duals * (self.activity - self.within_rows)).sum()), 0.0)
        return self.objective - self.slackness.saving - overpaid - ROUND_OFF * self._cost_terms

    def correction(self, zoom: float, cost_zoom: float) -> LinearProgram:
        """The LP for the step from here to the optimum, magnified. Each row's activity is a column with its dual."""
        p, at = self.program, np.r_[self.x, self.within_rows]
        cost, sides = (cost_zoom * self.rates(exactly=True)).clip(-DEAREST, DEAREST), -zoom * self.misses
        lower, upper = zoom * (np.r_[p.lower, p.row_lower] - at), zoom * (np.r_[p.upper, p.row_upper] - at)
        matrix = sparse.hstack([p.matrix, -sparse.eye_array(len(self.duals))], format="csc")
        return LinearProgram(cost, lower, upper, np.zeros(len(at), dtype=bool), matrix, sides, sides)


class VerifiedLP:
    """An LP that can be changed and solved again from its last basis. After an optimum, `answer` holds it."""

    answer: Answer

    def __init__(
        self, program: LinearProgram, is_feasible: bool = False, reuse: bool = False, /, **options: Option
    ) -> None:
        self.program, self._is_feasible = program, is_feasible  # for sure, if true
        self.highs = Highs(attrs.evolve(program, cost=program.cost.clip(-DEAREST, DEAREST)), reuse, **options)

    def change_cost(self, cost: np.ndarray, columns: np.ndarray | None = None) -> None:
        self.highs.change_cost(cost.clip(-DEAREST, DEAREST), columns)
        self.program = self.program.changed(slice(None) if columns is None else columns, cost=cost)

    def change_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.highs.change_bounds(columns, lower, upper)
        self.program = self.program.changed(columns, lower=lower, upper=upper)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self.highs.add_rows(matrix, lower, upper)
        self.program = self.program.with_rows(matrix, lower, upper)

    def delete_rows(self, unwanted: np.ndarray) -> None:
        """Those in a mask. If none of them binds, the basis stays."""
        self.highs.delete_rows(np.flatnonzero(unwanted))
        kept = {name: getattr(self.program, name)[~unwanted] for name in ("row_lower", "row_upper")}
        self.program = attrs.evolve(self.program, matrix=sparse.csr_array(self.program.matrix)[~unwanted], **kept)

    def run(self, should_stop: Callable[[], bool] | None = None) -> Status:
        program, status = self.program, _status(self.highs, should_stop)
        if status == "optimal":
            self.answer = Answer(program, self.highs.values(), self.highs.duals())
            return status if self.answer.is_optimal else self._refine(self.highs.basis, should_stop)
        if status == "stopped" or (status and program.is_tame):
            return status
        self.answer = Answer(program, np.zeros(len(program.cost)), np.zeros(len(program.row_lower)))
        return self._refine(None, should_stop)

    def _refine(self, basis: Basis | None, should_stop: Callable[[], bool] | None) -> Status:
        if (self.program.lower > self.program.upper).any():
            return "infeasible"
        basis, columns = basis and with_slack_columns(basis), len(self.program.cost)
        caution = cost_caution = usual_cost_caution = 1.0
        for _ in range(MOST_REFINEMENTS):
            answer = self.answer
            zoom = caution * COMFORTABLE / max(abs(answer.misses).max(initial=0.0), COMFORTABLE)
            cost_zoom = cost_caution / (answer.slackness.wrong_rate or 1.0)
            correction = answer.correction(zoom, cost_zoom)
            highs = Highs(correction, small_matrix_value=SMALLEST_ENTRY)
            if basis:
                highs.basis = basis
            status = _status(highs, should_stop)
            if status == "optimal":
                x, duals = answer.x + highs.values()[:columns] / zoom, answer.duals + highs.duals() / cost_zoom
                self.answer = Answer(self.program, x, duals)
                if self.answer.is_optimal:
                    return status
                if self.answer.slackness.wrong_rate > answer.slackness.wrong_rate > 0:
                    usual_cost_caution = ZOOM_OUT  # costs that were cut down sent it too far
                basis, caution, cost_caution = highs.basis, 1.0, usual_cost_caution
            elif status == "stopped":
                return status
            elif status == "unbounded":
                if abs(correction.cost).max() < DEAREST:
                    return status
                cost_caution *= ZOOM_OUT  # a cost that was cut down may be what holds it back
            elif answer.misses.any() and not self._is_feasible and _is_infeasible(correction):
                return "infeasible"
            else:
                caution, basis = caution * ZOOM_OUT, None
        raise PrecisionError("a linear program cannot be solved to tolerance")


def _status(highs: Highs, should_stop: Callable[[], bool] | None) -> Status | None:
    try:
        return highs.run(should_stop)
    except PrecisionError:
        return None


def _is_infeasible(program: LinearProgram) -> bool:
    """Only if the duals prove that the rows must be missed."""
    lp = VerifiedLP(program.elastic(np.arange(len(program.row_lower))), True, small_matrix_value=SMALLEST_ENTRY)
    return lp.run() == "optimal" and lp.answer.bound > HIGHS_TOLERANCE
