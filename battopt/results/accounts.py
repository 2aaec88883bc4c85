"""Tidy tables of what happens in each year: in expectation, in one scenario, or on average in a rollout."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from battopt.domain.year import STOCKS, Flow
from battopt.domain.zones import CARGO
from battopt.model.problem import Problem
from battopt.model.template import COST, ENERGY, GHG

SHIPMENTS = {kind: cargo for cargo, (kind, _) in CARGO.items()}
PLANTS = "plants"  # the cost term of equation (4b)
WEIGHT_ROUND_OFF = 1e-10  # eight weights of 0.1 must reach the level 0.8, although their sum falls just short


class Accounts:
    """Tonnes, costs and impacts by year, as tidy DataFrames. Rows that would be 0 are left out."""

    def __init__(self, problem: Problem, capacities: np.ndarray, measures: Sequence[Flow], by_year: np.ndarray) -> None:
        self._problem, self._capacities, self._measures, self._by_year = (problem, capacities, measures, by_year)

    @cached_property
    def _long(self) -> pd.DataFrame:
        noise = np.where([key.kind in (COST, ENERGY, GHG) for key in self._measures], 0, 1e-11 * self._problem.size_t)
        years, columns = np.nonzero(abs(self._by_year) > noise)
        table = pd.DataFrame(list(self._measures), columns=list(Flow._fields)).iloc[columns]
        table = table.assign(year=self._problem.horizon.first_year + years, value=self._by_year[years, columns])
        return table.sort_values(["year", "kind", "zone", "item", "via"]).reset_index(drop=True)

    def _table(self, kinds: Sequence[str], **columns: str) -> pd.DataFrame:
        table = self._long[self._long["kind"].isin(kinds)]
        return table[["year", *columns.values()]].set_axis(["year", *columns], axis=1).reset_index(drop=True)

    def _by_zone_and_year(self, **kinds: str) -> pd.DataFrame:
        zones, years = list(self._problem.chain.zone_names), self._problem.horizon.years
        table = pd.MultiIndex.from_product([zones, years], names=["zone", "year"]).to_frame(index=False)
        for name, kind in kinds.items():
            chosen = [[key.kind == kind and key.zone == zone for key in self._measures] for zone in zones]
            table[name] = (np.array(chosen, dtype=float) @ self._by_year.T).ravel()
        return table

    @property
    def flows(self) -> pd.DataFrame:
        """Tonnes by kind of flow. `via` is the facility, where there is one."""
        kinds = set(self._long["kind"]) - {COST, ENERGY, GHG, *STOCKS, *SHIPMENTS}
        return self._table(list(kinds), zone="zone", flow="kind", item="item", via="via", mass_t="value")

    @property
    def inventories(self) -> pd.DataFrame:
        """Retired batteries and materials in stock at the end of each year."""
        return self._table(STOCKS, zone="zone", stock="kind", item="item", mass_t="value")

    @property
    def transport(self) -> pd.DataFrame:
        """Tonnes sent along each lane."""
        table = self._table(
            list(SHIPMENTS), origin="zone", destination="via", cargo="kind", item="item", mass_t="value"
        )
        return table.assign(cargo=table["cargo"].map(SHIPMENTS))

    @property
    def costs(self) -> pd.DataFrame:
        """Cost by term. The discounted column sums to the total cost."""
        problem, horizon = self._problem, self._problem.horizon
        annual = problem.facility_costs_usd(self._capacities)
        plants = [
            (y, zone, PLANTS, usd)
            for (zone, _, start), usd in zip(problem.slots, annual)
            if usd
            for y in horizon.period_of(start)
        ]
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


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Not a number where there is no whole."""
    part, whole = np.asarray(part, dtype=float), np.asarray(whole, dtype=float)
    return np.divide(part, whole, out=np.full(np.broadcast(part, whole).shape, np.nan), where=whole > 0)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis, over the entries that are numbers."""
    known = np.isfinite(values)
    return share(np.tensordot(weights, np.where(known, values, 0), 1), np.tensordot(weights, known, 1))


def quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Levels by the other axes: the least value whose cumulative weight reaches each level."""
    flat = values.reshape(len(values), -1)
    found = np.full((len(levels), flat.shape[1]), np.nan)
    reached = (np.array(levels) - WEIGHT_ROUND_OFF).clip(min=0)
    for position, column in enumerate(flat.T):
        if (known := np.isfinite(column) & (weights > 0)).any():
            found[:, position] = np.quantile(column[known], reached, weights=weights[known], method="inverted_cdf")
    return found.reshape(len(levels), *values.shape[1:])


def spread_table(index: pd.DataFrame, values: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """The mean and five quantiles across scenarios or paths, for each row of `index`."""
    flat, levels = values.reshape(len(values), -1), (5, 25, 50, 75, 95)
    bands = quantiles(flat, weights, [level / 100 for level in levels])
    return index.assign(
        mean=weighted_mean(flat, weights), **{f"q{level:02}": band for level, band in zip(levels, bands)}
    )
