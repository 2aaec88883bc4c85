"""One-sided derivatives of the least operating cost, which hold at kinks too.

At a kink (a full plant, an empty stock) many duals are optimal, and the solver returns any one of them. The slope
in a direction is the largest that any optimal dual gives, so different directions can need different duals.
"""

import math

import numpy as np
from scipy import sparse

from battopt.model import LinearProgram, Tiling
from battopt.solve.bands import SolvedMember
from battopt.solve.highs import WARM, Highs
from battopt.solve.subproblem import Subproblem

NEAR_KINK = 1e-9  # of the amounts concerned; a kink that is nearer than this counts as reached
LARGEST_DUAL = 1e8  # in typical costs; the round-off of a larger one exceeds the solver's tolerance


def typical(values: np.ndarray) -> float:
    """The lower quartile of the sizes above 0. No figure that stands for "never" or "no limit" can move it far."""
    sizes = abs(values[values != 0])
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0


def round_off_t(tiling: Tiling, figures: np.ndarray) -> float:
    """The tonnes that count as none, beside a subtree's supply and demand."""
    return NEAR_KINK * typical(figures[:, tiling.templates.layout.quantities])


class StandardForm:
    """One subtree's optimal operations in standard form: `matrix @ z = right side` and z >= 0.

    z holds the decisions and then a slack for each inequality. `duals` and `reduced_costs` are in `unit_usd`.
    """

    def __init__(self, subproblem: Subproblem, member: SolvedMember) -> None:
        tiling, figures, solved = subproblem.tiling, member.figures, member.operations
        cost, rows = tiling.costs(figures, subproblem.reach).decisions, _all_rows(tiling)
        # Each row is divided by its own size, so that the unit in which a rule is written does not matter.
        self.row_scale = 1 / _row_sizes(rows)
        scaled, inequality = sparse.diags_array(self.row_scale) @ rows, ~tiling.equal
        slacks = sparse.eye_array(tiling.rows, format="csc")[:, inequality]
        self.matrix = sparse.hstack([scaled, slacks], format="csr")

        right_side = (subproblem.right_hand_side_t - tiling.capacity @ member.capacity_t) * self.row_scale
        z = np.r_[solved.x, (right_side - scaled @ solved.x)[inequality]]
        terms = np.r_[np.zeros(tiling.columns), (abs(scaled) @ solved.x)[inequality]]
        self.positive = z > round_off_t(tiling, figures) + NEAR_KINK * terms
        self.z = np.where(self.positive, z, 0.0)

        self.unit_usd = typical(cost)
        cost = np.pad(cost / self.unit_usd, (0, slacks.shape[1]))
        self.duals = solved.duals / self.row_scale / self.unit_usd
        if abs(self.duals).max(initial=0) > LARGEST_DUAL:
            # Presolve can put a tariff that stands for "never" into the duals, where it would drown all other costs.
            steps = _program(cost, -self.z / typical(self.z), np.full(len(z), np.inf), self.matrix)
            if (highs := Highs(steps, presolve="off", **WARM)).run() == "optimal":
                self.duals = highs.duals()
        self.reduced_costs = np.where(self.positive, 0.0, (cost - self.duals @ self.matrix).clip(min=0))

    def slopes_usd(self, directions: sparse.sparray) -> np.ndarray:
        """The slope of the cost as the right side moves along each column alone; infinite where it cannot move.

        slope = duals @ direction + the least of reduced_costs @ step
        with matrix @ step = direction, and step >= 0 wherever z = 0
        """
        directions = sparse.csr_array(sparse.diags_array(self.row_scale) @ directions)
        slopes, rows = self.duals @ directions, self._rows_at_kinks()
        moves = directions[rows].tocsc()
        if len(kinked := np.flatnonzero(np.diff(moves.indptr))):
            slopes[kinked] += self._least_steps(rows, moves[:, kinked])
        return self.unit_usd * slopes

    def _rows_at_kinks(self) -> np.ndarray:
        """The rows whose dual may not be unique. A positive z fixes the dual of its last row that is still open."""
        pattern, rows = (self.matrix[:, self.positive] != 0).astype(float), np.ones(len(self.duals), dtype=bool)
        while (fixed := rows & (pattern @ (rows @ pattern == 1) > 0)).any():
            rows &= ~fixed
        return rows

    def _least_steps(self, rows: np.ndarray, moves: sparse.csc_array) -> np.ndarray:
        """The basis for all moves at once is optimal for most single moves, and only the others are solved."""
        matrix, sizes = self.matrix[rows], _row_sizes(moves.T.tocsr())
        moves, used = sparse.csc_array(moves @ sparse.diags_array(1 / sizes)), np.unique(matrix.indices)
        # Each move is a column too, which is fixed at 1 while it is made and at 0 otherwise.
        each, switches = np.arange(len(sizes)), len(used) + np.arange(len(sizes))
        parts = self.reduced_costs, np.where(self.positive, -np.inf, 0), np.full(len(self.z), np.inf)
        cost, lower, upper = (np.pad(part[used], (0, len(sizes))) for part in parts)
        highs = Highs(_program(cost, lower, upper, sparse.hstack([matrix[:, used], -moves])), presolve="off", **WARM)

        def least(made: np.ndarray) -> float:
            highs.change_bounds(switches, 1.0 * made, 1.0 * made)
            return highs.objective if highs.run() == "optimal" else math.inf

        costs, unsolved = np.zeros(len(sizes)), list(each)
        if math.isfinite(least(np.ones(len(sizes)))):
            costs, basic = highs.duals() @ moves, highs.basic_columns()
            floor, ceiling = (np.where(basic < 0, 0.0, bound[basic.clip(min=0)]) for bound in (lower, upper))
            steps = (highs.basic_values(moves[:, move : move + 1].toarray().ravel()) for move in each)
            unsolved = [i for i, step in zip(each, steps) if np.maximum(floor - step, step - ceiling).max() > NEAR_KINK]
        for move in unsolved:
            costs[move] = least(each == move)
        return costs * sizes

    def cost_slope_usd(self, change: np.ndarray) -> float:
        """The slope of the cost as the decisions' costs move along `change`: its least over all optimal operations."""
        change, unit = np.pad(change, (0, len(self.z) - len(change))), typical(change)
        upper = np.where(self.reduced_costs > NEAR_KINK, 0.0, np.inf)
        highs = Highs(_program(change / unit, -self.z, upper, self.matrix))
        return float(change @ self.z) + (unit * highs.objective if highs.run() == "optimal" else -math.inf)


def _program(cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, matrix: sparse.sparray) -> LinearProgram:
    """Over steps that leave every row as it is."""
    nothing = np.zeros(matrix.shape[0])
    return LinearProgram(cost, lower, upper, np.zeros(len(cost), dtype=bool), matrix, nothing, nothing)


def _all_rows(tiling: Tiling) -> sparse.csr_array:
    """The tiling's matrix, with the rows that became bounds back in their places."""
    stacked = sparse.vstack([tiling.matrix, tiling.bounds], format="csr")
    return sparse.csr_array(stacked[np.argsort(np.r_[tiling.kept_rows, tiling.bound_rows])])


def _row_sizes(matrix: sparse.csr_array) -> np.ndarray:
    """The geometric mean of each row's entries, and 1 for an empty row."""
    entries = matrix.tocoo()
    entries.eliminate_zeros()
    logs, counts = (np.bincount(entries.row, part, matrix.shape[0]) for part in (np.log(abs(entries.data)), None))
    return np.exp(logs / counts.clip(min=1))
