"""From tables to lanes: by price, by given distances, and by the sites' coordinates."""

import itertools
from collections.abc import Iterator
from typing import Any

import attrs

from battopt.domain import Footprint, Lane, SupplyChain
from battopt.domain.geography import Haul, Haulage, hauls
from battopt.domain.year import KG_PER_T
from battopt.errors import Faults
from battopt.files.dataset import Tables, footprint_of, grouped
from battopt.files.readers.table import Row
from battopt.files.settings import Settings
from battopt.files.site_tables import sources

GOES_AS = {"batteries": "batteries", "materials": "materials", "scrap": "batteries", "intermediates": "materials"}

Ends = tuple[str, str]


class LaneReader:
    def __init__(self, tables: Tables, settings: Settings, faults: Faults) -> None:
        self.tables, self.settings, self.faults = tables, settings, faults
        self.modes = {row["mode"]: row for row in tables["freight_footprints"]}
        by_zone = grouped(tables["freight_rates"], "zone")
        own = ((name, row) for name, zone in settings.zones.items() for row in (*by_zone[zone.like], *by_zone[name]))
        self.rates = {(zone, row["mode"], row["cargo"]): row["usd_per_t_km"] for zone, row in own}
        # A cargo that has no rate anywhere gets no rate of its own on a lane.
        self.cargoes = list(dict.fromkeys(["batteries", "materials", *(cargo for _, _, cargo in self.rates)]))

    def given(self, zones: list[str]) -> Iterator[Lane]:
        priced = grouped(self.tables["lanes"], "origin", "destination")
        distances = grouped(self.tables["distances"], "origin", "destination")
        order = {zone: position for position, zone in enumerate(zones)}
        linked = {(a, b) for a, b in (*priced, *distances) if a != b and a in order and b in order}
        linked |= {(b, a) for a, b in linked}
        for ends in sorted(linked, key=lambda ends: (order[ends[0]], order[ends[1]])):
            if rows := priced[ends] or priced[ends[::-1]]:
                rates = {f"{cargo}_usd_per_kg": rows[0][f"{cargo}_usd_per_kg"] for cargo in GOES_AS}
                yield Lane(*ends, footprint=footprint_of(rows[0], "kg"), **rates)
            elif legs := distances[ends] or distances[ends[::-1]]:
                yield self._along(ends, legs)

    def _along(self, ends: Ends, legs: list[Row]) -> Lane:
        costs: dict[str, Any] = {f"{cargo}_usd_per_kg": 0.0 for cargo in self.cargoes}
        for leg, zone, cargo in itertools.product(legs, ends, self.cargoes):
            rate = self._rate(zone, leg["mode"], cargo, str(leg.place))
            costs[f"{cargo}_usd_per_kg"] += leg["km"] * rate / len(ends) / KG_PER_T
        impacts = ((leg["km"] / KG_PER_T, footprint_of(self.modes.get(leg["mode"]), "t_km")) for leg in legs)
        return Lane(*ends, footprint=Footprint.sum(impacts), **costs)

    def _rate(self, zone: str, mode: str, cargo: str, where: str, remedy: str = "") -> float:
        for name in cargo, GOES_AS[cargo]:
            if (zone, mode, name) in self.rates:
                return self.rates[zone, mode, name]
        self.faults.append(f"{where}: {zone} has no {mode} rate for {GOES_AS[cargo]}; add it to freight_rates{remedy}")
        return 0.0

    def with_lanes_by_distance(self, chain: SupplyChain) -> SupplyChain:
        network, scrap = self.settings.network, [each.name for each in chain.chemistries if each.scrap_of]
        if not (network.lanes and any(zone.coordinates for zone in chain.zones)):
            return chain
        found = hauls(chain, network.nearest, *sources(self.tables, self.settings, scrap))
        return attrs.evolve(chain, lanes=[*chain.lanes, *map(self._hauled, found)])

    def _hauled(self, haul: Haul) -> Lane:
        network, remedy = self.settings.network, ', or borrow one with network.like = "US"'
        rates: dict[str, Any] = {}
        for cargo in self.cargoes:
            both = [self._rate(end, network.mode, cargo, "network", remedy) for end in (haul.origin, haul.destination)]
            rates[f"{cargo}_usd_per_t_km"] = sum(both) / len(both)
        footprint = footprint_of(self.modes.get(network.mode), "t_km")
        return Haulage(**rates, detour=network.detour, footprint=footprint).lane(haul)
