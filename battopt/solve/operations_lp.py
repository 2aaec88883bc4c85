"""The LP of operations under a fixed capacity: a Benders subproblem, or a rollout's look ahead."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from battopt.errors import InfeasibleError, PrecisionError, UnboundedError
from battopt.model import UNITS_IN_STUDY, LinearProgram, Tiling, cost_scale
from battopt.solve.highs import INTERIOR, PRIMAL, WARM, Basis, Option
from battopt.solve.verified import ABSOLUTE, Answer, VerifiedLP
from battopt.words import listing, tonnes

MOST_NAMED = 6  # of the flows that grow without limit, so that the message stays readable


class OptimalOperations(NamedTuple):
    """An optimum in tonnes and USD. `duals` is the cost of one more tonne on the right side of each row."""

    x: np.ndarray
    cost_usd: float
    duals: np.ndarray
    basis: Basis
    bound_usd: float  # what the duals prove, which is the cost but for round-off


class LeastViolation(NamedTuple):
    """No operations are feasible. `violation_t` is convex in the right sides of the rows, with `duals` as its slope."""

    violation_t: float
    duals: np.ndarray
    cause: str


def operations_program(tiling: Tiling, right_hand_side_t: np.ndarray, unit_t: float) -> LinearProgram:
    """The constraints in the solver's units."""
    upper, sides = np.full(tiling.columns, np.inf), right_hand_side_t / unit_t
    upper[tiling.bounds.indices] = sides[tiling.bound_rows].clip(min=0) / tiling.bounds.data
    kept, nothing = sides[tiling.kept_rows], np.zeros(tiling.columns)
    lower = np.where(tiling.equal[tiling.kept_rows], kept, -np.inf)
    return LinearProgram(nothing, nothing, upper, nothing.astype(bool), tiling.matrix, lower, kept)


class OperationsLP:
    """One set of constraints, to be solved at one cost or several. Once closed, it leaves its memory to the next."""

    _lp: VerifiedLP  # from the first solve on

    def __init__(
        self,
        tiling: Tiling,
        right_hand_side_t: np.ndarray,
        size_t: float,
        barred: Sequence[int] = (),
        freed: np.ndarray | None = None,
    ) -> None:
        self.tiling, self.right_hand_side_t, self.size_t, self.barred = tiling, right_hand_side_t, size_t, barred
        self.unit_t = size_t / UNITS_IN_STUDY
        self.program = operations_program(tiling, right_hand_side_t, self.unit_t)
        self.program.upper[list(barred)] = 0.0
        if freed is not None:  # a mask of the rows that are to bind nothing
            self.program.upper[tiling.bounds.indices[freed[tiling.bound_rows]]] = np.inf
            self.program = self.program.without_rows(freed[tiling.kept_rows])
        self._solved, self._options = False, dict[str, Option]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._solved:
            self._lp.highs.close()

    def statuses(self) -> tuple[np.ndarray, np.ndarray]:
        """The last solve's basis as arrays."""
        return self._lp.highs.statuses(self._lp.answer.x)

    def use_primal_simplex(self) -> None:
        self._options = PRIMAL

    def use_interior_point(self) -> None:
        self._options = INTERIOR

    def solve(
        self, cost_usd_per_t: np.ndarray, basis: Basis | None = None, unit_usd_per_t: float | None = None
    ) -> OptimalOperations | None:
        """From `basis`, or else from the last solve's. None means infeasible.

        Costs are resolved to a millionth of the unit, which by default is an ordinary one among them.
        """
        usd_per_t = unit_usd_per_t or cost_scale(cost_usd_per_t)
        cost, is_feasible, reuse = cost_usd_per_t / usd_per_t, False, True
        if self._solved:
            self._lp.change_cost(cost)
        else:
            self._lp = VerifiedLP(self.program.changed(slice(None), cost=cost), is_feasible, reuse)
        lp = self._lp
        lp.highs.set(**self._options)
        if basis is not None:
            lp.highs.basis = basis
        if basis is not None or self._solved:
            lp.highs.set(**WARM)
        status = lp.run()
        if status == "unbounded":
            raise UnboundedError(self._unbounded())
        if status == "infeasible":
            if self.least_violation.violation_t > 0:
                return None
            # The limits are met, but only just.
            lp = self._lp = VerifiedLP(lp.program.with_leeway(self.tiling.kept_limit_rows, ABSOLUTE))
            if lp.run() != "optimal":
                raise PrecisionError("the operations seem infeasible, but break no rule")
        self._solved, answer, unit_usd = True, lp.answer, usd_per_t * self.unit_t
        answer.require_unscaled(self.tiling.kept_limit_rows)
        duals = usd_per_t * self._duals(answer)
        cost_usd, bound_usd = answer.objective * unit_usd, answer.bound * unit_usd
        return OptimalOperations(answer.x * self.unit_t, cost_usd, duals, lp.highs.basis, bound_usd)

    def require(
        self, cost_usd_per_t: np.ndarray, basis: Basis | None = None, unit_usd_per_t: float | None = None
    ) -> OptimalOperations:
        if solved := self.solve(cost_usd_per_t, basis, unit_usd_per_t):
            return solved
        raise self.infeasible()

    def infeasible(self) -> InfeasibleError:
        return InfeasibleError(f"with this plan, {self.least_violation.cause}; add capacity, or relax the rule")

    def _duals(self, answer: Answer) -> np.ndarray:
        """Of all rows. One that became a bound takes its dual from the column's reduced cost."""
        tiling, duals = self.tiling, np.empty(self.tiling.rows)
        duals[tiling.kept_rows] = answer.duals
        duals[tiling.bound_rows] = answer.reduced_costs[tiling.bounds.indices].clip(max=0) / tiling.bounds.data
        return duals

    def _solve_elastic(self, weights: np.ndarray | float = 1.0) -> tuple[Answer, np.ndarray]:
        """With the tonnes by which each of the policies' rows is exceeded. Without those, doing nothing is feasible."""
        lp = VerifiedLP(self.program.elastic(self.tiling.kept_limit_rows, weights))
        if lp.run() != "optimal":
            raise PrecisionError("even doing nothing seems infeasible")
        below, above = lp.answer.x[self.tiling.columns :].reshape(2, -1)
        return lp.answer, (above - below) * self.unit_t

    @cached_property
    def least_violation(self) -> LeastViolation:
        answer, excess_t = self._solve_elastic()
        missed = abs(excess_t)
        if not missed.any():
            return LeastViolation(0.0, self._duals(answer), "")
        name, year = self.tiling.row_name(self.tiling.limit_rows[np.argmax(missed >= ABSOLUTE * missed.max())])
        cause = f"{name} cannot be met in {year}, and is missed by up to {tonnes(missed.max())}"
        return LeastViolation(answer.bound * self.unit_t, self._duals(answer), cause)

    def relaxed(self, weights: np.ndarray) -> Self:
        """With the policies' limits moved just far enough to be met. `weights` prices a tonne on each of their rows."""
        sides = self.right_hand_side_t.copy()
        sides[self.tiling.limit_rows] += self._solve_elastic(weights)[1]
        return type(self)(self.tiling, sides, self.size_t, self.barred)

    def _unbounded(self) -> str:
        """Find a ray: decisions that can grow together for ever, with nothing supplied, and earn money."""
        cone = self._lp.program.recession()
        lp = VerifiedLP(attrs.evolve(cone, upper=cone.upper.clip(max=1.0)))
        if lp.run() != "optimal" or lp.answer.objective >= 0:
            raise PrecisionError("the operations seem unbounded, but nothing earns money without end")
        ray = [self.tiling.column_name(column) for column in np.flatnonzero(lp.answer.x > ABSOLUTE).tolist()]
        first_year = min(year for _, year in ray)
        flows = [flow for flow, year in ray if year == first_year][:MOST_NAMED]
        names = (f"{kind.replace('_', ' ')} ({', '.join(filter(None, place))})" for kind, *place in flows)
        fault = f"{listing(names)} can grow without limit in {first_year} and earn money from nothing"
        return f"the model is unbounded: {fault}; check the subsidies, fees and recipes that touch them"
