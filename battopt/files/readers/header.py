"""Which heading of a sheet stands for which column of a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from battopt.files.readers.cells import Cell, is_empty, text_of
from battopt.files.readers.headings import Across, Heading, as_across, as_column, fits
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.table import PROVENANCE, UNIT, Column, Place, Table


class Record(NamedTuple):
    """One row of a table, with its cells as the sheet has them. Both mappings are by column."""

    cells: dict[str, Cell]
    headings: dict[str, Heading]
    place: Place


@attrs.define
class Header:
    """A row of a sheet, read as a table's header. The `rows` below it settle what the headings leave open.

    `in_title` has keys that a title gives for all rows. They count where no column gives them.
    """

    table: Table
    cells: Sequence[Cell]
    in_title: dict[str, Cell] = attrs.Factory(dict)
    rows: Sequence[Sequence[Cell]] = ()
    spellings: Spellings = attrs.Factory(Spellings)
    headings: dict[str, Heading] = attrs.field(init=False, factory=dict)  # by column
    across: list[Across] = attrs.field(init=False, factory=list)
    strays: dict[int, str] = attrs.field(init=False)  # the headings that no column has taken, by position
    rivals: dict[str, tuple[Heading, Heading]] = attrs.field(init=False, factory=dict)  # for one column

    def __attrs_post_init__(self) -> None:
        texts = enumerate(map(text_of, self.cells))
        self.strays = {i: text for i, text in texts if text and not text.startswith("_") and not self._is_echo(i)}
        columns = sorted([*self.table.columns, *self.table.aids], key=lambda column: column.optional)
        for by_exact_name in True, False:  # so that a synonym never takes another column's own heading
            for column in columns:
                if column.name not in self.headings:
                    self._take(column, by_exact_name)
        self._look_across()

    @property
    def found(self) -> set[str]:
        """The columns that the sheet gives in one way or another."""
        found, figure = {*self.headings, *self.in_title}, self.table.figures[0]
        if self.across:
            found |= {figure.name, *self.across[0].keys}
        if figure.unit_by == UNIT.name and figure.name in self.headings and self.headings[figure.name].unit:
            found.add(UNIT.name)
        return found

    @property
    def missing(self) -> list[Column]:
        found = self.found
        return [column for column in self.table.required if column.name not in found]

    @property
    def is_exact(self) -> bool:
        """Whether it has every required column under that column's own name."""
        names = (column.name for column in self.table.required)
        return all(name in self.headings and self.headings[name].name == name for name in names)

    @property
    def figure_headings(self) -> list[Heading]:
        down = (self.headings.get(column.name) for column in self.table.figures)
        return [*filter(None, down), *(across.heading for across in self.across)]

    @property
    def key_headings(self) -> dict[Column, Heading]:
        return {key: self.headings[key.name] for key in self.table.keys if key.name in self.headings}

    @property
    def note_positions(self) -> list[int]:
        """Those of the columns that say where the figures come from."""
        return [self.headings[column.name].position for column in PROVENANCE if column.name in self.headings]

    def records(self, row: Sequence[Cell], place: Place) -> list[Record]:
        """One for a row, or one for each figure in it if keys run across."""
        cells = self.in_title | {name: heading.cell_in(row) for name, heading in self.headings.items()}
        if not self.across:
            return [Record(cells, self.headings, place)]
        figure = self.table.figures[0].name
        return [
            Record(cells | keys | {figure: heading.cell_in(row)}, self.headings | {figure: heading}, place)
            for heading, keys in self.across
            if not is_empty(heading.cell_in(row))
        ]

    def texts_under(self, position: int) -> list[str]:
        """Without the blanks."""
        return [text for row in self.rows if position < len(row) and (text := text_of(row[position]))]

    def _is_echo(self, position: int) -> bool:
        """A heading that is merged over two columns stands twice, above one column of data."""
        if position == 0 or self.cells[position] != self.cells[position - 1]:
            return False
        return all(is_empty(row[position]) or row[position] == row[position - 1] for row in self.rows if row[position:])

    def _take(self, column: Column, by_exact_name: bool) -> None:
        found = [heading for i, text in self.strays.items() if (heading := as_column(i, text, column, self.table))]
        if column.closed and found[1:]:  # under Facility may stand the plants' names, and under Technology their type
            found = [heading for heading in found if any(self._names(heading, column))] or found
        if by_exact_name:
            found = [heading for heading in found if heading.name == column.name]
        else:
            found = [heading for heading in found if heading.name == column.name or self._may_be(heading, column)]
        if len(found) > 1:
            merits = [self._merit(heading, column) for heading in found]
            found = [heading for heading, merit in zip(found, merits) if merit == max(merits)]
        if found:
            self.headings[column.name] = first = found[0]
            del self.strays[first.position]
            for other in found[1:] if column not in PROVENANCE else ():
                if not self._says_the_same(first, other, column):
                    self.rivals[column.name] = first, other

    def _may_be(self, heading: Heading, column: Column) -> bool:
        """A synonym makes no optional column if its cells are of another kind: Emissions in words, Units counted."""
        texts = self.texts_under(heading.position)
        if column is UNIT:
            return not texts or not all(map(str.isdecimal, texts))
        is_figures = any(re.search(r"\d|^[=#]", text) for text in texts)
        return is_figures or not (texts and column.optional and column.is_figure)

    def _names(self, heading: Heading, column: Column) -> list[str | None]:
        return [self.spellings.find(column.kind, text) for text in self.texts_under(heading.position)]

    def _merit(self, heading: Heading, column: Column) -> tuple[float, ...]:
        """Of Site and Country, the one that holds zones. Of (kt) and (GWh), the one that converts."""
        texts, rank = self.texts_under(heading.position), -[*column.synonyms, heading.name].index(heading.name)
        if column.name == heading.name:
            return (squash(heading.text) == squash(column.name),)
        if column.is_figure:
            return bool(texts), not heading.unit or fits(heading.unit, column), "cumulative" not in heading.name
        if column.kind == "year":
            return bool(texts), heading.name not in ("date", "period")
        if column.choices:
            return bool(texts), rank
        if column.kind == "text":  # of Company and Location, the one that tells the plants apart
            return len(set(texts)), rank
        return bool(texts), sum(map(bool, self._names(heading, column)))

    def _says_the_same(self, one: Heading, other: Heading, column: Column) -> bool:
        """As a country's name and its code do."""
        if column.name == one.name or column.is_figure:
            return False
        if column.numeric:
            return self.texts_under(one.position) == self.texts_under(other.position)
        return all(names := self._names(one, column)) and names == self._names(other, column)

    def _look_across(self) -> None:
        lacking = [key for key in self.table.keys if key.name not in self.headings and not key.optional]
        years, choices = [key for key in lacking if key.kind == "year"], [key for key in lacking if key.choices]
        figure, *others = self.table.figures
        taken, layouts = self.headings.get(figure.name), [[*years, *choices], years]
        if self.table.may_vary_by_year and not taken and "year" not in self.headings:
            year = [key for key in self.table.keys if key.kind == "year"]
            layouts = [[*year, *choices], year, choices]
        elif any(not column.optional for column in others):
            return
        free = dict(sorted((self.strays | ({taken.position: taken.text} if taken else {})).items()))
        for keys in filter(None, layouts):
            self.across = self.across or [across for i in free if (across := as_across(i, self.cells[i], keys, figure))]
        if self.across:
            self.headings.pop(figure.name, None)
            self.rivals.pop(figure.name, None)
            first: dict[tuple[Cell, ...], Heading] = {}
            for heading, given in self.across:
                del free[heading.position]
                if (earlier := first.setdefault(tuple(given.values()), heading)) is not heading:
                    self.rivals[" ".join(map(str, given.values()))] = earlier, heading
            self.strays = free
