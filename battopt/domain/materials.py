"""Materials, battery chemistries and the recipes that consume them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import attrs

from battopt.domain.checked import Checked, NonNegative, Share
from battopt.domain.year import KG_PER_T, Amount, Year

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.zones import Zone
    from battopt.model.year_block import YearModel


@attrs.frozen
class Footprint(Checked):
    """Life-cycle energy and greenhouse gases of one kg, or of one unit of a utility."""

    energy_mj: NonNegative = 0.0
    ghg_kg_co2e: NonNegative = 0.0

    @classmethod
    def sum(cls, parts: Iterable[tuple[float, Footprint]]) -> Footprint:
        parts = list(parts)
        return cls(sum(n * f.energy_mj for n, f in parts), sum(n * f.ghg_kg_co2e for n, f in parts))


@attrs.frozen
class Material(Checked):
    """Anything bought, recovered or made, other than a battery.

    `usd_per_kg` is the price when new, and `recovered_usd_per_kg` the value (v) when recovered, which
    defaults to that price. Both hold at the chain's reference metal prices, and follow the prices of the
    metals in `metal_content` (PC in section 5.2).
    """

    name: str
    usd_per_kg: NonNegative | None = None
    recovered_usd_per_kg: NonNegative | None = None
    metal_content: Mapping[str, Share] = attrs.field(factory=dict)
    footprint: Footprint = Footprint()

    def faults(self) -> Iterator[str]:
        if self.usd_per_kg is None and self.recovered_usd_per_kg is None:
            yield "give usd_per_kg, recovered_usd_per_kg or both"

    @property
    def value_usd_per_kg(self) -> float:
        return (self.usd_per_kg or 0.0) if self.recovered_usd_per_kg is None else self.recovered_usd_per_kg

    def buy(self, year: Year, zone: Zone, tonnes: Amount, term: str, markup: float = 1.0) -> None:
        year.charge(term, zone.name, markup * year.price_usd_per_t(zone.name, self.name) * tonnes)
        year.emit(zone.name, self.footprint, tonnes)

    def add_to(self, year: YearModel, zone: Zone) -> None:
        """Sell what was recovered, or stock it at a holding cost (equations 1e, 2d, 2e).

        sold <= recovered
        stock[t] = stock[t-1] + recovered - sold + made + shipped in - shipped out - used
        """
        chain, place = year.chain, (zone.name, self.name)
        sold = recovered = year.total("recovered", *place)
        if self.name in chain.stocked:
            held = year.carry("material_stock", *place)
            year.charge("holding", zone.name, chain.holding_rate * year.value_usd_per_t(*place) * held)
            if self.name in chain.recovered:
                sold = year.decide("sold", *place)
                year.constrain("sales_from_recovery", place, sold, at_most=recovered)
                year.stock("material_stock", *place).give(recovered - sold)
        elif self.name in chain.recovered:  # nothing downstream uses it, so selling is the one choice
            year.record("sold", *place, tonnes=sold)
        if self.name in chain.recovered:
            year.charge("resale", zone.name, -chain.resale_rate * year.value_usd_per_t(*place) * sold)


@attrs.frozen
class Chemistry(Checked):
    """A kind of battery. `inputs` is kg of each material per kg of battery (Δ^NB).

    `cathode` names the input that recycling can replace; the others are always bought new.
    """

    name: str
    cathode: str
    inputs: Mapping[str, NonNegative]

    def faults(self) -> Iterator[str]:
        if self.cathode not in self.inputs:
            yield f"its cathode {self.cathode!r} is not among its inputs; add the kg per kg of battery"

    def add_to(self, year: YearModel, zone: Zone) -> None:
        """Collect retired batteries (equation 2c) and meet the demand for new ones (1b).

        stock[t] = stock[t-1] + supply + shipped in - shipped out - recycled
        """
        chain, place = year.chain, (zone.name, self.name)
        year.carry("retired_stock", *place)
        year.stock("retired_stock", *place).give(year.record("collected", *place, tonnes=year.supply_t(*place)))
        made = year.record("manufactured", *place, tonnes=year.demand_t(*place))
        for material, share in self.inputs.items():
            if material in chain.powders:
                year.record("cathode_needed", zone.name, material, tonnes=share * made)
            else:
                chain.material(material).buy(year, zone, share * made, "other_materials")


@attrs.frozen
class Recipe(Checked):
    """What processing one kg consumes.

    `materials` are in kg. `utilities` (power, fuel, water, waste, process CO2) are in the unit that the zone
    prices them in.
    """

    materials: Mapping[str, NonNegative] = attrs.field(factory=dict)
    utilities: Mapping[str, NonNegative] = attrs.field(factory=dict)

    def cost_usd_per_t(self, year: Year, zone: Zone) -> Amount:
        """Before the chain's markup."""
        materials = sum(kg * year.price_usd_per_t(zone.name, name) for name, kg in self.materials.items())
        return materials + KG_PER_T * self.utilities_usd_per_kg(zone)

    def utilities_usd_per_kg(self, zone: Zone) -> float:
        return sum(units * zone.utilities[name].usd_per_unit for name, units in self.utilities.items())

    def footprint(self, chain: SupplyChain, zone: Zone) -> Footprint:
        parts = [(kg, chain.material(name).footprint) for name, kg in self.materials.items()]
        parts += [(units, zone.utilities[name].footprint) for name, units in self.utilities.items()]
        return Footprint.sum(parts)

    def run(self, year: Year, zone: Zone, tonnes: Amount, term: str) -> None:
        if self.materials or self.utilities:
            year.charge(term, zone.name, year.chain.markup * self.cost_usd_per_t(year, zone) * tonnes)
            year.emit(zone.name, self.footprint(year.chain, zone), tonnes)
