"""Separable concave costs, and their piecewise-linear underestimates (equation 9)."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import InputError
from battopt.model import LinearProgram

AT_END = 1e-9  # a value this near to an end of its range is there, and has paid no fixed charge
SPOT_CHECKS = 33  # points at which a user's function is tested for concavity
# Shares of the function's largest value. Below the first two there is only round-off.
EXACT_CHORD, SMALLEST_JUMP = 1e-10, 1e-9
ABOVE_FUNCTION = 1e-7  # a chord that lies this far above it shows that it is not concave
TANGENT_STEP = 1e-7  # share of x; a chord this short is a tangent but for round-off
Function = Callable[[float], float]
Entries = tuple[dict[int, float], float, float]  # of a row: its coefficients by column, and its two bounds


class Limited(NamedTuple):
    """A column that is at least another concave function of the same variable, and that some row limits."""

    column: int
    function: Function


@attrs.frozen
class _Times:
    factor: float
    function: Function

    def __call__(self, x: float) -> float:
        return self.factor * self.function(x)


class Underestimate:
    """The chords of a concave function between breakpoints (equation 9). They never lie above it."""

    def __init__(self, column: int, function: Function, low: float, high: float, name: str = "") -> None:
        self.column, self.function, self.name = column, function, name
        self.limited: list[Limited] = []
        self.points = [low, high]
        self.values = [function(low), function(high)]

    def __call__(self, x: float) -> float:
        return float(np.interp(x, self.points, self.values))

    def copied_to(self, columns: np.ndarray, factor: float) -> "Underestimate":
        """For a program that has each column at another place, and counts this cost so many times."""
        copy = Underestimate(int(columns[self.column]), _Times(factor, self.function), self.points[0], self.points[-1])
        copy.limited = [Limited(int(columns[column]), function) for column, function in self.limited]
        return copy

    @property
    def slope(self) -> float:
        """Of the one chord from end to end."""
        width = self.points[-1] - self.points[0]
        return (self.values[-1] - self.values[0]) / width if width else 0.0

    def snapped(self, x: float) -> float:
        """Round-off next to an end must not count as being past a fixed charge."""
        low, high = self.points[0], self.points[-1]
        return low if x <= low + AT_END else high if x >= high - AT_END else x

    def require_concave(self) -> None:
        """A spot check; no finite one can prove it. Without concavity the lower bound would be false."""
        points = np.linspace(self.points[0], self.points[-1], SPOT_CHECKS).tolist()
        values = np.array([self.function(x) for x in points], dtype=float)
        if not np.isfinite(values).all() or np.diff(values, 2).max() > SMALLEST_JUMP * abs(values).max():
            raise self.not_concave()

    def not_concave(self) -> InputError:
        span = f"from {self.points[0]:g} to {self.points[-1]:g}"
        remedy = "check the function and the bounds"
        return InputError(f"the cost of {self.name} is not finite and concave {span}; {remedy}")

    def refine(self, x: float) -> bool:
        """Become exact at x (step 5). Tells whether anything changed."""
        size = max(map(abs, self.values)) or 1.0
        error = self.function(x) - self(x)
        if error < -ABOVE_FUNCTION * size:
            raise self.not_concave()
        if error <= EXACT_CHORD * size:
            return False
        if len(self.points) == 2:
            self.add_jumps()
        self._insert(x)
        return True

    def add_jumps(self) -> None:
        """A fixed charge is a jump at an end. A piece of no width holds it exactly."""
        (low, high), size = (self.points[0], self.points[-1]), max(map(abs, self.values))
        for end, inward in (low, high), (high, low):
            inside = math.nextafter(end, inward)
            if self.function(inside) - self.function(end) > SMALLEST_JUMP * size:
                self._insert(inside)

    def _insert(self, x: float) -> None:
        if x not in self.points:
            position = bisect.bisect(self.points, x)
            self.points.insert(position, x)
            self.values.insert(position, self.function(x))


class ConcaveCosts:
    def __init__(self, parts: Sequence[Underestimate]) -> None:
        self.parts = parts
        self.is_limited = any(part.limited for part in parts)

    def __call__(self, x: np.ndarray) -> float:
        return sum(part.function(x[part.column]) for part in self.parts)

    def by_column(self) -> dict[int, list[Underestimate]]:
        parts: dict[int, list[Underestimate]] = {}
        for part in self.parts:
            parts.setdefault(part.column, []).append(part)
        return parts

    def refine(self, x: np.ndarray) -> bool:
        changed = [part.refine(x[part.column]) for part in self.parts]
        return any(changed)

    def at_true_terms(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for part in self.parts:
            for column, function in part.limited:
                x[column] = function(x[part.column])
        return x

    def tangents(self, program: LinearProgram, x: np.ndarray) -> LinearProgram:
        """The LP with the integers of x, in which each function is its tangent at x, and so is never underestimated."""
        cost, offset, rows = program.cost.copy(), program.offset, []
        is_held = program.integer.copy()
        for part in self.parts:
            if (at := x[part.column]) <= part.points[0]:  # where a tangent may be vertical
                is_held[part.column], offset = True, offset + part.values[0]
                continue
            slope, level = _tangent(part.function, at)
            cost[part.column], offset = cost[part.column] + slope, offset + level
            for column, function in part.limited:
                slope, level = _tangent(function, at)
                rows.append(({column: 1.0, part.column: -slope}, level, np.inf))
        held = np.flatnonzero(is_held)
        linear = attrs.evolve(program.relaxed(), cost=cost, offset=offset).changed(held, lower=x[held], upper=x[held])
        return with_rows(linear, rows)

    def envelope(self, program: LinearProgram) -> LinearProgram:
        """The convex relaxation: nothing need be whole, and each cost is its one chord from end to end."""
        return self._with_chords(program, self.parts).divisible().program

    def _with_chords(self, program: LinearProgram, parts: Sequence[Underestimate]) -> LinearProgram:
        cost, offset = program.cost.copy(), program.offset
        for part in parts:
            nearer = 0 if abs(part.points[0]) <= abs(part.points[-1]) else -1  # a huge end would cancel the digits
            cost[part.column] += part.slope
            offset += part.values[nearer] - part.slope * part.points[nearer]
        return attrs.evolve(program, cost=cost, offset=offset)

    def is_full_columns(self, program: LinearProgram) -> list[range]:
        """For each part, the binaries that `approximation` adds for its inner breakpoints."""
        columns, first = [], len(program.cost)
        for part in self.parts:
            pieces = len(part.points) - 1
            columns.append(range(first + pieces, first + 2 * pieces - 1))
            first += 2 * pieces - 1 if pieces > 1 else 0
        return columns

    def approximation(self, program: LinearProgram) -> LinearProgram:
        """(SP). Pieces fill from the left: fill[j + 1] <= is_full[j] <= fill[j], with is_full binary."""
        program = self._with_chords(program, [part for part in self.parts if len(part.points) == 2])
        cost: list[float] = []
        integer: list[bool] = []
        rows: list[Entries] = []
        offset = program.offset
        for part in (part for part in self.parts if len(part.points) > 2):
            pieces, first = len(part.points) - 1, len(program.cost) + len(cost)
            fill, is_full = range(first, first + pieces), range(first + pieces, first + 2 * pieces - 1)
            cost += [*np.diff(part.values), *[0.0] * len(is_full)]
            integer += [False] * len(fill) + [True] * len(is_full)
            offset += part.values[0]
            spans = zip(fill, itertools.pairwise(part.points))
            widths = {column: start - end for column, (start, end) in spans if end > math.nextafter(start, math.inf)}
            rows.append(({part.column: 1.0} | widths, part.points[0], part.points[0]))
            for column, function in part.limited:
                values = [function(point) for point in part.points]
                rows.append(({column: 1.0} | dict(zip(fill, -np.diff(values))), values[0], np.inf))
            for (before, after), full in zip(itertools.pairwise(fill), is_full):
                rows += [({full: 1.0, before: -1.0}, -np.inf, 0.0), ({after: 1.0, full: -1.0}, -np.inf, 0.0)]
        if not rows:
            return program
        return with_rows(attrs.evolve(program, offset=offset).with_columns(cost, upper=1.0, integer=integer), rows)


def _tangent(function: Function, at: float) -> tuple[float, float]:
    """Its slope, and its level at 0."""
    slope = (function(at) - function(at * (1 - TANGENT_STEP))) / (at * TANGENT_STEP)
    return slope, function(at) - slope * at


def with_rows(program: LinearProgram, rows: Sequence[Entries]) -> LinearProgram:
    if not rows:
        return program
    entries, lower, upper = zip(*rows)
    starts = np.cumsum([0, *map(len, entries)])
    values, columns = [v for row in entries for v in row.values()], [c for row in entries for c in row]
    matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), len(program.cost)))
    return program.with_rows(matrix, lower, upper)
