"""Algorithm 1: adaptive piecewise-linear approximation of separable concave costs."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from battopt.errors import InputError
from battopt.model.linear import LinearProgram
from battopt.solve.clock import Clock, relative_gap
from battopt.solve.highs import Highs, Outcome

NEAR = 1e-9  # share of a variable's range within which a value counts as a breakpoint
# On a program with fewer than SMALL columns, these cost HiGHS more time than its search proper.
SMALL = 5000
SUB_SEARCHES = "mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost"


class Underestimate:
    """The chords of a concave function between breakpoints (equation 9). They never lie above it."""

    def __init__(
        self, column: int, function: Callable[[float], float], low: float, high: float, name: str = ""
    ) -> None:
        self.column, self.function, self.name = column, function, name
        self.points = [low, high]
        self.values = [function(low), function(high)]

    def __call__(self, x: float) -> float:
        return float(np.interp(x, self.points, self.values))

    def snapped(self, x: float) -> float:
        """Round-off next to an end must not count as being past a fixed charge."""
        low, high = self.points[0], self.points[-1]
        return low if x <= low + NEAR * (high - low) else high if x >= high - NEAR * (high - low) else x

    def require_concave(self) -> None:
        """A spot check; no finite one can prove it. Without concavity the lower bound would be false."""
        values = np.array(
            [self.function(x) for x in np.linspace(self.points[0], self.points[-1], 33).tolist()], dtype=float
        )
        if not np.isfinite(values).all() or np.diff(values, 2).max() > 1e-9 * abs(values).max():
            raise self._not_concave()

    def _not_concave(self) -> InputError:
        span = f"from {self.points[0]:g} to {self.points[-1]:g}"
        return InputError(
            f"the cost of {self.name} is not finite and concave {span}; check the function and the bounds"
        )

    def refine(self, x: float) -> bool:
        """Become exact at x (step 5). Tells whether anything changed."""
        size = max(map(abs, self.values)) or 1.0
        error = self.function(x) - self(x)
        if error < -1e-7 * size:
            raise self._not_concave()
        if error <= 1e-10 * size:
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
            if self.function(inside) - self.function(end) > 1e-9 * size:
                self._insert(inside)

    def _insert(self, x: float) -> None:
        if x not in self.points:
            position = bisect.bisect(self.points, x)
            self.points.insert(position, x)
            self.values.insert(position, self.function(x))


class Step(NamedTuple):
    """One solve of the approximation (SP). `x` is None if it found no solution."""

    outcome: Outcome
    x: np.ndarray | None
    bound: float


class ConcaveCosts:
    def __init__(self, parts: Sequence[Underestimate]) -> None:
        self.parts = parts

    def __call__(self, x: np.ndarray) -> float:
        return sum(part.function(x[part.column]) for part in self.parts)

    def refine(self, x: np.ndarray) -> bool:
        changed = [part.refine(x[part.column]) for part in self.parts]
        return any(changed)

    def envelope(self, program: LinearProgram) -> LinearProgram:
        """The program with each cost replaced by its one chord from end to end."""
        return self._with_chords(program, self.parts)

    def _with_chords(self, program: LinearProgram, parts: Sequence[Underestimate]) -> LinearProgram:
        cost, offset = program.cost.copy(), program.offset
        for part in parts:
            width = part.points[-1] - part.points[0]
            slope = (part.values[-1] - part.values[0]) / width if width else 0.0
            cost[part.column] += slope
            offset += part.values[0] - slope * part.points[0]
        return attrs.evolve(program, cost=cost, offset=offset)

    def approximation(self, program: LinearProgram) -> LinearProgram:
        """(SP). Pieces fill from the left: fill[j + 1] <= is_full[j] <= fill[j], with is_full binary."""
        program = self._with_chords(program, [part for part in self.parts if len(part.points) == 2])
        cost: list[float] = []
        integer: list[bool] = []
        rows: list[tuple[dict[int, float], float, float]] = []
        offset = program.offset
        for part in self.parts:
            pieces = len(part.points) - 1
            if pieces > 1:
                fill = range(len(program.cost) + len(cost), len(program.cost) + len(cost) + pieces)
                cost += [*np.diff(part.values), *[0.0] * (pieces - 1)]
                integer += [False] * pieces + [True] * (pieces - 1)
                offset += part.values[0]
                span = part.points[-1] - part.points[0]
                widths = {
                    column: -width for column, width in zip(fill, np.diff(part.points)) if width > 1e-3 * NEAR * span
                }
                rows.append(({part.column: 1.0} | widths, part.points[0], part.points[0]))
                for before, is_full in zip(fill[:-1], range(fill.stop, fill.stop + pieces)):
                    rows += [
                        ({is_full: 1.0, before: -1.0}, -np.inf, 0.0),
                        ({before + 1: 1.0, is_full: -1.0}, -np.inf, 0.0),
                    ]
        if not rows:
            return program
        program = attrs.evolve(program, offset=offset).with_columns(cost, upper=1.0, integer=integer)
        entries, lower, upper = zip(*rows)
        starts = np.cumsum([0, *map(len, entries)])
        values, columns = [v for row in entries for v in row.values()], [c for row in entries for c in row]
        return program.with_rows(
            sparse.csr_array((values, columns, starts), shape=(len(rows), len(program.cost))), lower, upper
        )

    def step(self, program: LinearProgram, clock: Clock, gap: float) -> Step:
        """Step 3. The solution is a vertex of the polytope that its integers leave (Assumption 2)."""
        approximation = self.approximation(program)
        options = {"mip_feasibility_tolerance": 1e-8, "mip_abs_gap": 0.0, "mip_rel_gap": gap}
        if len(approximation.cost) < SMALL:
            options |= dict.fromkeys(SUB_SEARCHES, False)
        highs = Highs(approximation, time_limit=min(clock.remaining, 1e15), **options)
        outcome = highs.run(clock.is_up)
        if outcome in ("infeasible", "unbounded") or not highs.has_solution:
            return Step(outcome, None, highs.bound if outcome == "stopped" else -math.inf)
        x, whole = highs.values(), approximation.integer
        if whole.any() and outcome == "optimal":
            bounds: dict[str, Any] = {
                side: np.where(whole, x.round(), getattr(approximation, side)) for side in ("lower", "upper")
            }
            vertex = Highs(attrs.evolve(approximation.relaxed(), **bounds))
            if vertex.run(clock.is_up) == "optimal":
                x = vertex.values()
        x = np.where(whole, x.round(), x)[: len(program.cost)].clip(program.lower, program.upper)
        for part in self.parts:
            x[part.column] = part.snapped(x[part.column])
        return Step(outcome, x, highs.bound)


class Minimum(NamedTuple):
    outcome: Outcome
    x: np.ndarray | None
    objective: float
    bound: float


def minimize(
    program: LinearProgram,
    costs: ConcaveCosts,
    gap: float,
    clock: Clock,
    tell: Callable[[np.ndarray, float, float], None],
) -> Minimum:
    """Algorithm 1. `tell` hears of each iterate, with the best objective and bound so far."""
    best = Minimum("stopped", None, math.inf, -math.inf)
    share = 0.5  # of the gap, left to the MIP solver
    while not clock.is_up():
        step = costs.step(program, clock, share * gap)
        if step.x is None:
            return best._replace(outcome=step.outcome, bound=max(best.bound, step.bound))
        objective = float(program.cost @ step.x + program.offset + costs(step.x))
        if objective < best.objective:
            best = best._replace(x=step.x, objective=objective)
        best = best._replace(bound=min(max(best.bound, step.bound), best.objective))
        tell(step.x, best.objective, best.bound)
        refined = costs.refine(step.x)
        if relative_gap(best.objective, best.bound) <= gap or best.objective - best.bound <= 1e-9:
            return best._replace(outcome="optimal")
        if not refined:
            if not share:
                break
            share = 0.0
    return best
