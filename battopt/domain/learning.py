"""Learning by building: a premium that falls with all that has been built, along a curve that may be unknown."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import PROBABILITY_ROUND_OFF, Checked, NonNegative, Positive, about, repeated
from battopt.domain.horizon import Horizon
from battopt.domain.investment import PLANT_ROUND_OFF
from battopt.domain.plan_model import PlanModel
from battopt.domain.scope import listed
from battopt.domain.year import KG_PER_T, Amount
from battopt.errors import unknowns
from battopt.words import count, listing

PREMIUM = "learning_premium"  # the cost term
NEARLY_REACHED = (
    1 - PLANT_ROUND_OFF
)  # of a point. With more leeway, a given plan could save a plant that the model needs
RATE_KEYS = (
    "first_cost_usd_per_kg",
    "learning_rates",
    "probabilities",
    "experience_t_per_year",
    "mature_cost_usd_per_kg",
)


@attrs.frozen
class LearningCurve(Checked):
    """One way in which a technology's cost may go: the premium of each tranche, for a kg a year of capacity.

    Its `Learning` checks the figures, so that all faults of a table are told at once.
    """

    name: str = about("For tables and the report.", attrs.NOTHING)
    probability: float = about("Those of a table sum to 1. A curve that has 0 is left out.", attrs.NOTHING)
    premium_usd_per_kg: Sequence[float] = about("For each tranche, and in every year.", attrs.NOTHING)


class Tranches(NamedTuple):
    """One learning's variables in one planning period."""

    filled_t: list[Amount]  # of each tranche, and then what lies past the last point
    reached: list[Amount]  # for each point, 1 or 0


@attrs.frozen
class Learning(Checked):
    """A premium on a facility's capacity, which depends on how much of it has been built in all zones together.

    The points cut that total into tranches, which fill in order. Each kg a year of capacity pays its tranche's premium
    in every year, on top of the plant's cost. Past the last point the last premium holds. Several facilities share one
    total. Which of the curves is true is found out only by building: a tranche's premium is known once it is full.

        sum of filled[i] = all that has been built
        filled[i] >= width[i] * reached[i], and filled[i + 1] = 0 unless reached[i]           (Rathi, 2.1)
        cost a year = sum of premium[i] * filled[i]                                           (Rathi, 2.9)

    In place of `curves`, give a first cost with learning rates. A tranche then costs the mean, over its width, of

        first cost * (1 + built / experience) ** log2(1 - rate) - mature cost, and at least 0   (Rathi, 2.3)

    >>> mill = Learning("mill", [10, 50], [LearningCurve("sure", 1, [3.0, 1.0])])
    >>> mill.premium_usd(mill.curves[0], 60)
    80000.0
    >>> halving = Learning("mill", [10, 30], first_cost_usd_per_kg=4, learning_rates=[0.5])
    >>> np.round(halving.possible_curves[0].premium_usd_per_kg, 2).tolist()
    [2.77, 1.39]
    """

    facility: str | Sequence[str] = about("One, or a list of those that learn from each other.", attrs.NOTHING)
    points_t_per_year: Sequence[Positive] = about("Where each tranche of the total capacity ends.", attrs.NOTHING)
    curves: Sequence[LearningCurve] = about("The possible curves. One is a sure curve.", ())
    first_cost_usd_per_kg: NonNegative | None = about(
        "In place of `curves`: what the first kg a year of capacity costs in each year.", kw_only=True
    )
    learning_rates: Sequence[float] = about(
        "By what share that cost falls when experience doubles. Each makes a curve.", (), kw_only=True
    )
    probabilities: Sequence[float] = about("Of the rates. Default: they are equally likely.", (), kw_only=True)
    experience_t_per_year: Positive | None = about(
        "The capacity that has brought the cost to the first one. Default: the first point.", kw_only=True
    )
    mature_cost_usd_per_kg: NonNegative | None = about(
        "The part of that cost which the study counts already. The rest is the premium. Default: 0.", kw_only=True
    )
    take_off_t_per_year: Positive | None = about(
        "So much is a take-off. Default: the middle of the last tranche, but at least twice the first point.",
        kw_only=True,
    )
    basis: Literal["read", "derived", "estimate"] | None = about("Of the figures, for the report.", kw_only=True)
    source: str = about("Where they come from, for the report.", "", kw_only=True)

    # Checks

    def faults(self) -> Iterator[str]:
        points = self.points_t_per_year
        yield from ["facility is empty; name one, or several"] * (not self.facilities)
        yield from ["points_t_per_year is empty; give the end of at least one tranche"] * (not points)
        if falls := [(a, b) for a, b in itertools.pairwise(points) if b <= a]:
            fault = "points_t_per_year must rise, but {:,.10g} is followed by {:,.10g}".format(*falls[0])
            yield f"{fault}; give the total at which each tranche ends, not its width"
        rate_keys = [key for key in RATE_KEYS if getattr(self, key) not in (None, ())]
        if self.curves and rate_keys:
            yield f"it has curves, and also {listing(rate_keys)}; give premiums or learning rates, not both"
        elif self.curves:
            yield from self._curve_faults()
        elif self.first_cost_usd_per_kg is None or not self.learning_rates:
            yield "give curves with their premiums, or else first_cost_usd_per_kg with learning_rates"
        else:
            yield from self._rate_faults()

    def _curve_faults(self) -> Iterator[str]:
        yield from repeated("the curve", (curve.name for curve in self.curves))
        for curve in self.curves:
            if not curve.name or curve.name != curve.name.strip():
                yield f"the curve {curve.name!r} needs a name, with no space at its ends"
            if (lowest := min(curve.premium_usd_per_kg, default=0.0)) < 0:
                yield f"the curve {curve.name!r} has a premium of {lowest:g}; make it at least 0, and the plant cheaper"
            if (premiums := len(curve.premium_usd_per_kg)) != (points := len(self.points_t_per_year)):
                fault = f"the curve {curve.name!r} has {count(premiums, 'premium')} for {count(points, 'point')}"
                yield f"{fault}; give one premium for each point"
        yield from _sum_faults([curve.probability for curve in self.curves])

    def _rate_faults(self) -> Iterator[str]:
        rates, probabilities = self.learning_rates, self.probabilities
        yield from repeated("the curve", map(_name_of_rate, rates))
        for rate in (rate for rate in rates if not -1 <= rate < 1):
            yield f"a learning rate must be at least -1 and below 1, not {rate:g}; for 20% a doubling, write 0.2"
        if probabilities and len(probabilities) != len(rates):
            given = count(len(probabilities), "probability", "probabilities")
            yield f"it has {given} for {count(len(rates), 'learning rate')}; give one for each rate"
        yield from _sum_faults(probabilities) if probabilities else ()

    def faults_in(self, chain: SupplyChain) -> list[str]:
        if faults := unknowns("facility", self.facilities, chain.facility_names):
            return faults
        if len({chain.lasting[name].life_years if name in chain.lasting else 0 for name in self.facilities}) > 1:
            return [f"{self.name} have different lives, so they cannot share tranches; give each a table of its own"]
        return []

    # The curves

    @property
    def facilities(self) -> list[str]:
        return list(dict.fromkeys(listed(self.facility)))

    @property
    def name(self) -> str:
        """In results."""
        names = self.facility if isinstance(self.facility, tuple) else [self.facility]  # also in errors, unchecked
        return listing(dict.fromkeys(map(str, names)))

    @property
    def take_off_t(self) -> float:
        """By default between the points, since plans often stop just at one."""
        points = self.points_t_per_year
        return self.take_off_t_per_year or max(sum(points[-2:]) / 2, 2 * points[0])

    @cached_property
    def possible_curves(self) -> tuple[LearningCurve, ...]:
        """As given, or from the learning rates. Their probabilities are above 0, and sum to 1 exactly."""
        chances = self.probabilities or [1 / len(self.learning_rates) for _ in self.learning_rates]
        curves = self.curves or list(map(self._curve_at, self.learning_rates, chances))
        total = sum(curve.probability for curve in curves)
        return tuple(attrs.evolve(each, probability=each.probability / total) for each in curves if each.probability)

    def _curve_at(self, rate: float, probability: float) -> LearningCurve:
        assert self.first_cost_usd_per_kg is not None
        first, mature = self.first_cost_usd_per_kg, self.mature_cost_usd_per_kg or 0.0
        built = np.r_[0.0, self.points_t_per_year] / (self.experience_t_per_year or self.points_t_per_year[0])
        power, logs = 1 + math.log2(1 - rate), np.log1p(built)
        areas = np.diff(np.expm1(power * logs) / power if power else logs)  # under (1 + built) ** (power - 1)
        costs = first * areas / np.diff(built) if rate else np.full(len(areas), first)
        return LearningCurve(_name_of_rate(rate), probability, (costs - mature).clip(min=0).tolist())

    def premium_usd(self, curve: LearningCurve, built_t: float) -> float:
        """What all of so much capacity pays in a year."""
        ends_t = np.minimum([0.0, *self.points_t_per_year[:-1], math.inf], built_t)
        return KG_PER_T * float(np.diff(ends_t) @ curve.premium_usd_per_kg)

    def points_reached(self, built_t: float) -> int:
        return sum(built_t >= NEARLY_REACHED * point for point in self.points_t_per_year)

    def years_paid(self, chain: SupplyChain, first_year: int, horizon: Horizon) -> range:
        """By what opens in a year: a plant that lasts keeps its tranche for life, and other capacity for ever."""
        lasting = chain.lasting.get(self.facilities[0])
        return lasting.years_served(first_year, horizon) if lasting else range(first_year, horizon.last_year + 1)

    # The equations

    def add_to_plan(self, plan: PlanModel, curve: LearningCurve) -> list[Tranches]:
        """Fill the tranches in each planning period, and pay for what that adds."""
        horizon, periods = plan.horizon, [self._fill(plan, year) for year in plan.horizon.period_starts]
        values = [horizon.present_value(self.years_paid(plan.chain, year, horizon)) for year in horizon.period_starts]
        premiums = [*curve.premium_usd_per_kg, curve.premium_usd_per_kg[-1]]
        for tranches, value, later_value in zip(periods, values, [*values[1:], 0.0]):
            annual_usd = KG_PER_T * sum(premium * filled for premium, filled in zip(premiums, tranches.filled_t))
            plan.pay((value - later_value) * annual_usd)
        for earlier, later in itertools.pairwise(periods):
            for before, now in zip(earlier.reached, later.reached):
                plan.constrain("stays_reached", now.index(), now, at_least=before)
        return periods

    def _fill(self, plan: PlanModel, year: int) -> Tranches:
        widths_t, place = np.diff(self.points_t_per_year, prepend=0.0).tolist(), (self.name, year)
        filled = [plan.tonnes("filled", (*place, i), width_t) for i, width_t in enumerate([*widths_t, None])]
        reached = [plan.yes_or_no("reached", (*place, i)) for i in range(len(widths_t))]
        built = sum(plan.built_t(name, year) for name in self.facilities)
        plan.constrain("tranches_hold_all", place, sum(filled), at_least=built, at_most=built)
        for i, width_t in enumerate(widths_t):
            plan.constrain("reached_when_full", (*place, i), filled[i], at_least=width_t * reached[i])
            plan.only_if(reached[i], filled[i + 1])
        return Tranches(filled, reached)


def _name_of_rate(rate: float) -> str:
    return f"rate {100 * rate:.6g}%"


def _sum_faults(probabilities: Sequence[float]) -> Iterator[str]:
    if wrong := [each for each in probabilities if not 0 <= each <= 1]:
        yield f"a probability must be from 0 to 1, not {wrong[0]:g}; for 30%, write 0.3"
    elif not math.isclose(total := sum(probabilities), 1, abs_tol=PROBABILITY_ROUND_OFF):
        yield f"the probabilities sum to {total:.7g}; make them sum to 1"
