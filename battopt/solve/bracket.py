"""Bounds for many price levels from the solves of a few.

Subtrees that differ only in cost share their feasible set, so their optimum is concave in the cost vector.
If a level's cost is a mix of two anchors' costs, the same mix of the anchors' cuts is a valid cut for it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

EXACT = 1e-10  # relative error up to which each cost counts as a mix of two others
PARALLEL = 1e-9  # two lines whose angle has a smaller squared sine have no meeting point that can be trusted
TINY = 1e-300  # stands in for a length of 0


class Bracket(NamedTuple):
    """`weights @ anchors` gives the levels' costs. Each row of `weights` is at least 0 and sums to 1."""

    anchors: list[np.ndarray]
    weights: np.ndarray

    @classmethod
    def exact(cls, costs: Sequence[np.ndarray]) -> Self:
        return cls(list(costs), np.eye(len(costs)))

    @classmethod
    def around(cls, costs: Sequence[np.ndarray]) -> Self:
        """The corners of a broken line through the costs, in their order. Every mix is checked on the data."""
        corners = [0]
        while corners[-1] < len(costs) - 1:
            start = corners[-1]
            end = start + 1
            while end + 1 < len(costs) and share_along(costs[end], costs[start], costs[end + 1]) is not None:
                end += 1
            corners.append(end)
        anchors = [costs[corner] for corner in corners]
        # Two straight runs may have their kink between two levels, as the median is among an even number.
        kink = _meeting_point(*anchors) if len(anchors) == 4 else None
        if kink is not None and (weights := _weights(costs, [anchors[0], kink, anchors[3]])) is not None:
            return cls([anchors[0], kink, anchors[3]], weights)
        weights = _weights(costs, anchors) if len(anchors) < len(costs) else None
        return cls.exact(costs) if weights is None else cls(anchors, weights)


def share_along(cost: np.ndarray, start: np.ndarray, end: np.ndarray) -> float | None:
    """How far along from `start` to `end` the cost lies, if it lies on that segment."""
    step, sizes = end - start, abs(start) + abs(end)
    share = float(np.clip(((cost - start) * step).sum() / max((step * step).sum(), TINY), 0, 1))
    # Each cost is held to its own size, or one that is huge would excuse any error in the others.
    return share if (abs(start + share * step - cost) <= EXACT * sizes).all() else None


def _meeting_point(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray | None:
    """Where the line from a through b comes nearest to the line from d through c."""
    u, v = b - a, c - d
    uu, uv, vv, ud, vd = ((p * q).sum() for p, q in ((u, u), (u, v), (v, v), (u, d - a), (v, d - a)))
    determinant = uu * vv - uv * uv
    return a + u * (ud * vv - vd * uv) / determinant if determinant > PARALLEL * uu * vv else None


def _weights(costs: Sequence[np.ndarray], anchors: Sequence[np.ndarray]) -> np.ndarray | None:
    weights, segment = np.zeros((len(costs), len(anchors))), 0
    for level, cost in enumerate(costs):
        while (share := share_along(cost, anchors[segment], anchors[segment + 1])) is None:
            segment += 1
            if segment + 1 == len(anchors):
                return None
        weights[level, segment : segment + 2] = 1 - share, share
    return weights
