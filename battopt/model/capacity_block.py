"""The capacity decisions as a Pyomo block."""

import collections
import itertools
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo

from battopt.domain import Amount, CapacityDecision, CombinedCurve, CostCurve, Index, InvestmentCost, PlanModel, Plants
from battopt.domain.learning import Tranches
from battopt.errors import InputError
from battopt.model.block_writer import Author, BlockWriter, RowKey
from battopt.model.problem import Problem
from battopt.uncertainty.tree import Route

Formulation = Literal["pmi", "p"]
BUDGET = "budget"  # the constraint that limits investment
# (PMI) subtracts a full plant, which for a larger or dearer one than these would cancel the digits of all else.
OVERSIZED = 100  # times the study's size
OVERPRICED_USD = 1e12
MOST_PLANTS_LISTED = 5000  # for one decision; more come only from a figure that means "no limit"
JUST_FULL = 1 - 1e-12  # a need that is a whole number of plants but for round-off lists no further one


class PlantTerm(NamedTuple):
    """The concave term of one plant in the objective, discounted. `size` has the largest plant as its upper bound."""

    size: Amount
    curve: CostCurve


class InvestmentTerm(NamedTuple):
    """`spent >= curve(size)`, for a budget. It is counted in tonnes, such that `spent = size` for a full plant.

    That line is also the term's envelope, and all that the block's own rows hold of it.
    """

    size: Amount
    spent: Amount
    curve: CostCurve


class InvestmentLimit(NamedTuple):
    name: str
    shares: np.ndarray  # of each decision's investment
    at_most_usd: float


class CapacityBlock(BlockWriter, PlanModel):
    """Asks each facility and policy for its part of the plan.

    The discounted cost of what a node decides is its `linear_cost_usd` plus its `plant_terms`. `weights` turn each
    decision's annual cost into that; by default they are its present value. Here all is decided at the top, `()`.

    With a `curve`, capacity pays its premiums. No row can hold what lies past the last point at 0 until that point is
    reached, since it has no bound. Such pairs of a binary and a variable are left in `switches`, for the caller.
    """

    def __init__(
        self,
        block: pyo.Block,
        problem: Problem,
        formulation: Formulation = "pmi",
        weights: np.ndarray | None = None,
        curve: CombinedCurve | None = None,
    ) -> None:
        super().__init__(block)
        decisions = problem.decisions
        self.chain, self.horizon, self.formulation, self._problem = problem.chain, problem.horizon, formulation, problem
        self.study_horizon = problem.study_horizon or problem.horizon
        self._weights = dict(zip(decisions, (decisions.present_values if weights is None else weights).tolist()))
        self.linear_cost_usd: dict[Route, Amount] = collections.defaultdict(float)
        self.plant_terms: dict[Route, list[PlantTerm]] = collections.defaultdict(list)
        self.plants: dict[CapacityDecision, Plants] = {}
        self.investment_terms: list[InvestmentTerm] = []
        self.budgets: list[InvestmentLimit] = []
        self._investments_usd: dict[tuple[CapacityDecision, Route], Amount] = {}
        self.switches: list[tuple[Amount, Amount]] = []
        self.write()
        self.author, parts = Author(), curve.parts.items() if curve else ()
        self.tranches: list[list[Tranches]] = [learning.add_to_plan(self, each) for learning, each in parts]

    def write(self) -> None:
        problem, decisions, self.author = self._problem, self._problem.decisions, Author()
        self.capacities = {decision: self.variable("capacity", decision.slot) for decision in decisions}
        for zone in self.chain.zones:
            for facility in self.chain.trades(zone).facilities:
                facility.add_to_plan(self, zone)
        self.author = Author(words="what is installed or ordered")
        for decision, tonnes in zip(decisions, decisions.read(problem.start.capacity).tolist()):
            if tonnes:
                self.limit("{} {} from {}".format(*decision.slot), self.capacities[decision], at_least=tonnes)
        for position, policy in enumerate(problem.policies):
            self.author = Author(position, repr(policy))
            policy.add_to_plan(self)

    def follow(self, route: Route) -> None:
        """A fixed plan is the same at every node."""

    def node_of(self, decision: CapacityDecision) -> Route:
        return ()

    def reach(self, node: Route) -> float:
        return 1.0

    def capacity_t(self, zone: str, facility: str, year: int) -> Amount:
        if year not in self.horizon.years:
            raise InputError(f"{self.author.words} asks for capacity in {year}, which is outside the horizon")
        zone, facility = self.chain.zone(zone).name, self.chain.facility(facility).name
        decisions = self._problem.decisions
        in_force = [self.capacities[decision] for decision in decisions.in_force(zone, facility, year)]
        return sum(in_force, decisions.existing_t(zone, facility, year))

    def decided_t(self, decision: CapacityDecision) -> Amount:
        return self.capacities[decision]

    def decisions_on(self, zone: str, facility: str) -> list[CapacityDecision]:
        return self._problem.decisions.on(zone, facility)

    def plants_to_list(self, decision: CapacityDecision, cost: InvestmentCost) -> int:
        size = cost.max_t_per_year
        if self.formulation == "pmi":
            is_oversized = size > OVERSIZED * self._problem.size_t
            return int(is_oversized or self._weights[decision] * cost.plant(size) > OVERPRICED_USD)
        # |N| of section 5: enough for the largest need so far. It does not limit how many may be built.
        zone, facility, listed = decision.zone, decision.facility, 1
        for period in self.horizon.periods:
            forced = (policy.capacity_forced_t(zone, facility, period, self.chain) for policy in self._problem.policies)
            needed = max(self._problem.peaks.needed_t[facility, period.start], *forced, 0.0) / size
            if period.start <= decision.first_year and needed <= MOST_PLANTS_LISTED:
                listed = max(listed, math.ceil(needed * JUST_FULL))
        return listed

    def plant_size(self, decision: CapacityDecision, name: int | str, max_t_per_year: float) -> Amount:
        return self.tonnes("plant_size", (*decision.slot, name), max_t_per_year)

    def whole_number(self, name: str, decision: CapacityDecision) -> Amount:
        return self.variable(name, decision.slot, pyo.NonNegativeIntegers)

    def pay_for_plants(self, decision: CapacityDecision, plants: Plants, annual_usd: CostCurve) -> None:
        linear_usd, curve = plants.priced(annual_usd)
        self.plants[decision], node = plants, self.node_of(decision)
        self.linear_cost_usd[node] += self._weights[decision] * linear_usd
        self.plant_terms[node] += [PlantTerm(size, self._weights[decision] * curve) for size in plants.sizes]

    def limit_investment(self, name: str, shares: Mapping[CapacityDecision, float], at_most_usd: float) -> None:
        spent_usd = sum(share * self._investment_usd(decision) for decision, share in shares.items())
        self._add(BUDGET, (self.author.words, name), RowKey(name, author=self.author), spent_usd, None, at_most_usd)
        by_decision = np.array([shares.get(decision, 0.0) for decision in self.capacities])
        self.budgets.append(InvestmentLimit(f"{self.author.words}: {name}", by_decision, at_most_usd))

    def _investment_usd(self, decision: CapacityDecision) -> Amount:
        """It gets its variables only once a budget asks for it."""
        if (key := (decision, self.node_of(decision))) not in self._investments_usd:
            plants, facility = self.plants[decision], self.chain.lasting[decision.facility]
            usd, curve = plants.priced(facility.plant_investment(self.chain.zone(decision.zone)))
            usd_per_t = curve.envelope_usd_per_t(plants.max_t_per_year)
            for size in plants.sizes if usd_per_t else ():
                spent = self.variable("investment", size.index())
                self.constrain("investment_above_envelope", size.index(), spent, at_least=size)
                self.investment_terms.append(InvestmentTerm(size, spent, 1 / usd_per_t * curve))
                usd = usd + usd_per_t * spent
            self._investments_usd[key] = usd
        return self._investments_usd[key]

    def built_t(self, facility: str, year: int) -> Amount:
        return sum(itertools.compress(self.capacities.values(), self._problem.decisions.built_by([facility], year)))

    def tonnes(self, name: str, index: Index, at_most: float | None) -> Amount:
        tonnes = self.variable(name, index)
        tonnes.setub(at_most)
        return tonnes

    def yes_or_no(self, name: str, index: Index) -> Amount:
        return self.variable(name, index, pyo.Binary)

    def only_if(self, yes: Amount, tonnes: Amount) -> None:
        if tonnes.ub is None:
            self.switches.append((yes, tonnes))
        else:
            self.constrain("fills_in_order", tonnes.index(), tonnes, at_most=tonnes.ub * yes)

    def pay(self, discounted_usd: Amount) -> None:
        self.linear_cost_usd[()] += discounted_usd

    def envelope_usd(self, term: PlantTerm) -> Amount:
        return term.curve.envelope_usd_per_t(term.size.ub) * term.size

    def exactly(self, size: Amount, curve: CostCurve) -> Amount:
        """Equation (5) for a global solver, with a binary for the fixed charge (section 6.1)."""
        if not curve.fixed:
            return curve.variable_part(size)
        built = self.yes_or_no("plant_built", size.index())
        self.constrain("size_needs_plant", size.index(), size, at_most=size.ub * built)
        return curve.fixed * built + curve.variable_part(size)
