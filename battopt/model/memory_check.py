"""Whether the extensive form fits in memory."""

from __future__ import annotations

from battopt.errors import InputError
from battopt.machine import memory_limit
from battopt.model.problem import Problem

# Measured on the two-zone study, per variable, with its share of constraints and costs.
PYOMO_BYTES, HIGHS_BYTES = 4000, 3000


def require_memory(problem: Problem, bytes_per_column: int) -> None:
    columns = problem.size.node_years * problem.columns_per_year
    needed, (limit, holder) = columns * bytes_per_column, memory_limit()
    if needed > limit:
        raise InputError(
            f"the extensive form has {columns:,} variables and needs about {needed / 1e9:,.1f} GB of memory, but "
            f"{holder} has {limit / 1e9:,.1f} GB; solve by Benders (the default), or use fewer branches"
        )
