"""The supply chain: every object that a plan can use, checked against the others."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self, TypeVar

import attrs
import numpy as np

from battopt.domain.checked import Checked, NonNegative, Share, repeated
from battopt.domain.facilities import Facility
from battopt.domain.flows import RETIRED, STOCKS
from battopt.domain.geography import Haulage, hauls, swapped_coordinates
from battopt.domain.horizon import Horizon
from battopt.domain.lasting import ExistingPlant, LastingFacility
from battopt.domain.loops import mass_creating_loops
from battopt.domain.materials import Chemistry, Material, Recipe
from battopt.domain.processes import CathodeProcess, Conversion, RecyclingProcess
from battopt.domain.trades import Trades, trades_of
from battopt.domain.year import ModelYear, Names
from battopt.domain.zones import Lane, Zone
from battopt.errors import InputError, refuse, unknown, unknowns
from battopt.words import count, some

Named = TypeVar("Named", Zone, Facility, Material, Chemistry)
MOST_ZONES = 2000  # far more than can be solved, and few enough that a mistake is refused at once
MOST_ZONES_NAMED = 20  # in one line


@attrs.frozen(kw_only=True, repr=False)
class SupplyChain(Checked):
    """Zones, lanes and the technology open to them.

    `metals` gives the metal prices, in USD/kg, at which the materials' listed prices hold. A year in stock
    costs `holding_rate` (ρ) of a material's value, and a sale brings `resale_rate` (η) of it. `markup`
    multiplies what plants pay for reagents, precursors and utilities. `existing_plants` run in every plan.
    """

    zones: Sequence[Zone]
    chemistries: Sequence[Chemistry]
    materials: Sequence[Material]
    facilities: Sequence[Facility]
    conversions: Sequence[Conversion] = ()
    lanes: Sequence[Lane] = ()
    metals: Mapping[str, NonNegative] = attrs.field(factory=dict)
    holding_rate: NonNegative = 0.25
    resale_rate: Share = 0.70
    markup: NonNegative = 1.0
    existing_plants: Sequence[ExistingPlant] = ()

    def faults(self) -> Iterator[str]:
        if not self.zones or not self.chemistries:
            yield "give at least one zone and one chemistry"
        yield from too_many_zones(len(self.zones))
        yield from repeated("zone", (zone.name for zone in self.zones))
        yield from repeated("chemistry", (chemistry.name for chemistry in self.chemistries))
        yield from repeated("material", (material.name for material in self.materials))
        yield from repeated("facility", (facility.name for facility in self.facilities))
        yield from repeated("conversion to", (conversion.product for conversion in self.conversions))
        yield from repeated("lane", ((lane.origin, lane.destination) for lane in self.lanes))
        for owner, faults in self._references():
            yield from (f"{owner}: {fault}" for fault in faults)
        yield from swapped_coordinates(self.zones)
        steps = ((name, feed, process) for name, process in self.recyclers.items() for feed in process.yields)
        yield from mass_creating_loops({(name, f): p.yields[f] for name, f, p in steps if f in self.intermediates})

    def faults_in(self, horizon: Horizon) -> Iterator[str]:
        for name, facility in self.lasting.items():
            yield from (f"facility {name!r}: {fault}" for fault in facility.faults_in(horizon))

    def _references(self) -> Iterator[tuple[str, list[str]]]:
        """For each object, the faults among the names that it uses."""
        for lane in self.lanes:
            yield "a lane", unknowns("zone", (lane.origin, lane.destination), self.zone_names)
            yield f"the lane from {lane.origin} to {lane.destination}", unknowns("good", lane.goods or (), self.goods)
        for zone in self.zones:
            yield f"zone {zone.name!r}", unknowns("facility", zone.facilities or (), self.facility_names)
        for plant in self.existing_plants:
            yield f"the existing {plant.facility} in {plant.zone}", plant.faults_in(self)
        for material in self.materials:
            metals = [*material.metal_content, *material.payables]
            yield f"material {material.name!r}", unknowns("metal", metals, self.metals)
        for chemistry in self.chemistries:
            faults = self._unbuyable(chemistry.inputs) + unknowns("metal", chemistry.payables, self.metals)
            faults += unknowns("chemistry", filter(None, [chemistry.scrap_of]), self.chemistry_names)
            yield f"chemistry {chemistry.name!r}", faults
        for name, process in self.recyclers.items():
            feeds = [*self.chemistry_names, *(other for other in self.material_names if other not in self.powders)]
            yield f"facility {name!r}", unknowns("chemistry or intermediate", process.yields, feeds)
            for feed, yields in process.yields.items():
                faults = unknowns("material", yields, self.material_names)
                yield f"facility {name!r}", faults + self._recipe_faults(process.recipe(feed), [name])
        for name, line in self.lines.items():
            yield f"facility {name!r}", unknowns("cathode powder", [line.powder], self.powders)
            yield f"facility {name!r}", self._unbuyable(line.precursors) + self._recipe_faults(line.recipe, [name])
        for conversion in self.conversions:
            faults = unknowns("material", [conversion.product, *conversion.feed], self.material_names)
            yield f"conversion to {conversion.product!r}", faults + self._recipe_faults(conversion.recipe, self.lines)

    def _unbuyable(self, materials: Mapping[str, float]) -> list[str]:
        unpriced = [m.name for m in self.materials if m.name in materials and m.usd_per_kg is None]
        faults = unknowns("material", materials, self.material_names)
        return faults + [f"it buys {name!r}, which has no price when new; give it one" for name in unpriced]

    def _recipe_faults(self, recipe: Recipe, facilities: Collection[str]) -> list[str]:
        """Only a zone that is open to one of the facilities needs the prices."""
        zones = (z for z in self.zones if z.facilities is None or any(name in facilities for name in z.facilities))
        unpriced = ((zone.name, name) for zone in zones for name in recipe.utilities if name not in zone.utilities)
        faults = [f"zone {zone!r} has no price for {name!r}; add it to the zone's costs" for zone, name in unpriced]
        return self._unbuyable(recipe.materials) + faults

    def __repr__(self) -> str:
        zones, chemistries = self.zones_in_words, ", ".join(self.chemistry_names)
        facilities, lanes = ", ".join(self.facility_names) or "none", count(len(self.lanes), "lane")
        return f"<SupplyChain: zones {zones}; chemistries {chemistries}; facilities {facilities}; {lanes}>"

    @property
    def zones_in_words(self) -> str:
        return ", ".join(self.zone_names) if len(self.zones) <= MOST_ZONES_NAMED else some(self.zone_names)

    def with_lanes(
        self,
        haulage: Haulage,
        *,
        collecting: Collection[str] | None = None,
        making_cells: Collection[str] | None = None,
    ) -> Self:
        """With lanes by distance between the zones that have coordinates. The lanes that it has already win.

        Batteries leave the zones in `collecting`. Scrap leaves those in `making_cells`, and powder goes there. Both
        default to every zone but the sites that list some facilities.
        """
        refuse(unknowns("zone", [*(collecting or ()), *(making_cells or ())], self.zone_names))
        regions = {zone.name for zone in self.zones if not zone.facilities}
        sources = (regions if given is None else set(given) for given in (collecting, making_cells))
        return attrs.evolve(self, lanes=[*self.lanes, *map(haulage.lane, hauls(self, haulage.nearest, *sources))])

    def add_to(self, year: ModelYear) -> None:
        for zone in self.zones:
            zone.add_to(year)
        for lane in self.lanes:
            lane.add_to(year)

    # Look-ups by name

    @cached_property
    def zone_names(self) -> dict[str, int]:
        """Each name with its position, as for the three below."""
        return {zone.name: position for position, zone in enumerate(self.zones)}

    @cached_property
    def chemistry_names(self) -> dict[str, int]:
        return {chemistry.name: position for position, chemistry in enumerate(self.chemistries)}

    @cached_property
    def material_names(self) -> dict[str, int]:
        return {material.name: position for position, material in enumerate(self.materials)}

    @cached_property
    def facility_names(self) -> dict[str, int]:
        return {facility.name: position for position, facility in enumerate(self.facilities)}

    def zone(self, name: str) -> Zone:
        return _find("zone", name, self.zone_names, self.zones)

    def chemistry(self, name: str) -> Chemistry:
        return _find("chemistry", name, self.chemistry_names, self.chemistries)

    def material(self, name: str) -> Material:
        return _find("material", name, self.material_names, self.materials)

    def facility(self, name: str) -> Facility:
        return _find("facility", name, self.facility_names, self.facilities)

    @cached_property
    def goods(self) -> dict[str, list[str]]:
        """What each name of a good stands for: a chemistry for its scrap too, and a kind for all its materials."""
        goods = {name: [name] for name in (*self.chemistry_names, *self.material_names)}
        wider = [(c.scrap_of, c.name) for c in self.chemistries] + [(m.kind, m.name) for m in self.materials]
        for name, member in wider:
            if name:
                goods.setdefault(name, []).append(member)
        return goods

    def items_named(self, names: Names) -> list[str] | None:
        """None stays None, for all."""
        if names is None:
            return None
        return [item for name in ([names] if isinstance(names, str) else names) for item in self.goods.get(name, ())]

    @cached_property
    def _names(self) -> set[str]:
        named = self.zone_names | self.chemistry_names | self.material_names | self.facility_names
        return {*STOCKS, *named, *self.metals}

    def check_names(self, *selections: Names) -> None:
        """Refuse a misspelt name, which would otherwise select nothing."""
        names = [name for s in selections for name in ([s] if isinstance(s, str) else s or ()) if name]
        if not self._names.issuperset(names):
            refuse(unknowns("name", names, sorted(self._names)))

    # The roles that materials play

    @cached_property
    def recyclers(self) -> dict[str, RecyclingProcess]:
        return {f.name: f.process for f in self.facilities if isinstance(f.process, RecyclingProcess)}

    @cached_property
    def lines(self) -> dict[str, CathodeProcess]:
        return {f.name: f.process for f in self.facilities if isinstance(f.process, CathodeProcess)}

    @cached_property
    def lasting(self) -> dict[str, LastingFacility]:
        return {facility.name: facility for facility in self.facilities if isinstance(facility, LastingFacility)}

    @cached_property
    def existing_by_type(self) -> dict[tuple[str, str], list[ExistingPlant]]:
        """By zone and facility."""
        plants: dict[tuple[str, str], list[ExistingPlant]] = {}
        for plant in self.existing_plants:
            plants.setdefault((plant.zone, plant.facility), []).append(plant)
        return plants

    def existing_in(self, zone: str, facility: str, year: int) -> list[ExistingPlant]:
        """Those that are in service in a year."""
        plants = self.existing_by_type.get((zone, facility), ())
        return [plant for plant in plants if year in plant.years(self.lasting[facility])]

    @cached_property
    def intermediates(self) -> tuple[str, ...]:
        """The materials that some plant takes."""
        feeds = (feed for process in self.recyclers.values() for feed in process.yields)
        return tuple(dict.fromkeys(feed for feed in feeds if feed not in self.chemistry_names))

    @cached_property
    def battery_recyclers(self) -> tuple[str, ...]:
        """Without those that only refine, whose tonnes have been through another plant."""
        return tuple(
            name
            for name, process in self.recyclers.items()
            if not process.yields or {*process.yields} - {*self.intermediates}
        )

    def processed_as(self, feed: str) -> str:
        """The kind of flow that takes a feed into a plant."""
        return "recycled" if feed in self.chemistry_names else "refined"

    @cached_property
    def powders(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(chemistry.cathode for chemistry in self.chemistries))

    @cached_property
    def precursors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for line in self.lines.values() for name in line.precursors))

    @cached_property
    def recovered(self) -> tuple[str, ...]:
        outputs = (yields for process in self.recyclers.values() for yields in process.yields.values())
        return tuple(dict.fromkeys(name for yields in outputs for name in yields))

    @cached_property
    def usable_conversions(self) -> tuple[Conversion, ...]:
        """Those whose feed is recovered somewhere and whose product a line needs."""
        recovered = set(self.recovered)
        return tuple(c for c in self.conversions if c.product in self.precursors and recovered >= set(c.feed))

    @cached_property
    def stocked(self) -> tuple[str, ...]:
        """The materials worth a stock: the chain can both obtain and use them."""
        obtained = {*self.recovered, *(line.powder for line in self.lines.values())}
        used = [*self.powders, *(name for conversion in self.usable_conversions for name in conversion.feed)]
        return tuple(dict.fromkeys([*(name for name in used if name in obtained), *self.intermediates]))

    @cached_property
    def _trades(self) -> dict[tuple[object, bool], Trades]:
        return {}

    def trades(self, zone: Zone) -> Trades:
        if (alike := (zone.facilities, bool(zone.storage_t))) not in self._trades:
            self._trades[alike] = trades_of(self, zone)
        return self._trades[alike]

    @cached_property
    def works_unbuilt(self) -> bool:
        """Whether there may be anything to decide even when nothing is built."""
        return bool(self.existing_plants) or any(zone.storage_limit_t is not None for zone in self.zones)

    def items_in(self, stock: str) -> Sequence[str]:
        return list(self.chemistry_names) if stock == RETIRED else self.stocked

    # Prices

    @cached_property
    def metal_content(self) -> np.ndarray:
        """Mass fractions, materials by metals."""
        rows = [[material.metal_content.get(metal, 0.0) for metal in self.metals] for material in self.materials]
        return np.array(rows).reshape(len(self.materials), len(self.metals))

    @cached_property
    def recovered_usd_per_kg(self) -> np.ndarray:
        """Each material's listed value when recovered."""
        return np.array([material.listed_value_usd_per_kg(self.metals) for material in self.materials], dtype=float)

    @cached_property
    def _valued_content(self) -> np.ndarray:
        rows = [[material.valued_kg(metal) for metal in self.metals] for material in self.materials]
        return np.array(rows).reshape(self.metal_content.shape)

    def sale_rate(self, material: str) -> float:
        """The share of its value that a sale brings. A payable is that share already."""
        return 1.0 if self.material(material).payables else self.resale_rate

    def sales_usd(self, materials_kg: Mapping[str, float], values_usd_per_kg: np.ndarray) -> float:
        rates = ((kg * self.sale_rate(name), self.material_names[name]) for name, kg in materials_kg.items())
        return sum(kg * float(values_usd_per_kg[position]) for kg, position in rates)

    def material_prices(
        self, metal_usd_per_kg: np.ndarray, recovered_usd_per_kg: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Prices and recovered values in USD/kg, with materials in place of metals on the last axis.

        `recovered_usd_per_kg` takes the place of the listed values.

        price = max(0, listed price + sum over metals of content * (metal price - reference price))
        """
        moved = metal_usd_per_kg - list(self.metals.values())
        change = np.einsum("...m,km->...k", moved, self.metal_content)
        prices = change + [material.usd_per_kg or 0.0 for material in self.materials]
        if any(material.payables for material in self.materials):
            change = np.einsum("...m,km->...k", moved, self._valued_content)
        values = change + (self.recovered_usd_per_kg if recovered_usd_per_kg is None else recovered_usd_per_kg)
        return prices.clip(min=0), values.clip(min=0)

    def feed_prices(self, metal_usd_per_kg: np.ndarray) -> np.ndarray:
        """In USD/kg, with chemistries in place of metals on the last axis."""
        paid_kg = [[c.payables.get(m, 0.0) * self.metal_kg(c.inputs, m) for c in self.chemistries] for m in self.metals]
        shape, flat = (len(self.metals), len(self.chemistries)), [each.usd_per_kg for each in self.chemistries]
        return metal_usd_per_kg @ np.reshape(paid_kg, shape) + flat

    def metal_share(self, material: str, metal: str) -> float:
        return self.material(material).metal_content.get(metal, 0.0)

    def metal_kg(self, materials_kg: Mapping[str, float], metal: str) -> float:
        return sum(kg * self.metal_share(name, metal) for name, kg in materials_kg.items())

    def recipe_usd_per_kg(self, recipe: Recipe, zone: Zone) -> float:
        """At reference prices, markup included."""
        materials = sum(kg * (self.material(name).usd_per_kg or 0.0) for name, kg in recipe.materials.items())
        return self.markup * (materials + recipe.utilities_usd_per_kg(zone))


def too_many_zones(zones: int) -> Iterator[str]:
    if zones > MOST_ZONES:
        yield f"it has {zones:,} zones and the limit is {MOST_ZONES:,}; merge neighbours into larger zones"


def _find(what: str, name: str, positions: Mapping[str, int], objects: Sequence[Named]) -> Named:
    if name not in positions:
        raise InputError(unknown(what, name, positions))
    return objects[positions[name]]
