"""The one reader of tables: data, plans and paths."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from battopt.domain.checked import Range
from battopt.errors import Faults, InputError, unknown
from battopt.files import numbers
from battopt.files.sheets import Sheet, fold, sheets_of

MOST_ROWS_ABOVE_HEADER = 50
FORMULA_STARTS = ("=", "+", "-", "@")


@attrs.frozen
class Column:
    """`kind` is number, share (may have a percent sign), whole, text, or the family of names that it holds."""

    name: str
    kind: str = "number"
    optional: bool = False
    choices: tuple[str, ...] = ()
    allowed: Range = Range(0)
    aliases: tuple[str, ...] = ()

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "share", "whole")


PROVENANCE = tuple(Column(name, "text", optional=True) for name in ("source", "basis", "note"))


class Row(dict[str, Any]):
    """Cells by column, with None where an optional one is empty, and the place to quote in messages."""

    __slots__ = ("place",)

    def __init__(self, cells: Mapping[str, Any], place: str) -> None:
        super().__init__(cells)
        self.place = place


class Spellings:
    """Gives every name the spelling under which it was first seen."""

    def __init__(self) -> None:
        self._families: dict[str, dict[str, str]] = {}
        self._exact: set[tuple[str, str]] = set()

    def learn(self, family: str, names: Iterable[str]) -> Spellings:
        for name in names:
            self._exact.add((family, name))
            self._families.setdefault(family, {}).setdefault(fold(name), name)
        return self

    def of(self, family: str, name: str) -> str:
        if (family, name) in self._exact:
            return name
        spelling = self._families.setdefault(family, {}).setdefault(fold(name), name)
        self._exact.add((family, spelling))
        return spelling

    def __iter__(self) -> Iterator[str]:
        return (name for _, name in self._exact)


def heading(cell: object) -> str:
    return re.sub(r"[\W_]+", "", fold(cell))


@attrs.frozen
class Table:
    name: str
    about: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*self.keys, *self.values, *PROVENANCE)

    def key(self, row: Row) -> tuple[Any, ...]:
        return tuple(row[column.name] for column in self.keys)

    def read(self, source: Any, spellings: Spellings) -> list[Row]:
        """From a path or a DataFrame."""
        sheet, records = self.records(sheets_of(source, spellings))
        return self.parse(records, spellings, sheet.delimiter)

    def records(self, sheets: Sequence[Sheet]) -> tuple[Sheet, list[Row]]:
        """The cells under this table's headings, as they stand in the sheet that has them."""
        found = [self._header(sheet) for sheet in sheets]
        complete = [entry for entry in found if not entry[0]]
        named = [entry for entry in complete if heading(entry[1].name) == heading(self.name)]
        if len(complete) > 1 and complete[0][1].name and not named:
            names = " and ".join(repr(entry[1].name) for entry in complete)
            raise InputError(f"{sheets[0].file}: sheets {names} all fit; name the right one {self.name!r}")
        missing, sheet, number, header, rows = min(named or found, key=lambda entry: len(entry[0]))
        if missing:
            needed = ", ".join(column.name for column in self.columns if not column.optional)
            raise InputError(f"{sheet.place}: no column {' or '.join(map(repr, missing))}; the header needs {needed}")
        faults, positions, records = Faults(), self._positions(header, f"{sheet.place}, row {number}"), []
        for row_number, cells in enumerate(rows, start=number + 1):
            place = f"{sheet.place}, row {row_number}"
            record = Row({name: cells[i] if i < len(cells) else None for name, i in positions.items()}, place)
            if sheet.delimiter and not all(map(is_empty, cells[len(header) :])):
                faults.append(
                    f"{place}: has more cells than the header; put quotes around any value that holds "
                    f"{sheet.delimiter!r}, or give the extra column a heading"
                )
            elif not all(map(is_empty, record.values())) and cells != header:
                records.append(record)
        faults.raise_any()
        return sheet, records

    def _header(self, sheet: Sheet) -> tuple[list[str], Sheet, int, list[Any], Iterator[list[Any]]]:
        """The required columns that the likeliest header row lacks, with that row and those below it."""
        required = [column for column in self.columns if not column.optional]
        best: tuple[list[str], int, list[Any]] = [column.name for column in required], 0, []
        rows = iter(sheet.rows)
        try:
            for number, cells in enumerate(itertools.islice(rows, MOST_ROWS_ABOVE_HEADER), start=1):
                headings = {heading(cell) for cell in cells}
                missing = [c.name for c in required if headings.isdisjoint(map(heading, (c.name, *c.aliases)))]
                if len(missing) < len(best[0]):
                    best = missing, number, cells
                if not missing:
                    break
        except InputError:  # quotes that make no sense under this delimiter
            pass
        return best[0], sheet, best[1], best[2], rows

    def _positions(self, header: Sequence[Any], place: str) -> dict[str, int]:
        positions, headings = {}, [heading(cell) for cell in header]
        for column in self.columns:
            for name in (column.name, *column.aliases):
                if headings.count(heading(name)) > 1 and column not in PROVENANCE:
                    raise InputError(f"{place}: the column {name!r} is there twice; remove or rename one")
                if heading(name) in headings:
                    positions[column.name] = headings.index(heading(name))
                    break
        return positions

    def from_mappings(self, mappings: Iterable[Mapping[str, Any]], place: str, spellings: Spellings) -> list[Row]:
        """Rows typed into a study file, where a stray key can only be a mistake."""
        columns = {heading(column.name): column.name for column in self.columns}
        faults, records = Faults(), []
        for number, cells in enumerate(mappings, start=1):
            where = f"{place}, row {number}"
            faults += [f"{where}: {unknown('column', k, columns.values())}" for k in cells if heading(k) not in columns]
            records.append(Row({columns.get(heading(name), name): cell for name, cell in cells.items()}, where))
        faults.raise_any()
        return self.parse(records, spellings)

    def readings(self, records: Sequence[Row]) -> dict[str, dict[str, dict[str, float]]]:
        """By numeric column and text, what each text could mean."""
        return {
            column.name: {
                text: numbers.readings(text.strip()) for r in records if isinstance(text := r.get(column.name), str)
            }
            for column in self.columns
            if column.numeric
        }

    def parse(
        self, records: Sequence[Row], spellings: Spellings, delimiter: str = "", usual_mark: str = ""
    ) -> list[Row]:
        """Check and convert every cell, and refuse repeated keys.

        The decimal mark is the one that the column shows, or else the file, or else `usual_mark`.
        """
        faults, rows, found = Faults(), [Row({}, record.place) for record in records], self.readings(records)
        cells = [cell for own in found.values() for cell in own.values()]
        file_mark = numbers.decimal_mark(cells) if any(len(cell) == 1 for cell in cells) else usual_mark
        for column in self.columns:
            mark = numbers.decimal_mark(found.get(column.name, {}).values()) or file_mark
            for record, row in zip(records, rows):
                cell = record.get(column.name)
                try:
                    if is_empty(cell):
                        if not column.optional:
                            raise InputError("is empty; fill it in, or delete the row")
                        row[column.name] = None
                    elif column.numeric:
                        row[column.name] = _number(cell, column, found[column.name], mark, delimiter)
                    else:
                        row[column.name] = _name(cell, column, spellings)
                except InputError as error:
                    faults.append(f"{record.place}, column {column.name}: {error}")
        seen: dict[tuple[Any, ...], Row] = {}
        for row in rows:
            if all(column.name in row for column in self.keys) and seen.setdefault(self.key(row), row) is not row:
                names = ", ".join(f"{c.name} {row[c.name]}" for c in self.keys if row[c.name] is not None)
                first = seen[self.key(row)].place.rpartition(", ")[2]
                faults.append(f"{row.place}: repeats {names} from {first}; keep one of the two")
        if faults:
            raise PartlyRead(faults, [row for row in rows if len(row) == len(self.columns)])
        return rows


class PartlyRead(InputError):
    """Some cells are wrong. The sound rows come along, so that their other faults can be told in the same go."""

    def __init__(self, faults: Sequence[str], rows: list[Row]) -> None:
        super().__init__(*faults)
        self.rows = rows


def is_empty(cell: Any) -> bool:
    return (
        cell is None or (isinstance(cell, str) and not cell.strip()) or (isinstance(cell, float) and math.isnan(cell))
    )


def _name(cell: Any, column: Column, spellings: Spellings) -> str:
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
    text = unicodedata.normalize("NFC", text[1:] if text[0] == "'" and text[1:].startswith(FORMULA_STARTS) else text)
    if column.choices:
        choices = {heading(choice): choice for choice in column.choices}
        if heading(text) not in choices:
            raise InputError(unknown("choice", text, column.choices))
        return choices[heading(text)]
    return text if column.kind == "text" else spellings.of(column.kind, text)


def _number(cell: Any, column: Column, found: Mapping[str, dict[str, float]], mark: str, delimiter: str) -> float:
    if isinstance(cell, str):
        text, options = cell.strip(), found[cell]
        if not options:
            raise InputError(f"{text!r:.60} is not a finite number; write the figure alone, without a unit")
        if text.endswith("%") and column.kind != "share":
            raise InputError(f"{text!r} is a percentage, but this column is no share; write the plain figure")
        whole = {value for value in options.values() if value.is_integer()}
        value = (
            whole.pop()
            if column.kind == "whole" and len(whole) == 1
            else numbers.choose(text, options, mark, delimiter)
        )
        if value is None:
            small, large = sorted(options.values())
            raise InputError(f"{text!r} could mean {large:.0f} or {small:g}; write {large:.0f} or {small:.4f}")
    elif isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell):
        value = float(cell)
    else:
        raise InputError(f"{cell} is not a finite number; format the cell as a number and type the figure again")
    allowed = Range(0, 1) if column.kind == "share" else column.allowed
    if value not in allowed:
        raise InputError(
            f"must be {allowed}, not {value:g}"
            + ("; a percentage needs its % sign" * (column.kind == "share" and value > 1))
        )
    if column.kind == "whole" and not value.is_integer():
        raise InputError(f"must be a whole number, not {value:g}")
    return int(value) if column.kind == "whole" else value
