"""The part of a saved result that `load` reads: JSON and NumPy arrays under `saved/`."""

import io
import json
import platform
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import numpy as np

from battopt._version import __version__
from battopt.errors import InputError
from battopt.files.exports import json_bytes
from battopt.files.folder import saved_file
from battopt.files.format_1 import VERSION, ResultReader, ResultWriter, Stored

INDEX, ARRAYS = "saved/index.json", "saved/arrays.npz"
DAMAGE = OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("highspy", "pyomo", "numpy", "scipy", "pandas", "simpy")}
    return {"battopt": __version__, "python": platform.python_version(), **libraries}


def npz_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]  # no array is named after an option
    return buffer.getvalue()


def archive_files(stored: Stored) -> dict[str, bytes]:
    writer = ResultWriter()
    kind, contents = writer.index(stored)
    index = {"format_version": VERSION, "kind": kind, "versions": versions(), **contents}
    return {INDEX: json_bytes(index, indent=None), ARRAYS: npz_bytes(writer.arrays)}


def read_archive(folder: Path) -> Stored:
    if (index_file := saved_file(folder, INDEX)) is None:
        remedy = "name the folder that was given as --out"
        raise InputError(f"{folder}: holds no saved result (there is no {INDEX}); {remedy}")
    with refusing_damage(folder):
        index = json.loads(index_file.read_bytes())
        if index["format_version"] > VERSION:
            fault = f"was saved in format version {index['format_version']}, and this battopt {__version__}"
            raise InputError(f"{folder}: {fault} reads up to version {VERSION}; upgrade battopt")
        arrays_file = saved_file(folder, ARRAYS) or folder / ARRAYS
        with arrays_file.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return ResultReader(arrays).read(index)


@contextmanager
def refusing_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        remedy = "restore it from a copy, or solve again"
        raise InputError(f"{folder}: the saved result is damaged ({error!r}); {remedy}") from None
