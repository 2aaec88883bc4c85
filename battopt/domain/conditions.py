"""Supply, demand and metal prices, year by year."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, Literal, Self

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain


@attrs.frozen
class UncertainFigure:
    """What differs between futures, by year, zone and `item`. `name` is its field in `Conditions` and `ScenarioNode`.

    Futures that agree on all figures that enter the constraints can share their Benders subproblem.
    """

    name: str
    item: Literal["chemistry", "metal"]
    enters: Literal["constraints", "costs"]

    def of(self, conditions: Conditions) -> np.ndarray:
        return getattr(conditions, self.name)

    def items(self, chain: SupplyChain) -> Collection[str]:
        return chain.metals if self.item == "metal" else chain.chemistry_names

    def defaults(self, chain: SupplyChain) -> list[float]:
        """By item, where a node gives none."""
        return list(chain.metals.values()) if self.item == "metal" else [0.0] * len(chain.chemistries)


SUPPLY = UncertainFigure("supply_t", "chemistry", "constraints")
DEMAND = UncertainFigure("demand_t", "chemistry", "constraints")
METAL_PRICES = UncertainFigure("metal_usd_per_kg", "metal", "costs")
FIGURES = SUPPLY, DEMAND, METAL_PRICES
QUANTITIES = tuple(figure for figure in FIGURES if figure.enters == "constraints")


@attrs.frozen(eq=False, repr=False)
class Conditions:
    """One row for each entry of `years`. On a tree a year comes once for each of its nodes.

    `supply_t` and `demand_t` are rows by zones by chemistries, and `metal_usd_per_kg` is rows by zones by
    metals, all in the order of `chain`. Once a lever has changed a listed value, `recovered_usd_per_kg` holds
    them all, rows by zones by materials, at reference metal prices.
    """

    chain: SupplyChain
    years: np.ndarray
    supply_t: np.ndarray
    demand_t: np.ndarray
    metal_usd_per_kg: np.ndarray
    recovered_usd_per_kg: np.ndarray | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of_figures(cls, chain: SupplyChain, years: np.ndarray, array: Callable[[UncertainFigure], np.ndarray]) -> Self:
        arrays: dict[str, Any] = {figure.name: array(figure) for figure in FIGURES}
        return cls(chain, years, **arrays)

    def with_figures(self, array: Callable[[UncertainFigure], np.ndarray]) -> Self:
        return self._with({figure.name: array(figure) for figure in FIGURES})

    def _with(self, arrays: dict[str, Any]) -> Self:
        return attrs.evolve(self, **arrays)

    def material_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """Prices and recovered values in USD/kg, rows by zones by materials."""
        return self.chain.material_prices(self.metal_usd_per_kg, self.recovered_usd_per_kg)

    def with_scrap(self) -> Self:
        """The supply of scrap, which is a share of the batteries made in the same zone and year, is added."""
        scraps, position = [each for each in self.chain.chemistries if each.scrap_of], self.chain.chemistry_names
        if not scraps:
            return self
        supply_t = self.supply_t.astype(float)
        for scrap in scraps:
            shares = np.array([scrap.scrap_share(year) for year in self.years.tolist()])
            supply_t[:, :, position[scrap.name]] += shares[:, None] * self.demand_t[:, :, position[str(scrap.scrap_of)]]
        return attrs.evolve(self, supply_t=supply_t)

    def revalued(self, covered: np.ndarray, usd_per_kg: float) -> Self:
        """A copy with another listed value for the recovered materials in a mask."""
        before = self.chain.recovered_usd_per_kg if self.recovered_usd_per_kg is None else self.recovered_usd_per_kg
        return attrs.evolve(self, recovered_usd_per_kg=np.where(covered, usd_per_kg, before))

    def arrays(self) -> dict[str, np.ndarray]:
        fields = attrs.asdict(self, recurse=False)
        return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}

    def rows(self, selection: slice | np.ndarray) -> Self:
        """A copy of some rows, which keeps no hold on the others."""
        return self._with({name: array[selection].copy() for name, array in self.arrays().items()})

    def sharing_with(self, other: Conditions) -> Self:
        """The same figures. To save memory, each array that the other has too is the other's."""
        theirs = other.arrays().items()
        return self._with({name: a for name, a in theirs if np.array_equal(a, getattr(self, name))})

    def scaled(self, figure: str, factor: float | np.ndarray) -> Self:
        """A copy with one of the three arrays multiplied."""
        return self._with({figure: getattr(self, figure) * factor})
