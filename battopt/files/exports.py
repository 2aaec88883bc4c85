"""Tables as CSV files and workbooks, in which text stays text."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from battopt.files.readers.cells import FORMULA_STARTS

MOST_ROWS_IN_SHEET = 1_048_575

Grid = Iterable[Sequence[Any]]


def csv_bytes(rows: Grid) -> bytes:
    """UTF-8. The byte-order mark that Excel needs is there only if some text is not ASCII."""
    buffer = io.StringIO()
    # A spreadsheet would run text that starts like a formula. The reader takes the apostrophe off again.
    safe = ([f"'{c}" if isinstance(c, str) and c.startswith(FORMULA_STARTS) else c for c in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(safe)
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[Any]]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if isinstance(value, str):
            value = ILLEGAL_CHARACTERS_RE.sub("", value)
            if value.startswith(("=", "#")):
                value = WriteOnlyCell(sheet, value)
                value.data_type = "s"
        return value

    book = Workbook(write_only=True)
    for name, (header, *rows) in sheets.items():
        for part, start in enumerate(range(0, max(len(rows), 1), MOST_ROWS_IN_SHEET)):
            sheet = book.create_sheet(f"{name[:28]} {part + 1}" if part else name[:31])
            sheet.freeze_panes = "A2"
            headings = [WriteOnlyCell(sheet, title) for title in header]
            for position, heading in enumerate(headings):
                heading.font, heading.data_type = Font(bold=True), "s"
                widest = max((len(str(row[position])) for row in rows[:200]), default=0)
                sheet.column_dimensions[get_column_letter(position + 1)].width = (
                    max(len(header[position]), min(widest, 24)) + 3
                )
            sheet.append(headings)
            for row in rows[start : start + MOST_ROWS_IN_SHEET]:
                sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def json_bytes(value: Any, indent: int | None = 2) -> bytes:
    """Strict JSON: what is not a finite number becomes null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(own) for key, own in item.items()}
        if isinstance(item, list | tuple):
            return [finite(own) for own in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return (json.dumps(finite(value), indent=indent, allow_nan=False) + "\n").encode()
