"""Fleets that are valid but hard to believe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from battopt.countries import country_of
from battopt.domain.horizon import Horizon
from battopt.files import iea
from battopt.files.dataset import Tables, names_in
from battopt.files.settings import Settings
from battopt.uncertainty.fleet import FleetModel
from battopt.uncertainty.market import Market

FEWEST_VEHICLES, MOST_VEHICLES = 1000, 5e9  # the world has under 2 billion cars of all kinds
MISMATCH = 2  # between the stock and the batteries in use, which count the same cars
STEEPEST_FALL = 0.6  # of sales in one year; a steeper one comes from a stray row, not from a market
LARGEST_SHARE = 0.75  # of the world's fleet; China has about 0.6
NOTABLE_FALL = 0.05  # of sales; a smaller one hardly changes a plan


def fleet_warnings(tables: Tables, settings: Settings, market: Market) -> Iterator[str]:
    yield from _default_fleets(tables, settings, market)
    for fleet in market.fleets:
        if fleet.base_year < settings.horizon.last_year:
            model = FleetModel(fleet, market.hazard, settings.horizon.last_year)
            yield from _stock(model)
            if milestone := iea.last_milestone(tables, fleet.name):
                yield from _extension(model, milestone, settings.horizon)


def _default_fleets(tables: Tables, settings: Settings, market: Market) -> Iterator[str]:
    fleets = names_in(tables, "ev_stock", "fleet")
    for zone, (fleet, share) in market.shares.items():
        if settings.zones[zone].fleet or fleet == zone or not share:
            continue
        country = country_of(zone)
        national = next((name for name in fleets if country and country_of(name) == country and name != fleet), None)
        warning = f"zones.{zone}: no fleet has its name, so it takes {share:.0%} of the {fleet} fleet"
        if national:
            yield f'{warning}; set its fleet = "{national}" if that is meant'
        elif share > LARGEST_SHARE and fleet == "World":
            yield f'{warning}; set its fleet = "{fleet}" if that is meant, or lower its share'


def _stock(model: FleetModel) -> Iterator[str]:
    fleet, stocks = model.fleet, np.array([model.low, model.high])
    in_use, where = sum(fleet.batteries_by_age), f"fleet {fleet.name}: ev_stock"
    for odd in stocks < FEWEST_VEHICLES, stocks > MOST_VEHICLES:
        if odd.any():
            projection, year = np.argwhere(odd)[0]
            yield (
                f"{where} has {stocks[projection, year]:,.12g} vehicles in {model.years[year]}; if it counts in "
                "thousands or millions, say so in its heading, as in 'vehicles (millions)'"
            )
            return
    if not in_use / MISMATCH <= stocks[:, 0].mean() <= in_use * MISMATCH:
        yield (
            f"{where} has {stocks[:, 0].mean():,.0f} vehicles in {fleet.base_year}, but fleet_by_age has "
            f"{in_use:,.0f} batteries in use; are both in the same unit?"
        )
    sold = _central_sales(model)
    for row in np.flatnonzero(sold[1:] < (1 - STEEPEST_FALL) * sold[:-1])[:1]:
        yield (
            f"{where} makes sales drop from {sold[row]:,.0f} cars in {model.years[row + 1]} to {sold[row + 1]:,.0f} a "
            "year later; a row changes only its own year, so give the years around it too"
        )


def _central_sales(model: FleetModel) -> np.ndarray:
    return model.turnover(np.zeros((1, len(model.years) - 1))).sold[0]


def _extension(model: FleetModel, milestone: int, horizon: Horizon) -> Iterator[str]:
    years = model.years[1:]
    sold = _central_sales(model)[years >= milestone]
    years = years[years >= milestone]
    fall = (1 - sold / np.maximum.accumulate(sold).clip(min=1)) * (years >= horizon.first_year)
    if fall.max(initial=0) > NOTABLE_FALL:
        yield (
            f"fleet {model.fleet.name}: its projection ends in {milestone}, and battopt's extension of it makes "
            f"demand fall by {fall.max():.0%} by {years[fall.argmax()]}; add rows to ev_stock for the later years, "
            "or shorten the horizon"
        )
