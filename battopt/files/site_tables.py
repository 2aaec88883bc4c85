"""The table of sites, which stands for many [zones.NAME] of a study file, and the fleets that zones share."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

import attrs

from battopt.domain import Zone
from battopt.errors import Faults, InputError, unknown
from battopt.files.dataset import Tables, names_in
from battopt.files.readers.names import fold
from battopt.files.readers.table import Row
from battopt.files.schema import TABLES
from battopt.files.settings import Settings, ZoneSettings
from battopt.uncertainty.market import overfull
from battopt.words import some

NO_FACILITY, EVERY_FACILITY = ("none", "no", "-", "–", "—"), ("all", "any")

Shares = dict[str, tuple[str, float]]  # by zone: its fleet, and its share of it


def with_sites(settings: Settings, tables: Tables) -> Settings:
    """With each row of `sites` among the zones. What the study file says of a zone wins."""
    faults, zones, facilities = Faults(), {}, {fold(name): name for name in names_in(tables, "facilities", "facility")}
    for row in tables["sites"]:
        given = {column.name: row[column.name] for column in TABLES["sites"].values}
        with faults.gather(str(row.place)):
            Zone(row["zone"], latitude=row["latitude"], longitude=row["longitude"])
        with faults.gather(f"{row.place}, column facilities"):
            zones[row["zone"]] = attrs.evolve(ZoneSettings(**given), facilities=_facilities(row, facilities))
    faults.raise_any()
    for name, zone in settings.zones.items():
        said = attrs.asdict(zone, recurse=False, filter=lambda _, value: value is not None)
        zones[name] = attrs.evolve(zones[name], **said) if name in zones else zone
    like = settings.network.like
    return attrs.evolve(settings, zones={name: attrs.evolve(z, like=z.like or like) for name, z in zones.items()})


def _facilities(row: Row, known: dict[str, str]) -> list[str] | None:
    text = row["facilities"]
    if text is None or (fold(text) in EVERY_FACILITY and fold(text) not in known):
        return None
    parts = [text] if fold(text) in known else re.split(r"[;,|+/&\n]|\sand\s", text)
    if fold(text) in NO_FACILITY and fold(text) not in known:
        return []
    names = [part.strip() for part in parts if part.strip()]
    if strays := [name for name in names if fold(name) not in known]:
        raise InputError(*(unknown("facility", name, [*known.values(), "none", "all"]) for name in strays))
    return [known[fold(name)] for name in names]


def unlisted_sites(tables: Tables, settings: Settings) -> Iterator[str]:
    """An empty cell among lists of facilities is more likely meant as none than as all."""
    rows = tables["sites"]
    blank = [row for row in rows if row["facilities"] is None and settings.zones[row["zone"]].facilities is None]
    if blank and any(row["facilities"] for row in rows):
        names = some(row["zone"] for row in blank)
        fault = f"{blank[0].place.table}: facilities is empty for {names}, where any plant can then stand"
        yield f"{fault}, and storage is free; write none for a collection region, or all"


def fleet_of(name: str, settings: Settings, fleets: Collection[str]) -> str:
    return settings.zones[name].fleet or (name if name in fleets else settings.market.fleet)


def zone_shares(tables: Tables, settings: Settings, rejected: Collection[str] = ()) -> Shares:
    """Each zone's fleet and its share of it. The settings in `rejected` have been reported, and are not missing."""
    fleets, faults, shares = names_in(tables, "ev_stock", "fleet"), Faults(), {}
    has_given_tonnes = any(row["quantity"] != "metal_usd_per_kg" for row in tables["paths"])
    listed, lacks_share = set(names_in(tables, "sites", "zone")), False
    for zone, given in settings.zones.items():
        fleet, weights = fleet_of(zone, settings, fleets), (given.fleet_weight, given.cell_weight)
        if fleet not in fleets and (given.market_share or any(weights) or (given.fleet and given.market_share == 0)):
            faults.append(f"zones.{zone}: {unknown('fleet', fleet, fleets)}")
        elif given.market_share is not None and fleet in fleets:
            shares[zone] = fleet, given.market_share
        is_site = zone in listed or given.facilities is not None or weights != (None, None)
        if given.market_share is None and not (has_given_tonnes or is_site):
            lacks_share = True
            if (key := f"zones.{zone}.market_share") not in rejected:
                faults.append(f"{key} is missing; give its share of the fleet, or 0 for a site that only processes")
    for fleet in fleets:
        faults += overfull(fleet, [share for name, share in shares.values() if name == fleet])
    if faults or lacks_share:  # a rejected share adds no fault here, but there is no market without it
        raise InputError(*faults)
    taken: dict[str, float] = defaultdict(float)
    for fleet, share in shares.values():
        taken[fleet] += share
    weights_left = {name: zone.fleet_weight for name, zone in settings.zones.items() if name not in shares}
    split = _split(weights_left, settings, fleets)
    return shares | {zone: (fleet, share * max(1 - taken[fleet], 0.0)) for zone, (fleet, share) in split.items()}


def cell_shares(tables: Tables, settings: Settings) -> Shares:
    weights = {name: zone.cell_weight for name, zone in settings.zones.items()}
    return _split(weights, settings, names_in(tables, "ev_stock", "fleet"))


def _split(weights: dict[str, float | None], settings: Settings, fleets: Collection[str]) -> Shares:
    weighed = [(zone, fleet_of(zone, settings, fleets), weight) for zone, weight in weights.items() if weight]
    totals: dict[str, float] = defaultdict(float)
    for _, fleet, weight in weighed:
        totals[fleet] += weight
    return {zone: (fleet, weight / totals[fleet]) for zone, fleet, weight in weighed}


def sources(tables: Tables, settings: Settings, scrap: Collection[str]) -> tuple[set[str], set[str]]:
    """The zones in which batteries may retire, and those in which cells may be made."""
    fleets, makers, scrap = names_in(tables, "ev_stock", "fleet"), cell_shares(tables, settings), set(map(fold, scrap))
    made_elsewhere = {fleet for fleet, _ in makers.values()}
    collecting = {name for name, zone in settings.zones.items() if zone.market_share or zone.fleet_weight}
    making_cells = {*makers, *(name for name in collecting if fleet_of(name, settings, fleets) not in made_elsewhere)}
    making_cells |= {name for name, zone in settings.zones.items() if zone.production_share}
    for zone, quantity, item in {(row["zone"], row["quantity"], fold(row["item"])) for row in tables["paths"]}:
        if quantity != "metal_usd_per_kg":
            zones = making_cells if quantity == "demand_t" or item in scrap else collecting
            zones.update(settings.zones if zone is None else [zone])
    return collecting, making_cells
