"""What goes wrong in practice. The optimiser knows nothing of these; the rollout suffers them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, ClassVar

import attrs
import numpy as np

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import NonNegative, Range, Share
from battopt.domain.horizon import Horizon
from battopt.domain.scope import Scoped, Selection, lane_misfits, listed
from battopt.domain.year import among
from battopt.domain.zones import Lane
from battopt.errors import unknowns

DAYS_PER_YEAR = 365.0


@attrs.frozen(repr=False)
class Friction(Scoped):
    zone: Selection = None


@attrs.frozen(kw_only=True, repr=False)
class LaneFriction(Friction):
    origin: Selection = None

    def hits(self, lane: Lane, year: int) -> bool:
        return among(lane.origin, self.origin) and among(lane.destination, self.zone) and self.covers(year)

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from lane_misfits(chain, self.origin, self.zone)


@attrs.frozen(kw_only=True, repr=False)
class Transit(LaneFriction):
    """Shipments from `origin` to `zone` take `days`, plus an exponential delay with mean `mean_delay_days`."""

    kind: ClassVar[str] = "transit"
    days: NonNegative = 0.0
    mean_delay_days: NonNegative = 0.0

    def years(self, rng: np.random.Generator, shipments: int) -> np.ndarray:
        return (self.days + self.mean_delay_days * rng.exponential(size=shipments)) / DAYS_PER_YEAR


@attrs.frozen(kw_only=True, repr=False)
class LaneClosure(LaneFriction):
    """Nothing leaves `origin` for `zone`."""

    kind: ClassVar[str] = "lane_closure"


@attrs.frozen(kw_only=True, repr=False)
class PlantFriction(Friction):
    facility: Selection = None

    def hits(self, zone: str, facility: str, year: int | None = None) -> bool:
        return among(zone, self.zone) and among(facility, self.facility) and (year is None or self.covers(year))

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().misfits(chain, horizon)
        yield from unknowns("facility", listed(self.facility), chain.facility_names)


@attrs.frozen(kw_only=True, repr=False)
class Outage(PlantFriction):
    """`share` of a zone's `facility` capacity stops `per_year` times a running year, for `mean_days` on average.

    Both times are exponential.
    """

    kind: ClassVar[str] = "outage"
    per_year: Annotated[float, Range(0, 365)]
    mean_days: NonNegative
    share: Share = 1.0


@attrs.frozen(kw_only=True, repr=False)
class LateStart(PlantFriction):
    """New capacity starts `delay_years` late and takes `ramp_years` to reach full output. It is paid for on time."""

    kind: ClassVar[str] = "late_start"
    delay_years: NonNegative = 0.0
    ramp_years: NonNegative = 0.0


@attrs.frozen(kw_only=True, repr=False)
class YieldShortfall(PlantFriction):
    """Recycling plants recover `share` less than their recipe says."""

    kind: ClassVar[str] = "yield_shortfall"
    share: Share

    def misfits(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from Friction.misfits(self, chain, horizon)
        yield from unknowns("recycling facility", listed(self.facility), chain.recyclers)


@attrs.frozen(kw_only=True, repr=False)
class LimitedStorage(Friction):
    """A zone's yard holds `limit_t` of retired batteries. The rest overflows, and is lost at `usd_per_kg`."""

    kind: ClassVar[str] = "limited_storage"
    limit_t: NonNegative
    usd_per_kg: NonNegative = 0.0
