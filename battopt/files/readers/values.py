"""From the cells of a table's records to checked names, years and figures, in battopt's own units."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from battopt.domain.checked import Range
from battopt.errors import Faults, InputError, unknown
from battopt.files.readers import numbers, units
from battopt.files.readers.cells import (
    ERROR_VALUES,
    FORMULA_STARTS,
    NO_STORED_VALUE,
    Formatted,
    Uncalculated,
    is_empty,
    text_of,
)
from battopt.files.readers.header import Record, fits, split_heading
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.table import CURRENCY, KG_PER_KWH, PROVENANCE, UNIT, WH_PER_KG, Column, Row, Table
from battopt.files.readers.units import Unit, conversion, parse_unit, words_of
from battopt.words import listing

COARSE_UNITS = "t/yr", "kg/yr", "vehicles", "km", "USD", "USD/yr", "USD/t"  # nobody gives these to three decimals
DASHES = "-", "–", "—"  # how Excel's accounting formats show 0
NO_UNIT = "", *DASHES


class PartlyRead(InputError):
    """Some cells are wrong. The sound rows come along, so that their other faults can be told in the same go."""

    def __init__(self, faults: Sequence[str], rows: list[Row]) -> None:
        super().__init__(*faults)
        self.rows = rows


class Values:
    """Reads the cells of one table. `delimiter` is that of its file, if that is text."""

    def __init__(self, table: Table, records: Sequence[Record], spellings: Spellings, delimiter: str = "") -> None:
        self.table, self.records, self.spellings, self.delimiter = table, records, spellings, delimiter
        self.warnings: list[str] = []
        self._numeric = [column for column in (*table.columns, *table.aids) if column.numeric]
        self._figures = {
            column: {text: figure for text in self._cells(column, str) if (figure := numbers.figure_in(text))}
            for column in self._numeric
        }
        self._largest = {column: max(self._sure_figures(column), default=0.0) for column in self._numeric}
        self._marks: dict[Column, str] = {}
        self._doubts: dict[str, str] = {}  # each with the first place that gave rise to it

    def _cells(self, column: Column, kind: Any) -> set[Any]:
        return {cell for record in self.records if isinstance(cell := record.cells.get(column.name), kind)}

    def _sure_figures(self, column: Column) -> Iterator[float]:
        yield from self._cells(column, int | float)
        for figure in self._figures[column].values():
            if len(readings := set(figure.readings.values())) == 1 and "%" not in figure.unit:
                yield readings.pop()

    @property
    def figures(self) -> list[numbers.Figure]:
        return [figure for own in self._figures.values() for figure in own.values()]

    def rows(self, usual_mark: str = "") -> list[Row]:
        """The decimal mark is the one that the column shows, or else the file, or else `usual_mark`."""
        shown = any(len(figure.readings) == 1 for figure in self.figures)
        file_mark = numbers.decimal_mark(self.figures) if shown else usual_mark
        self._marks = {column: numbers.decimal_mark(own.values()) or file_mark for column, own in self._figures.items()}
        faults, rows = Faults(), [Row({}, record.place) for record in self.records]
        columns = sorted(self.table.columns, key=lambda column: column.numeric)  # a unit may depend on a choice
        for record, row in zip(self.records, rows):
            for column in columns:
                try:
                    if not column.unit_by or column.unit_by in row:
                        row[column.name] = self._value(record, column, row)
                except InputError as error:
                    heading = record.headings.get(column.name)
                    faults.append(f"{record.place}, column {heading.text if heading else column.name}: {error}")
        self.warnings += [f"{place}: {doubt}" for doubt, place in self._doubts.items()]
        names = [column.name for column in self.table.columns]
        rows = [Row({name: row[name] for name in names}, row.place) for row in rows if len(row) == len(names)]
        if faults:
            raise PartlyRead(faults, rows)
        return rows

    def _value(self, record: Record, column: Column, row: Row) -> Any:
        cell = record.cells.get(column.name)
        if isinstance(cell, Uncalculated):
            raise InputError(NO_STORED_VALUE)
        if column.name == UNIT.name and column.choices:
            return self._own_unit(record, column)
        if is_empty(cell):
            if not column.optional:
                raise InputError("is empty; fill it in, or delete the row")
            return None
        if isinstance(cell, str) and cell.strip() in ERROR_VALUES and column not in PROVENANCE:
            raise InputError(f"holds the error {cell.strip()}; mend its formula")
        if not column.numeric:
            return self._name(cell, column)
        if column.kind == "year" and (year := self._year(cell, record)):
            return year
        return self._checked(self._figure(record, column, column.unit_in(row)), column)

    def _name(self, cell: Any, column: Column) -> str:
        text = text_of(cell)
        text = unicodedata.normalize(
            "NFC", text[1:] if text[0] == "'" and text[1:].startswith(FORMULA_STARTS) else text
        )
        if column.choices:
            return self._choice(text, column)[0]
        return text if column.kind == "text" else self.spellings.of(column.kind, text)

    def _choice(self, text: str, column: Column) -> tuple[str, str]:
        """With the unit that follows it, as in Supply (kt)."""
        for choice, synonyms in column.choices.items():
            found = split_heading(text, (choice, *synonyms))
            if found and (not found[1] or any(figure.unit_by == column.name for figure in self.table.figures)):
                return choice, found[1]
        raise InputError(unknown("choice", text, column.choices))

    def _year(self, cell: Any, record: Record) -> int | None:
        year = numbers.year_label(cell)
        if not year and not numbers.figure_in(text_of(cell)) and (year := numbers.year_around(cell)):
            self._doubts.setdefault("a date counts as its whole year, since battopt plans in years", record.place)
        return year

    def _checked(self, value: float, column: Column) -> float:
        allowed = Range(0, 1) if column.kind == "share" else column.allowed
        if value not in allowed:
            hint = "; a percentage needs its % sign" if column.kind == "share" and value > 1 else ""
            raise InputError(f"must be {allowed}, not {value:g}{hint}")
        if not column.is_figure and not value.is_integer():
            raise InputError(f"must be a whole number, not {value:g}")
        return value if column.is_figure else int(value)

    # Figures and their units

    def _figure(self, record: Record, column: Column, wanted: str) -> float:
        cell = record.cells[column.name]
        if isinstance(cell, str) and cell.strip() in DASHES and wanted == "t/yr":
            return 0.0
        figure = self._figures[column].get(cell) if isinstance(cell, str) else None
        number, own_unit = (cell.number, cell.unit) if isinstance(cell, Formatted) else (cell, "")
        if isinstance(cell, str) and figure is None:
            what = "a formula, and not its value" if cell.lstrip().startswith("=") else "not a finite number"
            raise InputError(f"{cell.strip()!r:.60} is {what}; write one figure" + f", in {wanted}" * bool(wanted))
        if not figure and (isinstance(number, bool) or not isinstance(number, int | float) or math.isinf(number)):
            raise InputError(f"{cell} is not a finite number; format the cell as a number and type the figure again")
        if own_unit == "fraction" and column.kind != "share" and wanted != "fraction":
            own_unit = ""  # a percent format on another figure
        ratio = self._ratio(record, column, wanted, figure.unit if figure else own_unit)
        try:
            return units.times(self._reading(figure, column, wanted, ratio) if figure else float(number), ratio)
        except OverflowError:
            raise InputError(f"{text_of(cell):.60} is not a finite number in {wanted}; check the figure") from None

    def _reading(self, figure: numbers.Figure, column: Column, wanted: str, ratio: Fraction) -> float:
        whole = {value for value in figure.readings.values() if value.is_integer()}
        if not column.is_figure and len(whole) == 1:
            return whole.pop()
        coarse = Unit(ratio) * (parse_unit(wanted) or Unit()) in map(parse_unit, COARSE_UNITS)
        value = numbers.choose(figure, self._marks[column], self.delimiter, coarse, self._largest[column])
        if value is None:
            small, large = sorted(figure.readings.values())
            raise InputError(f"{figure.digits!r} could mean {large:.0f} or {small:g}; write {large:.0f} or {small:.4f}")
        return value

    def _ratio(self, record: Record, column: Column, wanted: str, in_cell: str) -> Fraction:
        """What turns a cell's figure into the wanted unit, by the cell's own unit and by those stated for it."""
        stated = self._stated_units(record, column, wanted)
        if not stated and not in_cell:
            return Fraction(1)
        kg_per_kwh = self._kg_per_kwh(record) if wanted == "t/yr" else None
        if any(re.fullmatch("tons?", word, re.IGNORECASE) for unit in (*stated, in_cell) for word in words_of(unit)):
            self._doubts.setdefault("a ton is read as a metric tonne; write t, or short ton", record.place)
        target, ratio, first = parse_unit(wanted) or Unit(), Fraction(1), ""
        for unit in stated:
            own = conversion(unit, wanted, kg_per_kwh)
            if own != 1 or not units.is_partial(parse_unit(unit) or Unit(), target):  # "$" alone says nothing of size
                if first and own != ratio:
                    raise InputError(f"its unit is given both as {first!r} and as {unit!r}; keep one")
                ratio, first = own, unit
        if not in_cell:
            return ratio if first != "%" or self._is_in_percent(record, column) else Fraction(1)
        own = conversion(in_cell, wanted, kg_per_kwh)
        if not units.is_partial(parse_unit(in_cell) or Unit(), target):
            return own
        if own != 1 and ratio not in (1, own):
            raise InputError(f"its unit is given both as {first!r} and as {in_cell!r}; keep one")
        return ratio if own == 1 else own

    def _is_in_percent(self, record: Record, column: Column) -> bool:
        """Under the heading Share (%), people also write 0.25 for a quarter."""
        if column.kind != "share" or not is_empty(record.cells.get(UNIT.name)) or not 0 < self._largest[column] <= 1:
            return True
        doubt = f"{column.name} is said to be in %, but no figure exceeds 1, so 0.5 is read as 50%; write 0.5% if not"
        self._doubts.setdefault(doubt, record.place)
        return False

    def _stated_units(self, record: Record, column: Column, wanted: str) -> list[str]:
        """Those of its heading and of its row."""
        heading = record.headings.get(column.name)
        stated = [heading.unit] if heading else []
        if column.unit_by == UNIT.name:
            return [self._per_kg(unit, column) for unit in (*stated, self._text(record, UNIT)) if unit not in NO_UNIT]
        if column.unit_by and column.unit_by in record.headings:
            key = next(key for key in self.table.keys if key.name == column.unit_by)
            stated.append(self._choice(self._text(record, key), key)[1])
        if UNIT in self.table.aids and column in self._served_by_unit(record):
            stated.append(self._text(record, UNIT))
        if wanted.startswith("USD"):
            stated.append(self._text(record, CURRENCY))
        return [unit for unit in stated if unit not in NO_UNIT]

    def _served_by_unit(self, record: Record) -> list[Column]:
        """A unit column serves the figures that it fits. If it fits none, the first one is to say why."""
        unit = self._text(record, UNIT)
        figures = [own for own in self.table.figures if unit not in NO_UNIT and text_of(record.cells.get(own.name))]
        fitting = [own for own in figures if fits(unit, own)]
        served = [own for own in fitting if not record.headings[own.name].unit] or fitting
        if any(own.unit != served[0].unit for own in served):
            raise InputError(f"the unit {unit!r} fits {listing(own.name for own in served)}; put it in their headings")
        return served or figures[:1]

    def _text(self, record: Record, column: Column) -> str:
        if isinstance(cell := record.cells.get(column.name), Uncalculated):
            raise InputError(f"its {column.name} {NO_STORED_VALUE}")
        return text_of(cell)

    def _kg_per_kwh(self, record: Record) -> Fraction | None:
        masses = [
            Fraction(repr(self._checked(self._figure(record, column, column.unit_in({})), column)))
            for column in (KG_PER_KWH, WH_PER_KG)
            if self._text(record, column)
        ]
        if masses and not self._text(record, KG_PER_KWH):
            return 1000 / masses[0]
        return masses[0] if masses else None

    def _per_kg(self, unit: str, figure: Column) -> str:
        """In a recipe, kWh means kWh/kg."""
        return f"{unit}/kg" if not fits(unit, figure) and fits(f"{unit}/kg", figure) else unit

    def _own_unit(self, record: Record, column: Column) -> str:
        """The choice for a table that keeps a unit in each row. The figure is converted to it where that is another."""
        text = self._text(record, UNIT)
        exact = next((choice for choice in column.choices if squash(choice) == squash(text)), None)
        figure = next((own for own in self.table.figures if own.unit_by == UNIT.name), None)
        if exact and "%" not in text and (parse_unit(text) or exact) in (parse_unit(exact), exact):
            return exact
        if figure and not text and figure.name in record.headings:
            text = record.headings[figure.name].unit
        if not text:
            raise InputError("is empty; fill it in, or delete the row")
        given, words = parse_unit(self._per_kg(text, figure) if figure else text), set(map(squash, words_of(text)))
        targets = {c: parse_unit(figure.unit_in({UNIT.name: c}) if figure else c) or Unit() for c in column.choices}
        alike = [choice for choice, unit in targets.items() if given and given.powers == unit.powers]
        alike = [choice for choice in alike if figure or targets[choice] == given]
        if not alike:
            raise InputError(unknown("unit", text, column.choices))
        # cents/kWh becomes USD/kWh, and not USD/MJ.
        return min(alike, key=lambda choice: (targets[choice] != given, squash(words_of(choice)[-1]) not in words))
