"""Fleet turnover: from the number of EVs on the road to batteries sold and retired (sections 5.1, A.2)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain import Checked, NonNegative, Positive, Share

SHARES_ROUNDED = 1e-3  # by which published shares, which are rounded, may miss a sum of 1
NO_VEHICLES = 1e-9  # stands in for a stock of 0, which cannot be divided by

Series = Mapping[int, float]


def each_year(series: Series, years: Sequence[int] | np.ndarray) -> np.ndarray:
    """Linear between the years given, and level before the first and after the last."""
    given = sorted(series)
    return np.asarray(np.interp(years, given, [series[year] for year in given]))


def closeness(stock: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """λ: 0 at the low projection and 1 at the high one. It is one half where the two are equal."""
    return np.divide(stock - low, high - low, out=np.full_like(stock, 0.5), where=high != low).clip(0, 1)


def mix_faults(outlook: str, shares: Mapping[str, Series]) -> Iterator[str]:
    years = sorted({year for series in shares.values() for year in series})
    totals = sum((each_year(series, years) for series in shares.values()), np.zeros(len(years)))
    for wrong in np.flatnonzero(abs(totals - 1) > SHARES_ROUNDED)[:1]:
        fault = f"the chemistry shares of outlook {outlook!r} sum to {totals[wrong]:.4g} in {years[wrong]}"
        yield f"{fault}; make them sum to 1 in every year"


@attrs.frozen(kw_only=True)
class Fleet(Checked):
    """The EVs of one region: those in use in `base_year`, and a low and a high projection from there.

    `batteries_by_age` and `bev_share_by_age` start at age 0. `chemistry_shares` gives shares of sales by
    outlook, chemistry and year.
    """

    name: str
    base_year: int
    batteries_by_age: Sequence[NonNegative]
    bev_share_by_age: Sequence[Share]
    low_stock: Mapping[int, Positive]
    high_stock: Mapping[int, Positive]
    low_bev_share: Mapping[int, Share]
    high_bev_share: Mapping[int, Share]
    chemistry_shares: Mapping[str, Mapping[str, Mapping[int, Share]]]

    def faults(self) -> Iterator[str]:
        for name in "batteries_by_age", "low_stock", "high_stock", "low_bev_share", "high_bev_share":
            if not getattr(self, name):
                yield f"{name} is empty; give its figures"
        if len(self.batteries_by_age) != len(self.bev_share_by_age):
            yield "batteries_by_age and bev_share_by_age differ in length; give both for each age"
        if any(stock and min(stock) > self.base_year for stock in (self.low_stock, self.high_stock)):
            yield f"its stock projections start after {self.base_year}; give that year's stock too"
        for outlook, shares in self.chemistry_shares.items():
            yield from mix_faults(outlook, shares)

    @property
    def last_year(self) -> int:
        return min(max(self.low_stock), max(self.high_stock))


class Turnover(NamedTuple):
    """Each array starts with the axes path and year. Batteries are counted, not weighed."""

    stock: np.ndarray
    sold: np.ndarray
    bev_share_of_sales: np.ndarray
    retired_by_cohort: np.ndarray


class FleetModel:
    """A fleet's figures as arrays, for the years after its base year up to `last_year`."""

    def __init__(self, fleet: Fleet, hazard: Sequence[float], last_year: int) -> None:
        self.fleet = fleet
        self.years = np.arange(fleet.base_year, last_year + 1)
        self.cohorts = np.arange(fleet.base_year - len(fleet.batteries_by_age) + 1, last_year + 1)
        self.low, self.high = each_year(fleet.low_stock, self.years), each_year(fleet.high_stock, self.years)
        self.bev_low = each_year(fleet.low_bev_share, self.years)
        self.bev_high = each_year(fleet.high_bev_share, self.years)
        # Years by cohorts: the share that retires (LS), and so the share of a cohort still in use.
        ages = self.years[1:, None] - self.cohorts
        by_age = np.r_[0.0, hazard, 1.0]
        retiring = by_age[ages.clip(0, len(by_age) - 1)]
        surviving = np.vstack([np.ones(len(self.cohorts)), np.cumprod(1 - retiring, axis=0)[:-1]])
        self.retiring_share = retiring * surviving

    def turnover(self, demand_z: np.ndarray) -> Turnover:
        """`demand_z` is Z^EV, paths by years after the base year."""
        low_growth, high_growth = self.low[1:] / self.low[:-1], self.high[1:] / self.high[:-1]
        growth = (abs(high_growth - low_growth) * demand_z + high_growth + low_growth) / 2
        start = (self.low[0] + self.high[0]) / 2
        stock = start * np.cumprod(np.column_stack([np.ones(len(demand_z)), growth.clip(min=0)]), axis=1)
        bevs = stock * (self.bev_low + closeness(stock, self.low, self.high) * (self.bev_high - self.bev_low))

        old = len(self.fleet.batteries_by_age)
        cohorts = np.zeros((2, len(demand_z), len(self.cohorts)))
        batteries, in_bevs = cohorts
        batteries[:, :old] = self.fleet.batteries_by_age[::-1]
        in_bevs[:, :old] = batteries[:, :old] * self.fleet.bev_share_by_age[::-1]
        gains = np.diff([stock, bevs], axis=2)
        for year, shares in enumerate(self.retiring_share):
            # Sales are the growth of the stock plus what retires; so are the sales of BEVs.
            sales, bev_sales = np.maximum(gains[:, :, year] + cohorts @ shares, 0)
            batteries[:, old + year], in_bevs[:, old + year] = sales, np.minimum(bev_sales, sales)
        sold, bevs_sold = cohorts[:, :, old:]
        bev_share = np.divide(bevs_sold, sold, out=bevs[:, 1:] / stock[:, 1:].clip(min=NO_VEHICLES), where=sold > 0)
        return Turnover(stock[:, 1:], sold, bev_share, batteries[:, None, :] * self.retiring_share)
