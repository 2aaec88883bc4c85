"""The cells of an .xlsx, .xls or .ods workbook, with merged cells filled in.

calamine reads all three, but gives a blank for an error or an uncalculated formula, knows no merged cells in .ods, and
aborts the process on a cell in a far corner. So openpyxl and xlrd read Excel's formats, and .ods is read here.
"""

import datetime
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

from battopt.errors import InputError
from battopt.files.readers import text
from battopt.files.readers.cells import Cell, Formatted, Uncalculated, text_of
from battopt.files.readers.numbers import numeral_in
from battopt.files.readers.units import parse_unit

Grid = list[list[Cell]]
Block = tuple[range, range]  # rows and columns, from 0

ZIP, COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_CELLS = 20_000_000  # in a sheet, counting the empty ones to the left of a filled one
MOST_SPACES = 100  # in a run, which .ods stores as a count that could fill the memory
# Strict Open XML differs from the usual kind in its namespaces, and in how some tags say what a sheet looks like.
STRICT_NAMESPACES = {
    b"purl.oclc.org/ooxml/%s/%s" % (part, kind): b"schemas.openxmlformats.org/%s/2006/%s" % (part, kind)
    for part, kind in [(b"spreadsheetml", b"main"), (b"drawingml", b"main"), (b"officeDocument", b"relationships")]
}
STRICT_LOOKS = {b'"start"': b'"left"', b'"end"': b'"right"', b'%"': b'"'}
LOOKS_TAG = re.compile(rb"<(\w+:)?(alignment|sheetView|customSheetView|pageSetup)\s[^>]*>")
OFFICE, TABLE, TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text"))


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, COMPOUND_FILE))


def read_workbook(path: Path, content: bytes) -> dict[str, Grid]:
    """By the name of the sheet."""
    try:
        if content.startswith(COMPOUND_FILE):
            sheets = dict(_xls(content))
        else:
            parts = _unpacked(path, content)
            sheets = dict(_ods(parts["content.xml"]) if "content.xml" in parts else _xlsx(parts))
    except InputError:
        raise
    except OverflowError:
        remedy = "keep only what the study needs"
        raise InputError(f"{path}: a sheet spans more than the limit of {MOST_CELLS:,} cells; {remedy}") from None
    except Exception as error:  # the libraries have no common class for damaged files
        remedy = "save it as .xlsx, .ods or .csv, with no password"
        raise InputError(f"{path}: is not a readable workbook ({error}); {remedy}") from None
    if not sheets:
        raise InputError(f"{path}: has no sheet of cells; save the table as .xlsx, .ods or .csv")
    return sheets


def _unpacked(path: Path, content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > text.MOST_BYTES:
            raise text.too_large(path)
        return {name: archive.read(name) for name in archive.namelist()}


def _collected(rows: Iterable[list[Cell]]) -> Grid:
    """A small file can describe billions of cells."""
    grid, cells = [], 0
    for row in rows:
        cells += len(row) + 1
        if cells > MOST_CELLS:
            raise OverflowError
        grid.append(row)
    return grid


def _merge(grid: Grid, blocks: Iterable[Block]) -> Grid:
    """Each cell of a block gets the value of its first, as far as the sheet has rows and columns."""
    width, cells = max(map(len, grid), default=0), 0
    for rows, columns in blocks:
        if rows.start < len(grid) and columns.start < len(grid[rows.start]):
            value, end = grid[rows.start][columns.start], min(columns.stop, width)
            for row in grid[rows.start : rows.stop] if value is not None else ():
                cells += end
                if cells > MOST_CELLS:
                    raise OverflowError
                row += [None] * (end - len(row))
                row[columns.start : end] = [value] * (end - columns.start)
    return grid


@functools.lru_cache
def _shown_by(number_format: str) -> tuple[str, int]:
    """The unit that Excel's `0 "kt"` or `[$€-407]0.00` shows, and the 1,000 that `#,##0,` divides by."""
    positive = re.sub(r"[_*].|\[(?!\$)[^]]*\]", "", number_format.split(";")[0])  # without padding and colours
    literal = r'"([^"]*)"|\[\$([^]-]*)[^]]*\]|\\(.)|([$€£¥₩ ])'
    digits, unit = re.sub(literal, "", positive), "".join(map("".join, re.findall(literal, positive))).strip()
    if "%" in digits:
        return "fraction", 1
    return unit if parse_unit(unit) else "", 1000 ** (len(digits) - len(digits.rstrip(",")))


def _as_formatted(value: Cell, number_format: str) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    unit, shown_in = _shown_by(number_format)
    return Formatted(value, unit, shown_in) if unit or shown_in > 1 else value


def _replaced(xml: bytes, replacements: dict[bytes, bytes]) -> bytes:
    for old, new in replacements.items():
        xml = xml.replace(old, new)
    return xml


def _from_strict(xml: bytes) -> bytes:
    usual = _replaced(xml, STRICT_NAMESPACES)
    return xml if usual == xml else LOOKS_TAG.sub(lambda tag: _replaced(tag[0], STRICT_LOOKS), usual)


def _xlsx(parts: dict[str, bytes]) -> Iterator[tuple[str, Grid]]:
    from openpyxl.reader.excel import ExcelReader

    package = io.BytesIO()
    with zipfile.ZipFile(package, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, _from_strict(content))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        reader = ExcelReader(package, read_only=True, data_only=True)
        reader.read()
        sources = {sheet.name: parts[link.target] for sheet, link in reader.parser.find_sheets()}
        # XlsxWriter stores 0 for every formula, and asks whoever opens the file to calculate them.
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts[reader.parser.workbook_part_name]))
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some programs save a wrong size, which would hide rows
            rows = ([c.value and _as_formatted(c.value, c.number_format) for c in row] for row in sheet.rows)
            grid = _collected(rows)
            for row, column in _uncalculated(sources[sheet.title], stale):
                grid[row][column] = Uncalculated()
            yield sheet.title, _merge(grid, _merged_blocks(sources[sheet.title]))


def _uncalculated(sheet_xml: bytes, stale: bool) -> Iterator[tuple[int, int]]:
    from openpyxl.utils import coordinate_to_tuple

    row = 0
    for _, line in ElementTree.iterparse(io.BytesIO(sheet_xml)) if re.search(rb"[<:]f[ />]", sheet_xml) else ():
        if line.tag.endswith("}row"):
            row, column = int(line.get("r", row + 1)), 0
            for cell in line:
                column = coordinate_to_tuple(cell.get("r"))[1] if "r" in cell.attrib else column + 1
                stored = cell.findtext("{*}v")
                has_value = cell.get("t") == "inlineStr" or stored or (stored == "" and cell.get("t") == "str")
                if cell.find("{*}f") is not None and (not has_value or (stale and stored == "0")):
                    yield row - 1, column - 1
            line.clear()


def _merged_blocks(sheet_xml: bytes) -> Iterator[Block]:
    from openpyxl.utils import range_boundaries

    for reference in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", sheet_xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        yield range(top - 1, bottom), range(left - 1, right)


def _xls(content: bytes) -> Iterator[tuple[str, Grid]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _as_formatted(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "")

    for sheet in book.sheets():
        grid = _collected([value(cell) for cell in row] for row in sheet.get_rows())
        blocks = [(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells]
        yield sheet.name, _merge(grid, blocks)


def _ods(content_xml: bytes) -> Iterator[tuple[str, Grid]]:
    for table in ElementTree.fromstring(content_xml).iterfind(f"{OFFICE}body/{OFFICE}spreadsheet/{TABLE}table"):
        blocks: list[Block] = []
        yield table.get(f"{TABLE}name", ""), _merge(_collected(_ods_rows(table, blocks)), blocks)


def _ods_rows(table: ElementTree.Element, blocks: list[Block]) -> Iterator[list[Cell]]:
    """Equal neighbours are stored once, with a count. The empty ones run to the sheet's edge, so they wait."""

    def number(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{TABLE}number-{what}", 1))

    row = rows_given = 0
    for line in table.iter(f"{TABLE}table-row"):
        cells: list[Cell] = []
        column = 0
        for cell in line:
            if (value := _ods_value(cell)) is not None:
                if column + number(cell, "columns-repeated") > MOST_CELLS:
                    raise OverflowError
                cells += [None] * (column - len(cells)) + [value] * number(cell, "columns-repeated")
                height, width = number(cell, "rows-spanned"), number(cell, "columns-spanned")
                if height * width > 1:
                    blocks.append((range(row, row + height), range(column, column + width)))
            column += number(cell, "columns-repeated")
        if cells:
            yield from ([] for _ in range(rows_given, row))
            yield from (list(cells) for _ in range(number(line, "rows-repeated")))
            rows_given = row + number(line, "rows-repeated")
        row += number(line, "rows-repeated")


def _ods_value(cell: ElementTree.Element) -> Cell:
    paragraphs, kind = cell.findall(f"{TEXT}p"), cell.get(f"{OFFICE}value-type")
    for space in cell.iter(f"{TEXT}s"):
        space.text = " " * min(int(space.get(f"{TEXT}c", 1)), MOST_SPACES)
    shown = "\n".join("".join(paragraph.itertext()) for paragraph in paragraphs)
    if kind in ("float", "percentage", "currency") and f"{OFFICE}value" in cell.attrib:
        value = float(cell.attrib[f"{OFFICE}value"])
        return Formatted(value, "fraction") if kind == "percentage" else _as_shown(value, shown)
    if kind == "date":
        return datetime.date.fromisoformat(cell.attrib[f"{OFFICE}date-value"][:10])
    if kind == "boolean":
        return cell.get(f"{OFFICE}boolean-value") == "true"
    if f"{TABLE}formula" in cell.attrib and not paragraphs and f"{OFFICE}string-value" not in cell.attrib:
        return Uncalculated()
    return shown or cell.get(f"{OFFICE}string-value") or None


def _as_shown(value: float, shown: str) -> Cell:
    """An .ods file keeps the text that each number is shown as, rounded to a whole number at worst."""
    numeral = numeral_in(shown) if value and shown != text_of(value) else None
    if not numeral:
        return value
    readings = [reading for reading in numeral.readings.values() if reading]
    fitting = (n for n in (1, 10**3, 10**6, 10**9) if any(abs(reading - value / n) <= 0.5 for reading in readings))
    shown_in = next(fitting, 1)
    return Formatted(value, numeral.unit, shown_in) if numeral.unit or shown_in > 1 else value
