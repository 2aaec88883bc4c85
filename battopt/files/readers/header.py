"""Which heading of a sheet stands for which column of a table, and in what unit."""

from __future__ import annotations

import difflib
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs

from battopt.files.readers.cells import NO_STORED_VALUE, Uncalculated, is_empty, text_of
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.numbers import YEAR, narrow, year_label
from battopt.files.readers.table import PROVENANCE, UNIT, Column, Table
from battopt.files.readers.units import Unit, factor, is_partial, parse_unit, unit_of, words_of
from battopt.words import listing

TYPO_LIKENESS = 0.8  # of two names, by difflib
# Headings that would make a row hold only in some places, years or cases, by the kind of column that can say so.
SCOPES = {
    "zone": "zone zones region country site location state",
    "year": "year years yr date period firstyear fromyear startyear",
    "end": "lastyear toyear endyear closingyear closureyear closure closes closed shutdown",
    "case": "path scenario case",
}
_BRACKETS = re.compile(r"[(\[（]([^)\]）]*)[)\]）]")
# Not the year of a price basis, as in Price (2020 USD/kg).
_YEAR_IN_HEADING = re.compile(
    rf"(?<!USD)(?<!USD )(?<!\$)(?:FY ?)?({YEAR})(?:(?<=^\d{{4}})|(?! ?(?:USD|US\$|\$)))[AEF]?\b", re.IGNORECASE
)
_PERIOD = re.compile(rf"({YEAR}) ?[-–] ?(?:\d\d){{1,2}}")


class Heading(NamedTuple):
    """A cell of the header, taken as one column. `name` is the column's name or synonym that it has."""

    position: int
    text: str
    name: str
    unit: str


class Across(NamedTuple):
    """A heading that holds keys, such as 2026 or Supply (kt), with the table's one figure in each cell below."""

    heading: Heading
    keys: dict[str, Any]


class Record(NamedTuple):
    """One row of a table, with its cells as the sheet has them. Both mappings are by column."""

    cells: dict[str, Any]
    headings: dict[str, Heading]
    place: str


@functools.lru_cache(maxsize=4096)
def split_heading(text: str, names: tuple[str, ...]) -> tuple[str, str] | None:
    """The one of `names` that a text starts with, and the unit or the bracketed remark that follows."""
    known = {squash(name): name for name in reversed(names)}
    for outside, remark in (_BRACKETS.sub(" ", text), " ".join(_BRACKETS.findall(text))), (text, ""):
        words = words_of(outside)
        for cut in range(len(words), 0, -1):
            name = "".join(word for word in words[:cut] if word != "/").casefold()
            if name in known and words[cut - 1] != "/" and (cut == len(words) or unit_of(words[cut:])):
                return known[name], " ".join([*words[cut:], remark]).replace(" / ", "/").strip()
    return None


def fits(unit: str, column: Column) -> bool:
    given = parse_unit(unit)
    return given is not None and any(factor(given, parse_unit(own) or Unit()) for own in column.units)


def _is_unit_of(text: str, column: Column, table: Table) -> bool:
    """Whether a heading such as $/t is a unit alone, and names a column by fitting no other."""
    given = parse_unit(text)
    if given is None or not {base for base, _ in given.powers} - {"yr", "count"}:
        return False
    if any(is_partial(given, parse_unit(own) or Unit()) and own != "USD" for own in column.units):
        return False
    return [own for own in (*table.figures, *table.aids) if own.is_figure and fits(text, own)] == [column]


def _as_column(position: int, text: str, column: Column, table: Table) -> Heading | None:
    names = column.name, *column.synonyms
    if column.name == UNIT.name and len(table.figures) == 1:
        names += tuple(f"{name} unit" for name in table.figures[0].synonyms)
    if found := split_heading(text, names):
        name, unit = found
        # What follows a column of names is a remark if it is in brackets, and otherwise makes it another column.
        if column.numeric or not unit or _BRACKETS.search(text):
            return Heading(position, text, name, unit if column.is_figure or column.kind == "whole" else "")
    return Heading(position, text, "", text) if column.is_figure and _is_unit_of(text, column, table) else None


def _as_across(position: int, cell: Any, keys: Sequence[Column], figure: Column) -> Across | None:
    """The heading, if it gives all of these keys."""
    text = rest = narrow(text_of(cell))
    found: dict[str, Any] = {}
    for key in sorted(keys, key=lambda key: key.kind != "year"):
        if key.kind == "year":
            # A plan's totals hold from the start of a period on.
            period = _PERIOD.fullmatch(text) if key.name == "first_year" else None
            if year := year_label(period[1] if period else cell):
                found[key.name], rest = year, ""
            elif len(years := _YEAR_IN_HEADING.findall(text)) == 1:
                found[key.name], rest = int(years[0]), _YEAR_IN_HEADING.sub(" ", text).replace("( )", "").strip(" ,_")
        for choice, synonyms in key.choices.items():
            if key.name not in found and (named := split_heading(rest, (choice, *synonyms))):
                found[key.name], rest = choice, named[1]
    named = split_heading(rest, (figure.name, *figure.synonyms))
    unit = named[1] if named else rest.strip("()[] ")
    # Words that are no unit make it another column, unless they stand where a unit would.
    if len(found) < len(keys) or (unit and not (named or parse_unit(unit) or _BRACKETS.search(text))):
        return None
    return Across(Heading(position, text, named[0] if named else "", unit), found)


@attrs.define
class Header:
    """A row of a sheet, read as a table's header. The `rows` below it settle what the headings leave open."""

    table: Table
    cells: Sequence[Any]
    rows: Sequence[Sequence[Any]] = ()
    spellings: Spellings = attrs.Factory(Spellings)
    headings: dict[str, Heading] = attrs.field(init=False, factory=dict)  # by column
    across: list[Across] = attrs.field(init=False, factory=list)
    faults: list[str] = attrs.field(init=False, factory=list)
    _free: dict[int, str] = attrs.field(init=False)  # the texts that no column has taken, by position

    def __attrs_post_init__(self) -> None:
        texts = enumerate(map(text_of, self.cells))
        self._free = {i: text for i, text in texts if text and not text.startswith("_") and not self._is_echo(i)}
        columns = [*self.table.columns, *self.table.aids]
        for by_own_name in True, False:  # so that a synonym never takes another column's own heading
            for column in sorted(columns, key=lambda column: column.optional):
                if column.name not in self.headings:
                    self._take(column, by_own_name)
        self._look_across()

    @property
    def missing(self) -> list[Column]:
        found = {*self.headings, *(key for own in self.across for key in own.keys)}
        found |= {self.table.figures[0].name} if self.across else set()
        first = self.table.figures[0]
        if first.unit_by == UNIT.name and first.name in self.headings and self.headings[first.name].unit:
            found.add(UNIT.name)
        return [column for column in self.table.columns if not column.optional and column.name not in found]

    @property
    def is_exact(self) -> bool:
        """Whether it has every required column under that column's own name."""
        required = (column.name for column in self.table.columns if not column.optional)
        return all(name in self.headings and self.headings[name].name == name for name in required)

    @property
    def strays(self) -> list[str]:
        return list(self._free.values())

    def records(self, row: Sequence[Any], place: str) -> list[Record]:
        """One for a row, or one for each figure in it if keys run across."""
        at = dict(enumerate(row))
        cells = {name: at.get(heading.position) for name, heading in self.headings.items()}
        if not self.across:
            return [Record(cells, self.headings, place)]
        figure = self.table.figures[0].name
        return [
            Record(cells | keys | {figure: at[heading.position]}, self.headings | {figure: heading}, place)
            for heading, keys in self.across
            if not is_empty(at.get(heading.position))
        ]

    def column_at(self, position: int) -> list[Any]:
        return [row[position] if position < len(row) else None for row in self.rows]

    def _filled(self, position: int) -> list[Any]:
        return [cell for cell in self.column_at(position) if not is_empty(cell)]

    def _is_echo(self, position: int) -> bool:
        """A heading that is merged over two columns stands twice, above one column of data."""
        if position == 0 or self.cells[position] != self.cells[position - 1]:
            return False
        pairs = zip(self.column_at(position), self.column_at(position - 1))
        return all(is_empty(cell) or cell == left for cell, left in pairs)

    def _take(self, column: Column, by_own_name: bool) -> None:
        found = [own for i, text in self._free.items() if (own := _as_column(i, text, column, self.table))]
        found = [own for own in found if own.name == column.name or not by_own_name]
        if len(found) > 1:
            merits = [self._merit(heading, column) for heading in found]
            found = [heading for heading, merit in zip(found, merits) if merit == max(merits)]
        for other in found[1:]:
            if column not in PROVENANCE and self.rows and not self._says_the_same(found[0], other, column):
                self.faults.append(
                    f"the column {column.name} is there twice, as {found[0].text!r} and {other.text!r}; "
                    "remove one, or start its heading with _"
                )
        if found:
            self.headings[column.name] = found[0]
            del self._free[found[0].position]

    def _merit(self, heading: Heading, column: Column) -> tuple[float, ...]:
        """Of Site and Country, the one that holds zones. Of (kt) and (GWh), the one that converts."""
        cells, names = self._filled(heading.position), (column.name, *column.synonyms, "")
        if column.name == heading.name:
            return (squash(heading.text) == squash(column.name),)
        if column.is_figure:
            return bool(cells), not heading.unit or fits(heading.unit, column)
        if column.kind in ("text", "year") or column.choices:
            return bool(cells), -names.index(heading.name) if heading.name in names else 0
        known = sum(self.spellings.find(column.kind, text_of(cell)) is not None for cell in cells)
        return bool(cells), known

    def _says_the_same(self, one: Heading, other: Heading, column: Column) -> bool:
        """As a country's name and its code do."""
        if column.name == one.name or column.numeric:
            return False
        names = (
            [self.spellings.find(column.kind, text_of(c)) for c in self._filled(own.position)] for own in (one, other)
        )
        return next(names) == next(names) != [None] * len(self._filled(one.position))

    def _look_across(self) -> None:
        lacking = [key for key in self.table.keys if key.name not in self.headings and not key.optional]
        keys = [key for key in lacking if key.kind == "year" or key.choices]
        required = [column for column in self.table.figures if not column.optional]
        if not keys or len(required) != 1:
            return
        taken = self.headings.get(required[0].name)
        free = self._free | ({taken.position: taken.text} if taken else {})
        self.across = [own for i in sorted(free) if (own := _as_across(i, self.cells[i], keys, required[0]))]
        if self.across:
            self.headings.pop(required[0].name, None)
            self._free = {i: text for i, text in free.items() if all(own.heading.position != i for own in self.across)}
            self.faults = [fault for fault in self.faults if f"column {required[0].name} " not in fault]
            first: dict[tuple[Any, ...], Across] = {}
            for own in self.across:
                if first.setdefault(tuple(own.keys.values()), own) is not own:
                    self.faults.append(f"the column {own.heading.text!r} is there twice; give each series its own row")

    def unused(self) -> Iterator[str]:
        """The columns that hold something and are not read."""
        ignored = [squash(name) for name in self.table.ignored]
        # battopt's own additions are known by standing together.
        quiet = ignored if set(ignored) <= set(map(squash, self._free.values())) else []
        for position in range(max(map(len, (self.cells, *self.rows)))):
            cells = self._filled(position)
            if position in self._free:
                if cells and squash(self._free[position]) not in quiet:
                    yield repr(self._free[position])
            elif cells and (position >= len(self.cells) or is_empty(self.cells[position])):
                numbers_rows = position == 0 and all(text_of(cell).isdecimal() for cell in cells)  # as pandas does
                yield from [] if numbers_rows else [f"number {position + 1} (it has no heading)"]

    def refusals(self) -> Iterator[str]:
        """Columns that are not read, and without which the rows would mean something else."""
        yield from self.faults
        absent = [c.name for c in self.table.columns if c.name not in self.headings and c.kind != "text"]
        for position, text in self._free.items():
            cells, advice = (
                set(map(text_of, self._filled(position))),
                "or start its heading with _ to keep it as a note",
            )
            if isinstance(self.cells[position], Uncalculated):
                yield f"the heading of column {position + 1} {NO_STORED_VALUE}"
            elif not cells:
                continue
            elif (scope := self._scope_of(position)) and (scope != "case" or len(cells) > 1):
                what = {"end": "year in which a row ends", "case": "scenarios"}.get(scope, f"{scope}s")
                yield (
                    f"the column {text!r} would change what the rows mean, but {self.table.name} has no {what}: "
                    f"a row holds for all. {self._elsewhere(scope)}Remove the column, {advice}"
                )
            elif near := likest(text, [name for name in absent if not self.across or name not in self._spread]):
                yield f"unknown column {text!r}; rename it {near!r}, {advice}"

    @property
    def _spread(self) -> list[str]:
        return [*self.across[0].keys, self.table.figures[0].name]

    def _scope_of(self, position: int) -> str | None:
        """Which limit a heading puts on its rows, of those that the table cannot have."""
        text, kinds = self._free[position], {column.kind for column in self.table.keys}
        has = {"zone": kinds & {"zone", "fleet", "region"}, "year": "year" in kinds}
        has["case"] = any("scenario" in column.synonyms for column in self.table.keys if column.name in self.headings)
        name = squash(_BRACKETS.sub("", text))
        scope = next((scope for scope, names in SCOPES.items() if name in names.split()), None)
        dated = Column("year", "year")
        if any(_as_across(position, self.cells[position], [dated], figure) for figure in self.table.figures):
            scope = "year"
        return None if has.get(scope or "") else scope

    def _elsewhere(self, scope: str) -> str:
        if self.table.name in ("prices", "metals") and scope in ("zone", "year", "case"):
            return "Metal prices by year belong in metal_prices, and by zone or scenario in paths. "
        return ""

    def lack(self) -> str:
        """What to say if a required column is missing."""
        if any(isinstance(cell, Uncalculated) for cell in self.cells):
            return f"a heading {NO_STORED_VALUE}"
        needed = ", ".join(column.name for column in self.table.columns if not column.optional)
        others = [repr(text[:40]) for text in self._free.values()][:8] if self.headings else []
        return f"no column {' or '.join(repr(column.name) for column in self.missing)}; the header needs {needed}" + (
            f". It has {listing(others)}, which battopt does not know" if others else ""
        )


def likest(text: str, names: Iterable[str]) -> str | None:
    """The name that a text is a misspelling of, if any."""
    squashed = {squash(name): name for name in names}
    near = difflib.get_close_matches(squash(text), squashed, n=1, cutoff=TYPO_LIKENESS)
    return squashed[near[0]] if near else None
