"""A capacity plan: what is installed where, and from when."""

from collections.abc import Iterator, Mapping

import attrs
import pandas as pd

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import Checked, NonNegative
from battopt.domain.horizon import MOST_YEARS, Horizon
from battopt.domain.plan_model import Slot
from battopt.domain.year import among
from battopt.errors import unknowns
from battopt.words import tonnes

COLUMNS = ["zone", "facility", "first_year", "capacity_t_per_year"]
FORMULA_ROUND_OFF = 1e-9  # relative; what a spreadsheet's formula loses is no fall in capacity
ROUNDED_DIGITS = range(4, 10)  # that someone who rounds a size would keep


@attrs.frozen(repr=False)
class Plan(Checked):
    """Total installed capacity by (zone, facility, first year). It holds until the next entry.

    Any year will do. Capacity from before a study's horizon exists from its start. For plants that last, it
    is all that the plan has built up to that year, whether retired or not, and leaves out the existing plants.
    """

    capacity_t_per_year: Mapping[tuple[str, str, int], NonNegative] = attrs.field(factory=dict)

    def faults(self) -> Iterator[str]:
        return (fault for _, fault in falling(self.capacity_t_per_year))

    def installed_t(self, zone: str, facility: str, year: int) -> float:
        """Capacity in tonnes a year in any calendar year."""
        entries = self.capacity_t_per_year.items()
        earlier = (t for (z, f, first_year), t in entries if (z, f) == (zone, facility) and first_year <= year)
        return max(earlier, default=0.0)

    def additions(self) -> Iterator[Slot]:
        """Where and when capacity grows."""
        before: dict[tuple[str, str], float] = {}
        for (zone, facility, year), capacity in sorted(self.capacity_t_per_year.items()):
            if capacity > before.get((zone, facility), 0.0) * (1 + FORMULA_ROUND_OFF):
                before[zone, facility] = capacity
                yield zone, facility, year

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> list[str]:
        faults = [fault for slot in self.capacity_t_per_year for fault in slot_faults(slot, chain, horizon)]
        faults = faults or [fault for slot in self.additions() for fault in addition_faults(slot, chain, horizon)]
        return [f"plan: {fault}" for fault in faults]

    def to_frame(self) -> pd.DataFrame:
        rows = [(*slot, capacity) for slot, capacity in self.capacity_t_per_year.items()]
        return pd.DataFrame(rows, columns=COLUMNS)

    def __repr__(self) -> str:
        built: dict[str, list[str]] = {}
        for zone, facility, year in self.additions():
            capacity = self.capacity_t_per_year[zone, facility, year]
            built.setdefault(f"{zone} {facility}", []).append(f"{tonnes(capacity)} from {year}")
        lines = [f"  {place}: {', '.join(steps)}" for place, steps in built.items()]
        return "\n".join(["Plan, in tonnes a year:", *lines]) if lines else "Plan: nothing is built"


def _falls(before: float, after: float) -> bool:
    """Not by a formula's round-off, and not where 33,333.33 has been rounded to 33,333."""
    rounded = (float(f"{before:.{digits}g}") for digits in ROUNDED_DIGITS)
    return after < before * (1 - FORMULA_ROUND_OFF) and after not in rounded


def falling(capacities: Mapping[Slot, float]) -> Iterator[tuple[Slot, str]]:
    before: dict[tuple[str, str], float] = {}
    for (zone, facility, year), capacity in sorted(capacities.items()):
        if _falls(before.get((zone, facility), 0.0), capacity):
            fall = f"{facility} in {zone} falls from {before[zone, facility]:,.10g} to {capacity:,.10g} t a year"
            yield (zone, facility, year), f"{fall} in {year}; give the total installed, not the addition"
        before[zone, facility] = capacity


def slot_faults(slot: Slot, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
    zone, facility, year = slot
    yield from unknowns("zone", [zone], chain.zone_names)
    yield from unknowns("facility", [facility], chain.facility_names)
    if not horizon.first_year - MOST_YEARS <= year <= horizon.last_year + MOST_YEARS:
        yield f"the year {year} is far from {horizon.span}; write it in full"


def addition_faults(slot: Slot, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
    """Why nothing can open there and then."""
    zone, facility, year = slot
    if not among(facility, chain.zone(zone).facilities):
        yield f"{zone} is not open to {facility}; add it to the zone's facilities, or take it out of the plan"
    elif facility in chain.lasting and year < (earliest := horizon.first_year + chain.lasting[facility].lead_years):
        fault = f"{facility} in {zone} opens in {year}, but its lead time allows no year before {earliest}"
        yield f"{fault}; open it later, or if it is paid for already, move it to the existing plants"
