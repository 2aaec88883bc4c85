"""The restricted master (RM-MSSP): a mix of each node's columns, such that parents and children agree on average."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.errors import PrecisionError
from battopt.model import LinearProgram
from battopt.solve.columns.pricing import Node, NodeColumn
from battopt.solve.verified import ABSOLUTE, VerifiedLP

Bounds = tuple[np.ndarray, np.ndarray]  # on a node's links
DIGITS = 9  # links that agree to so many decimals are the same


def key(values: np.ndarray) -> bytes:
    return (values.round(DIGITS) + 0.0).tobytes()


class Mix(NamedTuple):
    """The master's optimum. All but the first two are by node."""

    cost: float
    disagrees: bool  # whether it had to pay a penalty
    prices: list[np.ndarray]  # on the links
    levels: np.ndarray  # the duals of the convexity rows, which a column's priced cost must beat
    columns: list[list[NodeColumn]]  # those in use
    shares: list[np.ndarray]


class ColumnPool:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self.children: list[list[int]] = [[] for _ in nodes]
        for node in nodes:
            if node.parent is not None:
                self.children[node.parent].append(node.number)
        self._columns: list[dict[bytes, NodeColumn]] = [{} for _ in nodes]
        # After the convexity rows, each node has one for each link that it inherits.
        self._first_rows = np.cumsum([len(nodes), *(len(node.inherited) for node in nodes)])

    def __len__(self) -> int:
        return sum(map(len, self._columns))

    def add(self, node: int, column: NodeColumn) -> bool:
        """Whether it is new, or cheaper than the one with the same links."""
        known = self._columns[node].get(key(column.links))
        if is_better := known is None or column.cost < known.cost - ABSOLUTE * ABSOLUTE:
            self._columns[node][key(column.links)] = column
        return is_better

    def within(self, node: int, bounds: Bounds) -> list[NodeColumn]:
        lower, upper = bounds[0] - 10.0**-DIGITS, bounds[1] + 10.0**-DIGITS
        return [each for each in self._columns[node].values() if ((lower <= each.links) & (each.links <= upper)).all()]

    def inherits(self, node: int, bounds: Bounds) -> set[bytes]:
        return {key(column.links[: len(self.nodes[node].inherited)]) for column in self.within(node, bounds)}

    def _rows(self, node: int) -> np.ndarray:
        return np.arange(self._first_rows[node], self._first_rows[node + 1])

    def mix(self, bounds: Sequence[Bounds], penalties: np.ndarray) -> Mix:
        """Nodes may disagree at a penalty on each inherited link. That keeps it feasible, and its prices steady."""
        usable = [self.within(node.number, each) for node, each in zip(self.nodes, bounds)]
        starts, entries = np.cumsum([0, *map(len, usable)]), []
        for node, columns, first in zip(self.nodes, usable, starts):
            inherited, state = np.hsplit(np.array([each.links for each in columns]), [len(node.inherited)])
            children = self.children[node.number]
            values = np.hstack([np.ones((len(columns), 1)), inherited, *[-state] * len(children)])
            rows = np.concatenate([[node.number], *map(self._rows, [node.number, *children])])
            places = np.repeat(first + np.arange(len(columns)), len(rows))
            entries.append((values.ravel(), np.tile(rows, len(columns)), places))
        values, rows, places = map(np.concatenate, zip(*entries))
        sides = 1.0 * (np.arange(self._first_rows[-1]) < len(self.nodes))
        slack = sparse.eye_array(len(sides), format="csc")[:, len(self.nodes) :]
        matrix = sparse.hstack(
            [sparse.csc_array((values, (rows, places)), (len(sides), starts[-1])), slack, -slack], format="csc"
        )
        matrix.eliminate_zeros()
        cost = np.r_[[column.cost for columns in usable for column in columns], penalties, penalties]
        lp = VerifiedLP(
            LinearProgram(cost, 0 * cost, np.full(len(cost), np.inf), np.zeros(len(cost), bool), matrix, sides, sides)
        )
        if lp.run() != "optimal":
            raise PrecisionError("the master of the columns has no optimum")
        x, duals, shares = lp.answer.x, lp.answer.duals, np.split(lp.answer.x, starts[1:])[:-1]
        prices = [
            np.r_[
                duals[self._rows(node.number)],
                -sum((duals[self._rows(child)] for child in children), np.zeros(len(node.state))),
            ]
            for node, children in zip(self.nodes, self.children)
        ]
        used = [[column for column, share in zip(*each) if share > 0] for each in zip(usable, shares)]
        disagrees = bool(x[starts[-1] :].max(initial=0.0) > ABSOLUTE)
        return Mix(lp.answer.objective, disagrees, prices, duals[: len(self.nodes)], used, [s[s > 0] for s in shares])

    def best_whole(self) -> tuple[float, list[NodeColumn]]:
        """The cheapest choice of one column for each node on which all agree (Remark 3.2), from the leaves up."""
        best: list[dict[bytes, tuple[float, NodeColumn]]] = [{} for _ in self.nodes]  # by what a node inherits
        for node in reversed(self.nodes):
            for column in self._columns[node.number].values():
                inherited, state = map(key, np.split(column.links, [len(node.inherited)]))
                below = (best[child].get(state, (math.inf,))[0] for child in self.children[node.number])
                if (cost := column.cost + sum(below)) < best[node.number].get(inherited, (math.inf,))[0]:
                    best[node.number][inherited] = cost, column
        if not all(best[node.number] for node in self.nodes if node.parent is None):
            return math.inf, []
        chosen: list[NodeColumn] = []
        for node in self.nodes:
            above = (
                b"" if node.parent is None else key(chosen[node.parent].links[len(self.nodes[node.parent].inherited) :])
            )
            chosen.append(best[node.number][above][1])
        return sum(column.cost for column in chosen), chosen
