"""Where built-in figures of `outlook-2026` give way to a study's own, so that those need not know of them."""

from collections.abc import Collection, Iterator

import attrs

from battopt.domain.scope import listed
from battopt.files import dataset
from battopt.files.dataset import OUTLOOK, Tables, grouped, is_built_in, is_own, names_in
from battopt.files.price_tables import PRICE_MODEL_TABLES
from battopt.files.readers.table import Row
from battopt.files.schema import SCRAP
from battopt.files.settings import Settings
from battopt.words import listing

TWO_STEPS, BLACK_MASS = ("shredding", "refining"), "black_mass"
THEIR_TABLES = "facilities", "facility_costs", "recycling_yields", "recycling_inputs", "metal_content"
STATISTICS = "lower", "median", "upper"


def giving_way(tables: Tables, replaced: Collection[str], warnings: list[str]) -> Tables:
    """`tables` have the study's own in them, and `replaced` names those that it gives whole."""
    metals = {None, *names_in(tables, "metals", "metal")}
    for name in PRICE_MODEL_TABLES:
        kept = (row for row in tables[name] if {row["metal"], row.get("other_metal")} <= metals or not is_built_in(row))
        tables = tables | {name: list(kept)}
    tables = _without_two_steps(tables, replaced, warnings)
    return tables | {"metal_prices": _bands_in_order(tables["metal_prices"], warnings)}


def _is_of_two_steps(row: Row) -> bool:
    return row.get("facility") in TWO_STEPS or row.get("material") == BLACK_MASS or row.get("feed") == SCRAP


def _without_two_steps(tables: Tables, replaced: Collection[str], warnings: list[str]) -> Tables:
    """If a table of the study's own leaves them out, or if it has defined a facility of the same name."""
    lacking = [name for name in THEIR_TABLES if name in replaced and not any(map(_is_of_two_steps, tables[name]))]
    namesakes = [name for name in TWO_STEPS if set(THEIR_TABLES).isdisjoint(replaced) and _is_defined(name, tables)]
    if not (lacking or namesakes):
        return tables
    reason = f"your {listing(lacking)} has no rows for them" if lacking else f"you define {listing(namesakes)}"
    warnings.append(f"the built-in shredding, refining and scrap are left out, since {reason}")
    return tables | {n: [r for r in tables[n] if not (is_built_in(r) and _is_of_two_steps(r))] for n in THEIR_TABLES}


def _is_defined(facility: str, tables: Tables) -> bool:
    """By the study, with its size, its cost and yields that know nothing of the built-in black mass."""

    def own(table: str) -> list[Row]:
        return [row for row in tables[table] if row["facility"] == facility and not is_built_in(row)]

    yields, has_cost = own("recycling_yields"), own("facility_costs") or own("facility_investments")
    return bool(own("facilities") and has_cost and yields) and all(row["feed"] is None for row in yields)


def _bands_in_order(rows: list[Row], warnings: list[str]) -> list[Row]:
    """A built-in price that the study's own has passed moves with it."""
    ordered = []
    for (metal, _), band in grouped(rows, "metal", "projection").items():
        own = [row for row in band if not is_built_in(row)]
        for row in band:
            price, rank = row["usd_per_kg"], STATISTICS.index(row["statistic"])
            for other in (other for other in own if is_built_in(row) and other["year"] == row["year"]):
                keep_order = max if STATISTICS.index(other["statistic"]) < rank else min
                if (moved := keep_order(price, other["usd_per_kg"])) != price:
                    price = moved
                    warnings.append(f"{other.place}: the built-in {row['statistic']} price of {metal} is moved to it")
            ordered.append(Row(row | {"usd_per_kg": price}, row.place))
    return ordered


def with_own_lifespan(settings: Settings, tables: Tables, warnings: list[str]) -> Settings:
    """The data set's second lifespan goes if the study has changed the first, or has a table without it."""
    if settings.data != OUTLOOK:
        return settings
    first, second = usual = dataset.built_in(OUTLOOK).defaults["market"]["lifespan"]
    rows = grouped(tables["lifespans"], "lifespan")
    changed = [name for name in usual if any(is_own("lifespans", row) for row in rows[name])]
    if listed(settings.market.lifespan) != usual or (rows[second] and changed != [first]):
        return settings
    if rows[second]:
        remedy = f'to keep the built-in one beside it, set market.lifespan = ["{second}", "{first}"]'
        warnings.append(f"your lifespan {first!r} holds in every scenario; {remedy}")
    return attrs.evolve(settings, market=attrs.evolve(settings.market, lifespan=first))


def resale_warnings(settings: Settings, tables: Tables) -> Iterator[str]:
    """The data set's resale rate of 1 goes with its own recovered prices."""
    is_priced_anew = settings.economics.recovered_values == "virgin" or not any(map(is_built_in, tables["prices"]))
    if settings.data == OUTLOOK and settings.economics.resale_rate == 1 and is_priced_anew:
        yield "a sale brings all of a material's value, since economics.resale_rate is 1; the paper has 0.7"
