"""The one module that talks to highspy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from battopt.errors import BattoptError
from battopt.model.linear import LinearProgram

Basis: TypeAlias = highspy.HighsBasis
Outcome = Literal["optimal", "infeasible", "unbounded", "stopped"]

_STATUS = highspy.HighsModelStatus
_OUTCOMES: dict[Any, Outcome] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kModelEmpty: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kInterrupt: "stopped",
    _STATUS.kTimeLimit: "stopped",
}
# From a nearby basis few pivots are needed. Perturbed costs would add thousands, and exact edge weights
# would take longer to set up than the solve.
WARM = {"dual_simplex_cost_perturbation_multiplier": 0.0, "simplex_dual_edge_weight_strategy": 1}


class Highs:
    """One program in one HiGHS instance, for one thread. It solves again from its last basis."""

    def __init__(self, program: LinearProgram, **options: Any) -> None:
        self._highs = highspy.Highs()
        self._is_mip = bool(program.integer.any())
        self.set(output_flag=False, parallel="off", **options)
        matrix = program.matrix.tocsc()
        rows, columns = matrix.shape
        self._columns, self._rows = np.arange(columns, dtype=np.int32), np.arange(rows, dtype=np.int32)
        status = self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
            *(program.offset, program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise BattoptError("HiGHS refused the model; look for figures of an absurd size in the study")

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise BattoptError(f"HiGHS {self._highs.version()} refuses the option {name} = {value!r}")

    def change_cost(self, cost: np.ndarray, columns: np.ndarray | None = None) -> None:
        self._highs.changeColsCost(len(cost), self._columns if columns is None else columns.astype(np.int32), cost)

    def change_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._rows = np.arange(len(self._rows) + len(lower), dtype=np.int32)

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Basis) -> None:
        self._highs.setBasis(basis)

    def run(self, should_stop: Callable[[], bool] | None = None) -> Outcome:
        """Anything but an optimum is checked by a second run from cold without presolve, which can err."""
        if should_stop:
            event = self._highs.cbMipInterrupt if self._is_mip else self._highs.cbSimplexInterrupt
            event.subscribe(lambda call: call.interrupt() if should_stop() else None)
        self._highs.run()
        if _OUTCOMES.get(self._highs.getModelStatus()) not in ("optimal", "stopped"):
            self._highs.clearSolver()
            self.set(presolve="off", simplex_strategy=1, dual_simplex_cost_perturbation_multiplier=1.0)
            self._highs.run()
        status = self._highs.getModelStatus()
        if status == _STATUS.kUnboundedOrInfeasible:
            return "unbounded"
        if status not in _OUTCOMES:
            name = self._highs.modelStatusToString(status)
            raise BattoptError(f"HiGHS ended with {name!r}; look for figures of an absurd size in the study")
        return _OUTCOMES[status]

    @property
    def has_solution(self) -> bool:
        return self._highs.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def bound(self) -> float:
        """A proven lower bound, also after a stop."""
        if self._is_mip:
            return self._highs.getInfo().mip_dual_bound
        return self.objective if _OUTCOMES.get(self._highs.getModelStatus()) == "optimal" else -math.inf

    def values(self) -> np.ndarray:
        return np.fromiter(self._highs.getSolution().col_value, float, len(self._columns))

    def duals(self) -> np.ndarray:
        return np.fromiter(self._highs.getSolution().row_dual, float, len(self._rows))


def repeated_basis(basis: Basis, blocks: Iterable[tuple[int, int, int]]) -> Basis:
    """A basis for a larger LP, in which each block of (columns, rows, copies) stands several times.

    The number of basic variables may be off; HiGHS mends that.
    """
    own_columns, own_rows, larger = iter(basis.col_status), iter(basis.row_status), Basis()
    all_columns, all_rows = [], []
    for columns, rows, copies in blocks:
        all_columns += list(itertools.islice(own_columns, columns)) * copies
        all_rows += list(itertools.islice(own_rows, rows)) * copies
    larger.col_status, larger.row_status, larger.valid, larger.alien = all_columns, all_rows, True, True
    return larger
