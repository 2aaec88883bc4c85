"""Scenario trees, and the subtrees under their first-stage nodes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import attrs
import numpy as np

from battopt.domain import Checked, Conditions, Horizon, SupplyChain, UncertainFigure
from battopt.domain.conditions import FIGURES
from battopt.errors import InputError, unknown
from battopt.uncertainty.node import ScenarioNode, conditions_of, outline, sibling_faults
from battopt.uncertainty.scenario_path import ScenarioPath

# A gap between what is seen and what was expected halves in this many years of a forecast.
SURPRISE_HALF_LIFE_YEARS = 10
LARGEST_RATIO = 2  # a surprise scales a forecast up to this, and adds to it beyond: a ratio to almost 0 could be huge
TIE, SPECK = 1e-9, 1e-12  # distances this near to each other are equal, and a figure this small is nothing
MOST_NAMES_SEARCHED = 2000  # for the nearest to a misspelt scenario, which is slow

Route = tuple[int, ...]  # the child numbers that lead to a node from the top of the tree


class Shape(NamedTuple):
    """For each year, the parent in the year before of each of its nodes."""

    years: range
    parents: tuple[tuple[int, ...], ...]

    @classmethod
    def path(cls, years: range) -> Shape:
        return cls(years, ((0,),) * len(years))

    def scenario_rows(self) -> np.ndarray:
        """Scenarios by years: the node-years that each scenario passes through."""
        rows, start = np.zeros((1, 0), dtype=int), 0
        for parents in self.parents:
            rows = np.column_stack([rows[list(parents)], start + np.arange(len(parents))])
            start += len(parents)
        return rows


class Subtree:
    """A first-stage node and all below it. Its rows are node-years, ordered by year and then by node."""

    def __init__(self, position: int, root: ScenarioNode, chain: SupplyChain, horizon: Horizon) -> None:
        self.position, self.root, self.chain, self.horizon = position, root, chain, horizon

    def _levels(self) -> Iterator[tuple[list[ScenarioNode], list[int], range]]:
        """For each stage: its nodes, their parents' positions, and its years."""
        nodes, parents = [self.root], [0]
        for years in self.horizon.stages:
            yield nodes, parents, years
            parents = [position for position, node in enumerate(nodes) for _ in node.children]
            nodes = [child for node in nodes for child in node.children]

    def shape(self) -> Shape:
        parents: list[tuple[int, ...]] = []
        for nodes, above, years in self._levels():
            parents += [tuple(above), *[tuple(range(len(nodes)))] * (len(years) - 1)]
        return Shape(self.horizon.years, tuple(parents))

    def conditions(self) -> Conditions:
        return conditions_of([nodes for nodes, _, _ in self._levels()], self.horizon.stages, self.chain)

    def reach(self) -> np.ndarray:
        """Each row's probability, given the root."""
        reach = np.ones(1)
        rows: list[np.ndarray] = []
        for nodes, parents, years in self._levels():
            if rows:
                reach = reach[parents] * [node.probability for node in nodes]
            rows.append(np.tile(reach, len(years)))
        return np.concatenate(rows)

    def routes(self) -> list[Route]:
        ends: list[tuple[Route, ScenarioNode]] = [((self.position,), self.root)]
        for _ in self.horizon.stages[1:]:
            ends = [((*route, i), child) for route, node in ends for i, child in enumerate(node.children)]
        return [route for route, _ in ends]


class Futures:
    """A tree laid over a chain and a horizon: what samplers draw from, and what forecasts come from."""

    drawn = "drawn from the tree"  # what `draw` gives, in words
    prices_move = False  # whether each year brings news of them

    def __init__(self, chain: SupplyChain, horizon: Horizon, tree: Tree) -> None:
        self.chain, self.horizon, self.tree = chain, horizon, tree

    @cached_property
    def roots(self) -> Sequence[ScenarioNode]:
        assert isinstance(self.tree, ScenarioTree)
        return self.tree.nodes

    @cached_property
    def subtrees(self) -> list[Subtree]:
        return [Subtree(i, root, self.chain, self.horizon) for i, root in enumerate(self.roots)]

    @cached_property
    def routes(self) -> list[Route]:
        return [route for subtree in self.subtrees for route in subtree.routes()]

    @cached_property
    def probabilities(self) -> np.ndarray:
        """Of the scenarios."""
        return np.array([math.prod(node.probability for node in self.nodes_on(route)) for route in self.routes])

    def nodes_on(self, route: Sequence[int]) -> list[ScenarioNode]:
        nodes = [self.roots[route[0]]]
        for number in route[1:]:
            nodes.append(nodes[-1].children[number])
        return nodes

    def name_of(self, route: Sequence[int]) -> str:
        return "/".join(node.name for node in self.nodes_on(route))

    @cached_property
    def names(self) -> list[str]:
        return [self.name_of(route) for route in self.routes]

    def route_of(self, scenario: str | int) -> Route:
        """From a scenario's name or its position."""
        if not isinstance(scenario, str):
            if not 0 <= scenario < len(self.routes):
                raise InputError(f"there is no scenario {scenario}; they run from 0 to {len(self.routes) - 1}")
            return self.routes[scenario]
        routes = dict(zip(self.names, self.routes))
        if scenario not in routes:
            raise InputError(unknown("scenario", scenario, list(routes)[:MOST_NAMES_SEARCHED]))
        return routes[scenario]

    def _path(self, array: Callable[[UncertainFigure], np.ndarray]) -> ScenarioPath:
        return ScenarioPath.of_figures(self.chain, np.array(self.horizon.years), array)

    def scenario(self, route: Sequence[int]) -> ScenarioPath:
        nodes, stages = self.nodes_on(route), self.horizon.stages
        stage_of_year = [stage for stage, years in enumerate(stages) for _ in years]
        conditions = conditions_of([[node] for node in nodes], stages, self.chain)
        return attrs.evolve(
            self._path(lambda figure: figure.of(conditions)),
            name=self.name_of(route),
            probability=float(np.prod([node.probability for node in nodes])),
            drivers=tuple(drivers for stage in stage_of_year if (drivers := nodes[stage].drivers)),
            nodes=tuple(tuple(route[: stage + 1]) for stage in stage_of_year),
        )

    def foreseeing(self) -> ScenarioTree:
        """The same scenarios in the same order, but the first stage knows which branch the second will take."""

        def alone(root: ScenarioNode, child: ScenarioNode) -> ScenarioNode:
            below = [attrs.evolve(child, probability=1.0)]
            return attrs.evolve(root, probability=root.probability * child.probability, children=below)

        return ScenarioTree([alone(root, child) for root in self.roots for child in root.children])

    def draw_from_tree(self, rng: np.random.Generator) -> ScenarioPath:
        """It carries no probability: one that decided the draw must not weigh the path again."""
        route, nodes = [], self.roots
        while nodes:
            ends = np.cumsum([node.probability for node in nodes])
            route.append(int(np.searchsorted(ends, rng.uniform(0, ends[-1]))))
            nodes = nodes[route[-1]].children
        return attrs.evolve(self.scenario(route), probability=None)

    def draw(self, rng: np.random.Generator) -> ScenarioPath:
        """From the distribution behind the tree. A hand-made tree is its own distribution."""
        return self.draw_from_tree(rng)

    def mean_path(self) -> ScenarioPath:
        """The expected value of each figure in each year."""
        totals = dict.fromkeys(FIGURES, np.zeros(1))
        for subtree in self.subtrees:
            conditions = subtree.conditions()
            weights = subtree.root.probability * subtree.reach() * (conditions.years == np.c_[self.horizon.years])
            totals = {f: total + np.tensordot(weights, f.of(conditions), 1) for f, total in totals.items()}
        return attrs.evolve(self._path(totals.__getitem__), name="mean")

    def central_path(self) -> ScenarioPath:
        """A typical future that is quick to find."""
        return self.mean_path()

    def forecast(self, history: ScenarioPath) -> ScenarioPath:
        """The whole horizon as seen from the last year of `history`: what was expected, moved by today's surprise."""
        expected, seen = self.expected_after(history), len(history.years)
        fading = 0.5 ** (np.arange(1, len(expected.years) - seen + 1) / SURPRISE_HALF_LIFE_YEARS)[:, None, None]

        def continued(figure: UncertainFigure) -> np.ndarray:
            past, model = figure.of(history), figure.of(expected)
            today, guess = past[-1], model[seen - 1]
            ratio = np.divide(today, guess, out=np.ones_like(guess), where=guess > 0)
            surprise = model[seen:] * (ratio.clip(max=LARGEST_RATIO) - 1) + (today - LARGEST_RATIO * guess).clip(min=0)
            return np.concatenate([past, model[seen:] + fading * surprise])

        return expected.with_figures(continued)

    def expected_after(self, history: ScenarioPath) -> ScenarioPath:
        """The mean of the scenarios that lie nearest to the history."""
        (probability, tables), distance = self._all_scenarios, self.distances(history)
        weights = probability * (distance <= distance.min() * (1 + TIE) + TIE**2)
        return self._path(lambda figure: np.tensordot(weights / weights.sum(), tables[figure], 1))

    def expected_under(self, node: Route) -> ScenarioPath:
        """The mean of the scenarios that pass through a node."""
        probability, tables = self._all_scenarios
        weights = probability * [route[: len(node)] == node for route in self.routes]
        return self._path(lambda figure: np.tensordot(weights / weights.sum(), tables[figure], 1))

    def distances(self, history: ScenarioPath) -> np.ndarray:
        """From each scenario, over the years seen. Supply, demand and prices each count against their largest."""
        probability, tables = self._all_scenarios
        distance = np.zeros(len(probability))
        for figure, table in tables.items():
            past = figure.of(history)
            size = table[:, : len(past)].max(axis=(0, 2, 3), initial=SPECK)[:, None, None]
            distance += (((table[:, : len(past)] - past) / size) ** 2).sum(axis=(1, 2, 3))
        return distance

    @cached_property
    def _all_scenarios(self) -> tuple[np.ndarray, dict[UncertainFigure, np.ndarray]]:
        paths = [self.scenario(route) for route in self.routes]
        tables = {figure: np.stack([figure.of(path) for path in paths]) for figure in FIGURES}
        return np.array([path.probability for path in paths]), tables


class TreeSize(NamedTuple):
    """How large a tree is. A node-year is one year of one node."""

    scenarios: int
    node_years: int
    node_years_in_largest_subtree: int


class Tree(Checked, ABC):
    __slots__ = ()

    @abstractmethod
    def size(self, horizon: Horizon) -> TreeSize:
        """Found without growing the tree."""

    @abstractmethod
    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterable[str]: ...

    def over(self, chain: SupplyChain, horizon: Horizon) -> Futures:
        return Futures(chain, horizon, self)

    def describe_prices(self) -> str:
        return ""

    def storable(self, horizon: Horizon) -> Tree:
        """The same tree, of nothing but data."""
        return self

    def coarser(self) -> Tree | None:
        """A much smaller tree of the same futures, whose optimum makes a good start."""
        return None


@attrs.frozen(repr=False)
class ScenarioTree(Tree):
    """A hand-made tree, given by its first-stage nodes. Every branch reaches the last stage."""

    nodes: Sequence[ScenarioNode]

    @classmethod
    def from_paths(cls, paths: Sequence[ScenarioPath], horizon: Horizon) -> ScenarioTree:
        """Paths share a node for as long as they agree. Without probabilities they are equally likely."""

        def branch(paths: Sequence[ScenarioPath], stages: Sequence[range], total: float) -> list[ScenarioNode]:
            alike: dict[bytes, list[ScenarioPath]] = {}
            for path in paths if stages else ():
                rows = np.isin(path.years, stages[0])
                alike.setdefault(b"".join(f.of(path)[rows].tobytes() for f in FIGURES), []).append(path)
            nodes = []
            for same in alike.values():
                share = sum(weight(path) for path in same)
                name = same[0].name.replace("/", " ") + ("" if len(same) == 1 else f" +{len(same) - 1}")
                nodes.append(same[0].node(name, share / total, stages[0], branch(same, stages[1:], share)))
            return nodes

        def weight(path: ScenarioPath) -> float:
            return 1 / len(paths) if path.probability is None else path.probability

        return cls(branch(paths, horizon.stages, 1.0))

    @classmethod
    def apart(cls, paths: Sequence[ScenarioPath], horizon: Horizon) -> ScenarioTree:
        """Each path is a branch of its own from the first year, even where it agrees with another."""
        roots = (cls.from_paths([attrs.evolve(path, probability=None)], horizon).nodes[0] for path in paths)
        probabilities = (path.probability or 1 / len(paths) for path in paths)
        return cls([attrs.evolve(root, probability=probability) for root, probability in zip(roots, probabilities)])

    def size(self, horizon: Horizon) -> TreeSize:
        scenarios, node_years = 0, []
        for root in self.nodes:
            nodes, rows = [root], len(horizon.stages[0])
            for years in horizon.stages[1:]:
                nodes = [child for node in nodes for child in node.children]
                rows += len(nodes) * len(years)
            scenarios += len(nodes)
            node_years.append(rows)
        return TreeSize(scenarios, sum(node_years), max(node_years, default=0))

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        return sibling_faults(self.nodes, chain, horizon.stages)

    def __repr__(self) -> str:
        return outline(self.nodes)


def as_tree(tree: Tree | ScenarioNode | Sequence[ScenarioNode]) -> Tree:
    if isinstance(tree, ScenarioNode):
        return ScenarioTree([tree])
    return ScenarioTree(tree) if isinstance(tree, list | tuple) else cast(Tree, tree)  # its holder checks the rest
