"""Distances between sites, and the lanes that follow from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple

import attrs
import numpy as np

from battopt.domain.checked import Checked, Count, NonNegative, Range
from battopt.domain.materials import Footprint
from battopt.domain.year import KG_PER_T
from battopt.domain.zones import Lane, Zone

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain

EARTH_RADIUS_KM = 6371.0088  # the mean radius
USUAL_DETOUR = 1.2  # of roads over great circles: an estimate
FAR_KM = 1000  # a site that is nearer than this to another is no stray
BESIDE_DEGREES = 2  # a point this near to the box around the other sites lies among them

Detour = Annotated[float, Range(1, 10)]


def great_circle_km(start: np.ndarray | Sequence[float], ends: np.ndarray) -> np.ndarray:
    """By the haversine formula. Points are (latitude, longitude) in degrees."""
    (latitude, longitude), (latitudes, longitudes) = np.radians(start), np.radians(ends).T
    across = np.cos(latitude) * np.cos(latitudes) * np.sin((longitudes - longitude) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt((np.sin((latitudes - latitude) / 2) ** 2 + across).clip(max=1)))


def misplaced(zones: Sequence[Zone], put_right: Callable[[float, float], tuple[float, float]]) -> Iterator[Zone]:
    """Sites far outside the area of the rest, which would lie within it with their coordinates put right."""
    located = [zone for zone in zones if zone.coordinates]
    if len(located) < 3:
        return
    points = np.array([zone.coordinates for zone in located], dtype=float)
    from_middle_km = great_circle_km(np.median(points, axis=0), points)
    is_stray = from_middle_km > FAR_KM + 3 * np.median(from_middle_km)
    low, high = points[~is_stray].min(axis=0) - BESIDE_DEGREES, points[~is_stray].max(axis=0) + BESIDE_DEGREES
    for zone, point, stray in zip(located, points, is_stray):
        if stray and (low <= put_right(*point)).all() and (high >= put_right(*point)).all():
            yield zone


def swapped_coordinates(zones: Sequence[Zone]) -> Iterator[str]:
    for zone in misplaced(zones, lambda latitude, longitude: (longitude, latitude)):
        fault = f"zone {zone.name!r}: latitude {zone.latitude:g} and longitude {zone.longitude:g} seem to be swapped"
        yield f"{fault}, since it lies far from the others and would then lie among them; exchange them"


class Haul(NamedTuple):
    origin: str
    destination: str
    km: float  # as the crow flies
    goods: list[str]


def hauls(
    chain: SupplyChain, nearest: int | None, collecting: Collection[str], making_cells: Collection[str]
) -> Iterator[Haul]:
    """Each good goes from where it arises to the nearest zones that can use it, unless the chain has that lane."""
    located = [zone for zone in chain.zones if zone.coordinates]
    points = np.array([zone.coordinates for zone in located], dtype=float)
    users: dict[tuple[str, str], list[int]] = defaultdict(list)  # by cargo and item
    for position, zone in enumerate(located):
        for cargo, items in chain.trades(zone).takes.items():
            for item in items:
                if cargo == "batteries" or item not in chain.powders or zone.name in making_cells:
                    users[cargo, item].append(position)
    given = {(lane.origin, lane.destination) for lane in chain.lanes}
    for position, origin in enumerate(located):
        goods: dict[int, list[str]] = defaultdict(list)  # by destination
        km = {}
        for cargo, item in _arising(chain, origin, origin.name in collecting, origin.name in making_cells):
            others = [user for user in users[cargo, item] if user != position]
            distances = great_circle_km(points[position], points[others])
            for closest in np.argsort(distances, kind="stable")[:nearest].tolist():
                goods[others[closest]].append(item)
                km[others[closest]] = float(distances[closest])
        for end in sorted(goods):
            if (origin.name, located[end].name) not in given:
                yield Haul(origin.name, located[end].name, km[end], list(dict.fromkeys(goods[end])))


def _arising(chain: SupplyChain, zone: Zone, collects: bool, makes_cells: bool) -> Iterator[tuple[str, str]]:
    trades, is_depot = chain.trades(zone), bool(zone.storage_t and zone.facilities == ())
    for chemistry in chain.chemistries:
        if is_depot or (makes_cells if chemistry.scrap_of else collects):
            yield "batteries", chemistry.name
    made = {*trades.recovered, *(chain.lines[f.name].powder for f in trades.facilities if f.name in chain.lines)}
    yield from (("materials", name) for name in trades.stocked if is_depot or name in made)


@attrs.frozen
class Haulage(Checked):
    """Freight rates by distance, from which `SupplyChain.with_lanes` makes lanes. `footprint` is per tonne and km.

    A lane is `detour` times as long as the great circle. Each good goes to the `nearest` few zones that can use it,
    or by default to all.

    >>> Haulage(0.2, 0.1, detour=1.25).lane(Haul("Reno", "Elko", 400, ["A"])).batteries_usd_per_kg
    0.1
    """

    batteries_usd_per_t_km: NonNegative
    materials_usd_per_t_km: NonNegative
    scrap_usd_per_t_km: NonNegative | None = attrs.field(default=None, kw_only=True)
    intermediates_usd_per_t_km: NonNegative | None = attrs.field(default=None, kw_only=True)
    detour: Detour = attrs.field(default=USUAL_DETOUR, kw_only=True)
    nearest: Count | None = attrs.field(default=None, kw_only=True)
    footprint: Footprint = attrs.field(default=Footprint(), kw_only=True)

    def lane(self, haul: Haul) -> Lane:
        t_km_per_kg = self.detour * haul.km / KG_PER_T
        scrap, intermediates = self.scrap_usd_per_t_km, self.intermediates_usd_per_t_km
        return Lane(
            haul.origin,
            haul.destination,
            t_km_per_kg * self.batteries_usd_per_t_km,
            t_km_per_kg * self.materials_usd_per_t_km,
            Footprint.sum([(t_km_per_kg, self.footprint)]),
            scrap_usd_per_kg=None if scrap is None else t_km_per_kg * scrap,
            intermediates_usd_per_kg=None if intermediates is None else t_km_per_kg * intermediates,
            goods=haul.goods,
        )
