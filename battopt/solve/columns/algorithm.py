"""Column generation with column sharing (Rathi's Algorithms 3.1 and 3.2), and branching where its bound falls short."""

import collections
import heapq
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError
from battopt.results.bounds import Target
from battopt.solve.columns.master import Bounds, ColumnPool, Mix, key
from battopt.solve.columns.pricing import Node, NodeColumn, Priced, Request
from battopt.solve.monitor import Monitor
from battopt.solve.verified import ABSOLUTE, RELATIVE
from battopt.solve.workers import Workers

PRICING_SLACK = 0.1  # share of the tolerance that all pricing problems together may leave open
TAILING_OFF = 0.1  # it is time to branch when the master can lift the bound by only this share of what it lacks
PENALTY_STEP, MOST_PENALTY = 10, 1e12
SUSPECT_PENALTY = 100  # from here on, it is worth a pass to ask whether the nodes can agree at all

Limits = Mapping[tuple[int, int], tuple[float, float]]  # by a parent, and a position in its state


class Branch(NamedTuple):
    bound: float
    order: int
    limits: Limits


class ColumnGeneration:
    """Keeps the best solution, as a column for each node, and a bound on all. Parents come before their children.

    The links sum to 0 in any solution. So whatever their prices, the nodes' own bounds sum to a bound on the whole.
    """

    def __init__(
        self, nodes: Sequence[Node], workers: Workers[Node], target: Target, monitor: Monitor, sharing: bool
    ) -> None:
        self.nodes, self.workers, self.target, self.monitor, self.sharing = nodes, workers, target, monitor, sharing
        self.pool, self.passes = ColumnPool(nodes), 0
        self.objective, self.solution = math.inf, list[NodeColumn]()
        self.after_pass: Callable[[], None] = lambda: None
        self._order, self._closed_bound = itertools.count(), math.inf
        self._open = [Branch(-math.inf, next(self._order), {})]
        self._solving = math.inf  # the bound of the branch in hand
        self._prices = [np.zeros(len(node.links)) for node in nodes]
        self._last: dict[int, tuple[bytes, Priced]] = {}  # by node
        self._penalties, self._severity = np.zeros(0), 1.0

    @property
    def bound(self) -> float:
        return min(self._closed_bound, self._solving, self._open[0].bound if self._open else math.inf, self.objective)

    @property
    def tolerance(self) -> float:
        known = self.objective if math.isfinite(self.objective) else self.bound if math.isfinite(self.bound) else 0.0
        return max(self.target.tolerance_usd(known), RELATIVE * max(abs(known), 1.0))

    @property
    def is_proven(self) -> bool:
        return self.bound >= self.objective - self.tolerance

    def run(self, most_branches: float = math.inf, most_passes: float = math.inf) -> None:
        while most_branches and self._open and not self.is_proven and not (self.passes and self.monitor.should_stop()):
            self._solving, _, limits = heapq.heappop(self._open)
            most_branches -= 1
            children = self._split(limits, mix) if (mix := self._generate(limits, most_passes)) else []
            for child in children:
                heapq.heappush(self._open, Branch(self._solving, next(self._order), child))
            if not children:
                self._closed_bound = min(self._closed_bound, self._solving)
            self._solving = math.inf

    def _generate(self, limits: Limits, most_passes: float) -> Mix | None:
        """Algorithm 3.1. It returns the master's last mix, unless that needs no branching."""
        bounds, mix = [self._bounds(node, limits) for node in self.nodes], None
        while True:
            priced = self._price(bounds)
            self._solving = max(self._solving, sum(each.bound for each in priced))
            columns = [each.column for each in priced if each.column]
            if len(columns) < len(priced):
                return None
            is_cheap = [
                not mix or c.cost - p @ c.links < mix.levels[n] for n, (c, p) in enumerate(zip(columns, self._prices))
            ]
            new = {n: column for n, column in enumerate(columns) if is_cheap[n] and self.pool.add(n, column)}
            if self.sharing:
                self._share(new, bounds)
            self._keep_best()
            self.passes += 1
            self.after_pass()
            if self._solving >= self.objective - self.tolerance or self.monitor.should_stop():
                return None
            if self.passes >= most_passes:
                return mix
            lacking = self.objective - self._solving if math.isfinite(self.objective) else self.tolerance
            if mix and (not new or mix.cost - self._solving <= TAILING_OFF * lacking):
                if not mix.disagrees:
                    return mix
                if self._severity >= SUSPECT_PENALTY and self._cannot_agree(bounds):
                    self._solving = math.inf
                    return None
                self._raise_penalties()
            mix = self.pool.mix(bounds, self._severity * self._first_penalties(columns))
            self._prices = mix.prices

    def _bounds(self, node: Node, limits: Limits) -> Bounds:
        lower, upper = node.program.lower[node.links], node.program.upper[node.links]
        for (parent, position), (least, most) in limits.items():
            for link in [position] * (parent == node.parent) + [len(node.inherited) + position] * (
                parent == node.number
            ):
                lower[link], upper[link] = max(lower[link], least), min(upper[link], most)
        return lower, upper

    def _ask(self, requests: Mapping[int, Sequence[Request]]) -> list[list[Priced]]:
        return self.workers.each(Node.answer, requests)

    def _request(self, node: int, bounds: Bounds) -> Request:
        slack = PRICING_SLACK * self.tolerance / len(self.nodes)
        return Request(self._prices[node], *bounds, slack)

    def _price(self, bounds: Sequence[Bounds]) -> list[Priced]:
        """A node whose prices and bounds are as they were has its answer already."""
        asked = [np.concatenate([prices, *each]).tobytes() for prices, each in zip(self._prices, bounds)]
        requests = {
            n: [self._request(n, each)] for n, each in enumerate(bounds) if self._last.get(n, (None,))[0] != asked[n]
        }
        self._last |= {n: (asked[n], answer[0]) for n, answer in enumerate(self._ask(requests)) if answer}
        return [self._last[n][1] for n in range(len(bounds))]

    def _share(self, new: Mapping[int, NodeColumn], bounds: Sequence[Bounds]) -> None:
        """Algorithm 3.2: siblings must inherit alike, so each gets a column for what another or the parent proposed.

        A proposal that one of them cannot take is shared with none. The column that made it stays, or it would be
        priced out again in every pass.
        """
        proposals: dict[int, dict[bytes, np.ndarray]] = collections.defaultdict(dict)  # by parent
        for number, column in new.items():
            node = self.nodes[number]
            for parent, values in zip((node.parent, number), np.split(column.links, [len(node.inherited)])):
                if parent is not None:
                    proposals[parent][key(values)] = values
        requests, asked = collections.defaultdict(list), collections.defaultdict(list)
        for parent, proposed in proposals.items():
            for child in self.pool.children[parent]:
                lower, upper = bounds[child]
                for name in sorted(proposed.keys() - self.pool.inherits(child, bounds[child])):
                    values = proposed[name]
                    fixed = np.r_[values, lower[len(values) :]], np.r_[values, upper[len(values) :]]
                    requests[child].append(self._request(child, fixed))
                    asked[child].append((parent, name))
        answers = [(n, *pair) for n, each in enumerate(self._ask(dict(requests))) for pair in zip(asked[n], each)]
        refused = {proposal for _, proposal, priced in answers if priced.column is None}
        for number, proposal, priced in answers:
            if priced.column and proposal not in refused:
                self.pool.add(number, priced.column)

    def _keep_best(self) -> None:
        objective, solution = self.pool.best_whole()
        if objective < self.objective:
            self.objective, self.solution = objective, solution

    # Where parents and children still disagree

    def _first_penalties(self, columns: Sequence[NodeColumn]) -> np.ndarray:
        """To be off by a link's whole range costs about as much as all the first columns."""
        if not len(self._penalties):
            size = max(sum(abs(column.cost - node.program.offset) for node, column in zip(self.nodes, columns)), 1.0)
            ranges = (node.program.upper[node.inherited] - node.program.lower[node.inherited] for node in self.nodes)
            self._penalties = np.concatenate(
                [size * node.probability / each.clip(min=1.0) for node, each in zip(self.nodes, ranges)]
            )
        return self._penalties

    def _raise_penalties(self) -> None:
        self._severity *= PENALTY_STEP
        if self._severity > MOST_PENALTY:
            raise PrecisionError("it is unclear whether the nodes can agree")

    def _cannot_agree(self, bounds: Sequence[Bounds]) -> bool:
        """By Farkas's lemma: the priced links sum to 0 in any solution, but here to more whatever the nodes do."""
        size = max(abs(prices).max(initial=0.0) for prices in self._prices)
        requests = {n: [Request(self._prices[n] / size, *each, counts_cost=False)] for n, each in enumerate(bounds)}
        return sum(priced.bound for (priced,) in self._ask(requests)) > ABSOLUTE

    # Branching

    def _split(self, limits: Limits, mix: Mix) -> list[Limits]:
        """Try the mean of each mix as a solution, and split the state that varies most where that costs most."""
        tables = [np.array([column.links for column in columns]) for columns in mix.columns]
        means = [(shares / shares.sum()) @ table for shares, table in zip(mix.shares, tables)]
        extra_costs = self._try_means(means) - [s @ [c.cost for c in cs] for s, cs in zip(mix.shares, mix.columns)]
        if self._solving >= self.objective - self.tolerance:
            return []
        spreads = [shares @ abs(table - mean) for shares, table, mean in zip(mix.shares, tables, means)]
        mixed = [number for number, spread in enumerate(spreads) if spread.max(initial=0.0) > ABSOLUTE]
        if not mixed:
            return []
        node = self.nodes[max(mixed, key=lambda number: extra_costs[number])]
        values, ranges = tables[node.number], (node.program.upper - node.program.lower)[node.links].clip(min=1.0)
        link = int((spreads[node.number] * (spreads[node.number] > ABSOLUTE) / ranges).argmax())
        below = above = means[node.number][link]
        if node.program.integer[node.links[link]]:
            below = np.clip(math.floor(below + ABSOLUTE), values[:, link].min(), values[:, link].max() - 1)
            above = below + 1
        state = node.number, link - len(node.inherited)
        if node.parent is not None and link < len(node.inherited):
            state = node.parent, link
        least, most = limits.get(state, (-math.inf, math.inf))
        return [{**limits, state: (least, below)}, {**limits, state: (above, most)}]

    def _try_means(self, means: Sequence[np.ndarray]) -> np.ndarray:
        """What each node costs with its links at their means, rounded where they must be whole."""
        fixed: list[np.ndarray] = []
        for node, mean in zip(self.nodes, means):
            values = np.where(node.program.integer[node.links], mean.round(), mean)
            if node.parent is not None:
                values[: len(node.inherited)] = fixed[node.parent][len(self.nodes[node.parent].inherited) :]
            _, first, same = np.unique(node.links, return_index=True, return_inverse=True)
            fixed.append(values[first][same])
        answers = self._ask({n: [self._request(n, (values, values))] for n, values in enumerate(fixed)})
        for number, (priced,) in enumerate(answers):
            if priced.column:
                self.pool.add(number, priced.column)
        self._keep_best()
        return np.array([priced.column.cost if priced.column else math.inf for (priced,) in answers])
