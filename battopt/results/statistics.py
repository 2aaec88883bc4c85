"""Shares, means with their intervals, quantiles and tail risk, over weighted scenarios or paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from battopt.model.objective import tail

UPPER_95 = 0.975  # the level at which a central 95% interval ends
WEIGHT_ROUND_OFF = 1e-10  # eight weights of 0.1 must reach the level 0.8, although their sum falls just short


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval."""

    mean: float
    low: float
    high: float


def estimate(values: np.ndarray, weights: np.ndarray, exact: bool) -> Estimate:
    """Student's t for a sample. A whole distribution has no sampling error, and one draw says nothing of it.

    The mean's variance is n / (n - 1) * the sum of (weight * deviation) ** 2, or s ** 2 / n at equal weights.
    """
    mean = float(weights @ values)
    if exact:
        return Estimate(mean, mean, mean)
    size = len(values)
    spread = np.linalg.norm(weights * (values - mean))
    half = stdtrit(size - 1, UPPER_95) * spread * math.sqrt(size / (size - 1)) if size > 1 else math.inf
    return Estimate(mean, mean - float(half), mean + float(half))


def cvar(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    """The mean of the worst `1 - level` of the probability."""
    return float(tail(values, weights, level) @ values)


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Not a number where there is no whole."""
    part, whole = np.asarray(part, dtype=float), np.asarray(whole, dtype=float)
    return np.divide(part, whole, out=np.full(np.broadcast(part, whole).shape, np.nan), where=whole > 0)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis, over the entries that are numbers."""
    known = np.isfinite(values)
    return share(np.tensordot(weights, np.where(known, values, 0), 1), np.tensordot(weights, known, 1))


def quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Levels by the other axes: the least value whose cumulative weight reaches each level."""
    flat = values.reshape(len(values), values[0].size)
    found = np.full((len(levels), flat.shape[1]), np.nan)
    reached = (np.array(levels) - WEIGHT_ROUND_OFF).clip(min=0)
    for position, column in enumerate(flat.T):
        if (known := np.isfinite(column) & (weights > 0)).any():
            found[:, position] = np.quantile(column[known], reached, weights=weights[known], method="inverted_cdf")
    return found.reshape(len(levels), *values.shape[1:])


def spread_table(index: pd.DataFrame, values: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """The mean and five quantiles across scenarios or paths, for each row of `index`."""
    flat, levels = values.reshape(len(values), values[0].size), (5, 25, 50, 75, 95)
    bands = quantiles(flat, weights, [level / 100 for level in levels])
    columns = {f"q{level:02}": band for level, band in zip(levels, bands)}
    return index.assign(mean=weighted_mean(flat, weights), **columns)
