"""An adaptive plan as rules: which news calls for which capacity.

For each decision, a small regression tree splits the nodes by what can be seen in the year of the order.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.domain import Conditions
from battopt.model import Problem, TreeCapacities
from battopt.results.statistics import share
from battopt.words import TONNES, Units, unit_for

MOST_ZONES = 4  # with more, only their sum is news
WORTH_A_CONDITION = 0.05  # share of a decision's variance that a split must explain
CLEARLY_BETTER = 0.02  # the same share, by which it must beat a split on plainer news
NOTICEABLE = 0.005  # relative; nobody acts on a smaller difference in the news
WORTH_TELLING = 0.02  # relative; orders that differ by less need no condition
PRICE, PERCENT = ((1.0, "USD/kg"),), ((0.01, "%"),)
COLUMNS = "order_year", "zone", "facility", "first_year", "condition", "probability"
COLUMNS_T = "capacity_t_per_year", "least_t_per_year", "most_t_per_year", "added_t_per_year"


class News(NamedTuple):
    words: str
    units: Units
    values: np.ndarray


class Condition(NamedTuple):
    news: str
    above: str = ""
    at_most: str = ""

    def __str__(self) -> str:
        if self.above and self.at_most:
            return f"{self.news} between {self.above} and {self.at_most}"
        return f"{self.news} above {self.above}" if self.above else f"{self.news} at most {self.at_most}"


def rules(problem: Problem, capacities: TreeCapacities, most_conditions: int = 2) -> pd.DataFrame:
    """The tonnes are the mean of the nodes that meet the condition: a total, or for plants that last, an addition."""
    seen, horizon, rows = _news(problem), problem.horizon, []
    for column, (decision, year) in enumerate(zip(capacities.decisions, capacities.order_years)):
        if not capacities.added_t[:, column].any():
            continue
        nodes = [node for node in capacities.nodes if node.depth == capacities.depths[column]]
        scenarios, weights = [node.scenarios.start for node in nodes], np.array([node.probability for node in nodes])
        years = [year, *(stage[-1] for stage in reversed(horizon.stages) if stage[-1] < year)] if year else []
        news = [
            News(words.format(y), units, values[scenarios, y - horizon.first_year])
            for y in years
            for words, units, values in seen
        ]
        sizes_t, added_t = capacities.by_future[scenarios, column], capacities.added_t[scenarios, column]
        for conditions, met in RegressionTree(news, sizes_t, weights).leaves(
            np.ones(len(nodes), dtype=bool), most_conditions
        ):
            mean_t, more_t = (np.average(each[met], weights=weights[met]) for each in (sizes_t, added_t))
            when = " and ".join(map(str, conditions)), weights[met].sum()
            rows.append((year, *decision.slot, *when, mean_t, sizes_t[met].min(), sizes_t[met].max(), more_t))
    table = pd.DataFrame(rows, columns=[*COLUMNS, *COLUMNS_T]).astype({"order_year": "Int64"})
    return table.sort_values("order_year", kind="stable", na_position="first").reset_index(drop=True)


def _news(problem: Problem) -> list[News]:
    """The plainest first, with values as scenarios by years."""
    parts = []
    for subtree in problem.futures.subtrees:
        rows = subtree.shape().scenario_rows()
        parts.append(
            [each._replace(values=each.values[rows]) for each in _figures(problem.adjusted(subtree.conditions()))]
        )
    news = [same[0]._replace(values=np.vstack([each.values for each in same])) for same in zip(*parts)]
    # Shares move together, and the one that differs most between futures says best what has happened.
    return sorted(news, key=lambda each: 1 / (1 + np.ptp(each.values, axis=0).mean()) if each.units is PERCENT else 0)


def _figures(conditions: Conditions) -> Iterator[News]:
    def text(name: str) -> str:
        return name.replace("{", "{{").replace("}", "}}")

    chain, demand_t, supply_t = conditions.chain, conditions.demand_t, conditions.supply_t
    yield News("demand in {} is", TONNES, demand_t.sum(axis=(1, 2)))
    yield News("retirements in {} are", TONNES, supply_t.sum(axis=(1, 2)))
    for metal, prices in zip(chain.metals, conditions.metal_usd_per_kg.mean(axis=1).T):
        yield News(f"the price of {text(metal)} in {{}} is", PRICE, prices)
    for zone, position in chain.zone_names.items() if 1 < len(chain.zones) <= MOST_ZONES else ():
        yield News(f"demand in {text(zone)} in {{}} is", TONNES, demand_t[:, position].sum(axis=1))
        yield News(f"retirements in {text(zone)} in {{}} are", TONNES, supply_t[:, position].sum(axis=1))
    for what, tonnes in ("demand", demand_t), ("retirements", supply_t):
        for name, position in chain.chemistry_names.items() if len(chain.chemistries) > 1 else ():
            shares = np.nan_to_num(share(tonnes[:, :, position].sum(axis=1), tonnes.sum(axis=(1, 2))))
            yield News(f"the share of {text(name)} in the {what} of {{}} is", PERCENT, shares)


class RegressionTree:
    def __init__(self, news: Sequence[News], sizes_t: np.ndarray, weights: np.ndarray) -> None:
        self.news, self.sizes_t, self.weights = news, sizes_t, weights
        self.variance = weights @ (sizes_t - np.average(sizes_t, weights=weights)) ** 2

    def leaves(
        self, met: np.ndarray, splits: int, conditions: Sequence[Condition] = ()
    ) -> Iterator[tuple[Sequence[Condition], np.ndarray]]:
        """Each rule's conditions, and the nodes that meet them, within so many more `splits`."""
        is_open = splits and np.ptp(self.sizes_t[met]) > WORTH_TELLING * self.sizes_t.max()
        if not (is_open and (split := self._split(met))):
            yield conditions, met
            return
        news, threshold, words = split
        same = next((each for each in conditions if each.news == news.words), Condition(news.words))
        others = [each for each in conditions if each is not same]
        yield from self.leaves(met & (news.values > threshold), splits - 1, [*others, same._replace(above=words)])
        yield from self.leaves(met & (news.values <= threshold), splits - 1, [*others, same._replace(at_most=words)])

    def _split(self, met: np.ndarray) -> tuple[News, float, str] | None:
        best, least_gain = None, WORTH_A_CONDITION * self.variance
        deviations = self.weights * (self.sizes_t - np.average(self.sizes_t[met], weights=self.weights[met]))
        for news in self.news:
            order = np.flatnonzero(met)[np.argsort(news.values[met])]
            values, weights = news.values[order], self.weights[order]
            below, above = weights.cumsum()[:-1], weights[::-1].cumsum()[-2::-1]
            is_seen = np.diff(values) > NOTICEABLE * abs(values[1:])
            gains = deviations[order].cumsum()[:-1] ** 2 * (1 / below + 1 / above) * is_seen
            if gains[at := int(gains.argmax())] > least_gain:
                best = news, *_round_between(values[at], values[at + 1], news.units)
                least_gain = gains[at] + CLEARLY_BETTER * self.variance
        return best


def _round_between(low: float, high: float, units: Units) -> tuple[float, str]:
    """The roundest figure in the middle half of a range, and its words."""
    scale, unit = unit_for(middle := (low + high) / 2, units)
    decimals = -math.floor(math.log10(middle / scale))
    while abs((shown := round(middle / scale, decimals)) * scale - middle) > (high - low) / 4:
        decimals += 1
    return shown * scale, f"{shown:,.{max(decimals, 0)}f}{' ' * (unit != '%')}{unit}"
