"""Means with their intervals, and tail risk."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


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
    half = stdtrit(size - 1, 0.975) * spread * math.sqrt(size / (size - 1)) if size > 1 else math.inf
    return Estimate(mean, mean - float(half), mean + float(half))


def cvar(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    """The mean of the worst `1 - level` of the probability."""
    order = np.argsort(-values)
    in_tail = np.diff(np.minimum(np.r_[0.0, np.cumsum(weights[order])], 1 - level))
    return float(in_tail @ values[order] / in_tail.sum())
