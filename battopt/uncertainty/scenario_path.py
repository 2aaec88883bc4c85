"""One future from the first year to the last."""

import functools
import hashlib
import itertools
from typing import Self

import attrs
import numpy as np
import pandas as pd

from battopt.domain import Conditions
from battopt.domain.conditions import FIGURES
from battopt.uncertainty.node import Drivers, ScenarioNode, Yearly, keys_of


@attrs.frozen(eq=False, repr=False)
class ScenarioPath(Conditions):
    """Conditions with one row a year.

    For each year, `drivers` has the market model's random variables, if that model made the path, and
    `nodes` the child numbers that lead to the year's node, if the path is on the tree.
    """

    name: str = ""
    probability: float | None = None
    drivers: tuple[Drivers, ...] = ()
    nodes: tuple[tuple[int, ...], ...] = ()

    def until(self, year: int) -> Self:
        """What has been seen up to and including a year. The name goes too, since it tells the ending."""
        seen = year - int(self.years[0]) + 1
        past = self.of_figures(self.chain, self.years[:seen], lambda figure: figure.of(self)[:seen].copy())
        return attrs.evolve(past, drivers=self.drivers[:seen], nodes=self.nodes[:seen])

    def fingerprint(self) -> np.ndarray:
        """A few sums that tell paths apart. Unlike a hash, they can be compared to within a machine's round-off.

        Each year, zone and item has weights of its own, and logarithms keep a huge figure from hiding the others.
        """
        years, zones = tuple(map(int, self.years)), tuple(self.chain.zone_names)
        sums = [np.log1p(f.of(self)).ravel() @ _weights(years, zones, tuple(f.items(self.chain))) for f in FIGURES]
        return np.concatenate(sums)

    def digest_of_totals(self) -> bytes:
        """All that a rollout saved without fingerprints knows of its paths."""
        return hashlib.sha256(" ".join(f"{f.of(self).sum():.8g}" for f in FIGURES).encode()).digest()

    def node(self, name: str, probability: float, years: range, children: list[ScenarioNode]) -> ScenarioNode:
        """Some years of this path as a node of a tree."""
        rows = np.isin(self.years, years)
        tables = {}
        for figure in FIGURES:
            keys = keys_of(tuple(self.chain.zone_names), tuple(figure.items(self.chain)))
            tables[figure.name] = Yearly(keys, figure.of(self)[rows].reshape(len(years), len(keys)))
        return ScenarioNode(name, probability, children=children, drivers=None, **tables)

    def to_frame(self) -> pd.DataFrame:
        """In the form that `GivenPaths` reads."""
        rows = []
        for figure in FIGURES:
            places = itertools.product(self.years.tolist(), self.chain.zone_names, figure.items(self.chain))
            for (year, zone, item), value in zip(places, figure.of(self).ravel()):
                rows.append((self.name, year, zone, figure.name, item, value))
        return pd.DataFrame(rows, columns=["path", "year", "zone", "quantity", "item", "value"])

    def __repr__(self) -> str:
        return f"<ScenarioPath {self.name!r}, {self.years[0]}-{self.years[-1]}>"


@functools.lru_cache
def _weights(years: tuple[int, ...], zones: tuple[str, ...], items: tuple[str, ...]) -> np.ndarray:
    """Two for each entry of a figure, from 1 to 2. They follow from its names alone, so never change them."""
    names = (f"{year}/{zone}/{item}" for year, zone, item in itertools.product(years, zones, items))
    hashes = b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names)
    return 1 + np.frombuffer(hashes, dtype="<u4").reshape(-1, 2) / 2**32
