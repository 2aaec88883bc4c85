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
    metals, all in the order of `chain`.
    """

    chain: SupplyChain
    years: np.ndarray
    supply_t: np.ndarray
    demand_t: np.ndarray
    metal_usd_per_kg: np.ndarray

    def rows(self, selection: slice | np.ndarray) -> Self:
        """A copy of some rows, which keeps no hold on the others."""
        return attrs.evolve(self, **{name: getattr(self, name)[selection].copy() for name in ("years", *FIGURES)})

    def scaled(self, figure: str, factor: float | np.ndarray) -> Self:
        """A copy with one of the three arrays multiplied."""
        return attrs.evolve(self, **{figure: getattr(self, figure) * factor})
