"""The tables that a market may be given in."""

import attrs

from battopt.files.readers.table import Column, Table
from battopt.files.schema import YEAR
from battopt.metal_market.published import QUANTITIES


def _optional(name: str, unit: str, synonyms: str, kind: str = "number") -> Column:
    return Column(name, kind, optional=True, unit=unit, synonyms=synonyms)


FIRST_YEARS = "start year", "first year", "from year", "opening year", "first production", "from", "opens"
ANY_YEAR = attrs.evolve(YEAR, optional=True, synonyms=(*YEAR.synonyms, *FIRST_YEARS))
BUYERS = {"home": ("home market", "domestic"), "rest": ("rest of world", "rest of the world", "row", "abroad")}
DEMAND = Table(
    "demand",
    "It gives the market its years. Years, or the two markets, may run across.",
    (Column("market", "text", choices=BUYERS, synonyms="buyer, buyers, region"), YEAR),
    (Column("demand_t", unit="t/yr", synonyms="demand, consumption, value"),),
)
ROLES = {"leader": ("exporter", "dominant", "dominant exporter"), "fringe": ("follower",)}
YES_OR_NO = {"yes": ("y", "true", "1", "x", "embargoed"), "no": ("n", "false", "0")}
SUPPLIERS = Table(
    "suppliers",
    "One of them has the role leader, and the others are the fringe.",
    (Column("supplier", "supplier", synonyms="name, exporter, producer, country, mine"), ANY_YEAR),
    (
        Column("capacity_t_per_year", unit="t/yr", synonyms="capacity, annual capacity"),
        Column(
            "usd_per_kg",
            unit="USD/kg",
            synonyms="cost, unit cost, production cost, marginal cost, cash cost, C1 cash cost",
        ),
        _optional("upkeep_usd_per_kg", "USD/kg", "upkeep, maintenance"),
        _optional("growth", "fraction", "growth rate", "share"),
        _optional("retirement", "fraction", "retirement rate", "share"),
        Column("role", "text", optional=True, choices=ROLES, synonyms="type, kind"),
        Column(
            "embargoed", "text", optional=True, choices=YES_OR_NO, synonyms="embargo, banned, import ban, sanctioned"
        ),
    ),
)
TERM_NAMES = {
    "backstop_usd_per_kg": ("backstop", "backstop price"),
    "import_cap": ("cap", "max import share"),
    "stockpile_t": ("stockpile", "stockpile size", "strategic reserve"),
    "storage_usd_per_kg_year": ("storage", "storage cost", "holding cost"),
}
TERM_UNITS = dict(zip(TERM_NAMES, ("USD/kg", "fraction", "t", "USD/kg/yr")))
TERMS = Table(
    "terms",
    "The backstop, and home's import cap and stockpile. Years, or the terms, may run across.",
    (Column("term", "text", choices=TERM_NAMES, synonyms="parameter, variable, setting, item"), ANY_YEAR),
    (Column("value", unit=TERM_UNITS, unit_by="term"),),
)
PUBLISHED = Table(
    "published",
    "Figures from elsewhere, which the report sets beside the model's. `by` says whose they are.",
    (
        Column("quantity", "text", choices=dict.fromkeys(QUANTITIES, ())),
        Column("by", "text"),
        Column("first_year", "year", optional=True, synonyms="year, from year"),
        Column("last_year", "year", optional=True, synonyms="to year"),
    ),
    (Column("value", unit={name: unit for name, (unit, _) in QUANTITIES.items()}, unit_by="quantity"),),
)
MARKET_TABLES = {table.name: table for table in (DEMAND, SUPPLIERS, TERMS, PUBLISHED)}
