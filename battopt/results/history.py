"""The bounds that a solve passes through."""

from __future__ import annotations

import math
from typing import NamedTuple

SMALLEST_COST = 1e-9  # stands in for a cost of 0, of which no gap is a share


def relative_gap(cost: float, bound: float) -> float:
    if not (math.isfinite(cost) and math.isfinite(bound)):
        return math.inf
    return max(cost - bound, 0.0) / max(abs(cost), SMALLEST_COST)


class Progress(NamedTuple):
    """The state of a solve after one pass. In the phase `coarse`, the figures are those of a smaller tree."""

    number: int
    phase: str
    seconds: float
    cost_usd: float
    lower_bound_usd: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost_usd, self.lower_bound_usd)
