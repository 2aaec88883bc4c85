"""Levers on what operations cost and may do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import NonNegative, Share
from battopt.domain.conditions import Conditions
from battopt.domain.horizon import Horizon
from battopt.domain.policy import JointLever, Lever, Policy
from battopt.domain.scope import Selection, lane_misfits, listed
from battopt.domain.year import KG_PER_T, Amount, Year, among
from battopt.domain.zones import CARGO
from battopt.errors import unknowns

if TYPE_CHECKING:
    from battopt.rollout.ledger import Books


@attrs.frozen(kw_only=True, repr=False)
class BatteryLever(Lever):
    """A lever that can be limited to some chemistries."""

    chemistry: Selection = None

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("chemistry", listed(self.chemistry), chain.chemistry_names)


@attrs.frozen(kw_only=True, repr=False)
class RecyclingLever(BatteryLever):
    """A payment on each kg recycled, which can be limited to some facilities too."""

    facility: Selection = None

    def recycled_kg(self, year: Year, zone: str) -> Amount:
        return KG_PER_T * year.total("recycled", zone, self.chemistry, self.facility)

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("recycling facility", listed(self.facility), chain.recyclers)


@attrs.frozen(kw_only=True, repr=False)
class ProductionCredit(RecyclingLever):
    """The paper's credit (section 6.4): the public pays `usd_per_kg` of battery recycled. Two add."""

    kind: ClassVar[str] = "production_credit"
    public_terms = ("production_credit",)
    usd_per_kg: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        year.charge("production_credit", zone, -self.usd_per_kg * self.recycled_kg(year, zone))


@attrs.frozen(kw_only=True, repr=False)
class GateFee(RecyclingLever):
    """The recycler pays `usd_per_kg` for each battery that it recycles, or is paid if that is negative.

    Two add.
    """

    kind: ClassVar[str] = "gate_fee"
    usd_per_kg: float

    def add_to(self, year: Year, zone: str) -> None:
        year.charge("gate_fee", zone, self.usd_per_kg * self.recycled_kg(year, zone))


@attrs.frozen(kw_only=True, repr=False)
class DisassemblyCost(RecyclingLever):
    """Taking packs apart costs `usd_per_kg` recycled. EverBatt 2020 has 1.25 for packs, 0.85 for modules.

    Two add.
    """

    kind: ClassVar[str] = "disassembly_cost"
    usd_per_kg: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        year.charge("disassembly", zone, self.usd_per_kg * self.recycled_kg(year, zone))


@attrs.frozen(kw_only=True, repr=False)
class PackagingCost(BatteryLever):
    """Hazardous packaging costs `usd_per_kg` of batteries shipped out. EverBatt 2020 has 0.589. Two add."""

    kind: ClassVar[str] = "packaging_cost"
    usd_per_kg: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        shipped = year.total("shipped_batteries", zone, self.chemistry)
        year.charge("packaging", zone, KG_PER_T * self.usd_per_kg * shipped)


@attrs.frozen(kw_only=True, repr=False)
class CollectionRate(BatteryLever):
    """Only `share` of the batteries that retire reach the chain. Of two, the later in the list holds."""

    kind: ClassVar[str] = "collection_rate"
    share: Share

    def adjust(self, conditions: Conditions) -> Conditions:
        return conditions.scaled("supply_t", np.where(self._covered(conditions), self.share, 1.0))

    def adjust_before(self, later: Sequence[Policy], conditions: Conditions) -> Conditions:
        adjusted = self.adjust(conditions)
        replaced = np.any([rate._covered(conditions) for rate in later if isinstance(rate, CollectionRate)], axis=0)
        return attrs.evolve(adjusted, supply_t=np.where(replaced, conditions.supply_t, adjusted.supply_t))

    def _covered(self, conditions: Conditions) -> np.ndarray:
        return self.where(conditions, conditions.chain.chemistry_names, self.chemistry)


@attrs.frozen(kw_only=True, repr=False)
class BatteryStorage(JointLever):
    """Retired batteries left at the end of a year cost `usd_per_kg_year`, and a zone holds `limit_t` at most.

    With `disposal_usd_per_kg` they can be disposed of at that price; without it they must be recycled or
    shipped. Of two, the fees add, the tighter limit holds, and disposal is at the lower price.
    """

    kind: ClassVar[str] = "battery_storage"
    usd_per_kg_year: NonNegative = 0.0
    limit_t: NonNegative | None = None
    disposal_usd_per_kg: NonNegative | None = None

    @classmethod
    def add_jointly(cls, levers: Sequence[Self], year: Year, zone: str) -> None:
        if prices := [lever.disposal_usd_per_kg for lever in levers if lever.disposal_usd_per_kg is not None]:
            for chemistry in year.chain.chemistry_names:
                disposed = year.withdraw("disposed", "retired_stock", zone, chemistry)
                year.charge("disposal", zone, KG_PER_T * min(prices) * disposed)

    @classmethod
    def settle_jointly(cls, levers: Sequence[Self], books: Books, zone: str) -> None:
        limits = [lever.limit_t for lever in levers if lever.limit_t is not None]
        if limits and any(lever.disposal_usd_per_kg is not None for lever in levers):
            books.order_excess("disposed", zone, min(limits))
        cls.add_jointly(levers, books, zone)

    def add_to(self, year: Year, zone: str) -> None:
        super().add_to(year, zone)
        stored = year.total("retired_stock", zone)
        # As with materials, a rollout charges for goods on their way here, or a slow ship would be a free store.
        afloat = year.total("in_transit", zone, via="retired_stock")
        year.charge("battery_storage", zone, KG_PER_T * self.usd_per_kg_year * (stored + afloat))
        if self.limit_t is not None:
            year.limit(f"storage in {zone}", stored, at_most=self.limit_t)


@attrs.frozen(kw_only=True, repr=False)
class CarbonPrice(Lever):
    """Each tonne of CO2e counted in a zone, upstream emissions included, costs `usd_per_t_co2e`. Two add."""

    kind: ClassVar[str] = "carbon_price"
    public_terms = ("carbon_price",)
    goes_last = True
    usd_per_t_co2e: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        year.charge("carbon_price", zone, self.usd_per_t_co2e * year.ghg_t_co2e[zone])


@attrs.frozen(kw_only=True, repr=False)
class PriceShock(Lever):
    """The price of `metal` (default: all) is `factor` times what it would have been. Two multiply."""

    kind: ClassVar[str] = "price_shock"
    metal: Selection = None
    factor: NonNegative

    def adjust(self, conditions: Conditions) -> Conditions:
        covered = self.where(conditions, conditions.chain.metals, self.metal)
        return conditions.scaled("metal_usd_per_kg", np.where(covered, self.factor, 1.0))

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("metal", listed(self.metal), chain.metals)


@attrs.frozen(kw_only=True, repr=False)
class RecoveredValue(Lever):
    """Recovered `material` is worth `usd_per_kg` at reference metal prices, in place of its listed value.

    Of two, the later in the list holds.
    """

    kind: ClassVar[str] = "recovered_value"
    material: str
    usd_per_kg: NonNegative

    def adjust(self, conditions: Conditions) -> Conditions:
        covered = self.where(conditions, conditions.chain.material_names, self.material)
        return conditions.revalued(covered, self.usd_per_kg)

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("recovered material", [self.material], chain.recovered)


@attrs.frozen(kw_only=True, repr=False)
class OpenLoop(JointLever):
    """The recycler of section 3.4: it makes no batteries, and sells any amount of powder at its full price.

    Two are the same as one.
    """

    kind: ClassVar[str] = "open_loop"

    def adjust(self, conditions: Conditions) -> Conditions:
        return conditions.scaled("demand_t", ~self.where(conditions, conditions.chain.chemistry_names))

    @classmethod
    def add_jointly(cls, levers: Sequence[Self], year: Year, zone: str) -> None:
        for powder in year.chain.powders:
            if powder in year.chain.stocked:
                sold = year.withdraw("powder_sold", "material_stock", zone, powder)
                year.charge("powder_sales", zone, -year.price_usd_per_t(zone, powder) * sold)


@attrs.frozen(kw_only=True, repr=False)
class TradeLever(Lever):
    """A lever on imports into `zone` from `origin` (default: anywhere), of `cargo` (default: both kinds)."""

    origin: Selection = None
    cargo: Literal["batteries", "materials"] | None = None

    def imports_t(self, year: Year, zone: str) -> Amount:
        kinds = [kind for cargo, (kind, _) in CARGO.items() if among(cargo, self.cargo)]
        return sum(year.total(kind, self.origin, via=zone) for kind in kinds)

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from lane_misfits(chain, self.origin, self.zone)


@attrs.frozen(kw_only=True, repr=False)
class Tariff(TradeLever):
    """Imports into `zone` pay `usd_per_kg`. Two add."""

    kind: ClassVar[str] = "tariff"
    public_terms = ("tariff",)
    usd_per_kg: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        year.charge("tariff", zone, KG_PER_T * self.usd_per_kg * self.imports_t(year, zone))


@attrs.frozen(kw_only=True, repr=False)
class Quota(TradeLever):
    """Imports into `zone` are at most `t_per_year`. Of two, each holds."""

    kind: ClassVar[str] = "quota"
    t_per_year: NonNegative

    def add_to(self, year: Year, zone: str) -> None:
        year.limit(f"imports into {zone}", self.imports_t(year, zone), at_most=self.t_per_year)


@attrs.frozen(kw_only=True, repr=False)
class TradeBan(TradeLever):
    """Nothing is imported into `zone`. Two are the same as one."""

    kind: ClassVar[str] = "trade_ban"

    def add_to(self, year: Year, zone: str) -> None:
        year.limit(f"imports into {zone}", self.imports_t(year, zone), at_most=0.0)
