"""From tables to the objects of a supply chain."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from battopt.domain.chain import SupplyChain
from battopt.domain.facilities import Facility
from battopt.domain.flows import CARGO
from battopt.domain.investment import CostCurve
from battopt.domain.materials import Chemistry, Footprint, Material, Recipe
from battopt.domain.processes import CathodeProcess, Conversion, Process, RecyclingProcess
from battopt.domain.year import KG_PER_T
from battopt.domain.zones import Lane, Utility, Zone
from battopt.errors import Faults, InputError, and_then, unknown, unknowns
from battopt.files.dataset import Tables, names_in
from battopt.files.readers.table import Row
from battopt.files.readers.units import as_unit
from battopt.files.schema import COST_UNITS, EQUIPMENT, LABOR, UNITS
from battopt.files.settings import Settings

FACTOR_COLUMNS = {"equipment_usd": "annual_cost_per_equipment_usd", "labor_hours_per_year": "annual_cost_per_labor_usd"}
# One bit off the exact ratio. A saved study must give the same chain again, or it counts as changed in Python.
GALLONS_PER_M3 = 1000 / 3.7854


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[columns[0]] if len(columns) == 1 else tuple(row[column] for column in columns)].append(row)
    return groups


def footprint_of(row: Row | None, per: str) -> Footprint:
    return Footprint(row[f"energy_mj_per_{per}"] or 0.0, row[f"ghg_kg_co2e_per_{per}"] or 0.0) if row else Footprint()


class ChainReader:
    def __init__(self, tables: Tables, settings: Settings) -> None:
        self.tables, self.settings, self.faults = tables, settings, Faults()
        self.utilities = {row["utility"]: row for row in tables["utilities"]}

    def chain(self) -> SupplyChain:
        tables, settings, faults = self.tables, self.settings, self.faults
        for key, what, excluded, table in (
            ("facilities", "facility", settings.facilities.exclude, "facilities"),
            ("chemistries", "chemistry", settings.chemistries.exclude, "cell_inputs"),
        ):
            faults += [f"{key}.exclude: {fault}" for fault in unknowns(what, excluded, names_in(tables, table, what))]
        if not settings.zones:
            faults.append("the study has no zone; add one, such as [zones.US] with market_share = 0.2")
        chemistries, zones = list(self._chemistries()), list(self._zones())
        materials, facilities = list(self._materials()), list(self._facilities(chemistries))
        conversions, lanes = list(self._conversions()), list(self._lanes([zone.name for zone in zones]))
        faults.raise_any()
        return SupplyChain(
            zones=zones,
            chemistries=chemistries,
            materials=materials,
            facilities=facilities,
            conversions=conversions,
            lanes=lanes,
            metals={row["metal"]: row["reference_usd_per_kg"] for row in tables["metals"]},
            holding_rate=settings.economics.holding_rate,
            resale_rate=settings.economics.resale_rate,
            markup=settings.economics.markup,
        )

    def _materials(self) -> Iterator[Material]:
        content = grouped(self.tables["metal_content"], "material")
        footprints = {row["material"]: row for row in self.tables["footprints"]}
        for name, rows in grouped(self.tables["prices"], "material").items():
            prices = {row["market"]: row["usd_per_kg"] for row in rows}
            as_new = self.settings.economics.recovered_values == "virgin" and "virgin" in prices
            metals = {row["metal"]: row["kg_per_kg"] for row in content[name]}
            with self.faults.gather(str(rows[0].place)):
                value = None if as_new else prices.get("recovered")
                yield Material(name, prices.get("virgin"), value, metals, footprint_of(footprints.get(name), "kg"))

    def _chemistries(self) -> Iterator[Chemistry]:
        for name, rows in grouped(self.tables["cell_inputs"], "chemistry").items():
            cathodes = [row["material"] for row in rows if row["role"] == "cathode"]
            if len(cathodes) != 1:
                remedy = "give one input the role cathode"
                self.faults.append(f"{rows[0].place}: {name} has {len(cathodes)} cathodes; {remedy}")
            elif name not in self.settings.chemistries.exclude:
                yield Chemistry(name, cathodes[0], {row["material"]: row["kg_per_kg"] for row in rows})

    def _in_base_unit(self, row: Row, name: str, unit: str) -> float:
        """How many base units of a material or utility one `unit` is."""
        wanted = self.utilities[name]["unit"] if name in self.utilities else "kg"
        if not as_unit(unit).power(wanted):
            fitting = ", ".join(option for option in UNITS if as_unit(option).power(wanted))
            self.faults.append(f"{row.place}, column unit: {name} is not measured in {unit}; use {fitting}")
        return GALLONS_PER_M3 if unit == "m3" else float(as_unit(unit).size)

    def _recipe(self, rows: Iterable[Row]) -> Recipe:
        amounts = {r["input"]: r["amount_per_kg"] * self._in_base_unit(r, r["input"], r["unit"]) for r in rows}
        utilities = {name: amount for name, amount in amounts.items() if name in self.utilities}
        return Recipe({name: amount for name, amount in amounts.items() if name not in utilities}, utilities)

    def _conversions(self) -> Iterator[Conversion]:
        for product, rows in grouped(self.tables["conversions"], "product").items():
            roles = grouped(rows, "role")
            with self.faults.gather(str(rows[0].place)):
                yield Conversion(product, self._recipe(roles["feed"]).materials, self._recipe(roles["other"]))

    def _facilities(self, chemistries: list[Chemistry]) -> Iterator[Facility]:
        unused = {row["material"] for row in self.tables["cell_inputs"] if row["role"] == "cathode"}
        unused -= {chemistry.cathode for chemistry in chemistries}
        for row in self.tables["facilities"]:
            if row["facility"] not in self.settings.facilities.exclude and row["powder"] not in unused:
                with self.faults.gather(str(row.place)):
                    process = self._process(row)
                    yield Facility(row["facility"], process, row["max_capacity_t_per_year"], *self._costs(row))

    def _of_facility(self, table: str, facility: Row) -> list[Row]:
        rows = (row for row in self.tables[table] if row["facility"] == facility["facility"])
        return [row for row in rows if row.get("chemistry") not in self.settings.chemistries.exclude]

    def _process(self, facility: Row) -> Process:
        flat = facility["usd_per_kg"] or 0.0
        if facility["step"] == "cathode":
            rows = self._of_facility("cathode_inputs", facility)
            if not facility["powder"] or not rows:
                raise InputError("a cathode line needs its powder, and rows in cathode_inputs; add them")
            recipe = self._recipe(rows)
            return CathodeProcess(facility["powder"], recipe.materials, Recipe(utilities=recipe.utilities), flat)
        if facility["facility"] not in names_in(self.tables, "recycling_yields", "facility"):
            raise InputError(f"{facility['facility']} recovers nothing; give it rows in recycling_yields")
        outputs = grouped(self._of_facility("recycling_yields", facility), "chemistry")
        inputs = grouped(self._of_facility("recycling_inputs", facility), "chemistry")
        yields = {name: {row["material"]: row["kg_per_kg"] for row in rows} for name, rows in outputs.items()}
        return RecyclingProcess(yields, {name: self._recipe(rows) for name, rows in inputs.items()}, flat)

    def _costs(self, facility: Row) -> tuple[CostCurve, CostCurve, float]:
        """Capital cost, labour hours and fixed operating cost."""
        terms = "reference_t_per_year", "exponent", "lifetime_years", "interest_rate"
        for row in self._of_facility("facility_investments", facility):
            with self.faults.gather(str(row.place)):
                capital = CostCurve.from_investment(row["investment_usd"], **{name: row[name] for name in terms})
                return capital, CostCurve(), row["fixed_usd_per_year"]
            return CostCurve(), CostCurve(), 0.0
        if not (rows := self._of_facility("facility_costs", facility)):
            raise InputError(f"{facility['facility']} has no cost; give it a row in facility_investments")
        curves = dict.fromkeys(FACTOR_COLUMNS, CostCurve())
        for row in rows:
            column = FACTOR_COLUMNS[row["quantity"]]
            if facility[column] is None:
                raise InputError(f"{column} is empty, and facility_costs needs it; fill it in")
            with self.faults.gather(str(row.place)):
                coefficient, exponent = row["coefficient"], row["exponent"]
                term = CostCurve(terms=[(coefficient, exponent)]) if exponent else CostCurve(coefficient)
                curves[row["quantity"]] += facility[column] * term
        return curves["equipment_usd"], curves["labor_hours_per_year"], 0.0

    def _of_zone(self, table: str, zone: str) -> list[Row]:
        """The rows of the zone that it is like, and then its own."""
        like = self.settings.zones[zone].like
        return [row for name in (like, zone) for row in self.tables[table] if row["zone"] == name]

    def _zones(self) -> Iterator[Zone]:
        known = names_in(self.tables, "zone_costs", "zone")
        for name, given in self.settings.zones.items():
            if (given.like or name) not in known:
                hint = "" if given.like else 'For a new zone, add like = "..." or its rows in zone_costs.'
                self.faults.append(f"zones.{name}: {and_then(unknown('zone', given.like or name, known), hint)}")
                continue
            rows = {row["item"]: row for row in self._of_zone("zone_costs", name)}
            self.faults += [f"zones.{name}.costs: {fault}" for fault in unknowns("item", given.costs, rows)]
            values = {item: given.costs.get(item, row["value"]) for item, row in rows.items()}
            for item, unit in (LABOR, "USD/h"), (EQUIPMENT, "fraction"):
                if item not in rows or rows[item]["unit"] != unit:
                    fault = f"zone_costs: {name} needs a row for {item} with the unit {unit}"
                    self.faults.append(f"{fault}; add or mend it")
            footprints = self.utilities | {row["utility"]: row for row in self._of_zone("zone_footprints", name)}
            utilities = {}
            for utility, default in self.utilities.items():
                price = default["usd_per_unit"]
                if row := rows.get(utility):
                    price = values[utility] / self._in_base_unit(row, utility, COST_UNITS[row["unit"]])
                if price is not None:
                    utilities[utility] = Utility(price, footprint_of(footprints[utility], "unit"))
            yield Zone(name, values.get(LABOR, 0.0), values.get(EQUIPMENT, 1.0), utilities)

    def _lanes(self, zones: list[str]) -> Iterator[Lane]:
        priced = grouped(self.tables["lanes"], "origin", "destination")
        distances = grouped(self.tables["distances"], "origin", "destination")
        modes = {row["mode"]: row for row in self.tables["freight_footprints"]}
        rates_of = {zone: self._of_zone("freight_rates", zone) for zone in zones}
        rates = {(zone, row["mode"], row["cargo"]): row["usd_per_t_km"] for zone in zones for row in rates_of[zone]}
        order = {zone: position for position, zone in enumerate(zones)}
        linked = {(a, b) for a, b in (*priced, *distances) if a != b and a in order and b in order}
        linked |= {(b, a) for a, b in linked}
        for ends in sorted(linked, key=lambda ends: (order[ends[0]], order[ends[1]])):
            if rows := priced[ends] or priced[ends[::-1]]:
                row = rows[0]
                yield Lane(*ends, row["batteries_usd_per_kg"], row["materials_usd_per_kg"], footprint_of(row, "kg"))
            elif legs := distances[ends] or distances[ends[::-1]]:
                costs = dict.fromkeys(CARGO, 0.0)
                for leg, zone, cargo in itertools.product(legs, ends, CARGO):
                    if (zone, leg["mode"], cargo) not in rates:
                        fault = f"{leg.place}: {zone} has no {leg['mode']} rate for {cargo}"
                        self.faults.append(f"{fault}; add it to freight_rates")
                    costs[cargo] += leg["km"] * rates.get((zone, leg["mode"], cargo), 0.0) / len(ends) / KG_PER_T
                impacts = ((leg["km"] / KG_PER_T, footprint_of(modes.get(leg["mode"]), "t_km")) for leg in legs)
                yield Lane(*ends, costs["batteries"], costs["materials"], Footprint.sum(impacts))
