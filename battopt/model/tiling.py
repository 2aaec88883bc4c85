"""The fast path, second half: year templates tiled over a subtree, as sparse matrices."""

import hashlib
import itertools
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.domain import Flow
from battopt.domain.flows import CARGO
from battopt.model.branching import Branching
from battopt.model.template import Templates, YearTemplate
from battopt.uncertainty.tree import Shape

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # of a sparse matrix: rows, columns and values


class Pricing(NamedTuple):
    """Maps from weighted figures to the cost of each decision, each capacity and each figure."""

    decisions: sparse.csr_array
    capacities: sparse.csr_array
    figures: sparse.csr_array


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

    def columns(self, node: int = 0) -> slice:
        start = self.first_column + node * len(self.template.columns)
        return slice(start, start + len(self.template.columns))


class Tiling:
    """The operations of every subtree with one shape: rows `matrix @ x + capacity @ y + given @ figures`.

    `figures` is node-years by `FigureLayout`, and y has one entry for each capacity decision. Only these two differ
    between subtrees, so the matrices are built once. With `order_rows`, y has each copy that `branching` makes.
    """

    def __init__(self, templates: Templates, shape: Shape, order_rows: np.ndarray | None = None) -> None:
        self.templates, self.shape, self.tiles = templates, shape, []
        self.branching = None if order_rows is None else Branching(shape.scenario_rows(), order_rows)
        self.capacity_columns = len(templates.decisions if self.branching is None else self.branching)
        self.node_years = self.columns = self.rows = 0
        for year, parents in zip(shape.years, shape.parents):
            template = templates.by_year[year]
            self.tiles.append(Tile(year, template, len(parents), self.node_years, self.columns, self.rows))
            self.node_years += len(parents)
            self.columns += len(parents) * len(template.columns)
            self.rows += len(parents) * len(template.equal)
        discounts = [templates.horizon.discount(year) for year in shape.years]
        self.discount = np.repeat(discounts, [tile.nodes for tile in self.tiles])

        width = templates.layout.size
        matrix, capacity, given = [], [], []
        for before, tile, parents in zip([None, *self.tiles], self.tiles, shape.parents):
            template, nodes = tile.template, np.arange(tile.nodes)
            rows = tile.first_row + len(template.equal) * nodes
            matrix.append(_copies(template.decisions, rows, tile.first_column + len(template.columns) * nodes))
            capacity.append(self._on_capacities(template.capacity, rows, tile))
            given.append(_copies(template.given, rows, width * (tile.first_node + nodes)))
            if before:  # equation (2b): a year opens with the stocks that its parent closed with
                columns = before.template.columns
                closing = np.array([columns[stock] for stock in template.openings], dtype=int)
                starts = before.first_column + len(columns) * np.array(parents)
                matrix.append(_copies(template.opening, rows, starts, closing))
        whole = _assemble(matrix, self.rows, self.columns)
        self.capacity = _assemble(capacity, self.rows, self.capacity_columns)
        self.given = _assemble(given, self.rows, width * self.node_years)

        self.equal = np.concatenate([np.tile(tile.template.equal, tile.nodes) for tile in self.tiles])
        is_bound = np.concatenate([np.tile(tile.template.is_bound, tile.nodes) for tile in self.tiles])
        self.kept_rows, self.bound_rows = np.flatnonzero(~is_bound), np.flatnonzero(is_bound)
        self.limit_rows = np.flatnonzero(np.concatenate([np.tile(t.template.is_limit, t.nodes) for t in self.tiles]))
        self.kept_limit_rows = np.searchsorted(self.kept_rows, self.limit_rows)  # their places in `matrix`
        self.matrix = whole[self.kept_rows].tocsc()
        self.bounds = whole[self.bound_rows]  # each has one entry

    def _on_capacities(self, block: sparse.csr_array, rows: np.ndarray, tile: Tile) -> Entries:
        """A block with a column for each type of plant, at each node, on the decisions in force there."""
        on_decisions = block @ self.templates.decisions.in_service(tile.year)
        rows, decisions, values = _copies(on_decisions, rows, np.zeros(tile.nodes, dtype=int))
        if self.branching is None:
            return rows, decisions, values
        return rows, self._known_at(tile)[np.repeat(np.arange(tile.nodes), on_decisions.nnz), decisions], values

    def _known_at(self, tile: Tile) -> np.ndarray:
        """Nodes by decisions: the copy that holds there, for those that have been made by then."""
        assert self.branching is not None
        passing = self.branching.scenario_rows[:, tile.year - self.shape.years.start]
        return self.branching.copies[np.unique(passing, return_index=True)[1]]

    def _installed_t(self, tile: Tile, capacity_t: np.ndarray) -> np.ndarray:
        """Nodes by types of plant."""
        in_service = self.templates.decisions.in_service(tile.year)
        if self.branching is None:
            return np.tile(in_service @ capacity_t, (tile.nodes, 1))
        return (in_service @ capacity_t[self._known_at(tile)].T).T

    def right_hand_side(self, figures: np.ndarray, opening_t: Mapping[Flow, float]) -> np.ndarray:
        """In tonnes, with nothing built, and with these stocks at the start of the first year."""
        sides, template = self.given @ figures.ravel(), self.tiles[0].template
        if opening_t:
            stocks = np.array([opening_t.get(stock, 0.0) for stock in template.openings])
            sides[: len(template.equal)] += template.opening @ stocks
        return -sides

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for two tilings with the same constraints."""
        arrays = [self.equal, self.bounds.indices, self.bounds.data]
        arrays += [part for m in (self.matrix, self.capacity) for part in (m.indptr, m.indices, m.data)]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    # Costs and measures

    @cached_property
    def cost_terms(self) -> list[np.ndarray]:
        """All that turns figures into costs."""
        products, is_cost = (tile.template.products for tile in self.tiles), self.templates.is_cost
        return [part[is_cost[p.measure]] for p in products for part in (p.figure, p.operand, p.coefficient)]

    @cached_property
    def _pricing(self) -> Pricing:
        width, on_decisions, on_capacities, on_figures = self.templates.layout.size, [], [], []
        for tile in self.tiles:
            (measure, figure, operand, value), operands = tile.template.products, tile.template.operands
            shape = width, sum(map(len, operands.values()))
            prices = sparse.csr_array((value * self.templates.is_cost[measure], (figure, operand)), shape=shape)
            prices.eliminate_zeros()
            by_role = {role: prices[:, columns.start : columns.stop] for role, columns in operands.items()}
            nodes = np.arange(tile.nodes)
            rows, columns = width * (tile.first_node + nodes), tile.first_column + len(tile.template.columns) * nodes
            on_decisions.append(_copies(by_role["decision"], rows, columns))
            on_capacities.append(self._on_capacities(by_role["capacity"], rows, tile))
            on_figures.append(_copies(by_role["figure"], rows, rows))
        size = width * self.node_years
        decisions = _assemble(on_decisions, size, self.columns).T.tocsr()
        capacities = _assemble(on_capacities, size, self.capacity_columns).T.tocsr()
        return Pricing(decisions, capacities, _assemble(on_figures, size, size))

    def costs(self, figures: np.ndarray, weights: np.ndarray | float = 1.0) -> Costs:
        """Discounted, and with the weight that the objective gives each node-year."""
        weighted, pricing = (figures * (weights * self.discount)[:, None]).ravel(), self._pricing
        constant = float((weighted * (pricing.figures @ figures.ravel())).sum())
        return Costs(pricing.decisions @ weighted, pricing.capacities @ weighted, constant)

    def measures(self, x: np.ndarray, capacity_t: np.ndarray, figures: np.ndarray) -> np.ndarray:
        """Node-years by measures: every flow, cost term and impact, undiscounted."""
        tables = []
        for template, group in itertools.groupby(self.tiles, key=lambda tile: tile.template):
            tiles = list(group)
            nodes, columns = [tile.nodes for tile in tiles], len(template.columns)
            given = figures[tiles[0].first_node :][: sum(nodes)]
            decided = x[tiles[0].first_column :][: sum(nodes) * columns].reshape(sum(nodes), columns)
            installed = np.concatenate([self._installed_t(tile, capacity_t) for tile in tiles])
            measure, figure, operand, value = template.products
            terms = np.ascontiguousarray(given.T)[figure] * np.concatenate([decided.T, installed.T, given.T])[operand]
            shape = len(self.templates.measures), len(value)
            tables.append((sparse.csr_array((value, (measure, np.arange(len(value)))), shape=shape) @ terms).T)
        return np.concatenate(tables)

    def by_year(self, by_node_year: np.ndarray) -> np.ndarray:
        """Summed over each year's nodes."""
        return np.add.reduceat(by_node_year, [tile.first_node for tile in self.tiles])

    # What the columns and rows stand for

    @cached_property
    def scenario_columns(self) -> np.ndarray:
        """Scenarios by the columns of a single path: the column that stands for each here."""
        return self._along_scenarios([(tile.first_column, len(tile.template.columns)) for tile in self.tiles])

    @cached_property
    def scenario_constraints(self) -> np.ndarray:
        """The same for the rows."""
        return self._along_scenarios([(tile.first_row, len(tile.template.equal)) for tile in self.tiles])

    def _along_scenarios(self, blocks: list[tuple[int, int]]) -> np.ndarray:
        nodes = (rows - tile.first_node for tile, rows in zip(self.tiles, self.shape.scenario_rows().T))
        return np.hstack([first + size * node[:, None] + np.arange(size) for (first, size), node in zip(blocks, nodes)])

    def orders(self, x: np.ndarray, year: int) -> dict[Flow, float]:
        """On a single path, one year's decisions that are not 0."""
        tile = self.tiles[self.shape.years.index(year)]
        return {flow: tonnes for flow, tonnes in zip(tile.template.columns, x[tile.columns()].tolist()) if tonnes > 0}

    def shipments_on(self, lanes: Collection[tuple[str, str]]) -> list[int]:
        """On a single path, the columns that send goods from an origin to a destination."""
        flows = ((tile, flow) for tile in (self.tiles if lanes else ()) for flow in tile.template.columns)
        sent = ((tile, flow) for tile, flow in flows if flow.kind in CARGO.values() and (flow.zone, flow.via) in lanes)
        return [tile.first_column + tile.template.columns[flow] for tile, flow in sent]

    def row_name(self, row: int) -> tuple[str, int]:
        tile = next(tile for tile in reversed(self.tiles) if tile.first_row <= row)
        return tile.template.row_names[(row - tile.first_row) % len(tile.template.row_names)], tile.year

    def column_name(self, column: int) -> tuple[Flow, int]:
        tile = next(tile for tile in reversed(self.tiles) if tile.first_column <= column)
        return list(tile.template.columns)[(column - tile.first_column) % len(tile.template.columns)], tile.year


def _copies(block: sparse.csr_array, rows: np.ndarray, columns: np.ndarray, order: np.ndarray | None = None) -> Entries:
    """A block placed once at each (row, column), with its own columns first mapped through `order`."""
    entries = block.tocoo()
    within = entries.col if order is None else order[entries.col]
    return (rows[:, None] + entries.row).ravel(), (columns[:, None] + within).ravel(), np.tile(entries.data, len(rows))


def _assemble(parts: list[Entries], rows: int, columns: int) -> sparse.csr_array:
    row, column, values = (np.concatenate(part) for part in zip(*parts))
    return sparse.csr_array((values, (row.astype(np.int32), column.astype(np.int32))), shape=(rows, columns))
