"""Numbers and names as a planner says them."""

import itertools
import math
import re
from collections.abc import Iterable

USD = ((1e9, "billion USD"), (1e6, "million USD"), (1.0, "USD"))
TONNES = ((1e6, "Mt"), (1e3, "kt"), (1.0, "t"))
ENERGY_MJ = ((1e12, "EJ"), (1e9, "PJ"), (1e6, "TJ"), (1e3, "GJ"), (1.0, "MJ"))
SHARE_ROUND_OFF = 1e-12  # probabilities that should sum to 0 or 1 are no further off
HALF_PERCENT = 0.005  # less would be rounded to 0%

Units = tuple[tuple[float, str], ...]


def unit_for(size: float, units: Units) -> tuple[float, str]:
    """The largest unit in which `size` is at least 1."""
    return next((unit for unit in units if abs(size) >= unit[0]), units[-1])


def quantity(value: float, units: Units) -> str:
    if not math.isfinite(value):
        return "unknown"
    scale, name = unit_for(value, units)
    shown = value / scale
    if abs(shown) >= 100:
        return f"{shown:,.{0 if scale == 1 else 1}f} {name}"
    return f"{shown:,.{2 if shown else 0}f} {name}"


def usd(value: float) -> str:
    return quantity(value, USD)


def tonnes(value: float) -> str:
    return quantity(value, TONNES)


def usd_per_kg(value: float) -> str:
    return f"{value:{',.0f' if abs(value) >= 100 else '.3g'}} USD/kg"


def energy(value_mj: float) -> str:
    return quantity(value_mj, ENERGY_MJ)


def percent(share: float) -> str:
    """In whole percent, but never 0% for what can happen, nor 100% for what can fail to."""
    if SHARE_ROUND_OFF < share <= HALF_PERCENT:
        return "under 1%"
    return "over 99%" if 1 - HALF_PERCENT <= share < 1 - SHARE_ROUND_OFF else f"{share:.0%}"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some(items: Iterable[str], most: int = 8) -> str:
    """A listing that stays short."""
    items = list(items)
    return listing(items if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"])


def listing(items: Iterable[str]) -> str:
    *most, last = list(items) or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def span(years: Iterable[int]) -> str:
    """Years in order, with each run as its two ends."""
    groups = itertools.groupby(enumerate(years), lambda pair: pair[1] - pair[0])
    runs = ([year for _, year in run] for _, run in groups)
    return some(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def key_parts(key: str) -> list[str]:
    """Of a dotted key, such as `zone_costs."New York".labor`."""
    return [quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key)] or [""]


def figure_name(key: str) -> str:
    table, *rest = key_parts(key)
    parts = rest if table == "zone_costs" and rest else [table, *rest]
    return " ".join(part for part in parts if part != "*").replace("_", " ")
