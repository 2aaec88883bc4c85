"""A table as it lies on a sheet: titles, a header, rows with their keys down or across, and totals and notes."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from battopt.errors import Faults, InputError
from battopt.files.readers.captions import units_from_captions
from battopt.files.readers.cells import ERROR_VALUES, Formatted, Uncalculated, is_empty, text_of
from battopt.files.readers.header import Header, Heading, Record
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.numbers import figure_in
from battopt.files.readers.sheets import Sheet
from battopt.files.readers.table import Table
from battopt.files.readers.units import parse_unit
from battopt.words import some

MOST_ROWS_ABOVE_HEADER = 50
_TOTAL = r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|totale|totaal)|合计|合計|总计|小计|합계"
_NOTE = re.compile(r"(\w+ )?(sources?|notes?|n\.?b\.?|remarks?|comments?|units?) ?[:：]|[*#†]", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        """Without the blanks, and the repeats that merged cells leave."""
        return list(dict.fromkeys(filter(None, map(text_of, self.cells))))


class Candidate(NamedTuple):
    """The likeliest header of a sheet, and the lines above and below it."""

    sheet: Sheet
    number: int
    header: Header
    above: list[Line]
    below: Iterator[Line]


def likeliest_header(table: Table, sheet: Sheet) -> Candidate:
    lines: Iterator[Line] = (Line(number, cells) for number, cells in enumerate(sheet.rows, start=1))
    best, above = Candidate(sheet, 0, Header(table, []), [], lines), []  # type: ignore[var-annotated]
    try:
        for line in itertools.islice(lines, MOST_ROWS_ABOVE_HEADER):
            # A header may take two rows, with the years in the second.
            upper = above[-1].cells if above else []
            stacked = [top if is_empty(own) else own for top, own in itertools.zip_longest(upper, line.cells)]
            for cells in [line.cells, stacked] if line.texts else []:
                header = Header(table, cells)
                if len(header.missing) < len(best.header.missing) or not (best.number or best.header.cells):
                    best = Candidate(sheet, line.number, header, list(above), lines)
            if not best.header.missing:
                break
            above.append(line)
    except InputError:  # quotes that make no sense under this delimiter
        pass
    return best


def choose_sheet(table: Table, sheets: Sequence[Sheet]) -> Candidate:
    found = [likeliest_header(table, sheet) for sheet in sheets]
    complete = [own for own in found if not own.header.missing]
    named = [own for own in complete if squash(own.sheet.name) == squash(table.name)]
    fitting = named or [own for own in complete if own.header.is_exact] or complete
    if len(fitting) > 1 and fitting[0].sheet.name:
        names = " and ".join(repr(own.sheet.name) for own in fitting)
        raise InputError(f"{sheets[0].file}: sheets {names} all fit; name the right one {table.name!r}")
    return fitting[0] if fitting else min(found, key=lambda own: len(own.header.missing))


class Layout:
    """The records of a sheet, and warnings about all that it holds besides."""

    def __init__(self, table: Table, found: Candidate, spellings: Spellings) -> None:
        self.table, self.sheet, self.spellings = table, found.sheet, spellings
        self.warnings: list[str] = []
        if found.header.missing:
            raise InputError(f"{self.sheet.place}: {found.header.lack()}")
        top, titles = Line(found.number, list(found.header.cells)), found.above
        lines = [line for line in found.below if line.texts and line.cells != top.cells]
        if lines and not found.header.is_exact and Header(table, lines[0].cells).is_exact:  # the first was a title
            top, titles = lines.pop(0), [*titles, top]
        self.header = Header(table, top.cells)
        if lines and self._holds_units(lines[0]):
            top = self._with_units(top, lines.pop(0))
        lines, totals, notes = self._sorted_out(lines)
        self.header = Header(table, top.cells, [line.cells for line in lines], spellings)

        faults = Faults(f"{self.sheet.place}, row {top.number}: {fault}" for fault in self.header.refusals())
        faults += [
            f"{self._place(line)}: has more cells than the header; put quotes around any value that holds "
            f"{self.sheet.delimiter!r}, or give the extra column a heading"
            for line in lines
            if self.sheet.delimiter and not all(map(is_empty, line.cells[len(top.cells) :]))
        ]
        with faults.gather():
            captions = {self._place(line): line.texts for line in (*titles, *notes)}
            self.warnings += units_from_captions(self.header, captions)
        faults.raise_any()
        self.records: list[Record] = []
        for line in lines:
            records = self.header.records(line.cells, self._place(line))
            self.records += records
            self.warnings += [] if records else [f"{self._place(line)}: has no figure, and is left out"]
        self.warnings += [*self._left_out(totals, notes), *self._lost_merges(lines)]

    def _place(self, line: Line) -> str:
        return f"{self.sheet.place}, row {line.number}"

    def _cell(self, line: Line, heading: Heading) -> Any:
        return line.cells[heading.position] if heading.position < len(line.cells) else None

    def _figures(self) -> list[Heading]:
        own = (self.header.headings.get(column.name) for column in self.table.figures)
        return [*filter(None, own), *(across.heading for across in self.header.across)]

    def _new_texts(self, line: Line) -> dict[int, str]:
        """By position, what a line says that the header does not."""
        pairs = enumerate(
            itertools.zip_longest(map(text_of, line.cells), map(text_of, self.header.cells), fillvalue="")
        )
        return {i: text for i, (text, top) in pairs if text.strip("-–()[]") and (text != top or parse_unit(text))}

    def _holds_units(self, line: Line) -> bool:
        texts, figures = self._new_texts(line), {heading.position for heading in self._figures()}
        units = [parse_unit(text) for position, text in texts.items() if position in figures]
        keys = (self.header.headings.get(key.name) for key in self.table.keys if key.kind != "year")
        named = [texts[key.position] for key in keys if key and key.position in texts]
        has_figure = any(figure_in(text) and not parse_unit(text) for text in texts.values())
        return bool(units) and all(units) and not has_figure and all(squash(n) in ("unit", "units") for n in named)

    def _with_units(self, top: Line, line: Line) -> Line:
        cells, texts = list(top.cells), self._new_texts(line)
        for heading in self._figures():
            if heading.position in texts and parse_unit(texts[heading.position]) != parse_unit(heading.unit):
                if heading.unit:
                    raise InputError(
                        f"{self._place(line)}: says {texts[heading.position]!r} under {heading.text!r}; give one unit"
                    )
                cells[heading.position] = f"{heading.text} ({texts[heading.position].strip('()[]')})"
        return Line(top.number, cells)

    def _sorted_out(self, lines: list[Line]) -> tuple[list[Line], list[Line], list[Line]]:
        """Into data, totals and notes. Among the data, a row that lacks its figures is an error and no note."""
        data, totals, notes = [], [], []  # type: ignore[var-annotated]
        for line in reversed(lines):
            if self._is_note(line, under_table=not data):
                notes.append(line)
            elif self._is_total(line, under_table=not data):
                totals.append(line)
            else:
                data.append(line)
        return data[::-1], totals[::-1], notes[::-1]

    def _is_note(self, line: Line, under_table: bool) -> bool:
        figures = [self._cell(line, heading) for heading in self._figures()]
        if any(map(_is_figure, figures)):
            return False
        keys = [heading for key in self.table.keys if (heading := self.header.headings.get(key.name))]
        if all(map(is_empty, [*figures, *(self._cell(line, heading) for heading in keys)])):
            return True
        first, *more = line.texts
        # Unquoted commas cut a sentence into several cells.
        is_sentence = len(first.split()) > 3 and not any(self._knows(text) or figure_in(text) for text in more)
        return bool(_NOTE.match(first) and not more) or (
            under_table and not self._knows(first) and (not more or is_sentence or bool(_NOTE.match(first)))
        )

    def _knows(self, text: str) -> bool:
        return any(self.spellings.find(key.kind, text) for key in self.table.keys)

    def _is_total(self, line: Line, under_table: bool) -> bool:
        keys = [(key, heading) for key in self.table.keys if (heading := self.header.headings.get(key.name))]
        required = [(key, self._cell(line, heading)) for key, heading in keys if not key.optional]
        if any(is_empty(cell) for _, cell in required):
            labelled = any(re.search(rf"^({_TOTAL})\b|\b({_TOTAL})\W*$", text, re.IGNORECASE) for text in line.texts)
            return labelled or (under_table and all(is_empty(self._cell(line, heading)) for _, heading in keys))
        # With every key filled in, only the word itself makes a total: a plant may well be called Total.
        names = ((key, text_of(self._cell(line, heading))) for key, heading in keys if key.kind != "text")
        return any(
            re.fullmatch(rf"({_TOTAL}):?", name, re.IGNORECASE) and not self.spellings.find(key.kind, name)
            for key, name in names
            if key.kind != "path"
        )

    def _left_out(self, totals: list[Line], notes: list[Line]) -> Iterator[str]:
        place = self.sheet.place
        if unused := list(self.header.unused()):
            yield (
                f"{place}: the {'columns' if unused[1:] else 'column'} {some(unused)} {'are' if unused[1:] else 'is'} "
                "not used. A heading that starts with _ is skipped without this warning"
            )
        for lines, what in (totals, "a total"), (notes, "a note"):
            if lines:
                rows = some(f"row {line.number} ({line.texts[0][:60]!r})" for line in lines)
                yield f"{place}: {rows} {'are each' if lines[1:] else 'is'} taken for {what}, and left out"

    def _lost_merges(self, lines: list[Line]) -> Iterator[str]:
        """In CSV a merged cell leaves blanks below its first row, and a blank zone or fleet means every one."""
        choices = [own for key in self.table.keys if key.choices and (own := self.header.headings.get(key.name))]
        for key in self.table.keys:
            if key.optional and key.kind in ("zone", "fleet", "outlook") and key.name in self.header.headings:
                names = [text_of(self._cell(line, self.header.headings[key.name])) for line in lines]
                counts = Counter(names)
                rows = [
                    f"row {line.number}"
                    for (above, upper), (line, name) in itertools.pairwise(zip(lines, names))
                    if upper and not name and counts[upper] == 1
                    if all(self._cell(above, own) == self._cell(line, own) for own in choices)
                ]
                if rows:
                    yield (
                        f"{self.sheet.place}: the {key.name} is empty in {some(rows)}, which means every {key.name}; "
                        "if the one above was meant, as in a merged cell, fill it in"
                    )


def _is_figure(cell: Any) -> bool:
    if isinstance(cell, str):
        return figure_in(cell) is not None or cell.strip() in ERROR_VALUES
    return isinstance(cell, int | float | Formatted | Uncalculated) and not is_empty(cell)
