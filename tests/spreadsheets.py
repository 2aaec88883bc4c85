"""Writes grids of cells in each format that battopt reads.

A sheet is a list of rows. `merged` lists blocks of the first sheet as (top, bottom, left, right), from 0 and inclusive.
"""

import csv
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt


class Shown(NamedTuple):
    """A number with a format: Excel's code for it, and the text that it shows."""

    value: float
    code: str
    text: str


def write_csv(path, rows, delimiter=","):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([getattr(cell, "text", cell) for cell in row] for row in rows)


def write_xlsx(path, sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, start=1):
            for c, cell in enumerate(row, start=1):
                written = sheet.cell(r, c, cell.value if isinstance(cell, Shown) else cell)
                if isinstance(cell, Shown):
                    written.number_format = cell.code
    for top, bottom, left, right in merged:
        book.worksheets[0].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def rewrite(path, *replacements):
    """Change the XML inside a workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            for old, new in replacements:
                xml = xml.replace(old, new)
            archive.writestr(name, xml)


def write_strict(path, sheets, merged=()):
    write_xlsx(path, sheets, merged)
    rewrite(
        path,
        ("schemas.openxmlformats.org/spreadsheetml/2006/", "purl.oclc.org/ooxml/spreadsheetml/"),
        ("schemas.openxmlformats.org/officeDocument/2006/relat", "purl.oclc.org/ooxml/officeDocument/relat"),
        ("<workbook ", '<workbook conformance="strict" '),
        ("<sheetView ", '<sheetView zoomScale="85%" '),
        ("</worksheet>", '<pageSetup scale="80%" /></worksheet>'),
        ("</cellXfs>", '<xf><alignment horizontal="start" /></xf><xf><alignment horizontal="end" /></xf></cellXfs>'),
    )


def write_xls(path, sheets, merged=()):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if isinstance(cell, Shown):
                    sheet.write(r, c, cell.value, xlwt.easyxf(num_format_str=cell.code))
                elif cell is not None:
                    sheet.write(r, c, cell)
    for block in merged:
        book.get_sheet(0).merge(*block)
    book.save(str(path))


def _ods_cell(cell, spans):
    if cell is None:
        return "<table:table-cell/>"
    if isinstance(cell, str) and cell.startswith("="):
        return f"<table:table-cell table:formula={quoteattr('of:' + cell)}{spans}/>"
    kind = 'office:value-type="string"'
    if not isinstance(cell, str):
        name = "percentage" if "%" in getattr(cell, "code", "") else "float"
        kind = f'office:value-type="{name}" office:value="{getattr(cell, "value", cell)}"'
    text = escape(str(getattr(cell, "text", cell)))
    return f"<table:table-cell {kind}{spans}><text:p>{text}</text:p></table:table-cell>"


def write_ods(path, sheets, merged=()):
    """With empty cells to the sheet's edges, as LibreOffice saves it."""
    spans = {
        (
            0,
            top,
            left,
        ): f' table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merged
    }
    edge, tables = '<table:table-cell table:number-columns-repeated="16000"/>', ""
    for s, (name, rows) in enumerate(sheets.items()):
        tables += f"<table:table table:name={quoteattr(name)}>"
        for r, row in enumerate(rows):
            cells = "".join(_ods_cell(cell, spans.get((s, r, c), "")) for c, cell in enumerate(row))
            tables += f"<table:table-row>{cells}{edge}</table:table-row>"
        tables += f'<table:table-row table:number-rows-repeated="1000000">{edge}</table:table-row></table:table>'
    spaces = (f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<office:document-content {' '.join(spaces)}>{body}</office:document-content>")


WORKBOOKS = {"xlsx": write_xlsx, "strict.xlsx": write_strict, "xls": write_xls, "ods": write_ods}
FORMATS = ["csv", *WORKBOOKS]


def saved(folder, rows, kind="csv", merged=(), name="table"):
    path = folder / f"{name}.{kind}"
    if kind == "csv":
        write_csv(path, rows)
    else:
        WORKBOOKS[kind](path, {"Sheet1": rows}, merged)
    return path


def cells(text):
    """A grid from lines of cells between bars, with numbers as numbers."""

    def cell(word):
        try:
            return (float(word) if "." in word else int(word)) if word.isascii() else word
        except ValueError:
            return word or None

    return [[cell(word.strip()) for word in line.split("|")] for line in text.strip("\n").splitlines()]
