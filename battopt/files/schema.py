"""The tables of a data set, and those of plans and paths."""

import math

import attrs

from battopt.domain import Range
from battopt.domain.adaptive_plan import DECIDED_AT
from battopt.domain.learning_plan import CURVE
from battopt.domain.materials import HIGHEST_PAYABLE
from battopt.files.readers.table import UNIT, Column, Table
from battopt.results.adaptive import NODE_COLUMNS
from battopt.results.plants import IN_SERVICE_COLUMNS, PLANT_COSTS

# Those that a recipe or a utility's price may be kept in.
UNITS = "MJ", "GJ", "kWh", "MWh", "MMBtu", "kg", "g", "t", "short ton", "gal", "L", "m3"
LABOR, EQUIPMENT = "labor", "equipment_multiplier"
AT_LEAST_0, POSITIVE, ANY_SIGN = Range(0), Range(0, strict=True), Range()
BATTERIES, SCRAP, ANY_CHEMISTRY = "batteries", "scrap", "any"  # words that stand where a name could

REGION = "region, country, country/region, site, location, area, state, geography, country code, iso, iso3"
CAPACITY = (
    "capacity, size, annual capacity, nameplate capacity, plant capacity, plant size, input capacity, "
    "processing capacity, recycling capacity, announced capacity, planned capacity, throughput"
)
# In a plan, these headings say that each row adds a plant, or that it does not.
OPENING = (
    "opening year, opening, opens, opened, opening date, start of production, production start, sop, start-up, "
    "start-up year, commissioning, commissioning year, cod, online, year online, expected start, launch"
)
ADDITION = "addition, additions, added, added capacity, additional capacity, new capacity, capacity added"
TOTAL = "total capacity, installed capacity, cumulative capacity"
# These name a plant, and these may do so if nothing else does.
PLANT_NAME = "plant name, project, project name, name, site name, facility name, plant id, asset, factory"
PLANT_LABEL = "facility, site, location, city, town, company, operator, owner, recycler, phase"


def _names(name: str, synonyms: str = "", family: str = "") -> Column:
    return Column(name, family or name, synonyms=synonyms)


def _choice(name: str, synonyms: str, *choices: str) -> Column:
    """Each choice may be followed by its synonyms."""
    listed = (choice.split(", ") for choice in choices)
    return Column(name, "text", synonyms=synonyms, choices={first: tuple(others) for first, *others in listed})


def _figure(name: str, unit: str, synonyms: str = "", allowed: Range = AT_LEAST_0) -> Column:
    return Column(name, unit=unit, synonyms=synonyms, allowed=allowed)


def _share(name: str, synonyms: str = "") -> Column:
    return Column(name, "share", unit="fraction", synonyms=synonyms)


def _years(name: str, synonyms: str, allowed: Range = AT_LEAST_0) -> Column:
    return Column(name, "whole", unit="years", synonyms=synonyms, allowed=allowed)


def _optional(column: Column) -> Column:
    return attrs.evolve(column, optional=True)


def _unit(*choices: str) -> Column:
    return _choice("unit", ", ".join(UNIT.synonyms), *choices)


def _footprint(per: str, unit: str) -> tuple[Column, Column]:
    return (
        _figure(f"energy_mj_per_{per}", f"MJ/{unit}", "energy, energy use"),
        _figure(f"ghg_kg_co2e_per_{per}", f"kg CO2e/{unit}", "ghg, emissions, ghg emissions"),
    )


ZONE, FLEET = _names("zone", REGION), _names("fleet", f"zone, {REGION}, market")
MATERIAL, METAL = _names("material", "item, product, commodity, name"), _names("metal", "element, commodity")
CHEMISTRY = _names("chemistry", "battery chemistry, cell chemistry, battery type")
FACILITY = _names("facility", "technology, process, facility type, plant type, tech, type")
MODE = _names("mode", "transport mode")
ENDS = _names("origin", "from", "zone"), _names("destination", "to", "zone")
INPUT, UTILITY = _names("input", "material, item, reagent", "material"), _names("utility", "item, input", "material")
YEAR = Column("year", "year", synonyms="yr, calendar year, period, date")
PROJECTION = _choice("projection", "scenario, case", "low", "high")
PRICE = _figure("usd_per_kg", "USD/kg", "price, prices, cost, value, unit price")
SHARE = _share("share", "market share, value")
PER_KG = {unit: f"{unit}/kg" for unit in UNITS}
AMOUNT = Column("amount_per_kg", synonyms="amount, quantity, value", unit=PER_KG, unit_by="unit"), _unit(*UNITS)
# The units of zone_costs, each with the unit of what it prices.
COST_UNITS = {"USD/h": "h", "fraction": "fraction"} | {f"USD/{unit}": unit for unit in UNITS}
# These are per unit of the utility, which another column or table gives, so they take no unit of their own.
PER_UNIT = Column("energy_mj_per_unit"), Column("ghg_kg_co2e_per_unit")

_FIRST_YEAR = f"{OPENING}, start year, from year, {', '.join([YEAR.name, *YEAR.synonyms])}, start, start date"
OPENS = Column("first_year", "year", synonyms=_FIRST_YEAR)
_PLANT = _optional(_names("plant", f"{PLANT_NAME}, {PLANT_LABEL}", "text"))
PLAN = Table(
    "capacity",
    "The total installed from first_year on. With a column plant, or an opening year, it lists plants that add up.",
    (ZONE, attrs.evolve(FACILITY, closed=True), OPENS, _PLANT),
    (_figure("capacity_t_per_year", "t/yr", f"{CAPACITY}, {TOTAL}, {ADDITION}, value"),),
    ignored=(("plants", "annual_cost_usd"), IN_SERVICE_COLUMNS, PLANT_COSTS),
)
ADAPTIVE_PLAN = Table(
    "capacity",
    "The total that each node of the tree decides to have installed from first_year on.",
    (Column(DECIDED_AT, "text"), *PLAN.keys[:-1]),
    PLAN.values,
    ignored=(NODE_COLUMNS,),
)
LEARNING_PLAN = Table(
    "capacity",
    "The total installed from first_year on, under each learning curve.",
    (Column(CURVE, "text"), *PLAN.keys[:-1]),
    PLAN.values,
    ignored=(("probability",), *PLAN.ignored[:2]),
)
TABLES: dict[str, Table] = {}


def _define(name: str, about: str, keys: tuple[Column, ...], *values: Column) -> None:
    TABLES[name] = Table(name, about, keys, values)


# Materials
REFERENCE_PRICE = _figure("reference_usd_per_kg", "USD/kg", "reference price, reference, price")
_define("metals", "The metal prices at which the prices of materials hold.", (METAL,), REFERENCE_PRICE)
SALE = MATERIAL, _choice("market", "", "virgin, new, primary", "recovered, scrap"), _optional(CHEMISTRY)
_define(
    "prices",
    "What a material costs new (virgin), and what it is worth as scrap (recovered). Only an intermediate may have "
    "rows for each chemistry.",
    SALE,
    PRICE,
)
CONTENT = _share("kg_per_kg", "content, metal content, share, mass fraction")
_define(
    "metal_content",
    "Metal in each material. An intermediate has rows for each chemistry.",
    (MATERIAL, METAL, _optional(CHEMISTRY)),
    CONTENT,
)
_define(
    "payables",
    f"The share of a metal's value that a sale of a material brings. For the items {BATTERIES} and {SCRAP}, it is the "
    "share that the recycler pays. A row with no chemistry serves all.",
    (_names("item", "material, product, feed", "material"), METAL, _optional(CHEMISTRY)),
    Column("share", unit="fraction", synonyms="payable, payable share, value", allowed=Range(0, HIGHEST_PAYABLE)),
)
_define(
    "feed_prices",
    "What the recycler pays for each kg collected, beside any payables. It is negative where the recycler is paid. A "
    "row with no chemistry serves all.",
    (_choice("feed", "kind, item", BATTERIES, SCRAP), _optional(CHEMISTRY)),
    attrs.evolve(PRICE, allowed=ANY_SIGN),
)
_define(
    "scrap_rates",
    "Manufacturing scrap as a share of cell output, from each year until the next row. A row with no chemistry serves "
    "all. It arises for the chemistries whose scrap some facility takes.",
    (YEAR, _optional(CHEMISTRY)),
    _share("share", "scrap rate, rate, scrap share, scrap, value"),
)
_define("footprints", "Life-cycle impacts of buying a material.", (MATERIAL,), *_footprint("kg", "kg"))
PURCHASE = _figure("kg_per_kg", "kg/kg", "amount, quantity"), _choice("role", "", "cathode", "other")
about = "Purchases per kg of new battery. Each chemistry has one cathode, which recycling can replace."
_define("cell_inputs", about, (CHEMISTRY, MATERIAL), *PURCHASE)

# Plants and recipes
_define(
    "facilities",
    "Types of plant. A cathode line names its powder. usd_per_kg is a variable cost beyond the inputs. "
    "The two factors turn facility_costs into annual costs.",
    (FACILITY,),
    _choice("step", "", "recycling", "cathode"),
    _optional(_names("powder", family="material")),
    _figure("max_capacity_t_per_year", "t/yr", f"max capacity, maximum capacity, {CAPACITY}", POSITIVE),
    _optional(_figure("usd_per_kg", "USD/kg", "variable cost, opex, operating cost, processing cost")),
    Column("annual_cost_per_equipment_usd", optional=True),
    Column("annual_cost_per_labor_usd", optional=True),
)
TERM = _choice("quantity", "", "equipment_usd", "labor_hours_per_year"), Column("exponent", allowed=Range(-math.inf))
about = "One plant's equipment and labour: sums of coefficient * capacity ** exponent, with capacity in t/yr."
_define("facility_costs", about, (FACILITY, *TERM), Column("coefficient"))
_define(
    "facility_investments",
    "One plant's cost as engineers know it. A row here replaces the facility's rows in facility_costs. Plants "
    "that last need no interest_rate.",
    (FACILITY,),
    _figure("investment_usd", "USD", "investment, capex, capital cost"),
    _figure("reference_t_per_year", "t/yr", f"reference, reference capacity, {CAPACITY}", POSITIVE),
    Column("exponent", allowed=Range(0, 1, strict=True), synonyms="scale exponent, scaling exponent"),
    _figure("lifetime_years", "years", "lifetime, life", POSITIVE),
    _optional(_share("interest_rate", "interest, wacc, cost of capital")),
    _figure("fixed_usd_per_year", "USD/yr", "fixed, fixed cost, fixed opex"),
)
LIFE = _optional(_years("life_years", "life, lifetime, lifetime years, plant life", Range(1)))
_define(
    "construction",
    "A facility with a row here has plants that last. Its life defaults to that in facility_investments. With "
    "facility_costs it needs the investment for each USD of equipment. Upkeep is a share of the investment each year.",
    (FACILITY,),
    _years("lead_years", "lead time, lead, construction time, build time, years to build"),
    LIFE,
    Column("investment_per_equipment_usd", optional=True),
    _optional(_share("upkeep_share", "upkeep, maintenance")),
)
_define(
    "existing_plants",
    "Plants that last and whose capital is sunk. Give the year in which each opens, or its age in the first year.",
    (ZONE, FACILITY, _PLANT, _optional(OPENS), _optional(_years("age_years", "age"))),
    _figure("capacity_t_per_year", "t/yr", CAPACITY, POSITIVE),
    LIFE,
)
STEP_KEYS = FACILITY, CHEMISTRY
FEED = _optional(_names("feed", "feedstock, takes", "material"))
_define(
    "recycling_yields",
    f"Material recovered per kg of feed: {BATTERIES} (the default), {SCRAP}, or an intermediate that other plants "
    f"yield. A facility accepts what is listed here. An intermediate keeps its chemistry, unless that is "
    f"{ANY_CHEMISTRY}.",
    (*STEP_KEYS, MATERIAL, FEED),
    _figure("kg_per_kg", "kg/kg", "yield, amount"),
)
_define("recycling_inputs", "Reagents and utilities per kg of feed.", (*STEP_KEYS, INPUT, FEED), *AMOUNT)
_define("cathode_inputs", "Precursors and utilities per kg of powder.", (FACILITY, INPUT), *AMOUNT)
PRODUCT, ROLE = _names("product", family="material"), _choice("role", "", "feed", "other")
_define("conversions", "Recovered feed, and other inputs, per kg of precursor.", (PRODUCT, INPUT), ROLE, *AMOUNT)

# Zones and lanes
_define(
    "sites",
    "Zones, with the keys that they could have under [zones.NAME]. facilities is a list with semicolons, none for a "
    "collection region, or all.",
    (_names("zone", f"{REGION}, name, site name"),),
    Column("fleet_weight", optional=True, synonyms="weight, evs, registrations, population"),
    Column("cell_weight", optional=True, synonyms="cell output, cell capacity"),
    _optional(_figure("storage_t", "t", "storage, storage limit")),
    _optional(_figure("latitude", "degrees north", "lat", ANY_SIGN)),
    _optional(_figure("longitude", "degrees east", "lon, long, lng", ANY_SIGN)),
    Column("facilities", "text", optional=True, synonyms="facility, technologies, technology, open to"),
    _optional(_names("like", family="zone")),
    _optional(_names("fleet")),
)
DEFAULTS = Column("usd_per_unit", optional=True), *map(_optional, PER_UNIT)
about = "Inputs that zones price by themselves. The figures here serve zones that have none of their own."
_define("utilities", about, (UTILITY,), _unit("MJ", "kg", "gal"), *DEFAULTS)
COST = Column("value", synonyms="cost, price", unit=dict(zip(COST_UNITS, COST_UNITS)), unit_by="unit")
about = f"A zone's {LABOR} (USD/h), {EQUIPMENT} (fraction) and utility prices."
_define("zone_costs", about, (ZONE, _names("item", "cost item, input, utility", "material")), COST, _unit(*COST_UNITS))
_define("zone_footprints", "Impacts of a zone's own utilities, such as its grid.", (ZONE, UTILITY), *PER_UNIT)
KM = _figure("km", "km", "distance")
_define("distances", "Lanes by distance. A row serves both directions unless the reverse is given.", (*ENDS, MODE), KM)
CARGO = _choice("cargo", "", "batteries", "materials", "scrap", "intermediates, black mass")
RATE = _figure("usd_per_t_km", "USD/t km", "rate, freight rate, cost, price")
_define(
    "freight_rates",
    "A lane by distance pays the mean of the rates at its two ends. Without a row of their own, scrap goes as "
    "batteries, and intermediates as materials.",
    (ZONE, MODE, CARGO),
    RATE,
)
_define("freight_footprints", "Impacts of each mode of transport.", (MODE,), *_footprint("t_km", "t km"))
FREIGHT = _figure("batteries_usd_per_kg", "USD/kg", "batteries"), _figure("materials_usd_per_kg", "USD/kg", "materials")
about = "Lanes by price, in place of any distance. A row serves both directions unless the reverse is given."
SPECIAL_FREIGHT = (_figure(f"{cargo}_usd_per_kg", "USD/kg", cargo) for cargo in ("scrap", "intermediates"))
_define("lanes", about, ENDS, *FREIGHT, *map(_optional, (*_footprint("kg", "kg"), *SPECIAL_FREIGHT)))

# Fleets and markets
COHORT = FLEET, Column("sale_year", "year", synonyms="year, year of sale, sales year, vintage")
about = "Batteries in use at the end of a fleet's base year, which is its latest sale_year."
_define("fleet_by_age", about, COHORT, _figure("batteries", "vehicles", "vehicles, cars, stock"), _share("bev_share"))
PROJECTED = FLEET, PROJECTION, YEAR
EVS = _figure("vehicles", "vehicles", "stock, ev stock, evs, cars, value", POSITIVE)
_define("ev_stock", "EVs on the road from the base year on, linear between the years given.", PROJECTED, EVS)
_define("bev_shares", "The share of BEVs in that stock; the rest are PHEVs.", PROJECTED, SHARE)
_define(
    "chemistry_shares",
    "Shares of sales, linear between the years given. Rows with no fleet serve fleets that have none. A "
    "chemistry with no outlook takes its share in every outlook, and the others shrink to make room.",
    (_optional(FLEET), _optional(_names("outlook", "scenario, case")), CHEMISTRY, YEAR),
    SHARE,
)
AGE = _names("lifespan"), Column("age_years", "whole", allowed=Range(1), synonyms="age", unit="years")
HAZARD = _share("hazard", "hazard rate")
_define("lifespans", "The share of the batteries still in use that retire at each age, from 1 on.", AGE, HAZARD)
BATTERY = CHEMISTRY, _choice("powertrain", "", "BEV", "PHEV"), _choice("part", "", "pack", "cell")
_define("battery_masses", "The mass of one vehicle's battery.", BATTERY, _figure("kg", "kg", "mass, weight"))
_define(
    "metal_prices",
    "Prices of contained metal: the median and the central 40%, linear between the years given and level "
    "beyond them. A metal with no rows stays at its reference price. The price model bands draws from them.",
    (METAL, PROJECTION, _choice("statistic", "", "lower", "median", "upper"), YEAR),
    PRICE,
)
_define(
    "price_trends",
    "For prices that revert, per kg of contained metal: each one as last seen, in one year for all, and its trend. "
    "That grows evenly between the years given, and is level beyond them.",
    (METAL, _choice("series", "statistic, kind", "seen, start, observed, actual", "trend"), YEAR),
    attrs.evolve(PRICE, allowed=POSITIVE),
)
_define(
    "price_dynamics",
    "The standard deviation of the yearly shock to a metal's log price, and the share of its gap to the trend that is "
    "left after a year.",
    (METAL,),
    Column("volatility", unit="fraction", synonyms="sigma, standard deviation", allowed=Range(0, 2)),
    _share("persistence", "phi, autocorrelation"),
)
_define(
    "price_correlations",
    "Of two metals' yearly shocks. A pair with no row has none.",
    (METAL, _names("other_metal", "other, with, second metal, metal 2", "metal")),
    Column("correlation", synonyms="rho, value", allowed=Range(-1, 1)),
)

# Futures that are given
PATH = _names("path", "scenario, case, future, scenario name, path name")
ITEM = _names("item", "chemistry, metal, material, commodity, chemistry/metal", "text")
QUANTITIES = "supply_t, supply, retirements, retired batteries", "demand_t, demand"
PRICES = "metal_usd_per_kg, price, metal price, prices, metal prices"
QUANTITY = _choice("quantity", "variable, series, parameter, measure, metric, type", *QUANTITIES, PRICES)
PATH_UNITS = {"supply_t": "t/yr", "demand_t": "t/yr", "metal_usd_per_kg": "USD/kg"}
CHANCE = "probabilities, prob, p, weight, weights, likelihood, chance, odds, weighting, path probability"
_define(
    "paths",
    "Supply, demand and metal prices given directly. Each series covers every year of the horizon, and replaces "
    "the modelled one. A price with no zone holds in every zone.",
    (_optional(PATH), YEAR, _optional(ZONE), QUANTITY, ITEM),
    Column("value", synonyms="amount, figure, price, tonnage, volume, mass", unit=PATH_UNITS, unit_by="quantity"),
    _optional(_share("probability", f"{CHANCE}, scenario probability, scenario weight")),
)
