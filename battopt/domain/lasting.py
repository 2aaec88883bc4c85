"""Plants that last: each is built once, serves for its life, and retires."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import attrs

from battopt.domain.checked import Checked, Count, Natural, NonNegative, Positive
from battopt.domain.facilities import Facility, Payment
from battopt.domain.horizon import Horizon
from battopt.domain.investment import CostCurve, InvestmentCost
from battopt.domain.plan_model import PlanModel
from battopt.domain.year import ModelYear, among
from battopt.domain.zones import Zone
from battopt.errors import unknowns

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain

INVESTMENT, RESIDUAL_VALUE, EXISTING_PLANTS = "investment", "residual_value", "existing_plants"  # cost terms


@attrs.frozen(repr=False)
class LastingFacility(Facility):
    """A type of plant that is built once, at the cost of its own size, and never regrouped.

    Plants open when a planning period starts, and serve for `life_years`. One plant's `investment` (I, in USD) times
    the zone's equipment multiplier is spent evenly over the `lead_years` before it opens, or with no lead in that
    year. None is ordered before the horizon. The share of its life that is left at the horizon is credited in the
    last year. In service it costs f a year, as a `Facility` does; its `capital_cost` is then only upkeep.

        capacity[t] = existing[t] + sum of the additions that opened in the life_years up to t
        cost of an addition = I * (spending - residual share, both discounted) + f * the years served, discounted

    >>> process = workshop.study().chain.recyclers["mill"]
    >>> mill = LastingFacility("mill", process, 100, investment=CostCurve(900), lead_years=2, life_years=3)
    >>> [tuple(each) for each in mill.payments(Zone("Home"), 2032, Horizon(2030, 2033, 2, 4), 60) if each.usd]
    [(2030, 'investment', 450.0), (2031, 'investment', 450.0), (2033, 'residual_value', -300.0)]
    """

    capital_cost: CostCurve = CostCurve()
    labor_hours: CostCurve = CostCurve()
    fixed_usd_per_year: NonNegative = 0.0
    investment: CostCurve = attrs.field(kw_only=True)
    life_years: Count = attrs.field(kw_only=True)
    lead_years: Natural = attrs.field(default=0, kw_only=True)

    def faults_in(self, horizon: Horizon) -> Iterator[str]:
        if self.life_years < (longest := max(map(len, horizon.periods))):
            fault = f"its life of {self.life_years} years is shorter than a planning period of {longest}"
            yield f"{fault}, so it would retire before it can be replaced; shorten period_years, or lengthen life_years"

    def investment_usd(self, zone: Zone, t_per_year: float) -> float:
        """For the plants that one addition of this capacity takes."""
        return InvestmentCost(self.plant_investment(zone), self.max_capacity_t_per_year).exact_usd(
            *self.split(t_per_year)
        )

    def plant_investment(self, zone: Zone) -> CostCurve:
        return zone.equipment_multiplier * self.investment

    def building_years(self, first_year: int) -> range:
        return range(first_year - self.lead_years, first_year) or range(first_year, first_year + 1)

    def residual_share(self, first_year: int, horizon: Horizon) -> float:
        return (self.life_years - len(self.years_served(first_year, horizon))) / self.life_years

    def decision_years(self, horizon: Horizon) -> Sequence[int]:
        return [year for year in horizon.period_starts if year - self.lead_years >= horizon.first_year]

    def years_served(self, first_year: int, horizon: Horizon) -> range:
        return range(first_year, min(first_year + self.life_years, horizon.last_year + 1))

    def _annuity(self, first_year: int, horizon: Horizon) -> float:
        """What in each year of service is worth as much as 1 USD of investment, less its residual value."""
        building = self.building_years(first_year)
        spent = horizon.present_value(building) / len(building)
        credited = self.residual_share(first_year, horizon) * horizon.discount(horizon.last_year)
        return (spent - credited) / horizon.present_value(self.years_served(first_year, horizon))

    def decision_cost(self, zone: Zone, first_year: int, horizon: Horizon) -> InvestmentCost:
        curve = self.plant_cost(zone) + self._annuity(first_year, horizon) * self.plant_investment(zone)
        return InvestmentCost(curve, self.max_capacity_t_per_year)

    def decision_cost_usd(self, zone: Zone, first_year: int, horizon: Horizon, t_per_year: float) -> float:
        capital_usd = self._annuity(first_year, horizon) * self.investment_usd(zone, t_per_year)
        return self.annual_cost_usd(zone, t_per_year) + capital_usd

    def payments(self, zone: Zone, first_year: int, horizon: Horizon, t_per_year: float) -> Iterator[Payment]:
        investment_usd, building = self.investment_usd(zone, t_per_year), self.building_years(first_year)
        yield from (Payment(year, INVESTMENT, investment_usd / len(building)) for year in building)
        yield from super().payments(zone, first_year, horizon, t_per_year)
        yield Payment(horizon.last_year, RESIDUAL_VALUE, -self.residual_share(first_year, horizon) * investment_usd)

    def add_to(self, year: ModelYear, zone: Zone) -> None:
        super().add_to(year, zone)
        if (zone.name, self.name) in year.chain.existing_by_type:
            year.charge(EXISTING_PLANTS, zone.name, year.figure("existing_usd", zone.name, self.name))

    def add_to_plan(self, plan: PlanModel, zone: Zone) -> None:
        for decision in plan.decisions_on(zone.name, self.name):
            self.decision_cost(zone, decision.first_year, plan.horizon).add_to_plan(plan, decision)


@attrs.frozen
class ExistingPlant(Checked):
    """A plant of a `LastingFacility` whose capital is sunk. It opens in `first_year`, which gives its age.

    It retires after `life_years`, by default its facility's, and until then it pays that facility's yearly costs.
    One that is being built may open within the horizon.
    """

    zone: str
    facility: str
    capacity_t_per_year: Positive
    first_year: int
    life_years: Count | None = None

    def faults_in(self, chain: SupplyChain) -> list[str]:
        faults = unknowns("zone", [self.zone], chain.zone_names)
        if faults := faults + unknowns("facility", [self.facility], chain.facility_names):
            return faults
        if self.facility not in chain.lasting:
            return ["only plants that last have an age; make that facility last, or use a committed_capacity policy"]
        if not among(self.facility, chain.zone(self.zone).facilities):
            return ["that zone does not list the facility; add it to the zone's facilities"]
        return []

    def years(self, facility: LastingFacility) -> range:
        return range(self.first_year, self.first_year + (self.life_years or facility.life_years))
