"""A folder of results, replaced as a whole.

New files are written to a staging folder. One rename of that folder commits them, and they are then moved into
place. If the process dies after the commit, readers still find the new result whole, and the next writer
finishes the move.
"""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

import filelock

from battopt.atomic import patiently, write_durably
from battopt.errors import BattoptError, InputError, refuse

MANIFEST, LOCK, STAGED, COMMITTED = (".battopt-files.json", ".battopt-lock", ".battopt-staged", ".battopt-committed")
LAST = "summary.json"  # moved into place last, and taken away first, so it never stands beside another result's files


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest(folder: Path) -> dict[str, str]:
    """The files that battopt wrote, with their checksums."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        raise InputError(f"{folder / MANIFEST}: is damaged; choose another folder") from None
    inside = (name for name in listed if not (name.startswith("/") or ".." in name or ":" in name or "\\" in name))
    return {name: listed[name] for name in inside}


def saved_file(folder: Path, name: str) -> Path | None:
    """Where a file of the folder's current result is, if it has one of that name."""
    pending = folder / COMMITTED
    if (pending / MANIFEST).exists():
        if name not in _manifest(pending):
            return None
        if (pending / name).exists():
            return pending / name
    return folder / name if (folder / name).exists() else None


class ResultFolder:
    """Held from before the work starts, so that a bad folder or a second run is refused at once."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    @contextlib.contextmanager
    def claim(cls, path: str | Path, overwrite: bool, names: tuple[str, ...] = ()) -> Iterator[Self]:
        folder, path = cls(Path(path)), Path(path)
        made = [part for part in (path, *path.parents) if not part.exists()]
        lock = filelock.FileLock(path / LOCK, timeout=0, thread_local=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            folder._finish()
            (path / STAGED).mkdir()
            (path / STAGED).rmdir()
        except filelock.Timeout:
            raise InputError(f"{path}: another run is writing there; wait for it, or choose another folder") from None
        except OSError as error:
            lock.release()
            raise InputError(f"{path}: cannot be written to ({error.strerror}); choose another folder") from None
        try:
            if _manifest(path) and not overwrite:
                remedy = "choose another folder, or replace it with --force (overwrite=True)"
                raise InputError(f"{path}: already holds a result; {remedy}")
            folder._refuse_strangers(names)
            yield folder
        finally:
            lock.release()
            if made and not _manifest(path) and not (path / COMMITTED).exists():
                with contextlib.suppress(OSError):
                    (path / LOCK).unlink(missing_ok=True)
                    for part in made:
                        part.rmdir()

    def _refuse_strangers(self, names: Iterable[str]) -> None:
        ours = _manifest(self.path)
        paths = (self.path / name for name in names if name not in ours and (self.path / name).exists())
        refuse(f"{p}: is in the way, and battopt did not write it; move it, or choose another folder" for p in paths)

    def write(self, files: Mapping[str, bytes]) -> None:
        self._refuse_strangers(files)
        staged = self.path / STAGED
        manifest = json.dumps({name: _digest(content) for name, content in files.items()}, indent=1).encode()
        try:
            for name, content in {**files, MANIFEST: manifest}.items():
                (staged / name).parent.mkdir(parents=True, exist_ok=True)
                write_durably(staged / name, content)
            patiently(staged.rename, self.path / COMMITTED)
            self._finish()
        except OSError as error:
            shutil.rmtree(staged, ignore_errors=True)
            fault = f"{self.path}: the result could not be written in full ({error.strerror})"
            remedy = "free some space, close any program that has its files open, and run again"
            raise BattoptError(f"{fault}; {remedy}") from None

    def _finish(self) -> None:
        """Drop what was never committed, and move what was into place."""
        pending = self.path / COMMITTED
        shutil.rmtree(self.path / STAGED, ignore_errors=True)
        if (pending / MANIFEST).exists():
            old, new = _manifest(self.path), _manifest(pending)
            for name in sorted(old, key=lambda name: name != LAST):
                file = self.path / name
                if file.is_file() and (
                    (pending / name).exists() if name in new else _digest(file.read_bytes()) == old[name]
                ):
                    patiently(file.unlink)  # a leftover that the user has edited is theirs, and stays
            for name in [*sorted(new, key=lambda name: name == LAST), MANIFEST]:
                if (pending / name).exists():
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                    patiently((pending / name).replace, self.path / name)
        shutil.rmtree(pending, ignore_errors=True)
