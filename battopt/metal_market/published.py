"""Figures from elsewhere, beside the model's."""

import math

import numpy as np
import pandas as pd

from battopt.metal_market.background import Published
from battopt.metal_market.model import HOME
from battopt.metal_market.outcome import MarketOutcome

# With the unit of each, and what a page calls it.
QUANTITIES = {
    "price_usd_per_kg": ("USD/kg", "Home's mean price"),
    "leader_sales_t": ("t/yr", "The leader's sales a year"),
    "leader_profit_usd": ("USD", "The leader's profit"),
    "leader_share_of_home": ("fraction", "The leader's share of home's demand"),
}


def years_of(figure: Published, all_years: range) -> range:
    if figure.first_year is None:
        return range(all_years.start, (figure.last_year or all_years[-1]) + 1)
    return range(figure.first_year, (figure.last_year or figure.first_year) + 1)


def _own_figure(outcome: MarketOutcome, quantity: str, years: range) -> float:
    market = outcome.market
    if not years or not set(years) <= set(market.years):
        return math.nan
    chosen, supply = np.isin(market.years, years), outcome.supply
    if quantity == "price_usd_per_kg":
        return float(outcome.figures.home_usd_per_kg[chosen].mean())
    if quantity == "leader_sales_t":
        return float(outcome.figures.offer_t[chosen].mean())
    if quantity == "leader_profit_usd":
        return float(outcome.by_year.loc[chosen, "leader_profit_usd"].sum())
    imports = supply[
        (supply["supplier"] == market.leader.name) & (supply["market"] == HOME) & supply["year"].isin(years)
    ]
    return float(imports["mass_t"].sum() / (outcome.home_t[chosen].sum() or math.nan))


def beside_published(outcome: MarketOutcome, competitive: MarketOutcome) -> pd.DataFrame:
    market, rows = outcome.market, []
    for figure in market.source.published if market.source else ():
        years = years_of(figure, market.years)
        own = (_own_figure(each, figure.quantity, years) for each in (outcome, competitive))
        rows.append((figure.quantity, years.start, years.stop - 1, figure.by, figure.value, *own))
    return pd.DataFrame(
        rows, columns=["quantity", "first_year", "last_year", "by", "published", "exporter", "competitive"]
    )
