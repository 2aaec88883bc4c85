"""Capacities that differ between futures: those of an adaptive plan, or of an investor in a rollout."""

import collections
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from battopt.domain import CapacityDecision, CombinedCurve
from battopt.domain.facilities import Payment
from battopt.model.capacity import Capacities, CapacityDecisions


@attrs.frozen(eq=False)
class VaryingCapacities(Capacities):
    """`by_future` is scenarios or paths by decisions. All that `Capacities` tells is here the mean over them.

    `order_years` has the year in which each decision is made, or None for before any news. Under learning,
    `true_curves` has the curve of each future.
    """

    by_future: np.ndarray = attrs.field(kw_only=True)
    weights: np.ndarray = attrs.field(kw_only=True)
    order_years: Sequence[int | None] = attrs.field(kw_only=True)
    true_curves: Sequence[CombinedCurve] = attrs.field(default=(), kw_only=True)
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
        curve = self.true_curves[future] if self.true_curves else None
        return Capacities(self.decisions, self.by_future[future], self.existing, self.mid_period_years, curve)

    def weighted(self) -> Iterator[tuple[float, Capacities]]:
        return ((weight, self.in_future(future)) for future, weight in enumerate(self.weights.tolist()))

    def _alike(self) -> Iterator[tuple[np.ndarray, np.ndarray, CombinedCurve]]:
        """Under learning: the futures that have one plan and one curve, with those two."""
        groups = collections.defaultdict(list)
        for future, curve in enumerate(self.true_curves):
            groups[curve.name, self.by_future[future].tobytes()].append(future)
        return ((np.array(each), self.by_future[each[0]], self.true_curves[each[0]]) for each in groups.values())

    @cached_property
    def costs_usd(self) -> np.ndarray:
        each = zip(self.decisions.investment_costs, self.decisions.present_values, self.by_future.T)
        costs_usd = sum((value * cost.each_usd(sizes_t) for cost, value, sizes_t in each), np.zeros(len(self.weights)))
        for futures, capacity_t, curve in self._alike():
            costs_usd[futures] += self.decisions.premiums_usd(capacity_t, curve)
        return costs_usd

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
        for futures, capacity_t, curve in self._alike():
            yield from ((futures, *due) for due in self.decisions.premiums(capacity_t, curve))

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
        return self.decisions.added_t(self.by_future)

    def in_service_by_future_t(self, zone: str, facility: str) -> np.ndarray:
        decisions, row = self.decisions, self.decisions.plant_types.index((zone, facility))
        serving = np.vstack([decisions.in_service(year)[[row]].toarray() for year in decisions.horizon.years])
        return self.by_future @ serving.T + [decisions.existing_t(zone, facility, y) for y in decisions.horizon.years]
