"""What all paths of a rollout share: the problem, the plan, the frictions and the rates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from battopt.domain import FlowKey, Footprint, Plan, Recipe, SupplyChain
from battopt.domain.year import KG_PER_T
from battopt.levers.clearance import Clearance
from battopt.levers.origin import origin_bans
from battopt.model import Capacities
from battopt.rollout.estate import Estate, PathPlants
from battopt.rollout.frictions import Friction
from battopt.rollout.investors import Investor, KeepPlan, NearestBranch
from battopt.rollout.look_ahead import LookAhead
from battopt.solve.evaluation import TreeOperations
from battopt.solve.replanning import Replanner

ROUNDS_WITH_FRICTION = 12  # a year's orders are worked off month by month; without friction, in one go
TOLERANCE = 1e-8  # of the study's size: a hundred times that of the optimiser's rows, whose misses add up over years


class Rates:
    """Costs and footprints that are the same on every path, worked out once."""

    def __init__(self, chain: SupplyChain) -> None:
        self.lanes = {(lane.origin, lane.destination): lane for lane in chain.lanes}
        self.conversions = {conversion.product: conversion for conversion in chain.usable_conversions}
        self.inputs = np.array([[c.inputs.get(m, 0.0) for m in chain.material_names] for c in chain.chemistries])
        self.is_powder = np.isin(list(chain.material_names), chain.powders)
        footprints = (material.footprint for material in chain.materials)
        self.footprints = np.array([[each.energy_mj * KG_PER_T, each.ghg_kg_co2e] for each in footprints])
        self._chain = chain
        self._recipes: dict[FlowKey, tuple[float, Footprint]] = {}

    def of(self, recipe: Recipe, zone_name: str, place: FlowKey) -> tuple[float, Footprint]:
        """The cost of a recipe's utilities per tonne, and its whole footprint."""
        if place not in self._recipes:
            zone = self._chain.zone(zone_name)
            self._recipes[place] = (KG_PER_T * recipe.utilities_usd_per_kg(zone), recipe.footprint(self._chain, zone))
        return self._recipes[place]


class Experiment:
    """`capacities` is the given plan. An adaptive one needs an `investor`, and a fixed one may have one."""

    def __init__(
        self, on_tree: TreeOperations, frictions: Sequence[Friction], investor: Investor | None = None
    ) -> None:
        self.on_tree, self.problem, self.capacities = on_tree, on_tree.problem, on_tree.capacities
        self.chain, self.horizon, self.frictions = self.problem.chain, self.problem.horizon, frictions
        self.investor = investor
        self.learns = bool(self.capacities.in_future(0).curve)  # with nothing built, no curve matters
        self.follows_plan = investor is None or type(investor) in (KeepPlan, NearestBranch)
        self.places = list(self.capacities.by_year_t if self.follows_plan else self.problem.decisions.plant_types)
        self.clearance = Clearance(bans, self.chain) if (bans := origin_bans(self.problem.policies)) else None
        self.rounds = ROUNDS_WITH_FRICTION if frictions else 1
        self.tolerance_t = TOLERANCE * self.problem.size_t
        self.look_ahead, self.rates = LookAhead(self.problem, self.capacities.t_per_year), Rates(self.chain)
        self.without_plants = (
            LookAhead(self.problem.without_plants, self.capacities.t_per_year)
            if self.chain.existing_plants
            else self.look_ahead
        )

    def unbuilt(self) -> "Experiment":
        """The same with no new plant."""
        nothing = Capacities.of(Plan(), self.problem.decisions)
        return Experiment(TreeOperations(self.problem, nothing, {}), self.frictions)

    @cached_property
    def fixed_plants(self) -> PathPlants:
        plan = self.capacities.plan
        return PathPlants(
            Estate.under(plan, self.chain, self.horizon, self.capacities.curve), self.capacities, plan, self.places
        )

    @cached_property
    def replanner(self) -> Replanner:
        return Replanner(self.problem)
