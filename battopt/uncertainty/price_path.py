"""One metal's prices, year by year, in place of those that a study or a sampled path has."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from battopt.domain import Conditions, Horizon, NonNegative, Scoped, Selection, SupplyChain
from battopt.domain.conditions import METAL_PRICES
from battopt.errors import unknowns
from battopt.uncertainty.market import MarketTree
from battopt.uncertainty.node import ScenarioNode, Yearly, conditions_of, keys_of
from battopt.uncertainty.reduced_tree import ReducedTree
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.stresses import Stress
from battopt.uncertainty.tree import Futures, ScenarioTree, Tree
from battopt.words import span


@attrs.frozen(repr=False)
class PricePath(Stress):
    """`metal` costs `usd_per_kg`, one price for each year from `first_year` on, in `zone` (default: all).

    Other zones pay `elsewhere_usd_per_kg`, if that is given. Only the years from `from_year` to `to_year` are changed,
    and other metals stay as they are. As a stress it comes as a surprise; `Study.with_prices` plans for it.
    """

    metal: str
    first_year: int
    usd_per_kg: Sequence[NonNegative]
    zone: Selection = attrs.field(default=None, kw_only=True)
    elsewhere_usd_per_kg: Sequence[NonNegative] | None = attrs.field(default=None, kw_only=True)
    from_year: int | None = attrs.field(default=None, kw_only=True)
    to_year: int | None = attrs.field(default=None, kw_only=True)

    @property
    def _years(self) -> range:
        return range(self.first_year, self.first_year + len(self.usd_per_kg))

    @property
    def _scope(self) -> Scoped:
        return Scoped(zone=self.zone, from_year=self.from_year, to_year=self.to_year)

    def faults(self) -> Iterator[str]:
        if not self.usd_per_kg or len(self.elsewhere_usd_per_kg or self.usd_per_kg) != len(self.usd_per_kg):
            yield "give usd_per_kg one price for each year, and elsewhere_usd_per_kg as many"

    def faults_in(self, futures: Futures) -> Iterator[str]:
        yield from unknowns("metal", [self.metal], futures.chain.metals)
        yield from self._scope.faults_in(futures.chain, futures.horizon)
        if not set(self._years) & set(wanted := self._wanted(futures.horizon)) and wanted:
            yield f"it has no price for any of the years {span(wanted)}; give it and the study years in common"

    def warnings_in(self, futures: Futures) -> Iterator[str]:
        horizon = futures.horizon
        if lacking := [year for year in self._wanted(horizon) if year not in self._years]:
            yield f"it has no price for {span(lacking)}, so those of the study hold; from_year and to_year can say so"
        if unused := [year for year in self._years if self._scope.covers(year) and year not in horizon.years]:
            yield f"the study covers {horizon.span}, so {span(unused)} is not used; from_year and to_year can say so"

    def _wanted(self, horizon: Horizon) -> list[int]:
        return [year for year in horizon.years if self._scope.covers(year)]

    def _by_zone(self, chain: SupplyChain) -> dict[str, dict[int, float]]:
        """The prices that it sets."""
        own = self._scope.zones(chain)
        series = {zone: self.usd_per_kg if zone in own else self.elsewhere_usd_per_kg for zone in chain.zone_names}
        return {
            zone: {year: price for year, price in zip(self._years, prices) if self._scope.covers(year)}
            for zone, prices in series.items()
            if prices
        }

    def _prices_in(self, conditions: Conditions) -> np.ndarray:
        chain, prices = conditions.chain, conditions.metal_usd_per_kg.astype(float)
        metal = list(chain.metals).index(self.metal)
        for zone, by_year in self._by_zone(chain).items():
            series = prices[:, chain.zone_names[zone], metal]
            series[:] = [by_year.get(year, own) for year, own in zip(conditions.years.tolist(), series)]
        return prices

    def apply(self, path: ScenarioPath, rng: np.random.Generator) -> ScenarioPath:
        return attrs.evolve(path, metal_usd_per_kg=self._prices_in(path))

    def in_tree(self, tree: Tree, chain: SupplyChain, horizon: Horizon) -> Tree:
        """The same tree, with these prices in every future."""
        if isinstance(tree, MarketTree):
            given = dict(tree.market.given)
            for zone, by_year in self._by_zone(chain).items():
                key = METAL_PRICES.name, zone, self.metal
                given[key] = {**given.get(key, {}), **by_year}
            return attrs.evolve(tree, market=attrs.evolve(tree.market, given=given))
        assert isinstance(tree, ScenarioTree)
        if isinstance(tree, ReducedTree):
            tree = attrs.evolve(tree, paths=self.in_tree(tree.paths, chain, horizon))  # type: ignore[arg-type]
        return attrs.evolve(tree, nodes=[self._in_node(node, chain, horizon.stages) for node in tree.nodes])

    def _in_node(self, node: ScenarioNode, chain: SupplyChain, stages: Sequence[range]) -> ScenarioNode:
        prices = self._prices_in(conditions_of([[node]], stages[:1], chain))
        table = Yearly(keys_of(tuple(chain.zone_names), tuple(chain.metals)), prices.reshape(len(prices), -1))
        children = [self._in_node(child, chain, stages[1:]) for child in node.children]
        return attrs.evolve(node, metal_usd_per_kg=table, children=children)

    def __repr__(self) -> str:
        return f"<PricePath: {self.metal}, {span(self._years)}>"
