"""A tree of the user's own paths of tonnes and prices, which does not foresee them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from battopt.domain import Horizon, SupplyChain
from battopt.domain.conditions import FIGURES, METAL_PRICES
from battopt.uncertainty.node import ScenarioNode, Yearly, keys_of
from battopt.uncertainty.reduction import reduced
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import Futures, ScenarioTree


@attrs.frozen(repr=False)
class ReducedTree(ScenarioTree):
    """A rollout draws from the `paths` that its nodes are the means of."""

    paths: ScenarioTree

    @classmethod
    def of(cls, paths: Sequence[ScenarioPath], horizon: Horizon, branches: int) -> ReducedTree:
        chain, stages = paths[0].chain, horizon.stages
        keys = [keys_of(tuple(chain.zone_names), tuple(figure.items(chain))) for figure in FIGURES]
        arrays = [np.array([f.of(path).reshape(len(path.years), -1) for path in paths]) for f in FIGURES]
        # Tonnes count against all tonnes of their kind, and a price against its own mean, once for all zones.
        sizes = np.concatenate([
            array.mean(axis=(0, 1)) * len(chain.zones) ** 0.5 if figure is METAL_PRICES
            else np.full(array.shape[2], array.sum(axis=2).mean())
            for figure, array in zip(FIGURES, arrays)
        ])  # fmt: skip
        weights = np.array([path.probability or 1.0 for path in paths])
        tree = reduced(np.dstack(arrays), weights, np.where(sizes > 0, sizes, 1.0), stages, [branches] * len(stages))

        def children(stage: int, parent: int) -> list[ScenarioNode]:
            nodes = []
            for number, node in enumerate(tree[stage].children_of(parent) if tree[stage:] else (), start=1):
                parts = np.split(tree[stage].figures[node], np.cumsum(list(map(len, keys)))[:-1], axis=1)
                tables = {figure.name: Yearly(names, part) for figure, names, part in zip(FIGURES, keys, parts)}
                chance, below = float(tree[stage].probability[node]), children(stage + 1, node)
                nodes.append(ScenarioNode(f"b{number}", chance, children=below, drivers=None, **tables))
            return nodes

        return cls(children(0, 0), ScenarioTree.from_paths(paths, horizon))

    def over(self, chain: SupplyChain, horizon: Horizon) -> Futures:
        return ReducedFutures(chain, horizon, self)


class ReducedFutures(Futures):
    tree: ReducedTree
    drawn = "drawn from the given paths"

    @cached_property
    def _paths(self) -> Futures:
        return self.tree.paths.over(self.chain, self.horizon)

    def draw(self, rng: np.random.Generator) -> ScenarioPath:
        return attrs.evolve(self._paths.draw(rng), nodes=())
