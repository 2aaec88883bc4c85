"""Who mines or recycles the metal: the dominant exporter, and the fringe that takes prices as they come."""

import itertools

import attrs
import numpy as np

from battopt.domain import Amount, Checked
from battopt.metal_market.model import AMPLE, HOME, REST, ByYear, FlagByYear, Label, MarketModel, ShareByYear, each_year


@attrs.frozen
class Exporter(Checked):
    """The leader. It offers the tonnes x that earn it most, and knows how the market will answer.

    It is paid λ, what one more kg of its offer would save the market. Where several prices clear the market, it gets
    the best. Like all figures of a market, each of these is one number or a list with one for each year.

        sold to home + sold to rest <= x <= capacity      (24), (30), (63)
        profit = sum over years of (λ - usd_per_kg) * x   (62)

    >>> workshop.metal_market().solve().leader_profit_usd  # 70 t at B's cost of 45 beat 30 t at the backstop's 60
    1750000.0
    """

    name: str
    usd_per_kg: ByYear
    capacity_t_per_year: ByYear

    def add_to(self, model: MarketModel, home_limit_t: dict[int, float] | None) -> None:
        """With its true cost, so that the LP as it stands is the competitive market."""
        cost, capacity_t = each_year(self.usd_per_kg, model.years), each_year(self.capacity_t_per_year, model.years)
        for year in model.years:
            offer, dearest = model.offer(year, capacity_t[year]), model.backstop_usd_per_kg[year]
            model.charge(cost[year], offer)
            sold = to_home = model.decide(Label("sold to home", self.name, year))
            model.supply(HOME, year, to_home)
            if home_limit_t is not None:
                to_rest = model.decide(Label("sold to rest", self.name, year))
                model.supply(REST, year, to_rest)
                sold = to_home + to_rest
                model.require(Label("import cap", HOME, year), to_home, home_limit_t[year], dearest)
            # A kg more, under either rule, at best saves a kg of the backstop.
            model.require(Label("offer", self.name, year), sold, offer, dearest)


@attrs.frozen
class FringeSupplier(Checked):
    """A mine, a recycler or a substitute that sells whenever that pays. If `embargoed`, home may not buy from it.

    Each year's capacity pays `upkeep_usd_per_kg`. With `growth` or `retirement` the market decides it from the second
    year on. Where `capacity_t_per_year` is a list, a rise in it is added, and a fall closes that share of all capacity.

        output <= capacity                                         (30)
        capacity[t] <= capacity[t-1] + growth * output[t-1]
        capacity[t] >= capacity[t-1] - retirement * capacity_t_per_year
        cost = usd_per_kg * output + upkeep_usd_per_kg * capacity  (23)

    >>> grows = FringeSupplier("A", 10, 30, growth=0.5)
    >>> result = workshop.metal_market(fringe=[grows], last_year=2032).solve()
    >>> result.fringe_capacity["capacity_t_per_year"].tolist()
    [30.0, 45.0, 67.5]
    """

    name: str
    usd_per_kg: ByYear
    capacity_t_per_year: ByYear
    upkeep_usd_per_kg: ByYear = attrs.field(default=0.0, kw_only=True)
    growth: ByYear = attrs.field(default=0.0, kw_only=True)
    retirement: ShareByYear = attrs.field(default=0.0, kw_only=True)
    embargoed: FlagByYear = attrs.field(default=False, kw_only=True)

    def add_to(self, model: MarketModel) -> None:
        years = model.years
        cost, upkeep, growth = (each_year(f, years) for f in (self.usd_per_kg, self.upkeep_usd_per_kg, self.growth))
        given_t, is_embargoed = each_year(self.capacity_t_per_year, years), each_year(self.embargoed, years)
        output = {year: model.decide(Label("output", self.name, year)) for year in years}
        adjusts, (gain, loss) = self._may_adjust(model), self._most_gained_and_lost(model)
        capacity = self._decide_capacity(model, output) if adjusts else given_t
        for year in years:
            # A kg of output at best saves a kg of the backstop, and allows some growth.
            most_earned = model.backstop_usd_per_kg[year] + (growth[year] * gain[year + 1] if adjusts else 0.0)
            model.supply(REST if is_embargoed[year] else HOME, year, output[year])
            model.charge(min(cost[year], AMPLE * most_earned), output[year])
            model.charge(upkeep[year], capacity[year])
            label, margin = Label("capacity", self.name, year), max(most_earned - cost[year], 0.0)
            if adjusts:  # this rule also keeps capacity from falling below 0, which would save only upkeep
                model.require(label, output[year], capacity[year], max(margin, loss[year]))
            else:
                model.require(label, output[year], min(given_t[year], AMPLE * model.demand_to_come_t(year)), margin)

    def _may_adjust(self, model: MarketModel) -> bool:
        """Closing saves nothing without upkeep, and growing gains nothing beyond all the demand to come."""
        given_t = each_year(self.capacity_t_per_year, model.years)
        is_short = any(given_t[year] <= AMPLE * model.demand_to_come_t(year) for year in model.years)
        return bool((np.any(self.retirement) and np.any(self.upkeep_usd_per_kg)) or (np.any(self.growth) and is_short))

    def _decide_capacity(self, model: MarketModel, output: dict[int, Amount]) -> dict[int, Amount]:
        years, (gain, loss) = model.years, self._most_gained_and_lost(model)
        given_t = each_year(self.capacity_t_per_year, years)
        growth, retirement = each_year(self.growth, years), each_year(self.retirement, years)
        capacity: dict[int, Amount] = {years[0]: given_t[years[0]]}
        for before, year in itertools.pairwise(years):
            capacity[year] = model.decide(Label("capacity", self.name, year), at_least=None)
            if given_t[year] < given_t[before]:
                kept = capacity[before] * (given_t[year] / given_t[before])
            else:
                kept = capacity[before] + (given_t[year] - given_t[before])
            most, least = kept + growth[before] * output[before], kept - retirement[before] * given_t[before]
            model.require(Label("growth", self.name, year), capacity[year], most, gain[year])
            model.require(Label("retirement", self.name, year), least, capacity[year], loss[year])
        return capacity

    def _most_gained_and_lost(self, model: MarketModel) -> tuple[dict[int, float], dict[int, float]]:
        """By one more kg of capacity from each year on.

        At best it sells at the backstop in every year and grows all that it can. At worst it pays its upkeep, idle.
        """
        years = model.years
        cost, upkeep, growth = (each_year(f, years) for f in (self.usd_per_kg, self.upkeep_usd_per_kg, self.growth))
        gain, loss = {years.stop: 0.0}, {years.stop: 0.0}
        for year in reversed(years):
            margin = max(model.backstop_usd_per_kg[year] - cost[year], 0.0)
            gain[year] = max(margin - upkeep[year] + (1 + growth[year]) * gain[year + 1], 0.0)
            loss[year] = upkeep[year] + loss[year + 1]
        return gain, loss
