"""A data set: built-in or the user's own, with tables and rows replaced, and figures scaled."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from battopt.domain.checked import NonNegative, value_faults
from battopt.errors import Faults, InputError, unknown, unknowns
from battopt.files.numbers import decimal_mark
from battopt.files.schema import EQUIPMENT, LABOR, TABLES
from battopt.files.settings import merged, read_toml
from battopt.files.sheets import Sheet, fold, sheets_in, sheets_of
from battopt.files.table import Row, Spellings, heading

BUILT_IN = Path(__file__).parent.parent / "data"
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
Tables = dict[str, list[Row]]


def built_in_names() -> list[str]:
    return sorted(path.parent.name for path in BUILT_IN.glob("*/defaults.toml"))


def locate(name: str, folder: Path) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


@functools.cache
def built_in(name: str) -> tuple[dict[str, Any], Tables]:
    """Default settings and tables. Callers copy before they change either."""
    defaults = read_toml(BUILT_IN / name / "defaults.toml")
    base_defaults, tables = built_in(defaults.pop("data")) if "data" in defaults else ({}, {})
    own = read_tables(str(BUILT_IN / name), Path(), spellings_in(tables), "data")
    for table, rows in own.items():
        for number, row in enumerate(rows, start=2):
            row.place = f"data set {name!r}, table {table}, row {number}"
    return merged(base_defaults, defaults), {table: [] for table in TABLES} | tables | own


def read_data(data: str, folder: Path, zones: Iterable[str]) -> tuple[dict[str, Any], Tables]:
    if data in built_in_names():
        return built_in(data)
    if not locate(data, folder).exists():
        raise InputError(
            f"data: {unknown('data set', data, built_in_names())} There is no {locate(data, folder)} either."
        )
    return {}, {table: [] for table in TABLES} | read_tables(data, folder, Spellings().learn("zone", zones), "data")


def spellings_in(tables: Tables) -> Spellings:
    spellings = Spellings().learn("material", [LABOR, EQUIPMENT])
    for name, rows in tables.items():
        for column in TABLES[name].columns:
            if not column.numeric and column.kind != "text":
                spellings.learn(column.kind, dict.fromkeys(row[column.name] for row in rows if row[column.name]))
    return spellings


def read_tables(given: Any, folder: Path, spellings: Spellings, key: str) -> Tables:
    """From a folder or workbook, or from a mapping of table names to files or to lists of rows."""
    together = isinstance(given, str)
    if together:
        given = _contents(locate(given, folder), spellings)
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a folder, a workbook or a table of files, not {given!r}")
    faults, tables, found = Faults(f"{key}: {fault}" for fault in unknowns("table", given, TABLES)), {}, {}
    for name in filter(given.__contains__, TABLES):
        source = locate(given[name], folder) if isinstance(given[name], str) else given[name]
        with faults.gather():
            if isinstance(source, Sheet | Path) or hasattr(source, "itertuples"):
                found[name] = TABLES[name].records(sheets_of(source, spellings))
            elif isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
                tables[name] = TABLES[name].from_mappings(source, f"{key}.{name}", spellings)
            else:
                raise InputError(f"{key}.{name} must be a file name or a list of rows, not {source!r:.60}")
    # The files of one folder that share a delimiter were saved alike, so one can show another's decimal mark.
    cells: dict[str, list[dict[str, float]]] = defaultdict(list)
    for name, (sheet, records) in found.items() if together else ():
        cells[sheet.delimiter] += [
            cell for column in TABLES[name].readings(records).values() for cell in column.values()
        ]
    for name, (sheet, records) in found.items():
        with faults.gather():
            tables[name] = TABLES[name].parse(records, spellings, sheet.delimiter, decimal_mark(cells[sheet.delimiter]))
    faults.raise_any()
    return tables


def _contents(path: Path, spellings: Spellings) -> dict[str, Any]:
    """The files of a folder or the sheets of a workbook, by the table that each is named after."""
    found: list[tuple[str, Any]]
    if path.is_dir():
        files = (
            f for f in sorted(path.iterdir()) if f.suffix.lower() in SUFFIXES and not f.name.startswith((".", "~"))
        )
        found = [(file.stem, file.absolute()) for file in files]
    else:
        found = [(sheet.name, sheet) for sheet in sheets_in(path, spellings)]
        if found and not found[0][0]:
            raise InputError(
                f"{path}: is a single table; say which, as in prices = {path.name!r} under [tables] or [rows]"
            )
    names, faults = {heading(name): name for name in TABLES}, Faults()
    contents: dict[str, Any] = {}
    for title, source in found:
        blank = isinstance(source, Sheet) and not any(any(row) for row in source.rows)
        if heading(title) in names:
            if contents.setdefault(names[heading(title)], source) is not source:
                faults.append(f"{path}: holds the table {title!r} twice; keep one")
        elif heading(title) in ("zones", "sites"):
            faults.append(
                f"{path}: {title!r} is no table. Name each zone in the study file as [zones.NAME], and give its "
                "costs in zone_costs. Start this one's name with _ to have it skipped."
            )
        elif not blank and not title.startswith("_") and heading(title) not in ("readme", "notes"):
            faults.append(f"{path}: {unknown('table', title, TABLES)} Start its name with _ to have it skipped.")
    faults.raise_any()
    return contents


def with_rows(tables: Tables, rows: Tables) -> Tables:
    """A new row takes the place of the one with the same key."""
    return tables | {
        name: list({TABLES[name].key(row): row for row in (*tables[name], *new)}.values()) for name, new in rows.items()
    }


def names_in(tables: Tables, table: str, *columns: str) -> list[str]:
    return list(dict.fromkeys(row[column] for row in tables[table] for column in columns if row[column]))


def stray_names(tables: Tables, rows: Tables, zones: Iterable[str]) -> Iterator[str]:
    """Names that nothing defines. A row of `rows` that nothing uses is a fault too: it would change nothing."""
    known = {
        "facility": names_in(tables, "facilities", "facility"),
        "chemistry": names_in(tables, "cell_inputs", "chemistry"),
        "metal": names_in(tables, "metals", "metal"),
    }
    priced, utilities = names_in(tables, "prices", "material"), names_in(tables, "utilities", "utility")
    recipes = ("cell_inputs", "recycling_yields", "recycling_inputs", "cathode_inputs", "conversions")
    used = [row[c.name] for name in recipes for row in tables[name] for c in TABLES[name].keys if c.kind == "material"]
    for name, table in TABLES.items():
        for column in table.keys:
            wanted, checked = known.get(column.kind), tables[name]
            if column.kind == "material" and name in recipes:
                wanted = priced + utilities * (column.name == "input")
            elif name == "zone_costs" and column.name == "item":
                wanted = [LABOR, EQUIPMENT, *utilities]
            elif column.kind in ("material", "zone"):
                wanted, checked = used if column.kind == "material" else list(zones), rows.get(name, [])
            allowed = set(wanted or ())
            for row in checked if wanted is not None else ():
                if row[column.name] is not None and row[column.name] not in allowed:
                    hint = " A new material needs a row in prices." * (name in recipes and column.kind == "material")
                    yield (
                        f"{row.place}, column {column.name}: "
                        f"{unknown(column.kind, row[column.name], wanted or ())}{hint}"
                    )


def scaled(tables: Tables, scale: Any) -> Tables:
    faults, tables = Faults(), dict(tables)
    for parts, factor in leaves(scale, ()):
        key = ".".join(("scale", *parts))
        found = [
            *value_faults(key, factor, NonNegative),
            *(f"{key}: {f}" for f in unknowns("table", parts[:1] or [""], TABLES)),
        ]
        if not found:
            with faults.gather(key):
                tables[parts[0]] = _scaled_rows(parts[0], tables[parts[0]], parts[1:], factor)
        faults += found
    faults.raise_any()
    return tables


def _scaled_rows(name: str, rows: list[Row], parts: tuple[str, ...], factor: float) -> list[Row]:
    table, chosen = TABLES[name], rows
    if len(parts) > len(table.keys) or not rows:
        raise InputError(f"it matches no row; the keys of {name} are {', '.join(column.name for column in table.keys)}")
    for column, part in zip(table.keys, parts):
        names = [str(row[column.name]) for row in chosen]
        chosen = [row for row, own in zip(chosen, names) if part == "*" or fold(own) == fold(part)]
        if not chosen:
            raise InputError(unknown(column.name, part, names))
    figure = next(column.name for column in table.values if column.numeric)
    picked = {id(row) for row in chosen if row[figure] is not None}
    return [Row(row | {figure: row[figure] * factor}, row.place) if id(row) in picked else row for row in rows]


def leaves(tree: Any, parts: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, Mapping):
        for part, branch in tree.items():
            yield from leaves(branch, (*parts, str(part)))
    else:
        yield parts, tree
