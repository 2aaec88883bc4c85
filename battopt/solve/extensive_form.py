"""The extensive form on the fast path: the plan and all subtrees in one program."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from battopt.model import LinearProgram
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.operations_lp import operations_program
from battopt.solve.subproblem import Subproblem


def extensive_program(investment: InvestmentProgram, subproblems: Sequence[Subproblem]) -> LinearProgram:
    whole, rate = investment.program, investment.unit_t / investment.unit_usd
    first_costs, operating_costs, offset = whole.cost.copy(), [], whole.offset
    links, blocks, lower, upper = [whole.matrix], [], [whole.row_lower], [whole.row_upper]
    for subproblem in subproblems:
        tiling = subproblem.tiling
        # Capacity is a decision here, so the rows that a subproblem turns into bounds stay rows.
        operating = operations_program(tiling, subproblem.right_hand_side_t, investment.unit_t)
        link = sparse.csr_array(tiling.capacity[np.r_[tiling.kept_rows, tiling.bound_rows]])
        link.resize((tiling.rows, len(whole.cost)))
        for member in subproblem.members:
            cost = subproblem.counted_costs(member)
            first_costs[investment.capacity_columns] += member.probability * rate * cost.capacities
            operating_costs.append(member.probability * rate * cost.decisions)
            offset += member.probability * cost.constant / investment.unit_usd
            links.append(link)
            blocks.append(sparse.vstack([operating.matrix, tiling.bounds]))
            lower += [operating.row_lower, np.full(len(tiling.bound_rows), -np.inf)]
            upper += [operating.row_upper, subproblem.right_hand_side_t[tiling.bound_rows] / investment.unit_t]
    operations = sparse.block_diag(blocks, format="csr")
    columns = operations.shape[1]
    below = sparse.vstack([sparse.csr_array((len(whole.row_lower), columns)), operations])
    costs, wider = np.concatenate([first_costs, *operating_costs]), whole.with_columns(np.zeros(columns))
    matrix = sparse.hstack([sparse.vstack(links), below], format="csc")
    row_lower, row_upper = np.concatenate(lower), np.concatenate(upper)
    return attrs.evolve(wider, cost=costs, matrix=matrix, row_lower=row_lower, row_upper=row_upper, offset=offset)
