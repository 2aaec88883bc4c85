"""Materials, battery chemistries and the recipes that consume them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import attrs

from battopt.domain.checked import Checked, NonNegative, Share
from battopt.domain.year import KG_PER_T, Amount, ModelYear, Year

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.zones import Zone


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
    metals in `metal_content` (PC in section 5.2). η is the chain's `resale_rate`, and ρ its `holding_rate`.

        sold <= recovered                                                                       (1e)
        stock[t] = stock[t-1] + recovered - sold + made + shipped in - shipped out - used       (2d), (2e)
        cost = ρ * v * stock - η * v * sold                                                     (4a)

    >>> workshop.show("sales_from_recovery")
    sold[Home,powder] <= 0.4*recycled[Home,A,mill]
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

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Sell what was recovered, or stock it at a holding cost."""
        chain, place = year.chain, (zone.name, self.name)
        if self.name in chain.stocked:
            held = year.carry("material_stock", *place)
            year.charge("holding", zone.name, chain.holding_rate * year.value_usd_per_t(*place) * held)
        if self.name in chain.recovered:
            recovered = year.total("recovered", *place)
            if self.name in chain.stocked:
                sold = year.decide("sold", *place)
                year.constrain("sales_from_recovery", place, sold, at_most=recovered)
            else:  # nothing downstream uses it, so selling is the one choice
                sold = year.record("sold", *place, tonnes=recovered)
            year.charge("resale", zone.name, -chain.resale_rate * year.value_usd_per_t(*place) * sold)


@attrs.frozen
class Chemistry(Checked):
    """A kind of battery. `inputs` is kg of each material per kg of battery (Δ^NB).

    `cathode` names the input that recycling can replace; the others are always bought new.

        material needed = Δ^NB * demand                                           (1a), (1b)
        stock[t] = stock[t-1] + supply + shipped in - shipped out - recycled      (2c)

    >>> workshop.show("retired_stock_balance")
    retired_stock[Home,A] == 100.0 - recycled[Home,A,mill]
        - shipped_batteries[Home,A,Abroad] + shipped_batteries[Abroad,A,Home]
    """

    name: str
    cathode: str
    inputs: Mapping[str, NonNegative]

    def faults(self) -> Iterator[str]:
        if self.cathode not in self.inputs:
            yield f"its cathode {self.cathode!r} is not among its inputs; add the kg per kg of battery"

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Collect retired batteries into a stock, which `ModelYear.balance` closes, and make new ones."""
        chain, place = year.chain, (zone.name, self.name)
        year.carry("retired_stock", *place)
        year.move("collected", *place, tonnes=year.supply_t(*place))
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

        cost = the chain's markup * (sum of materials * price + sum of utilities * price) * kg processed      (4a)

    >>> workshop.cost_usd("conversion")  # 20 t of precursor, each kg with 2 kWh at 0.05 USD
    2000
    """

    materials: Mapping[str, NonNegative] = attrs.field(factory=dict)
    utilities: Mapping[str, NonNegative] = attrs.field(factory=dict)

    def utilities_usd_per_kg(self, zone: Zone) -> float:
        return sum(units * zone.utilities[name].usd_per_unit for name, units in self.utilities.items())

    def footprint(self, chain: SupplyChain, zone: Zone) -> Footprint:
        parts = [(kg, chain.material(name).footprint) for name, kg in self.materials.items()]
        parts += [(units, zone.utilities[name].footprint) for name, units in self.utilities.items()]
        return Footprint.sum(parts)

    def run(self, year: Year, zone: Zone, tonnes: Amount, term: str) -> None:
        if self.materials or self.utilities:
            materials = sum(kg * year.price_usd_per_t(zone.name, name) for name, kg in self.materials.items())
            usd_per_t = materials + KG_PER_T * self.utilities_usd_per_kg(zone)
            year.charge(term, zone.name, year.chain.markup * usd_per_t * tonnes)
            year.emit(zone.name, self.footprint(year.chain, zone), tonnes)
