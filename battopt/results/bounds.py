"""What the bounds prove: the gap, its course through a solve, and the range of a difference between two optima."""

import math
from typing import NamedTuple, Self

from battopt.words import usd

SMALLEST_COST = 1e-9  # stands in for a cost of 0, of which no gap is a share
SUM_ORDER_ROUND_OFF = 1e-12  # relative; two sums of the same costs in another order differ by less, and prove no sign


def relative_gap(cost: float, bound: float) -> float:
    if not (math.isfinite(cost) and math.isfinite(bound)):
        return math.inf
    return max(cost - bound, 0.0) / max(abs(cost), SMALLEST_COST)


def share_of_saving(cost: float, bound: float, unbuilt_usd: float) -> float:
    """The gap as a share of what the plan saves, or loses, against the cost with nothing built."""
    if bound >= cost:
        return 0.0
    return (cost - bound) / abs(unbuilt_usd - cost) if math.isfinite(cost) and cost != unbuilt_usd else math.inf


class Target(NamedTuple):
    """How near to the best plan's cost the bound must come: a share of that cost, or of its saving."""

    gap: float
    saving_gap: float = 0.0
    unbuilt_usd: float = 0.0  # the cost that savings count from

    def tolerance_usd(self, cost_usd: float) -> float:
        return max(self.gap * abs(cost_usd), self.saving_gap * abs(self.unbuilt_usd - cost_usd))

    def part(self, share: float, unit_usd: float = 1.0) -> "Target":
        """For a step that may use only this share of the tolerance, and counts money in some unit."""
        return Target(share * self.gap, share * self.saving_gap, self.unbuilt_usd / unit_usd)


class Progress(NamedTuple):
    """The state of a solve after one pass. In the phase `coarse`, the figures are those of a simpler study."""

    number: int
    phase: str
    seconds: float
    cost_usd: float
    lower_bound_usd: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost_usd, self.lower_bound_usd)


class Difference(NamedTuple):
    """`usd` is between the two plans found. The true difference lies from `low_usd` to `high_usd`."""

    usd: float
    low_usd: float
    high_usd: float

    @classmethod
    def between(cls, cost: float, bound: float, base_cost: float, base_bound: float) -> Self:
        def minus(a: float, b: float) -> float:
            return 0.0 if math.isclose(a, b, rel_tol=SUM_ORDER_ROUND_OFF) else float(a - b)

        return cls(minus(cost, base_cost), minus(bound, base_cost), minus(cost, base_bound))

    @property
    def within_gaps(self) -> bool:
        """True if even the sign is not proven."""
        return not (self.low_usd > 0 or self.high_usd < 0)

    def __str__(self) -> str:
        if self.usd == math.inf:
            return f"at least {usd(self.low_usd)}" if math.isfinite(self.low_usd) else "infinite"
        if self.low_usd == self.high_usd or usd(self.low_usd) == usd(self.high_usd) != usd(math.nan):
            return usd(self.usd)
        doubt = ", within the gaps" if self.within_gaps else ""
        return f"{usd(self.usd)} ({usd_range(self.low_usd, self.high_usd)}{doubt})"


def usd_range(low: float, high: float, start: str = "from ") -> str:
    """An end that is not finite is open."""
    if math.isfinite(low):
        return f"{start}{usd(low)} to {usd(high)}" if math.isfinite(high) else f"at least {usd(low)}"
    return f"at most {usd(high)}" if math.isfinite(high) else "with no bound"
