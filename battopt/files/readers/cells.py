"""What a cell of a workbook can hold beyond text, a number or a date."""

import datetime
import math

import attrs

ERROR_VALUES = {"#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
DASHES = "-", "–", "—"  # how Excel's accounting formats show 0
FORMULA_STARTS = ("=", "+", "-", "@")
NO_STORED_VALUE = "is a formula with no stored value; recalculate the workbook in a spreadsheet program, and save it"


@attrs.frozen
class Uncalculated:
    """A formula that was written by a script, and never worked out."""

    def __str__(self) -> str:
        return "=..."


@attrs.frozen
class Formatted:
    """A number whose format shows it with a unit, as in 5 kt or €5, or in thousands. A percentage is a fraction."""

    number: float
    unit: str
    shown_in: int = 1

    def __str__(self) -> str:
        return f"{self.number:.15g}"


Cell = str | int | float | datetime.date | datetime.time | Formatted | Uncalculated | None


def is_empty(cell: Cell) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if is_empty(cell):
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
