"""One curve by itself: in which tranche each planning period should lie, while plants cost their envelope."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np

from battopt.domain.learning import NEARLY_REACHED
from battopt.solve.learning.joint import Ranges
from battopt.solve.learning.shared_cuts import LazyCuts
from battopt.solve.monitor import Monitor


class Leaf(NamedTuple):
    """A part of all choices. It has a solution `x` once the premiums of that are exact."""

    bound_usd: float
    ranges: Ranges
    x: np.ndarray | None = None
    cuts: int = 0  # how many there were when it was solved


class TrancheSearch:
    """A branch and bound that keeps its leaves, since it is asked again and again about one part or another.

    `prices` are added to the costs of the capacities. Searches at different prices share their curve's `lazy` LP.
    """

    def __init__(self, lazy: LazyCuts, ranges: Ranges, prices: np.ndarray | float = 0.0) -> None:
        self.lazy, self.joint, self.prices = lazy, lazy.joint, prices
        self._leaves = [
            (0, Leaf(-math.inf, ranges))
        ]  # the cheapest first, each after a bit for each value it rules out

    def at(self, prices: np.ndarray, ranges: Ranges) -> "TrancheSearch":
        return self if (prices == self.prices).all() else TrancheSearch(self.lazy, ranges, prices)

    def best(self, ranges: Ranges, slack_usd: float, monitor: Monitor) -> Leaf:
        """The cheapest leaf within some ranges. It has no solution if there is no optimum, or time has run out."""
        binaries, cuts = self.joint.binaries, self.lazy.cuts
        lower, upper = ranges.of(binaries)
        required = _bits(upper == 0, lower == 1)
        while True:
            position = next((n for n, (ruled_out, _) in enumerate(self._leaves) if not ruled_out & required), None)
            leaf = Leaf(math.inf, ranges) if position is None else self._leaves[position][1]
            if position is None or (leaf.bound_usd > -math.inf and monitor.should_stop()):
                return Leaf(leaf.bound_usd, ranges)
            if leaf.x is None or (leaf.cuts < len(cuts) and cuts.missed(leaf.x, slack_usd)):
                parts = self._solved(leaf, slack_usd)
            elif (is_outside := (leaf.x[binaries] < lower) | (leaf.x[binaries] > upper)).any():
                parts = self._split(leaf, binaries[is_outside.argmax()])
            else:
                return leaf
            if parts is None:
                return Leaf(leaf.bound_usd, ranges)
            del self._leaves[position]
            for part in parts:
                ruled_out = _bits(part.ranges.lower[binaries] == 1, part.ranges.upper[binaries] == 0)
                bisect.insort(self._leaves, (ruled_out, part), key=lambda entry: entry[1].bound_usd)

    def _solved(self, leaf: Leaf, slack_usd: float) -> list[Leaf] | None:
        """Or its two halves, where the LP has filled the tranches out of order. None means that it is unbounded."""
        lazy, joint = self.lazy, self.joint
        lazy.lp.change_cost(joint.program.cost[joint.capacities[0]] + self.prices, joint.capacities[0])
        if not math.isfinite(bound_usd := lazy.solve(leaf.ranges, slack_usd)):
            return None if bound_usd < 0 else []
        x, errors = lazy.lp.answer.x / joint.wholes, {}
        for filled, reached in itertools.chain(*map(zip, joint.investment.filled, joint.investment.reached)):
            ends, total = joint.program.upper[filled].cumsum(), x[filled].sum()
            x[reached] = np.clip(total >= NEARLY_REACHED * ends[:-1], *leaf.ranges.of(reached))
            so_far = reached[: int(x[reached].sum()) + 1]  # up to the end of the tranche that the total lies in
            for binary in so_far[leaf.ranges.lower[so_far] < leaf.ranges.upper[so_far]][-1:]:
                errors[binary] = joint.program.cost[filled] @ (np.diff(ends.clip(max=total), prepend=0.0) - x[filled])
        leaf = Leaf(max(bound_usd, leaf.bound_usd), leaf.ranges, x, len(lazy.cuts))
        is_exact = sum(errors.values()) * joint.unit_usd <= slack_usd
        return [leaf] if is_exact else self._split(leaf, max(errors, key=errors.__getitem__))

    def _split(self, leaf: Leaf, binary: int) -> list[Leaf]:
        return [Leaf(leaf.bound_usd, half) for half in self.joint.halves(leaf.ranges, binary)]


def _bits(zeros: np.ndarray, ones: np.ndarray) -> int:
    """Some values of the binaries. Two such numbers are far quicker to compare than arrays."""
    return int.from_bytes(np.packbits(np.r_[zeros, ones]).tobytes())
