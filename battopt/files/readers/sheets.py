"""From a file or a DataFrame to grids of cells. What a file is follows from its content, not from its name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from battopt.files.readers.cells import Cell
from battopt.files.readers.text import csv_rows, decode, read_bytes
from battopt.files.readers.workbooks import is_workbook, read_workbook


class Sheet(NamedTuple):
    """One way to read a file. `delimiter` is empty for a sheet of a workbook."""

    file: str
    name: str
    delimiter: str
    rows: Iterable[Sequence[Cell]]

    @property
    def label(self) -> str:
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file

    @property
    def is_blank(self) -> bool:
        """Ask this only of a workbook's sheets. The rows of a text file can be read just once."""
        return not any(any(row) for row in self.rows)


def sheets_of(source: Path | Sheet | pd.DataFrame, names: Iterable[str] = ()) -> list[Sheet]:
    if isinstance(source, Path):
        return sheets_in(source, names)
    if isinstance(source, Sheet):
        return [source]
    # A pivot table or a grouping keeps its keys in the index.
    keys = [name for name in source.index.names if name is not None and name not in source.columns]
    return [Sheet("DataFrame", "", "", grid(source.reset_index(keys) if keys else source))]


def grid(frame: pd.DataFrame) -> list[list[Cell]]:
    """A DataFrame's header and cells, with None where one is missing."""
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def sheets_in(path: Path, names: Iterable[str] = ()) -> list[Sheet]:
    """A workbook's sheets, or a text file cut at each delimiter that it might use."""
    content = read_bytes(path)
    if is_workbook(content):
        return [Sheet(str(path), name, "", rows) for name, rows in read_workbook(path, content).items()]
    text = decode(content, names).replace("\0", "").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    return [Sheet(str(path), "", mark, csv_rows(path, text, mark)) for mark in (declared[1] if declared else ",;\t|")]
