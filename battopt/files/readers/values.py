"""From the cells of a table's records to checked names, years and figures, in battopt's own units."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from battopt.domain import Range
from battopt.errors import Faults, InputError, unknown
from battopt.files.readers import cells
from battopt.files.readers.cells import Cell, Formatted, Uncalculated, is_empty, text_of
from battopt.files.readers.header import Record
from battopt.files.readers.headings import is_of_its_kind
from battopt.files.readers.names import Spellings
from battopt.files.readers.numbers import Numeral, choose, decimal_mark, numeral_in, year_around, year_label
from battopt.files.readers.stated_units import choice_in, ratio_of, row_unit, stated_units, text_in
from battopt.files.readers.table import KG_PER_KWH, PROVENANCE, UNIT, WH_PER_KG, Column, Place, Row, Table
from battopt.files.readers.units import DOLLAR, Unit, as_unit, is_partial, parse_unit, times, words_of
from battopt.words import some

# Nobody gives these to three decimals.
COARSE_UNITS = [parse_unit(unit) for unit in ("t/yr", "kg/yr", "vehicles", "km", "miles", "USD", "USD/yr", "USD/t")]
FEW_TONNES = 1000  # a year; smaller figures with no unit may well be thousands
MOST_OTHER_CELLS = 6  # that one message lists after its first, so that it stays readable
_METRIC_TONS = re.compile(r"\bMT\b")  # under a name that says tonnes, it is no megatonne

Remarks = dict[str, list[tuple[Place, str]]]  # for each message, the place and heading of each cell that it is about


class BareFigure(NamedTuple):
    """A figure for which nothing states a unit."""

    record: Record
    column: Column
    wanted: str
    value: float


class Values:
    """Reads the cells of one table. `delimiter` is that of its file, if that is text."""

    def __init__(self, table: Table, records: Sequence[Record], spellings: Spellings, delimiter: str = "") -> None:
        self.table, self.records, self.spellings, self.delimiter = table, records, spellings, delimiter
        numeric = [column for column in (*table.columns, *table.aids) if column.numeric]
        self._numerals: dict[Column, dict[str, Numeral]] = {}  # by the text of the cell
        self._largest: dict[Column, float] = {}  # of the figures that can be read in one way only
        for column in numeric:
            given = [record.cells.get(column.name) for record in records]
            texts = {cell for cell in given if isinstance(cell, str)}
            self._numerals[column] = {text: numeral for text in texts if (numeral := numeral_in(text))}
            sure = [cell for cell in given if isinstance(cell, int | float)]
            for numeral in self._numerals[column].values():
                if len(readings := set(numeral.readings.values())) == 1 and "%" not in numeral.unit:
                    sure += readings
            self._largest[column] = max(sure, default=0.0)
        self.numerals = [numeral for in_column in self._numerals.values() for numeral in in_column.values()]
        self._marks: dict[Column, str] = {}
        self._keys: dict[tuple[Column, str], str | float] = {}  # names and years recur in most rows
        self._bare: list[BareFigure] = []
        self._scaled: dict[tuple[Column, str], str] = {}  # by column and wanted unit, another unit that is stated
        self._masses_used: set[Column] = set()
        self._faults: Remarks = defaultdict(list)
        self._warnings: Remarks = defaultdict(list)

    @property
    def warnings(self) -> list[str]:
        return _messages(self._warnings)

    def rows(self, usual_mark: str = "") -> tuple[list[Row], Faults]:
        """The sound rows and the faults of the others, so that the caller can tell further faults in the same go.

        The decimal mark is the one that the column shows, or else the file, or else `usual_mark`.
        """
        shown = any(len(numeral.readings) == 1 for numeral in self.numerals)
        file_mark = decimal_mark(self.numerals) if shown else usual_mark
        self._marks = {column: decimal_mark(found.values()) or file_mark for column, found in self._numerals.items()}
        rows, names = [], [column.name for column in self.table.columns]
        columns = sorted(self.table.columns, key=lambda column: column.numeric)  # a unit may depend on a choice
        for record in self.records:
            row: dict[str, object] = {}
            for column in columns:
                try:
                    if not column.unit_by or column.unit_by in row:
                        row[column.name] = self._value(record, column, row)
                except InputError as error:
                    self._faults[str(error)].append(_where(record, column))
            if len(row) == len(names):
                rows.append(Row({name: row[name] for name in names}, record.place))
        self._question_bare_figures()
        for column in {KG_PER_KWH, WH_PER_KG} - self._masses_used:
            if first := next((record for record in self.records if text_of(record.cells.get(column.name))), None):
                self._warnings["is not used, since no figure needs it to become tonnes"].append(_where(first, column))
        return rows, Faults(_messages(self._faults))

    def _value(self, record: Record, column: Column, row: dict[str, object]) -> str | float | None:
        cell = record.cells.get(column.name)
        if cell is None and column.optional:
            return None
        if isinstance(cell, str) and (column, cell) in self._keys:
            return self._keys[column, cell]
        if isinstance(cell, Uncalculated):
            raise InputError(cells.NO_STORED_VALUE)
        if column.name == UNIT.name and column.choices:
            return row_unit(self.table, record, column, self._unit_in_cell(record, self.table.figures[0]))
        if is_empty(cell):
            if not column.optional:
                raise InputError("is empty; fill it in, or delete the row")
            return None
        if isinstance(cell, str) and cell.strip() in cells.ERROR_VALUES and column not in PROVENANCE:
            raise InputError(f"holds the error {cell.strip()}; mend its formula")
        if not column.numeric:
            return self._keys.setdefault((column, text_of(cell)), self._name(text_of(cell), column))
        is_number = isinstance(cell, int | float | Formatted)
        if column.kind == "year" and not is_number and cell not in self._numerals[column]:
            return self._year(record, column)
        value = _checked(self._figure(record, column, column.unit_in(row)), column)
        return self._keys.setdefault((column, text_of(cell)), value) if column.kind == "year" else value

    def _name(self, text: str, column: Column) -> str:
        text = text[1:] if text[0] == "'" and text[1:].startswith(cells.FORMULA_STARTS) else text
        text = unicodedata.normalize("NFC", text)
        if not column.choices:
            return text if column.kind == "text" else self.spellings.of(column.kind, text)
        choice = choice_in(text, column)
        if choice.unit and column.name != self.table.figures[0].unit_by:
            raise InputError(unknown("choice", text, column.choices))
        return choice.value

    def _year(self, record: Record, column: Column) -> int:
        cell = record.cells[column.name]
        if year := year_label(cell):
            return year
        if year := year_around(cell):
            self._warnings["counts as its whole year, since battopt plans in years"].append(_where(record, column))
            return year
        raise InputError(f"{text_of(cell)!r:.60} is no year; write its four digits, and format the cell as a number")

    def _unit_in_cell(self, record: Record, column: Column) -> str:
        cell = record.cells.get(column.name)
        if isinstance(cell, Formatted):
            return cell.unit
        return self._numerals[column][cell].unit if isinstance(cell, str) and cell in self._numerals[column] else ""

    def _figure(self, record: Record, column: Column, wanted: str) -> float:
        cell = record.cells[column.name]
        if text_of(cell) in cells.DASHES and (wanted == "t/yr" or column.kind == "share"):
            if column.kind == "share":
                self._warnings["a dash is read as 0"].append(_where(record, column))
            return 0.0
        number = self._number_in(cell, column)
        ratio = self._ratio(record, column, wanted)
        try:
            if isinstance(number, Numeral):
                number = self._reading(number, column, wanted, ratio or 1)
            value = times(float(number), ratio or 1)
        except OverflowError:
            raise InputError(f"{text_of(cell):.60} is not a finite number in {wanted}; check the figure") from None
        if (ratio or 1) < 0 < value:
            raise InputError("has both a minus sign and south or west; keep one of the two")
        if ratio is None and value and column.kind == "number" and wanted:
            self._bare.append(BareFigure(record, column, wanted, value))
        return value

    def _number_in(self, cell: Cell, column: Column) -> Numeral | float:
        if isinstance(cell, str):
            if cell in self._numerals[column]:
                return self._numerals[column][cell]
            what = "a formula, and not its value" if cell.lstrip().startswith("=") else "not a finite number"
            raise InputError(f"{cell.strip()!r:.60} is {what}; write one figure")
        number = cell.number if isinstance(cell, Formatted) else cell
        if isinstance(number, bool) or not isinstance(number, int | float) or math.isinf(number):
            raise InputError(f"{cell} is not a finite number; format the cell as a number and type the figure again")
        return number

    def _reading(self, numeral: Numeral, column: Column, wanted: str, ratio: Fraction | int) -> float:
        whole = {value for value in numeral.readings.values() if value.is_integer()}
        if not column.is_figure and len(whole) == 1:
            return whole.pop()
        coarse = "," in numeral.digits and Unit(Fraction(ratio)) * as_unit(wanted) in COARSE_UNITS
        value = choose(numeral, self._marks[column], self.delimiter, coarse, self._largest[column])
        if value is None:
            small, large = sorted(numeral.readings.values())
            advice = f"write {large:.0f} or {small:.4f}"
            raise InputError(f"{numeral.digits!r} could mean {large:.0f} or {small:g}; {advice}")
        return value

    def _ratio(self, record: Record, column: Column, wanted: str) -> Fraction | None:
        """What turns a cell's figure into the wanted unit, or None if nothing says what unit it is in."""
        stated, in_cell = stated_units(self.table, record, column, wanted), self._unit_in_cell(record, column)
        cell = record.cells[column.name]
        if isinstance(cell, Formatted) and in_cell != wanted and not is_of_its_kind(in_cell, column):
            in_cell = ""  # a format that was picked for its looks, such as percent on a yield or dollars on tonnes
        if not stated and not in_cell:
            return None
        said = [*stated, in_cell]
        if wanted == "t/yr" and any(map(_METRIC_TONS.search, said)) and self._name_has_unit(record, column):
            *stated, in_cell = said = [_METRIC_TONS.sub("tons", unit) for unit in said]
        if any(word.casefold() in ("ton", "tons") for unit in said for word in words_of(unit)):
            warning = "its tons are read as metric tonnes; write t, Mt or short ton"
            self._warnings[warning].append(_where(record, column))
        is_energy = wanted == "t/yr" and any(as_unit(unit).power("MJ") for unit in said)
        ratio = ratio_of(stated, in_cell, wanted, self._kg_per_kwh(record) if is_energy else None)
        # Under the heading Share (%), people also write 0.25 for a quarter.
        if stated == ["%"] and not in_cell and not text_in(record, UNIT) and 0 < self._largest[column] <= 1:
            warning = "no figure exceeds 1, so 0.5 is read as 50%; write 0.5% if that is meant"
            self._warnings[warning].append(_where(record, column))
            return Fraction(1)
        # A format that shows 10000 as 10 makes the number fit a heading such as (kt), or its own unit.
        if isinstance(cell, Formatted) and (ratio > 1 or parse_unit(in_cell) not in (None, DOLLAR)):
            ratio /= cell.shown_in
        whole_in_cell = in_cell and not is_partial(as_unit(in_cell), as_unit(wanted))
        if ratio != 1 and (stated or whole_in_cell):
            self._scaled.setdefault((column, wanted), in_cell if whole_in_cell else stated[0])
        return ratio

    def _kg_per_kwh(self, record: Record) -> Fraction | None:
        for column in KG_PER_KWH, WH_PER_KG:
            if text_in(record, column):
                self._masses_used.add(column)
                figure = Fraction(repr(_checked(self._figure(record, column, column.units[0]), column)))
                return figure if column is KG_PER_KWH else 1000 / figure
        return None

    def _question_bare_figures(self) -> None:
        """A unit that is given once is often meant for its neighbours too, and one that is not given may be kt."""
        in_tonnes = []
        for bare in self._bare:
            record, column, wanted, _ = bare
            is_named = self._name_has_unit(record, column)
            for (other, its_wanted), unit in self._scaled.items():
                is_alike = its_wanted.split("/")[0] == wanted.split("/")[0] and not is_named
                if is_alike or (other, its_wanted) == (column, wanted):
                    fault = f"has no unit, while other figures are in {unit!r}; give it one"
                    self._faults[fault].append(_where(record, column))
            if wanted == "t/yr" and not is_named:
                in_tonnes.append(bare)
        if in_tonnes and max(bare.value for bare in in_tonnes) < FEW_TONNES:
            warning = "has no unit, so its small figures are read as tonnes a year; say t or kt in a heading or a title"
            self._warnings[warning].append(_where(in_tonnes[0].record, in_tonnes[0].column))

    def _name_has_unit(self, record: Record, column: Column) -> bool:
        """As capacity_t_per_year and supply_t do."""
        if column.unit_by and (key := self.table.unit_key):
            return key.name in record.headings and choice_in(text_in(record, key), key).name in key.choices
        return record.headings[column.name].name == column.name


def _checked(value: float, column: Column) -> float:
    allowed = Range(0, 1) if column.kind == "share" else column.allowed
    if value not in allowed:
        hint = "; a percentage needs its % sign" if column.kind == "share" and value > 1 else ""
        raise InputError(f"must be {allowed}, not {value:g}{hint}")
    if not column.is_figure and not value.is_integer():
        raise InputError(f"must be a whole number, not {value:g}")
    return value if column.is_figure else int(value)


def _where(record: Record, column: Column) -> tuple[Place, str]:
    return record.place, record.headings[column.name].text if column.name in record.headings else column.name


def _messages(remarks: Remarks) -> list[str]:
    """Each remark once, with its first cell in full and its other rows and columns after it."""
    messages = []
    for remark, where in remarks.items():
        (place, heading), *others = dict.fromkeys(where)
        more = [other.row if under == heading else f"{other.row} under {under}" for other, under in others]
        also = f" (also {some(more, MOST_OTHER_CELLS)})" if more else ""
        messages.append(f"{place}, column {heading}: {remark}{also}")
    return messages
