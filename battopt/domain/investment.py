"""What capacity costs: one plant's curve, and from it the exact, envelope and Pyomo forms for any capacity."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import attrs
import numpy as np

from battopt.domain.checked import Checked, NonNegative, Positive, Range, Share, value_faults
from battopt.domain.plan_model import CapacityDecision, PlanModel
from battopt.domain.year import Amount
from battopt.errors import refuse

PLANT_ROUND_OFF = 1e-9  # share of a plant; less than this past a whole number of plants starts no new one
FEW_PLANTS = 10  # up to here each one's size matters, and unless they are sorted a search tries every order of them


@attrs.frozen(repr=False)
class CostCurve(Checked):
    """Equation (5). y is one plant's capacity in tonnes a year, w is `fixed`, and `terms` holds each (q, r).

    With q >= 0 and 0 < r <= 1 the curve is concave.

        f(y) = w + sum of q * y ** r, and f(0) = 0

    >>> CostCurve(20_000, [(10_000, 0.5)])(64)
    100000.0
    """

    fixed: NonNegative = 0.0
    terms: Sequence[tuple[float, float]] = ()

    def faults(self) -> Iterator[str]:
        for coefficient, exponent in self.terms:
            if coefficient < 0 or not 0 < exponent <= 1:
                remedy = "a term needs a coefficient of at least 0 and an exponent above 0 and at most 1"
                yield f"{coefficient:g} * y ** {exponent:g} is not concave and increasing; {remedy}"

    @classmethod
    def from_investment(
        cls,
        investment_usd: float,
        *,
        reference_t_per_year: float,
        exponent: float,
        lifetime_years: float,
        interest_rate: float,
    ) -> CostCurve:
        """The annuity, in USD a year, of `investment_usd` * (y / `reference_t_per_year`) ** `exponent`."""
        faults = [*value_faults("investment_usd", investment_usd, NonNegative)]
        faults += value_faults("reference_t_per_year", reference_t_per_year, Positive)
        faults += value_faults("exponent", exponent, Annotated[float, Range(0, 1, strict=True)])
        faults += value_faults("lifetime_years", lifetime_years, Positive)
        refuse([*faults, *value_faults("interest_rate", interest_rate, Share)])
        # 1 - (1 + rate) ** -years, in a form that keeps its digits near a rate of 0
        discounted = -math.expm1(-lifetime_years * math.log1p(interest_rate))
        annuity = interest_rate / discounted if discounted >= sys.float_info.min else 1 / lifetime_years
        return cls(terms=[(annuity * investment_usd / reference_t_per_year**exponent, exponent)])

    def __call__(self, capacity_t_per_year: float) -> float:
        return self.fixed + self.variable_part(capacity_t_per_year) if capacity_t_per_year > 0 else 0.0

    def __add__(self, other: CostCurve) -> CostCurve:
        return CostCurve(self.fixed + other.fixed, [*self.terms, *other.terms])

    def __rmul__(self, factor: float) -> CostCurve:
        return CostCurve(float(factor * self.fixed), [(float(factor * q), float(r)) for q, r in self.terms])

    def __repr__(self) -> str:
        return f"<CostCurve: {' + '.join([f'{self.fixed:,.6g}', *(f'{q:,.6g} y^{r:g}' for q, r in self.terms)])}>"

    def variable_part(self, capacity_t_per_year: Amount) -> Amount:
        return sum(q * capacity_t_per_year**r for q, r in self.terms)

    def envelope_usd_per_t(self, max_t_per_year: float) -> float:
        """f(u) / u: the slope of the highest line that stays below the curve up to u."""
        return self(max_t_per_year) / max_t_per_year


class Plants(NamedTuple):
    """The plants of one decision in the model: so many `full` ones, and some whose `sizes` are variables."""

    max_t_per_year: float
    full: Amount
    sizes: Sequence[Amount]
    is_counted: bool  # if so, the one size has paid its fixed charge in any case

    @property
    def capacity_t(self) -> Amount:
        return sum(self.sizes) + self.max_t_per_year * self.full

    def priced(self, curve: CostCurve) -> tuple[Amount, CostCurve]:
        """What they cost along some curve: a linear part, and the concave one that each size pays."""
        linear = self.full * curve(self.max_t_per_year)
        return (linear + curve.fixed, CostCurve(terms=curve.terms)) if self.is_counted else (linear, curve)


@attrs.frozen
class InvestmentCost:
    """The annual cost of any capacity of one facility in one zone. f is `plant`, and u is `max_t_per_year`.

        exact:     full plants * f(u) + f(rest), since no other plants are cheaper (Theorem 1)
        envelope:  capacity * f(u) / u, which is never more
        (P):       capacity = the sum of N plants, each from 0 to u, + sets * N * u; cost = sum of f + sets * N * f(u)
        (PMI):     capacity = u * (plants - 1) + last, from 0 to u; cost = f(u) * (plants - 1) + f(last)

    >>> cost = InvestmentCost(CostCurve(20_000, [(10_000, 0.5)]), 100)
    >>> cost.exact_usd(1, 64), 164 * cost.envelope_usd_per_t
    (220000.0, 196800.0)
    """

    plant: CostCurve
    max_t_per_year: float

    def exact_usd(self, full_plants: int, rest_t_per_year: float) -> float:
        return full_plants * self.plant(self.max_t_per_year) + self.plant(rest_t_per_year)

    def each_usd(self, capacities_t: np.ndarray) -> np.ndarray:
        """The exact cost of many capacities at once."""
        full = np.floor(capacities_t / self.max_t_per_year + PLANT_ROUND_OFF)
        rest_t = (capacities_t - full * self.max_t_per_year).clip(min=0)
        is_started = rest_t > PLANT_ROUND_OFF * self.max_t_per_year * (full > 0)
        return full * self.plant(self.max_t_per_year) + is_started * (
            self.plant.fixed + self.plant.variable_part(rest_t)
        )

    @property
    def envelope_usd_per_t(self) -> float:
        return self.plant.envelope_usd_per_t(self.max_t_per_year)

    def add_to_plan(self, plan: PlanModel, decision: CapacityDecision) -> Plants:
        """Build the plants of one decision, and pay for them."""
        listed = plan.plants_to_list(decision, self)
        plants = self._listed(plan, decision, listed) if listed else self._counted(plan, decision)
        plan.pay_for_plants(decision, plants, self.plant)
        built = plants.capacity_t
        plan.constrain("capacity_is_built", decision.slot, plan.decided_t(decision), at_least=built, at_most=built)
        return plants

    def _listed(self, plan: PlanModel, decision: CapacityDecision, listed: int) -> Plants:
        """(P). The paper has no sets, and so cuts off the optimum after a backlog."""
        sizes = [plan.plant_size(decision, number, self.max_t_per_year) for number in range(listed)]
        further = listed * plan.whole_number("plant_sets", decision)
        if listed <= FEW_PLANTS:
            for larger, smaller in itertools.pairwise(sizes):
                plan.constrain("largest_first", smaller.index(), smaller, at_most=larger)
        return Plants(self.max_t_per_year, further, sizes, is_counted=False)

    def _counted(self, plan: PlanModel, decision: CapacityDecision) -> Plants:
        """(PMI). Zero plants force the last one to u, which cancels its cost.

        The paper's integer counts only the full plants. Counting the last one too needs no binary for its fixed
        charge, and branches far better.
        """
        plants = plan.whole_number("plants", decision)
        last = plan.plant_size(decision, "last", self.max_t_per_year)
        return Plants(self.max_t_per_year, plants - 1, [last], is_counted=True)
