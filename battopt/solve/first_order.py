"""A rough optimum of a very large LP, from nothing but products with its matrix. It proves nothing.

This is the primal-dual hybrid gradient method, with Halpern's steps and restarts (Lu and Yang, "Restarted Halpern
PDHG for linear programming").
HiGHS has the method too, but it can neither go on from where it stopped nor be told how large each figure is likely
to be, and on a scenario tree that knowledge saves most of the steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.model import LinearProgram

SAFE = 0.99  # of the longest step that is sure to converge
CHECK_EVERY = 50  # steps, since a check costs as much as one
# It restarts when the error has fallen to the first share, or to the second and rises again, or after the third
# share of all its steps.
ENOUGH, SOME, LONGEST = 0.2, 0.8, 0.36
SINGLE = np.float32  # has digits enough, and halves the time


class PrimalDual(NamedTuple):
    x: np.ndarray
    duals: np.ndarray


class FirstOrder:
    """`likely` gives the rough size of each column's value and of each row's dual, above 0 and up to a factor."""

    def __init__(self, program: LinearProgram, likely: PrimalDual) -> None:
        # In these units the matrix has a norm of at most 1 (Pock and Chambolle, 2011).
        sizes = abs(sparse.csr_array(program.matrix))
        totals = sizes.T @ likely.duals, sizes @ likely.x
        self._units = columns, rows = PrimalDual(*(np.sqrt(a / np.where(b > 0, b, a)) for a, b in zip(likely, totals)))
        matrix = sparse.diags_array(rows) @ program.matrix @ sparse.diags_array(columns)
        self._matrix, self._transposed = _compact(matrix), _compact(matrix.T)
        self._cost = (program.cost * columns).astype(SINGLE)
        self._bounds = (program.lower / columns).astype(SINGLE), (program.upper / columns).astype(SINGLE)
        self._row_bounds = (program.row_lower * rows).astype(SINGLE), (program.row_upper * rows).astype(SINGLE)
        sides = np.concatenate(self._row_bounds)
        self._balance = _ratio(self._cost, sides[np.isfinite(sides)], 1.0)  # of the duals' step to the primal one
        self._at = self._anchor = self._best = PrimalDual(np.zeros(len(columns), SINGLE), np.zeros(len(rows), SINGLE))
        self._steps = self._since_restart = 0
        self._first_error = self._last_error = math.inf

    def run(self, steps: int, should_stop: Callable[[], bool]) -> PrimalDual | None:
        """So many steps more. None if the figures have overflowed."""
        with np.errstate(all="ignore"):
            for _ in range(steps):
                self._step()
                if self._steps % CHECK_EVERY == 0 and should_stop():
                    break
        point = PrimalDual(*(scaled * unit for scaled, unit in zip(self._best, self._units)))
        return point if all(np.isfinite(part).all() for part in point) else None

    def _step(self) -> None:
        (x, duals), step, dual_step = self._at, SAFE / self._balance, SAFE * self._balance
        new_x = np.clip(x - step * (self._cost - self._transposed @ duals), *self._bounds)
        reflected_x = 2 * new_x - x
        wanted = self._matrix @ reflected_x - duals / dual_step
        self._best = PrimalDual(new_x, dual_step * (np.clip(wanted, *self._row_bounds) - wanted))
        self._steps, self._since_restart = self._steps + 1, self._since_restart + 1
        if self._should_restart():
            on_x, on_duals = (new - old for new, old in zip(self._best, self._anchor))
            self._balance = math.sqrt(self._balance * _ratio(on_duals, on_x, otherwise=self._balance))
            self._at, self._anchor, self._since_restart = self._best, self._best, 0
        else:
            pull, reflected = 1 / (self._since_restart + 1), (reflected_x, 2 * self._best.duals - duals)
            self._at = PrimalDual(*(far + pull * (anchor - far) for far, anchor in zip(reflected, self._anchor)))

    def _should_restart(self) -> bool:
        if self._since_restart > 1 and self._steps % CHECK_EVERY:
            return False
        on_x, on_duals = (_length(new - old) for new, old in zip(self._best, self._at))
        error, last = math.hypot(on_x * self._balance**0.5, on_duals / self._balance**0.5), self._last_error
        self._last_error = error
        if self._since_restart == 1:
            self._first_error = error
            return False
        has_fallen = error < ENOUGH * self._first_error or last < error < SOME * self._first_error
        return has_fallen or self._since_restart > LONGEST * self._steps


def _compact(matrix: sparse.sparray) -> sparse.csr_array:
    rows = sparse.csr_array(matrix)
    parts = rows.data.astype(SINGLE), rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=rows.shape)


def _length(vector: np.ndarray) -> float:
    """Not by BLAS, whose sums depend on its number of threads."""
    return math.sqrt(np.square(vector, dtype=float).sum())


def _ratio(above: np.ndarray, below: np.ndarray, otherwise: float) -> float:
    lengths = _length(above), _length(below)
    return lengths[0] / lengths[1] if all(0 < length < math.inf for length in lengths) else otherwise
