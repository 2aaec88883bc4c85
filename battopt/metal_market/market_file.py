"""A market's file: its settings, joined with the tables that it names."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import attrs

from battopt.domain.checked import value_faults
from battopt.domain.horizon import MOST_YEARS
from battopt.errors import Faults, InputError, and_then, unknown
from battopt.files.archive import INDEX
from battopt.files.dataset import SUFFIXES
from battopt.files.folder import saved_file
from battopt.files.readers.names import squash
from battopt.files.settings import FORMAT_VERSION, SettingsBuilder, TomlTable, changed, merged, read_toml, setting
from battopt.metal_market.background import Background
from battopt.metal_market.market import CalendarYear, MetalMarket, PriceByYear
from battopt.metal_market.model import ByYear, ShareByYear
from battopt.metal_market.schema import MARKET_TABLES
from battopt.metal_market.stockpile import Stockpile
from battopt.metal_market.suppliers import Exporter, FringeSupplier
from battopt.metal_market.tables import READY_MARKETS, MarketTables
from battopt.words import key_parts

FILE_IN_FOLDER = "market.toml"
REQUIRED = attrs.NOTHING


@attrs.frozen
class HomeSettings:
    import_cap: ShareByYear | None = setting(None, "The share of its demand that may come from the leader.")
    stockpile_t: ByYear | None = setting(None, "The most that it holds at the end of a year.")
    storage_usd_per_kg_year: ByYear = setting(0.0, "What holding costs.")


@attrs.frozen(kw_only=True)
class MarketFile:
    format_version: int = setting(FORMAT_VERSION, "The version of this format.")
    title: str = setting("", "Heads the report. Default: the file's name.")
    metal: str | None = setting(None, "Its name in a study, such as `Co`. Needed only to join the two.")
    currency: str = setting("USD", "Only labels the money. The keys keep their names.")
    notes: Sequence[str] = setting((), "Paragraphs for the report.")
    first_year: CalendarYear = setting(
        REQUIRED, "Where the lists start. With a table `demand`, it is optional and leaves out earlier years."
    )
    last_year: CalendarYear | None = setting(None, "Needed only if no figure is a list.")
    backstop_usd_per_kg: PriceByYear = setting(REQUIRED, "A substitute, without limit, in both markets.")
    demand_t: Mapping[Literal["home", "rest"], ByYear] = setting(REQUIRED, "Of `home` and of the `rest`.")
    leader: Exporter = setting(REQUIRED, "The dominant exporter.")
    fringe: Sequence[FringeSupplier] = setting((), "The other suppliers.")
    home: HomeSettings = HomeSettings()
    tables: object = setting({}, "A workbook or folder with the tables, or a file for each.")


def _read(name: str | Path) -> tuple[Path, TomlTable]:
    """A workbook or a folder of tables stands for a file that only names it."""
    path, ready = Path(name), sorted(file.parent.name for file in READY_MARKETS.glob(f"*/{FILE_IN_FOLDER}"))
    has_tables = path.is_dir() and any(squash(file.stem) in MARKET_TABLES for file in path.iterdir())
    if (path / FILE_IN_FOLDER).is_file():
        path = path / FILE_IN_FOLDER
    elif isinstance(name, str) and name in ready and not (path.is_file() or has_tables):
        raw = read_toml(READY_MARKETS / name / FILE_IN_FOLDER)
        # It counts as a file in the working folder, where the tables that settings name are looked for.
        tables = {table: str(READY_MARKETS / name / file) for table, file in raw["tables"].items()}
        return path, raw | {"tables": tables}
    elif not path.exists():
        fault = unknown("ready market", str(name), ready)
        raise InputError(f"there is no file {str(name)!r}, and it is an {fault}")
    if path.is_dir() and saved_file(path, INDEX) and not has_tables:
        raise InputError(f"{path}: holds a saved result; name a market's file, or open this with battopt.load")
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        return path, {"title": path.resolve().stem, "tables": path.name or "."}
    return path, {"title": path.stem} | read_toml(path)


def load_market(market: str | Path, settings: Mapping[str, object] | None = None) -> MetalMarket:
    """Read a market's TOML file, a workbook or folder of its tables, or a ready one: "platinum" or "cobalt".

    `settings` changes it by dotted keys, as in `{"home.stockpile_t": 50, "fringe.Russia.embargoed": False}`.
    """
    path, raw = _read(market)
    where, changes = f"{path.name}: ", dict(settings or {})
    if isinstance(version := raw.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{where}has format version {version}, and this battopt reads {FORMAT_VERSION}; upgrade battopt"
        )
    # These say which tables are read, and for which years. All other changes are made to what the tables say.
    early = {
        key: changes.pop(key) for key in list(changes) if key_parts(key)[0] in ("tables", "first_year", "last_year")
    }
    raw, faults = changed(raw, early), Faults()
    tables = MarketTables(raw["tables"], path.parent) if raw.get("tables") else None
    if tables:
        if lacking := list(tables.lacking({*raw, *(key_parts(key)[0] for key in changes)})):
            raise InputError(*lacking, *tables.warnings)
        years = _years(raw, tables.years, where)
        from_tables = tables.settings(years)
        faults += (f"{key} is in the tables too; give it once" for key in _given_twice(raw, from_tables))
        raw = _joined(from_tables, raw) | {"first_year": years[0], "last_year": years[-1]}
    faults += _misspelt_suppliers(raw, changes)
    raw, builder = changed(raw, changes), SettingsBuilder()
    for key in [key for key in raw if key in attrs.fields_dict(HomeSettings)]:
        faults.append(f"{key} is one of home's keys; write home.{key}")
        del raw[key]
    given = builder.value(MarketFile, raw, "")
    faults += builder.faults
    if isinstance(given, MarketFile):
        background = tables.background(given.notes, years) if tables else Background(given.notes)
        try:
            built = _market(given, background)
        except InputError as error:
            faults += error.bare_faults
    Faults(where + fault for fault in faults).raise_any()
    return built


def _years(raw: TomlTable, of_demand: range | None, where: str) -> range:
    """Those that the tables are read for."""
    demand = raw.get("demand_t")
    lists = [each for each in (demand.values() if isinstance(demand, Mapping) else ()) if isinstance(each, list)]
    first = raw.get("first_year", of_demand and of_demand[0])
    if first is None:
        raise InputError(f"{where}the market has no years; add a table demand, or give first_year and demand_t")
    faults = Faults(value_faults("first_year", first, CalendarYear))
    if not faults:
        last = raw.get("last_year", of_demand[-1] if of_demand else first + len(lists[0] if lists else [0]) - 1)
        faults += value_faults("last_year", last, CalendarYear)
    if not faults and not 0 <= last - first < MOST_YEARS:
        faults.append(f"the years run from {first} to {last}; give from 1 to {MOST_YEARS}, the earliest first")
    Faults(where + fault for fault in faults).raise_any()
    return range(first, last + 1)


def _misspelt_suppliers(raw: TomlTable, changes: dict[str, object]) -> Iterator[str]:
    """Takes them out of `changes`. A new name adds a supplier only if it comes with a cost and a capacity."""
    fringe = changes.get("fringe", raw.get("fringe"))
    known = [str(each.get("name")) for each in fringe if isinstance(each, Mapping)] if isinstance(fringe, list) else []
    paths = {key: tuple(key_parts(key)) for key in changes}
    for key, (first, *rest) in paths.items():
        if first != "fringe" or len(rest) < 2 or rest[0] in known or rest[0].isdecimal():
            continue
        if not all((first, rest[0], each) in paths.values() for each in ("usd_per_kg", "capacity_t_per_year")):
            del changes[key]
            needs = "A new one needs usd_per_kg and capacity_t_per_year"
            yield f"{key}: {and_then(unknown('fringe supplier', rest[0], known), needs)}"


def _joined(from_tables: TomlTable, raw: TomlTable) -> TomlTable:
    """The file's fringe adds to that of the tables."""
    joined, fringe = merged(from_tables, raw), raw.get("fringe", [])
    return joined | {"fringe": [*from_tables.get("fringe", ()), *fringe]} if isinstance(fringe, list) else joined


def _given_twice(raw: TomlTable, from_tables: TomlTable) -> Iterator[str]:
    for key in (key for key in from_tables if key in raw and key != "fringe"):
        if key in ("demand_t", "home") and isinstance(raw[key], Mapping):
            yield from (f"{key}.{inner}" for inner in from_tables[key] if inner in raw[key])
        else:
            yield key


def _market(given: MarketFile, background: Background) -> MetalMarket:
    home = given.home
    if home.stockpile_t is None and home.storage_usd_per_kg_year:
        idle = "storage_usd_per_kg_year is not used, since home has no stockpile; give stockpile_t too"
        background = attrs.evolve(background, warnings=[*background.warnings, idle])
    shared = attrs.fields_dict(MarketFile).keys() & attrs.fields_dict(MetalMarket).keys()
    return MetalMarket(
        **{name: getattr(given, name) for name in shared},
        import_cap=home.import_cap,
        stockpile=None if home.stockpile_t is None else Stockpile(home.stockpile_t, home.storage_usd_per_kg_year),
        source=background,
    )
