"""The ledger's own register of plants that last, drawn up from the plan, so that it can audit the model's."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from battopt.domain import Horizon, LastingFacility, Plan, SupplyChain, Zone
from battopt.domain.facilities import PLANTS
from battopt.domain.lasting import EXISTING_PLANTS, INVESTMENT, RESIDUAL_VALUE


class Asset(NamedTuple):
    t_per_year: float
    years: range  # of service, which may reach beyond the horizon at either end
    is_existing: bool


class Estate:
    """`bills_usd` has what the plants cost, by year, and then by term, zone and facility."""

    def __init__(self, chain: SupplyChain, horizon: Horizon, plan: Plan) -> None:
        self._assets: dict[tuple[str, str], list[Asset]] = defaultdict(list)
        self.bills_usd: dict[int, dict[tuple[str, str, str], float]] = {y: defaultdict(float) for y in horizon.years}
        self._horizon = horizon
        for plant in chain.existing_plants:
            facility = chain.lasting[plant.facility]
            asset = Asset(plant.capacity_t_per_year, plant.years(facility), is_existing=True)
            self._enter(asset, chain.zone(plant.zone), facility)
        built_t: dict[tuple[str, str], float] = defaultdict(float)
        for zone, name, year in plan.additions():
            if (lasting := chain.lasting.get(name)) and year in horizon.years:
                total_t, years = plan.capacity_t_per_year[zone, name, year], range(year, year + lasting.life_years)
                full, rest_t = lasting.split(total_t - built_t[zone, name])
                for size_t, plants in (lasting.max_capacity_t_per_year, full), (rest_t, 1):
                    self._enter(Asset(size_t, years, is_existing=False), chain.zone(zone), lasting, plants)
                built_t[zone, name] = total_t

    def of(self, zone: str, facility: str) -> Sequence[Asset]:
        return self._assets.get((zone, facility), ())

    def _enter(self, asset: Asset, zone: Zone, facility: LastingFacility, plants: int = 1) -> None:
        def bill(year: int, term: str, usd: float) -> None:
            if usd and plants and year in self.bills_usd:
                self.bills_usd[year][term, zone.name, facility.name] += plants * usd

        size_t, opens, last_year = asset.t_per_year, asset.years.start, self._horizon.last_year
        if size_t * plants:
            self._assets[zone.name, facility.name].append(asset._replace(t_per_year=plants * size_t))
        for year in filter(asset.years.__contains__, self._horizon.years):
            bill(year, EXISTING_PLANTS if asset.is_existing else PLANTS, facility.plant_cost(zone)(size_t))
        if not asset.is_existing:
            investment_usd, lead = zone.equipment_multiplier * facility.investment(size_t), facility.lead_years
            for year in range(opens - lead, opens) if lead else [opens]:
                bill(year, INVESTMENT, investment_usd / max(lead, 1))
            years_left = max(asset.years[-1] - last_year, 0)
            bill(last_year, RESIDUAL_VALUE, -investment_usd * years_left / facility.life_years)
