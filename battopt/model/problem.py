"""Everything that defines the optimisation: a chain, a horizon, a tree and policies."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import Checked
from battopt.domain.conditions import Conditions
from battopt.domain.facilities import CostCurve
from battopt.domain.horizon import Horizon
from battopt.domain.plan import Plan, Slot
from battopt.domain.policy import Policy
from battopt.model.scales import LARGEST_SIZE_T, scale_of
from battopt.uncertainty.node import ScenarioNode
from battopt.uncertainty.tree import Futures, ScenarioTree, Tree, TreeSize

if TYPE_CHECKING:
    from battopt.model.template import Templates

MOST_SCENARIOS = 1_000_000
MOST_COLUMNS_IN_SUBTREE = 20_000_000
MOST_COLUMNS = 5_000_000_000
MOST_PLANTS_LISTED = 5000  # in one slot; more come only from a figure that means "no limit"


class Peaks(NamedTuple):
    """The largest flows of one year, in any scenario and all zones together."""

    needed_t: np.ndarray  # facilities by planning periods: the throughput that would serve them
    supply_t: np.ndarray  # by planning period
    size_t: float  # the study's own scale, from which the solver's units and tolerances follow


def as_tree(tree: Any) -> Any:
    if isinstance(tree, ScenarioNode):
        return ScenarioTree([tree])
    return ScenarioTree(tree) if isinstance(tree, list | tuple) else tree


@attrs.frozen(repr=False, slots=False)
class Problem(Checked):
    chain: SupplyChain
    horizon: Horizon
    tree: Tree = attrs.field(converter=as_tree)
    policies: Sequence[Policy] = ()

    def faults(self) -> Iterator[str]:
        yield from self.tree.misfits(self.chain, self.horizon)
        for policy in self.policies:
            yield from (f"{policy!r}: {fault}" for fault in policy.misfits(self.chain, self.horizon))
        size, columns = self.size, self.columns_per_year
        for found, most, what in (
            (size.scenarios, MOST_SCENARIOS, "scenarios"),
            (size.node_years_in_largest_subtree * columns, MOST_COLUMNS_IN_SUBTREE, "variables in one subtree"),
            (size.node_years * columns, MOST_COLUMNS, "variables"),
        ):
            if found > most:
                yield (
                    f"it has {found:,} {what} and the limit is {most:,}; use fewer branches, stages or zones, "
                    "and test the plan on more futures with `simulate`"
                )
                break

    @cached_property
    def size(self) -> TreeSize:
        return self.tree.size(self.horizon)

    @property
    def columns_per_year(self) -> int:
        """The chain's decisions in one node and year, counted without building them. Policies may add some."""
        chain = self.chain
        stocks = len(chain.chemistries) + len(chain.stocked)
        recycled = sum(len(process.yields) for process in chain.recyclers.values())
        sold_or_reused = sum((name in chain.recovered) + (name in chain.powders) for name in chain.stocked)
        in_zone = stocks + recycled + sold_or_reused + len(chain.lines) + len(chain.usable_conversions)
        return len(chain.zones) * in_zone + len(chain.lanes) * stocks

    @cached_property
    def futures(self) -> Futures:
        return self.tree.over(self.chain, self.horizon)

    @cached_property
    def templates(self) -> Templates:
        from battopt.model.template import Templates  # Pyomo is slow to import, and checking a study needs none

        return Templates(self.chain, self.horizon, self.policies)

    def on_tree(self, tree: Tree) -> Problem:
        """The same equations and units, under other futures."""
        other = Problem(self.chain, self.horizon, tree, self.policies)
        vars(other).update(templates=self.templates, peaks=self.peaks, plant_costs=self.plant_costs)
        return other

    def adjusted(self, conditions: Conditions) -> Conditions:
        for position, policy in enumerate(self.policies, start=1):
            conditions = policy.adjust_before(self.policies[position:], conditions)
        return conditions

    # Capacity, as a vector with one entry for each slot

    @cached_property
    def slots(self) -> list[Slot]:
        chain, periods = self.chain, self.horizon.periods
        return [(z, f, period.start) for z in chain.zone_names for f in chain.facility_names for period in periods]

    def capacities(self, plan: Plan) -> np.ndarray:
        """What is installed at the start of each planning period."""
        starts, given = [period.start for period in self.horizon.periods], dict.fromkeys(self.slots, 0.0)
        for (zone, facility, year), capacity in plan.capacity_t_per_year.items():
            if year <= starts[-1] and (slot := (zone, facility, starts[bisect.bisect_left(starts, year)])) in given:
                given[slot] = max(given[slot], capacity)
        return self.never_falling(np.array(list(given.values()), dtype=float))

    def never_falling(self, capacities: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(capacities.reshape(-1, len(self.horizon.periods)), axis=1).ravel()

    def plan(self, capacities: np.ndarray) -> Plan:
        return Plan({slot: size for slot, size in zip(self.slots, capacities.tolist()) if size > 0})

    @cached_property
    def plant_costs(self) -> dict[tuple[str, str], CostCurve]:
        """By zone and facility. A solve prices many plans, and a curve is slow to make."""
        return {(z.name, f.name): f.plant_cost(z) for z in self.chain.zones for f in self.chain.facilities}

    def facility_costs_usd(self, capacities: np.ndarray) -> np.ndarray:
        """The annual cost of each slot's plants."""
        costs = np.zeros(len(capacities))
        for position in np.flatnonzero(capacities):
            zone, facility, _ = self.slots[position]
            curve = self.plant_costs[zone, facility]
            costs[position] = self.chain.facility(facility).cost_of_plants(curve, capacities[position])
        return costs

    def plant_sizes_t(self) -> np.ndarray:
        return np.array([self.chain.facility(name).max_capacity_t_per_year for _, name, _ in self.slots], dtype=float)

    def full_plant_usd_per_t(self) -> np.ndarray:
        """f(u) / u: the least that a tonne of capacity can cost a year."""
        return self.facility_costs_usd(self.plant_sizes_t()) / self.plant_sizes_t()

    def period_weights(self) -> np.ndarray:
        """The present cost of 1 USD a year in each slot."""
        weights = [self.horizon.period_weight(period.start) for period in self.horizon.periods]
        return np.tile(weights, len(self.chain.zones) * len(self.chain.facilities))

    def planning_cost_usd(self, capacities: np.ndarray) -> float:
        """The true concave cost of all plants, discounted (equation 4b)."""
        return float((self.facility_costs_usd(capacities) * self.period_weights()).sum())

    @cached_property
    def peaks(self) -> Peaks:
        """Policies can raise these but not lower them."""
        starts = [period.start for period in self.horizon.periods]
        needed, supply = np.zeros((len(self.chain.facilities), len(starts))), np.zeros(len(starts))
        totals = []
        for subtree in self.futures.subtrees:
            raw = subtree.conditions()
            for conditions in {raw, self.adjusted(raw)}:
                rows = np.searchsorted(conditions.years, starts)
                for peak, facility in zip(needed, self.chain.facilities):
                    np.maximum(peak, np.maximum.reduceat(facility.process.most_needed_t(conditions), rows), out=peak)
                supply = np.maximum(supply, np.maximum.reduceat(conditions.supply_t.sum(axis=(1, 2)), rows))
                for tonnes in conditions.supply_t, conditions.demand_t:
                    own = np.r_[tonnes.sum(axis=(1, 2)), tonnes.max(axis=0).ravel()]
                    totals += [own.max(), own[own > 0].min(initial=own.max())]
        size = scale_of(np.r_[totals, self.plant_sizes_t()], min(max(totals), LARGEST_SIZE_T))
        return Peaks(needed, supply, size)

    @property
    def size_t(self) -> float:
        return self.peaks.size_t

    @cached_property
    def listed_plants(self) -> dict[Slot, int]:
        """|N| of section 5, for formulation (P). It sets how many plants get a variable, not how many may be built."""
        listed = {}
        for zone in self.chain.zone_names:
            for facility, peaks in zip(self.chain.facilities, self.peaks.needed_t):
                most = 1
                for period, peak in zip(self.horizon.periods, peaks):
                    forced = (p.capacity_forced_t(zone, facility.name, period, self.chain) for p in self.policies)
                    needed = max(peak, *forced, 0.0) / facility.max_capacity_t_per_year
                    if needed <= MOST_PLANTS_LISTED:
                        most = max(most, math.ceil(needed * (1 - 1e-12)))
                    listed[zone, facility.name, period.start] = most
        return listed
