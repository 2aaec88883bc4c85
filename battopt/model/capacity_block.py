"""The capacity decisions as a Pyomo block."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pyomo.environ as pyo

from battopt.domain.facilities import CostCurve
from battopt.domain.plan import Slot
from battopt.domain.year import Amount
from battopt.errors import InputError
from battopt.model.block_writer import Writer
from battopt.model.problem import Problem

Formulation = Literal["pmi", "p"]
# (PMI) subtracts a full plant, which for a larger or dearer one than these would cancel the digits of all else.
OVERSIZED = 100  # times the study's size
OVERPRICED_USD = 1e12


class PlanModel(Writer):
    """Asks each facility and policy for its part of the plan.

    The discounted cost of the plants is `linear_cost_usd` plus each curve in `concave_costs` at its variable.
    `weights` turn each slot's annual cost into that; by default they are the planning periods' own.
    """

    def __init__(
        self, block: pyo.Block, problem: Problem, formulation: Formulation = "pmi", weights: np.ndarray | None = None
    ) -> None:
        super().__init__(block)
        self.chain, self.horizon, self.formulation = problem.chain, problem.horizon, formulation
        self._problem = problem
        self._weights = dict(zip(problem.slots, (problem.period_weights() if weights is None else weights).tolist()))
        self.capacities = {slot: self.variable("capacity", slot) for slot in problem.slots}
        self.linear_cost_usd: Amount = 0.0
        self.concave_costs: list[tuple[Amount, CostCurve]] = []
        for zone in self.chain.zones:
            for facility in self.chain.facilities:
                facility.add_to_plan(self, zone)
        for policy in problem.policies:
            self.author = repr(policy)
            policy.add_to_plan(self)

    def capacity_t(self, zone: str, facility: str, year: int) -> Amount:
        """The tonnes a year installed in a calendar year."""
        if year not in self.horizon.years:
            raise InputError(f"{self.author} asks for capacity in {year}, which is outside the horizon")
        period = self.horizon.period_of(year)
        return self.capacities[self.chain.zone(zone).name, self.chain.facility(facility).name, period.start]

    def plants_to_list(self, slot: Slot, max_t_per_year: float, full_plant_usd: float) -> int:
        """How many plants get a variable of their own, as in (P). With none they are counted, as in (PMI)."""
        if self.formulation == "p":
            return self._problem.listed_plants[slot]
        is_oversized = max_t_per_year > OVERSIZED * self._problem.size_t
        return int(is_oversized or self._weights[slot] * full_plant_usd > OVERPRICED_USD)

    def plant(self, slot: Slot, number: int | str, max_t_per_year: float, annual_cost: CostCurve) -> Amount:
        """One plant of any size up to the largest."""
        size = self.variable("plant_size", (*slot, number))
        size.setub(max_t_per_year)
        self.concave_costs.append((size, self._weights[slot] * annual_cost))
        return size

    def whole_number(self, name: str, slot: Slot) -> Amount:
        return self.variable(name, slot, pyo.NonNegativeIntegers)

    def charge(self, slot: Slot, annual_cost_usd: Amount) -> None:
        """Pay in each year of a planning period."""
        self.linear_cost_usd += self._weights[slot] * annual_cost_usd
