"""Algorithm 1 for any Pyomo model."""

import math
from collections.abc import Iterable
from typing import Annotated

import attrs
import numpy as np
import pyomo.environ as pyo

from battopt.domain import NonNegative, Range
from battopt.domain.checked import value_faults
from battopt.errors import Faults, InfeasibleError, InputError, PrecisionError, UnboundedError
from battopt.model import LinearProgram, compile_model, cost_scale
from battopt.results.bounds import Target, relative_gap
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.concave.chords import AT_END, ConcaveCosts, Function, Underestimate
from battopt.solve.concave.supported import unsupported
from battopt.solve.concave.tightening import tightened
from battopt.solve.monitor import Monitor
from battopt.solve.verified import VerifiedLP

INFEASIBLE = "the model is infeasible; check its constraints and bounds"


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
    model: pyo.Block, costs: Iterable[tuple[pyo.Var, Function]], gap: float = 1e-4, *, time_limit_s: float | None = None
) -> ConcaveResult:
    """Minimise a linear or mixed-integer model's objective plus `function(variable)` for each pair in `costs`.

    Each function must be concave where its variable can lie; a fixed charge at a bound is allowed. The
    variables need finite bounds, their own or implied by the constraints. They receive the solution, and the
    model is otherwise left as it was.
    """
    costs = list(costs)
    Faults(unsupported(model, (pair[0] for pair in costs if isinstance(pair, tuple | list) and pair))).raise_any()
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    faults = Faults([*value_faults("gap", gap, Annotated[float, Range(0, 1)])])
    faults += value_faults("time_limit_s", time_limit_s, NonNegative | None)
    if len(objectives) > 1 or any(objective.sense != pyo.minimize for objective in objectives):
        faults.append("the model must have at most one active objective, and minimise it")
    for position, pair in enumerate(costs):
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and hasattr(pair[0], "bounds") and callable(pair[1])):
            faults.append(f"costs[{position}] must be a pair of one Pyomo variable and a function")
    faults.raise_any()

    objective = objectives[0].expr if objectives else 0.0
    given, variables, constraints = compile_model(model, objective, (variable for variable, _ in costs))
    columns = {id(variable): column for column, variable in enumerate(variables)}
    steps: list[ConcaveStep] = []
    monitor = Monitor(time_limit_s)
    try:
        ones = np.ones(len(variables))
        program = _bounded(tightened(given.in_units(ones)), {columns[id(x)]: x.name for x, _ in costs})
        true = [_underestimate(program, columns[id(variable)], function, variable.name) for variable, function in costs]
        for part in true:
            part.require_concave()
        unit = cost_scale(np.r_[program.divisible().program.cost, [part.slope for part in true]])
        parts = [_underestimate(program, part.column, _in_unit(part.function, unit), part.name) for part in true]

        def tell(x: np.ndarray, objective: float, bound: float) -> None:
            values, breakpoints = (float(x[part.column]) for part in parts), (tuple(part.points) for part in parts)
            steps.append(ConcaveStep(tuple(values), tuple(breakpoints), objective * unit, bound * unit))

        algorithm = Algorithm1(program.in_units(ones, unit), ConcaveCosts(parts), Target(gap), monitor, tell)
        with monitor.catching_interrupts():
            status = algorithm.run()
    except PrecisionError as error:
        extreme = _most_extreme(given, variables, constraints)
        remedy = f"its most extreme figure is {extreme}; bring that nearer to the others"
        raise PrecisionError(f"the model cannot be solved to tolerance ({error}); {remedy}") from None
    if status == "infeasible":
        raise InfeasibleError(INFEASIBLE)
    if status == "unbounded":
        raise UnboundedError("the model is unbounded; give its variables bounds")
    for variable, value in zip(variables, [] if algorithm.x is None else algorithm.x.tolist()):
        variable.set_value(value, skip_validation=True)
    ending = monitor.status(status == "optimal")
    return ConcaveResult(float(algorithm.objective * unit), float(algorithm.bound * unit), ending, tuple(steps))


def _underestimate(program: LinearProgram, column: int, function: Function, name: str) -> Underestimate:
    return Underestimate(column, function, float(program.lower[column]), float(program.upper[column]), name)


def _in_unit(function: Function, unit: float) -> Function:
    return lambda x: function(x) / unit


def _bounded(program: LinearProgram, names: dict[int, str]) -> LinearProgram:
    """Chords need two finite ends (step 1). Find the missing ones from the constraints."""
    relaxed, wholes = program.divisible()
    lp, lower, upper = VerifiedLP(relaxed), program.lower.copy(), program.upper.copy()
    for column, name in names.items():
        if lower[column] > upper[column]:
            raise InfeasibleError(INFEASIBLE)
        for bounds, sign in (lower, 1.0), (upper, -1.0):
            if math.isinf(bounds[column]):
                lp.change_cost(sign * (np.arange(len(lower)) == column))
                status = lp.run()
                if status == "infeasible":
                    raise InfeasibleError(INFEASIBLE)
                if status != "optimal":
                    raise InputError(f"{name} has a concave cost but no finite range; give it bounds")
                end = lp.answer.x[column] / wholes[column]
                is_whole = abs(end - round(end)) <= AT_END  # a fixed charge may start there
                bounds[column] = round(end) if is_whole else end
    return attrs.evolve(program, lower=np.minimum(lower, upper), upper=upper)


def _most_extreme(program: LinearProgram, variables: list[pyo.Var], constraints: list[pyo.Constraint]) -> str:
    entries = program.matrix.tocoo()
    places = (f"{variables[column].name} in {constraints[row].name}" for row, column in zip(entries.row, entries.col))
    figures = [(value, f"the coefficient of {place}") for value, place in zip(entries.data, places)]
    for values, what, owners in (
        (program.cost, "the cost", variables),
        (program.lower, "the lower bound", variables),
        (program.upper, "the upper bound", variables),
        (program.row_lower, "the lower bound", constraints),
        (program.row_upper, "the upper bound", constraints),
    ):
        figures += [(value, f"{what} of {owner.name}") for value, owner in zip(values, owners)]
    sizes = ((abs(math.log(abs(value))), f"{name}, {value:g}") for value, name in figures if 0 < abs(value) < math.inf)
    _, words = max(sizes, default=(0.0, "in a concave cost"))
    return words
