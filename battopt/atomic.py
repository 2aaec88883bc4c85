"""Writes that leave the old file or the new one, never a part of either."""

import contextlib
import os
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from battopt.errors import BattoptError

# On Windows a virus scanner or an indexer holds a new file for a moment, mostly well under a second.
WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0)


def patiently(action: Callable[..., object], *arguments: Path) -> int:
    """Rename or remove a file, and try again if that is refused. Returns the number of refusals."""
    for refusals, wait_s in enumerate(WAITS_S):
        try:
            action(*arguments)
            return refusals
        except PermissionError:
            time.sleep(wait_s)
    action(*arguments)
    return len(WAITS_S)


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> int:
    """Returns how often the replacement was refused before it succeeded."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        write_durably(draft, content)
        return patiently(draft.replace, path)
    except OSError as error:
        remedy = "check the folder and the free space, and close any program that has the file open"
        raise BattoptError(f"{path}: cannot be written ({error.strerror}); {remedy}") from None
    finally:
        with contextlib.suppress(OSError):  # it is gone, or held too; neither may hide the outcome
            draft.unlink()
