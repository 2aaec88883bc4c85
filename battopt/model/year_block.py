"""One year of operations as a Pyomo block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import pyomo.environ as pyo

from battopt.domain.chain import SupplyChain
from battopt.domain.policy import Policy, in_turn, joint_levers
from battopt.domain.year import STOCKS, Amount, Flow, Names, Year, among
from battopt.errors import InputError, refuse, unknowns
from battopt.model.block_writer import Writer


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

    policies: Sequence[Policy]

    def __init__(
        self, block: pyo.Block, chain: SupplyChain, policies: Sequence[Policy], number: int, inputs: Inputs
    ) -> None:
        Year.__init__(self, chain, policies, number)
        Writer.__init__(self, block)
        self.inputs = inputs
        self.decisions: dict[Flow, Amount] = {}
        self.carried: list[Flow] = []
        self.dated = False  # whether anything asked which year it is
        self._balances: dict[Flow, Balance] = defaultdict(Balance)
        self._totals_read: list[tuple[str, tuple[Names, ...]]] = []  # by whom, and of which flows

        chain.add_to(self)
        self._add_policies()
        for stock in self.carried:
            after = inputs.opening_t(stock) + self._balances[stock].net
            index = stock.zone, stock.item
            self.constrain(f"{stock.kind}_balance", index, self.decisions[stock], at_least=after, at_most=after)

    def _add_policies(self) -> None:
        for policy in self.policies:
            self.author = repr(policy)
            policy.prepare(self)
        for levers, zone in joint_levers(self.policies, self):
            self.author = repr(levers[0])
            levers[0].add_jointly(levers, self, zone)
        self._totals_read.clear()  # only from here on does the order of the list matter
        for policy, zone in in_turn(self.policies, self):
            self.author = repr(policy)
            policy.add_to(self, zone)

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

    def total(self, kind: str, zone: Names = None, item: Names = None, via: Names = None) -> Amount:
        self._totals_read.append((self.author, (kind, zone, item, via)))
        return super().total(kind, zone, item, via)

    def decide(self, kind: str, zone: str, item: str, via: str = "", *, part: int = 0) -> Amount:
        """A new decision, in tonnes and at least 0. A flow that is decided in numbered parts is their sum."""
        flow = Flow(kind, zone, item, f"{via} part {part}".strip() if part else via)
        if flow in self.decisions:
            raise InputError(f"{self.author} and another policy both decide {kind!r} in {zone}; merge them")
        self.decisions[flow] = self.variable(kind, (zone, item, flow.via) if flow.via else (zone, item))
        return self.record(kind, zone, item, via, tonnes=self.decisions[flow])

    def carry(self, kind: str, zone: str, item: str) -> Amount:
        """A stock at the end of the year, which opens the next one."""
        self.carried.append(Flow(kind, zone, item))
        return self.decide(kind, zone, item)

    def stock(self, kind: str, zone: str, item: str) -> Balance:
        return self._balances[Flow(kind, zone, item)]

    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> Amount:
        refuse(unknowns("stock", [stock], STOCKS) or unknowns(f"item of {stock}", [item], self.chain.items_in(stock)))
        for reader, names in self._totals_read:
            if reader != self.author and all(map(among, (kind, zone, item, stock), names)):
                raise InputError(f"{reader} reads {kind!r} before {self.author} adds to it; swap them in policies")
        tonnes = self.decide(kind, zone, item, stock)
        self.stock(stock, zone, item).take(tonnes)
        return tonnes
