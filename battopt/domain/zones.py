"""Places, and the lanes between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import attrs

from battopt.domain.checked import Checked, NonNegative
from battopt.domain.materials import Footprint
from battopt.domain.year import KG_PER_T, Amount

if TYPE_CHECKING:
    from battopt.model.year_block import YearModel

# What a lane carries, with the kind of flow that moves it and the stock that it moves between.
CARGO = {"batteries": ("shipped_batteries", "retired_stock"), "materials": ("shipped_materials", "material_stock")}


@attrs.frozen
class Utility(Checked):
    """Something that a zone prices by itself: power, fuel, water, landfill."""

    usd_per_unit: NonNegative
    footprint: Footprint = Footprint()


@attrs.frozen(repr=False)
class Zone(Checked):
    """A region or a site, with its own costs, stocks and plants."""

    name: str
    labor_usd_per_hour: NonNegative = 0.0
    equipment_multiplier: NonNegative = 1.0
    utilities: Mapping[str, Utility] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        utilities = f", prices for {', '.join(self.utilities)}" * bool(self.utilities)
        return (
            f"<Zone {self.name!r}: labour {self.labor_usd_per_hour:g} USD/h, equipment x "
            f"{self.equipment_multiplier:g}{utilities}>"
        )

    def add_to(self, year: YearModel) -> None:
        """Everything that happens here in a year, in the order in which the material moves (Figure 1)."""
        chain = year.chain
        for part in (*chain.chemistries, *chain.facilities, *chain.materials, *chain.usable_conversions):
            part.add_to(year, self)  # type: ignore[attr-defined]
        for precursor in chain.precursors:
            self._source_precursor(year, precursor)
        for powder in chain.powders:
            self._source_powder(year, powder)

    def _source_precursor(self, year: YearModel, precursor: str) -> None:
        """Buy what conversion does not supply to the cathode lines (equation 1c).

        bought = needed - converted >= 0
        """
        place = self.name, precursor
        needed, converted = year.total("precursor_needed", *place), year.total("converted", *place)
        if any(conversion.product == precursor for conversion in year.chain.usable_conversions):
            year.constrain("conversion_within_need", place, converted, at_most=needed)
        bought = year.record("precursor_bought", *place, tonnes=needed - converted)
        year.chain.material(precursor).buy(year, self, bought, "precursors", year.chain.markup)

    def _source_powder(self, year: YearModel, powder: str) -> None:
        """Take cathode powder for new batteries from the stock, and buy the rest (equation 1a).

        bought = needed - reused >= 0
        """
        place = self.name, powder
        needed = year.total("cathode_needed", *place)
        reused: Amount = 0.0
        if powder in year.chain.stocked:
            reused = year.decide("cathode_reused", *place)
            year.stock("material_stock", *place).take(reused)
            year.constrain("reuse_within_need", place, reused, at_most=needed)
        bought = year.record("cathode_bought", *place, tonnes=needed - reused)
        year.chain.material(powder).buy(year, self, bought, "new_cathode")


@attrs.frozen
class Lane(Checked):
    """A one-way route, with its freight rates (c^TR) and its footprint per kg carried."""

    origin: str
    destination: str
    batteries_usd_per_kg: NonNegative
    materials_usd_per_kg: NonNegative
    footprint: Footprint = Footprint()

    def faults(self) -> Iterator[str]:
        if self.origin == self.destination:
            yield f"it leads from {self.origin!r} to itself; give two different zones"

    def usd_per_t(self, cargo: str) -> float:
        return KG_PER_T * (self.batteries_usd_per_kg if cargo == "batteries" else self.materials_usd_per_kg)

    def add_to(self, year: YearModel) -> None:
        """Move stock from one zone to the other within the year (equations 2c-2e)."""
        for cargo, (kind, stock) in CARGO.items():
            for item in year.chain.items_in(stock):
                tonnes = year.decide(kind, self.origin, item, self.destination)
                year.stock(stock, self.origin, item).take(tonnes)
                year.stock(stock, self.destination, item).give(tonnes)
                year.charge("transport", self.origin, self.usd_per_t(cargo) * tonnes)
                year.emit(self.origin, self.footprint, tonnes)
