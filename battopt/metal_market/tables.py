"""A market's figures from spreadsheets, as the settings that its TOML file could have held."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from battopt.errors import Faults, InputError, and_then
from battopt.files import dataset
from battopt.files.readers.names import Spellings
from battopt.files.readers.reader import Reader
from battopt.files.readers.table import Row, Table
from battopt.files.settings import TomlTable
from battopt.metal_market.background import Background, Origins, Published
from battopt.metal_market.published import years_of
from battopt.metal_market.schema import BUYERS, DEMAND, MARKET_TABLES, PUBLISHED, SUPPLIERS, TERMS
from battopt.words import span

READY_MARKETS = dataset.BUILT_IN / "markets"
LEADERS_KEYS = "name", "usd_per_kg", "capacity_t_per_year"
# Rules hold from their year on, and these are the figures before that. All other figures are linear between years.
RULES = {"upkeep_usd_per_kg": 0.0, "growth": 0.0, "retirement": 0.0, "embargoed": 0.0}
RULES |= {"import_cap": 1.0, "stockpile_t": 0.0, "storage_usd_per_kg_year": 0.0}
OTHER_CURRENCY = "If all money is in that currency, write $ for it here, and name it in the key currency"

Series = Mapping[int | None, float]  # by year; None holds until the first of those


class MarketTables:
    def __init__(self, given: object, folder: Path) -> None:
        reader, self._faults = Reader(Spellings()), Faults()
        try:
            self._rows = dataset.read_tables(given, folder, reader, "tables", MARKET_TABLES)
        except InputError as error:
            raise InputError(*(and_then(f, OTHER_CURRENCY * _is_foreign(f)) for f in error.faults)) from None
        self.warnings = reader.warnings

    def _groups(self, table: Table) -> Mapping[str, list[Row]]:
        return dataset.grouped(self._rows.get(table.name, []), table.keys[0].name)

    @property
    def years(self) -> range | None:
        years = [row["year"] for row in self._rows.get(DEMAND.name, ())]
        return range(min(years), max(years) + 1) if years else None

    def lacking(self, keys: Collection[str]) -> Iterator[str]:
        """What neither a table nor one of the market's `keys` gives."""
        demand, suppliers = (self._rows.get(table.name) for table in (DEMAND, SUPPLIERS))
        if demand and "demand_t" not in keys:
            for market in (market for market in BUYERS if market not in self._groups(DEMAND)):
                yield f"{demand[0].place.table}: has no figures for {market}; call one column or row {market!r}"
        if suppliers and "leader" not in keys and not any(row["role"] == "leader" for row in suppliers):
            yield f"{suppliers[0].place.table}: has no leader; add a column role, and write leader in one row of it"

    def settings(self, years: range) -> TomlTable:
        settings: TomlTable = {}
        for market, rows in self._groups(DEMAND).items():
            settings.setdefault("demand_t", {})[market] = self._demand_t(market, rows, years)
        for name, rows in self._groups(SUPPLIERS).items():
            supplier = self._supplier(name, rows, years)
            if not self._is_leader(rows):
                settings.setdefault("fringe", []).append(supplier)
            elif "leader" in settings:
                self._faults.append(f"{rows[0].place}: {name} is a second leader; make all but one fringe")
            else:
                settings["leader"] = {key: value for key, value in supplier.items() if key in LEADERS_KEYS}
                self._faults += _unsuited_to_leader(supplier, rows[0])
        for term, rows in self._groups(TERMS).items():
            place = settings.setdefault("home", {}) if term in RULES else settings
            place[term] = self._term(term, rows, years)
        self._faults.raise_any()
        return settings

    def _demand_t(self, market: str, rows: Sequence[Row], years: range) -> float | list[float]:
        given = _series(rows, "demand_t")
        if lacking := _beyond(given, years):
            self._faults.append(f"{rows[0].place}: {market} has no demand for {span(lacking)}; give it, if only as 0")
        return _linear(given, years)

    def _supplier(self, name: str, rows: Sequence[Row], years: range) -> TomlTable:
        supplier: TomlTable = {"name": name, "usd_per_kg": _linear(_series(rows, "usd_per_kg"), years)}
        capacity_t = _series(rows, "capacity_t_per_year")
        supplier["capacity_t_per_year"] = _linear({None: 0.0, **capacity_t}, years)
        if None not in capacity_t and (rows[1:] or self._is_leader(rows)) and (lacking := _beyond(capacity_t, years)):
            rule = "it has no capacity before its first row, and keeps that of its last"
            self.warnings.append(f"{rows[0].place}: {name} has no row for {span(lacking)}; {rule}")
        for column in (column.name for column in SUPPLIERS.values if column.name in RULES):
            if given := _series(rows, column):
                supplier[column] = self._rule(column, given, rows, years)
        if "embargoed" in supplier:
            supplier["embargoed"] = np.array(supplier["embargoed"], dtype=bool).tolist()
        return supplier

    def _is_leader(self, rows: Sequence[Row]) -> bool:
        said = [row for row in rows if row["role"]]
        if other := next((row for row in said if row["role"] != said[0]["role"]), None):
            self._faults.append(f"{other.place}, column role: differs from {said[0].place.row}; give all years one")
        return bool(said) and said[0]["role"] == "leader"

    def _term(self, term: str, rows: Sequence[Row], years: range) -> float | list[float]:
        for row in (row for row in rows if term == "import_cap" and row["value"] > 1):
            fault = f"import_cap must be at least 0 and at most 1, not {row['value']:g}"
            self._faults.append(f"{row.place}: {fault}; a percentage needs its % sign")
        given = _series(rows, "value")
        return self._rule(term, given, self._rows[TERMS.name], years) if term in RULES else _linear(given, years)

    def _rule(self, name: str, given: Series, rows: Sequence[Row], years: range) -> float | list[float]:
        """`rows` are those that could have given it."""
        dated = _dated(given)

        def in_force(year: int) -> float:
            return next((dated[start] for start in reversed(dated) if start <= year), given.get(None, RULES[name]))

        blanks = [row for row in rows if row["year"] in years and row["year"] not in dated]
        if blanks := [row for row in blanks if in_force(row["year"]) not in (RULES[name], given.get(None))]:
            ended = {"embargoed": "no", "import_cap": "100%"}.get(name, "0")
            fault = f"gives no {name} for {blanks[0]['year']}, so the one before holds"
            self.warnings.append(f"{blanks[0].place}: {fault}; repeat it, or write {ended} to end it")
        return list(map(in_force, years)) if dated else given[None]

    def background(self, notes: Sequence[str], years: range) -> Background:
        origins = [
            Origins(table.name, name, *(_all_of(rows, c) for c in ("basis", "source", "note")))
            for table in (DEMAND, SUPPLIERS, TERMS)
            for name, rows in self._groups(table).items()
            if any(row["basis"] or row["source"] or row["note"] for row in rows)
        ]
        published = list(map(_published, self._rows.get(PUBLISHED.name, ())))
        return Background(notes, origins, published, [*self.warnings, *self._outside(years)])

    def _outside(self, years: range) -> Iterator[str]:
        """Built-in rows are exempt: whoever narrows a ready market's years means to leave the others out."""
        ready = str(READY_MARKETS)
        own = {name: [r for r in rows if not r.place.table.startswith(ready)] for name, rows in self._rows.items()}
        for table in DEMAND, SUPPLIERS, TERMS:
            if rows := [row for row in own.get(table.name, ()) if row["year"] not in (None, *years)]:
                fault = f"rows for {span(sorted({row['year'] for row in rows}))} are outside the market's {span(years)}"
                yield f"{rows[0].place}: {fault}; they count only where they set a figure within it"
        for row in own.get(PUBLISHED.name, ()):
            if not (covered := years_of(_published(row), years)) or not set(covered) <= set(years):
                yield f"{row.place}: its years are not within the market's {span(years)}, so it stands alone"


def _published(row: Row) -> Published:
    return Published(*(row[name] for name in Published._fields))


def _is_foreign(fault: str) -> bool:
    return "is another currency" in fault


def _series(rows: Sequence[Row], column: str) -> Series:
    numbers: dict[Any, float] = {"yes": 1.0, "no": 0.0}
    return {row["year"]: numbers.get(row[column], row[column]) for row in rows if row[column] is not None}


def _dated(given: Series) -> dict[int, float]:
    return dict(sorted((year, value) for year, value in given.items() if year is not None))


def _beyond(given: Series, years: range) -> list[int]:
    """The years before its first or after its last."""
    dated = _dated(given)
    return [year for year in years if not min(dated) <= year <= max(dated)]


def _linear(given: Series, years: range) -> float | list[float]:
    if not (dated := _dated(given)):
        return given[None]
    return np.interp(years, list(dated), list(dated.values()), left=given.get(None)).tolist()


def _unsuited_to_leader(supplier: TomlTable, row: Row) -> Iterator[str]:
    for key in (key for key, value in supplier.items() if key not in LEADERS_KEYS and np.any(value)):
        remedy = {"upkeep_usd_per_kg": "add it to its cost", "embargoed": "give home an import_cap of 0"}
        instead = remedy.get(key, "give its capacity by year")
        yield f"{row.place}, column {key}: is for the fringe; for the leader, {instead}"


def _all_of(rows: Sequence[Row], column: str) -> str:
    parts = (
        part
        for row in rows
        if row[column]
        for part in (row[column].split(";") if column == "source" else [row[column]])
    )
    return "; ".join(dict.fromkeys(parts))
