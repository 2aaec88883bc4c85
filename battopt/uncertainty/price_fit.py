"""Estimates the figures of `RevertingPrices` from a history of yearly prices."""

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from battopt.errors import InputError, refuse

FEWEST_YEARS = 8  # with fewer, a level, a slope and a persistence leave too little to tell the shocks by
EARLIEST_YEAR = 1000  # below it, the index counts rows
MOST_PERSISTENT = 0.95  # nearer to 1, a short history says nothing about the trend
USUAL_DRIFT = 0.01  # a year, an estimate: a slope that the history cannot tell from 0 is shrunk as by this prior
TREND_YEARS = 100  # for which the fitted slope is carried on
ROUNDS = 20  # of estimating the trend and the persistence in turn; they settle within a few
NO_SHOCK = 1e-12  # keeps the divisions finite for a price that never moves


class MetalFit(NamedTuple):
    log_trend: float  # in the last year
    drift: float
    persistence: float
    shocks: pd.Series
    volatility: float


def fit_prices(history: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `RevertingPrices`."""
    if not isinstance(history, pd.DataFrame) or history.empty:
        raise InputError("the history must be a DataFrame with a row for each year and a column for each metal")
    refuse(_faults(history))
    history = history.sort_index().astype(float)
    year, fits = int(history.index[-1]), {str(metal): _fit_one(history[metal].dropna()) for metal in history}
    return {
        "year": year,
        "start_usd_per_kg": dict(zip(fits, history.iloc[-1].tolist())),
        "trend_usd_per_kg": {
            metal: {year + ahead: math.exp(fit.log_trend + ahead * fit.drift) for ahead in (0, TREND_YEARS)}
            for metal, fit in fits.items()
        },
        "persistence": {metal: fit.persistence for metal, fit in fits.items()},
        "volatility": {metal: fit.volatility for metal, fit in fits.items()},
        "correlation": _correlations(pd.DataFrame({metal: fit.shocks for metal, fit in fits.items()})),
    }


def _faults(history: pd.DataFrame) -> Iterator[str]:
    are_years = all(isinstance(year, numbers.Integral) and int(year) >= EARLIEST_YEAR for year in history.index)
    if not (are_years and history.index.is_unique):
        yield "the history's index must hold each year once, as a whole number; use set_index, or take yearly means"
        return
    for metal, cells in history.sort_index().items():
        prices = pd.to_numeric(cells.dropna(), errors="coerce")
        if len(prices) < FEWEST_YEARS:
            yield f"{metal} has {len(prices)} years of prices; give at least {FEWEST_YEARS}"
        elif missing := sorted(set(range(prices.index[0], history.index.max() + 1)) - set(prices.index)):
            yield f"{metal} has no price in {missing[0]}; give every year from its first to the history's last"
        elif wrong := prices.index[~(np.isfinite(prices) & (prices > 0))].tolist():
            yield f"the price of {metal} in {wrong[0]} is {cells[wrong[0]]}; make it a number above 0"


def _fit_one(prices: pd.Series) -> MetalFit:
    """Prais and Winsten's regression on time: take the persistence out of the errors, then estimate it anew."""
    logs, years = np.log(prices.to_numpy()), len(prices)
    design = np.column_stack([np.ones(years), np.arange(1 - years, 1)])
    persistence = volatility = 0.0  # so the first round is plain least squares
    for _ in range(ROUNDS):
        x, y = _whitened(design, persistence), _whitened(logs, persistence)
        level, drift = np.linalg.solve(x.T @ x + np.diag([0, (volatility / USUAL_DRIFT) ** 2]), x.T @ y)
        gaps = logs - design @ [level, drift]
        slope = gaps[1:] @ gaps[:-1] / (gaps[:-1] @ gaps[:-1] + NO_SHOCK)
        # Least squares finds too little persistence in a short series, by about this much (Kendall's correction).
        persistence = float(np.clip(slope + (1 + 3 * slope) / years, 0, MOST_PERSISTENT))
        shocks = gaps[1:] - persistence * gaps[:-1]
        volatility = math.sqrt(shocks @ shocks / (len(shocks) - design.shape[1]))
    return MetalFit(level, drift, persistence, pd.Series(shocks, prices.index[1:]), volatility)


def _whitened(rows: np.ndarray, persistence: float) -> np.ndarray:
    return np.concatenate([math.sqrt(1 - persistence**2) * rows[:1], rows[1:] - persistence * rows[:-1]])


def _correlations(shocks: pd.DataFrame) -> dict[tuple[str, str], float]:
    """Each pair over the years that both have. Such pairs can contradict one another, which is then mended."""
    pairwise = shocks.corr().fillna(0.0).to_numpy(copy=True)
    np.fill_diagonal(pairwise, 1.0)
    values, vectors = np.linalg.eigh(pairwise)
    mended = vectors * values.clip(min=0) @ vectors.T
    mended = (mended / np.sqrt(np.outer(mended.diagonal(), mended.diagonal()))).clip(-1, 1)
    return {(a, b): float(mended[i, j]) for (i, a), (j, b) in itertools.combinations(enumerate(shocks.columns), 2)}
