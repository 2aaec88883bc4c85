"""From tables to the objects of a supply chain."""

from collections.abc import Iterable, Iterator
from typing import Any

from battopt.domain.chain import SupplyChain
from battopt.domain.facilities import Facility
from battopt.domain.investment import CostCurve
from battopt.domain.lasting import ExistingPlant, LastingFacility
from battopt.domain.materials import Chemistry, Material, Recipe
from battopt.domain.processes import CathodeProcess, Conversion, Process, RecyclingProcess
from battopt.domain.zones import Utility, Zone
from battopt.errors import Faults, InputError, and_then, unknown, unknowns
from battopt.files.dataset import Tables, footprint_of, grouped, is_shipped, names_in
from battopt.files.feeds import Feeds, for_chemistry
from battopt.files.lane_tables import LaneReader
from battopt.files.readers.table import Row
from battopt.files.readers.units import as_unit
from battopt.files.schema import BATTERIES, COST_UNITS, EQUIPMENT, LABOR, SCRAP, UNITS
from battopt.files.settings import Settings

RECYCLING_TABLES = "recycling_yields", "recycling_inputs"
# One bit off the exact ratio. A saved study must give the same chain again, or it counts as changed in Python.
GALLONS_PER_M3 = 1000 / 3.7854


class ChainReader:
    def __init__(self, tables: Tables, settings: Settings) -> None:
        self.tables, self.settings, self.faults = tables, settings, Faults()
        self.utilities = {row["utility"]: row for row in tables["utilities"]}
        self.feeds = Feeds(tables["recycling_yields"])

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
        lane_reader = LaneReader(tables, settings, faults)
        conversions, lanes = list(self._conversions()), list(lane_reader.given([zone.name for zone in zones]))
        existing_plants = list(self._existing_plants())
        faults.raise_any()
        chain = SupplyChain(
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
            existing_plants=existing_plants,
        )
        chain = lane_reader.with_lanes_by_distance(chain)
        faults.raise_any()
        return chain

    def _materials(self) -> Iterator[Material]:
        prices, content = (grouped(self.tables[table], "material") for table in ("prices", "metal_content"))
        footprints = {row["material"]: row for row in self.tables["footprints"]}
        payables = grouped(self.tables["payables"], "item")
        sold = (item for item in payables if item not in (BATTERIES, SCRAP))
        for name in dict.fromkeys([*prices, *sold, *self.feeds.intermediates]):
            rows = [*prices[name], *content[name], *payables[name]]
            for row in (row for row in rows if row["chemistry"] and name not in self.feeds.split):
                self.faults.append(f"{row.place}: no plant takes {name} by chemistry; leave the chemistry empty")
            for chemistry in self.feeds.split.get(name, [None]):
                price = for_chemistry(prices[name], chemistry, "market", "usd_per_kg")
                shares = for_chemistry(payables[name], chemistry, "metal", "share")
                as_new = self.settings.economics.recovered_values == "virgin" and "virgin" in price and not shares
                yield Material(
                    self.feeds.material(name, chemistry),
                    price.get("virgin"),
                    None if as_new else price.get("recovered", None if price else 0.0),
                    for_chemistry(content[name], chemistry, "metal", "kg_per_kg"),
                    footprint_of(footprints.get(name), "kg"),
                    payables=shares,
                    kind=name if chemistry else "",
                )

    def _chemistries(self) -> Iterator[Chemistry]:
        for name, rows in grouped(self.tables["cell_inputs"], "chemistry").items():
            cathodes = [row["material"] for row in rows if row["role"] == "cathode"]
            if len(cathodes) != 1:
                remedy = "give one input the role cathode"
                self.faults.append(f"{rows[0].place}: {name} has {len(cathodes)} cathodes; {remedy}")
            elif name not in self.settings.chemistries.exclude:
                inputs = {row["material"]: row["kg_per_kg"] for row in rows}
                yield (chemistry := Chemistry(name, cathodes[0], inputs, **self._feed_price(name, BATTERIES)))
                if name in self.feeds.with_scrap:
                    own = [row for row in self.tables["scrap_rates"] if row["chemistry"] == name]
                    shares = for_chemistry(own or self.tables["scrap_rates"], name, "year", "share")
                    yield chemistry.scrap(shares, **self._feed_price(name, SCRAP))

    def _feed_price(self, chemistry: str, feed: str) -> dict[str, Any]:
        flat = for_chemistry(self.tables["feed_prices"], chemistry, "feed", "usd_per_kg").get(feed, 0.0)
        rows = [row for row in self.tables["payables"] if row["item"] == feed]
        return {"usd_per_kg": flat, "payables": for_chemistry(rows, chemistry, "metal", "share")}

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
                    name, process, size_t = row["facility"], self._process(row), row["max_capacity_t_per_year"]
                    if construction := self._of_facility("construction", row):
                        yield LastingFacility(name, process, size_t, **self._lasting_costs(row, *construction))
                    else:
                        yield Facility(name, process, size_t, *self._costs(row))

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
        outputs, inputs = (self.feeds.by_feed(self._of_facility(table, facility)) for table in RECYCLING_TABLES)
        yields = {
            feed: {self.feeds.material(row["material"], row["chemistry"]): row["kg_per_kg"] for row in rows}
            for feed, rows in outputs.items()
        }
        return RecyclingProcess(yields, {name: self._recipe(rows) for name, rows in inputs.items()}, flat)

    def _costs(self, facility: Row) -> tuple[CostCurve, CostCurve, float]:
        """Capital cost, labour hours and fixed operating cost."""
        terms = "reference_t_per_year", "exponent", "lifetime_years", "interest_rate"
        for row in self._of_facility("facility_investments", facility):
            with self.faults.gather(str(row.place)):
                if row["interest_rate"] is None:
                    raise InputError("interest_rate is empty; fill it in, or make the plants last in construction")
                capital = CostCurve.from_investment(row["investment_usd"], **{name: row[name] for name in terms})
                return capital, CostCurve(), row["fixed_usd_per_year"]
            return CostCurve(), CostCurve(), 0.0
        return (
            self._curve(facility, "equipment_usd", facility, "annual_cost_per_equipment_usd"),
            self._labor(facility),
            0.0,
        )

    def _lasting_costs(self, facility: Row, construction: Row) -> dict[str, Any]:
        life_years, costs = construction["life_years"], {}
        if rows := self._of_facility("facility_investments", facility):
            usd, reference_t, exponent = (
                rows[0][key] for key in ("investment_usd", "reference_t_per_year", "exponent")
            )
            investment = CostCurve(terms=[(usd / reference_t**exponent, exponent)])
            costs["fixed_usd_per_year"], life_years = (
                rows[0]["fixed_usd_per_year"],
                life_years or rows[0]["lifetime_years"],
            )
        else:
            investment = self._curve(facility, "equipment_usd", construction, "investment_per_equipment_usd")
            costs["labor_hours"] = self._labor(facility)
        if life_years is None or life_years % 1:
            raise InputError(f"{construction.place}: life_years is empty; give the plants' life in whole years")
        years = {"life_years": int(life_years), "lead_years": construction["lead_years"]}
        return (
            costs
            | years
            | {"investment": investment, "capital_cost": (construction["upkeep_share"] or 0.0) * investment}
        )

    def _labor(self, facility: Row) -> CostCurve:
        return self._curve(facility, "labor_hours_per_year", facility, "annual_cost_per_labor_usd")

    def _curve(self, facility: Row, quantity: str, factors: Row, factor: str) -> CostCurve:
        """A quantity of facility_costs, times the figure in a column of another row."""
        if not (rows := self._of_facility("facility_costs", facility)):
            raise InputError(f"{facility['facility']} has no cost; give it a row in facility_investments")
        curve = CostCurve()
        for row in (row for row in rows if row["quantity"] == quantity):
            if factors[factor] is None:
                where = "" if factors is facility else f"{factors.place}: "
                raise InputError(f"{where}{factor} is empty, and facility_costs needs it; fill it in")
            with self.faults.gather(str(row.place)):
                coefficient, exponent = row["coefficient"], row["exponent"]
                term = CostCurve(terms=[(coefficient, exponent)]) if exponent else CostCurve(coefficient)
                curve += factors[factor] * term
        return curve

    def _existing_plants(self) -> Iterator[ExistingPlant]:
        for row in self.tables["existing_plants"]:
            if (row["first_year"] is None) == (row["age_years"] is None):
                self.faults.append(f"{row.place}: give either its first_year or its age_years")
            elif row["zone"] not in self.settings.zones:
                if not is_shipped("existing_plants", row):  # a built-in plant goes with its site
                    self.faults.append(f"{row.place}: {unknown('zone', row['zone'], self.settings.zones)}")
            elif row["facility"] not in self.settings.facilities.exclude and (horizon := self.settings.horizon):
                opens = row["first_year"] or horizon.first_year - row["age_years"]
                yield ExistingPlant(row["zone"], row["facility"], row["capacity_t_per_year"], opens, row["life_years"])

    def _zones(self) -> Iterator[Zone]:
        costs, own_footprints = (grouped(self.tables[table], "zone") for table in ("zone_costs", "zone_footprints"))
        known, excluded = list(costs), self.settings.facilities.exclude
        for name, given in self.settings.zones.items():
            place: dict[str, Any] = {key: getattr(given, key) for key in ("latitude", "longitude", "storage_t")}
            if given.facilities is not None:
                place["facilities"] = [facility for facility in given.facilities if facility not in excluded]
            if not costs.get(given.like or name) and (given.like or given.facilities != []):
                hint = "" if given.like else 'For a new zone, add like = "..." or its rows in zone_costs.'
                self.faults.append(f"zones.{name}: {and_then(unknown('zone', given.like or name, known), hint)}")
                continue
            # The rows of the zone that it is like come first, and then its own.
            rows = {row["item"]: row for row in (*costs[given.like], *costs[name])}
            self.faults += [f"zones.{name}.costs: {fault}" for fault in unknowns("item", given.costs, rows)]
            values = {item: given.costs.get(item, row["value"]) for item, row in rows.items()}
            for item, unit in ((LABOR, "USD/h"), (EQUIPMENT, "fraction")) if given.facilities != [] else ():
                if item not in rows or rows[item]["unit"] != unit:
                    fault = f"zone_costs: {name} needs a row for {item} with the unit {unit}"
                    self.faults.append(f"{fault}; add or mend it")
            grids = (*own_footprints[given.like], *own_footprints[name])
            footprints, utilities = self.utilities | {row["utility"]: row for row in grids}, {}
            for utility, default in self.utilities.items():
                price = default["usd_per_unit"]
                if row := rows.get(utility):
                    price = values[utility] / self._in_base_unit(row, utility, COST_UNITS[row["unit"]])
                if price is not None:
                    utilities[utility] = Utility(price, footprint_of(footprints[utility], "unit"))
            with self.faults.gather():
                yield Zone(name, values.get(LABOR, 0.0), values.get(EQUIPMENT, 1.0), utilities, **place)
