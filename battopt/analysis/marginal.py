"""What one more tonne is worth, from the duals of the operations under a fixed plan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.analysis.inspection import by_year, each_subtree
from battopt.model.problem import Problem
from battopt.solve.group import Group
from battopt.solve.operations import Operated

HAIR = 1e-8  # of the study's size. At a kink, such as zero capacity, this picks the slope for adding a tonne.


class MarginalValues(NamedTuple):
    """Expected savings in the money of the year concerned, with the plan fixed."""

    batteries: pd.DataFrame
    capacity: pd.DataFrame


def marginal_values(problem: Problem, capacities: np.ndarray) -> MarginalValues:
    chain, horizon = problem.chain, problem.horizon
    supplies = len(chain.zones) * len(chain.chemistries)

    def read(group: Group, probability: float, figures: np.ndarray, solved: Operated) -> np.ndarray:
        tiling = group.tiling
        of_supply = (solved.duals @ tiling.given).reshape(figures.shape)[:, 1 : 1 + supplies]
        of_capacity = solved.duals @ tiling.capacity - tiling.costs(figures, group.reach).capacities
        return probability * np.r_[by_year(group, of_supply).ravel(), of_capacity]

    savings = np.sum(each_subtree(problem, capacities + HAIR * problem.size_t, read), axis=0)
    keys = [list(horizon.years), list(chain.zone_names), list(chain.chemistry_names)]
    batteries = pd.MultiIndex.from_product(keys, names=["year", "zone", "chemistry"]).to_frame(index=False)
    batteries["value_usd_per_t"] = savings[: len(batteries)] / batteries["year"].map(horizon.discount)
    capacity = pd.DataFrame(problem.slots, columns=["zone", "facility", "first_year"])
    capacity["value_usd_per_t_year"] = savings[len(batteries) :] / capacity["first_year"].map(horizon.period_weight)
    capacity["full_plant_usd_per_t_year"] = problem.full_plant_usd_per_t()
    return MarginalValues(batteries, capacity)
