"""What plants take, by its name in the chain: batteries, their scrap, and intermediates that keep their chemistry."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from battopt.domain.materials import scrap_name
from battopt.files.readers.names import fold
from battopt.files.readers.table import Row
from battopt.files.schema import ANY_CHEMISTRY, BATTERIES, SCRAP
from battopt.words import listing


def is_any(chemistry: str) -> bool:
    return fold(chemistry) == ANY_CHEMISTRY


class Feeds:
    """`yields` are the rows of recycling_yields. An intermediate is split even where a study excludes its takers."""

    def __init__(self, yields: list[Row]) -> None:
        self._rows = yields
        taken = [row for row in yields if row["feed"] not in (None, BATTERIES, SCRAP)]
        self.intermediates = list(dict.fromkeys(row["feed"] for row in taken))
        self.with_scrap = {row["chemistry"] for row in yields if row["feed"] == SCRAP}
        self.split: dict[str, list[str]] = {row["feed"]: [] for row in taken if not is_any(row["chemistry"])}
        for row in yields:
            for name in filter(self.split.__contains__, (row["feed"], row["material"])):
                if row["chemistry"] not in self.split[name]:
                    self.split[name].append(row["chemistry"])

    def faults(self) -> Iterator[str]:
        for row in self._rows:
            kept = [name for name in (row["feed"], row["material"]) if name in self.split]
            if kept and self.is_of_any_chemistry(row):
                yield f"{row.place}: other rows keep the chemistry of {listing(kept)}; name one here too"

    def is_of_any_chemistry(self, row: Row) -> bool:
        return row.get("feed") in self.intermediates and is_any(row["chemistry"])

    def material(self, name: str, chemistry: str | None) -> str:
        return f"{chemistry} {name}" if chemistry and name in self.split else name

    def feed(self, row: Row) -> str:
        """Of a row of recycling_yields or recycling_inputs."""
        if row["feed"] in (None, BATTERIES):
            return row["chemistry"]
        return scrap_name(row["chemistry"]) if row["feed"] == SCRAP else self.material(row["feed"], row["chemistry"])

    def by_feed(self, rows: list[Row]) -> dict[str, list[Row]]:
        groups = defaultdict(list)
        for row in rows:
            groups[self.feed(row)].append(row)
        return groups


def for_chemistry(rows: Collection[Row], chemistry: str | None, key: str, value: str) -> dict[Any, float]:
    """A column by another, from the rows with no chemistry and then those of this one."""
    return {row[key]: row[value] for own in dict.fromkeys([None, chemistry]) for row in rows if row["chemistry"] == own}
