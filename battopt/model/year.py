"""One year of operations as a Pyomo block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import pyomo.environ as pyo

from battopt.domain.chain import SupplyChain
from battopt.domain.policy import Policy
from battopt.domain.year import STOCKS, Amount, Flow, Year
from battopt.errors import InputError, refuse, unknowns
from battopt.model.block import Writer


class Inputs(Protocol):
    """What a year takes from outside: numbers in the extensive form, placeholders on the fast path."""

    def figure(self, name: str, zone: str, item: str) -> Amount: ...

    def capacity_t(self, zone: str, facility: str) -> Amount: ...

    def opening_t(self, stock: Flow) -> Amount: ...


class Balance:
    """What enters and leaves one stock within the year."""

    def __init__(self) -> None:
        self.net: Amount = 0.0

    def give(self, tonnes: Amount) -> None:
        self.net = self.net + tonnes

    def take(self, tonnes: Amount) -> None:
        self.net = self.net - tonnes


class YearModel(Writer, Year):
    """Asks the chain and then each policy for their part of one year, and closes the stock balances."""

    def __init__(
        self, block: pyo.Block, chain: SupplyChain, policies: Sequence[Policy], number: int, inputs: Inputs
    ) -> None:
        Year.__init__(self, chain, number)
        Writer.__init__(self, block)
        self.inputs, self.policies = inputs, policies
        self.decisions: dict[Flow, Amount] = {}
        self.carried: list[Flow] = []
        self.dated = False  # whether anything asked which year it is
        self._balances: dict[Flow, Balance] = defaultdict(Balance)

        chain.add_to(self)
        for policy in policies:
            self.author = repr(policy)
            policy.prepare(self)
            for zone in policy.zones_in(self):
                policy.add_to(self, zone)
        for stock in self.carried:
            after = inputs.opening_t(stock) + self._balances[stock].net
            index = stock.zone, stock.item
            self.constrain(f"{stock.kind}_balance", index, self.decisions[stock], at_least=after, at_most=after)

    @property
    def number(self) -> int:
        self.dated = True
        return self._number

    def supply_t(self, zone: str, chemistry: str) -> Amount:
        return self.inputs.figure("supply_t", zone, chemistry)

    def demand_t(self, zone: str, chemistry: str) -> Amount:
        return self.inputs.figure("demand_t", zone, chemistry)

    def price_usd_per_t(self, zone: str, material: str) -> Amount:
        return self.inputs.figure("price_usd_per_t", zone, material)

    def value_usd_per_t(self, zone: str, material: str) -> Amount:
        return self.inputs.figure("value_usd_per_t", zone, material)

    def capacity_t(self, zone: str, facility: str) -> Amount:
        return self.inputs.capacity_t(self.chain.zone(zone).name, self.chain.facility(facility).name)

    def decide(self, kind: str, zone: str, item: str, via: str = "") -> Amount:
        """A new decision, in tonnes and at least 0."""
        flow = Flow(kind, zone, item, via)
        if flow in self.decisions:
            raise InputError(f"{self.author} and an earlier policy both decide {kind!r} in {zone}; merge them")
        self.decisions[flow] = self.variable(kind, (zone, item, via) if via else (zone, item))
        return self.record(*flow, tonnes=self.decisions[flow])

    def carry(self, kind: str, zone: str, item: str) -> Amount:
        """A stock at the end of the year, which opens the next one."""
        self.carried.append(Flow(kind, zone, item))
        return self.decide(kind, zone, item)

    def stock(self, kind: str, zone: str, item: str) -> Balance:
        return self._balances[Flow(kind, zone, item)]

    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> Amount:
        refuse(unknowns("stock", [stock], STOCKS) or unknowns(f"item of {stock}", [item], self.chain.items_in(stock)))
        tonnes = self.decide(kind, zone, item, stock)
        self.stock(stock, zone, item).take(tonnes)
        return tonnes
