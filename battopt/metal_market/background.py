"""What a market's files say beside its figures: where those come from, and what others have found."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs


class Origins(NamedTuple):
    """Of the figures for one supplier, one market's demand or the terms."""

    table: str
    of: str
    basis: str
    sources: str
    notes: str

    @property
    def is_estimate(self) -> bool:
        return "estimate" in self.basis.casefold()


class Published(NamedTuple):
    """A figure from elsewhere, to stand beside the result. Without years it is for all of them."""

    quantity: str
    by: str
    first_year: int | None
    last_year: int | None
    value: float


@attrs.frozen
class Background:
    notes: Sequence[str] = ()
    origins: Sequence[Origins] = ()
    published: Sequence[Published] = ()
    warnings: Sequence[str] = ()
