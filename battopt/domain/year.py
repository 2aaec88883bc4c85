"""One year of operations, as the domain objects see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from battopt.errors import InputError, unknown

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.materials import Footprint
    from battopt.domain.scope import Scoped

KG_PER_T = 1000.0

Amount = Any  # a Pyomo expression in the optimiser, a number in the rollout's ledger
Names = str | Collection[str] | None
Place = tuple[str, str, str]  # zone, item, via

STOCKS = ("retired_stock", "material_stock")
KINDS = {
    "collected": "retired batteries that reach the chain",
    "retired_stock": "retired batteries held at the end of the year",
    "shipped_batteries": "retired batteries sent to the zone in `via`",
    "recycled": "batteries processed by the facility in `via`",
    "recovered": "material won by the facility in `via`",
    "sold": "recovered material sold",
    "material_stock": "material held at the end of the year",
    "shipped_materials": "material sent to the zone in `via`",
    "converted": "precursor made from recovered material",
    "precursor_needed": "precursor that the cathode lines consume",
    "precursor_bought": "precursor bought new",
    "cathode_output": "powder made by the line in `via`",
    "cathode_needed": "powder that new batteries consume",
    "cathode_reused": "powder for new batteries taken from the stock",
    "cathode_bought": "powder bought new",
    "manufactured": "new batteries made",
    "disposed": "retired batteries disposed of under `BatteryStorage`",
    "powder_sold": "powder sold under `OpenLoop`",
    "content_required": "recycled metal that `RecycledContent` asks for",
    "content_shortfall": "the part of it that is missing",
    "claims_counted": "recycled metal used in `zone` and counted towards the target of the zone in `via`",
    "in_transit": "in a rollout, goods on their way to `zone` at the end of the year",
}


class Flow(NamedTuple):
    """Names tonnes of an `item` in a `zone`. `via` is the facility, or a shipment's destination."""

    kind: str
    zone: str
    item: str
    via: str = ""


def among(name: str, names: Names) -> bool:
    return names is None or (name == names if isinstance(names, str) else name in names)


class Year(ABC):
    """What a policy may read and write in one year.

    The optimiser passes a year whose amounts are Pyomo expressions, and the rollout one whose amounts are
    the numbers in its ledger. So one `Policy.add_to` serves both.
    """

    def __init__(self, chain: SupplyChain, policies: Sequence[Scoped], number: int) -> None:
        self.chain, self.policies = chain, policies
        self._number = number
        self.flows: dict[str, dict[Place, Amount]] = defaultdict(lambda: defaultdict(float))  # by kind
        self.costs_usd: dict[tuple[str, str], Amount] = defaultdict(float)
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
        if kind not in KINDS and kind not in self.flows:
            raise InputError(unknown("kind of flow", kind, [*KINDS, *self.flows]))
        self.chain.check_names(zone, item, via)
        return sum(
            tonnes
            for (z, i, v), tonnes in self.flows.get(kind, {}).items()
            if among(z, zone) and among(i, item) and among(v, via)
        )

    def record(self, kind: str, zone: str, item: str, via: str = "", *, tonnes: Amount) -> Amount:
        """Add to a flow, for totals and result tables."""
        self.flows[kind][zone, item, via] += tonnes
        return tonnes

    def charge(self, term: str, zone: str, usd: Amount) -> None:
        """Add to a named term of the year's cost. An income is negative."""
        self.costs_usd[term, zone] += usd

    def emit(self, zone: str, footprint: Footprint, tonnes: Amount) -> None:
        """Count the energy and greenhouse gases of some tonnes."""
        self.energy_mj[zone] += footprint.energy_mj * KG_PER_T * tonnes
        self.ghg_t_co2e[zone] += footprint.ghg_kg_co2e * tonnes
