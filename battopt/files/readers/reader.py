"""Reads tables from files, DataFrames and study files, and gathers the warnings about them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from battopt.errors import Faults, unknown
from battopt.files.readers.cells import Cell
from battopt.files.readers.header import Header, Record
from battopt.files.readers.layout import HeaderGuess, Layout, choose_sheet
from battopt.files.readers.names import Spellings, is_skipped
from battopt.files.readers.numbers import Numeral, decimal_mark
from battopt.files.readers.sheets import Sheet, sheets_of
from battopt.files.readers.table import Place, Row, Table
from battopt.files.readers.values import Values
from battopt.words import some


class Reader:
    """`spellings` holds the names that the study knows, and learns those that the tables add."""

    def __init__(self, spellings: Spellings) -> None:
        self.spellings = spellings
        self.warnings: list[str] = []
        self._unused_sheets: dict[str, list[str]] = {}  # by workbook, since several tables may be read from one

    def read(self, table: Table, source: Path | pd.DataFrame) -> list[Row]:
        return self.read_together({table: source})[table.name]

    def read_together(self, sources: Mapping[Table, Path | Sheet | pd.DataFrame]) -> dict[str, list[Row]]:
        """Files of one folder that share a delimiter were saved alike, so one can show another's decimal mark."""
        faults, found, tables = Faults(), [], {}
        numerals: dict[str, list[Numeral]] = defaultdict(list)
        for table, source in sources.items():
            with faults.gather():
                layout = self.lay_out(table, source)
                found.append(Values(table, layout.records, self.spellings, layout.sheet.delimiter))
                numerals[layout.sheet.delimiter] += found[-1].numerals
        for values in found:
            with faults.gather():
                tables[values.table.name] = self._distinct(values, decimal_mark(numerals[values.delimiter]))
        faults.raise_any()
        return tables

    def lay_out(self, table: Table, source: Path | Sheet | pd.DataFrame) -> Layout:
        sheets = sheets_of(source, self.spellings)
        return self.lay_out_one(choose_sheet(table, sheets), sheets)

    def lay_out_one(self, found: HeaderGuess, sheets: Sequence[Sheet]) -> Layout:
        """One sheet of several. The others are named."""
        layout, file = Layout(found, self.spellings), found.sheet.file
        unused = self._unused_sheets.get(file)
        if unused is None:
            unused = [sheet.name for sheet in sheets if sheet.name and not (is_skipped(sheet.name) or sheet.is_blank)]
        elif unused:
            self.warnings.remove(_not_used(file, unused))  # a workbook has one such warning, the latest
        unused = self._unused_sheets[file] = [name for name in unused if name != found.sheet.name]
        if unused:
            self.warnings.append(_not_used(file, unused))
        self.warnings += layout.warnings
        return layout

    def rows(self, table: Table, records: Sequence[Record], delimiter: str = "") -> list[Row]:
        return self._distinct(Values(table, records, self.spellings, delimiter), "")

    def from_mappings(self, table: Table, mappings: Iterable[Mapping[str, Cell]], key: str) -> list[Row]:
        """Rows typed into a study file, where a stray key can only be a mistake."""
        faults, records, names = Faults(), [], [column.name for column in table.columns]
        for number, mapping in enumerate(mappings, start=1):
            place, cells = Place(key, f"row {number}"), list(mapping.values())
            header = Header(table, list(mapping), rows=[cells])
            faults += [f"{place}: {unknown('column', stray, names)}" for stray in header.strays.values()]
            records += header.records(cells, place)
        faults.raise_any()
        return self.rows(table, records)

    def _distinct(self, values: Values, usual_mark: str) -> list[Row]:
        rows, faults = values.rows(usual_mark)
        faults += (f"{row.place}: {repeat}; keep one of the two" for row, repeat in repeats(values.table, rows))
        faults.raise_any()
        self.warnings += values.warnings
        return rows


def _not_used(file: str, sheets: Sequence[str]) -> str:
    names = f"sheets {some(map(repr, sheets))} are" if sheets[1:] else f"sheet {some(map(repr, sheets))} is"
    return f"{file}: the {names} not used. A sheet whose name starts with _ is skipped without this warning"


def repeats(table: Table, rows: Iterable[Row]) -> Iterator[tuple[Row, str]]:
    seen: dict[tuple[object, ...], Row] = {}
    for row in rows:
        if (first := seen.setdefault(table.key(row), row)) is not row:
            names = ", ".join(f"{key.name} {row[key.name]}" for key in table.keys if row[key.name] is not None)
            yield row, f"repeats {names} from {first.place.row}"
