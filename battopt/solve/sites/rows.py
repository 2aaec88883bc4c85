"""A subtree's operations as plain rows, without the decisions that can never be above 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.model import Tiling

MOST_ROUNDS = 50  # each passes the bounds on through one more row, and they hold after any number
JUST_ABOVE = 1 + 1e-9  # so that round-off in a sum of bounds cuts nothing off


class Rows(NamedTuple):
    """`matrix @ x + capacity @ y <= sides_t`, or = where `equal`. Both x and y are at least 0."""

    matrix: sparse.csr_array
    capacity: sparse.csr_array
    sides_t: np.ndarray
    equal: np.ndarray

    def part(self, rows: np.ndarray, columns: np.ndarray) -> Rows:
        return Rows(self.matrix[rows][:, columns], self.capacity[rows], self.sides_t[rows], self.equal[rows])

    def one_sided(self) -> tuple[Rows, np.ndarray]:
        """With each equation as two inequalities, and the row that each comes from."""
        origins = np.r_[: len(self.equal), np.flatnonzero(self.equal)]
        signs = np.where(np.arange(len(origins)) < len(self.equal), 1.0, -1.0)
        matrix, capacity = (sparse.diags_array(signs) @ part[origins] for part in (self.matrix, self.capacity))
        return Rows(matrix, capacity, signs * self.sides_t[origins], np.zeros(len(origins), dtype=bool)), origins

    def most_t(self) -> np.ndarray:
        """What each decision can be under any plan: no more than the room that the others can make in any row."""
        (matrix, capacity, sides_t, _), _ = self.one_sided()
        takes, gives, most_t = above_0(matrix).tocoo(), above_0(-matrix), np.full(matrix.shape[1], np.inf)
        sides_t = np.where(has_entries(above_0(-capacity)), np.inf, sides_t)
        for _ in range(MOST_ROUNDS):
            before, room_t = most_t.copy(), (sides_t + gives @ most_t).clip(min=0)
            np.minimum.at(most_t, takes.col, JUST_ABOVE * room_t[takes.row] / takes.data)
            if np.array_equal(before, most_t):
                break
        return most_t

    def can_fail(self) -> np.ndarray:
        """Which rows doing nothing could break, under some plan."""
        moves = has_entries(self.capacity) | (self.sides_t != 0)
        return np.where(self.equal, moves, has_entries(above_0(self.capacity)) | (self.sides_t < 0))


class LiveOperations:
    """The `columns` of a tiling that can be above 0, and the `rows` that matter to them. Years count from 0."""

    def __init__(self, tiling: Tiling, right_hand_side_t: np.ndarray) -> None:
        order = np.argsort(np.r_[tiling.kept_rows, tiling.bound_rows])
        matrix = sparse.vstack([tiling.matrix, tiling.bounds], format="csr")[order]
        whole = Rows(matrix, tiling.capacity, right_hand_side_t, tiling.equal)
        most_t = whole.most_t()
        self.columns = np.flatnonzero(most_t > 0)
        live = matrix[:, self.columns]
        rows = np.flatnonzero(np.where(whole.equal, has_entries(live), has_entries(above_0(live))) | whole.can_fail())
        self.rows, self.most_t = whole.part(rows, self.columns), most_t[self.columns]
        self.row_years = np.searchsorted([tile.first_row for tile in tiling.tiles], rows, "right") - 1
        self.years = np.searchsorted([tile.first_column for tile in tiling.tiles], self.columns, "right") - 1
        self._all_years = np.arange(len(tiling.tiles))

    def runs(self) -> list[np.ndarray]:
        """The years, cut wherever no stock can cross. Each run is a problem of its own."""
        entries = self.rows.matrix.tocoo()
        row_years = self.row_years[entries.row]
        opens_with_stock = np.isin(self._all_years, row_years[row_years != self.years[entries.col]])
        return np.split(self._all_years, np.flatnonzero(~opens_with_stock)[1:])


def above_0(matrix: sparse.csr_array) -> sparse.csr_array:
    part = sparse.csr_array(matrix.multiply(matrix > 0))
    part.eliminate_zeros()
    return part


def has_entries(matrix: sparse.csr_array) -> np.ndarray:
    return np.diff(matrix.indptr) > 0
