"""Surprises for sampled paths. Unlike a study's policies, no plan or operator expects them."""

from collections.abc import Iterator
from typing import Annotated

import attrs
import numpy as np

from battopt.domain import Checked, NonNegative, Range, Scoped, Selection, Share
from battopt.domain.conditions import FIGURES
from battopt.errors import refuse, unknowns, warn
from battopt.levers.operations import PriceShock
from battopt.uncertainty.fleet import Fleet, each_year
from battopt.uncertainty.market import Market
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import SPECK, Futures


class Stress(Checked):
    """Subclass this and override `apply` for a stress of your own."""

    __slots__ = ()

    def faults_in(self, futures: Futures) -> Iterator[str]:
        return iter(())

    def warnings_in(self, futures: Futures) -> Iterator[str]:
        return iter(())

    def require_fit(self, futures: Futures) -> None:
        refuse(f"{self!r}: {fault}" for fault in self.faults_in(futures))
        warn(f"{self!r}: {warning}" for warning in self.warnings_in(futures))

    def apply(self, path: ScenarioPath, rng: np.random.Generator) -> ScenarioPath:
        return path


@attrs.frozen
class PriceSwing(Stress):
    """A crash (`factor` below 1) or a spike in the price of `metal` (default: all)."""

    factor: NonNegative
    metal: Selection = attrs.field(default=None, kw_only=True)
    from_year: int | None = attrs.field(default=None, kw_only=True)
    to_year: int | None = attrs.field(default=None, kw_only=True)

    def faults_in(self, futures: Futures) -> Iterator[str]:
        return PriceShock(**attrs.asdict(self)).faults_in(futures.chain, futures.horizon)

    def apply(self, path: ScenarioPath, rng: np.random.Generator) -> ScenarioPath:
        return attrs.evolve(path, metal_usd_per_kg=PriceShock(**attrs.asdict(self)).adjust(path).metal_usd_per_kg)


@attrs.frozen
class DemandSlump(Stress):
    """The demand for new batteries is `factor` times what it would have been. Retirements stay as they were."""

    factor: NonNegative
    zone: Selection = attrs.field(default=None, kw_only=True)
    from_year: int | None = attrs.field(default=None, kw_only=True)
    to_year: int | None = attrs.field(default=None, kw_only=True)

    @property
    def _scope(self) -> Scoped:
        return Scoped(zone=self.zone, from_year=self.from_year, to_year=self.to_year)

    def faults_in(self, futures: Futures) -> Iterator[str]:
        return self._scope.faults_in(futures.chain, futures.horizon)

    def apply(self, path: ScenarioPath, rng: np.random.Generator) -> ScenarioPath:
        covered = self._scope.where(path, path.chain.chemistry_names)
        return path.scaled("demand_t", np.where(covered, self.factor, 1.0))


@attrs.frozen
class Noise(Stress):
    """Independent lognormal factors with mean 1: each year, on each zone's supply and demand and each metal.

    `volatility` is the standard deviation of their logarithm.
    """

    volatility: Annotated[float, Range(0, 2)]

    def apply(self, path: ScenarioPath, rng: np.random.Generator) -> ScenarioPath:
        for figure in FIGURES:
            years, zones, items = figure.of(path).shape
            shape = (years, 1, items) if figure.item == "metal" else (years, zones, 1)
            path = path.scaled(figure.name, rng.lognormal(-(self.volatility**2) / 2, self.volatility, shape))
        return path


class MarketStress(Stress):
    """A stress that changes the fleet model itself, so that later retirements follow from it."""

    __slots__ = ()

    def reshape(self, market: Market, futures: Futures) -> Market:
        raise NotImplementedError


@attrs.frozen
class LongerLife(MarketStress):
    """Batteries retire `years` later."""

    years: Annotated[int, Range(0, 100)]

    def reshape(self, market: Market, futures: Futures) -> Market:
        hazard, *others = ([*[0.0] * self.years, *each] for each in market.hazards)
        return attrs.evolve(market, hazard=hazard, other_hazards=others)


@attrs.frozen
class ChemistryShift(MarketStress):
    """Between `from_year` and `by_year`, `chemistry` rises to at least `share` of sales, and stays there."""

    chemistry: str
    share: Share
    from_year: int = attrs.field(kw_only=True)
    by_year: int = attrs.field(kw_only=True)

    def faults(self) -> Iterator[str]:
        if self.by_year <= self.from_year:
            yield "by_year must come after from_year"

    def reshape(self, market: Market, futures: Futures) -> Market:
        refuse(unknowns("chemistry", [self.chemistry], market.battery_kg))
        return attrs.evolve(market, fleets=[self._shifted(fleet, futures.horizon.last_year) for fleet in market.fleets])

    def _shifted(self, fleet: Fleet, last_year: int) -> Fleet:
        years = np.arange(fleet.base_year - len(fleet.batteries_by_age), last_year + 1)
        progress = np.interp(years, [self.from_year, self.by_year], [0, 1])
        outlooks = {}
        for outlook, table in fleet.chemistry_shares.items():
            shares = {name: each_year(series, years) for name, series in table.items()}
            before = shares.pop(self.chemistry, np.zeros(len(years)))
            after = before + progress * (self.share - before).clip(min=0)
            shares = {name: share * (1 - after) / (1 - before).clip(min=SPECK) for name, share in shares.items()}
            shares[self.chemistry] = after
            outlooks[outlook] = {name: dict(zip(years.tolist(), s.clip(0, 1).tolist())) for name, s in shares.items()}
        return attrs.evolve(fleet, chemistry_shares=outlooks)
