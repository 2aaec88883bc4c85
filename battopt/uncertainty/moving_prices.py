"""The market under a price model: its tree branches on prices in every stage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import attrs
import numpy as np

from battopt.domain import Horizon, SupplyChain
from battopt.domain.conditions import METAL_PRICES
from battopt.errors import unknowns
from battopt.uncertainty.market import Branches, Case, MarketFutures, MarketTree, overlay
from battopt.uncertainty.node import ScenarioNode, Yearly, keys_of
from battopt.uncertainty.price_models import PriceModel, PriceTree, SampledPrices
from battopt.uncertainty.reverting import RevertingPrices
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import TreeSize

USUAL_LATER_BRANCHES = 2  # the fewest that have a variance; each one more multiplies the tree in every stage
MOST_USUAL_SCENARIOS = 100_000  # a tree that would have more branches on prices only once, unless it is asked to


@attrs.frozen
class MovingPriceTree(MarketTree):
    """Outlooks × lifespans, and in each stage price branches × demand branches.

    `price_branches` is for the first stage, and `later_price_branches` for each of the others. A metal that
    `price_model` leaves out has its expected price under `other_metals`, or else its band's median.
    """

    price_model: PriceModel = attrs.field(kw_only=True)
    later_price_branches: Branches | None = attrs.field(default=None, kw_only=True)
    other_metals: RevertingPrices | None = attrs.field(default=None, kw_only=True)

    def widths(self, horizon: Horizon) -> list[int]:
        """The price branches of each stage."""
        later, stages = self.later_price_branches, len(horizon.stages)
        if later is None:
            later = 1 if self.is_cut_short(horizon) else min(self.price_branches, USUAL_LATER_BRANCHES)
        return [self.price_branches, *[later] * (stages - 1)]

    def is_cut_short(self, horizon: Horizon) -> bool:
        """Whether prices branch only once because the usual tree would be too large."""
        is_usual = self.later_price_branches is None and self.price_branches > 1 and len(horizon.stages) > 1
        usual = super().size(horizon).scenarios * USUAL_LATER_BRANCHES ** (len(horizon.stages) - 1)
        return is_usual and usual > MOST_USUAL_SCENARIOS

    def size(self, horizon: Horizon) -> TreeSize:
        width, cases = self.demand_branches, len(self.market.cases())
        by_root = self.price_model.nodes_under_roots(horizon, self.widths(horizon))
        nodes = [[count * width**stage for stage, count in enumerate(counts)] for counts in by_root]
        rows = [sum(count * len(years) for count, years in zip(counts, horizon.stages)) for counts in nodes]
        return TreeSize(cases * width * sum(counts[-1] for counts in nodes), cases * width * sum(rows), max(rows))

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().faults_in(chain, horizon)
        model = self.price_model
        faults = list(model.faults_in(horizon)) or unknowns("metal", model.metals(horizon.years), chain.metals)
        yield from (f"{type(model).__name__}: {fault}" for fault in faults)

    def over(self, chain: SupplyChain, horizon: Horizon) -> MovingPriceFutures:
        return MovingPriceFutures(chain, horizon, self)

    def coarser(self) -> MovingPriceTree | None:
        """Demand is thinned first: it is the swings of prices that make a plan differ from that for the mean future."""
        if self.demand_branches == 1:
            return None
        later = self.later_price_branches and min(self.later_price_branches, USUAL_LATER_BRANCHES)
        first = min(self.price_branches, USUAL_LATER_BRANCHES)
        return attrs.evolve(self, demand_branches=1, price_branches=first, later_price_branches=later)

    def describe_prices(self) -> str:
        return self._but_for_given(self.price_model.describe())

    def storable(self, horizon: Horizon) -> MovingPriceTree:
        if type(self.price_model) in (RevertingPrices, SampledPrices):
            return self
        return attrs.evolve(self, price_model=self.price_model.sample(horizon.years))


def with_price_model(tree: MarketTree, model: PriceModel | None) -> MarketTree:
    """None stands for the paper's bands."""
    if model is None:
        return MarketTree(tree.market, tree.demand_branches, tree.price_branches)
    if isinstance(tree, MovingPriceTree):
        former = tree.price_model if type(tree.price_model) is RevertingPrices else None
        return attrs.evolve(tree, price_model=model, other_metals=tree.other_metals or former)
    return MovingPriceTree(tree.market, tree.demand_branches, tree.price_branches, price_model=model)


def _expected(model: PriceModel, horizon: Horizon) -> dict[str, np.ndarray]:
    metals, stages = model.tree(horizon, [1] * len(horizon.stages))
    return dict(zip(metals, np.concatenate([stage.figures[0] for stage in stages]).T))


class MovingPriceFutures(MarketFutures):
    tree: MovingPriceTree
    reference_price_levels = 1
    prices_move = True

    def __init__(self, chain: SupplyChain, horizon: Horizon, tree: MovingPriceTree) -> None:
        super().__init__(chain, horizon, tree)
        self.model, self._metals = tree.price_model, tree.price_model.metals(horizon.years)
        (self._usual,) = self.prices(np.full((1, len(horizon.years)), 0.5), 0.0)
        if tree.other_metals:
            self._usual = self._laid_out(_expected(tree.other_metals, horizon))
        if isinstance(self.model, SampledPrices):
            self.drawn = "out of sample, with the given price paths"

    def _laid_out(self, prices: Mapping[str, np.ndarray], years: range | None = None) -> np.ndarray:
        """Years by zones by metals, from the prices in some of the horizon's years, by default all."""
        first_year, years = self.horizon.first_year, years or self.horizon.years
        table, rows = self._usual.copy(), slice(years.start - first_year, years.stop - first_year)
        for metal, by_year in prices.items():
            table[rows, :, list(self.chain.metals).index(metal)] = by_year[:, None]
        overlay(table, METAL_PRICES, self.market.given, self.chain, self.horizon)
        return table[rows]

    def _with(self, path: ScenarioPath, prices: Mapping[str, np.ndarray]) -> ScenarioPath:
        drivers = tuple(drivers._replace(price_z=0.0) for drivers in path.drivers)
        return attrs.evolve(path, metal_usd_per_kg=self._laid_out(prices), drivers=drivers)

    @cached_property
    def _mean_prices(self) -> dict[str, np.ndarray]:
        return _expected(self.model, self.horizon)

    def draw(self, rng: np.random.Generator) -> ScenarioPath:
        path, years = super().draw(rng), self.horizon.years
        return self._with(path, self.model.checked(self.model.draw(years, rng), years, self._metals))

    def central_path(self) -> ScenarioPath:
        return self._with(super().central_path(), self._mean_prices)

    def _seen(self, history: ScenarioPath, metal: str) -> np.ndarray:
        """By year, the mean over the zones whose price is the model's. A given price is no news, so where all are
        given, the model's expectation stands in.
        """
        position, years = list(self.chain.metals).index(metal), len(history.years)
        is_free = self._is_free[:years, :, position]
        sums = (history.metal_usd_per_kg[:, :, position] * is_free).sum(axis=1)
        return np.where(is_free.any(axis=1), sums / is_free.sum(axis=1).clip(min=1), self._mean_prices[metal][:years])

    @cached_property
    def _is_free(self) -> np.ndarray:
        """Years by zones by metals: where no price is given."""
        given = np.full(self._usual.shape, np.nan)
        overlay(given, METAL_PRICES, self.market.given, self.chain, self.horizon)
        return np.isnan(given)

    def expected_after(self, history: ScenarioPath) -> ScenarioPath:
        years = self.horizon.years
        forecast = self.model.forecast(years, {metal: self._seen(history, metal) for metal in self._metals})
        prices = self._mean_prices if forecast is None else self.model.checked(forecast, years, self._metals)
        return self._with(super().expected_after(history), prices)

    def _price_tables(self, prices: PriceTree) -> list[list[Yearly]]:
        """By stage and node."""
        keys, tables = keys_of(tuple(self.chain.zone_names), tuple(self.chain.metals)), []
        for years, stage in zip(self.horizon.stages, prices.stages):
            by_node = (self._laid_out(dict(zip(prices.metals, node.T)), years) for node in stage.figures)
            tables.append([Yearly(keys, table.reshape(len(years), len(keys)).copy()) for table in by_node])
        return tables

    @cached_property
    def roots(self) -> list[ScenarioNode]:
        prices = self.model.tree(self.horizon, self.tree.widths(self.horizon))
        price_tables, cases = self._price_tables(prices), len(self.market.cases())

        def children(case: Case, stage: int, price_parent: int, demand_parent: int) -> Iterator[ScenarioNode]:
            for level, price in enumerate(prices.stages[stage].children_of(price_parent), start=1):
                chance = float(prices.stages[stage].probability[price])
                for demand, (name, p, drivers) in enumerate(case.branches, demand_parent * len(case.branches)):
                    tables = {figure.name: by_node[stage][demand] for figure, by_node in case.tables.items()}
                    tables[METAL_PRICES.name] = price_tables[stage][price]
                    below = list(children(case, stage + 1, price, demand)) if prices.stages[stage + 1 :] else []
                    yield ScenarioNode(f"p{level} {name}", chance * p, children=below, drivers=drivers, **tables)

        firsts = ((case.name, node) for case in self._cases() for node in children(case, 0, 0, 0))
        return [attrs.evolve(n, name=f"{name} {n.name}", probability=n.probability / cases) for name, n in firsts]
