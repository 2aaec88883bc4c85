"""Files as bytes, as text in any common encoding, and as the records of a CSV file."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from battopt.errors import InputError
from battopt.files.readers.names import fold

MOST_BYTES = 100_000_000  # of text, or of a workbook once unpacked
SAMPLE_BYTES = 2000  # enough to see the zero bytes of UTF-16 that has no mark
BYTE_ORDER_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
BYTE_ORDER_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}  # last: UTF-32's marks start alike
CODE_PAGES = "cp1252 cp1250 cp1251 gb18030 cp932 cp949 cp950 mac_roman cp850 cp1253 cp1254"  # the likeliest first


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large(path)
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); name a file that you may open") from None
    if len(content) > MOST_BYTES:
        raise too_large(path)
    return content


def too_large(path: Path) -> InputError:
    return InputError(f"{path}: holds more than the limit of {MOST_BYTES // 10**6} MB; keep only what the study needs")


def decode(content: bytes, names: Iterable[str] = ()) -> str:
    """Text in any common encoding. Names that the file should hold settle which legacy code page it is in."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").lstrip("\ufeff")
    start = content[:SAMPLE_BYTES]
    if start.count(0) > len(start) // 4:  # in UTF-16, up to every second byte of Latin text is zero
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace")
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    readings = {}
    for encoding in CODE_PAGES.split():
        with contextlib.suppress(UnicodeDecodeError):
            readings[encoding] = content.decode(encoding)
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


def csv_rows(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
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
