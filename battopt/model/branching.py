"""What is decided along one path, copied to the nodes of a tree.

The plan's equations are written once, for a single path. A decision then gets a copy at each node in force in the
year in which it is ordered, and a constraint gets one wherever the last of its decisions is made.
"""

import attrs
import numpy as np
from scipy import sparse

from battopt.model.linear import LinearProgram

BEFORE_NEWS = -1  # in place of the position of an order's year


class Branching:
    """The copies of some items. `order_rows` has the position of the year in which each item is decided.

    `copies` is scenarios by items. For each copy, `item` is its item and `scenario` one of those that it holds in.
    Copies are in the order of their items.
    """

    def __init__(self, scenario_rows: np.ndarray, order_rows: np.ndarray) -> None:
        nodes = np.column_stack([scenario_rows + 1, np.zeros(len(scenario_rows), dtype=int)])[:, order_rows]
        keys = np.arange(len(order_rows)) * (scenario_rows.max() + 2) + nodes
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        self.copies, self.order_rows, self.scenario_rows = copies.reshape(keys.shape), order_rows, scenario_rows
        self.scenario, self.item = np.divmod(firsts, max(len(order_rows), 1))

    def __len__(self) -> int:
        return len(self.item)

    @property
    def is_shared(self) -> np.ndarray:
        """For each copy, whether it comes before any news, and so is the same in all subtrees."""
        return self.order_rows[self.item] == BEFORE_NEWS

    def gather(self, by_scenario: np.ndarray) -> np.ndarray:
        """Each copy's value, from a table of scenarios by items."""
        return by_scenario[self.scenario, self.item]

    def reach(self, weights: np.ndarray) -> np.ndarray:
        """For each copy, the weights of the scenarios that it holds in, summed."""
        return np.bincount(self.copies.ravel(), np.repeat(weights, self.copies.shape[1]), len(self))

    def of_rows(self, path: LinearProgram) -> "Branching":
        """For the rows of a program whose columns are the items."""
        entries, last_orders = path.matrix.tocoo(), np.full(len(path.row_lower), BEFORE_NEWS)
        np.maximum.at(last_orders, entries.row, self.order_rows[entries.col])
        return Branching(self.scenario_rows, last_orders)

    def tiled(self, path: LinearProgram, rows: "Branching") -> LinearProgram:
        """The constraints of that program, at no cost."""
        copied = sparse.csr_array(path.matrix)[rows.item].tocoo()
        places = copied.row, self.copies[rows.scenario[copied.row], copied.col]
        return attrs.evolve(
            path,
            **{name: getattr(path, name)[self.item] for name in ("lower", "upper", "integer")},
            **{name: getattr(path, name)[rows.item] for name in ("row_lower", "row_upper")},
            cost=np.zeros(len(self)),
            matrix=sparse.csr_array((copied.data, places), shape=(len(rows), len(self))),
            offset=0.0,
        )
