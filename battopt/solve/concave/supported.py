"""What a user's Pyomo model may hold. All else is refused by name, or the answer would be to another model."""

import math
from collections.abc import Iterable, Iterator

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.range import NumericRange
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.variable import IVariable
from pyomo.repn import generate_standard_repn

# By the name of their ctype: the parts of a linear program, those that restrict nothing by themselves, and the same
# in pyomo.kernel.
ACCEPTED = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Set", "SetOf", "RangeSet"),
    *("Suffix", "BuildAction", "BuildCheck", "BooleanVar", "ExternalFunction", "Port"),
    *("IBlock", "IVariable", "IConstraint", "IObjective", "IExpression", "IParameter", "ISuffix"),
}
TRANSFORMATIONS = {"LogicalConstraint": "core.logical_to_linear", "Complementarity": "mpec.simple_disjunction"}
TRANSFORMATIONS |= {"Disjunct": "gdp.bigm", "Disjunction": "gdp.bigm", "Arc": "network.expand_arcs"}
TRANSFORMATIONS |= dict.fromkeys(("ContinuousSet", "DerivativeVar", "Integral"), "dae.finite_difference")
FIXING_SLACK = 1e-6  # HiGHS's tolerance in a mixed-integer program, so that a variable can be fixed at its solution


def unsupported(model: pyo.Block, also_variables: Iterable[pyo.Var]) -> list[str]:
    """Every reason why the model's active part, with these variables, is not a mixed-integer linear program."""
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        return ["the model is abstract; pass the result of its create_instance()"]
    if not isinstance(model, BlockData | IBlock):
        return [f"the model is of the class {type(model).__name__}; pass a ConcreteModel, or one block of it"]
    if not model.active:
        return ["the model is deactivated, so none of it would count; activate it"]
    faults, variables = list(_component_faults(model)), ComponentSet(also_variables)
    for what, ctype in ("constraint", pyo.Constraint), ("objective", pyo.Objective):
        for row in model.component_data_objects(ctype, active=True):
            used = list(identify_variables(row.expr))
            variables.update(used)
            if not any(variable.fixed and variable.value is None for variable in used):  # those are named below
                faults += _parameter_faults(row.expr) or _row_faults(what, row)
    root = _root(model)
    is_plain: dict[int, bool] = {}  # by the id of a domain, which many variables share
    for variable in variables:
        if not isinstance(variable, VarData | IVariable):
            faults.append(f"{variable} is not one Pyomo variable; put each cost on a single variable")
        elif _root(variable) is not root:
            faults.append(f"the variable {variable.name} is not part of this model; use the model's own variable")
        elif isinstance(variable, IVariable):  # pyomo.kernel allows only plain domains
            faults += _variable_faults(variable, True)
        else:
            if id(variable.domain) not in is_plain:
                is_plain[id(variable.domain)] = _has_plain_domain(variable)
            faults += _variable_faults(variable, is_plain[id(variable.domain)])
    return list(dict.fromkeys(faults))


def _component_faults(model: pyo.Block) -> Iterator[str]:
    for component in model.components() if isinstance(model, IBlock) else model.component_objects(active=True):
        name, kind = component.name, component.ctype.__name__
        if kind in ("Suffix", "ISuffix") and component.local_name == "sosno" and len(component):
            yield f"the suffix {name} declares SOS constraints, which HiGHS lacks; write them with binary variables"
        elif kind in ACCEPTED or not _is_in_use(component):
            continue
        elif kind in ("SOSConstraint", "ISOS"):
            yield f"{name} is an SOS constraint, which HiGHS lacks; use binaries (in a Piecewise, pw_repn='INC')"
        elif kind in TRANSFORMATIONS:
            yield f"the {kind} {name} is not supported; first apply TransformationFactory({TRANSFORMATIONS[kind]!r})"
        else:
            yield f"the {kind} {name} is not supported; write it with linear constraints in a plain Block, or remove it"


def _is_in_use(component: pyo.Component) -> bool:
    """Whether it still stands for something that no transformation has turned into constraints."""
    if component.ctype.__name__ == "ContinuousSet":
        return not component.get_discretization_info()
    if isinstance(component, IndexedComponent):  # it can count as active when none of its members is
        return any(getattr(member, "active", True) for member in component.values())
    return True


def _parameter_faults(*expressions: object) -> list[str]:
    parameters = (parameter for expression in expressions for parameter in identify_mutable_parameters(expression))
    return [f"the parameter {p.name} has no value; give it one" for p in parameters if p(exception=False) is None]


def _row_faults(what: str, row: pyo.Constraint | pyo.Objective) -> list[str]:
    is_constraint = what == "constraint"
    try:
        form = generate_standard_repn(row.body if is_constraint else row.expr, quadratic=False)
        sides = (row.lb, row.ub) if is_constraint else ()
        numbers = form.constant, *form.linear_coefs, *(side for side in sides if side is not None)
        if not form.is_linear():
            fault = "is not linear; only the concave costs may be nonlinear"
        elif not all(map(math.isfinite, numbers)):
            fault = "holds a number that is infinite or NaN; check the data that it was built from"
        else:
            return []
    except (ValueError, TypeError, ArithmeticError) as error:
        fault = f"cannot be evaluated ({error}); check the data that it was built from"
    return [f"the {what} {row.name} {fault}"]


def _root(part: pyo.Component) -> pyo.Block:
    parent = part.parent if isinstance(part, ICategorizedObject) else part.parent_block()
    return part if parent is None else _root(parent)


def _has_plain_domain(variable: pyo.Var) -> bool:
    """Whether it is an interval, or all the whole numbers in one."""
    ranges = list(variable.domain.ranges()) if variable.domain.dimen == 1 else []
    # Steps are looked at first, because Pyomo's own test overlooks the gaps of a stepped range in a union.
    has_no_steps = all(isinstance(part, NumericRange) and part.step in (-1, 0, 1) for part in ranges)
    return bool(ranges) and has_no_steps and (variable.is_continuous() or variable.is_integer())


def _variable_faults(variable: pyo.Var, has_plain_domain: bool) -> list[str]:
    name, value = f"the variable {variable.name}", variable.value
    if variable.fixed and (value is None or not math.isfinite(value)):
        return [f"{name} is fixed at {value}; fix it at a number, or unfix it"]
    if not (has_plain_domain or variable.fixed):
        fault = "which is neither an interval nor all the whole numbers in one"
        return [f"{name} has the domain {variable.domain}, {fault}; choose its value with integer or binary variables"]
    if faults := _parameter_faults(variable.lower, variable.upper):
        return faults
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError, ArithmeticError) as error:
        return [f"{name} has a bound that cannot be used ({error}); give a number, or None"]
    if variable.fixed:
        slack = FIXING_SLACK * max(1.0, abs(value))
        if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
            return [f"{name} is fixed at {value}, outside its bounds {lower, upper}; change the value or the bounds"]
        is_whole = abs(value - round(value)) <= FIXING_SLACK
        if not ((is_whole or variable.is_continuous()) if has_plain_domain else value in variable.domain):
            return [f"{name} is fixed at {value}, which is not in its domain; change the value or the domain"]
    return []
