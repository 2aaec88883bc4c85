"""The extensive form in Pyomo: one block for the plan, and one for each node and year."""

from collections.abc import Callable

import pyomo.environ as pyo

from battopt.domain import Amount, Conditions, CostCurve, Flow, State
from battopt.errors import InputError
from battopt.model.capacity_block import CapacityBlock, Formulation
from battopt.model.figures import FigureLayout
from battopt.model.problem import Problem
from battopt.model.sealing import seal
from battopt.model.year_block import YearBlock

BYTES_PER_COLUMN = 4000  # measured on the two-zone study, with each variable's share of constraints and costs


class NodeInputs:
    """One node-year's own figures, the plan's capacities and the stocks of the year before."""

    def __init__(self, plan: CapacityBlock, layout: FigureLayout, conditions: Conditions, opening: State) -> None:
        self.plan, self.layout, self.opening = plan, layout, opening
        self.figures = layout.figures(conditions)[0].tolist()

    def figure(self, name: str, zone: str, item: str) -> float:
        return self.figures[self.layout.position(name, zone, item)]

    def capacity_t(self, zone: str, facility: str) -> Amount:
        return self.plan.capacity_t(zone, facility, self.opening.year)

    def opening_t(self, stock: Flow) -> Amount:
        return self.opening.stocks_t.get(stock, 0.0)


class PyomoModel:
    def __init__(self, problem: Problem, formulation: Formulation, linear: bool) -> None:
        problem.require_memory(BYTES_PER_COLUMN)
        self.problem, self.chain, self.horizon = problem, problem.chain, problem.horizon
        self.layout = FigureLayout(problem.chain, problem.horizon)
        model = self.model = pyo.ConcreteModel("battopt")
        model.plan, model.operations = pyo.Block(), pyo.Block(pyo.Any)
        plan = self.plan = CapacityBlock(model.plan, problem, formulation)
        self._costs: list[tuple[float, Amount]] = []
        for root in problem.futures.roots:
            root.add_to(self, problem.start)

        if linear and plan.investment_terms:
            raise InputError("no linear model can hold a budget, which is concave; leave out linear=True")
        for size, spent, curve in plan.investment_terms:
            plan.constrain("investment_is_concave", size.index(), spent, at_least=plan.exactly(size, curve))
        terms = (plan.envelope_usd(term) if linear else plan.exactly(*term) for term in plan.plant_terms)
        model.planning_cost_usd = pyo.Expression(expr=plan.linear_cost_usd + sum(terms))
        model.operating_cost_usd = pyo.Expression(expr=problem.objective.operating_expression(self._costs))
        model.cost_usd = pyo.Objective(expr=model.planning_cost_usd + model.operating_cost_usd)
        if linear:
            model.concave_costs = [(term.size, _above_envelope(term.curve, term.size.ub)) for term in plan.plant_terms]
        seal(model)

    def add_year(self, node: str, probability: float, conditions: Conditions, opening: State) -> State:
        block = self.model.operations[node, opening.year]
        inputs = NodeInputs(self.plan, self.layout, self.problem.adjusted(conditions), opening)
        year = YearBlock(block, self.chain, self.problem.policies, opening.year, inputs)
        block.cost_usd = pyo.Expression(pyo.Any)
        for term_and_zone, usd in year.costs_usd.items():
            block.cost_usd[term_and_zone] = usd
        self._costs.append((probability, self.horizon.discount(opening.year) * sum(block.cost_usd.values())))
        return State(opening.year + 1, year.closing_t, opening.capacity)


def _above_envelope(curve: CostCurve, max_t_per_year: float) -> Callable[[float], float]:
    return lambda size: curve(size) - curve.envelope_usd_per_t(max_t_per_year) * size
