"""Materials, battery chemistries and the recipes that consume them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import attrs

from battopt.domain.checked import Checked, NonNegative, Share
from battopt.domain.year import KG_PER_T, Amount, ModelYear, Year

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.zones import Zone

HIGHEST_PAYABLE = 2  # above 1 a quote for nickel and cobalt pays for the lithium too; above this it is in percent


@attrs.frozen
class Footprint(Checked):
    """Life-cycle energy and greenhouse gases of one kg, or of one unit of a utility."""

    energy_mj: NonNegative = 0.0
    ghg_kg_co2e: NonNegative = 0.0

    @classmethod
    def sum(cls, parts: Iterable[tuple[float, Footprint]]) -> Footprint:
        parts = list(parts)
        return cls(sum(n * f.energy_mj for n, f in parts), sum(n * f.ghg_kg_co2e for n, f in parts))


def payable_faults(payables: Mapping[str, float]) -> Iterator[str]:
    for metal, share in payables.items():
        if share > HIGHEST_PAYABLE:
            yield f"the payable of {metal} is {share:g} times its value; write 70% as 0.7"


@attrs.frozen
class Material(Checked):
    """Anything bought, recovered or made, other than a battery.

    `usd_per_kg` is the price when new, and `recovered_usd_per_kg` the value (v) when recovered, which
    defaults to that price. Both hold at the chain's reference metal prices, and follow the prices of the
    metals in `metal_content` (PC in section 5.2). η is the chain's `resale_rate`, and ρ its `holding_rate`.

    With `payables`, a sale brings those shares of its metals' value, plus any `recovered_usd_per_kg`, and η is 1.
    A material that some plant takes is an intermediate. It is free of (1e), and can be sold from the stock. `kind`
    is a name that several materials share in levers, such as "black_mass".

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
    payables: Mapping[str, NonNegative] = attrs.field(factory=dict, kw_only=True)
    kind: str = attrs.field(default="", kw_only=True)

    def faults(self) -> Iterator[str]:
        if self.usd_per_kg is None and self.recovered_usd_per_kg is None and not self.payables:
            yield "give usd_per_kg, recovered_usd_per_kg or both"
        yield from payable_faults(self.payables)

    def valued_kg(self, metal: str) -> float:
        """The kg of a metal in each kg that its recovered value follows."""
        return self.metal_content.get(metal, 0.0) * (self.payables.get(metal, 0.0) if self.payables else 1.0)

    @property
    def value_usd_per_kg(self) -> float:
        """Beside any payables."""
        if self.recovered_usd_per_kg is None and not self.payables:
            return self.usd_per_kg or 0.0
        return self.recovered_usd_per_kg or 0.0

    def listed_value_usd_per_kg(self, metals: Mapping[str, float]) -> float:
        """At these reference prices."""
        return self.value_usd_per_kg + sum(self.valued_kg(metal) * metals[metal] for metal in self.payables)

    def buy(self, year: Year, zone: Zone, tonnes: Amount, term: str, markup: float = 1.0) -> None:
        year.charge(term, zone.name, markup * year.price_usd_per_t(zone.name, self.name) * tonnes)
        year.emit(zone.name, self.footprint, tonnes)

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Sell what was recovered, or stock it at a holding cost."""
        chain, trades, place = year.chain, year.chain.trades(zone), (zone.name, self.name)
        if self.name in trades.stocked:
            held = year.carry("material_stock", *place)
            year.charge("holding", zone.name, chain.holding_rate * year.value_usd_per_t(*place) * held)
        if self.name in trades.recovered:
            recovered = year.total("recovered", *place)
            if self.name in trades.stocked:
                sold = year.decide("sold", *place)
                if self.name not in chain.intermediates:
                    year.constrain("sales_from_recovery", place, sold, at_most=recovered)
            else:  # nothing downstream uses it, so selling is the one choice
                sold = year.record("sold", *place, tonnes=recovered)
            year.charge("resale", zone.name, -chain.sale_rate(self.name) * year.value_usd_per_t(*place) * sold)


@attrs.frozen
class Chemistry(Checked):
    """A kind of battery, or its manufacturing scrap. `inputs` is kg of each material per kg of battery (Δ^NB).

    `cathode` names the input that recycling can replace; the others are always bought new.

    Each kg that is collected costs `usd_per_kg`, which is negative if the recycler is paid to take it, plus the
    shares in `payables` of the value of the metals in its inputs. `scrap` makes the scrap of a chemistry.

        material needed = Δ^NB * demand                                           (1a), (1b)
        stock[t] = stock[t-1] + collected + shipped in - shipped out - recycled   (2c)
        collected = supply, or at most that for a `Merchant`
        cost = (usd_per_kg + sum over metals of payable * content * price) * collected

    >>> workshop.show("retired_stock_balance")
    retired_stock[Home,A] == 100.0 - recycled[Home,A,mill]
        - shipped_batteries[Home,A,Abroad] + shipped_batteries[Abroad,A,Home]
    """

    name: str
    cathode: str
    inputs: Mapping[str, NonNegative]
    usd_per_kg: float = attrs.field(default=0.0, kw_only=True)
    payables: Mapping[str, NonNegative] = attrs.field(factory=dict, kw_only=True)
    scrap_of: str | None = attrs.field(default=None, kw_only=True)
    scrap_shares: Mapping[int, Share] = attrs.field(factory=dict, kw_only=True)

    def faults(self) -> Iterator[str]:
        if self.cathode not in self.inputs:
            yield f"its cathode {self.cathode!r} is not among its inputs; add the kg per kg of battery"
        if self.scrap_shares and self.scrap_of is None:
            yield "it has scrap_shares but is no scrap; pass them to its method scrap, and add the result to the chain"
        yield from payable_faults(self.payables)

    def scrap(
        self, shares: Mapping[int, float], *, usd_per_kg: float = 0.0, payables: Mapping[str, float] | None = None
    ) -> Chemistry:
        """Its manufacturing scrap, named "NAME scrap": a feed with its own yields and price.

        It arises where these batteries are made. `shares` are of that output, and each holds from its year on.
        """
        price: dict[str, Any] = {"usd_per_kg": usd_per_kg, "payables": payables or {}}
        return attrs.evolve(self, name=scrap_name(self.name), scrap_of=self.name, scrap_shares=shares, **price)

    def scrap_share(self, year: int) -> float:
        begun = [start for start in self.scrap_shares if start <= year]
        return self.scrap_shares[max(begun)] if begun else 0.0

    @property
    def feed(self) -> Literal["batteries", "scrap"]:
        return "batteries" if self.scrap_of is None else "scrap"

    @property
    def has_price(self) -> bool:
        return bool(self.usd_per_kg or self.payables)

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Collect retired batteries into a stock, which `ModelYear.balance` closes, and make new ones."""
        chain, place = year.chain, (zone.name, self.name)
        year.carry("retired_stock", *place)
        supply = year.supply_t(*place)
        if year.may_leave(*place):
            collected = year.decide("collected", *place)
            year.constrain("collected_within_supply", place, collected, at_most=supply)
            year.record("uncollected", *place, tonnes=supply - collected)
        else:
            collected = year.move("collected", *place, tonnes=supply)
        if self.has_price:
            year.charge("feed", zone.name, year.figure("feed_usd_per_t", *place) * collected)
        made = year.record("manufactured", *place, tonnes=year.demand_t(*place))
        for material, share in self.inputs.items():
            if material in chain.powders:
                year.record("cathode_needed", zone.name, material, tonnes=share * made)
            else:
                chain.material(material).buy(year, zone, share * made, "other_materials")


def scrap_name(chemistry: str) -> str:
    return f"{chemistry} scrap"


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
