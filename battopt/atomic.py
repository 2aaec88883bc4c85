"""Writes that leave the old file or the new one, never a part of either."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from battopt.errors import BattoptError


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        write_durably(draft, content)
        draft.replace(path)
    except OSError as error:
        raise BattoptError(
            f"{path}: cannot be written ({error.strerror}); check the folder and the free space"
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
