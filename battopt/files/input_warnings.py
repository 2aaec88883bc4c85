"""Warnings about valid input: rows that nothing in the study uses, and fleets that are hard to believe."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from battopt.countries import country_of
from battopt.domain import Horizon, SupplyChain
from battopt.domain.scope import listed
from battopt.files import iea
from battopt.files.chain_tables import RECYCLING_TABLES
from battopt.files.dataset import Tables, is_built_in, is_shipped, names_in
from battopt.files.price_tables import PRICE_MODEL_TABLES, prices_revert
from battopt.files.readers.names import fold
from battopt.files.readers.table import Row
from battopt.files.schema import BATTERIES, EQUIPMENT, LABOR, SCRAP, TABLES
from battopt.files.settings import Settings
from battopt.levers.merchant import Purchase
from battopt.uncertainty.fleet import FleetModel
from battopt.uncertainty.market import Market
from battopt.uncertainty.moving_prices import MovingPriceTree
from battopt.uncertainty.price_models import SampledPrices
from battopt.uncertainty.reduced_tree import ReducedTree
from battopt.uncertainty.reverting import RevertingPrices
from battopt.uncertainty.tree import Tree
from battopt.words import count, some

FEWEST_VEHICLES, MOST_VEHICLES = 1000, 5e9  # the world has under 2 billion cars of all kinds
MISMATCH = 2  # between the stock and the batteries in use, which count the same cars
STEEPEST_FALL = 0.6  # of sales in one year; a steeper one comes from a stray row, not from a market
LARGEST_SHARE = 0.75  # of the world's fleet; China has about 0.6
NOTABLE_FALL = 0.05  # of sales; a smaller one hardly changes a plan


def idle_rows(tables: Tables, settings: Settings, chain: SupplyChain, market: Market) -> Iterator[str]:
    """One warning for each table and reason. A built-in row, even in a copy, is there for other studies."""
    uses = Uses(tables, settings, chain, market)
    for name, rows in tables.items():
        idle = defaultdict(list)
        for row in rows:
            if (reason := next(uses.against(name, row), None)) and not is_shipped(name, row):
                idle[reason].append(row.place)
        for reason, places in idle.items():
            first, *others = dict.fromkeys(places)
            more = f" and {count(len(others), 'more row')}" if others else ""
            yield f"{first}{more}: no effect on {name}, since {reason}"


def _last_years_before_the_start(tables: Tables, market: Market) -> dict[tuple[str, str, str], float]:
    """By table, fleet and projection: the last year given up to the base year. No earlier one counts."""
    base_years = {fleet.name: fleet.base_year for fleet in market.fleets}
    years: dict[tuple[str, str, str], float] = defaultdict(lambda: -math.inf)
    for table in "ev_stock", "bev_shares":
        for row in (row for row in tables[table] if row["year"] <= base_years.get(row["fleet"], -math.inf)):
            key = table, row["fleet"], row["projection"]
            years[key] = max(years[key], row["year"])
    return years


class Uses:
    """What a study uses."""

    def __init__(self, tables: Tables, settings: Settings, chain: SupplyChain, market: Market) -> None:
        self.settings, self.chain, self.market = settings, chain, market
        recipes = [recipe for process in chain.recyclers.values() for recipe in process.recipes.values()]
        recipes += [line.recipe for line in chain.lines.values()]
        recipes += [conversion.recipe for conversion in chain.usable_conversions]
        self.utilities = {name for recipe in recipes for name in recipe.utilities}
        self.bought = {*chain.precursors, *(name for recipe in recipes for name in recipe.materials)}
        self.bought |= {name for chemistry in chain.chemistries for name in chemistry.inputs}
        self.converted = {conversion.product for conversion in chain.usable_conversions}
        self.valued = {*chain.recovered, *chain.stocked}
        offers = (policy for policy in settings.policies if isinstance(policy, Purchase))
        self.bought |= {material for offer in offers for _, material in offer.places(chain)}
        self.priced = {(row["material"], row["market"]) for row in tables["prices"]}
        self.zones = {*chain.zone_names, *(zone.like for zone in settings.zones.values())}
        self.fleets = {fleet.name for fleet in market.fleets}
        self.priced_lanes = {frozenset((row["origin"], row["destination"])) for row in tables["lanes"]}
        self.modes = {row["mode"] for row in tables["distances"] if not any(self._against_lane("distances", row))}
        if any(lane.goods for lane in chain.lanes):
            self.modes.add(settings.network.mode)
        self.scrap = {chemistry.scrap_of for chemistry in chain.chemistries if chemistry.scrap_of}
        self.excluded = set(map(fold, settings.chemistries.exclude))
        self.mixes = {(row["fleet"], row["outlook"]) for row in tables["chemistry_shares"] if not is_built_in(row)}
        self.prices_revert = prices_revert(tables, settings)
        self.trended = {row["metal"] for row in tables["price_trends"] if row["series"] == "trend"}
        self.weighted = {r["path"] for r in tables["paths"] if r["probability"] and r["year"] in settings.horizon.years}
        self.zone_costs = {(row["zone"], row["item"]) for row in tables["zone_costs"]}
        self.starts = _last_years_before_the_start(tables, market)
        self.invested = {row["facility"] for row in tables["facility_investments"]}
        self.metals = {metal for name in self.bought | self.valued for metal in chain.material(name).metal_content}
        for names in self.bought, self.valued:  # the tables know an intermediate by the name that all chemistries share
            names |= {chain.material(name).kind for name in names}
        self.given_metals = {item for what, zone, item in market.given if what == "metal_usd_per_kg" and not zone}

    def against(self, table: str, row: Row) -> Iterator[str]:
        """The reasons for which a row has no effect."""
        keys = {column.name: row[column.name] for column in TABLES[table].keys if row[column.name] is not None}
        if "zone" in keys and row["zone"] not in self.zones and table != "paths":
            yield f"the study has no zone {row['zone']!r}"
        if "origin" in keys:
            yield from self._against_lane(table, row)
        if "mode" in keys and table != "distances" and row["mode"] not in self.modes:
            yield f"no lane in distances goes by {row['mode']!r}"
        chemistry = row["item"] if table == "paths" else keys.get("chemistry", "")
        # In chemistry_shares it still takes room from the others.
        if fold(chemistry) in self.excluded and table != "chemistry_shares":
            yield f"the chemistry {chemistry!r} is excluded"
        if "facility" in keys:
            yield from self._against_facility(table, row["facility"])
        if table in ("prices", "footprints", "metal_content"):
            yield from self._against_material(table, row)
        if table in ("scrap_rates", "feed_prices", "payables"):
            yield from self._against_feed(row.get("item") or row.get("feed") or SCRAP, row["chemistry"])
        if table in ("zone_costs", "utilities", "zone_footprints"):
            yield from self._against_cost(table, row)
        if table == "conversions" and row["product"] not in self.converted:
            yield f"no cathode line needs {row['product']!r}, or no plant recovers its feed"
        if table in ("metals", "metal_prices", *PRICE_MODEL_TABLES) and row["metal"] not in self.metals:
            yield f"no material in use contains {row['metal']!r}"
        yield from self._against_market(table, row)

    def _against_feed(self, item: str, chemistry: str | None) -> Iterator[str]:
        if item == SCRAP and not (chemistry in self.scrap if chemistry else self.scrap):
            yield f"no facility has yields for {f'{chemistry} ' if chemistry else ''}scrap"
        elif item not in (BATTERIES, SCRAP, *self.valued):
            yield f"nothing recovers {item!r}"

    def _against_lane(self, table: str, row: Row) -> Iterator[str]:
        ends = row["origin"], row["destination"]
        yield from (f"the study has no zone {end!r}" for end in ends if end not in self.chain.zone_names)
        if ends[0] == ends[1]:
            yield "a lane needs two zones"
        if table == "distances" and frozenset(ends) in self.priced_lanes:
            yield f"lanes gives the price between {ends[0]} and {ends[1]}"

    def _against_cost(self, table: str, row: Row) -> Iterator[str]:
        item, zones = row.get("item") or row["utility"], self.settings.zones
        if item not in (LABOR, EQUIPMENT, *self.utilities):
            yield f"no recipe uses {item!r}"
        takers = (zone for name, zone in zones.items() if row["zone"] in (name, zone.like))
        if table == "zone_costs" and all(item in zone.costs for zone in takers):
            yield f"the costs under [zones] set {item!r}"
        is_priced = (not self.zone_costs.isdisjoint({(name, item), (zone.like, item)}) for name, zone in zones.items())
        if table == "utilities" and row["usd_per_unit"] is not None and all(is_priced):
            yield f"every zone has its own price of {item!r} in zone_costs; only a footprint can count here"

    def _against_facility(self, table: str, name: str) -> Iterator[str]:
        if name not in self.chain.facility_names:
            yield f"the facility {name!r} is excluded, or its powder is"
        elif table in RECYCLING_TABLES and name in self.chain.lines:
            yield f"{name!r} is a cathode line"
        elif table == "cathode_inputs" and name in self.chain.recyclers:
            yield f"{name!r} is no cathode line"
        elif table == "facility_costs" and name in self.invested:
            yield f"facility_investments gives the cost of {name!r}"

    def _against_material(self, table: str, row: Row) -> Iterator[str]:
        name = row["material"]
        if name not in self.bought | self.valued:
            yield f"nothing buys or recovers {name!r}"
        elif table == "footprints" and name not in self.bought:
            yield f"nothing buys {name!r}"
        elif table == "prices":
            as_new = self.settings.economics.recovered_values == "virgin" and (name, "virgin") in self.priced
            values_it = "virgin" if as_new or (name, "recovered") not in self.priced else "recovered"
            if row["market"] == "virgin" and name not in self.bought and values_it != "virgin":
                yield f"nothing buys {name!r} new"
            elif row["market"] == "recovered" and name not in self.valued:
                yield f"nothing recovers {name!r}"
            elif row["market"] == "recovered" and as_new:
                yield f'economics.recovered_values = "virgin" values {name!r} at its new price'

    def _against_market(self, table: str, row: Row) -> Iterator[str]:
        chosen, horizon = self.settings.market, self.settings.horizon
        if row.get("fleet") and row["fleet"] not in self.fleets:
            yield f'no zone takes the fleet {row["fleet"]!r}; give a zone fleet = "{row["fleet"]}" to use it'
        if table in ("ev_stock", "bev_shares") and row["year"] < self.starts[table, row["fleet"], row["projection"]]:
            yield f"the fleet {row['fleet']!r} starts from a later year"
        if table in ("chemistry_shares", "lifespans", "battery_masses") and not self.fleets:
            yield "no zone has a fleet"
        if row.get("outlook") and row["outlook"] not in self.market.outlooks:
            yield f"market.outlooks leaves out {row['outlook']!r}"
        if table == "lifespans" and row["lifespan"] not in listed(chosen.lifespan):
            yield f"market.lifespan is {chosen.lifespan!r}, not {row['lifespan']!r}"
        if table == "battery_masses" and row["part"] != chosen.battery_mass:
            yield f"market.battery_mass is {chosen.battery_mass!r}, not {row['part']!r}"
        if table == "metal_prices" and self.prices_revert and row["metal"] in self.trended:
            yield 'prices revert to price_trends; set market.price_model = "bands" to use this table'
        if table in PRICE_MODEL_TABLES and not self.prices_revert:
            yield 'prices keep to their bands; set market.price_model = "reverting" to use this table'
        if table in ("metal_prices", "price_trends") and row["metal"] in self.given_metals:
            yield f"paths gives the price of {row['metal']!r}"
        is_default_mix = table == "chemistry_shares" and not row["fleet"]
        if is_default_mix and all((fleet, row["outlook"]) in self.mixes for fleet in self.fleets):
            yield "every fleet has shares of its own"
        is_only_weight = table == "paths" and row["probability"] and row["path"] not in self.weighted
        if table == "paths" and row["year"] not in horizon.years and not is_only_weight:
            yield f"its years outside {horizon.span} are not planned"


def tree_warnings(tree: Tree, settings: Settings) -> Iterator[str]:
    model = tree.price_model if isinstance(tree, MovingPriceTree) else None
    if settings.tree.later_price_branches and (model is None or isinstance(model, SampledPrices)):
        yield 'tree.later_price_branches has no effect; it is for market.price_model = "reverting", without paths'
    if settings.tree.path_branches and not (isinstance(tree, ReducedTree) or isinstance(model, SampledPrices)):
        yield "tree.path_branches has no effect, since the table paths does not have several paths"
    if isinstance(model, RevertingPrices) and model.year > settings.horizon.first_year:
        fault = f"the prices in price_trends are seen in {model.year}, so the years before have no shocks"
        yield f'{fault}; give those of {settings.horizon.first_year - 1}, or set market.price_model = "bands"'
    if isinstance(tree, MovingPriceTree) and tree.is_cut_short(settings.horizon):
        remedy = "use fewer branches or stages, or set tree.later_price_branches"
        yield f"prices branch only in the first stage, since the tree would be very large; {remedy}"


def fleet_warnings(tables: Tables, settings: Settings, market: Market) -> Iterator[str]:
    yield from _default_fleets(tables, settings, market)
    yield from _worlds_mix(tables, settings, market)
    for fleet in market.fleets:
        if fleet.base_year < settings.horizon.last_year:
            model = FleetModel(fleet, market.hazard, settings.horizon.last_year)
            yield from _stock(model)
            if milestone := iea.last_milestone(tables, fleet.name):
                yield from _extension(model, milestone, settings.horizon)


def _worlds_mix(tables: Tables, settings: Settings, market: Market) -> Iterator[str]:
    """Chemistries that no region has may be excluded for speed, and a further fleet would lose their tonnes."""
    regional = [row for row in tables["chemistry_shares"] if row["fleet"]]
    spare = set(settings.chemistries.exclude) - {row["chemistry"] for row in regional}
    for fleet in market.fleets if regional else ():
        if lost := [name for name in fleet.chemistry_shares[market.outlooks[0]] if name in spare]:
            fault = f"fleet {fleet.name} has the world's chemistry mix, and its {some(lost)} are excluded"
            yield f"{fault}; set chemistries.exclude = [], or give it rows in chemistry_shares"


def _default_fleets(tables: Tables, settings: Settings, market: Market) -> Iterator[str]:
    fleets = names_in(tables, "ev_stock", "fleet")
    weighed = [name for name, zone in settings.zones.items() if zone.fleet_weight and not zone.fleet]
    if settings.market.fleet == "World" and (takers := [name for name in weighed if name not in fleets]):
        yield f'{some(takers)} split the World fleet by their weights; set market.fleet, or fleet = "World" if meant'
    for zone, (fleet, share) in market.shares.items():
        if settings.zones[zone].fleet or fleet == zone or not settings.zones[zone].market_share:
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
            remedy = "if it counts in thousands or millions, say so in its heading, as in 'vehicles (millions)'"
            yield f"{where} has {stocks[projection, year]:,.12g} vehicles in {model.years[year]}; {remedy}"
            return
    if not in_use / MISMATCH <= stocks[:, 0].mean() <= in_use * MISMATCH:
        stock = f"{where} has {stocks[:, 0].mean():,.0f} vehicles in {fleet.base_year}"
        yield f"{stock}, but fleet_by_age has {in_use:,.0f} batteries in use; are both in the same unit?"
    sold = _central_sales(model)
    for row in np.flatnonzero(sold[1:] < (1 - STEEPEST_FALL) * sold[:-1])[:1]:
        drop = f"from {sold[row]:,.0f} cars in {model.years[row + 1]} to {sold[row + 1]:,.0f} a year later"
        yield f"{where} makes sales drop {drop}; a row changes only its own year, so give the years around it too"


def _central_sales(model: FleetModel) -> np.ndarray:
    return model.turnover(np.zeros((1, len(model.years) - 1))).sold[0]


def _extension(model: FleetModel, milestone: int, horizon: Horizon) -> Iterator[str]:
    years = model.years[1:]
    sold = _central_sales(model)[years >= milestone]
    years = years[years >= milestone]
    fall = (1 - sold / np.maximum.accumulate(sold).clip(min=1)) * (years >= horizon.first_year)
    if fall.max(initial=0) > NOTABLE_FALL:
        effect = f"battopt's extension of it makes demand fall by {fall.max():.0%} by {years[fall.argmax()]}"
        remedy = "add rows to ev_stock for the later years, or shorten the horizon"
        yield f"fleet {model.fleet.name}: its projection ends in {milestone}, and {effect}; {remedy}"
