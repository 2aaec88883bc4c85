"""Numbers and years as people write them. `1,250` is read only when something shows which mark is the decimal one."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from battopt.files.readers.cells import Cell, text_of
from battopt.files.readers.units import parse_unit, remembered

_GAPS = re.compile(r"[\s'’ʼ`]")
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}  # full-width signs and digits
_AROUND_DIGITS = re.compile(r"([+-]?)([^\d.,+-]*)([+-]?[.,]?\d(?:[\d.,\s'’ʼ`]*\d)?[.,]?(?:[eE][+-]?\d+)?)(.*)")
YEAR = r"(?<![\d.,])(?:19|20|21)\d\d(?!\d)"
_YEAR_LABEL = re.compile(rf"(?:[FC]?Y ?)?({YEAR}) ?[AEFP年*]?", re.IGNORECASE)  # FY2027, 2027E
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_IN_YEAR = rf"(?:[QH][1-4]|[1-4][QH]|early|mid|late|end|of|{_MONTH}|\d\d?(?!\d)|[\s.,/:T-])*"
_DATE = re.compile(rf"{_IN_YEAR}(?<!\d)((?:19|20|21)\d\d)(?![\d]|[-/]\d\d$(?<![-/]0\d)(?<![-/]1[0-2])){_IN_YEAR}", re.I)
LONGEST_NUMERAL, LONGEST_DATE = 200, 40  # characters; the patterns above would be slow on a long text
FIRST_REAL_DATE = 1911  # the number 2027 in a date format shows as a day in 1905
HUNDREDS = 100  # beside a figure this large, 1,250 is likelier 1250 than 1.25


class Numeral(NamedTuple):
    """A number that is written as text."""

    readings: dict[str, float]  # what the digits mean under each decimal mark that they allow
    digits: str
    unit: str  # what stands before and after them


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""  # India writes 12,34,567
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+{lakhs})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_STYLES = {".": (_pattern(".", ","), ","), ",": (_pattern(",", "."), ".")}


def narrow(text: str) -> str:
    """With the digits and signs of ASCII. Unicode's own normalisation would turn 10² into 102."""
    if text.isascii():
        return text
    return "".join(str(unicodedata.decimal(letter, letter)) for letter in text.translate(_WIDE))


@remembered
def numeral_in(text: str) -> Numeral | None:
    """The number in a cell such as 1,250, $9.50, 7.3% or 10 kt."""
    parts = _AROUND_DIGITS.fullmatch(narrow(text).strip().removeprefix("'")) if len(text) < LONGEST_NUMERAL else None
    if not parts:
        return None
    sign, before, digits, after = parts.groups()
    unit, digits = f"{before.strip()} {after.strip()}".strip(), _GAPS.sub(" ", sign + digits)
    # A unit has no brackets or signs: (5) is an accountant's -5, and ~5 or 5+ is no exact figure.
    if unit and (re.search(r"[()<>~≈≤≥=+?*]|-$", unit) or not parse_unit(unit)):
        return None
    readings = {}
    for decimal, (pattern, thousands) in _STYLES.items():
        if pattern.fullmatch(digits):
            value = float(digits.replace(" ", "").replace(thousands, "").replace(decimal, "."))
            if math.isfinite(value):
                readings[decimal] = value
    return Numeral(readings, digits, unit) if readings else None


def decimal_mark(numerals: Iterable[Numeral]) -> str:
    """The one mark that the unambiguous numerals show, or nothing."""
    shown = {next(iter(numeral.readings)) for numeral in numerals if len(numeral.readings) == 1}
    return shown.pop() if len(shown) == 1 else ""


def choose(numeral: Numeral, mark: str, delimiter: str, coarse: bool, largest: float) -> float | None:
    """One of the readings, or None if nothing decides between them.

    `coarse` says that the unit is one that nobody gives to three decimals, such as tonnes a year. `largest` is the
    largest figure in the column that can be read in one way only.
    """
    readings, digits = numeral.readings, numeral.digits
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark:
        return readings[mark]
    if delimiter == ";":  # a hint of a locale with decimal commas
        return None
    # Programs write no zeros at the end of a decimal unless they are told to, so 1.250 and 1,250 suggest thousands.
    if "." in digits:
        return None if digits.endswith("0") else readings["."]
    among_hundreds = largest >= HUNDREDS
    if coarse:
        return readings["."] if among_hundreds or not largest or digits.endswith("000") else None
    return readings["."] if among_hundreds and digits.endswith("0") else None


def year_label(cell: Cell) -> int | None:
    """The year that a cell such as 2027, FY2027, 2027E or 1 January 2027 stands for as a whole."""
    if isinstance(cell, datetime.date):
        return cell.year if (cell.month, cell.day) == (1, 1) else None
    found = _YEAR_LABEL.fullmatch(narrow(text_of(cell)))
    return int(found[1]) if found else None


def year_around(cell: Cell) -> int | None:
    """The year of a date, or of a time such as Q3 2027, mid-2027 or 2027 (planned)."""
    if isinstance(cell, datetime.date):
        return cell.year if cell.year >= FIRST_REAL_DATE else None
    found = _DATE.fullmatch(re.sub(r"\([^\d)]*\)", "", narrow(text_of(cell))[:LONGEST_DATE]))
    return int(found[1]) if found else None
