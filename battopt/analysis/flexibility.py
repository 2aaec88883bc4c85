"""Which decisions must adapt to the scenario (Rathi and Zhang's recourse reduction, by groups)."""

from __future__ import annotations

import math
from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from battopt.model.problem import Problem
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.extensive_form import extensive_program
from battopt.solve.highs import Basis
from battopt.solve.subproblem import groups_of
from battopt.solve.verified import VerifiedLP
from battopt.solve.workers import workers_for

GROUPS = {
    "transport": ("shipped_batteries", "shipped_materials"),
    "material storage": ("material_stock",),
    "resale": ("sold",),
    "what each process recycles": ("recycled",),
    "cathode production": ("cathode_output", "converted"),
    "reuse in new batteries": ("cathode_reused",),
}


def flexibility(reduced: Problem, capacities: np.ndarray, tolerance_usd: float) -> pd.DataFrame:
    """With the plan fixed, the cost of making a group's decisions the same in all of the reduced scenarios.

    Groups are then fixed one after another, cheapest first. That order is greedy, so it is a heuristic.
    """
    plan, groups = PlanProgram(reduced), groups_of(reduced, apart=True)
    program, tiling = plan.costs.envelope(extensive_program(plan, groups)), groups[0].tiling
    # The plan's own rows are freed, since the plan is given.
    own = np.arange(len(program.row_lower)) < len(plan.program.row_lower)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[: plan.slots] = upper[: plan.slots] = capacities / plan.unit_t
    program = attrs.evolve(
        program,
        lower=lower,
        upper=upper,
        row_lower=np.where(own, -np.inf, program.row_lower),
        row_upper=np.where(own, np.inf, program.row_upper),
    )
    kinds = np.array([flow.kind for tile in tiling.tiles for flow in tile.template.columns])
    steps = sparse.eye_array(len(groups) - 1, len(groups)) - sparse.eye_array(len(groups) - 1, len(groups), k=1)
    ties = sparse.kron(steps, sparse.eye_array(tiling.columns))  # each decision minus the same in the next scenario
    ties = sparse.hstack([sparse.csr_array((ties.shape[0], len(plan.program.cost))), ties])

    def cost_with(basis: Basis | None, fixed: Collection[str]) -> tuple[float, Basis | None]:
        tied = np.tile(np.isin(kinds, [kind for name in fixed for kind in GROUPS[name]]), len(groups) - 1)
        lp = VerifiedLP(program.with_rows(ties, np.where(tied, 0, -np.inf), np.where(tied, 0, np.inf)))
        if basis:
            lp.highs.basis = basis
        return (lp.answer.objective * plan.unit_usd, lp.highs.basis) if lp.run() == "optimal" else (math.inf, basis)

    free, basis = cost_with(None, ())
    left, fixed, alone, rows = [name for name, own in GROUPS.items() if np.isin(kinds, own).any()], [], {}, []  # type: ignore[var-annotated]
    while left:
        with workers_for([basis]) as workers:
            tried = dict(zip(left, workers.stream(cost_with, ([*fixed, name] for name in left))))
        extra = {name: max(cost - free, 0.0) for name, (cost, _) in tried.items()}
        alone, name = alone or extra, min(extra, key=lambda name: extra[name])
        rows.append((name, alone[name], extra[name], extra[name] > tolerance_usd + plan.round_off_usd))
        left.remove(name)
        fixed, basis = [*fixed, name], tried[name][1]
    return pd.DataFrame(rows, columns=["decisions", "fixed_alone_usd", "fixed_with_those_above_usd", "must_adapt"])
