"""Learning as tables, and what finding out is worth."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.domain import Learning
from battopt.domain.learning import NEARLY_REACHED
from battopt.domain.learning_plan import CURVE
from battopt.model.capacity import Capacities
from battopt.model.curve_capacities import CurveCapacities
from battopt.results.bounds import Difference
from battopt.results.plants import capacity_table, plants_table
from battopt.words import percent


class Chance(NamedTuple):
    """`probability` is that under the plan found. Under an optimal plan it lies from `low` to `high`."""

    probability: float
    low: float
    high: float

    def __str__(self) -> str:
        low, high = percent(self.low), percent(self.high)
        under_optimum = "proven" if low == high else f"from {low} to {high} under an optimal plan"
        return f"{percent(self.probability)} ({under_optimum})"


class ValueOfLearning(NamedTuple):
    """What `Solution.value_of_learning` returns. Each difference is what some other way of planning costs more.

    `pilot`: the best plan that acts on nothing that it finds out, and so is the same under all curves.
    `technology`: the best plan that builds none of the facilities whose curve is unsure.
    `stochastic_solution`: planning on the expected premiums, and again whenever a tranche has shown its own.
    `perfect_information` is what knowing the curve from the start would save. `take_off` is by facility.
    `gain_usd` is by curve: what the solution saves against the plan found for `technology`, or loses if it is negative.
    `missed_usd` is by how much the best of all these plans beats the solution. The differences count from that plan.
    `is_cut_short` tells whether the time limit ended these solves.
    """

    take_off: Mapping[str, Chance]
    pilot: Difference
    technology: Difference
    stochastic_solution: Difference
    perfect_information: Difference
    gain_usd: Mapping[str, float]
    missed_usd: float
    is_cut_short: bool

    def headline(self) -> dict[str, object]:
        values = {name: value._asdict() for name, value in self._asdict().items() if isinstance(value, Difference)}
        return self._asdict() | values | {"take_off": {name: each._asdict() for name, each in self.take_off.items()}}

    def __repr__(self) -> str:
        lines = [f"Chance of a take-off of {name}: {chance}" for name, chance in self.take_off.items()]
        values = {"the pilot": self.pilot, "the technology": self.technology}
        values |= {"the stochastic solution": self.stochastic_solution, "perfect information": self.perfect_information}
        return "\n".join([*lines, *(f"Value of {name}: {value}" for name, value in values.items())])


def takes_off(capacities: Capacities, learning: Learning) -> np.ndarray:
    """For each of its plans."""
    decisions = capacities.decisions
    built_t = capacities.plans_t @ decisions.built_by(learning.facilities, decisions.horizon.last_year)
    return built_t >= NEARLY_REACHED * learning.take_off_t


def premium_table(learning: Sequence[Learning]) -> pd.DataFrame:
    """Each tranche of each curve. The last one's premium holds past its end."""
    rows = [
        (each.name, curve.name, curve.probability, *tranche)
        for each in learning
        for curve in each.possible_curves
        for tranche in zip([0.0, *each.points_t_per_year], each.points_t_per_year, curve.premium_usd_per_kg)
    ]
    columns = "facility", CURVE, "probability", "from_t_per_year", "to_t_per_year", "premium_usd_per_kg"
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[2:], float))


def capacity_by_curve(capacities: CurveCapacities) -> pd.DataFrame:
    """A curve that builds nothing gets a row of 0, so that the table still lists it."""

    def table_of(own: Capacities) -> pd.DataFrame:
        if len(table := capacity_table(own)) or not len(own.decisions):
            return table
        return pd.DataFrame(
            [[*next(iter(own.decisions)), 0.0, 0, 0.0, 0.0, 0.0, 0.0][: table.shape[1]]], columns=table.columns
        )

    return _by_curve(capacities, table_of)


def plants_by_curve(capacities: CurveCapacities) -> pd.DataFrame:
    return _by_curve(capacities, plants_table)


def _by_curve(capacities: CurveCapacities, table_of: Callable[[Capacities], pd.DataFrame]) -> pd.DataFrame:
    each = zip(capacities.disclosure.curves.names, capacities.weighted())
    parts = [table_of(own).assign(**{CURVE: name, "probability": probability}) for name, (probability, own) in each]
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return table[[*table.columns[-2:], *table.columns[:-2]]]
