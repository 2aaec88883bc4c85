"""A data set: built-in or the user's own, with tables and rows replaced, and figures scaled."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from battopt.domain import Footprint, NonNegative
from battopt.domain.checked import value_faults
from battopt.errors import Faults, InputError, and_then, unknown, unknowns
from battopt.files.feeds import Feeds
from battopt.files.readers.names import Spellings, fold, is_skipped, squash
from battopt.files.readers.reader import Reader
from battopt.files.readers.sheets import Sheet, sheets_in
from battopt.files.readers.strays import likest
from battopt.files.readers.table import Origin, Place, Row, Table
from battopt.files.schema import BATTERIES, EQUIPMENT, LABOR, SCRAP, TABLES
from battopt.files.settings import TomlTable, merged, read_toml
from battopt.words import some

BUILT_IN = Path(__file__).parent.parent / "data"
COPY_ROUND_OFF = 1e-12  # relative; a spreadsheet program keeps only 15 digits of a copy
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
LITTER = ("thumbs.db", "desktop.ini")  # what Windows leaves in a folder
OUTLOOK = "outlook-2026"
ADDED_ROWS = "_rows"  # a folder in a built-in data set, whose rows add to its tables
Tables = dict[str, list[Row]]


class DataSet(NamedTuple):
    defaults: TomlTable  # of the settings
    tables: Tables


@functools.cache
def built_in_names() -> list[str]:
    return sorted(path.parent.name for path in BUILT_IN.glob("*/defaults.toml"))


def locate(name: str, folder: Path) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


@functools.cache
def built_in(name: str) -> DataSet:
    """Callers copy before they change any of it."""
    defaults = read_toml(BUILT_IN / name / "defaults.toml")
    base_defaults, tables = built_in(defaults.pop("data")) if "data" in defaults else ({}, {})
    tables = {table: [] for table in TABLES} | tables
    tables |= _read_built_in(name, tables)
    if (BUILT_IN / name / ADDED_ROWS).is_dir():
        tables = with_rows(tables, _read_built_in(f"{name}/{ADDED_ROWS}", tables))
    return DataSet(merged(base_defaults, defaults), tables)


def _read_built_in(folder: str, known: Tables) -> Tables:
    tables = read_tables(str(BUILT_IN / folder), Path(), Reader(spellings_in(known)), "data")
    for table, rows in tables.items():
        for number, row in enumerate(rows, start=2):
            row.place = Place(f"data set {folder!r}, table {table}", f"row {number}", Origin.BUILT_IN)
    return tables


@functools.cache
def _built_in_by_key(name: str, table: str) -> dict[tuple[object, ...], Row]:
    return {TABLES[table].key(row): row for row in built_in(name).tables[table]}


def is_shipped(table: str, row: Row, names: Sequence[str] = ()) -> bool:
    """Whether one of these built-in data sets has this row, by default any."""

    def same(one: object, other: object) -> bool:
        if type(one) is float and type(other) is float:
            return math.isclose(one, other, rel_tol=COPY_ROUND_OFF)
        return one == other

    # `paper` comes first, since every study has read it already.
    names = names or sorted(built_in_names(), key=lambda name: name != "paper")
    others = (_built_in_by_key(name, table).get(TABLES[table].key(row)) for name in names)
    return any(other and all(same(row[c.name], other[c.name]) for c in TABLES[table].values) for other in others)


def is_built_in(row: Row) -> bool:
    return row.place.origin is Origin.BUILT_IN


def is_own(table: str, row: Row) -> bool:
    """Whether the user has written it, and not merely copied it."""
    return not is_built_in(row) and not is_shipped(table, row)


def read_data(data: str, folder: Path, reader: Reader) -> DataSet:
    if data in built_in_names():
        return built_in(data)
    if not locate(data, folder).exists():
        no_file = f"There is no {locate(data, folder)} either."
        raise InputError(f"data: {and_then(unknown('data set', data, built_in_names()), no_file)}")
    return DataSet({}, {table: [] for table in TABLES} | read_tables(data, folder, reader, "data"))


def spellings_in(tables: Tables) -> Spellings:
    spellings = Spellings().learn("material", [LABOR, EQUIPMENT, BATTERIES, SCRAP])
    for name, rows in tables.items():
        for column in TABLES[name].columns:
            if not column.numeric and column.kind != "text":
                spellings.learn(column.kind, dict.fromkeys(row[column.name] for row in rows if row[column.name]))
    return spellings


def read_tables(given: object, folder: Path, reader: Reader, key: str, schema: Mapping[str, Table] = TABLES) -> Tables:
    """From a folder or workbook, or from a mapping of table names to files or to lists of rows."""
    if isinstance(given, str | Path):
        contents = _contents(locate(str(given), folder), reader, schema)
        return reader.read_together({table: contents[name] for name, table in schema.items() if name in contents})
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a folder, a workbook or a table of files, not {given!r}")
    faults, tables = Faults(f"{key}: {fault}" for fault in unknowns("table", given, schema)), {}
    for name in filter(given.__contains__, schema):
        source = locate(given[name], folder) if isinstance(given[name], str) else given[name]
        with faults.gather():
            if isinstance(source, Path) or hasattr(source, "itertuples"):
                tables[name] = reader.read(schema[name], source)
                if not tables[name]:
                    reader.warnings.append(f"{key}.{name}: the table has a header and no rows")
            elif isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
                tables[name] = reader.from_mappings(schema[name], source, f"{key}.{name}")
            else:
                raise InputError(f"{key}.{name} must be a file name or a list of rows, not {source!r:.60}")
    faults.raise_any()
    return tables


def _contents(path: Path, reader: Reader, schema: Mapping[str, Table]) -> dict[str, Path | Sheet]:
    """The files of a folder or the sheets of a workbook, by the table that each is named after."""
    names, faults, unused = {squash(name): name for name in schema}, Faults(), []
    contents: dict[str, Path | Sheet] = {}
    for title, source in _entries(path, reader, schema):
        shown, is_table = repr(source.name), isinstance(source, Sheet) or source.suffix.lower() in SUFFIXES
        if is_skipped(title):
            continue
        if squash(title) in names and is_table:
            if (first := contents.setdefault(names[squash(title)], source)) is not source:
                faults.append(f"{path}: holds the table {title!r} twice, as {first.name!r} and {shown}; keep one")
        elif squash(title) == "zones" and is_table and "sites" in schema:
            remedy = "List the zones in the table sites, or in the study file as [zones.NAME]."
            faults.append(f"{path}: {title!r} is no table. {remedy} Start this one's name with _ to have it skipped.")
        elif isinstance(source, Sheet) and source.is_blank:
            continue
        elif is_table and likest(title, schema):
            faults.append(f"{path}: {unknown('table', title, schema)} Start its name with _ to have it skipped.")
        else:
            unused.append(shown)
    if unused:
        fault = f"{path}: {some(unused)} {'are' if unused[1:] else 'is'} not used"
        rule = f"A table is a sheet, or a {', '.join(SUFFIXES)} file, with the table's name"
        message = f"{fault}. {rule}; a name that starts with _ is skipped without a warning"
        (reader.warnings if contents else faults).append(message)
    faults.raise_any()
    return contents


def _entries(path: Path, reader: Reader, schema: Mapping[str, Table]) -> list[tuple[str, Path | Sheet]]:
    if path.is_dir():
        files = (file for file in sorted(path.iterdir()) if file.name.lower() not in LITTER)
        return [(file.stem, file.absolute()) for file in files if not file.name.startswith((".", "~"))]
    sheets = sheets_in(path, reader.spellings)
    if not sheets[0].name:
        name, where = ("prices", "[tables] or [rows]") if schema is TABLES else (next(iter(schema)), "[tables]")
        raise InputError(f"{path}: is a single table; say which, as in {name} = {path.name!r} under {where}")
    return [(sheet.name, sheet) for sheet in sheets]


def with_rows(tables: Tables, rows: Tables) -> Tables:
    """A new row takes the place of the one with the same key."""
    by_key = {name: {TABLES[name].key(row): row for row in (*tables[name], *new)} for name, new in rows.items()}
    return tables | {name: list(keyed.values()) for name, keyed in by_key.items()}


def names_in(tables: Tables, table: str, *columns: str) -> list[str]:
    return list(dict.fromkeys(row[column] for row in tables[table] for column in columns if row[column]))


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[columns[0]] if len(columns) == 1 else tuple(row[column] for column in columns)].append(row)
    return groups


def footprint_of(row: Row | None, per: str) -> Footprint:
    return Footprint(row[f"energy_mj_per_{per}"] or 0.0, row[f"ghg_kg_co2e_per_{per}"] or 0.0) if row else Footprint()


def stray_names(tables: Tables, rows: Tables, zones: Iterable[str]) -> Iterator[str]:
    """Names that nothing defines. A row of `rows` that nothing uses is a fault too: it would change nothing."""
    defined_in = {"facility": "facilities", "chemistry": "cell_inputs", "metal": "metals"}
    known = {kind: names_in(tables, table, kind) for kind, table in defined_in.items()}
    priced, utilities = names_in(tables, "prices", "material"), names_in(tables, "utilities", "utility")
    feeds = Feeds(tables["recycling_yields"])
    yield from feeds.faults()
    # An intermediate needs no price, if one plant yields it and another takes it.
    priced += names_in(tables, "payables", "item")
    priced += set(feeds.intermediates).intersection(names_in(tables, "recycling_yields", "material"))
    recipes = ("cell_inputs", "recycling_yields", "recycling_inputs", "cathode_inputs", "conversions")
    named = (row[c.name] for name in recipes for row in tables[name] for c in TABLES[name].keys if c.kind == "material")
    used = list(filter(None, named))  # a feed may be left out
    for name, table in TABLES.items():
        for column in table.keys:
            checked, hint = tables[name], ""
            if column.kind in known:
                wanted = known[column.kind]
                if column.kind == "chemistry":
                    checked = [row for row in checked if not feeds.is_of_any_chemistry(row)]
            elif column.name == "feed" and name in recipes:
                wanted = [BATTERIES, SCRAP, *priced]
            elif name == "payables":
                wanted = [BATTERIES, SCRAP, *used]
            elif name == "sites":
                continue
            elif column.kind == "material" and name in recipes:
                wanted = priced + utilities if column.name == "input" else priced
                hint = "A new material needs a row in prices."
            elif name == "zone_costs" and column.name == "item":
                wanted = [LABOR, EQUIPMENT, *utilities]
            elif column.kind in ("material", "zone"):
                wanted = used if column.kind == "material" else list(zones)
                checked = rows.get(name, [])
            else:
                continue
            allowed = {*wanted, None}
            for row in checked:
                if row[column.name] not in allowed:
                    fault = and_then(unknown(column.kind, row[column.name], wanted), hint)
                    yield f"{row.place}, column {column.name}: {fault}"


def scaled(tables: Tables, scale: object) -> Tables:
    faults, tables = Faults(), dict(tables)
    for parts, factor in leaves(scale):
        key, name = ".".join(("scale", *parts)), parts[0] if parts else ""
        wrong_factor = list(value_faults(key, factor, NonNegative))
        faults += wrong_factor
        if name not in TABLES:
            faults.append(f"{key}: {unknown('table', name, TABLES)}")
        elif not wrong_factor:
            with faults.gather(key):
                tables[name] = _scaled_rows(name, tables[name], parts[1:], factor)
    faults.raise_any()
    return tables


def _scaled_rows(name: str, rows: list[Row], parts: tuple[str, ...], factor: float) -> list[Row]:
    table, chosen = TABLES[name], rows
    if len(parts) > len(table.keys) or not rows:
        raise InputError(f"it matches no row; the keys of {name} are {', '.join(column.name for column in table.keys)}")
    for column, part in zip(table.keys, parts):
        names = [str(row[column.name]) for row in chosen]
        chosen = [row for row, text in zip(chosen, names) if part == "*" or fold(text) == fold(part)]
        if not chosen:
            raise InputError(unknown(column.name, part, names))
    figure = next(column.name for column in table.values if column.is_figure)
    picked = {id(row) for row in chosen if row[figure] is not None}
    return [Row(row | {figure: row[figure] * factor}, row.place) if id(row) in picked else row for row in rows]


def leaves(tree: object, parts: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, Mapping):
        for part, branch in tree.items():
            yield from leaves(branch, (*parts, str(part)))
    else:
        yield parts, tree
