"""What a map shows of one planning period. All tonnes are means a year."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from battopt.domain import SupplyChain
from battopt.results.accounts import Accounts
from battopt.words import percent, some

ROUND_OFF = 1e-9  # of a site's capacity; a plant that is new by less than this share is not new
MOST_FLOWS = 250  # more would hide the map
NAME_LETTERS = 30  # a longer name would hide its neighbours
NOTABLE_SHARE = 0.05  # of the tonnes carried; when more stay at one point, the map alone would mislead


class SiteCapacity(NamedTuple):
    zone: str
    facility: str
    new_t: float
    existing_t: float

    @property
    def total_t(self) -> float:
        return self.new_t + self.existing_t


class FeedSource(NamedTuple):
    zone: str
    feed: str
    collected_t: float
    offered_t: float  # collected or not


class Shipment(NamedTuple):
    origin: str
    destination: str
    cargo: str
    mass_t: float


class MapContents:
    """Of the zones that have coordinates. `notes` tell the reader what else there is to know."""

    def __init__(self, result: Accounts, period: range) -> None:
        self.chain, self.period = result.chain, period
        self.located = located = {zone.name: zone.coordinates for zone in self.chain.zones if zone.coordinates}
        self.varies = result.varies
        capacities, sources = _capacities(result, period), _sources(result, period)
        shipments = _shipments(result, period)
        on_map = [each for each in shipments if each.origin in located and each.destination in located]
        self.capacities = [each for each in capacities if each.zone in located]
        self.sources = [each for each in sources if each.zone in located]
        self.shipments = on_map[:MOST_FLOWS]
        self.built = {each.zone for each in self.capacities}
        self.candidates = [z for z in located if z not in self.built and self.chain.zone(z).facilities != ()]

        active = {each.zone for each in capacities} | {each.zone for each in sources}
        active |= {zone for each in shipments for zone in (each.origin, each.destination)}
        self.notes = [*self._notes_on_sites(active), *self._notes_on_flows(on_map)]
        if not capacities:
            self.notes.append("No plant is in service.")
        if not shipments:
            self.notes.append("Nothing is carried between sites.")

    def _notes_on_sites(self, active: set[str]) -> Iterator[str]:
        if missing := [short_name(z) for z in self.chain.zone_names if z in active and z not in self.located]:
            yield f"Not shown, for lack of coordinates: the plants, feed and flows of {some(missing)}."
        changing = {
            short_name(each.zone)
            for each in self.capacities
            if len({tuple(self.chain.existing_in(each.zone, each.facility, year)) for year in self.period}) > 1
        }
        if changing:
            yield f"Capacity is the period's mean where an existing plant opens or retires: {some(sorted(changing))}."

    def _notes_on_flows(self, on_map: list[Shipment]) -> Iterator[str]:
        total_t = sum(each.mass_t for each in on_map)
        if len(on_map) > MOST_FLOWS:
            share = percent(sum(each.mass_t for each in self.shipments) / total_t)
            yield f"The {MOST_FLOWS} largest of {len(on_map):,} flows are drawn, with {share} of the tonnes."
        local_t = sum(each.mass_t for each in on_map if self.located[each.origin] == self.located[each.destination])
        if local_t > NOTABLE_SHARE * total_t:
            yield f"Of the tonnes carried, {percent(local_t / total_t)} go between sites at the same point."


def short_name(name: str) -> str:
    return name if len(name) <= NAME_LETTERS else name[: NAME_LETTERS - 1] + "…"


def _capacities(result: Accounts, period: range) -> list[SiteCapacity]:
    """The largest first. An existing plant that opens or retires within the period counts for its share of it."""
    chain, found = result.chain, []
    for zone in chain.zone_names:
        for facility in chain.facility_names:
            total_t = fmean(result.in_service_t(zone, facility, year) for year in period)
            existing = (plant for year in period for plant in chain.existing_in(zone, facility, year))
            existing_t = sum(plant.capacity_t_per_year for plant in existing) / len(period)
            new_t = total_t - existing_t if total_t - existing_t > ROUND_OFF * total_t else 0.0
            if total_t > 0:
                found.append(SiteCapacity(zone, facility, new_t, existing_t))
    return sorted(found, key=lambda capacity: -capacity.total_t)


def _sources(result: Accounts, period: range) -> list[FeedSource]:
    """The largest first."""
    rows = result.flows
    rows = rows[rows["year"].isin(period) & rows["flow"].isin(["collected", "uncollected"]) & (rows["mass_t"] > 0)]
    rows = rows.assign(feed=[result.chain.chemistry(item).feed for item in rows["item"]])
    rows = rows.assign(collected_t=rows["mass_t"].where(rows["flow"] == "collected", 0.0))
    means_t = rows.groupby(["zone", "feed"])[["collected_t", "mass_t"]].sum() / len(period)
    found = [FeedSource(*row) for row in means_t.reset_index().itertuples(index=False)]
    return sorted(found, key=lambda source: -source.offered_t)


def _shipments(result: Accounts, period: range) -> list[Shipment]:
    """One for each lane and kind of cargo, the largest first."""
    rows = result.transport
    rows = rows[rows["year"].isin(period) & (rows["mass_t"] > 0)]
    rows = rows.assign(kind=[_kind_of(result.chain, cargo, item) for cargo, item in zip(rows["cargo"], rows["item"])])
    means_t = rows.groupby(["origin", "destination", "kind"])["mass_t"].sum() / len(period)
    return sorted((Shipment._make([*key, mass_t]) for key, mass_t in means_t.items()), key=lambda each: -each.mass_t)


def _kind_of(chain: SupplyChain, cargo: str, item: str) -> str:
    if cargo == "batteries":
        return chain.chemistry(item).feed
    return "intermediates" if item in chain.intermediates else "other materials"
