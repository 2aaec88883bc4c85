"""Which capacity is decided where and when, and the tonnes that a plan gives each of those decisions."""

import bisect
import operator
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np
from scipy import sparse

from battopt.domain import (
    AdaptivePlan,
    CapacityDecision,
    CombinedCurve,
    Facility,
    Horizon,
    InvestmentCost,
    LearningPlan,
    Plan,
    Slot,
    SupplyChain,
    Zone,
)
from battopt.domain.facilities import Payment
from battopt.domain.learning import PREMIUM
from battopt.domain.plan import FORMULA_ROUND_OFF

PlantType = tuple[str, str]  # a zone, and a facility that is open to it


class CapacityDecisions:
    """The only source of capacity columns. Any array of capacities has one entry for each of these, in this order.

    An entry is a period's whole capacity where plants are regrouped, and an addition where they last.
    """

    def __init__(self, chain: SupplyChain, horizon: Horizon) -> None:
        self.chain, self.horizon = chain, horizon
        self._all: list[CapacityDecision] = []
        self._columns: dict[PlantType, range] = {}
        for zone in chain.zones:
            for facility in chain.trades(zone).facilities:
                first = len(self._all)
                self._all += (CapacityDecision(zone.name, facility.name, y) for y in facility.decision_years(horizon))
                self._columns[zone.name, facility.name] = range(first, len(self._all))
        self.plant_types = list(self._columns)
        self.lasts = np.array([decision.facility in chain.lasting for decision in self._all], dtype=bool)
        self._in_service: dict[int, sparse.csr_array] = {}

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[CapacityDecision]:
        return iter(self._all)

    def on(self, zone: str, facility: str) -> list[CapacityDecision]:
        return [self._all[column] for column in self._columns.get((zone, facility), ())]

    def years_served(self, decision: CapacityDecision) -> range:
        return self.chain.facility(decision.facility).years_served(decision.first_year, self.horizon)

    def in_force(self, zone: str, facility: str, year: int) -> list[CapacityDecision]:
        return [decision for decision in self.on(zone, facility) if year in self.years_served(decision)]

    def in_service(self, year: int) -> sparse.csr_array:
        """`plant_types` by decisions: it turns an array of capacities into those of a year, without existing plants."""
        if year not in self._in_service:
            types = np.repeat(np.arange(len(self._columns)), [len(columns) for columns in self._columns.values()])
            columns = np.flatnonzero([year in years for years in self._years_served])
            entries = np.ones(len(columns)), (types[columns], columns)
            self._in_service[year] = sparse.csr_array(entries, shape=(len(self.plant_types), len(self)))
        return self._in_service[year]

    @cached_property
    def _years_served(self) -> list[range]:
        return [self.years_served(decision) for decision in self]

    def existing_t(self, zone: str, facility: str, year: int) -> float:
        return sum(plant.capacity_t_per_year for plant in self.chain.existing_in(zone, facility, year))

    def never_falling(self, capacity_t: np.ndarray) -> np.ndarray:
        """Where plants are regrouped. There may be a row for each scenario."""
        raised, regrouped = capacity_t.copy(), capacity_t[..., ~self.lasts]
        by_type = regrouped.reshape(-1, len(self.horizon.periods))
        raised[..., ~self.lasts] = np.maximum.accumulate(by_type, axis=1).reshape(regrouped.shape)
        return raised

    def read(self, plan: Plan) -> np.ndarray:
        """What a plan has built by the year of each decision, or for plants that last, since the decision before."""
        return self.read_totals(plan.capacity_t_per_year)

    def read_totals(self, totals_t: Mapping[Slot, float]) -> np.ndarray:
        capacity_t = np.zeros(len(self))
        for (zone, facility, year), total_t in totals_t.items():
            if columns := self._columns.get((zone, facility)):
                later = columns[bisect.bisect_left(columns, year, key=lambda column: self._all[column].first_year) :]
                capacity_t[later.start : later.stop] = capacity_t[later.start : later.stop].clip(min=total_t)
        for columns in self._lasting_columns():
            added_t = np.diff(capacity_t[columns], prepend=0.0)
            capacity_t[columns] = np.where(added_t > FORMULA_ROUND_OFF * capacity_t[columns], added_t, 0.0)
        return capacity_t

    def totals_t(self, capacity_t: np.ndarray) -> np.ndarray:
        """All that has been built by the year of each decision. There may be a row for each scenario."""
        totals_t = capacity_t.copy()
        for columns in self._lasting_columns():
            totals_t[..., columns] = capacity_t[..., columns].cumsum(axis=-1)
        return totals_t

    def added_t(self, capacity_t: np.ndarray) -> np.ndarray:
        """What each decision adds to the one before it. There may be a row for each scenario."""
        totals_t, places = self.totals_t(capacity_t), [decision.slot[:2] for decision in self]
        follows = np.array([False, *map(operator.eq, places, places[1:])])
        return totals_t - follows * np.roll(totals_t, 1, axis=-1)

    def built_by(self, facilities: Collection[str], year: int) -> np.ndarray:
        """Marks the decisions that sum to all that has been built of some facilities by a year of the horizon."""
        start, opens = self.horizon.period_of(year).start, self._first_years
        is_theirs = np.array([decision.facility in facilities for decision in self], dtype=bool)
        return is_theirs & np.where(self.lasts, opens <= start, opens == start)

    @cached_property
    def _first_years(self) -> np.ndarray:
        return np.array([decision.first_year for decision in self], dtype=int)

    def plan(self, capacity_t: np.ndarray) -> Plan:
        return Plan({each.slot: size for each, size in zip(self, self.totals_t(capacity_t).tolist()) if size > 0})

    def _lasting_columns(self) -> Iterator[range]:
        return (columns for (_, name), columns in self._columns.items() if columns and name in self.chain.lasting)

    # What each decision costs

    def objects_of(self, decision: CapacityDecision) -> tuple[Facility, Zone]:
        return self.chain.facility(decision.facility), self.chain.zone(decision.zone)

    @cached_property
    def investment_costs(self) -> list[InvestmentCost]:
        each = ((*self.objects_of(decision), decision.first_year) for decision in self)
        return [facility.decision_cost(zone, first_year, self.horizon) for facility, zone, first_year in each]

    @cached_property
    def plant_sizes_t(self) -> np.ndarray:
        return np.array([cost.max_t_per_year for cost in self.investment_costs], dtype=float)

    @cached_property
    def envelope_usd_per_t(self) -> np.ndarray:
        return np.array([cost.envelope_usd_per_t for cost in self.investment_costs], dtype=float)

    @cached_property
    def present_values(self) -> np.ndarray:
        """Of 1 USD in each year that the decision serves."""
        values = {years: self.horizon.present_value(years) for years in set(self._years_served)}
        return np.array([values[years] for years in self._years_served], dtype=float)

    def annual_costs_usd(self, capacity_t: np.ndarray) -> np.ndarray:
        """An investment counts as the annuity of the same present value."""
        costs = np.zeros(len(self))
        for column in np.flatnonzero(capacity_t):
            facility, zone = self.objects_of(decision := self._all[column])
            costs[column] = facility.decision_cost_usd(zone, decision.first_year, self.horizon, capacity_t[column])
        return costs

    def investments_usd(self, capacity_t: np.ndarray) -> np.ndarray:
        """Undiscounted, and 0 where plants are regrouped."""
        costs = np.zeros(len(self))
        for column in np.flatnonzero(capacity_t * self.lasts):
            zone, facility, _ = self._all[column].slot
            costs[column] = self.chain.lasting[facility].investment_usd(self.chain.zone(zone), capacity_t[column])
        return costs

    def premiums(self, capacity_t: np.ndarray, curve: CombinedCurve) -> Iterator[tuple[CapacityDecision, Payment]]:
        """In their own years. What opens together shares the tranches that it fills, by its tonnes."""
        added_t = self.added_t(self.never_falling(capacity_t))
        for learning, true in curve.parts.items():
            built_t, is_its = 0.0, np.array([each.facility in learning.facilities for each in self], dtype=bool)
            for start in self.horizon.period_starts:
                columns = np.flatnonzero(is_its & (self._first_years == start) & (added_t > 0))
                before_t, built_t = built_t, built_t + (opening_t := float(added_t[columns].sum()))
                more_usd = learning.premium_usd(true, built_t) - learning.premium_usd(true, before_t)
                for column in columns if more_usd else ():
                    usd, years = (
                        more_usd * added_t[column] / opening_t,
                        learning.years_paid(self.chain, start, self.horizon),
                    )
                    yield from ((self._all[column], Payment(year, PREMIUM, float(usd))) for year in years)

    def premiums_usd(self, capacity_t: np.ndarray, curve: CombinedCurve | None) -> float:
        """Discounted."""
        due = self.premiums(capacity_t, curve) if curve else ()
        return sum(self.horizon.discount(payment.year) * payment.usd for _, payment in due)


@attrs.frozen(eq=False)
class Capacities:
    """A plan laid over capacity decisions.

    A given plan may have `existing` capacity from before the horizon, and may build in `mid_period_years`, in which
    the optimiser cannot. Those years start planning periods of their own, so that each plant counts from its year.
    Under learning, `curve` is the true one.
    """

    decisions: CapacityDecisions
    t_per_year: np.ndarray
    existing: Plan = Plan()
    mid_period_years: tuple[int, ...] = ()
    curve: CombinedCurve | None = None
    varies: ClassVar[bool] = False  # from one future to another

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

    @property
    def as_given(self) -> Plan | AdaptivePlan | LearningPlan:
        return self.plan

    @cached_property
    def cost_usd(self) -> float:
        """The true cost of all new plants, discounted (equation 4b), with any premium."""
        plants_usd = (self.decisions.annual_costs_usd(self.t_per_year) * self.decisions.present_values).sum()
        return float(plants_usd + self.decisions.premiums_usd(self.t_per_year, self.curve))

    @property
    def costs_usd(self) -> np.ndarray | float:
        """In each future."""
        return self.cost_usd

    def table_t(self, futures: int) -> np.ndarray:
        """Futures by decisions."""
        return np.tile(self.t_per_year, (futures, 1))

    @property
    def plans_t(self) -> np.ndarray:
        """A row for each future that can have a plan of its own."""
        return self.table_t(1)

    def in_future(self, future: int) -> "Capacities":
        return self

    def weighted(self) -> Iterator[tuple[float, "Capacities"]]:
        """Each of `plans_t` by itself, after its probability."""
        return iter([(1.0, self)])

    def built(self) -> Iterator[tuple[CapacityDecision, float]]:
        """Each decision above 0, with its tonnes."""
        return ((decision, t) for decision, t in zip(self.decisions, self.t_per_year.tolist()) if t)

    @cached_property
    def payments(self) -> list[tuple[CapacityDecision, Payment]]:
        """In their own years. Discounted, they sum to `cost_usd`."""
        payments = []
        for decision, tonnes in self.built():
            facility, zone = self.decisions.objects_of(decision)
            due = facility.payments(zone, decision.first_year, self.decisions.horizon, tonnes)
            payments += [(decision, payment) for payment in due if payment.usd]
        return [*payments, *(self.decisions.premiums(self.t_per_year, self.curve) if self.curve else ())]

    def payments_by_future(self) -> Iterator[tuple[np.ndarray | slice, CapacityDecision, Payment]]:
        """Each payment, after the positions of the futures in which it is due."""
        return ((slice(None), decision, payment) for decision, payment in self.payments)

    def in_service_by_future_t(self, zone: str, facility: str) -> np.ndarray:
        """Futures by years, with the existing plants. Here one row stands for all."""
        return np.array([self.by_year_t[zone, facility]])

    @cached_property
    def by_year_t(self) -> dict[PlantType, list[float]]:
        """For each zone and facility that ever has plants, their capacity in each year, existing ones included."""
        decisions, years = self.decisions, self.decisions.horizon.years
        by_type = np.column_stack([decisions.in_service(year) @ self.t_per_year for year in years])
        for place, tonnes in zip(decisions.plant_types, by_type):
            if place in decisions.chain.existing_by_type:
                tonnes += [decisions.existing_t(*place, year) for year in years]
        return {place: tonnes.tolist() for place, tonnes in zip(decisions.plant_types, by_type) if tonnes.any()}

    def in_service_t(self, zone: str, facility: str, year: int) -> float:
        by_year = self.by_year_t.get((zone, facility))
        return by_year[year - self.decisions.horizon.first_year] if by_year else 0.0
