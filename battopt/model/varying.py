"""Capacities that differ between futures: those of an adaptive plan, or of an investor in a rollout."""

import collections
import operator
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from battopt.domain import CapacityDecision
from battopt.domain.facilities import Payment
from battopt.model.capacity import Capacities, CapacityDecisions


@attrs.frozen(eq=False)
class VaryingCapacities(Capacities):
    """`by_future` is scenarios or paths by decisions. All that `Capacities` tells is here the mean over them.

    `order_years` has the year in which each decision is made, or None for before any news.
    """

    by_future: np.ndarray = attrs.field(kw_only=True)
    weights: np.ndarray = attrs.field(kw_only=True)
    order_years: Sequence[int | None] = attrs.field(kw_only=True)
    varies: ClassVar[bool] = True

    @classmethod
    def over(
        cls,
        decisions: CapacityDecisions,
        by_future: np.ndarray,
        weights: np.ndarray,
        order_years: Sequence[int | None],
        **more: Any,
    ) -> Self:
        return cls(
            decisions, weights @ by_future, by_future=by_future, weights=weights, order_years=order_years, **more
        )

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

    @cached_property
    def totals_t(self) -> np.ndarray:
        """Futures by decisions, as in a `Plan`."""
        return self.decisions.totals_t(self.by_future)

    @cached_property
    def added_t(self) -> np.ndarray:
        """Futures by decisions: what each adds to the one before it."""
        places = [decision.slot[:2] for decision in self.decisions]
        follows = np.array([False, *map(operator.eq, places, places[1:])])
        return self.totals_t - follows * np.roll(self.totals_t, 1, axis=1)

    def in_service_by_future_t(self, zone: str, facility: str) -> np.ndarray:
        decisions, row = self.decisions, self.decisions.plant_types.index((zone, facility))
        serving = np.vstack([decisions.in_service(year)[[row]].toarray() for year in decisions.horizon.years])
        return self.by_future @ serving.T + [decisions.existing_t(zone, facility, y) for y in decisions.horizon.years]
