"""Branch and bound on a joint program, with whole plants and their true concave costs."""

import math
from collections.abc import Callable

import numpy as np

from battopt.solve.concave.branch_and_bound import BranchAndBound, Ends, Examine, SearchNode
from battopt.solve.learning.joint import JointProgram, Ranges
from battopt.solve.learning.shared_cuts import LazyCuts, SharedCuts
from battopt.solve.monitor import Monitor
from battopt.solve.verified import ABSOLUTE


class PlantSearch(BranchAndBound):
    """It holds the switches by bounds, and branches on the points before the plants.

    Without shared `cuts`, the program counts operations by itself. Until the points are settled its LP says little, so
    `known_bound` may give a better bound for some ranges of them.
    """

    def __init__(
        self,
        joint: JointProgram,
        cuts: SharedCuts | None,
        ranges: Ranges,
        examine: Examine,
        cutoff_usd: float,
        slack_usd: float,
    ) -> None:
        program = joint.within(ranges)
        super().__init__(program, joint.costs, examine, cutoff_usd, joint.unit_usd)
        self.joint, self.ranges, self.slack_usd = joint, ranges, slack_usd
        self.known_bound: Callable[[Ranges], float] = lambda ranges: -math.inf
        self._lazy = None if cuts is None else LazyCuts(cuts, joint, self.lp)
        places = np.zeros(len(program.cost), dtype=int)
        places[self.columns] = np.arange(len(self.columns))
        self._switches, self._is_point = places[joint.switches[:, 0]], np.isin(self.columns, joint.binaries)

    def _expand(self, node: SearchNode, monitor: Monitor) -> list[SearchNode]:
        lower, upper = self.ranges.lower.copy(), self.ranges.upper.copy()
        lower[self.columns], upper[self.columns] = node.lower.values, node.upper.values
        if (ranges := self.joint.narrowed(Ranges(lower, upper))) is None:
            return []
        if node.made_by is None or self._is_point[node.made_by.column]:
            self._solving = node.bound
            node = node._replace(bound=max(node.bound, self.known_bound(ranges)))
        if node.bound >= self.cutoff:
            self.closed_bound = min(self.closed_bound, node.bound)
            return []
        self.lp.change_bounds(self.joint.switches[:, 1], *ranges.of(self.joint.switches[:, 1]))
        lower_ends, upper_ends = map(self._at, (node.lower, node.upper), ranges.of(self.columns))
        return super()._expand(node._replace(lower=lower_ends, upper=upper_ends), monitor)

    def _at(self, ends: Ends, values: np.ndarray) -> Ends:
        for column in np.flatnonzero(ends.values != values).tolist():
            ends = self._moved(ends, column, values[column])
        return ends

    def _is_cut_off(self) -> bool:
        return self._lazy is not None and self._lazy.add_missed(self.slack_usd)

    def _values(self, node: SearchNode, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A binary at 0 whose column is in use all the same is as open as one at a half."""
        at, fractions = super()._values(node, x)
        is_open = (at[self._switches] == 0) & (node.upper.values[self._switches] > 0)
        fractions[self._switches[is_open & (abs(x[self.joint.switches[:, 1]]) > ABSOLUTE)]] = 0.5
        return at, fractions

    def _branch(self, node: SearchNode, at: np.ndarray, fractions: np.ndarray, errors: np.ndarray) -> list[SearchNode]:
        if fractions[self._is_point].any():
            fractions, errors = fractions * self._is_point, 0 * errors
        return super()._branch(node, at, fractions, errors)


class BestPlants(PlantSearch):
    """Keeps the best solution as `x`, for all that the cuts know. It seeks none that gains less than `gain_usd`."""

    def __init__(self, joint: JointProgram, cuts: SharedCuts | None, ranges: Ranges, gain_usd: float) -> None:
        super().__init__(joint, cuts, ranges, self._keep, math.inf, gain_usd / 2)
        self.gain_usd, self._counts = gain_usd, np.ones(len(self.columns), dtype=bool)
        self.x: np.ndarray | None = None

    def keep_divisible(self, columns: np.ndarray) -> None:
        """Never branch on the plants among these."""
        self._counts = ~np.isin(self.columns, columns) | self._is_point

    def _keep(self, x: np.ndarray, cost_usd: float) -> float:
        self.x = x
        return cost_usd - self.gain_usd

    def _values(self, node: SearchNode, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at, fractions = super()._values(node, x)
        return at, fractions * self._counts

    def _chord_errors(self, node: SearchNode, at: np.ndarray, chords: np.ndarray) -> np.ndarray:
        return super()._chord_errors(node, at, chords) * self._counts
