"""One year of operations as a Pyomo block."""

from collections.abc import Sequence
from typing import Protocol

import pyomo.environ as pyo

from battopt.domain import Amount, Flow, ModelYear, Names, Policy, SupplyChain
from battopt.domain.flows import STOCKS
from battopt.domain.policy import in_turn
from battopt.domain.year import among
from battopt.errors import InputError, refuse, unknowns
from battopt.levers.base import joint_levers
from battopt.levers.clearance import Clearance
from battopt.levers.origin import origin_bans
from battopt.model.block_writer import Author, BlockWriter


class Inputs(Protocol):
    """What a year takes from outside: numbers in the extensive form, placeholders on the fast path."""

    def figure(self, name: str, zone: str, item: str) -> Amount: ...

    def capacity_t(self, zone: str, facility: str) -> Amount: ...

    def opening_t(self, stock: Flow) -> Amount: ...


class YearBlock(BlockWriter, ModelYear):
    """Asks the chain and then each policy for their part of one year, and closes the stock balances."""

    def __init__(
        self, block: pyo.Block, chain: SupplyChain, policies: Sequence[Policy], number: int, inputs: Inputs
    ) -> None:
        ModelYear.__init__(self, chain, policies, number)
        BlockWriter.__init__(self, block)
        self.inputs = inputs
        self.decisions: dict[Flow, Amount] = {}
        self.is_dated = False  # whether anything asked which year it is
        self._totals_read: list[tuple[str, tuple[Names, ...]]] = []  # by whom, and of which flows

        chain.add_to(self)
        self._add_policies()
        for stock in self.closing_t:
            self.balance(stock, inputs.opening_t(stock))

    def _add_policies(self) -> None:
        for position, policy in enumerate(self.policies):
            self.author = Author(position, repr(policy))
            policy.prepare(self)
        if bans := origin_bans(self.policies):  # their accounts read what any policy brings into a stock
            Clearance(bans, self.chain).add_to(self)
        for levers, zone in joint_levers(self):
            self._totals_read.clear()
            self.author = Author(words=repr(levers[0]))
            levers[0].add_jointly(levers, self, zone)
        self._totals_read.clear()  # only from here on does the order of the list matter
        for position, policy, zone in in_turn(self):
            self.author = Author(position, repr(policy))
            policy.add_to(self, zone)

    @property
    def number(self) -> int:
        self.is_dated = True
        return self._number

    def figure(self, name: str, zone: str, item: str) -> Amount:
        return self.inputs.figure(name, zone, item)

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
        self._totals_read.append((self.author.words, (kind, zone, item, via)))
        return super().total(kind, zone, item, via)

    def decision(self, flow: Flow) -> Amount:
        kind, zone, item, via = flow
        if flow in self.decisions:
            raise InputError(f"{self.author.words} and another policy both decide {kind!r} in {zone}; merge them")
        self.decisions[flow] = self.variable(kind, (zone, item, via) if via else (zone, item))
        return self.decisions[flow]

    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> Amount:
        refuse(unknowns("stock", [stock], STOCKS) or unknowns(f"item of {stock}", [item], self.chain.items_in(stock)))
        if Flow(stock, self.chain.zone(zone).name, item) not in self.closing_t:
            return 0.0  # none can be in this zone
        flow, writer = Flow(kind, zone, item, stock), self.author.words
        for reader, names in self._totals_read:
            if reader != writer and all(map(among, flow, names)):
                raise InputError(f"{reader} reads {kind!r} before {writer} adds to it; swap them in policies")
        tonnes = self.decision(flow)
        self.change_stock(Flow(stock, zone, item), -tonnes)
        return self.record(*flow, tonnes=tonnes)
