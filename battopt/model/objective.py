"""What is minimised."""

from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain import Amount
from battopt.uncertainty.tree import Subtree


class Weights(NamedTuple):
    """What a subtree's operating cost counts for, and within it the cost of each node-year."""

    subtree: float
    node_years: np.ndarray


@attrs.frozen
class ExpectedCost:
    """The plants' cost, plus the operating cost weighed by probability. No other part turns one into a weight.

        minimise  plants + sum over nodes and years of probability * discount * operating cost      (4a), (4b)

    >>> ExpectedCost().value_usd(100.0, np.array([0.25, 0.75]), np.array([800.0, 400.0]))
    600.0
    """

    def weights(self, subtree: Subtree) -> Weights:
        """For the subproblems, and so for their cuts."""
        return Weights(subtree.root.probability, subtree.reach())

    def value_usd(self, plants_usd: float, probabilities: np.ndarray, operating_usd: np.ndarray) -> float:
        """From each scenario's discounted operating cost."""
        return float((probabilities * operating_usd).sum()) + plants_usd

    def operating_expression(self, node_years: Iterable[tuple[float, Amount]]) -> Amount:
        """For Pyomo, from each node-year's probability and discounted cost."""
        return sum(probability * usd for probability, usd in node_years)
