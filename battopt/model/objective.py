"""What is minimised."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np
import pyomo.environ as pyo

from battopt.domain import Amount, Checked, Share
from battopt.domain.checked import about

# At a weight of 1, nothing would say how to run the chain outside the worst futures. This much of the mean does.
TIE_BREAK = 1e-5


def tail(values: np.ndarray, probabilities: np.ndarray, level: float) -> np.ndarray:
    """How much of each value's probability lies in the worst `1 - level`, as shares of that."""
    order, shares = np.argsort(-values), np.empty(len(values))
    shares[order] = np.diff(np.minimum(np.r_[0.0, np.cumsum(probabilities[order])], 1 - level))
    return shares / shares.sum()


@attrs.frozen
class ExpectedCost:
    """The cost of plants and operations, weighed by probability.

        minimise  sum over scenarios of probability * discounted cost      (4a), (4b)

    >>> ExpectedCost().value_usd(np.array([0.25, 0.75]), np.array([900.0, 500.0]), np.zeros(2))
    600.0
    """

    weight: ClassVar[float] = 0.0  # of the worst futures

    def value_usd(self, probabilities: np.ndarray, costs_usd: np.ndarray, unbuilt_usd: np.ndarray) -> float:
        """From each scenario's discounted cost, and its cost with nothing built."""
        return float((probabilities * costs_usd).sum())


@attrs.frozen
class MeanCVaR(Checked):
    """Gives up some expected saving for a larger one in the worst futures.

    Demand swamps the raw cost, and no plan can change it. So risk is measured on X, a scenario's discounted cost less
    its cost with nothing built. CVaR is the mean of the worst 1 - `level` of X. Operations follow this objective too.

        minimise  E[cost with nothing built] + (1 - weight) * E[X] + weight * CVaR[X]
        CVaR[X] = the least, over all thresholds, of threshold + E[max(X - threshold, 0)] / (1 - level)

    >>> MeanCVaR(0.5, 0.75).value_usd(np.array([0.25, 0.75]), np.array([900.0, 500.0]), np.array([1000.0, 800.0]))
    675.0
    """

    weight: Share = about("Of the worst futures. 0 is the expected cost, and at 1 only they count.", attrs.NOTHING)
    level: float = about("The worst futures are those beyond this share of the probability.", 0.9)

    def faults(self) -> Iterator[str]:
        if not 0 <= self.level < 1:
            yield f"level must be at least 0 and below 1, not {self.level:g}; for the worst 10% of futures, write 0.9"

    def value_usd(self, probabilities: np.ndarray, costs_usd: np.ndarray, unbuilt_usd: np.ndarray) -> float:
        losses_usd = costs_usd - unbuilt_usd
        premium_usd = (tail(losses_usd, probabilities, self.level) - probabilities) @ losses_usd
        return float((probabilities * costs_usd).sum() + self.weight * premium_usd)

    @property
    def solver_weight(self) -> float:
        """No more than `weight`, so that a bound under it holds for the true objective."""
        return min(self.weight, 1 - TIE_BREAK)

    def premium(self, block: pyo.Block, losses_usd: dict[str, tuple[float, Amount]]) -> Amount:
        """What it adds to the expected cost in Pyomo, from each scenario's probability and X."""
        block.threshold_usd = pyo.Var()
        block.excess_usd = pyo.Var(list(losses_usd), domain=pyo.NonNegativeReals)
        block.beyond_threshold = pyo.Constraint(list(losses_usd))
        cvar_less_mean = sum(probability for probability, _ in losses_usd.values()) * block.threshold_usd
        for name, (probability, loss_usd) in losses_usd.items():
            block.beyond_threshold[name] = block.excess_usd[name] >= loss_usd - block.threshold_usd
            cvar_less_mean = cvar_less_mean + probability * (block.excess_usd[name] / (1 - self.level) - loss_usd)
        return self.weight * cvar_less_mean


Objective = ExpectedCost | MeanCVaR
