"""The market's LP in Pyomo, as its suppliers, its stockpile and its buyers write it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from battopt.domain import Amount, NonNegative, Share
from battopt.domain.year import KG_PER_T

HOME, REST = "home", "rest"
# Users write 1e12 for "never" or "no limit", which would drown all other figures. Where it changes no decision and no
# price, a cost or a capacity is cut down to this many times what could ever matter.
AMPLE = 2

# One figure for all years, or a list with one for each.
ByYear = NonNegative | Sequence[NonNegative]
ShareByYear = Share | Sequence[Share]
FlagByYear = bool | Sequence[bool]


def each_year(figure: float | Sequence[float], years: range) -> dict[int, float]:
    return dict(zip(years, np.broadcast_to(np.array(figure, dtype=float), len(years)).tolist()))


class Label(NamedTuple):
    """Names a decision or a rule. `who` is a supplier or a market."""

    kind: str
    who: str
    year: int


class MarketModel:
    """Meets both markets' demand at least cost over all years, undiscounted.

    The optimality conditions, the search and the check all follow from what is written here. Beyond its inequality, a
    rule need only say the most that easing it by a kg can be worth. That bounds its dual, and so gives its big-M.
    """

    def __init__(self, years: range, backstop_usd_per_kg: dict[int, float], demand_t: dict[int, float]) -> None:
        self.years, self.backstop_usd_per_kg, self.demand_t = years, backstop_usd_per_kg, demand_t
        self.pyomo = pyo.ConcreteModel("metal market")
        self.pyomo.offer_t = pyo.Var(years)
        self.pyomo.tonnes = pyo.Var(pyo.Any, dense=False)
        self.pyomo.rules = pyo.Constraint(pyo.Any)
        self.pyomo.cost_usd = pyo.Objective(expr=0.0)
        self.worth_usd_per_kg: dict[Label, float] = {}
        self.supplied: dict[tuple[str, int], Amount] = defaultdict(float)  # by market and year

    def demand_to_come_t(self, year: int) -> float:
        """From this year on. More metal than that finds no use."""
        return sum(tonnes for later, tonnes in self.demand_t.items() if later >= year)

    def offer(self, year: int, capacity_t: float) -> Amount:
        """What the exporter decides, and the market takes as given."""
        self.pyomo.offer_t[year].bounds = 0, min(capacity_t, self.demand_to_come_t(year))
        return self.pyomo.offer_t[year]

    def decide(self, label: Label, at_least: float | None = 0.0) -> Amount:
        self.pyomo.tonnes[label].setlb(at_least)
        return self.pyomo.tonnes[label]

    def charge(self, usd_per_kg: float, tonnes: Amount) -> None:
        self.pyomo.cost_usd.expr = self.pyomo.cost_usd.expr + KG_PER_T * usd_per_kg * tonnes

    def supply(self, market: str, year: int, tonnes: Amount) -> None:
        """Metal that may go to either market is booked at home, which passes on for nothing what the rest needs."""
        self.supplied[market, year] = self.supplied[market, year] + tonnes

    def require(self, label: Label, tonnes: Amount, at_most: Amount, worth_usd_per_kg: float) -> None:
        """Whatever the offer and the prices, some optimal dual of this rule must be at most `worth_usd_per_kg`."""
        self.pyomo.rules[label] = at_most - tonnes >= 0
        self.worth_usd_per_kg[label] = worth_usd_per_kg
