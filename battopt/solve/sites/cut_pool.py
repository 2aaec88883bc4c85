"""All cuts that the routings have given. An LP takes only those that its solutions miss, and so stays small."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from battopt.solve.sites.routing import Tangent
from battopt.solve.verified import ABSOLUTE

ROUND_OFF_SLOPE = 1e-11  # in the solver's units, where an ordinary slope is near 1
SMALLEST_SLOPE = 1e-8  # HiGHS drops entries a tenth of this size
NO_OWNER = -1


class SiteCuts:
    """`estimates[owners] >= levels + slopes @ point`. A feasibility cut has no owner, and 0 in its place."""

    def __init__(self, routings: int, decisions: int) -> None:
        self.slopes, self.levels = sparse.csr_array((0, 2 * decisions)), np.zeros(0)
        self.owners = np.zeros(0, dtype=int)
        self._latest: Sequence[Tangent | None] = [None] * routings

    def __len__(self) -> int:
        return len(self.levels)

    def add(self, tangents: Sequence[Tangent]) -> None:
        """One from each routing."""
        new = [(owner, each) for owner, each in enumerate(tangents) if each is not self._latest[owner]]
        slopes = np.array([each.slopes for _, each in new]).reshape(len(new), self.slopes.shape[1])
        # A point is never negative, so a cut stays valid when a tiny slope is lowered.
        slopes = np.where(abs(slopes) < SMALLEST_SLOPE, -SMALLEST_SLOPE * (slopes < -ROUND_OFF_SLOPE), slopes)
        self.slopes = sparse.vstack([self.slopes, sparse.csr_array(slopes)], format="csr")
        self.levels = np.r_[self.levels, [each.level for _, each in new]]
        self.owners = np.r_[self.owners, np.array([i if each.is_feasible else NO_OWNER for i, each in new], dtype=int)]
        self._latest = tangents

    @property
    def firsts(self) -> np.ndarray:
        """The first cut of each routing that has one."""
        owners, firsts = np.unique(self.owners, return_index=True)
        return firsts[owners != NO_OWNER]

    def shortfalls(self, point: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        return self.levels + self.slopes @ point - np.r_[estimates, 0.0][self.owners]

    def worst(self, shortfalls: np.ndarray, least: float) -> np.ndarray:
        """Each routing's cut that is missed most, if by more than `least`; and every feasibility cut that is missed."""
        missed = np.flatnonzero((shortfalls > least) & (self.owners != NO_OWNER))
        missed = missed[np.argsort(-shortfalls[missed], kind="stable")]
        _, firsts = np.unique(self.owners[missed], return_index=True)
        return np.r_[missed[firsts], np.flatnonzero((shortfalls > 0) & (self.owners == NO_OWNER))]

    def least_cost(self, points: np.ndarray) -> np.ndarray:
        """Of all routings together, at the point in each row. It is infinite where a feasibility cut is missed."""
        order = np.argsort(self.owners, kind="stable")
        owners, starts = np.unique(self.owners[order], return_index=True)
        highest = np.maximum.reduceat(self.levels[order, None] + self.slopes[order] @ points.T, starts)
        is_ruled_out = (highest[owners == NO_OWNER] > ABSOLUTE).any(axis=0)
        is_known = np.count_nonzero(owners != NO_OWNER) == len(self._latest)
        return np.where(is_ruled_out, np.inf, highest[owners != NO_OWNER].sum(axis=0) if is_known else -np.inf)
