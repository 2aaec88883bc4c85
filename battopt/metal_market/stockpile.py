"""Home's stockpile."""

import attrs

from battopt.domain import Checked
from battopt.metal_market.model import AMPLE, HOME, ByYear, Label, MarketModel, each_year


@attrs.frozen
class Stockpile(Checked):
    """Holds up to `capacity_t` at the end of a year, and starts empty. It buys and sells whenever that pays.

        0 <= stock[t] <= capacity_t
        supply at home = stock[t-1] - stock[t]      (28), (29)
        cost = storage_usd_per_kg_year * stock      (23)

    >>> market = workshop.metal_market(demand_t={"home": 0, "rest": [20, 200]}, stockpile=Stockpile(25, 2))
    >>> market.solve().competitive.by_year["stock_t"].tolist()
    [25.0, 0.0]
    """

    capacity_t: ByYear
    storage_usd_per_kg_year: ByYear = 0.0

    def add_to(self, model: MarketModel) -> None:
        capacity_t = each_year(self.capacity_t, model.years)
        storage = each_year(self.storage_usd_per_kg_year, model.years)
        for year in model.years[:-1]:  # what is left after the last would be of no use
            stock = model.decide(Label("stock", HOME, year))
            model.supply(HOME, year, -stock)
            model.supply(HOME, year + 1, stock)
            worth = model.backstop_usd_per_kg[year + 1]  # a kg more in stock at best saves a kg of that
            model.charge(min(storage[year], AMPLE * worth), stock)
            room_t = min(capacity_t[year], AMPLE * model.demand_to_come_t(year + 1))
            model.require(Label("stockpile", HOME, year), stock, room_t, worth)
