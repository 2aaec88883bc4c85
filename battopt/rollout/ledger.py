"""The rollout's own books. They come from the recipes and prices, never from the model's rows, so they can audit it."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battopt.domain import Amount, Chemistry, Conditions, Flow, FlowKey, LedgerYear, Names, Recipe
from battopt.domain.flows import CARGO, KINDS, MATERIAL, PROCESSED, RETIRED, STOCKS
from battopt.domain.lasting import EXISTING_PLANTS
from battopt.domain.policy import in_turn
from battopt.domain.year import KG_PER_T, among
from battopt.errors import InputError
from battopt.levers.base import joint_levers
from battopt.results.rollout import Violation
from battopt.rollout.estate import PathPlants
from battopt.rollout.experiment import Experiment

RELATIVE = 1e-6  # by which the audit lets an amount be off, as the optimiser may be
CANCELLED_FLOW = 1e-12  # of the path's largest flow: what is left over when such flows cancel
LIMIT_LEEWAY = 10  # times the tolerance, since a limit sums many flows that may each be off


class RecycledShares(NamedTuple):
    """Of some powder: how much of its mass, and of each metal in it, came from retired batteries."""

    mass: float
    metals: tuple[float, ...]


class Ledger:
    """One path's stocks and figures. Stocks are plain numbers: simpy's containers would block on round-off."""

    def __init__(self, experiment: Experiment, conditions: Conditions, plants: PathPlants) -> None:
        chain, self.plants = experiment.chain, plants
        self.chain = chain
        self.experiment, self.rates, self.conditions = experiment, experiment.rates, conditions
        self.largest_t = experiment.problem.size_t  # of any flow so far
        opening_t = experiment.problem.start.stocks_t
        stocks = (Flow(k, zone, item) for k in STOCKS for zone in chain.zone_names for item in chain.items_in(k))
        self.stocks: dict[Flow, float] = {stock: opening_t.get(stock, 0.0) for stock in stocks}
        self.in_transit: dict[Flow, float] = defaultdict(float)  # by the stock that the goods are bound for
        # These weigh nothing: of recycled metal, and of goods that are cleared under a ban.
        self.accounts = defaultdict(float, {key: t for key, t in opening_t.items() if key.kind not in STOCKS})
        self.all_recycled = RecycledShares(1.0, (1.0,) * len(chain.metals))
        self._shares: dict[Flow, RecycledShares] = {}

        # By year, zone and item. Lists are quicker than arrays to read one by one.
        prices, values = (KG_PER_T * part for part in conditions.material_prices())
        needs = np.einsum("tzc,ck->tzk", conditions.demand_t, self.rates.inputs)
        others = needs * ~self.rates.is_powder
        self.supply, self.demand = conditions.supply_t.tolist(), conditions.demand_t.tolist()
        self.prices, self.values = prices.tolist(), values.tolist()
        self.powder_needs = needs[:, :, [chain.material_names[powder] for powder in chain.powders]].tolist()
        self.other_materials = np.dstack([(others * prices).sum(axis=2), others @ self.rates.footprints]).tolist()

    def put(self, stock: Flow, tonnes: float, shares: RecycledShares) -> None:
        """Powder mixes with what is there. Everything else in stock came from retired batteries."""
        before, held = self.stocks[stock], self.recycled_shares(stock)
        self.stocks[stock] = before + tonnes
        if shares != held and tonnes > 0:
            pairs = zip((held.mass, *held.metals), (shares.mass, *shares.metals))
            mass, *metals = ((before * old + tonnes * new) / (before + tonnes) for old, new in pairs)
            self._shares[stock] = RecycledShares(mass, tuple(metals))

    def take(self, stock: Flow, wanted_t: float) -> float:
        tonnes = max(min(wanted_t, self.stocks[stock]), 0.0)
        self.stocks[stock] -= tonnes
        return tonnes

    def recycled_shares(self, stock: Flow) -> RecycledShares:
        return self._shares.get(stock, self.all_recycled)

    def held_t(self) -> dict[Flow, float]:
        afloat = {Flow("in_transit", to.zone, to.item, to.kind): t for to, t in self.in_transit.items() if t > 0}
        return self.stocks | afloat

    def owned_t(self) -> dict[Flow, float]:
        """What an operator can count on, with goods in transit at their destination."""
        owned = self.stocks | self.accounts
        for stock, tonnes in self.in_transit.items():
            owned[stock] += max(tonnes, 0.0)
        return owned


class Books(LedgerYear):
    """One year of the ledger: the orders, what was done, and what it cost."""

    def __init__(self, ledger: Ledger, number: int, orders: Mapping[Flow, float], trace: Callable[..., None]) -> None:
        super().__init__(ledger.chain, ledger.experiment.problem.policies, number)
        self.ledger, self.orders, self._trace = ledger, orders, trace
        self.row = number - ledger.experiment.horizon.first_year
        self.opening_t, self.opening_in_transit_t = dict(ledger.stocks), dict(ledger.in_transit)
        self.closing_t: dict[Flow, float] = {}
        self._is_counted = self.is_closed = False
        self.orders_by_kind: dict[tuple[str, str], list[Flow]] = defaultdict(list)  # and by zone
        for flow in orders:
            self.orders_by_kind[flow.kind, flow.zone].append(flow)
        self.limited_by: dict[Flow, str] = {}  # why an order was last cut short
        self.violations: list[Violation] = []
        self._settling: tuple[int | None, str] = None, ""  # the position of the policy, and the zone

    @property
    def round_off_t(self) -> float:
        return CANCELLED_FLOW * self.ledger.largest_t

    @property
    def tolerance_t(self) -> float:
        return self.ledger.experiment.tolerance_t + self.round_off_t

    def done_t(self, flow: Flow) -> float:
        kind, zone, item, via = flow
        return self.flows[kind].get((zone, item, via), 0.0) if kind in self.flows else 0.0

    def is_decided(self, flow: Flow) -> bool:
        """Whether the operator may order it in this year."""
        return flow in self.ledger.experiment.problem.templates.by_year[self.number].columns

    def trace_metals(self, kind: str, flow: Flow, tonnes: float, shares: RecycledShares) -> None:
        """Record the recycled metal in a flow of powder."""
        content, entries = self.chain.material(flow.item).metal_content, self.flows[kind]
        for metal, share in zip(self.chain.metals, shares.metals):
            if metal in content:
                entries[flow.zone, metal, flow.via] += tonnes * content[metal] * share

    @cached_property
    def throughput_t(self) -> dict[tuple[str, str], float]:
        """By zone and facility, once the year is over."""
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for kind in PROCESSED:
            for (zone, _, facility), tonnes in self.flows[kind].items():
                totals[zone, facility] += tonnes
        return totals

    # What a policy or a friction may read and write

    def supply_t(self, zone: str, chemistry: str) -> float:
        return self.ledger.supply[self.row][self.chain.zone_names[zone]][self.chain.chemistry_names[chemistry]]

    def demand_t(self, zone: str, chemistry: str) -> float:
        return self.ledger.demand[self.row][self.chain.zone_names[zone]][self.chain.chemistry_names[chemistry]]

    def price_usd_per_t(self, zone: str, material: str) -> float:
        return self.ledger.prices[self.row][self.chain.zone_names[zone]][self.chain.material_names[material]]

    def value_usd_per_t(self, zone: str, material: str) -> float:
        return self.ledger.values[self.row][self.chain.zone_names[zone]][self.chain.material_names[material]]

    def capacity_t(self, zone: str, facility: str) -> float:
        return self.ledger.plants.estate.capacity_t(zone, facility, self.number)

    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        for bound, sign in (at_least, -1), (at_most, 1):
            if bound is not None and (excess := sign * (amount - bound) - RELATIVE * abs(bound)) > 0:
                policy, zone = self._settling
                unit = self.ledger.experiment.problem.templates.by_year[self.number].limit_unit(policy, name)
                if excess > LIMIT_LEEWAY * self.tolerance_t * unit:
                    self.violations.append(Violation("policy", zone, self.number, name, bound, amount))

    def total(self, kind: str, zone: Names = None, item: Names = None, via: Names = None) -> float:
        total = super().total(kind, zone, item, via)
        if self._is_counted or kind not in (*STOCKS, "in_transit"):  # but a friction may ask before they are counted
            return total
        return sum(t for at, t in self.ledger.held_t().items() if all(map(among, at, (kind, zone, item, via))))

    def note(self, event: str, zone: str, *, tonnes: float) -> None:
        self._trace(event, zone, tonnes=tonnes)

    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> float:
        if stock == MATERIAL and item not in self.chain.trades(self.chain.zone(zone)).stocked:
            return 0.0
        if not self.is_decided(Flow(kind, zone, item, stock)):
            raise InputError(f"no operator orders {kind!r}, so a friction cannot withdraw it; use year.remove_excess")
        return self.flows[kind].get((zone, item, stock), 0.0)  # `count_stocks` has made it

    def remove_excess(self, kind: str, zone: str, limit_t: float) -> float:
        if (kind in KINDS and kind != "disposed") or math.isnan(limit_t) or zone not in self.chain.zone_names:
            raise InputError(f"remove_excess{kind, zone, limit_t} needs a new kind of flow, a zone and a number")
        stocks, limit_t = [Flow(RETIRED, zone, name) for name in self.chain.chemistry_names], max(limit_t, 0.0)
        total, removed = sum(self.ledger.stocks[stock] for stock in stocks), self.flows[kind]
        for stock in stocks if total > limit_t else ():
            tonnes = self.ledger.take(stock, self.ledger.stocks[stock] * (1 - limit_t / total))
            removed[zone, stock.item, stock.kind] += tonnes
            if self._is_counted and tonnes:
                self.record(*stock, tonnes=-tonnes)
        return max(total - limit_t, 0.0)

    # Closing the year

    def count_stocks(self) -> None:
        """After the withdrawals that were ordered, such as disposal, which need no process of their own."""
        self._is_counted = True
        for flow in self.orders:
            if flow.via in STOCKS:
                self.record(*flow, tonnes=self.ledger.take(Flow(flow.via, flow.zone, flow.item), self.orders[flow]))
                self.limited_by[flow] = "stock"
        for place, tonnes in self.ledger.held_t().items():
            if tonnes:
                self.record(*place, tonnes=tonnes)

    def count_costs(self) -> None:
        """Equation (4a), from the tonnes that really moved."""
        chain, rates, flows = self.chain, self.ledger.rates, self.flows
        self.ledger.largest_t = max(self.ledger.largest_t, *(max(f.values(), default=0.0) for f in flows.values()))
        for zone, (usd, energy, ghg) in zip(chain.zone_names, self.ledger.other_materials[self.row]):
            self.charge("other_materials", zone, usd)
            self.energy_mj[zone] += energy
            self.ghg_t_co2e[zone] += ghg
        purchases = ("cathode_bought", "new_cathode", 1.0), ("precursor_bought", "precursors", chain.markup)
        for kind, term, markup in purchases:
            for (zone, material, _), tonnes in flows[kind].items():
                self.charge(term, zone, markup * self.price_usd_per_t(zone, material) * tonnes)
                self.emit(zone, chain.material(material).footprint, tonnes)
        for (zone, name, _), tonnes in flows["collected"].items():
            if (chemistry := chain.chemistry(name)).has_price:
                self.charge("feed", zone, KG_PER_T * self._feed_usd_per_kg(chemistry, zone) * tonnes)
        for (zone, feed, facility), tonnes in (*flows["recycled"].items(), *flows["refined"].items()):
            process = chain.recyclers[facility]
            self._run("recycling", process.recipe(feed), process.usd_per_kg, (zone, feed, facility), tonnes)
        for (term, zone, _), usd in self.ledger.plants.estate.bills_usd[self.number].items():
            if term == EXISTING_PLANTS:  # the new ones are the plan's cost, which the audit checks apart
                self.charge(term, zone, usd)
        for (zone, powder, facility), tonnes in flows["cathode_output"].items():
            line = chain.lines[facility]
            self._run("cathode_production", line.recipe, line.usd_per_kg, (zone, powder, facility), tonnes)
        for (zone, product, via), tonnes in flows["converted"].items():
            self._run("conversion", rates.conversions[product].recipe, 0.0, (zone, product, via), tonnes)
        for (zone, material, _), tonnes in flows["sold"].items():
            self.charge("resale", zone, -chain.sale_rate(material) * self.value_usd_per_t(zone, material) * tonnes)
        afloat = [((z, item, stock), t) for (z, item, stock), t in flows["in_transit"].items() if stock == MATERIAL]
        for (zone, material, _), tonnes in (*flows[MATERIAL].items(), *afloat):
            self.charge("holding", zone, chain.holding_rate * self.value_usd_per_t(zone, material) * tonnes)
        for cargo, kind in CARGO.items():
            for (origin, item, destination), tonnes in flows[kind].items():
                lane = rates.lanes[origin, destination]
                self.charge("transport", origin, lane.usd_per_t(chain, cargo, item) * tonnes)
                self.emit(origin, lane.footprint, tonnes)

    def _feed_usd_per_kg(self, chemistry: Chemistry, zone: str) -> float:
        chain, payables = self.chain, chemistry.payables.items()
        prices = dict(zip(chain.metals, self.ledger.conditions.metal_usd_per_kg[self.row, chain.zone_names[zone]]))
        paid = (share * chain.metal_kg(chemistry.inputs, metal) * float(prices[metal]) for metal, share in payables)
        return chemistry.usd_per_kg + sum(paid)

    def _run(self, term: str, recipe: Recipe, flat_usd_per_kg: float, place: FlowKey, tonnes: float) -> None:
        zone, _, _ = place
        utilities, footprint = self.ledger.rates.of(recipe, zone, place)
        reagents = sum(kg * self.price_usd_per_t(zone, material) for material, kg in recipe.materials.items())
        self.charge(term, zone, (self.chain.markup * (reagents + utilities) + KG_PER_T * flat_usd_per_kg) * tonnes)
        self.emit(zone, footprint, tonnes)

    def settle(self) -> None:
        """The frictions' and the policies' own equations, with the actual tonnes. Then the books are closed."""
        for friction in self.ledger.experiment.frictions:
            for zone in friction.zones_in(self):
                self._settling = None, zone
                friction.add_to(self, zone)
        for (term, zone), usd in self.costs_usd.items() if self.ledger.experiment.frictions else ():
            if not (math.isfinite(usd) and zone in self.chain.zone_names):
                raise InputError(f"a friction's charge{term, zone, usd} needs a zone and a finite number")
        for levers, zone in joint_levers(self):
            levers[0].settle_jointly(levers, self, zone)
        for position, policy, zone in in_turn(self):
            self._settling = position, zone
            policy.settle(self, zone)
        self.closing_t, self.is_closed = dict(self.ledger.stocks), True
