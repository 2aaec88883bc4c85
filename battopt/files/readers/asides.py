"""The lines of a sheet that are no data: a row of units, totals and notes."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from battopt.files.readers.cells import ERROR_VALUES, Cell, Formatted, Uncalculated, is_empty, text_of
from battopt.files.readers.header import Header
from battopt.files.readers.headings import BRACKETS
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.numbers import numeral_in
from battopt.files.readers.units import parse_unit

_WORDS = r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|totale|totaal)|combined|overall|合计|合計|总计|小计|합계"
_TOTAL = re.compile(rf"({_WORDS}):?", re.IGNORECASE)
_TOTAL_OF = re.compile(rf"^({_WORDS})\b|\b({_WORDS})\W*$", re.IGNORECASE)  # Total US, or US subtotal
# World total and Total / average are sums. Rest of world total and Total Energies are suppliers.
_ALL = rf"({_WORDS}|world|global|all|fringe|suppliers|producers|countries|supply|capacity|average|mean)"
_SUM_OF_SUPPLIERS = re.compile(rf"^(?!(fringe|countries)$){_ALL}(\W+{_ALL})*\W*$", re.IGNORECASE)
_NOTE = re.compile(r"(\w+ )?(sources?|notes?|n\.?b\.?|remarks?|comments?|units?) ?[:：]|[*#†]", re.IGNORECASE)
MOST_WORDS_IN_NAME = 3  # a cell with more starts a sentence


class Line(NamedTuple):
    number: int
    cells: Sequence[Cell]

    @property
    def texts(self) -> list[str]:
        """Without the blanks, and the repeats that merged cells leave."""
        return list(dict.fromkeys(filter(None, map(text_of, self.cells))))

    @property
    def is_blank(self) -> bool:
        """A rule of dashes says nothing either."""
        return not any(text_of(cell).strip("-–—=_ ") for cell in self.cells)


def units_in(line: Line, header: Header) -> dict[int, str]:
    """By position, if the line is a row of units. Cells that are merged with the header repeat its headings."""
    pairs = enumerate(itertools.zip_longest(map(text_of, line.cells), map(text_of, header.cells), fillvalue=""))
    texts = {i: text for i, (text, top) in pairs if text.strip("-–()[]") and (text != top or parse_unit(text))}
    positions = [heading.position for heading in header.figure_headings]
    units = {position: texts[position] for position in positions if position in texts}
    names = [texts.get(heading.position, "unit") for key, heading in header.key_headings.items() if key.kind != "year"]
    has_names = any(squash(name) not in ("unit", "units") for name in names)
    has_figures = any(numeral_in(text) and not parse_unit(text) for text in texts.values())
    return units if all(map(parse_unit, units.values())) and not has_names and not has_figures else {}


class SortedLines:
    """Lines as data, totals and notes. Among the data, a row that lacks its figures is an error and no note."""

    def __init__(self, lines: list[Line], header: Header, spellings: Spellings) -> None:
        self._keys, self._figures, self._spellings = header.key_headings, header.figure_headings, spellings
        self.data: list[Line] = []
        self.totals: list[Line] = []
        self.notes: list[Line] = []
        for line in reversed(lines):
            is_last = not self.data
            if self._is_note(line, is_last):
                self.notes.append(line)
            elif self._is_total(line, is_last):
                self.totals.append(line)
            else:
                self.data.append(line)
        for group in self.data, self.totals, self.notes:
            group.reverse()

    def _is_name(self, text: str) -> bool:
        return any(self._spellings.find(key.kind, text) for key in self._keys)

    def is_heading(self, line: Line) -> bool:
        """Whether a line with no figures is a title, and no row that has been left empty."""
        return len(line.texts) == 1 and (len(self._keys) > 1 or not self._is_name(line.texts[0]))

    def _is_note(self, line: Line, is_last: bool) -> bool:
        figures = [heading.cell_in(line.cells) for heading in self._figures]
        if any(map(_is_figure, figures)):
            return False
        if all(map(is_empty, [*figures, *(heading.cell_in(line.cells) for heading in self._keys.values())])):
            return True
        first, *more = line.texts
        if _NOTE.match(first):
            return is_last or not more
        # Unquoted commas cut a sentence into several cells.
        is_long = len(first.split()) > MOST_WORDS_IN_NAME
        is_sentence = is_long and not any(self._is_name(text) or numeral_in(text) for text in more)
        return is_last and not self._is_name(first) and (is_sentence or not more)

    def _is_total(self, line: Line, is_last: bool) -> bool:
        names = {key: text_of(heading.cell_in(line.cells)) for key, heading in self._keys.items()}
        if not all(name or key.optional for key, name in names.items()):
            return any(map(_TOTAL_OF.search, line.texts)) or (is_last and not any(names.values()))
        # With every key filled in, more than the word itself may be a new material, or a company.
        return any(
            self._names_a_sum(key.name, name) and not self._spellings.find(key.kind, name)
            for key, name in names.items()
            if key.kind != "path"
        )

    def _names_a_sum(self, column: str, name: str) -> bool:
        if column == "supplier":
            return bool(_SUM_OF_SUPPLIERS.search(BRACKETS.sub("", name).strip()))
        return bool(_TOTAL.fullmatch(name)) or (column == "plant" and self._sums_plants(name))

    def _sums_plants(self, name: str) -> bool:
        """Total US and All plants do, and Total Energies does not."""
        rest = re.sub(r"^all\b", "", _TOTAL_OF.sub("", name), flags=re.IGNORECASE)
        return rest != name and (squash(rest) in ("", "plants", "sites", "capacity") or self._is_name(rest.strip()))


def _is_figure(cell: Cell) -> bool:
    if isinstance(cell, str):
        return numeral_in(cell) is not None or cell.strip() in ERROR_VALUES
    return isinstance(cell, int | float | Formatted | Uncalculated) and not is_empty(cell)
