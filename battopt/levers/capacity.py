"""Levers on what may or must be built."""

import itertools
from collections.abc import Iterator, Sequence

import attrs

from battopt.domain import Amount, Horizon, NonNegative, Plan, PlanModel, Policy, Selection, SupplyChain
from battopt.domain.scope import listed
from battopt.errors import unknowns
from battopt.levers.base import Lever


@attrs.frozen(kw_only=True, repr=False)
class CapacityLever(Lever):
    """A bound in each of its zones on the summed capacity of `facility`: by default all recycling.

    "all" adds the cathode lines. It binds every planning period that holds one of its years.
    """

    facility: Selection = None

    def facilities(self, chain: SupplyChain) -> list[str]:
        names = chain.facility_names if self.facility == "all" else listed(self.facility) or chain.recyclers
        return list(dict.fromkeys(names))

    def binds(self, period: range) -> bool:
        return any(self.covers(year) for year in period)

    def totals(self, plan: PlanModel) -> Iterator[tuple[str, Amount]]:
        for zone in self.zones(plan.chain):
            for period in filter(self.binds, plan.horizon.periods):
                total = sum(plan.capacity_t(zone, name, period.start) for name in self.facilities(plan.chain))
                yield f"{zone} from {period.start}", total

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().faults_in(chain, horizon)
        yield from unknowns("facility", self.facilities(chain), chain.facility_names)


@attrs.frozen(kw_only=True, repr=False)
class CommittedCapacity(CapacityLever):
    """Plants that exist or are decided: at least `capacity_t_per_year` is installed, and paid for.

    Of two, each holds, and the same plants count towards both.

        sum of capacity[facility] >= capacity_t_per_year

    >>> workshop.built_t("Home", CommittedCapacity("Home", capacity_t_per_year=150))
    150
    """

    kind = "committed_capacity"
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

    The expected cost includes the granted plants. Their policy cost is reported apart. Of two, each holds, and a
    tonne that counts towards both is paid for once.

        sum of capacity[facility] >= capacity_t_per_year      (13)

    >>> workshop.built_t("Abroad", CapacityGrant("Abroad", capacity_t_per_year=250))
    250
    """

    kind = "capacity_grant"


def grants_cost_usd(policies: Sequence[Policy], plan: Plan, chain: SupplyChain, horizon: Horizon) -> float:
    """The granted share of the plants' annual cost, discounted."""
    grants, total = [policy for policy in policies if isinstance(policy, CapacityGrant)], 0.0
    for zone, year in itertools.product(chain.zones, horizon.years):
        if in_force := [grant for grant in grants if grant.covers(year) and zone.name in grant.zones(chain)]:
            installed_t = {name: t for name in chain.facility_names if (t := plan.installed_t(zone.name, name, year))}
            for name, tonnes in _granted_t(in_force, installed_t, chain).items():
                annual_usd = chain.facility(name).annual_cost_usd(zone, installed_t[name])
                total += horizon.discount(year) * annual_usd * tonnes / installed_t[name]
    return total


def _granted_t(grants: Sequence[CapacityGrant], installed_t: dict[str, float], chain: SupplyChain) -> dict[str, float]:
    """By facility. Each grant adds what it still lacks, spread evenly over its capacity that is not yet granted.

    The narrowest goes first, since its tonnes count towards the wider ones too.
    """
    scopes = [(sorted(installed_t.keys() & g.facilities(chain)), g.capacity_t_per_year) for g in grants]
    granted = dict.fromkeys(installed_t, 0.0)
    for _, names, capacity_t in sorted((len(names), names, tonnes) for names, tonnes in scopes):
        lacking = capacity_t - sum(granted[name] for name in names)
        free = {name: installed_t[name] - granted[name] for name in names}
        if lacking > 0 and (all_free := sum(free.values())) > 0:
            for name in names:
                granted[name] += free[name] * min(lacking / all_free, 1.0)
    return granted


@attrs.frozen(kw_only=True, repr=False)
class CapacityCeiling(CapacityLever):
    """At most `capacity_t_per_year` is installed. Capacity never falls, so it binds earlier years too.

    Of two, the tighter holds.

        sum of capacity[facility] <= capacity_t_per_year

    >>> workshop.built_t("Abroad", CapacityCeiling(capacity_t_per_year=80))
    80
    """

    kind = "capacity_ceiling"
    capacity_t_per_year: NonNegative

    def add_to_plan(self, plan: PlanModel) -> None:
        for place, total in self.totals(plan):
            plan.limit(place, total, at_most=self.capacity_t_per_year)


@attrs.frozen(kw_only=True, repr=False)
class AvailableFrom(CapacityLever):
    """`facility` can be built only in planning periods that start in `from_year` or later.

    Of two, the later year holds.

        sum of capacity[facility] <= 0, in each planning period that starts before from_year

    >>> workshop.built_t("Abroad", AvailableFrom("Abroad", facility="mill", from_year=2031))
    0
    """

    kind = "available_from"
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
