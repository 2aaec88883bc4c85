"""Opens a saved result of any kind. It stands above the recycling model and the metal market, which it keeps apart."""

from pathlib import Path
from typing import Any

from battopt.api.study import restored
from battopt.files.archive import read_archive, refusing_damage
from battopt.files.format_1 import StoredElsewhere


def load(folder: str | Path) -> Any:
    """Open a saved result: a `Solution`, a `Rollout`, a `Comparison` or a `MarketSolution`, whichever was saved."""
    stored = read_archive(Path(folder))
    if not isinstance(stored, StoredElsewhere):
        return restored(stored)
    from battopt.metal_market import format_1

    with refusing_damage(Path(folder)):
        return format_1.restored(stored.contents)
