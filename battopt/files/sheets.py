"""From a file, as people save it, to grids of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from battopt.errors import InputError

MOST_BYTES = 100_000_000  # of text, or of a workbook once unpacked
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "mac_roman",
    "cp850",
    "cp1253",
    "cp1254",
)


class Sheet(NamedTuple):
    """One way to read a file. `delimiter` is empty for a sheet of a workbook."""

    file: str
    name: str
    delimiter: str
    rows: Iterable[list[Any]]

    @property
    def place(self) -> str:
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file


def fold(name: object) -> str:
    """A name with letter case and spacing taken out."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise _too_large(path)
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); name a file that you may open") from None
    if len(content) > MOST_BYTES:
        raise _too_large(path)
    return content


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: holds more than the limit of {MOST_BYTES // 10**6} MB; keep only what the study needs")


def decode(content: bytes, names: Iterable[str] = ()) -> str:
    """Text in any common encoding. Names that the file should hold settle which legacy code page it is in."""
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").lstrip("\ufeff")
    start = content[:2000]
    if start.count(0) > len(start) // 4:
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace")
    readings = {}
    for encoding in ("utf-8", *CODE_PAGES):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8":
            return text
        readings[encoding] = text
    accented = [fold(name) for name in names if not name.isascii()]
    matches = {encoding: sum(map(fold(text).count, accented)) for encoding, text in readings.items() if accented}
    if any(matches.values()):
        return readings[max(matches, key=lambda encoding: matches[encoding])]
    # Western text has accents one or two at a time; longer runs mean another script.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", content):
        return readings["cp1252"]
    import charset_normalizer

    best = charset_normalizer.from_bytes(content, cp_isolation=list(readings)).best()
    return str(best) if best else next(iter(readings.values()))


def sheets_of(source: Any, names: Iterable[str] = ()) -> list[Sheet]:
    if isinstance(source, Path):
        return sheets_in(source, names)
    return [source if isinstance(source, Sheet) else Sheet("DataFrame", "", "", grid(source))]


def grid(frame: Any) -> list[list[Any]]:
    """A DataFrame's header and cells, with None where one is missing."""
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def sheets_in(path: Path, names: Iterable[str] = ()) -> list[Sheet]:
    """A workbook's sheets, or a text file cut at each delimiter that it might use."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or password-protected Excel file; save it as plain .xlsx or .csv")
    text = decode(content, names).replace("\0", "").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    return [Sheet(str(path), "", mark, _records(path, text, mark)) for mark in (declared[1] if declared else ",;\t|")]


def _records(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
    text = re.sub(r"\r+\n?", lambda end: "\n" if end[0][-1] == "\n" else "\n" * len(end[0]), text)
    reader = csv.reader(io.StringIO(text + "\n\0\n"), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, record in enumerate(reader, start=1):
            if record == ["\0"]:
                return
            if record and record[-1].endswith("\0\n"):  # an open quote would swallow all later rows
                raise InputError(f"{path}, row {number}: a quotation mark is never closed; close or remove it")
            yield record
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; look for a stray quotation mark") from None


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            too_large = sum(member.file_size for member in archive.infolist()) > MOST_BYTES
        if not too_large:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs save a wrong size, which would hide rows
                return [Sheet(str(path), s.title, "", [list(row) for row in s.values]) for s in book.worksheets]
    except Exception as error:  # openpyxl has no common class for damaged files
        raise InputError(f"{path}: is not a readable workbook ({error}); save it as .xlsx or .csv") from None
    raise _too_large(path)
