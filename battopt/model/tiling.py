"""The fast path, second half: year templates tiled over a subtree, as sparse matrices."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.domain.year import Flow
from battopt.model.template import Templates, YearTemplate
from battopt.uncertainty.tree import Shape


class Costs(NamedTuple):
    """An operating cost in USD: `decisions @ x + capacities @ y + constant`."""

    decisions: np.ndarray
    capacities: np.ndarray
    constant: float


class Tile(NamedTuple):
    """One year's nodes, and where their node-years, columns and rows start."""

    year: int
    template: YearTemplate
    nodes: int
    first_node: int
    first_column: int
    first_row: int


class Tiling:
    """The operations of every subtree with one shape: rows `matrix @ x + capacity @ y + given @ figures`.

    `figures` is node-years by `Layout`, and y has one entry for each slot. Only these two differ between
    subtrees, so the matrices are built once.
    """

    def __init__(self, templates: Templates, shape: Shape) -> None:
        self.templates, self.shape, self.tiles = templates, shape, []
        node = column = row = 0
        for year, parents in zip(shape.years, shape.parents):
            template, nodes = templates.by_year[year], len(parents)
            self.tiles.append(Tile(year, template, nodes, node, column, row))
            node, column, row = (
                node + nodes,
                column + nodes * len(template.columns),
                row + nodes * len(template.equal),
            )
        self.node_years, self.columns, self.rows = node, column, row
        horizon, chain = templates.horizon, templates.chain
        self.slots = len(chain.zones) * len(chain.facilities) * len(horizon.periods)
        self.discount = np.repeat([horizon.discount(t.year) for t in self.tiles], [t.nodes for t in self.tiles])

        width = templates.layout.size
        matrix, capacity, given = [], [], []
        for before, tile, parents in zip([None, *self.tiles], self.tiles, shape.parents):
            template, own = tile.template, np.arange(tile.nodes)
            rows = tile.first_row + len(template.equal) * own
            matrix.append(_copies(template.decisions, rows, tile.first_column + len(template.columns) * own))
            capacity.append(_copies(template.capacity, rows, 0 * own, self._slots_in(tile.year)))
            given.append(_copies(template.given, rows, width * (tile.first_node + own)))
            if before:  # a year opens with the stocks that its parent closed with
                columns = before.template.columns
                closing = np.array([columns[stock] for stock in template.openings], dtype=int)
                starts = before.first_column + len(columns) * np.array(parents)
                matrix.append(_copies(template.opening, rows, starts, closing))
        whole = _assemble(matrix, self.rows, self.columns)
        self.capacity = _assemble(capacity, self.rows, self.slots)
        self.given = _assemble(given, self.rows, width * self.node_years)

        self.equal = np.concatenate([np.tile(tile.template.equal, tile.nodes) for tile in self.tiles])
        is_bound = np.concatenate([np.tile(tile.template.is_bound, tile.nodes) for tile in self.tiles])
        self.kept_rows, self.bound_rows = np.flatnonzero(~is_bound), np.flatnonzero(is_bound)
        self.policy_rows = np.flatnonzero(np.concatenate([np.tile(t.template.is_policy, t.nodes) for t in self.tiles]))
        self.kept_policy_rows = np.searchsorted(self.kept_rows, self.policy_rows)  # their places in `matrix`
        self.matrix = whole[self.kept_rows].tocsc()
        bounds = whole[self.bound_rows]
        self.bounded_columns, self.bound_coefficients = bounds.indices, bounds.data

    def _slots_in(self, year: int) -> np.ndarray:
        periods = self.templates.horizon.periods
        return np.arange(periods.index(self.templates.horizon.period_of(year)), self.slots, len(periods))

    def opening(self, stocks_t: Mapping[Flow, float]) -> np.ndarray:
        """What stocks at the start of the first year add to the rows."""
        template = self.tiles[0].template
        first = template.opening @ np.array([stocks_t.get(stock, 0.0) for stock in template.openings])
        return np.r_[first, np.zeros(self.rows - len(first))]

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for two tilings with the same constraints."""
        digest = hashlib.sha256(
            self.equal.tobytes() + self.bounded_columns.tobytes() + self.bound_coefficients.tobytes()
        )
        for matrix in self.matrix, self.capacity:
            digest.update(b"".join(part.tobytes() for part in (matrix.indptr, matrix.indices, matrix.data)))
        return digest.digest()

    # Costs and measures

    @cached_property
    def _pricing(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Maps from weighted figures to the cost of each decision, capacity and figure."""
        is_cost, width = self.templates.is_cost, self.templates.layout.size
        entries, constants = [], []
        for tile in self.tiles:
            measure, figure, operand, value = tile.template.products
            decisions, capacities = len(tile.template.columns), tile.template.capacity.shape[1]
            prices = sparse.csr_array(
                (value * is_cost[measure], (figure, operand)), shape=(width, decisions + capacities + width)
            )
            prices.eliminate_zeros()
            own = np.arange(tile.nodes)
            rows = width * (tile.first_node + own)
            entries.append(_copies(prices[:, :decisions], rows, tile.first_column + decisions * own))
            slots = self.columns + self._slots_in(tile.year)
            entries.append(_copies(prices[:, decisions : decisions + capacities], rows, 0 * own, slots))
            constants.append(_copies(prices[:, decisions + capacities :], rows, rows))
        size = width * self.node_years
        return _assemble(entries, size, self.columns + self.slots).T.tocsr(), _assemble(constants, size, size)

    def costs(self, figures: np.ndarray, reach: np.ndarray | float = 1.0) -> Costs:
        """The expected discounted cost, where `reach` is each node-year's probability."""
        weighted = (figures * (reach * self.discount)[:, None]).ravel()
        linear, constant = self._pricing
        rates = linear @ weighted
        return Costs(
            rates[: self.columns], rates[self.columns :], float((weighted * (constant @ figures.ravel())).sum())
        )

    def measures(self, x: np.ndarray, capacities: np.ndarray, figures: np.ndarray) -> np.ndarray:
        """Node-years by measures: every flow, cost term and impact, undiscounted."""
        tables = []
        for template, group in itertools.groupby(self.tiles, key=lambda tile: tile.template):
            tiles = list(group)
            nodes, columns = sum(tile.nodes for tile in tiles), len(template.columns)
            own = figures[tiles[0].first_node :][:nodes]
            decided = x[tiles[0].first_column :][: nodes * columns].reshape(nodes, columns)
            installed = np.repeat([capacities[self._slots_in(t.year)] for t in tiles], [t.nodes for t in tiles], axis=0)
            measure, figure, operand, value = template.products
            terms = np.ascontiguousarray(own.T)[figure] * np.concatenate([decided.T, installed.T, own.T])[operand]
            shape = len(self.templates.measures), len(value)
            tables.append((sparse.csr_array((value, (measure, np.arange(len(value)))), shape=shape) @ terms).T)
        return np.concatenate(tables)

    def decisions(self, x: np.ndarray, tile: Tile, node: int = 0) -> dict[Flow, float]:
        """One node-year's decisions that are not 0."""
        columns = tile.template.columns
        values = x[tile.first_column + node * len(columns) :][: len(columns)].tolist()
        return {flow: tonnes for flow, tonnes in zip(columns, values) if tonnes > 0}

    # Names, for messages

    def row_name(self, row: int) -> tuple[str, int]:
        tile = next(tile for tile in reversed(self.tiles) if tile.first_row <= row)
        return tile.template.row_names[(row - tile.first_row) % len(tile.template.row_names)], tile.year

    def column_name(self, column: int) -> tuple[Flow, int]:
        tile = next(tile for tile in reversed(self.tiles) if tile.first_column <= column)
        return list(tile.template.columns)[(column - tile.first_column) % len(tile.template.columns)], tile.year


def path_tiling(templates: Templates, first_year: int) -> Tiling:
    """The tiling of a single path from some year on, which is built once."""
    if first_year not in templates.paths:
        templates.paths[first_year] = Tiling(templates, Shape.path(range(first_year, templates.horizon.last_year + 1)))
    return templates.paths[first_year]


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def _copies(block: sparse.csr_array, rows: np.ndarray, columns: np.ndarray, order: np.ndarray | None = None) -> Entries:
    """A block placed once at each (row, column), with its own columns first mapped through `order`."""
    entries = block.tocoo()
    own = entries.col if order is None else order[entries.col]
    return ((rows[:, None] + entries.row).ravel(), (columns[:, None] + own).ravel(), np.tile(entries.data, len(rows)))


def _assemble(parts: list[Entries], rows: int, columns: int) -> sparse.csr_array:
    row, column, values = (np.concatenate(part) for part in zip(*parts))
    return sparse.csr_array((values, (row.astype(np.int32), column.astype(np.int32))), shape=(rows, columns))
