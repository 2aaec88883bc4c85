"""Where the chain stands when a year begins."""

from collections.abc import Mapping

import attrs

from battopt.domain.flows import Flow
from battopt.domain.plan import Plan
from battopt.domain.year import Amount


@attrs.frozen(eq=False)
class State:
    """All of the past that matters from `year` on. A solve, a look ahead and each node of the tree start from one.

    By default there is nothing (equation 2a). Capacity is installed if its first year has come, and else ordered.
    """

    year: int
    stocks_t: Mapping[Flow, Amount] = attrs.field(factory=dict)
    capacity: Plan = Plan()
