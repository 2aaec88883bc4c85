"""Types of plant."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from battopt.domain.checked import Checked, NonNegative, Positive
from battopt.domain.horizon import Horizon
from battopt.domain.investment import PLANT_ROUND_OFF, CostCurve, InvestmentCost
from battopt.domain.plan_model import PlanModel
from battopt.domain.processes import Process
from battopt.domain.year import ModelYear
from battopt.domain.zones import Zone
from battopt.words import tonnes

PLANTS = "plants"  # the cost term of equation (4b)


class Payment(NamedTuple):
    year: int
    term: str
    usd: float


@attrs.frozen(repr=False)
class Facility(Checked):
    """A type of plant. A zone may hold many of them, each of at most `max_capacity_t_per_year` (u).

    One plant's annual cost (f) is `capital_cost` (USD a year) times the zone's equipment multiplier, plus
    `labor_hours` (paid hours a year) at the zone's wage, plus `fixed_usd_per_year`.

        throughput <= capacity                           (3a), (3b), (7a), (7b)
        capacity = that of the plants built              (3e), (3f), (7e)-(7h)
        capacity >= that of the planning period before   (3c), (3d), (7c), (7d)

    >>> workshop.show("within_capacity")
    recycled[Home,A,mill] <= capacity[Home,mill,2030]
    """

    name: str
    process: Process
    max_capacity_t_per_year: Positive
    capital_cost: CostCurve
    labor_hours: CostCurve = CostCurve()
    fixed_usd_per_year: NonNegative = 0.0

    def __repr__(self) -> str:
        size = tonnes(self.max_capacity_t_per_year)
        return f"<Facility {self.name!r}: plants of up to {size} a year, {self.process!r}>"

    def plant_cost(self, zone: Zone) -> CostCurve:
        """One plant's cost in USD a year."""
        capital, labor = (zone.equipment_multiplier, self.capital_cost), (zone.labor_usd_per_hour, self.labor_hours)
        return _sum_of_costs(*capital, *labor, self.fixed_usd_per_year)

    def investment_cost(self, zone: Zone) -> InvestmentCost:
        return InvestmentCost(self.plant_cost(zone), self.max_capacity_t_per_year)

    def split(self, capacity_t_per_year: float) -> tuple[int, float]:
        """The cheapest plants for a capacity: so many full ones, and the size of one more (Theorem 1)."""
        full = math.floor(capacity_t_per_year / self.max_capacity_t_per_year + PLANT_ROUND_OFF)
        rest = capacity_t_per_year - full * self.max_capacity_t_per_year
        return full, rest if rest > (PLANT_ROUND_OFF * self.max_capacity_t_per_year if full else 0.0) else 0.0

    def plants(self, capacity_t_per_year: float) -> int:
        full, rest = self.split(capacity_t_per_year)
        return full + (rest > 0)

    def annual_cost_usd(self, zone: Zone, capacity_t_per_year: float) -> float:
        return self.investment_cost(zone).exact_usd(*self.split(capacity_t_per_year))

    # One capacity decision, by the year from which it holds

    def decision_years(self, horizon: Horizon) -> Sequence[int]:
        return horizon.period_starts

    def years_served(self, first_year: int, horizon: Horizon) -> range:
        return horizon.period_of(first_year)

    def decision_cost(self, zone: Zone, first_year: int, horizon: Horizon) -> InvestmentCost:
        """In USD for each year that it serves."""
        return self.investment_cost(zone)

    def decision_cost_usd(self, zone: Zone, first_year: int, horizon: Horizon, t_per_year: float) -> float:
        return self.annual_cost_usd(zone, t_per_year)

    def payments(self, zone: Zone, first_year: int, horizon: Horizon, t_per_year: float) -> Iterator[Payment]:
        annual_usd = self.annual_cost_usd(zone, t_per_year)
        return (Payment(year, PLANTS, annual_usd) for year in self.years_served(first_year, horizon))

    # The equations

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Run the process within installed capacity."""
        throughput = self.process.add_to(year, zone, self.name)
        place = zone.name, self.name
        year.constrain("within_capacity", place, throughput, at_most=year.capacity_t(*place))

    def add_to_plan(self, plan: PlanModel, zone: Zone) -> None:
        """Build plants in each planning period. Neither capacity nor the number of plants ever falls."""
        cost, before = self.investment_cost(zone), None
        for decision in plan.decisions_on(zone.name, self.name):
            capacity, plants = plan.decided_t(decision), cost.add_to_plan(plan, decision)
            if before:
                earlier_t, earlier = before
                plan.constrain("never_falls", ("capacity", *decision.slot), capacity, at_least=earlier_t)
                if plants.is_counted and earlier.is_counted:
                    plan.constrain("never_falls", ("plants", *decision.slot), plants.full, at_least=earlier.full)
            before = capacity, plants


@functools.cache  # a solve prices many plans, and a curve is slow to make
def _sum_of_costs(multiplier: float, capital: CostCurve, wage: float, hours: CostCurve, fixed_usd: float) -> CostCurve:
    return multiplier * capital + wage * hours + CostCurve(fixed_usd)
