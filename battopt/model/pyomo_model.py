"""The extensive form in Pyomo: one block for the plan, and one for each node and year."""

from __future__ import annotations

from collections.abc import Callable

import pyomo.environ as pyo

from battopt.domain.conditions import Conditions
from battopt.domain.facilities import CostCurve
from battopt.domain.year import Amount, Flow
from battopt.model.capacity_block import Formulation, PlanModel
from battopt.model.memory_check import PYOMO_BYTES, require_memory
from battopt.model.problem import Problem
from battopt.model.sealing import seal
from battopt.model.template import Layout
from battopt.model.year_block import YearModel


class Numbers:
    """One node-year's own figures, the plan's capacities and the stocks of the year before."""

    def __init__(self, form: ExtensiveForm, conditions: Conditions, before: YearModel | None) -> None:
        self.form, self.year, self.before = form, int(conditions.years[0]), before
        self.figures = form.layout.figures(form.problem.adjusted(conditions))[0].tolist()

    def figure(self, name: str, zone: str, item: str) -> float:
        return self.figures[self.form.layout.position(name, zone, item)]

    def capacity_t(self, zone: str, facility: str) -> Amount:
        return self.form.plan.capacity_t(zone, facility, self.year)

    def opening_t(self, stock: Flow) -> Amount:
        return self.before.decisions.get(stock, 0.0) if self.before else 0.0  # (2a), (2b)


class ExtensiveForm:
    def __init__(self, problem: Problem, formulation: Formulation, linear: bool) -> None:
        require_memory(problem, PYOMO_BYTES)
        self.problem, self.layout = problem, Layout(problem.chain)
        model = self.model = pyo.ConcreteModel("battopt")
        model.plan, model.operations = pyo.Block(), pyo.Block(pyo.Any)
        self.plan = PlanModel(model.plan, problem, formulation)
        self._weighted_costs: list[Amount] = []
        for root in problem.futures.roots:
            root.add_to(self, "", 1.0, None)

        plant_cost = self._envelope if linear else self._exact
        plants = sum(plant_cost(size, curve) for size, curve in self.plan.concave_costs)
        model.planning_cost_usd = pyo.Expression(expr=self.plan.linear_cost_usd + plants)
        model.operating_cost_usd = pyo.Expression(expr=sum(self._weighted_costs))
        model.cost_usd = pyo.Objective(expr=model.planning_cost_usd + model.operating_cost_usd)
        if linear:
            model.concave_costs = [(size, _above_envelope(curve, size.ub)) for size, curve in self.plan.concave_costs]
        seal(model)

    def stage_after(self, before: YearModel | None) -> range:
        stages = self.problem.horizon.stages
        return next(years for years in stages if before is None or years.start == before.number + 1)

    def add_year(self, node: str, probability: float, conditions: Conditions, before: YearModel | None) -> YearModel:
        problem, inputs = self.problem, Numbers(self, conditions, before)
        block = self.model.operations[node, inputs.year]
        year = YearModel(block, problem.chain, problem.policies, inputs.year, inputs)
        block.cost_usd = pyo.Expression(pyo.Any)
        for term_and_zone, usd in year.costs_usd.items():
            block.cost_usd[term_and_zone] = usd
        self._weighted_costs.append(probability * problem.horizon.discount(inputs.year) * sum(block.cost_usd.values()))
        return year

    def _exact(self, size: Amount, curve: CostCurve) -> Amount:
        """Equation (5), with a binary for the fixed charge (section 6.1)."""
        if not curve.fixed:
            return curve.variable_part(size)
        built = self.plan.variable("plant_built", size.index(), pyo.Binary)
        self.plan.constrain("size_needs_plant", size.index(), size, at_most=size.ub * built)
        return curve.fixed * built + curve.variable_part(size)

    def _envelope(self, size: Amount, curve: CostCurve) -> Amount:
        return curve(size.ub) / size.ub * size


def _above_envelope(curve: CostCurve, largest: float) -> Callable[[float], float]:
    return lambda size: curve(size) - curve(largest) / largest * size
