"""A plan that waits for news: what is committed now, and what each node of the tree adds."""

from collections.abc import Mapping

import attrs
import pandas as pd

from battopt.domain.checked import Checked, NonNegative, value_faults
from battopt.domain.plan import COLUMNS, Plan
from battopt.domain.plan_model import Slot
from battopt.errors import InputError, refuse, unknown
from battopt.words import count

DECIDED_AT, NOW = "decided_at", "before any news"  # in a table: the column of nodes, and what stands for the top


@attrs.frozen(repr=False)
class AdaptivePlan(Checked):
    """`now` holds in every future. `by_node` has the totals that each node decides, as a `Plan` has them.

    A node goes by the names on the way to it, such as "high/low". One that orders nothing is listed too, since the
    nodes tell which tree the plan is for.

    >>> plan = AdaptivePlan(Plan({("Home", "mill", 2030): 50}), {"high": {("Home", "mill", 2035): 80}, "low": {}})
    >>> plan.along("high/low").installed_t("Home", "mill", 2035), plan.along("low").installed_t("Home", "mill", 2035)
    (80, 50)
    """

    now: Plan
    by_node: Mapping[str, Mapping[tuple[str, str, int], NonNegative]]

    def along(self, scenario: str) -> Plan:
        """All that has been decided on the way to a node or a scenario."""
        refuse(value_faults("the scenario's name", scenario, str))
        is_on_tree = any(
            f"{a}/".startswith(f"{b}/") for node in self.by_node for a, b in ((node, scenario), (scenario, node))
        )
        if self.by_node and not is_on_tree:
            raise InputError(unknown("scenario", scenario, self.by_node))
        return Plan(self.totals_along(scenario))

    def totals_along(self, scenario: str) -> dict[Slot, float]:
        totals_t, names = dict(self.now.capacity_t_per_year), scenario.split("/")
        for depth in range(1, len(names) + 1):
            totals_t |= self.by_node.get("/".join(names[:depth]), {})
        return totals_t

    def to_frame(self) -> pd.DataFrame:
        by_node = {NOW: self.now.capacity_t_per_year, **self.by_node}
        rows = [(node, *slot, tonnes) for node, totals_t in by_node.items() for slot, tonnes in totals_t.items()]
        return pd.DataFrame(rows, columns=[DECIDED_AT, *COLUMNS])

    def __repr__(self) -> str:
        return f"Adaptive plan, with decisions at {count(len(self.by_node), 'node')}. Committed now:\n{self.now!r}"
