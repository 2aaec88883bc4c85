"""Types of plant, and what their capacity costs."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import attrs

from battopt.domain.checked import Checked, NonNegative, Positive, Range, Share, value_faults
from battopt.domain.processes import Process
from battopt.domain.year import Amount
from battopt.errors import refuse
from battopt.words import tonnes

if TYPE_CHECKING:
    from battopt.domain.zones import Zone
    from battopt.model.capacity_block import PlanModel
    from battopt.model.year_block import YearModel

FEW_PLANTS = 10
ROUND_OFF = 1e-9  # share of a plant; less than this past a whole number of plants starts no new one


@attrs.frozen(repr=False)
class CostCurve(Checked):
    """Equation (5): `fixed` + the sum of q * y ** r over the (q, r) in `terms`, and 0 at y = 0.

    y is one plant's capacity in tonnes a year. With q >= 0 and 0 < r <= 1 the curve is concave.
    """

    fixed: NonNegative = 0.0
    terms: Sequence[tuple[float, float]] = ()

    def faults(self) -> Iterator[str]:
        for coefficient, exponent in self.terms:
            if coefficient < 0 or not 0 < exponent <= 1:
                yield (
                    f"{coefficient:g} * y ** {exponent:g} is not concave and increasing; a term needs a "
                    "coefficient of at least 0 and an exponent above 0 and at most 1"
                )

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
        refuse(
            [
                *value_faults("investment_usd", investment_usd, NonNegative),
                *value_faults("reference_t_per_year", reference_t_per_year, Positive),
                *value_faults("exponent", exponent, Annotated[float, Range(0, 1, strict=True)]),
                *value_faults("lifetime_years", lifetime_years, Positive),
                *value_faults("interest_rate", interest_rate, Share),
            ]
        )
        # 1 - (1 + rate) ** -years, in a form that keeps its digits near a rate of 0
        discounted = -math.expm1(-lifetime_years * math.log1p(interest_rate))
        annuity = interest_rate / discounted if discounted >= sys.float_info.min else 1 / lifetime_years
        return cls(terms=[(annuity * investment_usd / reference_t_per_year**exponent, exponent)])

    def __call__(self, capacity_t_per_year: float) -> float:
        return self.fixed + self.variable_part(capacity_t_per_year) if capacity_t_per_year > 0 else 0.0

    def __add__(self, other: CostCurve) -> CostCurve:
        return CostCurve(self.fixed + other.fixed, [*self.terms, *other.terms])

    def __rmul__(self, factor: float) -> CostCurve:
        return CostCurve(factor * self.fixed, [(factor * q, r) for q, r in self.terms])

    def __repr__(self) -> str:
        return f"<CostCurve: {' + '.join([f'{self.fixed:,.6g}', *(f'{q:,.6g} y^{r:g}' for q, r in self.terms)])}>"

    def variable_part(self, capacity_t_per_year: Amount) -> Amount:
        return sum(q * capacity_t_per_year**r for q, r in self.terms)


@attrs.frozen(repr=False)
class Facility(Checked):
    """A type of plant. A zone may hold many of them, each of at most `max_capacity_t_per_year` (u).

    One plant's annual cost (f) is `capital_cost` (USD a year) times the zone's equipment multiplier, plus
    `labor_hours` (paid hours a year) at the zone's wage, plus `fixed_usd_per_year`.
    """

    name: str
    process: Process
    max_capacity_t_per_year: Positive
    capital_cost: CostCurve
    labor_hours: CostCurve = CostCurve()
    fixed_usd_per_year: NonNegative = 0.0

    def __repr__(self) -> str:
        return (
            f"<Facility {self.name!r}: plants of up to {tonnes(self.max_capacity_t_per_year)} a year, {self.process!r}>"
        )

    def plant_cost(self, zone: Zone) -> CostCurve:
        """One plant's cost in USD a year."""
        capital = zone.equipment_multiplier * self.capital_cost
        return capital + zone.labor_usd_per_hour * self.labor_hours + CostCurve(self.fixed_usd_per_year)

    def split(self, capacity_t_per_year: float) -> tuple[int, float]:
        """The cheapest plants for a capacity: so many full ones, and the size of one more (Theorem 1)."""
        size = self.max_capacity_t_per_year
        full = math.floor(capacity_t_per_year / size + ROUND_OFF)
        rest = capacity_t_per_year - full * size
        return full, rest if rest > (ROUND_OFF * size if full else 0.0) else 0.0

    def plants(self, capacity_t_per_year: float) -> int:
        full, rest = self.split(capacity_t_per_year)
        return full + (rest > 0)

    def annual_cost_usd(self, zone: Zone, capacity_t_per_year: float) -> float:
        return self.cost_of_plants(self.plant_cost(zone), capacity_t_per_year)

    def cost_of_plants(self, plant_cost: CostCurve, capacity_t_per_year: float) -> float:
        full, rest = self.split(capacity_t_per_year)
        return full * plant_cost(self.max_capacity_t_per_year) + plant_cost(rest)

    def add_to(self, year: YearModel, zone: Zone) -> None:
        """Run the process within installed capacity (equations 3a, 3b, 7a, 7b)."""
        throughput = self.process.add_to(year, zone, self.name)
        place = zone.name, self.name
        year.constrain("within_capacity", place, throughput, at_most=year.capacity_t(*place))

    def add_to_plan(self, plan: PlanModel, zone: Zone) -> None:
        """Build plants in each planning period; capacity never falls (equations 3c-3f, 7c-7h, 4b).

        (P):    capacity = the sum of N plants, each from 0 to u, + any whole number of sets of N full plants
        (PMI):  capacity = u * (plants - 1) + last plant, with any whole number of plants and the last from 0 to u

        The paper allows N plants at most, which cuts off the optimum where a backlog builds up. Its integer counts
        only the full plants. Counting the last one too needs no binary for its fixed charge, and branches far
        better. Zero plants force the last one to u, which cancels its cost.
        """
        size, cost = self.max_capacity_t_per_year, self.plant_cost(zone)
        before: dict[str, Amount] = {}
        for period in plan.horizon.periods:
            slot = zone.name, self.name, period.start
            now = {"capacity": plan.capacity_t(*slot)}
            if listed := plan.plants_to_list(slot, size, cost(size)):
                plants = [plan.plant(slot, number, size, cost) for number in range(listed)]
                further = listed * plan.whole_number("plant_sets", slot)
                plan.charge(slot, further * cost(size))
                built = sum(plants) + size * further
                # Where plants are few, each one's size matters, and a search would try every order of them.
                for larger, smaller in itertools.pairwise(plants if len(plants) <= FEW_PLANTS else ()):
                    plan.constrain("largest_first", smaller.index(), smaller, at_most=larger)
            else:
                now["plants"] = plan.whole_number("plants", slot)
                plan.charge(slot, (now["plants"] - 1) * cost(size) + cost.fixed)
                built = size * (now["plants"] - 1) + plan.plant(slot, "last", size, CostCurve(terms=cost.terms))
            plan.constrain("capacity_is_built", slot, now["capacity"], at_least=built, at_most=built)
            for name, earlier in before.items():
                plan.constrain("never_falls", (name, *slot), now[name], at_least=earlier)
            before = now
