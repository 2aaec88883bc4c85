"""A linear or mixed-integer program as arrays, and the way there from a Pyomo model."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import NamedTuple, Self

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn
from scipy import sparse

from battopt.domain import Amount
from battopt.errors import InputError
from battopt.model.scales import row_scales

WHOLE = 1e-7  # a number this near to a whole one is whole
NO_NEED, LEAST_NEED = 1e-12, 1e-2  # a right side between these is scaled up to the second; a smaller is round-off
TAME = 1e7  # figures further than this from 1 come too near to HiGHS's tolerances, or to round-off beside them


@attrs.frozen(eq=False)
class LinearProgram:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.sparray
    row_lower: np.ndarray
    row_upper: np.ndarray
    offset: float = 0.0
    transposed: sparse.sparray = attrs.field(init=False, repr=False)

    @transposed.default
    def _transpose(self) -> sparse.sparray:
        return self.matrix.T

    @property
    def is_tame(self) -> bool:
        """Whether HiGHS's word can be taken for what cannot be checked, such as that there is no solution."""
        entries = abs(self.matrix.data)
        largest = np.r_[entries, abs(self.cost), self.largest_bound].max()
        return bool(largest <= TAME and (entries[entries > 0] >= 1 / TAME).all())

    @property
    def largest_bound(self) -> float:
        bounds = abs(np.concatenate([self.lower, self.upper, self.row_lower, self.row_upper]))
        return float(bounds[bounds < np.inf].max(initial=0.0))

    def changed(self, columns: np.ndarray | slice, **values: np.ndarray) -> LinearProgram:
        """A copy with other costs or bounds for some columns."""
        program = copy.copy(self)  # which keeps the transposed matrix
        for name, entries in values.items():
            object.__setattr__(program, name, getattr(self, name).copy())
            getattr(program, name)[columns] = entries
        return program

    def in_units(self, units: np.ndarray, cost_unit: float = 1.0) -> LinearProgram:
        """The program in `x / units`, with each row normalised by its coefficients on continuous columns."""
        matrix = sparse.csr_array(self.matrix @ sparse.diags_array(units))
        rows = row_scales(matrix[:, ~self.integer], matrix)
        for side in abs(self.row_lower), abs(self.row_upper):  # a small need must not vanish under the tolerance
            rows = np.where(side > NO_NEED * rows, np.minimum(rows, side / LEAST_NEED), rows)
        cost, lower, upper = self.cost * units / cost_unit, self.lower / units, self.upper / units
        scaled = attrs.evolve(self, cost=cost, lower=lower, upper=upper, matrix=matrix, offset=self.offset / cost_unit)
        return scaled.with_rows_divided(rows)

    def divisible(self) -> Divisible:
        """The relaxation, in which an integer is measured by what it adds to the continuous columns.

        So plants count by their tonnes, and a tolerance means as little for a plant of 1e12 tonnes as for any other.
        """
        mixed = abs(self.matrix) @ ~self.integer > 0
        entries, wholes = abs(sparse.csr_array(self.matrix)[mixed]).tocoo(), np.zeros(len(self.cost))
        np.maximum.at(wholes, entries.col, entries.data)
        wholes[~self.integer | (wholes == 0)] = 1.0
        matrix = sparse.csr_array(self.matrix @ sparse.diags_array(1 / wholes))
        lower = np.where(self.integer, np.ceil(self.lower - WHOLE), self.lower) * wholes
        upper = np.where(self.integer, np.floor(self.upper + WHOLE), self.upper) * wholes
        relaxed = attrs.evolve(self.relaxed(), cost=self.cost / wholes, lower=lower, upper=upper, matrix=matrix)
        return Divisible(relaxed.with_rows_divided(np.where(mixed, 1.0, row_scales(matrix))), wholes)

    def with_rows_divided(self, by: np.ndarray) -> Self:
        matrix = sparse.csr_array(sparse.diags_array(1 / by) @ self.matrix)
        return attrs.evolve(self, matrix=matrix, row_lower=self.row_lower / by, row_upper=self.row_upper / by)

    def without_rows(self, freed: np.ndarray) -> Self:
        """The rows in a mask stay in the matrix, but bind nothing."""
        lower, upper = np.where(freed, -np.inf, self.row_lower), np.where(freed, np.inf, self.row_upper)
        return attrs.evolve(self, row_lower=lower, row_upper=upper)

    def with_leeway(self, rows: np.ndarray, leeway: float) -> Self:
        """Some rows may be missed by this much."""
        by_row = leeway * np.isin(np.arange(len(self.row_lower)), rows)
        return attrs.evolve(self, row_lower=self.row_lower - by_row, row_upper=self.row_upper + by_row)

    def with_columns(
        self, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, integer: ArrayLike = 0
    ) -> Self:
        size = np.size(cost)
        return attrs.evolve(
            self,
            cost=np.r_[self.cost, cost],
            lower=np.r_[self.lower, np.broadcast_to(lower, size)],
            upper=np.r_[self.upper, np.broadcast_to(upper, size)],
            integer=np.r_[self.integer, np.broadcast_to(integer, size)].astype(bool),
            matrix=sparse.hstack([self.matrix, sparse.csr_array((len(self.row_lower), size))], format="csr"),
        )

    def with_rows(self, matrix: sparse.sparray, lower: ArrayLike, upper: ArrayLike) -> Self:
        lower, upper = (np.broadcast_to(side, matrix.shape[0]) for side in (lower, upper))
        rows = sparse.vstack([self.matrix, sparse.csr_array(matrix)], format="csr")
        row_lower, row_upper = np.r_[self.row_lower, lower], np.r_[self.row_upper, upper]
        return attrs.evolve(self, matrix=rows, row_lower=row_lower, row_upper=row_upper)

    def relaxed(self) -> LinearProgram:
        return attrs.evolve(self, integer=np.zeros_like(self.integer))

    def recession(self) -> LinearProgram:
        """The directions in which a solution can move for ever, at their cost per step."""
        sides = (np.where(np.isinf(s), s, 0.0) for s in (self.lower, self.upper, self.row_lower, self.row_upper))
        lower, upper, row_lower, row_upper = sides
        return LinearProgram(self.cost, lower, upper, self.integer, self.matrix, row_lower, row_upper)

    def elastic(self, rows: np.ndarray, weights: np.ndarray | float = 1.0) -> LinearProgram:
        """The program that only minimises the violation of some rows: first each one's shortfall, then its excess."""
        slack = sparse.eye_array(len(self.row_lower), format="csc")[:, rows]
        free = attrs.evolve(self.relaxed(), cost=np.zeros_like(self.cost), offset=0.0)
        free = free.with_columns(np.tile(weights * np.ones(len(rows)), 2))
        return attrs.evolve(free, matrix=sparse.hstack([self.matrix, slack, -slack], format="csc"))


class Divisible(NamedTuple):
    program: LinearProgram
    wholes: np.ndarray  # the size in it of one whole of each column


def compile_model(
    model: pyo.Block, objective: Amount, also: Iterable[pyo.Var] = ()
) -> tuple[LinearProgram, list[pyo.Var], list[pyo.Constraint]]:
    """The program, with the Pyomo variable of each column and the constraint of each row.

    The variables in `also` come first. Other fixed variables count as the numbers that they are fixed at.
    """
    variables = list({id(variable): variable for variable in also}.values())
    positions = {id(variable): position for position, variable in enumerate(variables)}

    def terms(expression: Amount, name: str) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{name} is not linear; only the concave costs may be nonlinear")
        for variable in form.linear_vars:
            if positions.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
        return ([positions[id(variable)] for variable in form.linear_vars], list(form.linear_coefs), form.constant)

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    rows = [terms(constraint.body, f"the constraint {constraint.name}") for constraint in constraints]
    columns, rates, offset = terms(objective, "the objective")
    cost = np.zeros(len(variables))
    cost[columns] = rates
    starts = np.cumsum([0, *(len(used) for used, _, _ in rows)])
    indices = np.array([column for used, _, _ in rows for column in used], dtype=int)
    values = np.array([value for _, coefficients, _ in rows for value in coefficients], dtype=float)
    constants = np.array([constant for _, _, constant in rows], dtype=float)
    bounds = [(x.value, x.value) if x.fixed else x.bounds for x in variables]
    program = LinearProgram(
        cost,
        _or_infinite((lower for lower, _ in bounds), -np.inf),
        _or_infinite((upper for _, upper in bounds), np.inf),
        np.array([variable.is_integer() for variable in variables], dtype=bool),
        sparse.csr_array((values, indices, starts), shape=(len(rows), len(cost))),
        _or_infinite((constraint.lb for constraint in constraints), -np.inf) - constants,
        _or_infinite((constraint.ub for constraint in constraints), np.inf) - constants,
        float(offset),
    )
    return program, variables, constraints


def _or_infinite(bounds: Iterable[float | None], infinity: float) -> np.ndarray:
    return np.array([infinity if bound is None else bound for bound in bounds], dtype=float)
