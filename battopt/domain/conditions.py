"""Supply, demand and metal prices, year by year."""

from __future__ import annotations

from typing import Self

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain

FIGURES = ("supply_t", "demand_t", "metal_usd_per_kg")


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

    def material_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """Prices and recovered values in USD/kg, rows by zones by materials."""
        return self.chain.material_prices(self.metal_usd_per_kg, self.recovered_usd_per_kg)

    def revalued(self, covered: np.ndarray, usd_per_kg: float) -> Self:
        """A copy with another listed value for the recovered materials in a mask."""
        before = self.chain.recovered_usd_per_kg if self.recovered_usd_per_kg is None else self.recovered_usd_per_kg
        return attrs.evolve(self, recovered_usd_per_kg=np.where(covered, usd_per_kg, before))

    def rows(self, selection: slice | np.ndarray) -> Self:
        """A copy of some rows, which keeps no hold on the others."""
        tables = {name: getattr(self, name) for name in ("years", *FIGURES, "recovered_usd_per_kg")}
        return attrs.evolve(self, **{name: own[selection].copy() for name, own in tables.items() if own is not None})

    def scaled(self, figure: str, factor: float | np.ndarray) -> Self:
        """A copy with one of the three arrays multiplied."""
        return attrs.evolve(self, **{figure: getattr(self, figure) * factor})
