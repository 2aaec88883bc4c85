"""What one heading says: a column's name with a unit, a unit alone, or keys such as a year."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from battopt.files.readers.cells import Cell, text_of
from battopt.files.readers.names import squash
from battopt.files.readers.numbers import YEAR, narrow, year_label
from battopt.files.readers.table import UNIT, Column, Table
from battopt.files.readers.units import Unit, as_unit, factor, is_partial, parse_unit, remembered, unit_of, words_of

BRACKETS = re.compile(r"[(\[（]([^)\]）]*)[)\]）]")
# Not the year of a price basis, as in Price (2020 USD/kg).
_YEAR_IN_HEADING = re.compile(
    rf"(?<!USD)(?<!USD )(?<!\$)(?:FY ?)?({YEAR})(?:(?<=^\d{{4}})|(?! ?(?:USD|US\$|\$)))[AEF]?\b", re.IGNORECASE
)
_PERIOD = re.compile(rf"({YEAR}) ?[-–] ?(?:\d\d){{1,2}}")
# What would make a unit convert, if only battopt knew it: an exchange rate, the meaning of MT, the working time.
_STAND_INS = {"foreign": "USD", "mt": "kg", "day": "yr", "h": "yr"}


class Heading(NamedTuple):
    """A cell of the header, taken as one column. `name` is the column's name or synonym that it has."""

    position: int
    text: str
    name: str
    unit: str

    def cell_in(self, row: Sequence[Cell]) -> Cell:
        return row[self.position] if self.position < len(row) else None


class Across(NamedTuple):
    """A heading that holds keys, such as 2026 or Supply (kt), with the table's one figure in each cell below."""

    heading: Heading
    keys: dict[str, Cell]


@remembered
def split_heading(text: str, names: tuple[str, ...]) -> tuple[str, str] | None:
    """The one of `names` that a text starts with, and the unit or the bracketed remark that follows."""
    known = {squash(name): name for name in reversed(names)}
    for outside, remark in (BRACKETS.sub(" ", text), " ".join(BRACKETS.findall(text))), (text, ""):
        words = words_of(outside)
        for cut in range(len(words), 0, -1):
            name = "".join(word for word in words[:cut] if word != "/").casefold()
            if name in known and words[cut - 1] != "/" and (cut == len(words) or unit_of(words[cut:])):
                return known[name], " ".join([*words[cut:], remark]).replace(" / ", "/").strip()
    return None


@remembered
def fits(unit: str, column: Column, kg_per_kwh: Fraction | None = None) -> bool:
    given = parse_unit(unit)
    return given is not None and any(factor(given, as_unit(wanted), kg_per_kwh) for wanted in column.units)


def is_of_its_kind(text: str, column: Column) -> bool:
    """Whether a unit is of the column's kind, even if it cannot be converted."""
    unit = as_unit(text)
    for base, stand_in in _STAND_INS.items():
        if power := unit.power(base):
            unit *= Unit(powers=frozenset({(base, -power), (stand_in, power)}))
    # Every table is about batteries and years, so those words alone say nothing.
    if unit.size == 1 and not {base for base, _ in unit.powers} - {"count", "yr"}:
        return False
    return any(factor(unit, as_unit(wanted), Fraction(1)) for wanted in column.units)


def _is_unit_of(text: str, column: Column, table: Table) -> bool:
    """Whether a heading such as $/t is a unit alone, and names a column by fitting no other."""
    given = parse_unit(text)
    if given is None or not {base for base, _ in given.powers} - {"yr", "count"}:
        return False
    if any(is_partial(given, as_unit(wanted)) and wanted != "USD" for wanted in column.units):
        return False
    fitting = [other for other in (*table.figures, *table.aids) if other.is_figure and fits(text, other, Fraction(1))]
    return fitting == [column]


def as_column(position: int, text: str, column: Column, table: Table) -> Heading | None:
    names = column.name, *column.synonyms
    if column.name == UNIT.name and len(table.figures) == 1:
        names += tuple(f"{name} unit" for name in table.figures[0].synonyms)
    if found := split_heading(text, names):
        name, unit = found
        # What follows a column of names is a remark if it is in brackets, and otherwise makes it another column.
        if column.numeric or not unit or BRACKETS.search(text):
            return Heading(position, text, name, unit if column.is_figure or column.kind == "whole" else "")
    return Heading(position, text, "", text) if column.is_figure and _is_unit_of(text, column, table) else None


def as_across(position: int, cell: Cell, keys: Sequence[Column], figure: Column) -> Across | None:
    """The heading, if it gives all of these keys."""
    text = rest = narrow(text_of(cell))
    found: dict[str, Cell] = {}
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
                found[key.name] = choice
                _, rest = named
    name, unit = split_heading(rest, (figure.name, *figure.synonyms)) or ("", BRACKETS.sub(r"\1", rest).strip())
    # Words that are no unit make it another column, unless they stand where a unit would.
    in_brackets = not BRACKETS.sub("", rest).strip() or f"({unit})" in text
    if len(found) < len(keys) or (unit and not (name or parse_unit(unit) or in_brackets)):
        return None
    return Across(Heading(position, text, name, unit), found)
