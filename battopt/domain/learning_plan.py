"""A plan that follows what building shows."""

from collections.abc import Iterator, Mapping

import attrs
import pandas as pd

from battopt.domain.checked import Checked
from battopt.domain.plan import COLUMNS, Plan
from battopt.errors import InputError, unknown
from battopt.words import count

CURVE = "curve"  # in a table, the column of the curves' names


@attrs.frozen(repr=False)
class LearningPlan(Checked):
    """The whole plan under each learning curve. Two of them may differ only once they have told their curves apart.

    >>> pilot = {("Home", "mill", 2030): 10}
    >>> plan = LearningPlan({"fast": Plan(pilot | {("Home", "mill", 2035): 80}), "never": Plan(pilot)})
    >>> plan.along("fast").installed_t("Home", "mill", 2035), plan.along("never").installed_t("Home", "mill", 2035)
    (80, 10)
    """

    by_curve: Mapping[str, Plan]

    def faults(self) -> Iterator[str]:
        if not self.by_curve:
            yield "it is empty; give a plan for each curve"

    def along(self, curve: str) -> Plan:
        """What is built if this curve is true."""
        if curve not in self.by_curve:
            raise InputError(unknown("curve", curve, self.by_curve))
        return self.by_curve[curve]

    def to_frame(self) -> pd.DataFrame:
        """A curve that builds nothing gets a row of 0, so that the table still lists it."""
        anywhere = [slot for plan in self.by_curve.values() for slot in plan.capacity_t_per_year][:1]
        totals_t = {
            name: plan.capacity_t_per_year or dict.fromkeys(anywhere, 0.0) for name, plan in self.by_curve.items()
        }
        rows = [(name, *slot, tonnes) for name, each in totals_t.items() for slot, tonnes in each.items()]
        return pd.DataFrame(rows, columns=[CURVE, *COLUMNS])

    def __repr__(self) -> str:
        plans = (f"If {name!r} is true. {plan!r}" for name, plan in self.by_curve.items())
        return "\n".join([f"Learning plan, for {count(len(self.by_curve), 'curve')}.", *plans])
