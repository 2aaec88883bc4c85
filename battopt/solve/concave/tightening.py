"""Huge bounds and big-M coefficients, brought down to what a program's own rows imply. No solution is lost."""

import attrs
import numpy as np
from scipy import sparse

from battopt.model import LinearProgram

HUGE = 1e5  # a bound or a big-M beyond this brings HiGHS's tolerances near to whole units
MOST_ROUNDS = 20  # each passes the bounds on through one more row


def tightened(program: LinearProgram) -> LinearProgram:
    for _ in range(MOST_ROUNDS):
        before, program = program, _with_implied_bounds(program)
        if np.array_equal(before.lower, program.lower) and np.array_equal(before.upper, program.upper):
            break
    return _with_small_ms(program)


def _rest_of_rows(program: LinearProgram, entries: sparse.coo_array, sign: float) -> np.ndarray:
    """For each entry, the most that the rest of its row can be, times `sign`. Huge terms would cancel the digits."""
    values = sign * entries.data
    ends = np.where(values > 0, program.upper[entries.col], program.lower[entries.col])
    is_open = abs(values * ends) > HUGE**2
    terms = np.where(is_open, 0.0, values * ends)
    rest, others_open = (np.bincount(entries.row, part)[entries.row] - part for part in (terms, 1.0 * is_open))
    return np.where(others_open > 0, np.inf, rest)


def _entries(program: LinearProgram) -> sparse.coo_array:
    entries = program.matrix.tocoo(copy=True)
    entries.eliminate_zeros()
    return entries


def _with_implied_bounds(program: LinearProgram) -> LinearProgram:
    entries, lower, upper = _entries(program), np.full(len(program.cost), -np.inf), np.full(len(program.cost), np.inf)
    for sign, sides in (1.0, program.row_upper), (-1.0, -program.row_lower):
        values = sign * entries.data  # value * x <= side - the least of the rest
        ends = (sides[entries.row] + _rest_of_rows(program, entries, -sign)) / values
        np.minimum.at(upper, entries.col[values > 0], ends[values > 0])
        np.maximum.at(lower, entries.col[values < 0], ends[values < 0])
    lower = np.where(program.integer, np.floor(lower), lower).clip(program.lower, program.upper)
    upper = np.where(program.integer, np.ceil(upper), upper).clip(lower, program.upper)
    lower = np.where(program.lower < -HUGE, lower, program.lower)
    return attrs.evolve(program, lower=lower, upper=np.where(program.upper > HUGE, upper, program.upper))


def _with_small_ms(program: LinearProgram) -> LinearProgram:
    """A binary that switches a row off need only lift its side as far as the rest of the row can reach."""
    entries, sides = _entries(program), {1.0: program.row_upper.copy(), -1.0: program.row_lower.copy()}
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    is_big = is_binary[entries.col] & (abs(entries.data) > HUGE)
    is_big &= np.bincount(entries.row, is_big)[entries.row] == 1
    values = entries.data.copy()
    for sign, side in sides.items():
        reach = _rest_of_rows(program, entries, sign)
        for entry in np.flatnonzero(is_big & np.isinf(sides[-sign][entries.row]) & np.isfinite(reach)):
            row = entries.row[entry]
            if np.isfinite(side[row]):
                off, on = (min(sign * side[row] - lift, reach[entry]) for lift in (0.0, sign * values[entry]))
                side[row], values[entry] = sign * off, sign * (off - on)
    matrix = sparse.csr_array((values, (entries.row, entries.col)), shape=entries.shape)
    return attrs.evolve(program, matrix=matrix, row_upper=sides[1.0], row_lower=sides[-1.0])
