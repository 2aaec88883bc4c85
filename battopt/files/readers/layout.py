"""A table as it lies on a sheet: titles, a header, rows with their keys down or across, and totals and notes."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from battopt.errors import Faults, InputError
from battopt.files.readers.asides import Line, SortedLines, units_in
from battopt.files.readers.captions import keys_in_titles, unheeded_captions, units_from_captions
from battopt.files.readers.cells import Cell, is_empty, text_of
from battopt.files.readers.header import Header, Record
from battopt.files.readers.names import Spellings, is_skipped, squash
from battopt.files.readers.numbers import year_label
from battopt.files.readers.sheets import Sheet
from battopt.files.readers.strays import refused_columns, unused_columns, what_lacks
from battopt.files.readers.table import Place, Table
from battopt.files.readers.units import parse_unit
from battopt.words import some

MOST_ROWS_ABOVE_HEADER = 50  # more than any title block, and few enough to try each as the header
MOST_ROWS_BELOW_TITLE = 2  # a title may pass for a header; the real one then follows at once, or after a subtitle
LONGEST_QUOTE = 60  # characters; enough to recognise a note by


class HeaderGuess(NamedTuple):
    """The likeliest header of a sheet, and the lines above and below it."""

    sheet: Sheet
    number: int
    header: Header
    above: list[Line]
    below: Iterator[Line]


def likeliest_header(table: Table, sheet: Sheet) -> HeaderGuess:
    lines = (Line(number, cells) for number, cells in enumerate(sheet.rows, start=1))
    above: list[Line] = []
    best = HeaderGuess(sheet, 0, Header(table, []), [], lines)
    try:
        for line in itertools.islice(lines, MOST_ROWS_ABOVE_HEADER):
            titles = [sheet.name, *(text for title in above for text in title.texts)]
            for header, spans_two in _headers(table, line, above, keys_in_titles(table, titles)):
                if len(header.missing) < len(best.header.missing) or not best.number:
                    best = HeaderGuess(sheet, line.number, header, above[:-1] if spans_two else list(above), lines)
            if not best.header.missing:
                break
            above.append(line)
    except InputError:  # quotes that make no sense under this delimiter
        pass
    return best


def _headers(table: Table, line: Line, above: list[Line], in_title: dict[str, Cell]) -> Iterator[tuple[Header, bool]]:
    """The ways to read a line as a header, the likeliest first, and whether each uses up the line above."""
    upper = above[-1].cells if above else []
    stacked = [top if is_empty(cell) else cell for top, cell in itertools.zip_longest(upper, line.cells)]
    if bands := bands_over(upper, line.cells):
        banded = [f"{bands[i]} {year_label(cell)}" if i in bands else cell for i, cell in enumerate(stacked)]
        yield Header(table, banded, in_title), True
    for cells in (line.cells, stacked) if line.texts else ():
        yield Header(table, cells, in_title), False


def bands_over(upper: Sequence[Cell], cells: Sequence[Cell]) -> dict[int, str]:
    """By position, the headings over runs of years, such as Supply and Demand, if there are several."""
    bands, band = {}, ""
    for position, (top, cell) in enumerate(itertools.zip_longest(upper, cells) if any(upper) else ()):
        band = (text_of(top) or band) if year_label(cell) else ""
        if band:
            bands[position] = band
    return bands if len(set(bands.values())) > 1 else {}


def choose_sheet(table: Table, sheets: Sequence[Sheet]) -> HeaderGuess:
    found = []
    for sheet in sheets:
        found.append(likeliest_header(table, sheet))
        if sheet.delimiter and not found[-1].header.missing:  # no other delimiter need be tried
            return found[-1]
    complete = [candidate for candidate in found if not candidate.header.missing]
    complete = [candidate for candidate in complete if not is_skipped(candidate.sheet.name)] or complete
    named = [candidate for candidate in complete if squash(candidate.sheet.name) == squash(table.name)]
    fitting = named or [candidate for candidate in complete if candidate.header.is_exact] or complete
    if len(fitting) > 1:
        names = " and ".join(repr(candidate.sheet.name) for candidate in fitting)
        raise InputError(f"{sheets[0].file}: sheets {names} all fit; name the right one {table.name!r}")
    return fitting[0] if fitting else min(found, key=lambda candidate: len(candidate.header.missing))


class Layout:
    """The records of a sheet, and warnings about all that it holds besides."""

    def __init__(self, found: HeaderGuess, spellings: Spellings) -> None:
        self.sheet, header = found.sheet, found.header
        if header.missing:
            raise InputError(f"{self.sheet.label}: {what_lacks(header)}")
        number, titles = found.number, found.above
        lines = self._without_repeated_headers([line for line in found.below if not line.is_blank], header, titles)
        for position, line in enumerate(lines[:MOST_ROWS_BELOW_TITLE] if not header.is_exact else ()):
            if (exact := Header(header.table, line.cells)).is_exact:  # what stands above it was a title
                titles = [*titles, Line(number, list(header.cells)), *lines[:position]]
                number, header, lines = line.number, exact, lines[position + 1 :]
                break
        if lines and units_in(lines[0], header):
            header = self._with_units(header, lines.pop(0))
        self._lines = SortedLines(lines, header, spellings)
        self.header = attrs.evolve(header, rows=[line.cells for line in self._lines.data], spellings=spellings)
        self.titles = [self.sheet.name, *(text for line in titles for text in line.texts)]

        faults = Faults(f"{self.sheet.label}, row {number}: {fault}" for fault in refused_columns(self.header))
        faults += self._overlong_rows()
        captions = {self.sheet.label: [self.sheet.name]}
        captions |= {str(self._place(line)): line.texts for line in (*titles, *self._lines.notes)}
        with faults.gather():
            self.warnings = list(units_from_captions(self.header, captions, self.sheet.label))
            self.warnings += unheeded_captions(self.header, captions)
        faults.raise_any()
        self.records: list[Record] = []
        for line in self._lines.data:
            self.records += (records := self.header.records(line.cells, self._place(line)))
            if not records and self._lines.is_heading(line):
                faults.append(f"{self._place(line)}: is a heading among the rows; say in a column what it says")
            elif not records:
                self.warnings.append(f"{self._place(line)}: has no figure, and is left out")
        faults.raise_any()
        if titles and (bands := dict.fromkeys(bands_over(titles[-1].cells, header.cells).values())):
            self.warnings.append(f"{self._place(titles[-1])}: {some(map(repr, bands))} over the years are not used")
        self.warnings += [*self._left_out(), *self._lost_merges(), *self._spilt_figures()]

    def _place(self, line: Line) -> Place:
        return Place(self.sheet.label, f"row {line.number}")

    def _without_repeated_headers(self, lines: list[Line], header: Header, titles: list[Line]) -> list[Line]:
        """A header may recur, as on each printed page. Under a new title, it starts another table."""
        for above, line in itertools.pairwise(lines):
            if line.cells != header.cells or header.is_exact:
                continue
            if len(above.texts) == 1 and all(above.texts != title.texts for title in titles):
                remedy = "keep one on a sheet, and say in a column what sets its rows apart"
                raise InputError(f"{self._place(above)}: starts a second table; {remedy}")
        return [line for line in lines if line.cells != header.cells]

    def _with_units(self, header: Header, line: Line) -> Header:
        cells, units = list(header.cells), units_in(line, header)
        for heading in header.figure_headings:
            unit = units.get(heading.position, heading.unit)
            if parse_unit(unit) != parse_unit(heading.unit):
                if heading.unit:
                    raise InputError(f"{self._place(line)}: says {unit!r} under {heading.text!r}; give one unit")
                cells[heading.position] = f"{heading.text} ({unit.strip('()[]')})"
        return attrs.evolve(header, cells=cells)

    def _overlong_rows(self) -> Iterator[str]:
        for line in self._lines.data if self.sheet.delimiter else ():
            if not all(map(is_empty, line.cells[len(self.header.cells) :])):
                fault, mark = f"{self._place(line)}: has more cells than the header", self.sheet.delimiter
                yield f"{fault}; put quotes around any value that holds {mark!r}, or give the extra column a heading"

    def _left_out(self) -> Iterator[str]:
        label = self.sheet.label
        if unused := list(unused_columns(self.header)):
            columns = f"columns {some(unused)} are" if unused[1:] else f"column {unused[0]} is"
            yield f"{label}: the {columns} not used. A heading that starts with _ is skipped without this warning"
        for lines, what in (self._lines.totals, "a total"), (self._lines.notes, "a note"):
            if lines:
                rows = some(f"row {line.number} ({line.texts[0][:LONGEST_QUOTE]!r})" for line in lines)
                yield f"{label}: {rows} {'are each' if lines[1:] else 'is'} taken for {what}, not for data"

    def _lost_merges(self) -> Iterator[str]:
        """In CSV a merged cell leaves blanks below its first row, and a blank zone or fleet means every one."""
        lines, keys = self._lines.data, self.header.key_headings
        choices = [heading for key, heading in keys.items() if key.choices]
        for key in (key for key in keys if key.optional and key.kind in ("zone", "fleet", "outlook")):
            names = [text_of(keys[key].cell_in(line.cells)) for line in lines]
            counts = Counter(names)
            rows = [
                f"row {line.number}"
                for (above, upper), (line, name) in itertools.pairwise(zip(lines, names))
                if upper and not name and counts[upper] == 1
                if all(heading.cell_in(above.cells) == heading.cell_in(line.cells) for heading in choices)
            ]
            if rows:
                fault = f"{self.sheet.label}: the {key.name} is empty in {some(rows)}, which means every {key.name}"
                yield f"{fault}; if the one above was meant, as in a merged cell, fill it in"

    def _spilt_figures(self) -> Iterator[str]:
        """Without quotes, the thousands of 10,000 fall into a column of notes to its right."""
        for heading in self.header.figure_headings if self.sheet.delimiter == "," else ():
            for line in self._lines.data if heading.position + 1 in self.header.note_positions else ():
                if re.fullmatch(r"\d{1,3},\d{3}", text := ",".join(map(str, line.cells[heading.position :][:2]))):
                    yield f"{self._place(line)}: {text} is read as a figure and a note; put quotes around one figure"
