"""Names as people write them: in any case and spacing, countries by any of their names, and metals in words."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Self

from battopt.countries import TWO_MEANINGS, country_of

REGION_FAMILIES = "zone", "fleet"  # the families of names that may be countries
SYMBOLS = {"lithium": "Li", "cobalt": "Co", "nickel": "Ni", "manganese": "Mn", "copper": "Cu", "iron": "Fe"}
SYMBOLS |= {"aluminum": "Al", "aluminium": "Al", "sodium": "Na"}


def fold(name: object) -> str:
    """A name with letter case and spacing taken out."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def squash(name: object) -> str:
    """A name with punctuation taken out as well."""
    return re.sub(r"[\W_]+", "", fold(name))


def is_skipped(name: str) -> bool:
    """Whether a sheet or a file says by its name that it is no data."""
    return name.startswith("_") or squash(name) == "readme"


class Spellings:
    """Gives every name the spelling under which it was first seen."""

    def __init__(self) -> None:
        self._families: dict[str, dict[str, str]] = defaultdict(dict)
        self._exact: set[tuple[str, str]] = set()
        self._countries: dict[tuple[str, str | None], set[str]] = defaultdict(set)

    def learn(self, family: str, names: Iterable[str], as_countries: bool = True) -> Self:
        """Names that the study has. Only these are also found under another name of their country."""
        for name in names:
            self._exact.add((family, name))
            self._families[family].setdefault(fold(name), name)
            if family in REGION_FAMILIES and as_countries:
                self._countries[family, country_of(name)].add(name)
        return self

    def allow(self, family: str, name: str, others: Iterable[str]) -> None:
        """Further words for a known name."""
        for other in others:
            self._families[family].setdefault(fold(other), name)

    def find(self, family: str, name: str) -> str | None:
        """The known name that this one means, if there is one."""
        if (family, name) in self._exact:
            return name
        if fold(name) in self._families[family]:
            return self._families[family][fold(name)]
        if family == "metal":
            return self._families[family].get(fold(SYMBOLS.get(fold(name), "")))
        return self._same_country(family, name) if family in REGION_FAMILIES else None

    def _same_country(self, family: str, name: str) -> str | None:
        country = country_of(name)
        if country is None or len(self._countries[family, country]) != 1:
            return None
        (known,) = self._countries[family, country]
        # Beside a zone named TX, CA is more likely California than Canada.
        states = any(len(other) == 2 and other not in TWO_MEANINGS for other in self._countries[family, None])
        return None if states and country != "USA" and 2 in (len(name), len(known)) else known

    def of(self, family: str, name: str) -> str:
        """The known name that this one means. A new name becomes known."""
        spelling = self.find(family, name) or self._families[family].setdefault(fold(name), name)
        self._exact.add((family, spelling))
        return spelling

    def __iter__(self) -> Iterator[str]:
        return (name for _, name in self._exact)
