"""Algorithm 1 for any Pyomo model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import attrs
import numpy as np
import pyomo.environ as pyo

from battopt.domain.checked import NonNegative, Range, value_faults
from battopt.errors import Faults, InfeasibleError, InputError
from battopt.model.linear import LinearProgram, compile_model
from battopt.solve.clock import Clock, relative_gap
from battopt.solve.concave import ConcaveCosts, Underestimate, minimize
from battopt.solve.highs import Highs


@attrs.frozen
class ConcaveStep:
    """One iteration: its solution, the breakpoints that it was found with, and the best figures so far."""

    values: tuple[float, ...]
    breakpoints: tuple[tuple[float, ...], ...]
    objective: float
    bound: float


@attrs.frozen
class ConcaveResult:
    """`objective` is the true cost of the solution in the variables, and no solution costs less than `bound`."""

    objective: float
    bound: float
    status: str
    steps: tuple[ConcaveStep, ...] = attrs.field(repr=False)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def minimize_concave(
    model: Any,
    costs: Iterable[tuple[Any, Callable[[float], float]]],
    gap: float = 1e-4,
    *,
    time_limit_s: float | None = None,
) -> ConcaveResult:
    """Minimise a linear or mixed-integer model's objective plus `function(variable)` for each pair in `costs`.

    Each function must be concave where its variable can lie; a fixed charge at a bound is allowed. The
    variables need finite bounds, their own or implied by the constraints. They receive the solution, and the
    model is otherwise left as it was.
    """
    costs, objectives = list(costs), list(model.component_data_objects(pyo.Objective, active=True))
    faults = Faults([*value_faults("gap", gap, Annotated[float, Range(0, 1)])])
    faults += value_faults("time_limit_s", time_limit_s, NonNegative | None)
    if len(objectives) > 1 or any(objective.sense != pyo.minimize for objective in objectives):
        faults.append("the model must have at most one active objective, and minimise it")
    for position, pair in enumerate(costs):
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and hasattr(pair[0], "bounds") and callable(pair[1])):
            faults.append(f"costs[{position}] must be a pair of one Pyomo variable and a function")
    faults.raise_any()

    objective = objectives[0].expr if objectives else 0.0
    program, variables, _ = compile_model(model, objective, (variable for variable, _ in costs))
    columns = {id(variable): column for column, variable in enumerate(variables)}
    program = _bounded(program, {columns[id(variable)]: variable.name for variable, _ in costs})
    parts = [
        Underestimate(column, function, float(program.lower[column]), float(program.upper[column]), variable.name)
        for variable, function in costs
        for column in [columns[id(variable)]]
    ]
    for part in parts:
        part.require_concave()
    steps: list[ConcaveStep] = []

    def tell(x: np.ndarray, objective: float, bound: float) -> None:
        values = tuple(float(x[part.column]) for part in parts)
        steps.append(ConcaveStep(values, tuple(tuple(part.points) for part in parts), objective, bound))

    clock = Clock(time_limit_s)
    with clock.catching_interrupts():
        minimum = minimize(program, ConcaveCosts(parts), gap, clock, tell)
    if minimum.outcome == "infeasible":
        raise InfeasibleError("the model is infeasible; check its constraints and bounds")
    if minimum.outcome == "unbounded":
        raise InputError("the model is unbounded; give its variables bounds")
    for variable, value in zip(variables, [] if minimum.x is None else minimum.x.tolist()):
        variable.set_value(value, skip_validation=True)
    return ConcaveResult(minimum.objective, minimum.bound, clock.status(minimum.outcome == "optimal"), tuple(steps))


def _bounded(program: LinearProgram, names: dict[int, str]) -> LinearProgram:
    """Chords need two finite ends (step 1). Find the missing ones from the constraints."""
    lower, upper, highs = program.lower.copy(), program.upper.copy(), Highs(program.relaxed())
    for column, name in names.items():
        for bounds, sign in (lower, 1.0), (upper, -1.0):
            if math.isinf(bounds[column]):
                highs.change_cost(sign * (np.arange(len(lower)) == column))
                outcome = highs.run()
                if outcome == "infeasible":
                    raise InfeasibleError("the model is infeasible; check its constraints and bounds")
                if outcome != "optimal":
                    raise InputError(f"{name} has a concave cost but no finite range; give it bounds")
                bounds[column] = highs.values()[column]
    return attrs.evolve(program, lower=lower, upper=upper)
