"""Which capacity is decided where and when, and the tonnes that a plan gives each of those decisions."""

import bisect
import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from battopt.domain import CapacityDecision, Horizon, InvestmentCost, Plan, SupplyChain


class CapacityDecisions:
    """The only source of capacity columns. Any array of capacities has one entry for each of these, in this order."""

    def __init__(self, chain: SupplyChain, horizon: Horizon) -> None:
        self.chain, self.horizon = chain, horizon
        self.plant_types = list(itertools.product(chain.zone_names, chain.facility_names))  # (zone, facility)
        self._all = [decision for plant_type in self.plant_types for decision in self.on(*plant_type)]

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[CapacityDecision]:
        return iter(self._all)

    def on(self, zone: str, facility: str) -> list[CapacityDecision]:
        return [CapacityDecision(zone, facility, year) for year in self.horizon.period_starts]

    def in_force(self, zone: str, facility: str, year: int) -> CapacityDecision:
        return CapacityDecision(zone, facility, self.horizon.period_of(year).start)

    def columns_in(self, year: int) -> np.ndarray:
        """For each of `plant_types`, the column of the decision in force."""
        periods = self.horizon.periods
        return np.arange(periods.index(self.horizon.period_of(year)), len(self), len(periods))

    def never_falling(self, capacity_t: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(capacity_t.reshape(-1, len(self.horizon.periods)), axis=1).ravel()

    def read(self, plan: Plan) -> np.ndarray:
        """What a plan has installed at the start of each planning period."""
        starts, given = self.horizon.period_starts, dict.fromkeys(self, 0.0)
        for (zone, facility, year), capacity in plan.capacity_t_per_year.items():
            if year <= starts[-1]:
                decision = CapacityDecision(zone, facility, starts[bisect.bisect_left(starts, year)])
                if decision in given:
                    given[decision] = max(given[decision], capacity)
        return self.never_falling(np.array(list(given.values()), dtype=float))

    def plan(self, capacity_t: np.ndarray) -> Plan:
        return Plan({decision.slot: size for decision, size in zip(self, capacity_t.tolist()) if size > 0})

    # What each decision costs

    @cached_property
    def investment_costs(self) -> list[InvestmentCost]:
        return [self.chain.facility(each.facility).investment_cost(self.chain.zone(each.zone)) for each in self]

    @cached_property
    def plant_sizes_t(self) -> np.ndarray:
        return np.array([cost.max_t_per_year for cost in self.investment_costs], dtype=float)

    @cached_property
    def envelope_usd_per_t(self) -> np.ndarray:
        return np.array([cost.envelope_usd_per_t for cost in self.investment_costs], dtype=float)

    @cached_property
    def present_values(self) -> np.ndarray:
        """Of 1 USD in each year of the decision's planning period."""
        by_period = {year: self.horizon.period_weight(year) for year in self.horizon.period_starts}
        return np.array([by_period[decision.first_year] for decision in self], dtype=float)

    def annual_costs_usd(self, capacity_t: np.ndarray) -> np.ndarray:
        costs = np.zeros(len(self))
        for column in np.flatnonzero(capacity_t):
            zone, facility, _ = self._all[column].slot
            costs[column] = self.chain.facility(facility).annual_cost_usd(self.chain.zone(zone), capacity_t[column])
        return costs


@attrs.frozen(eq=False)
class Capacities:
    """A plan laid over capacity decisions.

    A given plan may have `existing` capacity from before the horizon, and may build in `mid_period_years`, in which
    the optimiser cannot. Those years start planning periods of their own, so that each plant counts from its year.
    """

    decisions: CapacityDecisions
    t_per_year: np.ndarray
    existing: Plan = Plan()
    mid_period_years: tuple[int, ...] = ()

    @classmethod
    def of(cls, plan: Plan, decisions: CapacityDecisions) -> Self:
        horizon, additions = decisions.horizon, list(plan.additions())
        finer = horizon.cut_at(year for _, _, year in additions)
        if years := tuple(year for year in finer.period_starts if year not in horizon.period_starts):
            decisions = CapacityDecisions(decisions.chain, finer)
        existing = {(z, f, y): plan.capacity_t_per_year[z, f, y] for z, f, y in additions if y < horizon.first_year}
        return cls(decisions, decisions.read(plan), Plan(existing), years)

    @cached_property
    def plan(self) -> Plan:
        return Plan({**self.existing.capacity_t_per_year, **self.decisions.plan(self.t_per_year).capacity_t_per_year})

    @cached_property
    def cost_usd(self) -> float:
        """The true concave cost of all plants, discounted (equation 4b)."""
        return float((self.decisions.annual_costs_usd(self.t_per_year) * self.decisions.present_values).sum())

    def built(self) -> Iterator[tuple[CapacityDecision, float, float]]:
        """Each decision above 0, with its tonnes and its USD a year."""
        costs = self.decisions.annual_costs_usd(self.t_per_year).tolist()
        return ((decision, t, usd) for decision, t, usd in zip(self.decisions, self.t_per_year.tolist(), costs) if t)

    @cached_property
    def by_year_t(self) -> dict[tuple[str, str], list[float]]:
        """For each zone and facility that is ever built, its capacity in each year of the horizon."""
        by_year = np.array([self.t_per_year[self.decisions.columns_in(year)] for year in self.decisions.horizon.years])
        return {place: tonnes.tolist() for place, tonnes in zip(self.decisions.plant_types, by_year.T) if tonnes.any()}
