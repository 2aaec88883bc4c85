"""Which decisions must adapt to the scenario (Rathi and Zhang's recourse reduction, by groups)."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import sparse

from battopt.domain.flows import CARGO
from battopt.model import Capacities, Problem
from battopt.solve.extensive_form import extensive_program
from battopt.solve.highs import Basis
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.subproblem import subproblems_of
from battopt.solve.verified import VerifiedLP
from battopt.solve.workers import workers_for

GROUPS = {"transport": tuple(CARGO.values()), "material storage": ("material_stock",), "resale": ("sold",)}
GROUPS |= {"what each process recycles": ("recycled", "refined"), "cathode production": ("cathode_output", "converted")}
GROUPS |= {"reuse in new batteries": ("cathode_reused",)}
COLUMNS = ["decisions", "fixed_alone_usd", "fixed_with_those_above_usd", "must_adapt"]


def flexibility(reduced: Problem, capacities: Capacities, tolerance_usd: float) -> pd.DataFrame:
    """With the plan fixed, the cost of making a group's decisions the same in all of the reduced scenarios.

    Groups are then fixed one after another, cheapest first. That order is greedy, so it is a heuristic.
    """
    investment, subproblems = InvestmentProgram(reduced), subproblems_of(reduced, apart=True)
    program, tiling = investment.costs.envelope(extensive_program(investment, subproblems)), subproblems[0].tiling
    # The plan's own rows are freed, since the plan is given.
    program = program.without_rows(np.arange(len(program.row_lower)) < len(investment.program.row_lower))
    fixed_at = capacities.t_per_year / investment.unit_t
    program = program.changed(investment.capacity_columns, lower=fixed_at, upper=fixed_at)
    kinds = np.array([flow.kind for tile in tiling.tiles for flow in tile.template.columns])
    shape = len(subproblems) - 1, len(subproblems)
    steps = sparse.eye_array(*shape) - sparse.eye_array(*shape, k=1)
    ties = sparse.kron(steps, sparse.eye_array(tiling.columns))  # each decision minus the same in the next scenario
    ties = sparse.hstack([sparse.csr_array((ties.shape[0], len(investment.program.cost))), ties])

    def cost_with(basis: Basis | None, fixed: Collection[str]) -> tuple[float, Basis | None]:
        tied = np.tile(np.isin(kinds, [kind for name in fixed for kind in GROUPS[name]]), len(subproblems) - 1)
        lp = VerifiedLP(program.with_rows(ties, np.where(tied, 0, -np.inf), np.where(tied, 0, np.inf)))
        if basis:
            lp.highs.basis = basis
        is_solved = lp.run() == "optimal"
        return (lp.answer.objective * investment.unit_usd, lp.highs.basis) if is_solved else (math.inf, basis)

    free, basis = cost_with(None, ())
    left = [name for name, of_group in GROUPS.items() if np.isin(kinds, of_group).any()]
    alone: dict[str, float] = {}
    rows: dict[str, tuple[str, float, float, bool]] = {}  # by the groups that are fixed so far
    while left:
        with workers_for([basis]) as workers:
            tried = dict(zip(left, workers.stream(cost_with, [[*rows, name] for name in left])))
        extra = {name: max(cost - free, 0.0) for name, (cost, _) in tried.items()}
        alone, name = alone or extra, min(extra, key=lambda name: extra[name])
        rows[name] = name, alone[name], extra[name], extra[name] > tolerance_usd + investment.round_off_usd
        left.remove(name)
        _, basis = tried[name]
    return pd.DataFrame(rows.values(), columns=COLUMNS)
