"""Places, and the lanes between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

from battopt.domain.checked import Checked, NonNegative
from battopt.domain.flows import CARGO, STOCKS
from battopt.domain.materials import Footprint
from battopt.domain.year import KG_PER_T, Amount, ModelYear, among

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain


SOUTHERNMOST = -60  # degrees; only Antarctica lies beyond, and it is where swapped American coordinates land


@attrs.frozen
class Utility(Checked):
    """Something that a zone prices by itself: power, fuel, water, landfill."""

    usd_per_unit: NonNegative
    footprint: Footprint = Footprint()


@attrs.frozen(repr=False)
class Zone(Checked):
    """A region or a site, with its own costs, stocks and plants. It buys what the chain cannot supply.

    `facilities` lists those that may stand here: by default all, and none in a collection region. `storage_t` limits
    all that it holds at the end of a year. That has no limit by default, but is 0 where `facilities` is given.
    `latitude` and `longitude` are in degrees north and east.

        retired stock + material stock <= storage_t
        cathode bought = cathode needed - reused >= 0             (1a)
        precursor bought = precursor needed - converted >= 0      (1c)

    >>> workshop.mass_t("cathode_needed"), workshop.mass_t("cathode_reused"), workshop.mass_t("cathode_bought")
    (100, 55, 45)
    """

    name: str
    labor_usd_per_hour: NonNegative = 0.0
    equipment_multiplier: NonNegative = 1.0
    utilities: Mapping[str, Utility] = attrs.field(factory=dict)
    latitude: float | None = attrs.field(default=None, kw_only=True)
    longitude: float | None = attrs.field(default=None, kw_only=True)
    facilities: Sequence[str] | None = attrs.field(default=None, kw_only=True)
    storage_t: NonNegative | None = attrs.field(default=None, kw_only=True)

    def faults(self) -> Iterator[str]:
        latitude, longitude = self.latitude, self.longitude
        if latitude is None or longitude is None:
            if (latitude, longitude) != (None, None):
                yield "give both a latitude and a longitude, or neither"
        elif not SOUTHERNMOST <= latitude <= 90 and abs(latitude) <= 180 and SOUTHERNMOST <= longitude <= 90:
            yield f"latitude {latitude:g} and longitude {longitude:g} seem to be swapped; exchange them"
        elif abs(latitude) > 90 or abs(longitude) > 180:
            fault = f"latitude {latitude:g} and longitude {longitude:g} are out of range"
            yield f"{fault}; give decimal degrees, from -90 to 90 and from -180 to 180, with south and west negative"

    @property
    def coordinates(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)

    @property
    def storage_limit_t(self) -> float | None:
        return 0.0 if self.storage_t is None and self.facilities is not None else self.storage_t

    def __repr__(self) -> str:
        utilities = f", prices for {', '.join(self.utilities)}" if self.utilities else ""
        costs = f"labour {self.labor_usd_per_hour:g} USD/h, equipment x {self.equipment_multiplier:g}"
        return f"<Zone {self.name!r}: {costs}{utilities}>"

    def add_to(self, year: ModelYear) -> None:
        """Everything that happens here in a year, in the order in which the material moves (Figure 1)."""
        chain, trades = year.chain, year.chain.trades(self)
        for parts in chain.chemistries, trades.facilities, chain.materials, trades.conversions:
            for part in parts:
                part.add_to(year, self)
        for precursor in trades.precursors:
            self._source_precursor(year, precursor)
        for powder in chain.powders:
            self._source_powder(year, powder)
        if (limit_t := self.storage_limit_t) is not None:
            held = sum(year.total(stock, self.name) for stock in STOCKS)
            year.limit(f"the storage_t of {self.name} ({limit_t:,.10g} t)", held, at_most=limit_t)

    def _source_precursor(self, year: ModelYear, precursor: str) -> None:
        """Buy what conversion does not supply to the cathode lines."""
        place = self.name, precursor
        needed, converted = year.total("precursor_needed", *place), year.total("converted", *place)
        if any(conversion.product == precursor for conversion in year.chain.trades(self).conversions):
            year.constrain("conversion_within_need", place, converted, at_most=needed)
        bought = year.record("precursor_bought", *place, tonnes=needed - converted)
        year.chain.material(precursor).buy(year, self, bought, "precursors", year.chain.markup)

    def _source_powder(self, year: ModelYear, powder: str) -> None:
        """Take cathode powder for new batteries from the stock, and buy the rest."""
        place = self.name, powder
        needed = year.total("cathode_needed", *place)
        reused: Amount = 0.0
        if powder in year.chain.stocked:
            reused = year.decide("cathode_reused", *place)
            year.constrain("reuse_within_need", place, reused, at_most=needed)
        bought = year.record("cathode_bought", *place, tonnes=needed - reused)
        year.chain.material(powder).buy(year, self, bought, "new_cathode")


@attrs.frozen
class Lane(Checked):
    """A one-way route, with its freight rates (c^TR) and its footprint per kg carried.

    It carries only what can be used at its far end, and of that only `goods`, if they are given. Scrap goes at the
    rate of batteries, and intermediates at that of materials, unless they have their own.

        what is shipped leaves the origin's stock, and enters the destination's in the same year      (2c)-(2e)
        cost = c^TR * shipped                                                                         (4a)

    >>> workshop.mass_t("shipped_batteries"), workshop.cost_usd("transport")  # and 20 t of material come back
    (40, 8000)
    """

    origin: str
    destination: str
    batteries_usd_per_kg: NonNegative
    materials_usd_per_kg: NonNegative
    footprint: Footprint = Footprint()
    scrap_usd_per_kg: NonNegative | None = attrs.field(default=None, kw_only=True)
    intermediates_usd_per_kg: NonNegative | None = attrs.field(default=None, kw_only=True)
    goods: Sequence[str] | None = attrs.field(default=None, kw_only=True)

    def faults(self) -> Iterator[str]:
        if self.origin == self.destination:
            yield f"it leads from {self.origin!r} to itself; give two different zones"

    def usd_per_t(self, chain: SupplyChain, cargo: str, item: str) -> float:
        if cargo == "batteries":
            usual, own = self.batteries_usd_per_kg, self.scrap_usd_per_kg if chain.chemistry(item).scrap_of else None
        else:
            usual, own = (
                self.materials_usd_per_kg,
                self.intermediates_usd_per_kg if item in chain.intermediates else None,
            )
        return KG_PER_T * (usual if own is None else own)

    def cargoes(self, chain: SupplyChain) -> list[tuple[str, str]]:
        """Each cargo and item that it can carry."""
        here, there = chain.trades(chain.zone(self.origin)), chain.trades(chain.zone(self.destination))
        goods = chain.items_named(self.goods)
        wanted = ((cargo, item) for cargo in CARGO for item in there.takes[cargo] if among(item, goods))
        return [(cargo, item) for cargo, item in wanted if cargo == "batteries" or item in here.stocked]

    def add_to(self, year: ModelYear) -> None:
        for cargo, item in self.cargoes(year.chain):
            tonnes = year.decide(CARGO[cargo], self.origin, item, self.destination)
            year.charge("transport", self.origin, self.usd_per_t(year.chain, cargo, item) * tonnes)
            year.emit(self.origin, self.footprint, tonnes)
