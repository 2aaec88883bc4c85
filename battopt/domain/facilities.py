"""Types of plant."""

import functools
import math

import attrs

from battopt.domain.checked import Checked, NonNegative, Positive
from battopt.domain.investment import CostCurve, InvestmentCost
from battopt.domain.plan_model import PlanModel
from battopt.domain.processes import Process
from battopt.domain.year import Amount, ModelYear
from battopt.domain.zones import Zone
from battopt.words import tonnes

PLANT_ROUND_OFF = 1e-9  # share of a plant; less than this past a whole number of plants starts no new one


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

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        """Run the process within installed capacity."""
        throughput = self.process.add_to(year, zone, self.name)
        place = zone.name, self.name
        year.constrain("within_capacity", place, throughput, at_most=year.capacity_t(*place))

    def add_to_plan(self, plan: PlanModel, zone: Zone) -> None:
        """Build plants in each planning period. Neither capacity nor the number of plants ever falls."""
        cost = self.investment_cost(zone)
        before: dict[str, Amount] = {}
        for decision in plan.decisions_on(zone.name, self.name):
            now = {"capacity": plan.capacity_t(*decision.slot)}
            if listed := plan.plants_to_list(decision, cost):
                built = cost.add_listed_plants(plan, decision, listed)
            else:
                now["plants"] = plan.whole_number("plants", decision)
                built = cost.add_counted_plants(plan, decision, now["plants"])
            plan.constrain("capacity_is_built", decision.slot, now["capacity"], at_least=built, at_most=built)
            for name in filter(before.__contains__, now):
                plan.constrain("never_falls", (name, *decision.slot), now[name], at_least=before[name])
            before = now


@functools.cache  # a solve prices many plans, and a curve is slow to make
def _sum_of_costs(multiplier: float, capital: CostCurve, wage: float, hours: CostCurve, fixed_usd: float) -> CostCurve:
    return multiplier * capital + wage * hours + CostCurve(fixed_usd)
