"""The one module that talks to highspy."""

import itertools
import threading
from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from battopt.errors import BattoptError, PrecisionError
from battopt.model import LinearProgram

Basis: TypeAlias = highspy.HighsBasis
Statuses = tuple[np.ndarray, np.ndarray]  # of the columns and the rows of a basis, as codes
Option = bool | int | float | str
Status = Literal["optimal", "infeasible", "unbounded", "stopped"]

_MODEL = highspy.HighsModelStatus
_STATUSES: dict[highspy.HighsModelStatus, Status] = {_MODEL.kOptimal: "optimal", _MODEL.kInfeasible: "infeasible"}
_STATUSES |= {_MODEL.kUnbounded: "unbounded", _MODEL.kInterrupt: "stopped", _MODEL.kTimeLimit: "stopped"}
AT_LOWER, BASIC, AT_UPPER = range(3)
_BASIS = highspy.HighsBasisStatus
_BASIS_STATUSES = np.array([_BASIS.kLower, _BASIS.kBasic, _BASIS.kUpper], dtype=object)
# From a nearby basis few pivots are needed. Perturbed costs would add thousands, and exact edge weights
# would take longer to set up than the solve. The rows have good units already, and scaling them anew adds a quarter.
WARM: dict[str, Option] = {"dual_simplex_cost_perturbation_multiplier": 0.0, "simplex_dual_edge_weight_strategy": 1}
WARM["simplex_scale_strategy"] = 0
# Where it is the costs that have changed, the old basis is still feasible, and the dual simplex would throw that away.
PRIMAL: dict[str, Option] = {"simplex_strategy": 4}
# From cold, the simplex takes several times as long on a path with this many columns. Crossover gives a basis.
LONG_PATH = 20_000
INTERIOR: dict[str, Option] = {"solver": "ipx"}
CAREFUL: dict[str, Option] = {"solver": "choose", "presolve": "off", "simplex_strategy": 1, "simplex_scale_strategy": 2}
CAREFUL["dual_simplex_cost_perturbation_multiplier"] = 1.0
SMALLEST_ENTRY = 1e-12  # that HiGHS can be told to keep in its matrix; by default it drops those up to 1e-9
EMPTY_ROW = 1e-9  # a row with no columns holds if its bounds come this near to 0


class _Spare(threading.local):
    """A worker thread's last instance. Its memory is at hand, and asking anew takes a third of a warm solve."""

    instance: highspy.Highs | None = None

    def take(self) -> highspy.Highs:
        instance, self.instance = self.instance or highspy.Highs(), None
        instance.resetOptions()
        return instance


_SPARE = _Spare()


class Highs:
    """One program in one HiGHS instance, for one thread. It solves again from its last basis.

    With `reuse` it may get an instance that has run before, which is no use with a time limit or a listener.
    """

    def __init__(self, program: LinearProgram, reuse: bool = False, /, **options: Option) -> None:
        self._is_mip = bool(program.integer.any())
        self._highs = _SPARE.take() if reuse else highspy.Highs()
        self._offset, self._is_spoilt = program.offset, False
        self._zero_is_feasible = bool(((program.row_lower <= EMPTY_ROW) & (program.row_upper >= -EMPTY_ROW)).all())
        self.set(output_flag=False, parallel="off", threads=1, **options)
        matrix = program.matrix.tocsc()
        rows, columns = matrix.shape
        self._columns, self._rows = np.arange(columns, dtype=np.int32), np.arange(rows, dtype=np.int32)
        status = self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
            *(program.offset, program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )
        _require(status)

    def close(self) -> None:
        """Leave the instance to this thread's next program. The main thread would hold its memory for ever."""
        if threading.current_thread() is not threading.main_thread():
            _SPARE.instance = self._highs
        del self._highs

    def set(self, **options: Option) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise BattoptError(f"HiGHS {self._highs.version()} refuses the option {name} = {value!r}")

    def change_cost(self, cost: np.ndarray, columns: np.ndarray | None = None) -> None:
        self._highs.changeColsCost(len(cost), self._columns if columns is None else columns.astype(np.int32), cost)

    def change_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        _require(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        _require(self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))
        self._rows = np.arange(len(self._rows) + len(lower), dtype=np.int32)

    def delete_rows(self, rows: np.ndarray) -> None:
        _require(self._highs.deleteRows(len(rows), rows.astype(np.int32)))
        self._rows = self._rows[: len(self._rows) - len(rows)]

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Basis) -> None:
        self._highs.setBasis(basis)

    def start_from(self, values: np.ndarray) -> None:
        """Give a mixed-integer program its first solution."""
        self._highs.setSolution(len(values), self._columns, values)

    def watch(self, listener: Callable[[float, float], None]) -> None:
        """It hears a mixed-integer program's best cost and its bound, many times a second."""
        self._highs.cbMipInterrupt.subscribe(
            lambda call: listener(call.data_out.mip_primal_bound, call.data_out.mip_dual_bound)
        )

    def run(self, should_stop: Callable[[], bool] | None = None) -> Status:
        """Anything but an optimum is checked by a second run from cold without presolve, which can err."""
        if not len(self._columns):  # HiGHS would not look at the rows
            return "optimal" if self._zero_is_feasible else "infeasible"
        if self._is_mip:
            self.set(log_to_console=False, output_flag=True)
            self._highs.cbLogging.subscribe(self._watch_log)
        if should_stop:
            event = self._highs.cbMipInterrupt if self._is_mip else self._highs.cbSimplexInterrupt
            for each in event, self._highs.cbIpmInterrupt:
                each.subscribe(lambda call: call.interrupt() if self._is_spoilt or should_stop() else None)
        self._run()
        if _STATUSES.get(self._highs.getModelStatus()) not in ("optimal", "stopped"):
            self._highs.clearSolver()
            self.set(**CAREFUL)
            self._run()
        if self._is_spoilt:
            raise PrecisionError("round-off made HiGHS discard solutions")
        status = self._highs.getModelStatus()
        if status == _MODEL.kUnboundedOrInfeasible:
            return "unbounded"
        if status not in _STATUSES:
            raise PrecisionError(f"HiGHS ended with {self._highs.modelStatusToString(status)!r}")
        return _STATUSES[status]

    def _watch_log(self, event: highspy.HighsCallbackEvent) -> None:
        """A MIP drops the node of a solution that round-off has spoilt, bound and all. Only its log tells of that."""
        self._is_spoilt |= "untransformed violations" in event.message

    def _run(self) -> None:
        """HiGHS keeps a pool for each calling thread, and refuses to run if `threads` differs from its size."""
        if self._highs.run() == highspy.HighsStatus.kError and self._highs.getModelStatus() == _MODEL.kNotset:
            self.set(threads=0)  # the user's own program has started a pool, so share it
            self._highs.run()
        elif self._highs.getOptionValue("threads")[1]:
            highspy.Highs.resetGlobalScheduler(False)  # leave the user's program free to start one
        if self._highs.getModelStatus() == _MODEL.kMemoryLimit:
            raise MemoryError

    @property
    def has_solution(self) -> bool:
        return self._highs.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue() if len(self._columns) else self._offset

    @property
    def bound(self) -> float:
        """Of a mixed-integer program: a proven lower bound, also after a stop."""
        return self._highs.getInfo().mip_dual_bound

    def values(self) -> np.ndarray:
        return np.fromiter(self._highs.getSolution().col_value, float, len(self._columns))

    def duals(self) -> np.ndarray:
        if not len(self._columns):
            return np.zeros(len(self._rows))
        return np.fromiter(self._highs.getSolution().row_dual, float, len(self._rows))

    def basic_columns(self) -> np.ndarray:
        """The column at each place in the basis, or a negative number where a row is basic."""
        return self._highs.getBasicVariables()[1]

    def statuses(self, x: np.ndarray) -> Statuses:
        """Of the columns and the rows, where those start at 0 and these have an upper bound.

        It is ten times quicker than reading them from `basis`.
        """
        columns, rows = np.where(x > 0, AT_UPPER, AT_LOWER).astype(np.int8), np.full(len(self._rows), AT_UPPER, np.int8)
        basic = self.basic_columns()
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = BASIC
        return columns, rows

    def basic_values(self, right_side: np.ndarray) -> np.ndarray:
        """What each place in the basis would hold at another right side, with no pivot."""
        return self._highs.getBasisSolve(right_side)[1]


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise PrecisionError("a figure is too large for HiGHS")


def _alien_basis(columns: list[highspy.HighsBasisStatus], rows: list[highspy.HighsBasisStatus]) -> Basis:
    """One that HiGHS has not made. The number of basic variables may be off; HiGHS mends that."""
    basis = Basis()
    basis.col_status, basis.row_status, basis.valid, basis.alien = columns, rows, True, True
    return basis


def with_slack_columns(basis: Basis) -> Basis:
    """The same basis for an LP in which each row's activity has become a column, after the others."""
    rows = basis.row_status
    return _alien_basis([*basis.col_status, *rows], [_BASIS.kLower] * len(rows))


def basis_of(columns: np.ndarray, rows: np.ndarray) -> Basis:
    """From the codes of `Highs.statuses`."""
    return _alien_basis(_BASIS_STATUSES[columns].tolist(), _BASIS_STATUSES[rows].tolist())


def repeated_basis(basis: Basis, blocks: Iterable[tuple[int, int, int]]) -> Basis:
    """A basis for a larger LP, in which each block of (columns, rows, copies) stands several times."""
    small_columns, small_rows = iter(basis.col_status), iter(basis.row_status)
    all_columns, all_rows = [], []
    for columns, rows, copies in blocks:
        all_columns += list(itertools.islice(small_columns, columns)) * copies
        all_rows += list(itertools.islice(small_rows, rows)) * copies
    return _alien_basis(all_columns, all_rows)
