"""Tidy tables of what happens in each year: in expectation, in one scenario, or on average in a rollout."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from battopt.domain import Measure
from battopt.domain.flows import CARGO, COST, ENERGY, GHG, STOCKS
from battopt.model.capacity import Capacities
from battopt.results.statistics import share

PLANTS = "plants"  # the cost term of equation (4b)
NEGLIGIBLE = 1e-11  # of the study's size; fewer tonnes than this are the solver's round-off


class Accounts:
    """Tonnes, costs and impacts by year, as tidy DataFrames. Rows that would be 0 are left out."""

    def __init__(self, capacities: Capacities, measures: Sequence[Measure], by_year: np.ndarray, size_t: float) -> None:
        self._capacities, self._measures, self._by_year, self._size_t = capacities, measures, by_year, size_t
        self.chain, self.horizon = capacities.decisions.chain, capacities.decisions.horizon

    @cached_property
    def _long(self) -> pd.DataFrame:
        noise = np.where([key.kind in (COST, ENERGY, GHG) for key in self._measures], 0, NEGLIGIBLE * self._size_t)
        years, columns = np.nonzero(abs(self._by_year) > noise)
        table = pd.DataFrame(list(self._measures), columns=list(Measure._fields)).iloc[columns]
        table = table.assign(year=self.horizon.first_year + years, value=self._by_year[years, columns])
        return table.sort_values(["year", "kind", "zone", "item", "via"]).reset_index(drop=True)

    def _table(self, kinds: Sequence[str], **columns: str) -> pd.DataFrame:
        table = self._long[self._long["kind"].isin(kinds)]
        return table[["year", *columns.values()]].set_axis(["year", *columns], axis=1).reset_index(drop=True)

    def _by_zone_and_year(self, **kinds: str) -> pd.DataFrame:
        zones, years = list(self.chain.zone_names), self.horizon.years
        table = pd.MultiIndex.from_product([zones, years], names=["zone", "year"]).to_frame(index=False)
        for name, kind in kinds.items():
            chosen = [[key.kind == kind and key.zone == zone for key in self._measures] for zone in zones]
            table[name] = (np.array(chosen, dtype=float) @ self._by_year.T).ravel()
        return table

    @property
    def flows(self) -> pd.DataFrame:
        """Tonnes by kind of flow. `via` is the facility, where there is one."""
        kinds = set(self._long["kind"]) - {COST, ENERGY, GHG, *STOCKS, *CARGO.values()}
        return self._table(list(kinds), zone="zone", flow="kind", item="item", via="via", mass_t="value")

    @property
    def inventories(self) -> pd.DataFrame:
        """Retired batteries and materials in stock at the end of each year."""
        return self._table(STOCKS, zone="zone", stock="kind", item="item", mass_t="value")

    @property
    def transport(self) -> pd.DataFrame:
        """Tonnes sent along each lane."""
        cargo = {kind: cargo for cargo, kind in CARGO.items()}
        table = self._table(list(cargo), origin="zone", destination="via", cargo="kind", item="item", mass_t="value")
        return table.assign(cargo=table["cargo"].map(cargo))

    @property
    def costs(self) -> pd.DataFrame:
        """Cost by term. The discounted column sums to the total cost."""
        horizon, built = self.horizon, self._capacities.built()
        plants = [(year, d.zone, PLANTS, usd) for d, _, usd in built if usd for year in horizon.period_of(d.first_year)]
        table = self._table([COST], zone="zone", term="item", cost_usd="value")
        table = pd.DataFrame([*table.itertuples(index=False), *plants], columns=table.columns)
        table = table.groupby(["year", "zone", "term"], as_index=False).sum()
        return table.assign(discounted_cost_usd=table["cost_usd"] * table["year"].map(horizon.discount))

    @property
    def impacts(self) -> pd.DataFrame:
        """Energy and greenhouse gases, upstream included."""
        return self._by_zone_and_year(energy_mj=ENERGY, ghg_t_co2e=GHG)

    @property
    def cathode_supply(self) -> pd.DataFrame:
        """The powder that new batteries need, and how much of it comes from the chain's own stock."""
        table = self._by_zone_and_year(needed_t="cathode_needed", reused_t="cathode_reused")
        return table.assign(reused_share=share(table["reused_t"], table["needed_t"]))
