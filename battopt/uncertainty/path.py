"""One future from the first year to the last."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

import attrs
import numpy as np

from battopt.domain.conditions import FIGURES, Conditions
from battopt.uncertainty.node import Drivers, ScenarioNode, Yearly, keys_of

if TYPE_CHECKING:
    import pandas as pd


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

    @classmethod
    def of(cls, conditions: Conditions, name: str = "") -> ScenarioPath:
        return cls(conditions.chain, conditions.years, **{f: getattr(conditions, f) for f in FIGURES}, name=name)

    def until(self, year: int) -> ScenarioPath:
        """What has been seen up to and including a year. The name goes too, since it tells the ending."""
        seen = year - int(self.years[0]) + 1
        figures = {figure: getattr(self, figure)[:seen].copy() for figure in FIGURES}
        return ScenarioPath(
            self.chain, self.years[:seen], **figures, drivers=self.drivers[:seen], nodes=self.nodes[:seen]
        )

    def digest(self) -> bytes:
        """The same for equal paths, even where another machine's round-off differs."""
        return hashlib.sha256(" ".join(f"{getattr(self, f).sum():.8g}" for f in FIGURES).encode()).digest()

    def items(self, figure: str) -> tuple[str, ...]:
        """The names along a figure's last axis."""
        return tuple(self.chain.metals if figure == "metal_usd_per_kg" else self.chain.chemistry_names)

    def node(self, name: str, probability: float, years: range, children: list[ScenarioNode]) -> ScenarioNode:
        """Some years of this path as a node of a tree."""
        rows = np.isin(self.years, years)
        tables = {}
        for figure in FIGURES:
            keys = keys_of(tuple(self.chain.zone_names), self.items(figure))
            tables[figure] = Yearly(keys, getattr(self, figure)[rows].reshape(len(years), len(keys)))
        return ScenarioNode(name, probability, children=children, drivers=None, **tables)

    def to_frame(self) -> pd.DataFrame:
        """In the form that `GivenPaths` reads."""
        import pandas as pd

        rows = [
            (self.name, int(self.years[row]), list(self.chain.zone_names)[zone], figure, items[item], value)
            for figure in FIGURES
            for items in [self.items(figure)]
            for (row, zone, item), value in np.ndenumerate(getattr(self, figure))
        ]
        return pd.DataFrame(rows, columns=["path", "year", "zone", "quantity", "item", "value"])

    def __repr__(self) -> str:
        return f"<ScenarioPath {self.name!r}, {self.years[0]}-{self.years[-1]}>"
