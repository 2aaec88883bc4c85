"""What every kind of result does to be exported and saved."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import battopt.report
from battopt.atomic import write_atomically
from battopt.errors import InputError
from battopt.files.archive import archive_files
from battopt.files.exports import csv_bytes, json_bytes, workbook_bytes
from battopt.files.folder import ResultFolder
from battopt.files.format_1 import VERSION, Stored
from battopt.files.readers.sheets import grid


class Saveable(ABC):
    @abstractmethod
    def summary(self) -> str:
        """The answer in a few plain lines."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name that its CSV file and its sheet get."""

    @abstractmethod
    def headline(self) -> dict[str, object]:
        """The contents of summary.json."""

    @abstractmethod
    def stored(self) -> Stored:
        """All that `load` needs."""

    @abstractmethod
    def page(self) -> battopt.report.Page: ...

    def save(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the tables, summary.json and all that `load` needs; with `report`, the page and workbook too."""
        with ResultFolder.claim(folder, overwrite) as claimed:
            claimed.write(self.files(report))

    def to_html(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the report: one page that works offline."""
        write_atomically(_free(path, overwrite), self.page().html().encode())

    def to_excel(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write all tables to one workbook."""
        write_atomically(_free(path, overwrite), workbook_bytes(self._grids()))

    def _grids(self) -> dict[str, Sequence[Sequence[object]]]:
        return {name: grid(table) for name, table in self.tables().items()}

    def files(self, report: bool) -> dict[str, bytes]:
        grids = self._grids()
        files = {f"{name}.csv": csv_bytes(rows) for name, rows in grids.items()}
        files["summary.json"] = json_bytes({"format_version": VERSION, **self.headline()})
        if report:
            page = self.page()
            files |= {"report.html": page.html().encode(), "tables.xlsx": workbook_bytes(grids), **page.attachments}
        return files | archive_files(self.stored())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'


def _free(path: str | Path, overwrite: bool) -> Path:
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path}: is there already; choose another name, or pass overwrite=True")
    return Path(path)
