"""The LP of operations under a fixed capacity: a Benders subproblem, or a rollout's look ahead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from battopt.errors import InfeasibleError, InputError
from battopt.model.linear import LinearProgram
from battopt.model.tiling import Tiling
from battopt.solve.highs import WARM, Basis, Highs
from battopt.words import listing, tonnes

UNITS_IN_STUDY = 1e4  # the solver counts tonnes in this many parts of the study's largest annual flow


class Operated(NamedTuple):
    """An optimum in tonnes and USD. `duals` is the cost of one more tonne on the right side of each row."""

    x: np.ndarray
    cost_usd: float
    duals: np.ndarray
    basis: Basis


class Shortfall(NamedTuple):
    """No operations are feasible. `violation_t` is convex in the capacities, with this `slope`."""

    violation_t: float
    slope: np.ndarray
    cause: str


def operations_program(tiling: Tiling, room_t: np.ndarray, unit_t: float) -> LinearProgram:
    """The constraints in the solver's units, where `room_t` is the right side of each row."""
    upper, room = np.full(tiling.columns, np.inf), room_t / unit_t
    upper[tiling.bounded_columns] = room[tiling.bound_rows].clip(min=0) / tiling.bound_coefficients
    kept, nothing = room[tiling.kept_rows], np.zeros(tiling.columns)
    lower = np.where(tiling.equal[tiling.kept_rows], kept, -np.inf)
    return LinearProgram(nothing, nothing, upper, nothing.astype(bool), tiling.matrix, lower, kept)


class Operations:
    """One set of constraints, to be solved at one cost or several."""

    def __init__(self, tiling: Tiling, room_t: np.ndarray, size_t: float, barred: Sequence[int] = ()) -> None:
        self.tiling, self.unit_t = tiling, size_t / UNITS_IN_STUDY
        self.program = operations_program(tiling, room_t, self.unit_t)
        self.program.upper[list(barred)] = 0.0
        self._highs, self._solved = Highs(self.program), False

    def solve(self, cost_usd_per_t: np.ndarray, basis: Basis | None = None) -> Operated | None:
        """From `basis`, or else from the last solve's. None means infeasible."""
        highs, tiling = self._highs, self.tiling
        sample = abs(cost_usd_per_t[:: 1 + tiling.columns // 997])
        unit_usd = float(np.median(sample[sample > 0])) if sample.any() else 1.0
        highs.change_cost(cost_usd_per_t / unit_usd)
        if basis is not None:
            highs.basis = basis
        if basis is not None or self._solved:
            highs.set(**WARM)
        outcome = highs.run()
        if outcome == "unbounded":
            raise InputError(self._unbounded(cost_usd_per_t / unit_usd))
        if outcome == "infeasible":
            return None
        self._solved = True
        x = highs.values().clip(min=0) * self.unit_t
        return Operated(
            x,
            highs.objective * unit_usd * self.unit_t,
            self._duals(highs.duals() * unit_usd, cost_usd_per_t),
            highs.basis,
        )

    def require(self, cost_usd_per_t: np.ndarray, basis: Basis | None = None) -> Operated:
        if solved := self.solve(cost_usd_per_t, basis):
            return solved
        raise InfeasibleError(f"with this plan, {self.shortfall().cause}; add capacity, or relax the rule")

    def _duals(self, kept: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """Of all rows. One that became a bound takes its dual from the column's reduced cost."""
        tiling, duals = self.tiling, np.empty(self.tiling.rows)
        duals[tiling.kept_rows] = kept
        reduced = (cost - kept @ tiling.matrix)[tiling.bounded_columns]
        duals[tiling.bound_rows] = reduced.clip(max=0) / tiling.bound_coefficients
        return duals

    def shortfall(self) -> Shortfall:
        tiling = self.tiling
        is_policy = np.concatenate([np.tile(tile.template.is_policy, tile.nodes) for tile in tiling.tiles])
        # Without policies, doing nothing is feasible; so only their rows need to give way.
        soft = np.flatnonzero(is_policy[tiling.kept_rows])
        highs = Highs(self.program.elastic(soft))
        highs.run()
        missed = highs.values()[tiling.columns :].reshape(2, -1).sum(axis=0)
        name, year = tiling.row_name(tiling.kept_rows[soft[np.flatnonzero(missed >= missed.max() * 1e-6)[0]]])
        slope = -self._duals(highs.duals(), np.zeros(tiling.columns)) @ tiling.capacity
        cause = f"{name} cannot be met in {year}, and is missed by up to {tonnes(missed.max() * self.unit_t)}"
        return Shortfall(highs.objective * self.unit_t, slope, cause)

    def _unbounded(self, cost: np.ndarray) -> str:
        """Find a ray: decisions that can grow together for ever, with nothing supplied, and earn money."""
        p = self.program
        upper, zeros = np.isinf(p.upper) * 1.0, np.zeros_like(p.row_upper)
        highs = Highs(
            LinearProgram(cost, p.lower, upper, p.integer, p.matrix, np.where(np.isinf(p.row_lower), -np.inf, 0), zeros)
        )
        highs.run()
        flows = [self.tiling.column_name(column) for column in np.flatnonzero(highs.values() > 1e-6)[:50]]
        first = [
            f"{f.kind.replace('_', ' ')} ({', '.join(filter(None, f[1:]))})" for f, year in flows if year == flows[0][1]
        ]
        return (
            f"the model is unbounded: {listing(first[:6])} can grow without limit in {flows[0][1]} and earn money from "
            "nothing; check the subsidies, fees and recipes that touch them"
        )
