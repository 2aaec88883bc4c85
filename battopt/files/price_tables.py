"""From tables to a price model."""

from collections.abc import Sequence

import numpy as np

from battopt.domain import Horizon, SupplyChain
from battopt.errors import Faults, InputError
from battopt.files import dataset
from battopt.files.dataset import OUTLOOK, Tables, grouped, is_built_in, is_own, is_shipped, leaves
from battopt.files.readers.names import fold
from battopt.files.readers.table import Row
from battopt.files.settings import Settings
from battopt.uncertainty.market import Market
from battopt.uncertainty.reverting import RevertingPrices

CHEAPEST_USD_PER_KG = 1e-9  # stands in for a price of 0, which has no logarithm
PRICE_MODEL_TABLES = "price_trends", "price_dynamics", "price_correlations"


def prices_revert(tables: Tables, settings: Settings) -> bool:
    """`tables` are not yet scaled."""
    if settings.market.price_model or not tables["price_trends"]:
        return settings.market.price_model == "reverting"
    if any(is_own(name, row) for name in PRICE_MODEL_TABLES for row in tables[name]):
        return True
    bands, is_reshaped = tables["metal_prices"], any({*parts[1:]} - {"*"} for parts, _ in _scales_of_bands(settings))
    is_as_shipped = len(bands) == len(dataset.built_in(OUTLOOK).tables["metal_prices"]) and not is_reshaped
    if settings.data in dataset.built_in_names():
        return is_as_shipped and all(map(is_built_in, bands))
    return is_as_shipped and all(is_shipped("metal_prices", row, [OUTLOOK]) for row in bands)  # a fresh copy


def _scales_of_bands(settings: Settings) -> list[tuple[tuple[str, ...], float]]:
    return [(parts[1:], factor) for parts, factor in leaves(settings.scale) if parts[:1] == ("metal_prices",)]


def read_reverting(tables: Tables, settings: Settings, chain: SupplyChain, market: Market) -> RevertingPrices:
    """What a data set lacks is made up for: the trend by its outlook, and the dynamics by the built-in fit."""
    fitted = tables if tables["price_dynamics"] else dataset.built_in(OUTLOOK).tables
    dynamics = {row["metal"]: row for row in fitted["price_dynamics"] if row["metal"] in chain.metals}
    given, faults = {name: _in_force(tables, name) for name in ("seen", "trend")}, Faults()
    trends = {metal: _outlook(metal, chain, market, settings.horizon) for metal in dynamics}
    for metal, rows in grouped(given["trend"], "metal").items():
        trends[metal] = {row["year"]: _scaled(row, settings) for row in rows}
    for metal, (row, *_) in grouped(tables["price_trends"], "metal").items():
        if metal not in dynamics:
            faults.append(f"{row.place}: {metal} has no row in price_dynamics; give its volatility and persistence")
    faults += _second_year(given["seen"])
    if not trends:
        faults.append("market.price_model: no metal of the study has a row in price_dynamics; add them")
    faults.raise_any()
    pairs = tables["price_correlations"] or fitted["price_correlations"]
    with faults.gather("market.price_model"):
        return RevertingPrices(
            year=given["seen"][0]["year"] if given["seen"] else settings.horizon.first_year - 1,
            start_usd_per_kg={row["metal"]: _scaled(row, settings) for row in given["seen"]},
            trend_usd_per_kg=trends,
            persistence={metal: row["persistence"] for metal, row in dynamics.items()},
            volatility={metal: row["volatility"] for metal, row in dynamics.items()},
            correlation={
                (row["metal"], row["other_metal"]): row["correlation"]
                for row in pairs
                if is_own("price_correlations", row) or {row["metal"], row["other_metal"]} <= set(trends)
            },
        )
    raise InputError(*faults)


def _in_force(tables: Tables, series: str) -> list[Row]:
    """A metal's own rows take the place of all its built-in ones. Of the prices seen, the latest counts."""
    kept = []
    for rows in grouped((row for row in tables["price_trends"] if row["series"] == series), "metal").values():
        rows = [row for row in rows if not is_built_in(row)] or rows
        kept += [max(rows, key=lambda row: row["year"])] if series == "seen" else rows
    return kept


def _second_year(seen: Sequence[Row]) -> list[str]:
    for row in (row for row in seen if row["year"] != seen[0]["year"]):
        fault = f"{row['metal']} is seen in {row['year']}, but {seen[0]['metal']} in {seen[0]['year']}"
        return [f"{row.place}: {fault}; give every metal's price in the same year"]
    return []


def _scaled(row: Row, settings: Settings) -> float:
    """A factor on all of a metal's prices holds under either model."""
    factors = (f for parts, f in _scales_of_bands(settings) if _is_on_whole(parts, row["metal"]))
    return max(row["usd_per_kg"] * float(np.prod(list(factors))), CHEAPEST_USD_PER_KG)


def _is_on_whole(parts: tuple[str, ...], metal: str) -> bool:
    return not parts or (fold(parts[0]) in (fold("*"), fold(metal)) and {*parts[1:]} <= {"*"})


def _outlook(metal: str, chain: SupplyChain, market: Market, horizon: Horizon) -> dict[int, float]:
    """Midway between the medians of the low and the high projection, or else the reference price."""
    years = range(horizon.first_year - 1, horizon.last_year + 1)
    medians = [band.each_year(years)[1] for band in market.prices.get(metal, ())]
    prices = np.mean(medians or [np.full(len(years), chain.metals[metal])], axis=0)
    return dict(zip(years, prices.clip(min=CHEAPEST_USD_PER_KG).tolist()))
