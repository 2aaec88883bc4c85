"""The plan's part of the model, scaled for the solver."""

from __future__ import annotations

import hashlib

import attrs
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from battopt.domain.facilities import CostCurve
from battopt.errors import InfeasibleError, refuse
from battopt.model.block_writer import label
from battopt.model.capacity_block import Formulation, PlanModel
from battopt.model.linear import compile_model
from battopt.model.problem import Problem
from battopt.model.scales import PROHIBITIVE, UNITS_IN_STUDY, cost_scale
from battopt.model.tiling import path_tiling
from battopt.solve.concave.chords import ConcaveCosts, Underestimate
from battopt.solve.verified import ABSOLUTE, RELATIVE, ROUND_OFF, VerifiedLP
from battopt.words import listing


class PlanProgram:
    """The plan's own constraints and costs in the solver's units. The capacities are its first columns.

    The search counts no cost above `ceiling_usd_per_t`. That can only lower its bound, and loses nothing where the
    cost means "never". Where such a cost must be paid, a larger `magnification` raises the ceiling and the unit.
    """

    def __init__(self, problem: Problem, formulation: Formulation = "pmi", magnification: float = 1.0) -> None:
        self.problem, self.slots, self.plant_t = problem, len(problem.slots), problem.plant_sizes_t()
        # Units follow the study's own size and costs, so that a pilot plant is solved as well as a world market.
        envelope = problem.full_plant_usd_per_t() * problem.period_weights()
        costs = np.r_[envelope, _operating_usd_per_t(problem)]
        usd_per_t = magnification * cost_scale(costs)
        self.unit_t = problem.size_t / UNITS_IN_STUDY
        self.unit_usd, self.ceiling_usd_per_t = self.unit_t * usd_per_t, PROHIBITIVE * usd_per_t
        counted = self.ceiling_usd_per_t / envelope.clip(min=self.ceiling_usd_per_t)
        self.envelope_usd_per_t, self.dearest_usd_per_t = counted * envelope, abs(costs).max(initial=0.0)

        block, self._weights = pyo.ConcreteModel(), counted * problem.period_weights()
        plan = PlanModel(block, problem, formulation, self._weights)
        program, variables, constraints = compile_model(block, plan.linear_cost_usd, plan.capacities.values())
        rules = {row: c for row, c in enumerate(constraints) if c.parent_component().local_name == "policy"}
        self.policy_rows = {row: label(rule) for row, rule in rules.items()}
        self.policies = sorted({rule.index()[0] for rule in rules.values()})
        self.program = program.in_units(np.where(program.integer, 1.0, self.unit_t), self.unit_usd)
        # Costs this near are equal. The offset is the full plant that (PMI) subtracts in every slot.
        self.round_off_usd = (ABSOLUTE / 10 + 4 * ROUND_OFF * abs(self.program.offset)) * self.unit_usd / magnification
        columns = {id(variable): column for column, variable in enumerate(variables)}
        self.costs = ConcaveCosts(
            [
                Underestimate(columns[id(size)], _Scaled(curve, self.unit_t, self.unit_usd), 0.0, size.ub / self.unit_t)
                for size, curve in plan.concave_costs
            ]
        )
        rows = list(rules)
        others = [column for column, x in enumerate(variables) if column >= self.slots and x.bounds != (0, 0)]
        own = np.flatnonzero(np.diff(sparse.csr_array(program.matrix)[rows][:, others].indptr))
        refuse(f"{label(rules[rows[i]])} uses a variable of its own; write the limit in plan.capacity_t" for i in own)
        self._rules = sparse.csr_array(self.program.matrix)[rows][:, : self.slots]
        self._rule_bounds = self.program.row_lower[rows], self.program.row_upper[rows]

    def fingerprint(self) -> str:
        """Equal for two studies that allow the same plans at the same cost, in either formulation."""
        curves = [attrs.astuple(curve) for curve in self.problem.plant_costs.values()]
        parts = self.problem.period_weights(), self._rules.toarray(), np.array(self._rule_bounds)
        words = repr((self.unit_t, self.problem.slots, self.plant_t.tolist(), curves)).encode()
        return hashlib.sha256(words + b"".join(part.tobytes() for part in parts)).hexdigest()

    def cost_usd(self, capacities: np.ndarray) -> float:
        """The concave cost of the plants, as the search counts it."""
        return float((self.problem.facility_costs_usd(capacities) * self._weights).sum())

    def capacities(self, x: np.ndarray) -> np.ndarray:
        """In tonnes, cleared of round-off that would start a plant or let capacity fall."""
        tonnes = (x[: self.slots] * self.unit_t).clip(min=0)
        whole = (tonnes / self.plant_t).round() * self.plant_t
        near = abs(tonnes - whole) <= ABSOLUTE * np.minimum(self.unit_t, self.plant_t) + 1e-13 * tonnes
        snapped = self.problem.never_falling(np.where(near, whole, tonnes))
        return self.problem.never_falling(tonnes) if self.broken_rules(snapped) else snapped

    def broken_rules(self, capacities: np.ndarray) -> list[str]:
        """The policies that a fixed plan does not meet. However little a rule asks for, nothing is not enough."""
        if not self.policy_rows:
            return []
        (lower, upper), sizes = self._rule_bounds, capacities / self.unit_t
        activity, terms = self._rules @ sizes, abs(self._rules) @ sizes
        allowed = RELATIVE * terms + np.minimum(10 * ABSOLUTE, ABSOLUTE * terms)
        missed = np.maximum(lower - activity, activity - upper) > allowed
        return [name for name, is_missed in zip(self.policy_rows.values(), missed) if is_missed]

    def require_feasible(self) -> None:
        """Name a set of policies that cannot hold together, none of which could be left out."""
        rows, (program, _) = list(self.policy_rows), self.program.divisible()
        program = attrs.evolve(program, cost=np.zeros_like(program.cost))

        def feasible(kept: list[int]) -> bool:
            dropped = np.isin(np.arange(len(program.row_lower)), sorted(set(rows) - set(kept)))
            lower, upper = (np.where(dropped, -np.inf, program.row_lower), np.where(dropped, np.inf, program.row_upper))
            return VerifiedLP(attrs.evolve(program, row_lower=lower, row_upper=upper)).run() == "optimal"

        if not rows or feasible(rows):
            return
        needed = rows
        for row in reversed(rows):
            if not feasible(others := [other for other in needed if other != row]):
                needed = others
        names = listing(self.policy_rows[row] for row in needed)
        if len(needed) > 1:
            raise InfeasibleError(f"these cannot all hold: {names}; relax or remove one of them")
        raise InfeasibleError(f"{names} cannot hold for any plan, as capacity never falls and is at least 0; relax it")


def _operating_usd_per_t(problem: Problem) -> np.ndarray:
    """What each decision costs in a typical future."""
    figures = problem.templates.layout.figures(problem.adjusted(problem.futures.central_path()))
    return path_tiling(problem.templates, problem.horizon.first_year).costs(figures).decisions


@attrs.frozen
class _Scaled:
    curve: CostCurve
    unit_t: float
    unit_usd: float

    def __call__(self, x: float) -> float:
        return self.curve(x * self.unit_t or x) / self.unit_usd  # the least x must stay above 0
