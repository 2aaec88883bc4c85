"""The extensive form on the fast path: the plan and all subtrees in one program."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from battopt.model.linear import LinearProgram
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.operations_lp import operations_program
from battopt.solve.subproblem import Group


def extensive_program(plan: PlanProgram, groups: Sequence[Group]) -> LinearProgram:
    whole, rate = plan.program, plan.unit_t / plan.unit_usd
    costs, offset = [whole.cost.copy()], whole.offset
    links, blocks, lower, upper = [whole.matrix], [], [whole.row_lower], [whole.row_upper]
    for group in groups:
        tiling = group.tiling
        # Capacity is a decision here, so the rows that a subproblem turns into bounds stay rows.
        own = operations_program(tiling, group.room_t, plan.unit_t)
        bounds = sparse.csr_array(
            (tiling.bound_coefficients, (np.arange(len(tiling.bound_rows)), tiling.bounded_columns)),
            shape=(len(tiling.bound_rows), tiling.columns),
        )
        link = sparse.csr_array(tiling.capacity[np.r_[tiling.kept_rows, tiling.bound_rows]])
        link.resize((tiling.rows, len(whole.cost)))
        for member in group.members:
            cost = group.counted_costs(member)
            costs[0][: plan.slots] += member.probability * rate * cost.capacities
            costs.append(member.probability * rate * cost.decisions)
            offset += member.probability * cost.constant / plan.unit_usd
            links.append(link)
            blocks.append(sparse.vstack([own.matrix, bounds]))
            lower += [own.row_lower, np.full(len(tiling.bound_rows), -np.inf)]
            upper += [own.row_upper, group.room_t[tiling.bound_rows] / plan.unit_t]
    operations = sparse.block_diag(blocks, format="csr")
    columns = operations.shape[1]
    below = sparse.vstack([sparse.csr_array((len(whole.row_lower), columns)), operations])
    return LinearProgram(
        np.concatenate(costs),
        np.r_[whole.lower, np.zeros(columns)],
        np.r_[whole.upper, np.full(columns, np.inf)],
        np.r_[whole.integer, np.zeros(columns, dtype=bool)],
        sparse.hstack([sparse.vstack(links), below], format="csc"),
        np.concatenate(lower),
        np.concatenate(upper),
        offset,
    )
