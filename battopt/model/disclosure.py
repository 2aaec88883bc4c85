"""What a plan has found out about the learning curves by the time of each of its decisions."""

import bisect
import collections
from collections.abc import Iterator, Sequence

import numpy as np

from battopt.domain import Curves
from battopt.domain.curves import Knowledge
from battopt.domain.plan import FORMULA_ROUND_OFF
from battopt.model.capacity import CapacityDecisions


class Disclosure:
    """A decision knows of the tranches that were full in a planning period that began before its order.

    With no lead, that is the period before its own. `seen` counts those periods, for each decision. A plan is here a
    table of curves by decisions.
    """

    def __init__(self, curves: Curves, decisions: CapacityDecisions, order_years: Sequence[int | None]) -> None:
        self.curves, self.decisions, self.order_years = curves, decisions, order_years
        starts = decisions.horizon.period_starts
        self.seen = np.array([self.seen_by(year) for year in order_years], dtype=int)
        self.turns: list[int] = sorted(set(self.seen.tolist()))
        by_period = [[decisions.built_by(each.facilities, year) for each in curves.learning] for year in starts]
        self.sums = np.array(by_period, dtype=float)  # planning periods by learnings by decisions

    def seen_by(self, order_year: int | None) -> int:
        return 0 if order_year is None else bisect.bisect_left(self.decisions.horizon.period_starts, order_year)

    def built_t(self, capacity_t: np.ndarray, seen: int) -> list[float]:
        """Each learning's total after so many planning periods."""
        return (self.sums[seen - 1] @ capacity_t * bool(seen)).tolist()

    def groups(self, plan_t: np.ndarray, seen: int) -> list[list[int]]:
        """The curves that a plan has not told apart after so many planning periods."""
        groups: dict[Knowledge, list[int]] = collections.defaultdict(list)
        for position, (curve, capacity_t) in enumerate(zip(self.curves, plan_t)):
            groups[curve.shown_by(self.built_t(capacity_t, seen))].append(position)
        return list(groups.values())

    def tips(self, plan_t: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
        """Each set of curves that is never told apart, with a mask of the decisions that it shares with no others."""
        by_turn = {seen: self.groups(plan_t, seen) for seen in self.turns}
        last = by_turn[self.turns[-1]] if self.turns else self.groups(plan_t, 0)
        return [(group, np.array([group in by_turn[seen] for seen in self.seen], dtype=bool)) for group in last]

    def tied(self, plan_t: np.ndarray) -> np.ndarray:
        """Curves that are not told apart all do as the likeliest of them. From a solver, that only clears round-off."""
        plan_t = plan_t.copy()
        for seen in self.turns:
            for group in self.groups(plan_t, seen):
                likeliest = max(group, key=lambda position: self.curves[position].probability)
                plan_t[np.ix_(group, self.seen == seen)] = plan_t[likeliest, self.seen == seen]
            plan_t = self.decisions.never_falling(plan_t)
        return plan_t

    def foresight(self, plan_t: np.ndarray) -> Iterator[str]:
        """Where a given plan first acts on what it cannot know."""
        names, listed = self.curves.names, list(self.decisions)
        for seen in self.turns:
            faults = []
            for first, *others in self.groups(plan_t, seen):
                for other in others:
                    differs = ~np.isclose(plan_t[first], plan_t[other], rtol=FORMULA_ROUND_OFF, atol=0)
                    for column in np.flatnonzero(differs & (self.seen == seen))[:1]:
                        what = "{1} in {0} for {2}".format(*listed[column].slot)
                        pair = f"{names[first]!r} and {names[other]!r}"
                        faults.append(f"{what} differs between {pair}, which nothing built by then has told apart")
            if faults:
                yield from (
                    f"{fault}; make it the same, or build up to a point at which they differ" for fault in faults
                )
                return
