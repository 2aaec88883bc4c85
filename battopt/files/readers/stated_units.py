"""The unit of each figure, from all that a table says about it: its cell, its heading, and other cells of its row."""

from fractions import Fraction
from typing import NamedTuple

from battopt.errors import InputError, unknown
from battopt.files.readers.cells import DASHES, NO_STORED_VALUE, Uncalculated, text_of
from battopt.files.readers.header import Record
from battopt.files.readers.headings import fits, split_heading
from battopt.files.readers.names import squash
from battopt.files.readers.table import CURRENCY, UNIT, Column, Table
from battopt.files.readers.units import PER, as_unit, conversion, is_partial, parse_unit, remembered, words_of
from battopt.words import listing


class Choice(NamedTuple):
    """What a text such as Supply (kt) chooses, the name by which it does, and the unit that follows."""

    value: str
    name: str
    unit: str


@remembered
def choice_in(text: str, column: Column) -> Choice:
    for choice, synonyms in column.choices.items():
        if found := split_heading(text, (choice, *synonyms)):
            return Choice(choice, *found)
    raise InputError(unknown("choice", text, column.choices))


def text_in(record: Record, column: Column) -> str:
    if (cell := record.cells.get(column.name)) is None:
        return ""
    if isinstance(cell, Uncalculated):
        raise InputError(f"its {column.name} {NO_STORED_VALUE}")
    return "" if (text := text_of(cell)) in DASHES else text


def stated_units(table: Table, record: Record, column: Column, wanted: str) -> list[str]:
    """Those of a figure's heading and of its row."""
    in_heading = record.headings[column.name].unit if column.name in record.headings else ""
    in_row = text_in(record, UNIT)
    if column.unit_by == UNIT.name:
        if in_row and words_of(in_heading)[:1] in [(word,) for word in PER]:  # Amount per tonne, and kWh in the row
            return [f"{in_row} {in_heading}"]
        return [_completed(unit, column) for unit in (in_heading, in_row) if unit]
    stated = [in_heading]
    if table.unit_key and column.unit_by in record.headings:
        stated.append(choice_in(text_in(record, table.unit_key), table.unit_key).unit)
    if in_row and UNIT in table.aids and column in _served_by_unit(table, record):
        stated.append(in_row if wanted == "t/yr" else _completed(in_row, column))
    if as_unit(wanted).power("USD"):
        stated.append(text_in(record, CURRENCY))
    return list(filter(None, stated))


def _completed(unit: str, figure: Column) -> str:
    """In a recipe, kWh means kWh/kg. Beside a price, tonne means per tonne."""
    return next((whole for whole in (unit, f"{unit}/kg", f"per {unit}") if fits(whole, figure)), unit)


def _served_by_unit(table: Table, record: Record) -> list[Column]:
    """A unit column serves the figures that it fits. If it fits none, the first one is to say why."""
    unit = text_in(record, UNIT)
    figures = [column for column in table.figures if text_of(record.cells.get(column.name))]
    fitting = [column for column in figures if fits(unit, column)]
    served = [column for column in fitting if not record.headings[column.name].unit] or fitting
    if any(column.unit != served[0].unit for column in served):
        names = listing(column.name for column in served)
        raise InputError(f"the unit {unit!r} fits {names}; put it in their headings")
    return served or figures[:1]


def row_unit(table: Table, record: Record, column: Column, in_cell: str) -> str:
    """The choice for a table that keeps a unit in each row. The figure is converted to it where that is another."""
    text, figure = text_in(record, UNIT), table.figures[0]
    if text in column.choices:
        return text
    exact = next((choice for choice in column.choices if squash(choice) == squash(text)), None)
    if exact and parse_unit(text) in (None, parse_unit(exact)):
        return exact
    targets = {choice: as_unit(choice) for choice in column.choices}
    if figure.unit_by == UNIT.name:
        targets = {choice: as_unit(figure.unit_in({UNIT.name: choice})) for choice in column.choices}
        text = [_completed(in_cell, figure), *stated_units(table, record, figure, "")][-1]
    if not text:
        raise InputError("is empty; fill it in, or delete the row")
    given, words = as_unit(text), set(map(squash, words_of(text)))
    alike = [choice for choice, unit in targets.items() if given.powers == unit.powers]
    if not (alike := [choice for choice in alike if figure.unit_by or targets[choice] == given]):
        raise InputError(unknown("unit", text_in(record, UNIT) or text, column.choices))
    # cents/kWh becomes USD/kWh, and not USD/MJ.
    return min(alike, key=lambda choice: (targets[choice] != given, squash(words_of(choice)[-1]) not in words))


def ratio_of(stated: list[str], in_cell: str, wanted: str, kg_per_kwh: Fraction | None) -> Fraction:
    """What turns a figure into the wanted unit. The stated units must agree, and a whole one in the cell wins."""
    target, ratio, first = as_unit(wanted), Fraction(1), ""
    for unit in stated:
        factor = conversion(unit, wanted, kg_per_kwh)
        if factor != 1 or not is_partial(as_unit(unit), target):  # "$" alone says nothing of size
            if first and factor != ratio:
                raise InputError(f"its unit is given both as {first!r} and as {unit!r}; keep one")
            ratio, first = factor, unit
    if not in_cell:
        return ratio
    factor = conversion(in_cell, wanted, kg_per_kwh)
    if not is_partial(as_unit(in_cell), target):
        return factor
    if factor != 1 and ratio not in (1, factor):
        raise InputError(f"its unit is given both as {first!r} and as {in_cell!r}; keep one")
    return ratio if factor == 1 else factor
