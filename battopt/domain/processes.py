"""The steps from a retired battery to cathode powder: recycling, conversion and cathode production."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np

from battopt.domain.checked import Checked, NonNegative
from battopt.domain.flows import MATERIAL, Flow
from battopt.domain.materials import Recipe
from battopt.domain.year import KG_PER_T, Amount, ModelYear
from battopt.domain.zones import Zone
from battopt.errors import unknowns

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.conditions import Conditions

NO_RECIPE = Recipe()  # made once, since each new one is checked


class Process(Checked, ABC):
    """What the plants of a facility do."""

    __slots__ = ()

    @abstractmethod
    def add_to(self, year: ModelYear, zone: Zone, facility: str) -> Amount:
        """Add one year of this process, and return the throughput that capacity limits."""

    @abstractmethod
    def most_needed_t(self, conditions: Conditions) -> np.ndarray:
        """The throughput that would serve all zones, for each year of `conditions`."""


@attrs.frozen(repr=False)
class RecyclingProcess(Process):
    """Turns retired batteries, scrap or the output of other plants into materials.

    `yields` is kg of material per kg of each feed that it accepts (Δ^REC). A feed is a chemistry, which is recycled,
    or else a material, which is refined. Its variable cost (c^REC) is `usd_per_kg` plus that of the feed's entry in
    `recipes`.

        recovered[material] = sum over feeds of Δ^REC * (recycled or refined)[feed]      (1e)
        cost = c^REC * (recycled + refined)                                              (4a)

    >>> workshop.mass_t("recycled"), workshop.mass_t("recovered")  # yields of 0.4 and 0.1
    (100, 50)
    """

    yields: Mapping[str, Mapping[str, NonNegative]]
    recipes: Mapping[str, Recipe] = attrs.field(factory=dict)
    usd_per_kg: NonNegative = 0.0

    def faults(self) -> Iterator[str]:
        for fault in unknowns("chemistry", self.recipes, self.yields):
            yield f"a recipe has no yields: {fault}"

    def __repr__(self) -> str:
        outputs = dict.fromkeys(name for yields in self.yields.values() for name in yields)
        return f"<RecyclingProcess: {', '.join(self.yields)} to {', '.join(outputs)}>"

    def recipe(self, chemistry: str) -> Recipe:
        return self.recipes.get(chemistry, NO_RECIPE)

    def variable_cost_usd_per_kg(self, chain: SupplyChain, zone: Zone, chemistry: str) -> float:
        """At reference prices."""
        return self.usd_per_kg + chain.recipe_usd_per_kg(self.recipe(chemistry), zone)

    def margin_usd_per_kg(self, chain: SupplyChain, zone: Zone, chemistry: str) -> float:
        """What selling all that is recovered leaves after the variable cost, at reference prices."""
        sales_usd = chain.sales_usd(self.yields[chemistry], chain.recovered_usd_per_kg)
        return sales_usd - self.variable_cost_usd_per_kg(chain, zone, chemistry)

    def add_to(self, year: ModelYear, zone: Zone, facility: str) -> Amount:
        throughput: Amount = 0
        for feed, yields in self.yields.items():
            tonnes = year.decide(year.chain.processed_as(feed), zone.name, feed, facility)
            throughput = throughput + tonnes
            self.recipe(feed).run(year, zone, tonnes, "recycling")
            year.charge("recycling", zone.name, KG_PER_T * self.usd_per_kg * tonnes)
            for material, share in yields.items():
                year.move("recovered", zone.name, material, facility, tonnes=share * tonnes)
        return throughput

    def most_needed_t(self, conditions: Conditions) -> np.ndarray:
        return conditions.supply_t.sum(axis=(1, 2))


@attrs.frozen(repr=False)
class CathodeProcess(Process):
    """Makes a cathode `powder` from `precursors`, in kg per kg of powder (Δ^CP).

    Its variable cost (c^CP) is `usd_per_kg` plus that of `recipe`; precursors are paid for apart.

        needed[precursor] = Δ^CP * cathode output      (1c)
        cost = c^CP * cathode output                   (4a)

    >>> workshop.mass_t("cathode_output"), workshop.mass_t("precursor_needed")  # 2 kg for each kg
    (15, 30)
    """

    powder: str
    precursors: Mapping[str, NonNegative]
    recipe: Recipe = Recipe()
    usd_per_kg: NonNegative = 0.0

    def __repr__(self) -> str:
        return f"<CathodeProcess: {', '.join(self.precursors)} to {self.powder}>"

    def add_to(self, year: ModelYear, zone: Zone, facility: str) -> Amount:
        tonnes = year.decide("cathode_output", zone.name, self.powder, facility)
        self.recipe.run(year, zone, tonnes, "cathode_production")
        year.charge("cathode_production", zone.name, KG_PER_T * self.usd_per_kg * tonnes)
        for precursor, share in self.precursors.items():
            year.record("precursor_needed", zone.name, precursor, tonnes=share * tonnes)
        return tonnes

    def most_needed_t(self, conditions: Conditions) -> np.ndarray:
        shares = [chemistry.inputs.get(self.powder, 0.0) for chemistry in conditions.chain.chemistries]
        return conditions.demand_t.sum(axis=1) @ np.array(shares)


@attrs.frozen
class Conversion(Checked):
    """Turns recovered `feed`, in kg per kg (Δ^MC), into the precursor `product`. It needs no facility.

        taken from stock[material] = Δ^MC * converted      (1d)

    >>> workshop.mass_t("converted")  # from 10 t of salt, at 0.5 kg for each kg
    20
    """

    product: str
    feed: Mapping[str, NonNegative]
    recipe: Recipe = Recipe()

    def faults(self) -> Iterator[str]:
        if not any(self.feed.values()):
            yield f"it would make {self.product!r} from nothing; give the recovered material that it consumes"

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        tonnes = year.decide("converted", zone.name, self.product)
        self.recipe.run(year, zone, tonnes, "conversion")
        for material, share in self.feed.items():
            year.change_stock(Flow(MATERIAL, zone.name, material), -share * tonnes)
