"""A plan under unsure learning as a decision tree: build this, and if the premium turns out so, that."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.domain import Curves
from battopt.model.curve_capacities import CurveCapacities
from battopt.words import listing, tonnes, usd_per_kg

MOST_CURVES_NAMED = 3  # of one learning, in a label
SMALLEST_ORDER = 1e-6  # of what stands already; less is the solver's round-off


class Order(NamedTuple):
    zone: str
    facility: str
    first_year: int
    added_t_per_year: float
    capacity_t_per_year: float


class Fork(NamedTuple):
    """A branch of the decision tree: some curves, from when they are told from the others until they part again."""

    number: tuple[int, ...]  # (1, 2) is the second branch of the first, and the trunk has none
    curves: list[str]
    label: str  # the same in few words
    probability: float
    known_from: int | None  # the first year in which anything can be ordered on its news
    news: str  # what sets it apart from its siblings
    orders: list[Order]
    built_before: set[str]  # the learnings that have some capacity by then
    built_t: dict[str, dict[int, float]]  # by learning: its total in each year in which this branch adds to it
    forks: list[Fork]

    def with_all_below(self) -> Iterator[Fork]:
        yield self
        for fork in self.forks:
            yield from fork.with_all_below()

    def to_frame(self) -> pd.DataFrame:
        """A branch that orders nothing has a row all the same."""
        rows: list[tuple[object, ...]] = []
        for fork in self.with_all_below():
            name = f"branch {'.'.join(map(str, fork.number))}" if fork.number else "trunk"
            head = name, "; ".join(fork.curves), fork.probability, fork.known_from, fork.news
            rows += [(*head, *order) for order in fork.orders] or [(*head, None, None, None, 0.0, np.nan)]
        table = pd.DataFrame(rows, columns=["branch", "curves", "probability", "known_from", "news", *Order._fields])
        return table.astype({"known_from": "Int64", "first_year": "Int64"})


def trunk_of(capacities: CurveCapacities) -> Fork:
    disclosure, plans_t, decisions = capacities.disclosure, capacities.plans_t, capacities.decisions
    groups, slots = [disclosure.groups(plans_t, seen) for seen in disclosure.turns], [each.slot for each in decisions]
    added_t, totals_t = decisions.added_t(plans_t), decisions.totals_t(plans_t)
    sizes_t = np.dstack([added_t * (added_t > SMALLEST_ORDER * totals_t), totals_t])

    def fork(number: tuple[int, ...], curves: list[int], first_turn: int, siblings: Sequence[int]) -> Fork:
        is_moot = np.allclose(plans_t[curves], plans_t[curves[0]], rtol=SMALLEST_ORDER, atol=0)  # all further news is
        end = (
            len(groups)
            if is_moot
            else next((turn for turn in range(first_turn, len(groups)) if curves not in groups[turn]), len(groups))
        )
        is_own, parts = np.isin(disclosure.seen, disclosure.turns[first_turn:end]), [*groups, []][end]
        orders = [
            Order(*slot, *t) for slot, t, own in zip(slots, sizes_t[curves[0]].tolist(), is_own) if own and t[0] > 0
        ]
        orders.sort(key=lambda order: order.first_year)
        built_t = {
            each.name: {
                order.first_year: float(plans_t[curves[0]] @ decisions.built_by(each.facilities, order.first_year))
                for order in orders
                if order.facility in each.facilities
            }
            for each in disclosure.curves.learning
        }
        years = (year for year, own in zip(disclosure.order_years, is_own) if own and year and number)
        before_t = disclosure.built_t(plans_t[curves[0]], disclosure.turns[first_turn] if number else 0)
        return Fork(
            number=number,
            curves=[disclosure.curves.names[curve] for curve in curves],
            label=_label(disclosure.curves, curves),
            probability=float(disclosure.curves.probabilities[curves].sum()),
            known_from=min(years, default=None),
            news=_news(capacities, curves[0], siblings, disclosure.turns[first_turn]) if number else "",
            orders=orders,
            built_before={each.name for each, t in zip(disclosure.curves.learning, before_t) if t},
            built_t=built_t,
            forks=[fork((*number, n), part, end, curves) for n, part in enumerate(_among(parts, curves), start=1)],
        )

    return fork((), list(range(len(plans_t))), 0, ())


def _label(curves: Curves, left: list[int]) -> str:
    """The names that are left of each learning which has lost some."""
    parts = []
    for each in curves.unsure:
        names = list(dict.fromkeys(curves[position].parts[each].name for position in left))
        if len(names) < len(each.possible_curves):
            told = " or ".join(names) if len(names) <= MOST_CURVES_NAMED else f"one of {len(names)} curves"
            parts.append(f"{each.name} {told}" if curves.unsure[1:] else told)
    return ", ".join(parts)


def _among(groups: Sequence[list[int]], curves: list[int]) -> Iterator[list[int]]:
    return (group for group in groups if group[0] in curves)


def _news(capacities: CurveCapacities, curve: int, siblings: Sequence[int], seen: int) -> str:
    """The first premium that tells it from each of the others."""
    curves, parts = capacities.disclosure.curves, []
    built_t = capacities.disclosure.built_t(capacities.plans_t[curve], seen)
    others = [curves[sibling].shown_by(built_t) for sibling in siblings]
    for number, (learning, premiums) in enumerate(zip(curves.learning, curves[curve].shown_by(built_t))):
        differing = (np.flatnonzero(np.array(premiums) != other[number]) for other in others)
        ends = list(map(tonnes, learning.points_t_per_year))
        spans = [f"up to {ends[0]}", *(f"from {start} to {end}" for start, end in itertools.pairwise(ends))]
        tranches = sorted({int(each[0]) for each in differing if len(each)})
        told = listing(f"{usd_per_kg(premiums[tranche])} {spans[tranche]}" for tranche in tranches)
        parts += [f"the premium on {learning.name} is {told}"] * bool(tranches)
    return ", and ".join(parts)
