"""Levers on what may or must be built."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import NonNegative
from battopt.domain.horizon import Horizon
from battopt.domain.plan import Plan
from battopt.domain.policy import Lever
from battopt.domain.scope import Selection, listed
from battopt.domain.year import Amount
from battopt.errors import unknowns

if TYPE_CHECKING:
    from battopt.model.plan import PlanModel


@attrs.frozen(kw_only=True, repr=False)
class CapacityLever(Lever):
    """A bound in each of its zones on the summed capacity of `facility`: by default all recycling.

    "all" adds the cathode lines. It binds every planning period that holds one of its years.
    """

    facility: Selection = None

    def facilities(self, chain: SupplyChain) -> list[str]:
        return list(chain.facility_names) if self.facility == "all" else listed(self.facility) or list(chain.recyclers)

    def binds(self, period: range) -> bool:
        return any(self.covers(year) for year in period)

    def totals(self, plan: PlanModel) -> Iterator[tuple[str, Amount]]:
        for zone in self.zones(plan.chain):
            for period in filter(self.binds, plan.horizon.periods):
                total = sum(plan.capacity_t(zone, name, period.start) for name in self.facilities(plan.chain))
                yield f"{zone} from {period.start}", total

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("facility", self.facilities(chain), chain.facility_names)


@attrs.frozen(kw_only=True, repr=False)
class CommittedCapacity(CapacityLever):
    """Plants that exist or are decided: at least `capacity_t_per_year` is installed, and paid for."""

    kind: ClassVar[str] = "committed_capacity"
    capacity_t_per_year: NonNegative

    def add_to_plan(self, plan: PlanModel) -> None:
        for place, total in self.totals(plan):
            plan.limit(place, total, at_least=self.capacity_t_per_year)

    def capacity_forced_t(self, zone: str, facility: str, period: range, chain: SupplyChain) -> float:
        applies = zone in self.zones(chain) and facility in self.facilities(chain) and self.binds(period)
        return self.capacity_t_per_year if applies else 0.0


@attrs.frozen(kw_only=True, repr=False)
class CapacityGrant(CommittedCapacity):
    """The paper's grant (equation 13): at least `capacity_t_per_year` is installed, at public expense.

    The expected cost includes the granted plants. Their policy cost is reported apart.
    """

    kind: ClassVar[str] = "capacity_grant"

    def policy_cost_usd(self, plan: Plan, chain: SupplyChain, horizon: Horizon) -> float:
        """The granted tonnes at the zone's average annual cost per tonne of capacity, discounted."""
        total = 0.0
        for zone in self.zones(chain):
            for year in filter(self.covers, horizon.years):
                sizes = {name: plan.installed_t(zone, name, year) for name in self.facilities(chain)}
                cost = sum(chain.facility(f).annual_cost_usd(chain.zone(zone), t) for f, t in sizes.items())
                if cost:
                    total += horizon.discount(year) * self.capacity_t_per_year * cost / sum(sizes.values())
        return total


@attrs.frozen(kw_only=True, repr=False)
class CapacityCeiling(CapacityLever):
    """At most `capacity_t_per_year` is installed. Capacity never falls, so it binds earlier years too."""

    kind: ClassVar[str] = "capacity_ceiling"
    capacity_t_per_year: NonNegative

    def add_to_plan(self, plan: PlanModel) -> None:
        for place, total in self.totals(plan):
            plan.limit(place, total, at_most=self.capacity_t_per_year)


@attrs.frozen(kw_only=True, repr=False)
class AvailableFrom(CapacityLever):
    """`facility` can be built only in planning periods that start in `from_year` or later."""

    kind: ClassVar[str] = "available_from"
    facility: Selection
    from_year: int

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.to_year is not None:
            yield "it takes no to_year, since capacity never falls; use a capacity_ceiling to stop growth"

    def covers(self, year: int) -> bool:
        return True

    def binds(self, period: range) -> bool:
        return period.start < self.from_year

    def add_to_plan(self, plan: PlanModel) -> None:
        for place, total in self.totals(plan):
            plan.limit(place, total, at_most=0.0)
