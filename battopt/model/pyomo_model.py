"""The extensive form in Pyomo: one block for the plan, and one for each node and year."""

import collections
import itertools
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from battopt.domain import Amount, CombinedCurve, Conditions, CostCurve, Flow, State
from battopt.errors import InputError
from battopt.model.capacity_block import CapacityBlock, Formulation
from battopt.model.curve_block import hold_switches, tie_curves
from battopt.model.figures import FigureLayout
from battopt.model.objective import MeanCVaR
from battopt.model.problem import Problem
from battopt.model.sealing import seal
from battopt.model.tree_block import TreeCapacityBlock
from battopt.model.year_block import YearBlock
from battopt.uncertainty.tree import Route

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
    """Writes the plan and the operations into a block, under one learning `curve` if the study has any."""

    def __init__(
        self, model: pyo.Block, problem: Problem, formulation: Formulation, curve: CombinedCurve | None = None
    ) -> None:
        self.problem, self.chain, self.horizon = problem, problem.chain, problem.horizon
        self.layout, futures = FigureLayout(problem.chain, problem.horizon), problem.futures
        self.model = model
        model.plan, model.operations = pyo.Block(), pyo.Block(pyo.Any)
        self.plan = (
            TreeCapacityBlock(model.plan, problem, formulation)
            if problem.adapts
            else CapacityBlock(model.plan, problem, formulation, curve=curve)
        )
        depths = range(1, len(self.horizon.stages) + 1)
        nodes = dict.fromkeys(route[:depth] for route in futures.routes for depth in depths)
        self._routes = {futures.name_of(node): node for node in nodes}
        self._costs: dict[Route, list[tuple[float, Amount]]] = collections.defaultdict(list)
        for root in futures.roots:
            root.add_to(self, problem.start)

    def cost_usd(self, linear: bool, unbuilt_usd: np.ndarray | None = None) -> Amount:
        """`unbuilt_usd` has each scenario's cost with nothing built, where the objective counts risk from that."""
        model, problem, plan = self.model, self.problem, self.plan
        if linear and plan.investment_terms:
            raise InputError("no linear model can hold a budget, which is concave; leave out linear=True")
        if linear and problem.adapts and problem.is_risk_averse:
            fault = "no linear model can hold the risk of an adaptive plan, since plants cost a concave amount in it"
            raise InputError(f"{fault}; leave out linear=True")
        for size, spent, curve in plan.investment_terms:
            plan.constrain("investment_is_concave", size.index(), spent, at_least=plan.exactly(size, curve))
        plants_usd = dict(plan.linear_cost_usd)
        for node, terms in plan.plant_terms.items():
            plants_usd[node] += sum(plan.envelope_usd(term) if linear else plan.exactly(*term) for term in terms)
        model.planning_cost_usd = pyo.Expression(expr=sum(plan.reach(node) * usd for node, usd in plants_usd.items()))
        node_years = itertools.chain(*self._costs.values())
        model.operating_cost_usd = pyo.Expression(expr=sum(probability * usd for probability, usd in node_years))
        return model.planning_cost_usd + model.operating_cost_usd + self._premium(plants_usd, unbuilt_usd)

    def concave_costs(self, probability: float = 1.0) -> list[tuple[Amount, Callable[[float], float]]]:
        """What the linear objective leaves out."""
        return [
            (size, _above_envelope(probability * self.plan.reach(node) * curve, size.ub))
            for node, terms in self.plan.plant_terms.items()
            for size, curve in terms
        ]

    def _premium(self, plants_usd: dict[Route, Amount], unbuilt_usd: np.ndarray | None) -> Amount:
        """For risk. What is decided before any news costs the same in all scenarios, so it can stay out of X."""
        objective, futures = self.problem.objective, self.problem.futures
        if not isinstance(objective, MeanCVaR) or unbuilt_usd is None:
            return 0.0
        losses_usd = {}
        for route, name, probability, base_usd in zip(
            futures.routes, futures.names, futures.probabilities, unbuilt_usd
        ):
            nodes = [route[:depth] for depth in range(1, len(route) + 1)]
            cost_usd = sum(plants_usd.get(node, 0.0) + sum(usd for _, usd in self._costs[node]) for node in nodes)
            losses_usd[name] = float(probability), cost_usd - float(base_usd)
        self.model.risk = pyo.Block()
        return objective.premium(self.model.risk, losses_usd)

    def add_year(self, node: str, probability: float, conditions: Conditions, opening: State) -> State:
        block = self.model.operations[node, opening.year]
        self.plan.follow(route := self._routes.get(node, ()))  # a plain study may have any names
        inputs = NodeInputs(self.plan, self.layout, self.problem.adjusted(conditions), opening)
        year = YearBlock(block, self.chain, self.problem.policies, opening.year, inputs)
        block.cost_usd = pyo.Expression(pyo.Any)
        for term_and_zone, usd in year.costs_usd.items():
            block.cost_usd[term_and_zone] = usd
        self._costs[route].append((probability, self.horizon.discount(opening.year) * sum(block.cost_usd.values())))
        return State(opening.year + 1, year.closing_t, opening.capacity)


def extensive_model(
    problem: Problem, formulation: Formulation, linear: bool, unbuilt_usd: np.ndarray | None
) -> pyo.ConcreteModel:
    problem.require_memory(BYTES_PER_COLUMN)
    whole = PyomoModel(model := pyo.ConcreteModel("battopt"), problem, formulation)
    model.cost_usd = pyo.Objective(expr=whole.cost_usd(linear, unbuilt_usd))
    if linear:
        model.concave_costs = whole.concave_costs()
    seal(model)
    return model


def learning_model(
    problem: Problem, formulation: Formulation, linear: bool, bounds_t: Callable[[Problem], np.ndarray]
) -> pyo.ConcreteModel:
    """Several curves each get a block with their own plan and operations. `bounds_t` finds one for each capacity."""
    problem.require_memory(BYTES_PER_COLUMN * len(curves := problem.curves))
    model, most_t = pyo.ConcreteModel("battopt"), bounds_t(problem)
    if len(curves) > 1:
        model.curve = pyo.Block(pyo.Any)
    parts = [PyomoModel(model.curve[c.name] if len(curves) > 1 else model, problem, formulation, c) for c in curves]
    for part in parts:
        hold_switches(part.plan, most_t)
    tie_curves(model, problem, [part.plan for part in parts], most_t)
    model.cost_usd = pyo.Objective(expr=sum(c.probability * part.cost_usd(linear) for c, part in zip(curves, parts)))
    if linear:
        model.concave_costs = [term for c, part in zip(curves, parts) for term in part.concave_costs(c.probability)]
    seal(model)
    return model


def _above_envelope(curve: CostCurve, max_t_per_year: float) -> Callable[[float], float]:
    return lambda size: curve(size) - curve.envelope_usd_per_t(max_t_per_year) * size
