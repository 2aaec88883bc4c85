"""Tables as CSV files and workbooks, in which text stays text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence

from battopt.files.readers.cells import FORMULA_STARTS

MOST_ROWS_IN_SHEET = 1_048_575  # Excel's limit, less the header
LONGEST_SHEET_NAME = 31  # Excel's limit
ROWS_MEASURED = 200  # enough to find how wide a column should be
WIDEST_COLUMN, MARGIN = 24, 3  # characters; a long note must not push the figures off the screen


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8. The byte-order mark that Excel needs is there only if some text is not ASCII."""
    buffer = io.StringIO()
    # A spreadsheet would run text that starts like a formula. The reader takes the apostrophe off again.
    safe = ([f"'{c}" if isinstance(c, str) and c.startswith(FORMULA_STARTS) else c for c in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(safe)
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[object]]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if isinstance(value, str):
            text = ILLEGAL_CHARACTERS_RE.sub("", value)
            if not text.startswith(("=", "#")):
                return text
            as_text = WriteOnlyCell(sheet, text)
            as_text.data_type = "s"
            return as_text
        return value

    book = Workbook(write_only=True)
    for name, (header, *rows) in sheets.items():
        for part, start in enumerate(range(0, max(len(rows), 1), MOST_ROWS_IN_SHEET)):
            title = f"{name[: LONGEST_SHEET_NAME - 3]} {part + 1}" if part else name[:LONGEST_SHEET_NAME]
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            headings = [WriteOnlyCell(sheet, text) for text in header]
            for position, heading in enumerate(headings):
                heading.font, heading.data_type = Font(bold=True), "s"
                widest = max((len(str(row[position])) for row in rows[:ROWS_MEASURED]), default=0)
                width = max(len(str(header[position])), min(widest, WIDEST_COLUMN)) + MARGIN
                sheet.column_dimensions[get_column_letter(position + 1)].width = width
            sheet.append(headings)
            for row in rows[start : start + MOST_ROWS_IN_SHEET]:
                sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def json_bytes(value: object, indent: int | None = 2) -> bytes:
    """Strict JSON: what is not a finite number becomes null."""

    def finite(item: object) -> object:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [finite(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return (json.dumps(finite(value), indent=indent, allow_nan=False) + "\n").encode()
