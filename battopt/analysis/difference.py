"""The difference between two optima, each of which is known only within its gap."""

from __future__ import annotations

from typing import NamedTuple

from battopt.words import usd


class Difference(NamedTuple):
    """`usd` is between the two plans found. The true difference lies from `low_usd` to `high_usd`."""

    usd: float
    low_usd: float
    high_usd: float

    @classmethod
    def between(cls, cost: float, bound: float, base_cost: float, base_bound: float) -> Difference:
        return cls(float(cost - base_cost), float(bound - base_cost), float(cost - base_bound))

    @property
    def within_gaps(self) -> bool:
        """True if even the sign is not proven."""
        return self.low_usd <= 0 <= self.high_usd

    def __str__(self) -> str:
        if self.low_usd == self.high_usd:
            return usd(self.usd)
        return (
            f"{usd(self.usd)} (from {usd(self.low_usd)} to "
            f"{usd(self.high_usd)}{', within the gaps' * self.within_gaps})"
        )
