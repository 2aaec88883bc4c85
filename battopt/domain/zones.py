"""Places, and the lanes between them."""

from collections.abc import Iterator, Mapping

import attrs

from battopt.domain.checked import Checked, NonNegative
from battopt.domain.flows import CARGO, KINDS
from battopt.domain.materials import Footprint
from battopt.domain.year import KG_PER_T, Amount, ModelYear


@attrs.frozen
class Utility(Checked):
    """Something that a zone prices by itself: power, fuel, water, landfill."""

    usd_per_unit: NonNegative
    footprint: Footprint = Footprint()


@attrs.frozen(repr=False)
class Zone(Checked):
    """A region or a site, with its own costs, stocks and plants. It buys what the chain cannot supply.

        cathode bought = cathode needed - reused >= 0             (1a)
        precursor bought = precursor needed - converted >= 0      (1c)

    >>> workshop.mass_t("cathode_needed"), workshop.mass_t("cathode_reused"), workshop.mass_t("cathode_bought")
    (100, 55, 45)
    """

    name: str
    labor_usd_per_hour: NonNegative = 0.0
    equipment_multiplier: NonNegative = 1.0
    utilities: Mapping[str, Utility] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        utilities = f", prices for {', '.join(self.utilities)}" if self.utilities else ""
        costs = f"labour {self.labor_usd_per_hour:g} USD/h, equipment x {self.equipment_multiplier:g}"
        return f"<Zone {self.name!r}: {costs}{utilities}>"

    def add_to(self, year: ModelYear) -> None:
        """Everything that happens here in a year, in the order in which the material moves (Figure 1)."""
        chain = year.chain
        for parts in chain.chemistries, chain.facilities, chain.materials, chain.usable_conversions:
            for part in parts:
                part.add_to(year, self)
        for precursor in chain.precursors:
            self._source_precursor(year, precursor)
        for powder in chain.powders:
            self._source_powder(year, powder)

    def _source_precursor(self, year: ModelYear, precursor: str) -> None:
        """Buy what conversion does not supply to the cathode lines."""
        place = self.name, precursor
        needed, converted = year.total("precursor_needed", *place), year.total("converted", *place)
        if any(conversion.product == precursor for conversion in year.chain.usable_conversions):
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

    def faults(self) -> Iterator[str]:
        if self.origin == self.destination:
            yield f"it leads from {self.origin!r} to itself; give two different zones"

    def usd_per_t(self, cargo: str) -> float:
        return KG_PER_T * (self.batteries_usd_per_kg if cargo == "batteries" else self.materials_usd_per_kg)

    def add_to(self, year: ModelYear) -> None:
        for cargo, kind in CARGO.items():
            for item in year.chain.items_in(KINDS[kind].drains):
                tonnes = year.decide(kind, self.origin, item, self.destination)
                year.charge("transport", self.origin, self.usd_per_t(cargo) * tonnes)
                year.emit(self.origin, self.footprint, tonnes)
