"""The learning curves of a whole study, and what tells them apart."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import repeated
from battopt.domain.learning import Learning, LearningCurve

MOST_CURVES = 64  # combined ones. Each has a plan of its own, and a search over more would not end

Knowledge = tuple[tuple[float, ...], ...]  # for each learning, the premiums of the tranches that are full


@attrs.frozen
class CombinedCurve:
    """A curve for each of a study's learnings."""

    name: str
    probability: float
    parts: Mapping[Learning, LearningCurve] = attrs.field(hash=False)

    def shown_by(self, built_t: Sequence[float]) -> Knowledge:
        """If it is true, and each learning's facilities have been built up to these totals."""
        each = zip(self.parts.items(), built_t)
        return tuple(tuple(curve.premium_usd_per_kg[: learning.points_reached(t)]) for (learning, curve), t in each)

    def capped(self, most_usd_per_kg: float) -> Self:
        return self._with_premiums(lambda premiums: [min(each, most_usd_per_kg) for each in premiums])

    def at_last(self) -> Self:
        """With its last premiums from the first tonne on."""
        return self._with_premiums(lambda premiums: [premiums[-1]] * len(premiums))

    def _with_premiums(self, change: Callable[[Sequence[float]], list[float]]) -> Self:
        curves = (
            attrs.evolve(each, premium_usd_per_kg=change(each.premium_usd_per_kg)) for each in self.parts.values()
        )
        return attrs.evolve(self, parts=dict(zip(self.parts, curves)))


class Tie(NamedTuple):
    """Two curves have the same capacities until one `point` of one `learning` is reached. All four are positions.

    Curves that never differ have a point past the last.
    """

    first: int
    second: int
    learning: int
    point: int


class Curves(Sequence[CombinedCurve]):
    """All combinations of the learnings' curves, which are independent of each other and of the market."""

    def __init__(self, learning: Sequence[Learning]) -> None:
        self.learning, self._all = learning, []
        self.unsure = [each for each in learning if len(each.possible_curves) > 1]
        named = self.unsure or learning[:1]
        for curves in itertools.product(*(each.possible_curves for each in learning)):
            parts = dict(zip(learning, curves))
            name = ", ".join(f"{each.name} " * (len(named) > 1) + parts[each].name for each in named)
            self._all.append(CombinedCurve(name, math.prod(curve.probability for curve in curves), parts))
        self.names = [curve.name for curve in self._all]
        self.probabilities = np.array([curve.probability for curve in self._all])

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, position: int) -> CombinedCurve:  # type: ignore[override]
        return self._all[position]

    @cached_property
    def ties(self) -> list[Tie]:
        """Only the pairs that are needed (Rathi's P'), from which the ties of all other pairs follow.

        Sorted by their premiums, the curves of a learning that agree up to any point stand side by side. So it is
        enough to tie each to the next, and only where all other learnings have the same curve.
        """
        positions, ties = np.arange(len(self)).reshape([len(each.possible_curves) for each in self.learning]), []
        for number, learning in enumerate(self.learning):
            premiums = [curve.premium_usd_per_kg for curve in learning.possible_curves]
            for a, b in itertools.pairwise(sorted(range(len(premiums)), key=lambda n: tuple(premiums[n]))):
                point = [*(x == y for x, y in zip(premiums[a], premiums[b])), False].index(False)
                pairs = zip(*(positions.take([n], axis=number).ravel().tolist() for n in (a, b)))
                ties += [Tie(first, second, number, point) for first, second in pairs]
        return ties

    def alike(self, true: int, built_t: Sequence[float]) -> list[int]:
        """The curves that are still possible, with each learning's facilities built up to these totals."""
        shown = self[true].shown_by(built_t)
        return [position for position, curve in enumerate(self) if curve.shown_by(built_t) == shown]

    def in_order_of_premiums(self) -> list[int]:
        """The first curve of each tie comes before its second."""
        premiums = [[tuple(each.premium_usd_per_kg) for each in curve.parts.values()] for curve in self]
        return sorted(range(len(self)), key=premiums.__getitem__)

    def mean_of(self, possible: Sequence[int]) -> CombinedCurve:
        """The expected premiums, given that one of these is true."""
        return self._summed_up(possible, lambda table: np.average(table, 0, self.probabilities[list(possible)]))

    def cheapest(self) -> CombinedCurve:
        """With each tranche's lowest premium."""
        return self._summed_up(range(len(self)), lambda table: table.min(axis=0))

    def _summed_up(self, positions: Sequence[int], summary: Callable[[np.ndarray], np.ndarray]) -> CombinedCurve:
        tables = (np.array([self[n].parts[each].premium_usd_per_kg for n in positions]) for each in self.learning)
        curves = (LearningCurve("summary", 1.0, summary(table).tolist()) for table in tables)
        return CombinedCurve("summary", 1.0, dict(zip(self.learning, curves)))


def learning_faults(learning: Sequence[Learning], chain: SupplyChain) -> Iterator[str]:
    for each in learning:
        yield from (f"learning of {each.name}: {fault}" for fault in each.faults_in(chain))
    names = [name for each in learning for name in each.facilities]
    twice = dict.fromkeys(name for name in names if names.count(name) > 1)
    yield from (f"learning: {name} is in two tables; give each facility one" for name in twice)
    sizes = [len(each.possible_curves) for each in learning]
    if math.prod(sizes) > MOST_CURVES:
        product = " x ".join(map(str, sizes)) + f" = {math.prod(sizes):,}" * (len(sizes) > 1)
        yield f"learning: it has {product} combined curves, and the limit is {MOST_CURVES}; merge or drop some curves"
    elif learning and not twice:
        yield from repeated("learning: the combined curve", Curves(learning).names)
