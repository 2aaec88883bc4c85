"""Capacities that differ between futures: those of an adaptive plan, or of an investor in a rollout."""

import collections
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from battopt.domain import CapacityDecision
from battopt.domain.facilities import Payment
from battopt.model.capacity import Capacities, CapacityDecisions


@attrs.frozen(eq=False)
class VaryingCapacities(Capacities):
    """`by_future` is scenarios or paths by decisions. All that `Capacities` tells is here the mean over them."""

    by_future: np.ndarray = attrs.field(kw_only=True)
    weights: np.ndarray = attrs.field(kw_only=True)
    varies: ClassVar[bool] = True

    @classmethod
    def over(cls, decisions: CapacityDecisions, by_future: np.ndarray, weights: np.ndarray) -> Self:
        return cls(decisions, weights @ by_future, by_future=by_future, weights=weights)

    def table_t(self, futures: int) -> np.ndarray:
        return self.by_future

    def in_future(self, future: int) -> Capacities:
        return Capacities(self.decisions, self.by_future[future])

    @cached_property
    def costs_usd(self) -> np.ndarray:
        each = zip(self.decisions.investment_costs, self.decisions.present_values, self.by_future.T)
        return sum((value * cost.each_usd(sizes_t) for cost, value, sizes_t in each), np.zeros(len(self.weights)))

    @cached_property
    def cost_usd(self) -> float:
        return float(self.weights @ self.costs_usd)

    def payments_by_future(self) -> Iterator[tuple[np.ndarray, CapacityDecision, Payment]]:
        """Each payment, after the positions of the futures in which it is due."""
        for decision, sizes_t in zip(self.decisions, self.by_future.T):
            facility, zone = self.decisions.objects_of(decision)
            order = np.argsort(sizes_t)
            distinct_t, starts = np.unique(sizes_t[order], return_index=True)
            for tonnes, futures in zip(distinct_t.tolist(), np.split(order, starts[1:])):
                due = facility.payments(zone, decision.first_year, self.decisions.horizon, tonnes) if tonnes else ()
                yield from ((futures, decision, payment) for payment in due if payment.usd)

    @cached_property
    def payments(self) -> list[tuple[CapacityDecision, Payment]]:
        means: dict[tuple[CapacityDecision, int, str], float] = collections.defaultdict(float)
        for futures, decision, (year, term, usd) in self.payments_by_future():
            means[decision, year, term] += float(self.weights[futures].sum()) * usd
        return [(decision, Payment(year, term, usd)) for (decision, year, term), usd in means.items()]

    def in_service_by_future_t(self, zone: str, facility: str) -> np.ndarray:
        """Futures by years, with the existing plants."""
        decisions, row = self.decisions, self.decisions.plant_types.index((zone, facility))
        serving = np.vstack([decisions.in_service(year)[[row]].toarray() for year in decisions.horizon.years])
        return self.by_future @ serving.T + [decisions.existing_t(zone, facility, y) for y in decisions.horizon.years]
