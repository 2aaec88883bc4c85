"""Optimal operations from some state on, if one future came true."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from battopt.domain import Conditions, Flow, State
from battopt.model import Problem, Tiling
from battopt.solve.highs import Basis, basis_of
from battopt.solve.operations_lp import OperationsLP, OptimalOperations
from battopt.uncertainty.tree import SPECK

REFERENCES = 24  # fixed futures whose bases start all solves; each costs a solve, and brings the nearest one closer
URGENCY = 1000  # a limit broken this year is a fact, and one broken far ahead only a forecast

Lanes = Collection[tuple[str, str]]


class Schedule(NamedTuple):
    """Optimal operations along one future."""

    tiling: Tiling
    figures: np.ndarray
    operations: OptimalOperations
    cost_usd: float
    statuses: tuple[np.ndarray, np.ndarray] | None  # of its basis, if the next solve is to start from it

    def orders(self, year: int) -> dict[Flow, float]:
        return self.tiling.orders(self.operations.x, year)

    def basis_from(self, year: int) -> Basis | None:
        """For the LP of the years from this one on."""
        if self.statuses is None:
            return None
        (columns, rows), tile = self.statuses, self.tiling.tiles[self.tiling.shape.years.index(year)]
        return basis_of(columns[tile.first_column :], rows[self.tiling.kept_rows >= tile.first_row])


class LookAhead:
    """Each solve starts from the basis of the nearest reference, so that no path depends on those before it.

    Where prices keep moving no reference is near. A solve then starts from the same path's last schedule, if any.
    """

    def __init__(self, problem: Problem, usual_t: np.ndarray) -> None:
        self.problem, self.usual_t = problem, usual_t  # the references have those capacities, or none
        numbers = range(0 if problem.futures.prices_move else REFERENCES)
        self._references = [problem.futures.draw(np.random.default_rng(number)) for number in numbers]
        self._traits = np.array([_traits(reference) for reference in self._references])
        self._bases: dict[tuple[int, int, bytes], Basis | None] = {}
        problem.path_tiling()  # built here, before any thread needs it

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_bases": {}}  # a basis cannot travel

    def solve(
        self, future: Conditions, state: State, closed: Lanes = (), basis: Basis | None = None, at_best: bool = False
    ) -> Schedule:
        """If the limits cannot all be kept, `at_best` breaks them as little and as late as it can."""
        capacity_t, prices_move = self.problem.decisions.read(state.capacity), self.problem.futures.prices_move
        if basis is None and not prices_move:
            gaps = (self._traits - _traits(future)) / self._traits.mean(axis=0).clip(min=SPECK)
            basis = self._basis(int((gaps**2).sum(axis=1).argmin()), state.year, self.usual_t * capacity_t.any())
        figures, lp = self._lp(future, state, capacity_t, closed)
        tiling, costs = lp.tiling, lp.tiling.costs(figures)
        if prices_move:
            lp.use_primal_simplex()
        if (solved := lp.solve(costs.decisions, basis)) is None:
            if not at_best:
                raise lp.infeasible()
            years_ahead = np.searchsorted([tile.first_row for tile in tiling.tiles], tiling.limit_rows, "right") - 1
            lp = lp.relaxed(1 + URGENCY / (1 + years_ahead) ** 2)
            solved = lp.require(costs.decisions)
        cost_usd = solved.cost_usd + costs.constant + costs.capacities @ capacity_t
        statuses = lp.statuses() if prices_move and at_best else None
        lp.close()
        return Schedule(tiling, figures, solved, cost_usd, statuses)

    def _basis(self, reference: int, year: int, capacity_t: np.ndarray) -> Basis | None:
        if (key := (reference, year, capacity_t.tobytes())) not in self._bases:
            figures, lp = self._lp(self._references[reference], State(year), capacity_t, ())
            start = self._basis(0, year, capacity_t) if reference else None
            solved = lp.solve(lp.tiling.costs(figures).decisions, start)
            self._bases[key] = solved.basis if solved else None
        return self._bases[key]

    def _lp(self, future: Conditions, state: State, y: np.ndarray, closed: Lanes) -> tuple[np.ndarray, OperationsLP]:
        problem, tiling = self.problem, self.problem.path_tiling(state.year)
        figures = problem.figures(future)[state.year - problem.horizon.first_year :]
        sides_t = tiling.right_hand_side(figures, state.stocks_t) - tiling.capacity @ y
        return figures, OperationsLP(tiling, sides_t, problem.size_t, barred=tiling.shipments_on(closed))


def _traits(future: Conditions) -> np.ndarray:
    return np.r_[future.supply_t.sum(axis=(0, 1)), future.demand_t.sum(), future.metal_usd_per_kg.mean(axis=(0, 1))]
