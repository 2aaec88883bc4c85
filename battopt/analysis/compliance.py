"""How a plan fares under its recycled-content rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from battopt.analysis.inspection import by_year, each_subtree
from battopt.analysis.slopes import Optimum, round_off_t
from battopt.domain.year import KG_PER_T, Flow
from battopt.model.problem import Problem
from battopt.model.tiling import Tiling
from battopt.results.difference import Difference
from battopt.solve.operations_lp import Operated
from battopt.solve.subproblem import Group
from battopt.words import listing, percent, tonnes

MISSED_SHARE = 1e-6  # of the requirement; a smaller shortfall is within the solver's tolerance


class Compliance(NamedTuple):
    """`table` has a row for each zone, metal and year with a target. `cost` is against the optimum with no rule."""

    cost: Difference
    shortfall_probability: float  # of any shortfall in any year
    table: pd.DataFrame

    def sentences(self) -> list[str]:
        lines = [f"The recycled-content rules cost {self.cost}."]
        if not self.shortfall_probability:
            return [*lines, "The targets are met in every scenario."]
        lines.append(f"Some target is missed with probability {percent(self.shortfall_probability)}.")
        for (zone, metal), own in self.table.groupby(["zone", "metal"], sort=False):
            missed = own[own["shortfall_probability"] > 0]
            if len(missed):
                worst = missed.loc[missed["shortfall_t"].idxmax()]
                lines.append(
                    f"{metal} in {zone} can fall short in {len(missed)} of {len(own)} years, most in {worst['year']}: "
                    f"{tonnes(worst['shortfall_t'])} of the {tonnes(worst['required_t'])} required, in expectation."
                )
        met = [
            f"{m} in {z}"
            for (z, m), own in self.table.groupby(["zone", "metal"])
            if not own["shortfall_probability"].any()
        ]
        return lines + [f"The targets are always met for {listing(met)}."] * bool(met)

    def __repr__(self) -> str:
        return "\n".join(self.sentences())


def shortfalls(problem: Problem, capacities: np.ndarray) -> tuple[float, pd.DataFrame]:
    measures, horizon = problem.templates.measures, problem.horizon
    targets = [key for key in measures if key.kind == "content_shortfall"]
    short = [measures[key] for key in targets]
    required = [measures[Flow("content_required", *key[1:])] for key in targets]
    discounts = np.array([horizon.discount(year) for year in horizon.years])

    def read(group: Group, probability: float, figures: np.ndarray, solved: Operated) -> tuple[float, np.ndarray]:
        table, tiling = group.tiling.measures(solved.x, capacities, figures), group.tiling
        missed = table[:, short] > MISSED_SHARE * table[:, required] + round_off_t(tiling, figures)
        slopes = Optimum(group, capacities, figures, solved).slopes_usd(_one_more_required(tiling, targets))
        prices = slopes.reshape(len(discounts), -1) / discounts[:, None] / KG_PER_T
        parts = [group.reach[:, None] * part for part in (table[:, required], table[:, short], missed)]
        rows = group.scenario_rows
        any_missed = float(group.reach[rows[:, -1]] @ missed.any(axis=1)[rows].any(axis=1))
        return probability * any_missed, probability * np.dstack([by_year(group, np.dstack(parts)), prices])

    found = each_subtree(problem, capacities, read)
    index = [(key.zone, key.item, year) for year in horizon.years for key in targets]
    columns = ["required_t", "shortfall_t", "shortfall_probability", "certificate_usd_per_kg"]
    table = pd.DataFrame(index, columns=["zone", "metal", "year"]).join(
        pd.DataFrame(np.sum([part for _, part in found], axis=0).reshape(-1, 4), columns=columns)
    )
    table = table[table["required_t"] > 0].sort_values(["zone", "metal", "year"]).reset_index(drop=True)
    return min(sum(part for part, _ in found), 1.0), table


def _one_more_required(tiling: Tiling, targets: list[Flow]) -> sparse.sparray:
    """A column for each year and target: how one more tonne required at each node moves the rows' right sides."""
    blocks = []
    for tile in tiling.tiles:
        # Rules that overlap have a row each, told apart by primes, and a certificate counts in all of them.
        names = np.array([name.rstrip("')") for name in tile.template.row_names])
        wanted = np.array([f"content target ({key.zone}, {key.item}".rstrip("')") for key in targets], dtype=str)
        block = -1.0 * (names[:, None] == wanted)
        blocks.append(sparse.kron(np.ones((tile.nodes, 1)), block, format="csr"))
    return sparse.block_diag(blocks)
