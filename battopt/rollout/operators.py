"""Operating policies: who decides each year's orders, and from what."""

import functools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import attrs

from battopt.domain import Checked, Conditions, Flow, State
from battopt.domain.conditions import FIGURES
from battopt.domain.flows import RETIRED
from battopt.domain.year import KG_PER_T
from battopt.errors import InputError, refuse, unknown
from battopt.rollout.estate import Estate
from battopt.rollout.experiment import Experiment
from battopt.rollout.look_ahead import Schedule
from battopt.solve.evaluation import TreeOperations
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import Route

Orders = Mapping[Flow, float]
SURPRISE = 0.05  # share by which a figure may be off its forecast before the orders count as stale
ORDER_ROUND_OFF_T = 1e-6  # an order this far below 0 is the round-off of a user's own sums


class Desk:
    """What an operating policy keeps from year to year on one path."""

    def __init__(self, experiment: Experiment, estate: Estate, on_tree: TreeOperations) -> None:
        self.experiment, self.estate, self.on_tree = experiment, estate, on_tree
        self.memory: dict[Any, Any] = {}
        self.first_schedule: Schedule | None = None  # it gives the hindsight solve its start
        self.last_schedule: Schedule | None = None


class Known:
    """All that an operating policy is told at the start of a year.

    `history` ends with this year. `stocks_t` counts goods in transit at their destination, and `closed_lanes`
    holds (origin, destination) pairs. `plan` is the capacity to count on, which an investor may change.
    `memory` is the policy's own, and lasts for one path.
    """

    def __init__(self, desk: Desk, state: State, history: ScenarioPath, closed: frozenset[tuple[str, str]]) -> None:
        self._desk, self._experiment, self._state = desk, desk.experiment, state
        self.chain, self.horizon, self.memory = desk.experiment.chain, desk.experiment.horizon, desk.memory
        self.year, self.stocks_t, self.history, self.closed_lanes = state.year, state.stocks_t, history, closed
        self.plan = state.capacity

    @functools.cached_property
    def _today(self) -> Conditions:
        row = self.year - self.horizon.first_year
        return self._experiment.problem.adjusted(self.history).rows(slice(row, row + 1))

    def supply_t(self, zone: str, chemistry: str) -> float:
        return float(self._today.supply_t[0, self.chain.zone_names[zone], self.chain.chemistry_names[chemistry]])

    def demand_t(self, zone: str, chemistry: str) -> float:
        return float(self._today.demand_t[0, self.chain.zone_names[zone], self.chain.chemistry_names[chemistry]])

    def price_usd_per_t(self, zone: str, material: str) -> float:
        prices, _ = self.chain.material_prices(self._today.metal_usd_per_kg[0, self.chain.zone_names[zone]])
        return KG_PER_T * float(prices[self.chain.material_names[material]])

    def margin_usd_per_kg(self, zone: str, facility: str, chemistry: str) -> float:
        """What selling all that is recovered leaves after the variable cost, at reference prices."""
        chain, process, changed = self.chain, self.chain.recyclers[facility], self._today.recovered_usd_per_kg
        values = chain.recovered_usd_per_kg if changed is None else changed[0, chain.zone_names[zone]]
        sales_usd = chain.sales_usd(process.yields[chemistry], values)
        return sales_usd - process.variable_cost_usd_per_kg(chain, chain.zone(zone), chemistry)

    def capacity_t(self, zone: str, facility: str) -> float:
        return self._desk.estate.capacity_t(self.chain.zone(zone).name, self.chain.facility(facility).name, self.year)

    def can_order(self, flow: Flow) -> bool:
        """Whether a flow is the operator's to decide in this year."""
        return flow in self._experiment.problem.templates.by_year[self.year].columns

    def forecast(self) -> ScenarioPath:
        """The history, continued to the end of the horizon by the study's own model."""
        return self._experiment.problem.futures.forecast(self.history)

    def best_orders(self, future: ScenarioPath) -> Callable[[int], Orders]:
        """Optimal orders as a function of the year, if `future` came true and closed lanes stayed closed.

        Limits that could not be kept in that future are broken as little, and as late, as possible.
        """
        state, desk, last = attrs.evolve(self._state, stocks_t=self.stocks_t), self._desk, self._desk.last_schedule
        basis = last.basis_from(self.year) if last else None
        schedule = self._experiment.look_ahead.solve(future, state, self.closed_lanes, basis, at_best=True)
        desk.first_schedule, desk.last_schedule = desk.first_schedule or schedule, schedule
        return schedule.orders

    def solved_orders(self, route: Route) -> Callable[[int], Orders]:
        """The same for the operations that were solved on the tree, up to the node at the end of a route."""
        return functools.partial(self._experiment.problem.path_tiling().orders, self._desk.on_tree.along(route))


class OperatingPolicy(Checked, ABC):
    """Subclass this and write `decide`. Paths run side by side, so keep all state in `known.memory`."""

    __slots__ = ()
    sees_future: ClassVar[bool] = False

    @abstractmethod
    def decide(self, known: Known) -> Orders:
        """This year's orders, in tonnes by `Flow`. The processes do as much of each as they can.

        The kinds are recycled, refined, shipped_batteries, sold, shipped_materials, converted, cathode_output and
        cathode_reused; for a merchant, collected; and under a purchase, intermediate_bought. Whatever is not
        ordered stays in stock, and powder that is not reused is bought.
        """


@attrs.frozen
class RollingHorizon(OperatingPolicy):
    """Optimises the rest of the horizon on a forecast, from the actual stocks.

    It does so at the start of `every` stage or year. It also does when a lane closes or opens, when the plan
    changes, and when supply, demand or prices are more than 5% off its forecast: nobody would follow orders that stale.
    """

    every: Literal["stage", "year"] = "stage"

    def decide(self, known: Known) -> Orders:
        memory, new_stage = known.memory, any(known.year == stage.start for stage in known.horizon.stages)
        if self.every == "year" or new_stage or self._is_surprised(known):
            forecast = known.forecast()
            memory.update(forecast=forecast, orders=known.best_orders(forecast), given=(known.closed_lanes, known.plan))
        return memory["orders"](known.year)

    def _is_surprised(self, known: Known) -> bool:
        row = len(known.history.years) - 1
        pairs = ((f.of(known.history)[row], f.of(known.memory["forecast"])[row]) for f in FIGURES)
        off = any(abs(seen - expected).sum() > SURPRISE * seen.sum() for seen, expected in pairs)
        return off or known.memory["given"] != (known.closed_lanes, known.plan)


@attrs.frozen
class Hindsight(OperatingPolicy):
    """Knows the whole path from the start. Without friction, no policy can cost less."""

    sees_future = True

    def decide(self, known: Known) -> Orders:
        if known.memory.get("plan") is not known.plan and known.memory.get("plan") != known.plan:
            known.memory.update(orders=known.best_orders(known.history), plan=known.plan)
        return known.memory["orders"](known.year)


@attrs.frozen
class Replay(OperatingPolicy):
    """Gives the decisions that were solved for the year's node. It needs paths that are on the tree."""

    def decide(self, known: Known) -> Orders:
        if not known.history.nodes:
            remedy = "use the sampler FromTree or AllScenarios, or another policy"
            raise InputError(f"Replay needs paths of the tree; {remedy}")
        if (route := known.history.nodes[-1]) not in known.memory:
            known.memory[route] = known.solved_orders(route)
        return known.memory[route](known.year)


@attrs.frozen
class SimpleRule(OperatingPolicy):
    """Each zone recycles what it can, best margin first, reuses the powder that it needs, and sells the rest.

    It never ships, stores material, refines, runs a cathode line or looks ahead: a baseline, and a template for your
    own. As a merchant it collects only what it recycles.
    """

    def decide(self, known: Known) -> Orders:
        chain, chemistries, orders = known.chain, known.chain.chemistry_names, {}
        for zone in chain.zone_names:
            waiting = {c: known.stocks_t[Flow(RETIRED, zone, c)] + known.supply_t(zone, c) for c in chemistries}
            free = {facility: known.capacity_t(zone, facility) for facility in chain.recyclers}
            options = [(f, c) for f, process in chain.recyclers.items() for c in process.yields if free[f]]
            options = [(facility, feed) for facility, feed in options if feed in chemistries]
            margins = {option: known.margin_usd_per_kg(zone, *option) for option in options}
            recovered = dict.fromkeys(chain.recovered, 0.0)
            for facility, chemistry in sorted(margins, key=lambda option: -margins[option]):
                tonnes = min(waiting[chemistry], free[facility]) if margins[facility, chemistry] > 0 else 0.0
                orders[Flow("recycled", zone, chemistry, facility)] = tonnes
                waiting[chemistry] -= tonnes
                if known.can_order(collected := Flow("collected", zone, chemistry)):
                    orders[collected] = orders.get(collected, 0.0) + tonnes
                free[facility] -= tonnes
                for material, share in chain.recyclers[facility].yields[chemistry].items():
                    recovered[material] += share * tonnes
            for material in (name for name in chain.stocked if recovered.get(name)):
                reused = 0.0
                if material in chain.powders:
                    needed = sum(c.inputs.get(material, 0.0) * known.demand_t(zone, c.name) for c in chain.chemistries)
                    reused = orders[Flow("cathode_reused", zone, material)] = min(recovered[material], needed)
                orders[Flow("sold", zone, material)] = recovered[material] - reused
        return orders


def checked_orders(orders: object, possible: Mapping[Flow, int], who: str) -> dict[Flow, float]:
    if not isinstance(orders, Mapping):
        raise InputError(f"{who} returned {orders!r:.60}; return a dict of tonnes by Flow")
    faults = []
    for flow, tonnes in orders.items():
        if flow in possible:
            if not (isinstance(tonnes, float | numbers.Real) and -ORDER_ROUND_OFF_T <= float(tonnes) < math.inf):
                faults.append(f"{who} ordered {tonnes!r} t of {_words(flow)}; order a finite amount of at least 0")
        elif isinstance(flow, tuple) and len(flow) == len(Flow._fields):
            faults.append(f"{who}: {unknown('order', _words(flow), map(_words, possible))}")
        else:
            faults.append(f"{who}: {flow!r} is no order; use Flow(kind, zone, item, via) as the key")
    refuse(faults)
    return {flow if type(flow) is Flow else Flow(*flow): float(tonnes) for flow, tonnes in orders.items() if tonnes > 0}


def _words(flow: tuple[object, ...]) -> str:
    return " ".join(map(str, flow)).strip()
