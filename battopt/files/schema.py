"""The tables of a data set, and those of plans and paths."""

from __future__ import annotations

import math

from battopt.domain.checked import Range
from battopt.domain.conditions import FIGURES
from battopt.files.table import Column, Table

# What one unit is in the base unit of its kind: MJ, kg or gal.
UNITS = {
    "MJ": ("MJ", 1.0),
    "GJ": ("MJ", 1000.0),
    "kWh": ("MJ", 3.6),
    "MWh": ("MJ", 3600.0),
    "MMBtu": ("MJ", 1055.0),
    "kg": ("kg", 1.0),
    "g": ("kg", 0.001),
    "t": ("kg", 1000.0),
    "short ton": ("kg", 907.2),
    "gal": ("gal", 1.0),
    "L": ("gal", 1 / 3.7854),
    "m3": ("gal", 1000 / 3.7854),
}
LABOR, EQUIPMENT = "labor", "equipment_multiplier"
POSITIVE = Range(0, strict=True)


def _names(name: str, family: str = "", optional: bool = False) -> Column:
    return Column(name, family or name, optional=optional)


def _choice(name: str, *choices: str) -> Column:
    return Column(name, "text", choices=choices)


ZONE, MATERIAL, METAL = _names("zone"), _names("material"), _names("metal")
CHEMISTRY, FACILITY, FLEET, MODE = _names("chemistry"), _names("facility"), _names("fleet"), _names("mode")
ENDS = _names("origin", "zone"), _names("destination", "zone")
INPUT, UTILITY = _names("input", "material"), _names("utility", "material")
YEAR, PROJECTION = Column("year", "whole"), _choice("projection", "low", "high")
AMOUNT = Column("amount_per_kg"), _choice("unit", *UNITS)


def _footprint(per: str, optional: bool = False) -> tuple[Column, Column]:
    return Column(f"energy_mj_per_{per}", optional=optional), Column(f"ghg_kg_co2e_per_{per}", optional=optional)


PATHS = Table(
    "paths",
    "Supply, demand and metal prices given directly. Each series covers every year of the horizon, and replaces "
    "the modelled one. A price with no zone holds in every zone.",
    (
        _names("path", optional=True),
        YEAR,
        _names("zone", optional=True),
        _choice("quantity", *FIGURES),
        _names("item", "text"),
    ),
    (Column("value"), Column("probability", "share", optional=True)),
)
PLAN = Table(
    "capacity",
    "The total installed in the planning period that starts in first_year. A missing later row keeps it.",
    (ZONE, FACILITY, Column("first_year", "whole")),
    (Column("capacity_t_per_year"),),
)
TABLES = {
    table.name: table
    for table in (
        Table(
            "metals",
            "The metal prices at which the prices of materials hold.",
            (METAL,),
            (Column("reference_usd_per_kg"),),
        ),
        Table(
            "prices",
            "What a material costs new (virgin), and what it is worth as scrap (recovered).",
            (MATERIAL, _choice("market", "virgin", "recovered")),
            (Column("usd_per_kg"),),
        ),
        Table("metal_content", "Metal in each material.", (MATERIAL, METAL), (Column("kg_per_kg", "share"),)),
        Table("footprints", "Life-cycle impacts of buying a material.", (MATERIAL,), _footprint("kg")),
        Table(
            "cell_inputs",
            "Purchases per kg of new battery. Each chemistry has one cathode, which recycling can replace.",
            (CHEMISTRY, MATERIAL),
            (Column("kg_per_kg"), _choice("role", "cathode", "other")),
        ),
        Table(
            "facilities",
            "Types of plant. A cathode line names its powder. usd_per_kg is a variable cost beyond the inputs. "
            "The two factors turn facility_costs into annual costs.",
            (FACILITY,),
            (
                _choice("step", "recycling", "cathode"),
                _names("powder", "material", optional=True),
                Column("max_capacity_t_per_year", allowed=POSITIVE),
                Column("usd_per_kg", optional=True),
                Column("annual_cost_per_equipment_usd", optional=True),
                Column("annual_cost_per_labor_usd", optional=True),
            ),
        ),
        Table(
            "facility_costs",
            "One plant's equipment and labour: sums of coefficient * capacity ** exponent, with capacity in t/yr.",
            (
                FACILITY,
                _choice("quantity", "equipment_usd", "labor_hours_per_year"),
                Column("exponent", allowed=Range(-math.inf)),
            ),
            (Column("coefficient"),),
        ),
        Table(
            "facility_investments",
            "One plant's cost as engineers know it. A row here replaces the facility's rows in facility_costs.",
            (FACILITY,),
            (
                Column("investment_usd"),
                Column("reference_t_per_year", allowed=POSITIVE),
                Column("exponent"),
                Column("lifetime_years", allowed=POSITIVE),
                Column("interest_rate", "share"),
                Column("fixed_usd_per_year"),
            ),
        ),
        Table(
            "recycling_yields",
            "Material recovered per kg of battery. A facility accepts the chemistries listed here.",
            (FACILITY, CHEMISTRY, MATERIAL),
            (Column("kg_per_kg", "number"),),
        ),
        Table("recycling_inputs", "Reagents and utilities per kg of battery.", (FACILITY, CHEMISTRY, INPUT), AMOUNT),
        Table("cathode_inputs", "Precursors and utilities per kg of powder.", (FACILITY, INPUT), AMOUNT),
        Table(
            "conversions",
            "Recovered feed, and other inputs, per kg of precursor.",
            (_names("product", "material"), INPUT),
            (_choice("role", "feed", "other"), *AMOUNT),
        ),
        Table(
            "utilities",
            "Inputs that zones price by themselves. The figures here serve zones that have none of their own.",
            (UTILITY,),
            (
                _choice("unit", "MJ", "kg", "gal"),
                Column("usd_per_unit", optional=True),
                *_footprint("unit", optional=True),
            ),
        ),
        Table(
            "zone_costs",
            f"A zone's {LABOR} (USD/h), {EQUIPMENT} (fraction) and utility prices.",
            (ZONE, _names("item", "material")),
            (Column("value"), _choice("unit", "USD/h", "fraction", *(f"USD/{unit}" for unit in UNITS))),
        ),
        Table(
            "zone_footprints",
            "Impacts of a zone's own utilities, such as its grid.",
            (ZONE, UTILITY),
            _footprint("unit"),
        ),
        Table(
            "distances",
            "Lanes by distance. A row serves both directions unless the reverse is given.",
            (*ENDS, MODE),
            (Column("km"),),
        ),
        Table(
            "freight_rates",
            "A lane in distances pays the mean of the rates at its two ends.",
            (ZONE, MODE, _choice("cargo", "batteries", "materials")),
            (Column("usd_per_t_km"),),
        ),
        Table("freight_footprints", "Impacts of each mode of transport.", (MODE,), _footprint("t_km")),
        Table(
            "lanes",
            "Lanes by price, in place of any distance. A row serves both directions unless the reverse is given.",
            ENDS,
            (Column("batteries_usd_per_kg"), Column("materials_usd_per_kg"), *_footprint("kg", optional=True)),
        ),
        Table(
            "fleet_by_age",
            "Batteries in use at the end of a fleet's base year, which is its latest sale_year.",
            (FLEET, Column("sale_year", "whole")),
            (Column("batteries"), Column("bev_share", "share")),
        ),
        Table(
            "ev_stock",
            "EVs on the road from the base year on, linear between the years given.",
            (FLEET, PROJECTION, YEAR),
            (Column("vehicles", allowed=POSITIVE),),
        ),
        Table(
            "bev_shares",
            "The share of BEVs in that stock; the rest are PHEVs.",
            (FLEET, PROJECTION, YEAR),
            (Column("share", "share"),),
        ),
        Table(
            "chemistry_shares",
            "Shares of sales, linear between the years given. Rows with no fleet serve fleets that have none. A "
            "chemistry with no outlook takes its share in every outlook, and the others shrink to make room.",
            (_names("fleet", optional=True), _names("outlook", optional=True), CHEMISTRY, YEAR),
            (Column("share", "share"),),
        ),
        Table(
            "lifespans",
            "The share of the batteries still in use that retire at each age, from 1 on.",
            (_names("lifespan"), Column("age_years", "whole", allowed=Range(1))),
            (Column("hazard", "share"),),
        ),
        Table(
            "battery_masses",
            "The mass of one vehicle's battery.",
            (CHEMISTRY, _choice("powertrain", "BEV", "PHEV"), _choice("part", "pack", "cell")),
            (Column("kg"),),
        ),
        Table(
            "metal_prices",
            "Prices of contained metal: the median and the central 40%, linear between the years given and level "
            "beyond them. A metal with no rows stays at its reference price.",
            (METAL, PROJECTION, _choice("statistic", "lower", "median", "upper"), YEAR),
            (Column("usd_per_kg"),),
        ),
        PATHS,
    )
}
