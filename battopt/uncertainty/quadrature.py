"""Gaussian quadrature for the two truncated normal variables of section 5."""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr, ndtri, roots_legendre

DEMAND_LIMIT = 2.0  # Z^EV is a standard normal cut off at plus and minus this
PRICE_LIMIT = float(ndtri(0.7))  # and Z^COST at this, which leaves the central 40%
SPARE_POINTS = 60  # of a grid, beyond the rule's own; with them it integrates the density to the last digit

Rule = tuple[np.ndarray, np.ndarray]  # nodes, rising, and their weights


def demand_rule(branches: int) -> Rule:
    nodes, weights = _gauss(*_normal_on(-DEMAND_LIMIT, DEMAND_LIMIT, branches), branches)
    return (nodes - nodes[::-1]) / 2, (weights + weights[::-1]) / 2  # symmetric to the last digit


def price_rule(levels: int) -> Rule:
    """One rule on each side of the median, where prices have a kink. An odd rule shares the median."""
    half = levels // 2
    if not half:
        return np.zeros(1), np.ones(1)
    grid, density = _normal_on(0.0, PRICE_LIMIT, half)
    if levels % 2 == 0:
        nodes, weights = _gauss(grid, density, half)
        return np.r_[-nodes[::-1], nodes], np.r_[weights[::-1], weights] / 2
    # Gauss-Radau with a node fixed at 0: the free nodes are Gauss nodes of the measure z * density.
    nodes, weights = _gauss(grid, grid * density, half)
    weights = weights / nodes / 2
    return np.r_[-nodes[::-1], 0.0, nodes], np.r_[weights[::-1], 1 - 2 * weights.sum(), weights]


def draw(rng: np.random.Generator, limit: float, size: int) -> np.ndarray:
    return ndtri(rng.uniform(ndtr(-limit), ndtr(limit), size))


def _normal_on(low: float, high: float, nodes_wanted: int) -> Rule:
    """A truncated normal on a grid fine enough to hold the moments that a rule must match."""
    grid, weights = roots_legendre(nodes_wanted + SPARE_POINTS)
    grid = low + (high - low) * (grid + 1) / 2
    density = weights * np.exp(-(grid**2) / 2)
    return grid, density / density.sum()


def _gauss(grid: np.ndarray, mass: np.ndarray, size: int) -> Rule:
    """Golub and Welsch: the nodes are the eigenvalues of the orthogonal polynomials' recurrence."""
    basis = np.zeros((size, len(grid)))
    basis[0] = np.sqrt(mass / mass.sum())
    for degree in range(1, size):
        raised = grid * basis[degree - 1]
        for _ in range(2):  # twice, or round-off spoils long rules
            raised -= basis.T @ (basis @ raised)
        basis[degree] = raised / np.linalg.norm(raised)
    nodes, vectors = eigh_tridiagonal(basis**2 @ grid, (basis[:-1] * basis[1:]) @ grid)
    return nodes, mass.sum() * vectors[0] ** 2
