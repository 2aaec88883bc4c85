"""One year of operations, as the domain objects see it: in the optimiser's model, or in the rollout's ledger."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from battopt.domain.flows import COST, ENERGY, GHG, KINDS, PUBLIC_KINDS, Flow
from battopt.errors import InputError, unknown

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.materials import Footprint
    from battopt.domain.policy import Policy
    from battopt.domain.scope import Scoped

KG_PER_T = 1000.0

Amount = Any  # a Pyomo expression in the optimiser, a number in the rollout's ledger
Index = tuple[object, ...]  # the names that tell a variable or a constraint from others of its kind
Names = str | Collection[str] | None
FlowKey = tuple[str, str, str]  # zone, item, via


def among(name: str, names: Names) -> bool:
    return names is None or (name == names if isinstance(names, str) else name in names)


class FlowIndex:
    """The keys of one kind of flow, by zone and by `via`. Without it, each zone's totals would read all zones."""

    def __init__(self, flows: dict[FlowKey, Amount]) -> None:
        self._flows, self._indexed = flows, 0
        self._by_zone: dict[str, list[FlowKey]] = defaultdict(list)
        self._by_via: dict[str, list[FlowKey]] = defaultdict(list)

    def candidates(self, zone: Names, via: Names) -> Iterable[FlowKey]:
        newest_first = list(itertools.islice(reversed(self._flows), len(self._flows) - self._indexed))
        for key in reversed(newest_first):
            self._by_zone[key[0]].append(key)
            self._by_via[key[2]].append(key)
        self._indexed = len(self._flows)
        if isinstance(zone, str):
            return self._by_zone[zone]
        return self._by_via[via] if isinstance(via, str) else self._flows


class Year(ABC):
    """What a policy may read and write in one year.

    The optimiser passes a year whose amounts are Pyomo expressions, and the rollout one whose amounts are
    the numbers in its ledger. So one `Policy.add_to` serves both.
    """

    def __init__(self, chain: SupplyChain, policies: Sequence[Policy], number: int) -> None:
        self.chain, self.policies, self._number = chain, policies, number
        self.flows: dict[str, dict[FlowKey, Amount]] = defaultdict(lambda: defaultdict(float))  # by kind
        self._indices: dict[str, FlowIndex] = {}
        self.costs_usd: dict[tuple[str, str], Amount] = defaultdict(float)  # by term and zone
        self.energy_mj: dict[str, Amount] = defaultdict(float)
        self.ghg_t_co2e: dict[str, Amount] = defaultdict(float)

    @property
    def number(self) -> int:
        """The calendar year."""
        return self._number

    def is_under(self, scoped: Scoped) -> bool:
        return scoped.covers(self._number)

    @abstractmethod
    def supply_t(self, zone: str, chemistry: str) -> Amount:
        """Retired batteries that reach the chain."""

    @abstractmethod
    def demand_t(self, zone: str, chemistry: str) -> Amount:
        """New batteries to be made."""

    @abstractmethod
    def price_usd_per_t(self, zone: str, material: str) -> Amount:
        """What a new material costs."""

    @abstractmethod
    def value_usd_per_t(self, zone: str, material: str) -> Amount:
        """What a recovered material is worth (v in the paper)."""

    @abstractmethod
    def capacity_t(self, zone: str, facility: str) -> Amount:
        """The most that the zone's plants of this type can process in the year."""

    @abstractmethod
    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        """Require an amount to stay within bounds. Errors and audits quote `name`."""

    @abstractmethod
    def withdraw(self, kind: str, stock: str, zone: str, item: str) -> Amount:
        """Open a new way out of `retired_stock` or `material_stock`, and return the tonnes that take it."""

    def total(self, kind: str, zone: Names = None, item: Names = None, via: Names = None) -> Amount:
        """The tonnes in all flows of a kind, such as `recycled`, that match the names given."""
        if kind not in PUBLIC_KINDS and kind not in self.flows:
            raise InputError(unknown("kind of flow", kind, [*PUBLIC_KINDS, *self.flows]))
        self.chain.check_names(zone, item, via)
        if kind not in self.flows:
            return 0
        if kind not in self._indices:
            self._indices[kind] = FlowIndex(self.flows[kind])
        flows, keys = self.flows[kind], self._indices[kind].candidates(zone, via)
        return sum(flows[z, i, v] for z, i, v in keys if among(z, zone) and among(i, item) and among(v, via))

    def record(self, kind: str, zone: str, item: str, via: str = "", *, tonnes: Amount) -> Amount:
        """Add to a flow, for totals and result tables. It changes no stock."""
        self.flows[kind][zone, item, via] += tonnes
        return tonnes

    def charge(self, term: str, zone: str, usd: Amount) -> None:
        """Add to a named term of the year's cost. An income is negative."""
        self.costs_usd[term, zone] += usd

    def emit(self, zone: str, footprint: Footprint, tonnes: Amount) -> None:
        """Count the energy and greenhouse gases of some tonnes."""
        self.energy_mj[zone] += footprint.energy_mj * KG_PER_T * tonnes
        self.ghg_t_co2e[zone] += footprint.ghg_kg_co2e * tonnes

    def measures(self) -> Iterator[tuple[str, Mapping[FlowKey, Amount]]]:
        """The year's accounts, by kind and then by the rest of each `Measure`."""
        yield from self.flows.items()
        yield COST, {(zone, term, ""): usd for (term, zone), usd in self.costs_usd.items()}
        yield ENERGY, {(zone, "", ""): amount for zone, amount in self.energy_mj.items()}
        yield GHG, {(zone, "", ""): amount for zone, amount in self.ghg_t_co2e.items()}


class ModelYear(Year):
    """A year in the optimiser, whose flows are still to be decided. `Chemistry` and `Material` show its balances."""

    def __init__(self, chain: SupplyChain, policies: Sequence[Policy], number: int) -> None:
        super().__init__(chain, policies, number)
        self.closing_t: dict[Flow, Amount] = {}  # the stocks that are carried into the next year
        self._change_t: dict[Flow, Amount] = defaultdict(float)

    @abstractmethod
    def figure(self, name: str, zone: str, item: str) -> Amount:
        """One of those that follow from the chain and the year, such as `feed_usd_per_t`."""

    def may_leave(self, zone: str, chemistry: str) -> bool:
        """Whether collecting is a choice."""
        return any(self.is_under(policy) and policy.may_leave(self.chain, zone, chemistry) for policy in self.policies)

    @abstractmethod
    def decision(self, flow: Flow) -> Amount:
        """A new variable, in tonnes and at least 0."""

    @abstractmethod
    def constrain(
        self, name: str, index: Index, amount: Amount, *, at_least: Amount = None, at_most: Amount = None
    ) -> None: ...

    def decide(self, kind: str, zone: str, item: str, via: str = "") -> Amount:
        """A flow whose tonnes the optimiser chooses."""
        return self.move(kind, zone, item, via, tonnes=self.decision(Flow(kind, zone, item, via)))

    def move(self, kind: str, zone: str, item: str, via: str = "", *, tonnes: Amount) -> Amount:
        """Record a flow, and drain and fill the stocks that `KINDS` gives for it."""
        if flow_kind := KINDS.get(kind):
            if flow_kind.drains:
                self.change_stock(flow_kind.source(zone, item, via), -tonnes)
            if flow_kind.fills:
                self.change_stock(flow_kind.target(zone, item, via), tonnes)
        return self.record(kind, zone, item, via, tonnes=tonnes)

    def change_stock(self, stock: Flow, tonnes: Amount) -> None:
        self._change_t[stock] = self._change_t[stock] + tonnes

    def carry(self, kind: str, zone: str, item: str) -> Amount:
        """A stock at the end of the year, which opens the next one."""
        self.closing_t[Flow(kind, zone, item)] = tonnes = self.decide(kind, zone, item)
        return tonnes

    def balance(self, stock: Flow, opening_t: Amount) -> None:
        """Equations (2c) to (2e), once all flows are known: closing = opening + all that fills - all that drains"""
        after, index = opening_t + self._change_t[stock], (stock.zone, stock.item)
        self.constrain(f"{stock.kind}_balance", index, self.closing_t[stock], at_least=after, at_most=after)


class LedgerYear(Year):
    """A year in the rollout, whose flows have happened. A friction's hooks receive one."""

    @abstractmethod
    def remove_excess(self, kind: str, zone: str, limit_t: float) -> float:
        """Take out the retired batteries above a limit, each chemistry in proportion, and return their tonnes."""

    @abstractmethod
    def note(self, event: str, zone: str, *, tonnes: float) -> None:
        """Add an event to the path's trace."""
