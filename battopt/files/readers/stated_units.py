"""The unit of each figure, from all that a table says about it: its cell, its heading, and other cells of its row."""

from __future__ import annotations

import functools
from fractions import Fraction

from battopt.errors import InputError, unknown
from battopt.files.readers.cells import DASHES, NO_STORED_VALUE, Uncalculated, text_of
from battopt.files.readers.header import Record
from battopt.files.readers.headings import fits, split_heading
from battopt.files.readers.names import squash
from battopt.files.readers.table import CURRENCY, UNIT, Column, Table
from battopt.files.readers.units import PER, as_unit, conversion, is_partial, parse_unit, words_of
from battopt.words import listing


@functools.lru_cache(maxsize=4096)
def choice_in(text: str, column: Column) -> tuple[str, str, str]:
    """The choice that a text makes, the name by which it does, and the unit that follows, as in Supply (kt)."""
    for choice, synonyms in column.choices.items():
        if found := split_heading(text, (choice, *synonyms)):
            return choice, *found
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
    if column.unit_by == UNIT.name:
        return _with_own_unit(in_heading, text_in(record, UNIT), column)
    stated = [in_heading]
    if column.unit_by in record.headings:
        key = next(key for key in table.keys if key.name == column.unit_by)
        stated.append(choice_in(text_in(record, key), key)[2])
    if text_in(record, UNIT) and UNIT in table.aids and column in _served_by_unit(table, record):
        stated.append(text_in(record, UNIT) if wanted == "t/yr" else _completed(text_in(record, UNIT), column))
    if wanted.startswith("USD"):
        stated.append(text_in(record, CURRENCY))
    return list(filter(None, stated))


def _completed(unit: str, figure: Column) -> str:
    """In a recipe, kWh means kWh/kg. Beside a price, tonne means per tonne."""
    return next((own for own in (unit, f"{unit}/kg", f"per {unit}") if fits(own, figure)), unit)


def _with_own_unit(in_heading: str, in_row: str, figure: Column) -> list[str]:
    if in_row and words_of(in_heading)[:1] in [(word,) for word in PER]:  # Amount per tonne, and kWh in the row
        return [f"{in_row} {in_heading}"]
    return [_completed(unit, figure) for unit in (in_heading, in_row) if unit]


def _served_by_unit(table: Table, record: Record) -> list[Column]:
    """A unit column serves the figures that it fits. If it fits none, the first one is to say why."""
    unit, figures = text_in(record, UNIT), [own for own in table.figures if text_of(record.cells.get(own.name))]
    fitting = [own for own in figures if fits(unit, own)]
    served = [own for own in fitting if not record.headings[own.name].unit] or fitting
    if any(own.unit != served[0].unit for own in served):
        raise InputError(f"the unit {unit!r} fits {listing(own.name for own in served)}; put it in their headings")
    return served or figures[:1]


def own_unit(table: Table, record: Record, column: Column, in_cell: str) -> str:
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
        own = conversion(unit, wanted, kg_per_kwh)
        if own != 1 or not is_partial(as_unit(unit), target):  # "$" alone says nothing of size
            if first and own != ratio:
                raise InputError(f"its unit is given both as {first!r} and as {unit!r}; keep one")
            ratio, first = own, unit
    if not in_cell:
        return ratio
    own = conversion(in_cell, wanted, kg_per_kwh)
    if not is_partial(as_unit(in_cell), target):
        return own
    if own != 1 and ratio not in (1, own):
        raise InputError(f"its unit is given both as {first!r} and as {in_cell!r}; keep one")
    return ratio if own == 1 else own
