"""What every kind of result does to be exported and saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from battopt.atomic import write_atomically
from battopt.errors import InputError
from battopt.files.archive import FORMAT_VERSION, ArchiveWriter
from battopt.files.exports import csv_bytes, json_bytes, workbook_bytes
from battopt.files.folder import ResultFolder
from battopt.files.readers.sheets import grid

if TYPE_CHECKING:
    from battopt.report.html_builder import Page


class Saveable(ABC):
    _kind: str

    @abstractmethod
    def summary(self) -> str:
        """The answer in a few plain lines."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name that its CSV file and its sheet get."""

    @abstractmethod
    def _headline(self) -> dict[str, Any]:
        """The contents of summary.json."""

    @abstractmethod
    def _archive(self, writer: ArchiveWriter) -> dict[str, Any]:
        """All that `load` needs."""

    @abstractmethod
    def _page(self) -> Page: ...

    def save(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the tables, summary.json and all that `load` needs; with `report`, the page and workbook too."""
        with ResultFolder.claim(folder, overwrite) as claimed:
            claimed.write(self._files(report))

    def to_html(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the report: one page that works offline."""
        write_atomically(_free(path, overwrite), self._page().html().encode())

    def to_excel(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write all tables to one workbook."""
        write_atomically(
            _free(path, overwrite), workbook_bytes({name: grid(table) for name, table in self.tables().items()})
        )

    def _files(self, report: bool) -> dict[str, bytes]:
        writer, grids = ArchiveWriter(), {name: grid(table) for name, table in self.tables().items()}
        files = {f"{name}.csv": csv_bytes(rows) for name, rows in grids.items()}
        files["summary.json"] = json_bytes({"format_version": FORMAT_VERSION, **self._headline()})
        if report:
            page = self._page()
            files |= {"report.html": page.html().encode(), "tables.xlsx": workbook_bytes(grids), **page.attachments}
        return files | writer.files(self._kind, self._archive(writer))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        import html

        return f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'


def _free(path: str | Path, overwrite: bool) -> Path:
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path}: is there already; choose another name, or pass overwrite=True")
    return Path(path)
