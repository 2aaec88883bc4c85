"""The rollout's own books. They come from the recipes and prices, never from the model's rows, so they can audit it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.conditions import Conditions
from battopt.domain.materials import Footprint, Recipe
from battopt.domain.policy import Policy, in_turn, joint_levers
from battopt.domain.year import KG_PER_T, STOCKS, Amount, Flow, Year
from battopt.domain.zones import CARGO
from battopt.rollout.experiment import Setting

# Of some powder: the share of its mass, and then of each metal in it, that came from retired batteries.
Origin = tuple[float, ...]
ROUND_OFF = 1e-12


class Violation(NamedTuple):
    check: str
    zone: str
    year: int
    item: str
    expected: float
    found: float


class Rates:
    """Costs and footprints that are the same on every path, worked out once."""

    def __init__(self, chain: SupplyChain) -> None:
        self.lanes = {(lane.origin, lane.destination): lane for lane in chain.lanes}
        self.conversions = {conversion.product: conversion for conversion in chain.usable_conversions}
        self.inputs = np.array([[c.inputs.get(m, 0.0) for m in chain.material_names] for c in chain.chemistries])
        self.is_powder = np.isin(list(chain.material_names), chain.powders)
        self.footprints = np.array(
            [[m.footprint.energy_mj * KG_PER_T, m.footprint.ghg_kg_co2e] for m in chain.materials]
        )
        self._chain = chain
        self._recipes: dict[tuple[str, str, str], tuple[float, Footprint]] = {}

    def of(self, recipe: Recipe, place: tuple[str, str, str]) -> tuple[float, Footprint]:
        """The cost of a recipe's utilities per tonne, and its whole footprint."""
        if place not in self._recipes:
            zone = self._chain.zone(place[0])
            self._recipes[place] = (KG_PER_T * recipe.utilities_usd_per_kg(zone), recipe.footprint(self._chain, zone))
        return self._recipes[place]


class Ledger:
    """One path's stocks and figures. Stocks are plain numbers: simpy's containers would block on round-off."""

    def __init__(self, setting: Setting, rates: Rates, conditions: Conditions) -> None:
        chain = self.chain = setting.chain
        self.setting, self.rates, self.conditions = setting, rates, conditions
        self.largest_t = setting.problem.size_t  # of any flow so far
        self.stocks: dict[Flow, float] = {
            Flow(stock, zone, item): 0.0
            for stock in STOCKS
            for zone in chain.zone_names
            for item in chain.items_in(stock)
        }
        self.in_transit: dict[Flow, float] = defaultdict(float)  # by the stock that the goods are bound for
        self.claims: dict[Flow, float] = defaultdict(float)
        self.origins: dict[Flow, Origin] = {}
        self.all_recycled: Origin = (1.0,) * (1 + len(chain.metals))

        prices, values = (KG_PER_T * part for part in conditions.material_prices())
        needs = np.einsum("tzc,ck->tzk", conditions.demand_t, rates.inputs)
        others = needs * ~rates.is_powder
        self.supply, self.demand = conditions.supply_t.tolist(), conditions.demand_t.tolist()
        self.prices, self.values = prices.tolist(), values.tolist()
        self.powder_needs = needs[:, :, [chain.material_names[powder] for powder in chain.powders]].tolist()
        self.other_materials = np.dstack([(others * prices).sum(axis=2), others @ rates.footprints]).tolist()

    def put(self, stock: Flow, tonnes: float, origin: Origin) -> None:
        """Powder mixes with what is there. Everything else in stock came from retired batteries."""
        before = self.stocks[stock]
        self.stocks[stock] = before + tonnes
        own = self.origins.get(stock, self.all_recycled)
        if origin != own and tonnes > 0:
            self.origins[stock] = tuple((before * a + tonnes * b) / (before + tonnes) for a, b in zip(own, origin))

    def take(self, stock: Flow, wanted_t: float) -> float:
        tonnes = max(min(wanted_t, self.stocks[stock]), 0.0)
        self.stocks[stock] -= tonnes
        return tonnes

    def origin(self, stock: Flow) -> Origin:
        return self.origins.get(stock, self.all_recycled)

    def owned_t(self) -> dict[Flow, float]:
        """What an operator can count on, with goods in transit at their destination."""
        owned = self.stocks | self.claims
        for stock, tonnes in self.in_transit.items():
            owned[stock] += max(tonnes, 0.0)
        return owned


class Books(Year):
    """One year of the ledger: the orders, what was done, and what it cost."""

    def __init__(self, ledger: Ledger, number: int, orders: Mapping[Flow, float]) -> None:
        super().__init__(ledger.chain, ledger.setting.problem.policies, number)
        self.ledger, self.row = ledger, number - ledger.setting.horizon.first_year
        self.orders, self.opening, self.opening_in_transit = (orders, dict(ledger.stocks), dict(ledger.in_transit))
        self.by_kind: dict[tuple[str, str], list[Flow]] = defaultdict(list)  # the orders, by kind and zone
        for flow in orders:
            self.by_kind[flow.kind, flow.zone].append(flow)
        self.limited_by: dict[Flow, str] = {}  # why an order was last cut short
        self.violations: list[Violation] = []
        self.closing: dict[Flow, float] = {}  # filled when the year is over
        self._in_hand: tuple[Policy | None, str] = None, ""  # the policy that is being settled, and where

    @property
    def round_off_t(self) -> float:
        """What is left over when the path's largest flows cancel."""
        return ROUND_OFF * self.ledger.largest_t

    @property
    def tolerance_t(self) -> float:
        return self.ledger.setting.tolerance_t + self.round_off_t

    def done_t(self, flow: Flow) -> float:
        flows = self.flows.get(flow.kind)
        return flows.get(flow[1:], 0.0) if flows else 0.0

    @cached_property
    def throughput_t(self) -> dict[tuple[str, str], float]:
        """By zone and facility, once the year is over."""
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for (zone, _, facility), tonnes in (*self.flows["recycled"].items(), *self.flows["cathode_output"].items()):
            totals[zone, facility] += tonnes
        return totals

    # What a policy may read and write

    def supply_t(self, zone: str, chemistry: str) -> float:
        return self.ledger.supply[self.row][self.chain.zone_names[zone]][self.chain.chemistry_names[chemistry]]

    def demand_t(self, zone: str, chemistry: str) -> float:
        return self.ledger.demand[self.row][self.chain.zone_names[zone]][self.chain.chemistry_names[chemistry]]

    def price_usd_per_t(self, zone: str, material: str) -> float:
        return self.ledger.prices[self.row][self.chain.zone_names[zone]][self.chain.material_names[material]]

    def value_usd_per_t(self, zone: str, material: str) -> float:
        return self.ledger.values[self.row][self.chain.zone_names[zone]][self.chain.material_names[material]]

    def capacity_t(self, zone: str, facility: str) -> float:
        installed = self.ledger.setting.installed_t.get((zone, facility))
        return installed[self.row] if installed else 0.0

    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        for bound, sign in (at_least, -1), (at_most, 1):
            if bound is not None and (excess := sign * (amount - bound) - 1e-6 * abs(bound)) > 0:
                policy, zone = self._in_hand
                units = self.ledger.setting.problem.templates.by_year[self.number].limit_units
                if excess > 10 * self.tolerance_t * units.get((repr(policy), name), 1.0):  # it may be in any unit
                    self.violations.append(Violation("policy", zone, self.number, name, bound, amount))

    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> float:
        return self.flows[kind].get((zone, item, stock), 0.0)  # done with the orders; `total` now knows the kind

    def order_excess(self, kind: str, zone: str, limit_t: float) -> float:
        """Take out the retired batteries above a limit, each chemistry in proportion."""
        stocks = [Flow("retired_stock", zone, chemistry) for chemistry in self.chain.chemistry_names]
        total = sum(self.ledger.stocks[stock] for stock in stocks)
        for stock in stocks if total > limit_t else ():
            tonnes = self.ledger.take(stock, self.ledger.stocks[stock] * (1 - limit_t / total))
            self.record(kind, zone, stock.item, stock.kind, tonnes=tonnes)
            if stock[1:] in self.flows.get(stock.kind, ()):  # the year's stock has been counted already
                self.record(*stock, tonnes=-tonnes)
        return max(total - limit_t, 0.0)

    # Closing the year

    def count_stocks(self) -> None:
        for flow in self.orders:
            if flow.via in STOCKS:
                self.record(*flow, tonnes=self.ledger.take(Flow(flow.via, flow.zone, flow.item), self.orders[flow]))
                self.limited_by[flow] = "stock"
        for stock, tonnes in self.ledger.stocks.items():
            if tonnes:
                self.record(*stock, tonnes=tonnes)
        for stock, tonnes in self.ledger.in_transit.items():
            if tonnes > 0:
                self.record("in_transit", stock.zone, stock.item, stock.kind, tonnes=tonnes)

    def count_costs(self) -> None:
        """Equation (4a), from the tonnes that really moved."""
        chain, rates, flows = self.chain, self.ledger.rates, self.flows
        self.ledger.largest_t = max(self.ledger.largest_t, *(max(own.values(), default=0.0) for own in flows.values()))
        for zone, (usd, energy, ghg) in zip(chain.zone_names, self.ledger.other_materials[self.row]):
            self.charge("other_materials", zone, usd)
            self.energy_mj[zone] += energy
            self.ghg_t_co2e[zone] += ghg
        for kind, term, markup in (
            ("cathode_bought", "new_cathode", 1.0),
            ("precursor_bought", "precursors", chain.markup),
        ):
            for (zone, material, _), tonnes in flows[kind].items():
                self.charge(term, zone, markup * self.price_usd_per_t(zone, material) * tonnes)
                self.emit(zone, chain.material(material).footprint, tonnes)
        for place, tonnes in flows["recycled"].items():
            process = chain.recyclers[place[2]]
            self._run("recycling", process.recipe(place[1]), process.usd_per_kg, place, tonnes)
        for place, tonnes in flows["cathode_output"].items():
            self._run(
                "cathode_production", chain.lines[place[2]].recipe, chain.lines[place[2]].usd_per_kg, place, tonnes
            )
        for place, tonnes in flows["converted"].items():
            self._run("conversion", rates.conversions[place[1]].recipe, 0.0, place, tonnes)
        for (zone, material, _), tonnes in flows["sold"].items():
            self.charge("resale", zone, -chain.resale_rate * self.value_usd_per_t(zone, material) * tonnes)
        afloat = [(place, tonnes) for place, tonnes in flows["in_transit"].items() if place[2] == "material_stock"]
        for (zone, material, _), tonnes in (*flows["material_stock"].items(), *afloat):
            self.charge("holding", zone, chain.holding_rate * self.value_usd_per_t(zone, material) * tonnes)
        for cargo, (kind, _) in CARGO.items():
            for (origin, _, destination), tonnes in flows[kind].items():
                lane = rates.lanes[origin, destination]
                self.charge("transport", origin, lane.usd_per_t(cargo) * tonnes)
                self.emit(origin, lane.footprint, tonnes)

    def _run(
        self, term: str, recipe: Recipe, flat_usd_per_kg: float, place: tuple[str, str, str], tonnes: float
    ) -> None:
        zone, (utilities, footprint) = place[0], self.ledger.rates.of(recipe, place)
        reagents = sum(kg * self.price_usd_per_t(zone, material) for material, kg in recipe.materials.items())
        self.charge(term, zone, (self.chain.markup * (reagents + utilities) + KG_PER_T * flat_usd_per_kg) * tonnes)
        self.emit(zone, footprint, tonnes)

    def settle_policies(self) -> None:
        """The policies' own equations, with the actual tonnes."""
        policies = self.ledger.setting.problem.policies
        for levers, zone in joint_levers(policies, self):
            levers[0].settle_jointly(levers, self, zone)
        for policy, zone in in_turn(policies, self):
            self._in_hand = policy, zone
            policy.settle(self, zone)
