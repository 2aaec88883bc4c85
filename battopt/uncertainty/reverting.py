"""Log prices that revert to a trend, with correlated yearly shocks."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri

from battopt.domain import Horizon, Positive, Range, Share
from battopt.errors import unknowns
from battopt.uncertainty.fleet import each_year
from battopt.uncertainty.price_fit import fit_prices
from battopt.uncertainty.price_models import PriceModel, Prices, PriceTree
from battopt.uncertainty.reduction import Stage

CORRELATION_ROUND_OFF = 1e-3  # of an eigenvalue, since correlations are typed with three digits or so
NO_LOADING = 1e-9  # a metal that the leading factors do not move at all
CHEAPEST = 1e-3  # a price seen below this share of its trend counts as that, since 0 has no logarithm

Volatility = Annotated[float, Range(0, 2)]


@attrs.frozen(kw_only=True, repr=False)
class RevertingPrices(PriceModel):
    """Each metal's log price reverts to its trend, from the price `start_usd_per_kg` that was seen in `year`.

    `trend_usd_per_kg` grows evenly between the years given, and is level beyond them. A metal with no start is on its
    trend in `year`. `persistence` (φ) is the share of a gap that is left after a year. The shocks ε are normal, with
    the standard deviation `volatility` and with `correlation` for each pair of metals, by default 0.

        gap[t] = log(price[t] / trend[t]) = φ * gap[t-1] + ε[t]

    The tree has the model's expected price in every year, and the variance of each log price. It has their
    correlations too if there are more branches than metals, and else those of the leading principal components.

    >>> calm = RevertingPrices(
    ...     year=2025, start_usd_per_kg={"Co": 40}, trend_usd_per_kg={"Co": {2025: 10}},
    ...     persistence={"Co": 0.5}, volatility={"Co": 0},
    ... )
    >>> calm.quantiles(range(2026, 2028), 0.5)["Co"].round(2).tolist()
    [20.0, 14.14]
    """

    year: int
    trend_usd_per_kg: Mapping[str, Mapping[int, Positive]]
    persistence: Mapping[str, Share]
    volatility: Mapping[str, Volatility]
    start_usd_per_kg: Mapping[str, Positive] = attrs.field(factory=dict)
    correlation: Mapping[tuple[str, str], Annotated[float, Range(-1, 1)]] = attrs.field(factory=dict)

    @classmethod
    def fit(cls, history: pd.DataFrame) -> Self:
        """From real prices in USD/kg, with a row for each year, indexed by it, and a column for each metal.

        A metal's series may begin later than the others. The model starts from the last year.
        """
        return cls(**fit_prices(history))

    def faults(self) -> Iterator[str]:
        metals, pairs = self.trend_usd_per_kg, self.correlation
        if not metals or not all(metals.values()):
            yield "give at least one metal, and each metal's trend in at least one year"
        for name in "persistence", "volatility":
            yield from (f"{metal} has no {name}; give it one" for metal in metals if metal not in getattr(self, name))
        named = [*self.persistence, *self.volatility, *self.start_usd_per_kg, *itertools.chain(*pairs)]
        strays = unknowns("metal with a trend", named, metals)
        yield from strays
        for (a, b), value in pairs.items():
            if a == b and value != 1:
                yield f"the correlation of {a} with itself is {value:g}; leave it out"
            elif a < b and pairs.get((b, a), value) != value:
                yield f"the correlation of {a} and {b} is both {value:g} and {pairs[b, a]:g}; give it once"
        if metals and not strays and np.linalg.eigvalsh(self._correlations)[0] < -CORRELATION_ROUND_OFF:
            yield "the correlations contradict one another; give every pair of metals, or move some towards 0"

    def metals(self, years: range) -> list[str]:
        return list(self.trend_usd_per_kg)

    # Arrays, with metals on the last axis

    def _each(self, figures: Mapping[str, float]) -> np.ndarray:
        return np.array([figures[metal] for metal in self.trend_usd_per_kg], dtype=float)

    @property
    def _correlations(self) -> np.ndarray:
        pairs, metals = self.correlation, self.trend_usd_per_kg
        return np.array([[pairs.get((a, b), pairs.get((b, a), float(a == b))) for b in metals] for a in metals])

    def _log_trend(self, years: Sequence[int]) -> np.ndarray:
        logs = ({year: math.log(usd) for year, usd in trend.items()} for trend in self.trend_usd_per_kg.values())
        return np.column_stack([each_year(series, years) for series in logs])

    def _left_after(self, steps: np.ndarray) -> np.ndarray:
        """The share of a gap that is left after so many years."""
        return self._each(self.persistence) ** steps[:, None]

    def _covariance_after(self, steps: np.ndarray) -> np.ndarray:
        """Of the log prices, so many years after they were seen: steps by metals by metals."""
        kept, deviation = self._each(self.persistence), self._each(self.volatility)
        ages = np.arange(steps.max(initial=0))[:, None, None]
        shocks = np.outer(deviation, deviation) * self._correlations * np.outer(kept, kept) ** ages
        return np.cumsum([np.zeros((len(kept), len(kept))), *shocks], axis=0)[steps]

    def _steps(self, years: range, since: int) -> np.ndarray:
        return (np.array(years) - since).clip(min=0)

    def _log_moments(self, years: range, since: int, seen: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each log price, given the prices seen in the year `since`."""
        steps, trend_then = self._steps(years, since), np.exp(self._log_trend([since])[0])
        ratios = self._each(dict(zip(self.trend_usd_per_kg, trend_then)) | dict(seen)) / trend_then
        mean = self._log_trend(years) + self._left_after(steps) * np.log(ratios.clip(min=CHEAPEST))
        return mean, self._covariance_after(steps).diagonal(axis1=1, axis2=2)

    def _expected(self, years: range, since: int, seen: Mapping[str, float]) -> np.ndarray:
        mean, variance = self._log_moments(years, since, seen)
        return np.exp(mean + variance / 2)

    def _by_metal(self, table: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.trend_usd_per_kg, table.T))

    # What it gives

    def quantiles(self, years: range, share: float) -> pd.DataFrame:
        """The price that each metal stays below with this probability, with a row for each year."""
        mean, variance = self._log_moments(years, self.year, self.start_usd_per_kg)
        return pd.DataFrame(self._by_metal(np.exp(mean + ndtri(share) * np.sqrt(variance))), index=years)

    def draw(self, years: range, rng: np.random.Generator) -> Prices:
        steps, kept = self._steps(years, self.year), self._each(self.persistence)
        shocks = rng.standard_normal((steps.max(), len(kept))) @ _root(self._correlations) * self._each(self.volatility)
        gaps = itertools.accumulate(shocks, lambda gap, shock: kept * gap + shock, initial=np.zeros(len(kept)))
        mean, _ = self._log_moments(years, self.year, self.start_usd_per_kg)
        return self._by_metal(np.exp(mean + np.array(list(gaps))[steps]))

    def forecast(self, years: range, seen: Mapping[str, np.ndarray]) -> Prices:
        past = np.column_stack([seen[metal] for metal in self.trend_usd_per_kg])
        today, prices = years[len(past) - 1], dict(zip(self.trend_usd_per_kg, past[-1]))
        known = (today, prices) if today >= self.year else (self.year, self.start_usd_per_kg)
        return self._by_metal(np.vstack([past, self._expected(years, *known)[len(past) :]]))

    def nodes_under_roots(self, horizon: Horizon, branches: Sequence[int]) -> list[list[int]]:
        return [[math.prod(branches[1:stage]) for stage in range(1, len(branches) + 1)]] * branches[0]

    def tree(self, horizon: Horizon, branches: Sequence[int]) -> PriceTree:
        """A node carries on its parent's last gap, and adds one of some equally likely runs of shocks."""
        since, last_gaps, stages = self.year, np.zeros((1, len(self.trend_usd_per_kg))), []
        for years, width in zip(horizon.stages, branches):
            steps, parents = self._steps(years, since), np.repeat(np.arange(len(last_gaps)), width)
            news = np.tile(_runs_of_shocks(self._covariance_after(steps), width), (len(last_gaps), 1, 1))
            gaps = self._left_after(steps) * last_gaps[parents, None] + news
            factors = np.exp(gaps) / np.exp(gaps).mean(axis=0)  # of mean 1, since costs are linear in the prices
            prices = factors * self._expected(years, self.year, self.start_usd_per_kg)
            stages.append(Stage(parents, np.full(len(parents), 1 / width), prices))
            since, last_gaps = max(years[-1], self.year), gaps[:, -1]
        return PriceTree(list(self.trend_usd_per_kg), stages)

    def describe(self) -> str:
        return "revert to a trend, with yearly shocks"

    def __repr__(self) -> str:
        return f"<RevertingPrices: {', '.join(self.trend_usd_per_kg)} from {self.year}>"


def _root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric square root. Unlike Cholesky's, it exists for metals that move as one."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(min=0)) @ vectors.T


def _runs_of_shocks(covariance: np.ndarray, runs: int) -> np.ndarray:
    """Runs by years by metals. In each year their mean is 0, and their covariance as near to this as so few allow."""
    years, metals, _ = covariance.shape
    if not (factors := min(runs - 1, metals)):
        return np.zeros((runs, years, metals))
    deviation = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    scale = np.where(deviation > 0, deviation, 1.0)
    correlation = covariance / scale[:, :, None] / scale[:, None]
    components = np.linalg.eigh(correlation[-1])[1][:, ::-1][:, :factors]
    loadings = np.array([_root(each) for each in correlation]) @ (components * np.copysign(1, components.sum(axis=0)))
    loadings[:, :, 0] += np.linalg.norm(loadings, axis=2) < NO_LOADING
    loadings *= (deviation / np.linalg.norm(loadings, axis=2))[:, :, None]
    # Cosines over the runs have mean 0 and variance 1, and are uncorrelated. The first rises from run to run.
    cosines = -math.sqrt(2) * np.cos(np.pi * np.outer(np.arange(runs) + 0.5, np.arange(1, factors + 1)) / runs)
    return np.einsum("rf,ymf->rym", cosines, loadings)
