"""Rows of the form `flow <= the most that it can be * the number of plants at a site`.

Capacity alone lets a hundredth of a plant take all of a small region's batteries, so the relaxation builds a little
everywhere and hardly pays for transport. Links hold for every whole plan, and forbid that. They are read from the
matrices and not from the network, so they are there exactly where the study's stocks, lanes and levers make them true.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.model import CapacityDecisions
from battopt.solve.sites.rows import LiveOperations, above_0, has_entries


class Links(NamedTuple):
    """`x[columns] <= most_t[columns] * plants @ (the number of plants of each decision)`"""

    columns: np.ndarray
    plants: sparse.csr_array  # for each link, the decisions that are in service at its site in its year


def links_of(operations: LiveOperations, decisions: CapacityDecisions, counted: Collection[int]) -> Links:
    """For each type of plant at each site, and for each site as a whole. Only `counted` decisions have a number."""
    by_type, by_zone = defaultdict(list), defaultdict(list)
    for column, decision in enumerate(decisions):
        by_type[decision.zone, decision.facility].append(column)
        by_zone[decision.zone].append(column)
    in_service = np.array([decisions.in_service(year).sum(axis=0) for year in decisions.horizon.years])
    probe, columns, plants = Probe(operations), [np.zeros(0, dtype=int)], [sparse.csr_array((0, len(decisions)))]
    for site in dict.fromkeys(map(tuple, [*by_type.values(), *by_zone.values()])):
        if all(column in counted for column in site):
            at_site = np.isin(np.arange(len(decisions)), site)
            columns.append(np.flatnonzero(probe.stopped_without(at_site) & np.isfinite(operations.most_t)))
            plants.append(sparse.csr_array(in_service * at_site)[operations.years[columns[-1]]])
    return Links(np.concatenate(columns), sparse.vstack(plants, format="csr"))


class Probe:
    """Which flows must be 0 in a year in which a site has no new plants, whatever it has in other years."""

    def __init__(self, operations: LiveOperations) -> None:
        rows, origins = operations.rows.one_sided()
        entries = rows.matrix.tocoo()
        is_same_year = operations.row_years[origins][entries.row] == operations.years[entries.col]
        within = sparse.csr_array((entries.data * is_same_year, entries.coords), shape=entries.shape)
        self._takes, self._gives, self._lifts = above_0(within).T.tocsr(), above_0(-within), above_0(-rows.capacity)
        has_opening_stock = has_entries(above_0(within - rows.matrix))
        self._always_has_room = (rows.sides_t > 0) | has_opening_stock

    def stopped_without(self, at_site: np.ndarray) -> np.ndarray:
        """A row that nothing gives room in stops every flow that would take some."""
        has_room = self._always_has_room | (self._lifts @ ~at_site > 0)
        stopped = np.zeros(self._takes.shape[0], dtype=bool)
        while True:
            before, stopped = stopped, self._takes @ ~(has_room | (self._gives @ ~stopped > 0)) > 0
            if np.array_equal(before, stopped):
                return stopped
