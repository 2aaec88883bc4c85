"""The ledger's own register of plants and their bills, drawn up from the orders, so that it can audit the model's."""

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from battopt.domain import (
    CombinedCurve,
    CostCurve,
    Facility,
    Horizon,
    LastingFacility,
    Learning,
    LearningCurve,
    Plan,
    SupplyChain,
    Zone,
)
from battopt.domain.facilities import PLANTS
from battopt.domain.lasting import EXISTING_PLANTS, INVESTMENT, RESIDUAL_VALUE
from battopt.domain.learning import PREMIUM
from battopt.domain.year import KG_PER_T
from battopt.model import Capacities

Place = tuple[str, str]  # a zone and a facility


class Asset(NamedTuple):
    """What opens together. Regrouped capacity is one asset for each time that it grows, and never retires."""

    t_per_year: float
    years: range  # of service, which may reach beyond the horizon at either end


class Estate:
    """`bills_usd` has what the plants cost, by year, and then by term, zone and facility."""

    def __init__(self, chain: SupplyChain, horizon: Horizon, curve: CombinedCurve | None = None) -> None:
        self._chain, self._horizon, self._curves = chain, horizon, curve.parts if curve else {}
        self._new: list[tuple[Place, Asset]] = []  # all that has been ordered
        self._assets: dict[Place, list[Asset]] = defaultdict(list)  # those that have started up
        self._in_service_t: dict[Place, list[float]] = {}  # by year
        self._ordered_t: dict[Place, float] = defaultdict(float)
        self.bills_usd: dict[int, dict[tuple[str, str, str], float]] = {y: defaultdict(float) for y in horizon.years}
        for plant in chain.existing_plants:
            facility, zone = chain.lasting[plant.facility], chain.zone(plant.zone)
            self.start_up(plant.zone, plant.facility, asset := Asset(plant.capacity_t_per_year, plant.years(facility)))
            self._bill(zone, facility, EXISTING_PLANTS, asset.years, facility.plant_cost(zone)(asset.t_per_year))

    @classmethod
    def under(cls, plan: Plan, chain: SupplyChain, horizon: Horizon, curve: CombinedCurve | None = None) -> Self:
        estate = cls(chain, horizon, curve)
        for zone, facility, year in (slot for slot in plan.additions() if slot[2] <= horizon.last_year):
            estate.start_up(
                zone, facility, estate.order(zone, facility, year, plan.capacity_t_per_year[zone, facility, year])
            )
        return estate

    def of(self, zone: str, facility: str) -> Sequence[Asset]:
        return self._assets.get((zone, facility), ())

    def capacity_t(self, zone: str, facility: str, year: int) -> float:
        by_year_t = self._in_service_t.get((zone, facility))
        return by_year_t[year - self._horizon.first_year] if by_year_t else 0.0

    def start_up(self, zone: str, facility: str, asset: Asset) -> None:
        self._assets[zone, facility].append(asset)
        assets, years = self._assets[zone, facility], self._horizon.years
        self._in_service_t[zone, facility] = [sum(each.t_per_year for each in assets if y in each.years) for y in years]

    def order(self, zone_name: str, name: str, opens: int, total_t: float) -> Asset:
        """Enter the bills for bringing all that has been ordered there up to a total. Nothing runs yet."""
        asset = self._order_plants(zone_name, name, opens, total_t)
        self._new.append(((zone_name, name), asset))
        for learning, curve in self._curves.items():
            if name in learning.facilities:
                self._bill_premiums(learning, curve)
        return asset

    def _order_plants(self, zone_name: str, name: str, opens: int, total_t: float) -> Asset:
        zone, facility, last_year = self._chain.zone(zone_name), self._chain.facility(name), self._horizon.last_year
        before_t, self._ordered_t[zone_name, name] = self._ordered_t[zone_name, name], total_t
        if not isinstance(facility, LastingFacility):
            asset = Asset(total_t - before_t, range(opens, last_year + 1))
            more_usd = _for_all(facility, facility.plant_cost(zone), total_t) - _for_all(
                facility, facility.plant_cost(zone), before_t
            )
            self._bill(zone, facility, PLANTS, asset.years, more_usd)
            return asset
        asset, lead = Asset(total_t - before_t, range(opens, opens + facility.life_years)), facility.lead_years
        self._bill(zone, facility, PLANTS, asset.years, _for_all(facility, facility.plant_cost(zone), asset.t_per_year))
        investment_usd = zone.equipment_multiplier * _for_all(facility, facility.investment, asset.t_per_year)
        self._bill(
            zone, facility, INVESTMENT, range(opens - lead, opens) if lead else [opens], investment_usd / max(lead, 1)
        )
        years_left = max(asset.years[-1] - last_year, 0)
        self._bill(zone, facility, RESIDUAL_VALUE, [last_year], -investment_usd * years_left / facility.life_years)
        return asset

    def _bill_premiums(self, learning: Learning, curve: LearningCurve) -> None:
        """Anew for all its plants, since those that open in one year share the tranches that they fill."""
        own, first_year = [each for each in self._new if each[0][1] in learning.facilities], self._horizon.first_year
        for bills, (place, _) in itertools.product(self.bills_usd.values(), own):
            bills.pop((PREMIUM, *place), None)
        starts_t = [0.0, *learning.points_t_per_year[:-1], math.inf]
        for (zone, name), asset in own:
            opens = max(asset.years.start, first_year)
            before_t = sum(each.t_per_year for _, each in own if max(each.years.start, first_year) < opens)
            after_t = sum(each.t_per_year for _, each in own if each.years.start <= opens)
            filled_t = (
                max(min(after_t, end) - max(before_t, start), 0.0) for start, end in itertools.pairwise(starts_t)
            )
            all_usd = KG_PER_T * sum(map(operator.mul, filled_t, curve.premium_usd_per_kg))
            usd = all_usd * asset.t_per_year / (after_t - before_t) if all_usd else 0.0
            self._bill(self._chain.zone(zone), self._chain.facility(name), PREMIUM, asset.years, usd)

    def _bill(self, zone: Zone, facility: Facility, term: str, years: Sequence[int], usd: float) -> None:
        for year in (year for year in self._horizon.years if usd and year in years):
            self.bills_usd[year][term, zone.name, facility.name] += usd


def _for_all(facility: Facility, one_plant_usd: CostCurve, capacity_t: float) -> float:
    full, rest_t = facility.split(capacity_t)
    return full * one_plant_usd(facility.max_capacity_t_per_year) + one_plant_usd(rest_t)


class PathPlants:
    """A path's plants, as the ledger has them and as the model does. Under a fixed plan all paths share them.

    `expected` is the plan that the operator counts on, and `places` are those where anything may stand.
    """

    def __init__(self, estate: Estate, capacities: Capacities, expected: Plan, places: Sequence[Place]) -> None:
        self.estate, self.capacities, self.expected, self.places = estate, capacities, expected, places
        self.start_ups: list[StartUp] = []  # of an investor's orders


class StartUp(NamedTuple):
    zone: str
    facility: str
    year: int
    building_years: float  # by the simulation's clock
