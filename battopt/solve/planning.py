"""The plan's part of the model, scaled for the solver."""

from __future__ import annotations

import attrs
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from battopt.domain.facilities import CostCurve
from battopt.errors import InfeasibleError
from battopt.model.block import label
from battopt.model.linear import LinearProgram, compile_model
from battopt.model.plan import Formulation, PlanModel
from battopt.model.problem import Problem
from battopt.solve.concave import ConcaveCosts, Underestimate
from battopt.solve.highs import Highs
from battopt.solve.operations import UNITS_IN_STUDY
from battopt.words import listing


class PlanProgram:
    """The plan's own constraints and costs in the solver's units. The capacities are its first columns."""

    def __init__(self, problem: Problem, formulation: Formulation = "pmi") -> None:
        self.problem, self.slots, block = problem, len(problem.slots), pyo.ConcreteModel()
        plan = PlanModel(block, problem, formulation)
        program, variables, constraints = compile_model(block, plan.linear_cost_usd, plan.capacities.values())
        self.policy_rows = {
            row: label(c) for row, c in enumerate(constraints) if c.parent_component().local_name == "policy"
        }
        self.plant_t = problem.plant_sizes_t()
        self.most_t = self.plant_t * [problem.most_plants[slot] for slot in problem.slots]
        self.envelope_usd_per_t = problem.full_plant_usd_per_t() * [
            problem.horizon.period_weight(s[2]) for s in problem.slots
        ]
        # Units follow the study's own size and costs, so that a pilot plant is solved as well as a world market.
        rates = [rate for rate in self.envelope_usd_per_t if rate]
        self.unit_t = problem.size_t / UNITS_IN_STUDY
        self.unit_usd = self.unit_t * float(np.median(rates or [1000.0]))
        units = np.where(program.integer, 1.0, self.unit_t)
        matrix = sparse.csr_array(program.matrix * units)
        row_units = np.where(abs(matrix) @ ~program.integer, self.unit_t, 1.0)  # tonnes, or a count of plants
        self.program = LinearProgram(
            program.cost * units / self.unit_usd,
            program.lower / units,
            program.upper / units,
            program.integer,
            sparse.csr_array(matrix / row_units[:, None]),
            program.row_lower / row_units,
            program.row_upper / row_units,
            program.offset / self.unit_usd,
        )
        columns = {id(variable): column for column, variable in enumerate(variables)}
        self.costs = ConcaveCosts(
            [
                Underestimate(columns[id(size)], _Scaled(curve, self.unit_t, self.unit_usd), 0.0, size.ub / self.unit_t)
                for size, curve in plan.concave_costs
            ]
        )

    def capacities(self, x: np.ndarray) -> np.ndarray:
        """In tonnes, cleared of round-off that would start a plant or let capacity fall."""
        tonnes = x[: self.slots] * self.unit_t
        whole = (tonnes / self.plant_t).round() * self.plant_t
        near = abs(tonnes - whole) <= 1e-6 * np.minimum(self.unit_t, self.plant_t)
        return self.problem.never_falling(np.where(near, whole, tonnes).clip(min=0))

    def broken_rules(self, capacities: np.ndarray) -> list[str]:
        """The policies that a fixed plan does not meet."""
        rows, program = list(self.policy_rows), self.program
        activity = sparse.csr_array(program.matrix)[rows][:, : self.slots] @ (capacities / self.unit_t)
        missed = np.maximum(program.row_lower[rows] - activity, activity - program.row_upper[rows])
        return [self.policy_rows[row] for row, miss in zip(rows, missed) if miss > 1e-5]

    def require_feasible(self) -> None:
        """Name a set of policies that cannot hold together, none of which could be left out."""
        rows, program = list(self.policy_rows), self.program.relaxed()

        def feasible(kept: list[int]) -> bool:
            dropped = np.isin(np.arange(len(program.row_lower)), sorted(set(rows) - set(kept)))
            lower, upper = (np.where(dropped, -np.inf, program.row_lower), np.where(dropped, np.inf, program.row_upper))
            return Highs(attrs.evolve(program, row_lower=lower, row_upper=upper)).run() == "optimal"

        if not rows or feasible(rows):
            return
        needed = rows
        for row in reversed(rows):
            if not feasible(others := [other for other in needed if other != row]):
                needed = others
        names = listing(self.policy_rows[row] for row in needed)
        if len(needed) > 1:
            raise InfeasibleError(f"these cannot all hold: {names}; relax or remove one of them")
        raise InfeasibleError(
            f"{names} cannot hold with as many plants as the market could use; relax it, or have the policy's "
            "capacity_forced_t make room"
        )


@attrs.frozen
class _Scaled:
    curve: CostCurve
    unit_t: float
    unit_usd: float

    def __call__(self, x: float) -> float:
        return self.curve(x * self.unit_t or x) / self.unit_usd  # the least x must stay above 0
