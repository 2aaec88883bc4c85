"""What one more tonne is worth, from the slopes of the operating cost under a fixed plan."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from battopt.analysis.inspection import each_subtree
from battopt.analysis.slopes import Optimum
from battopt.model.problem import Problem
from battopt.model.tiling import Tiling
from battopt.solve.operations_lp import Operated
from battopt.solve.subproblem import Group


class MarginalValues(NamedTuple):
    """Expected savings in the money of the year concerned, with the plan fixed.

    Each row is for adding that one thing alone, in every scenario. It is -inf where a rule leaves no room for it.
    """

    batteries: pd.DataFrame
    capacity: pd.DataFrame


def marginal_values(problem: Problem, capacities: np.ndarray) -> MarginalValues:
    chain, horizon = problem.chain, problem.horizon
    supplies = len(chain.zones) * len(chain.chemistries)

    def read(group: Group, probability: float, figures: np.ndarray, solved: Operated) -> np.ndarray:
        tiling, optimum = group.tiling, Optimum(group, capacities, figures, solved)
        one_more = _one_more_tonne(tiling, supplies)
        slopes = optimum.slopes_usd(-sparse.hstack([tiling.given @ one_more, tiling.capacity]))
        slopes[one_more.shape[1] :] += tiling.costs(figures, group.reach).capacities
        for column in _supplies_in_costs(tiling, supplies):
            move = one_more[:, [column]].toarray().reshape(figures.shape)
            rates = tiling.costs(move, group.reach)
            slopes[column] += rates.capacities @ capacities
            slopes[column] += optimum.cost_slope_usd(rates.decisions) if rates.decisions.any() else 0.0
            # The constant is quadratic in the figures, so a central difference is exact at any step.
            up, down = (tiling.costs(figures + sign * problem.size_t * move, group.reach).constant for sign in (1, -1))
            slopes[column] += (up - down) / (2 * problem.size_t)
        return probability * slopes

    savings = 0.0 - np.sum(each_subtree(problem, capacities, read), axis=0)
    keys = [list(horizon.years), list(chain.zone_names), list(chain.chemistry_names)]
    batteries = pd.MultiIndex.from_product(keys, names=["year", "zone", "chemistry"]).to_frame(index=False)
    batteries["value_usd_per_t"] = savings[: len(batteries)] / batteries["year"].map(horizon.discount)
    capacity = pd.DataFrame(problem.slots, columns=["zone", "facility", "first_year"])
    capacity["value_usd_per_t_year"] = savings[len(batteries) :] / capacity["first_year"].map(horizon.period_weight)
    capacity["full_plant_usd_per_t_year"] = problem.full_plant_usd_per_t()
    return MarginalValues(batteries, capacity)


def _one_more_tonne(tiling: Tiling, supplies: int) -> sparse.csc_array:
    """A column for each year, zone and chemistry: 1 on that supply figure at each of the year's nodes."""
    in_year = sparse.block_diag([np.ones((tile.nodes, 1)) for tile in tiling.tiles])
    in_figures = sparse.eye_array(tiling.templates.layout.size, supplies, k=-1)  # they follow the constant
    return sparse.csc_array(sparse.kron(in_year, in_figures, format="csc"))


def _supplies_in_costs(tiling: Tiling, supplies: int) -> Iterator[int]:
    """The columns of `_one_more_tonne` whose supply enters a cost, as it does with a fee on each tonne collected."""
    for position, tile in enumerate(tiling.tiles):
        measure, figure, operand, _ = tile.template.products
        first_figure = len(tile.template.columns) + tile.template.capacity.shape[1]
        in_costs = np.stack([figure, operand - first_figure])[:, tiling.templates.is_cost[measure]]
        yield from position * supplies + np.intersect1d(in_costs - 1, np.arange(supplies))
