"""No part of a Pyomo model is dropped in silence, on the way in or on the way out."""

import io
import math

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from builders import workshop
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

import battopt as bo


def base(domain=pyo.Reals):
    """The least x that is at least 2.5, and the least y."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=domain, bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    model.need = pyo.Constraint(expr=model.x >= 2.5)
    model.cost = pyo.Objective(expr=model.x + model.y)
    return model


def least_x(model):
    assert bo.minimize_concave(model, [(model.x, math.sqrt)]).status == "optimal"
    return model.x.value


def faults(model, costs=None):
    with pytest.raises(bo.InputError) as caught:
        bo.minimize_concave(model, [(model.x, math.sqrt)] if costs is None else costs)
    return str(caught.value)


def either(m):
    m.part = Disjunction(expr=[[m.x == 0], [m.x >= 50]])


def indexed_either(m):
    m.part = Disjunction([1, 2], rule=lambda m, i: [[m.x == 0], [m.x >= 25 * i]])


def logic(m):
    m.on, m.binary = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.on.associate_binary_var(m.binary)
    m.link, m.part = pyo.Constraint(expr=m.x >= 50 * m.binary), pyo.LogicalConstraint(expr=pyo.atleast(1, m.on))


def complementary(m):
    m.cap = pyo.Constraint(expr=m.y <= 10)
    m.part = Complementarity(expr=complements(m.x >= 50, m.y >= 0))


def arc(m):
    m.y.setlb(50)
    m.inlet, m.outlet = Port(initialize={"t": m.x}), Port(initialize={"t": m.y})
    m.part = Arc(source=m.outlet, destination=m.inlet)


def growth(m):
    m.part = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.part)
    m.rate = DerivativeVar(m.level)
    m.level[0].fix(0)
    m.steady = pyo.Constraint(m.part, rule=lambda m, t: m.rate[t] == 50)
    m.end = pyo.Constraint(expr=m.x == m.level[1])


@pytest.mark.parametrize(
    ("add", "transformations"),
    [
        (either, ["gdp.bigm"]),
        (indexed_either, ["gdp.bigm"]),
        (logic, ["core.logical_to_linear"]),
        (complementary, ["mpec.simple_disjunction", "gdp.bigm"]),
        (arc, ["network.expand_arcs"]),
        (growth, ["dae.finite_difference"]),
    ],
)
def test_a_component_is_refused_by_name_and_its_remedy_works(add, transformations):
    add(model := base())
    for name in transformations:
        assert f"TransformationFactory({name!r})" in faults(model)
        assert "part" in faults(model)
        pyo.TransformationFactory(name).apply_to(model)
    assert least_x(model) == approx(50)


def test_the_hull_of_a_disjunction():
    indexed_either(model := base())
    pyo.TransformationFactory("gdp.hull").apply_to(model)
    assert least_x(model) == approx(50)


@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_piecewise_function_works_unless_it_needs_sos(form):
    model = base()
    model.y.setlb(60)
    points = {"pw_pts": [0, 40, 60, 100], "f_rule": [0, 20, 100, 110]}
    model.curve = pyo.Piecewise(model.y, model.x, pw_constr_type="EQ", pw_repn=form, **points)
    if form == "INC":
        assert least_x(model) == approx(50)
    else:
        assert "curve.SOS2_sosconstraint is an SOS constraint" in faults(model)


@declare_custom_block("Unit")
class UnitData(BlockData):
    pass


@declare_custom_block("Strange", new_ctype=True)
class StrangeData(BlockData):
    pass


def test_a_subclass_of_block_counts_unless_pyomo_would_not_look_inside():
    model = base()
    model.unit = Unit()  # noqa: F821
    model.unit.more = pyo.Constraint(expr=model.x >= 50)
    assert least_x(model) == approx(50)
    model.unit.inner = Strange()  # noqa: F821
    assert "the Strange unit.inner is not supported" in faults(model)


def test_what_is_deactivated_unused_or_only_a_note_does_no_harm():
    model = base()
    model.off = pyo.Block()
    model.off.either = Disjunction(expr=[[model.x == 0], [model.x >= 50]])
    model.off.deactivate()
    model.rules = pyo.LogicalConstraint([1], rule=lambda m, i: pyo.atleast(1, m.off.either_disjuncts[0].indicator_var))
    model.rules[1].deactivate()
    model.dual, model.f = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.ExternalFunction(math.exp)
    model.unused, model.unset = pyo.Var(domain=pyo.RangeSet(0, 9, 3)), pyo.Param(mutable=True)
    assert least_x(model) == approx(2.5)


def test_all_faults_come_at_once(caplog):
    either(model := base(pyo.RangeSet(0, 100, 50)))
    model.sosno, model.f = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.ExternalFunction(math.exp)
    model.sosno[model.x] = 1
    model.price, model.most = pyo.Param(mutable=True), pyo.Param([1], mutable=True)
    model.blank, model.capped = pyo.Var(), pyo.Var(bounds=(0, model.most[1]))
    model.blank.fix()
    rows = model.f(model.x) <= 9, model.x <= model.price, model.x >= model.blank, model.x >= model.capped
    model.rows = pyo.Constraint(range(4), rule=lambda _, i: rows[i])
    found = faults(model)
    for words in (
        "Disjunction part",
        "x has the domain",
        "sosno declares SOS",
        "rows[0] is not linear",
        "price has no value",
        "most[1] has no value",
        "blank is fixed at None",
    ):
        assert words in found
    assert not caplog.records


def made(domain):
    domain.construct()
    return domain


@pytest.mark.parametrize(
    ("domain", "least"),
    [
        (pyo.RangeSet(0, 10), 3),
        (pyo.RangeSet(10, 4, -1), 4),
        (pyo.RangeSet(2.75, 10, 0), 2.75),
        (pyo.Integers, 3),
        (pyo.NonNegativeIntegers, 3),
        (pyo.PositiveIntegers, 3),
        (pyo.RangeSet(0, 3, 0) | pyo.RangeSet(2, 9, 0), 2.5),
        (pyo.PositiveReals, 2.5),
        (pyo.Integers & pyo.RangeSet(3.5, 10, 0), 4),
        (made(pyo.Set(initialize=[4, 2, 3])), 3),
        (made(pyo.Set(initialize=[7.5])), 7.5),
        (pyo.RangeSet(0, 2) | pyo.RangeSet(3, 5), 3),
    ],
)
def test_plain_domains(domain, least):
    assert least_x(base(domain)) == approx(least)


@pytest.mark.parametrize(("domain", "least"), [(pyo.Binary, 1), (pyo.Boolean, 1), (pyo.PercentFraction, 0.5)])
def test_domains_from_0_to_1(domain, least):
    model = base(domain)
    model.need.set_value(model.x >= 0.5)
    assert least_x(model) == approx(least)


@pytest.mark.parametrize(
    "domain",
    [
        pyo.RangeSet(0, 100, 50),
        pyo.RangeSet(0.5, 9.5),
        pyo.RangeSet(0, 9, 0.75),
        made(pyo.Set(initialize=[0, 1, 50])),
        made(pyo.Set(initialize=[0.5, 1.5, 2.5])),
        made(pyo.Set(initialize=["small", "large"])),
        made(pyo.Set(initialize=[])),
        pyo.RangeSet(0, 1, 0) | pyo.RangeSet(50, 60, 0),
        pyo.RangeSet(0, 1) | pyo.RangeSet(0, 10, 2),  # Pyomo takes this one for all of 0 to 10
        pyo.RangeSet(0, 10) - pyo.RangeSet(3, 4),
        pyo.RangeSet(0, 1) | pyo.RangeSet(5, 9),
        pyo.RangeSet(0, 1, 0) | pyo.RangeSet(2, 9),
        pyo.Any,
    ],
)
def test_domains_with_gaps_are_refused(domain):
    assert "the variable x has the domain" in faults(base(domain))


@pytest.mark.parametrize(
    ("domain", "value", "words"),
    [
        (pyo.Reals, 101, "outside its bounds"),
        (pyo.Reals, math.nan, "fix it at a number"),
        (pyo.Integers, 3.5, "not in its domain"),
        (pyo.RangeSet(0, 100, 50), 30, "not in its domain"),
        (pyo.RangeSet(0, 100, 50), 50, None),
        (pyo.Integers, 100 + 1e-9, None),
    ],
)
def test_a_fixed_variable_must_be_in_its_bounds_and_domain(domain, value, words):
    model = base(domain)
    model.x.fix(value, skip_validation=True)
    if words:
        assert words in faults(model)
    else:
        assert least_x(model) == approx(value)


@pytest.mark.parametrize("number", [math.nan, math.inf])
@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda m, bad: m.need.set_value(bad * m.x >= 1), "constraint need"),
        (lambda m, bad: m.need.set_value(m.x + bad <= 1), "constraint need"),
        (lambda m, bad: m.need.set_value(m.x >= bad), "constraint need"),
        (lambda m, bad: m.cost.set_value(bad * m.y), "objective cost"),
        (lambda m, bad: m.y.setlb(bad), "variable y"),
    ],
)
def test_numbers_must_be_finite(spoil, name, number):
    spoil(model := base(), number)
    assert name in faults(model)


def test_a_cost_on_another_models_variable():
    model = base()
    assert "x is not part of this model" in faults(model.clone(), [(model.x, math.sqrt)])


def test_a_block_may_use_the_variables_of_its_model():
    model = base()
    model.part = pyo.Block()
    model.part.need = pyo.Constraint(expr=model.x >= 1)
    assert bo.minimize_concave(model.part, [(model.x, math.sqrt)]).objective == approx(1)


def test_abstract_and_deactivated_models():
    abstract, off = pyo.AbstractModel(), base()
    abstract.x = pyo.Var(bounds=(1, 2))
    off.deactivate()
    assert "create_instance" in faults(abstract, [])
    assert "deactivated" in faults(off)
    assert least_x(abstract.create_instance()) == approx(1)


def test_a_kernel_model():
    model = kernel.block()
    model.x, model.need = kernel.variable(domain=kernel.Integers, lb=0, ub=9), kernel.parameter(2.5)
    model.inner = kernel.block_list([kernel.block()])
    model.inner[0].row = kernel.linear_constraint([model.x], [1], lb=model.need)
    model.cost = kernel.objective(model.x)
    assert least_x(model) == approx(3)
    model.inner[0].one = kernel.sos1([model.x])
    assert "inner[0].one is an SOS constraint" in faults(model)


@pytest.fixture
def exported():
    return workshop(years=2).with_policy(bo.CapacityCeiling(capacity_t_per_year=500)).to_pyomo(linear=True)


def test_no_component_makes_up_an_index(exported):
    for model in exported, exported.clone():
        components = [component for component in model.component_objects() if component.is_indexed()]
        assert {component.ctype for component in components} == {pyo.Var, pyo.Constraint, pyo.Expression, pyo.Block}
        for component in components:
            with pytest.raises(KeyError, match="has no index"):
                component["nowhere", 2030]
    with pytest.raises(KeyError, match=r"plan.capacity has no index .*nearest is \('Home', 'mill', 2030\)"):
        exported.plan.capacity["home", "mill", 2030] = 5
    with pytest.raises(KeyError, match="cost_usd has no index"):
        exported.operations["sure", 2030].cost_usd["mine", "Home"] = 5


def test_the_sealed_model_can_be_sliced_written_and_extended(exported, tmp_path):
    model = exported.clone()
    model.pprint(io.StringIO())
    for suffix in "lp", "nl":
        model.write(str(tmp_path / f"model.{suffix}"))
    model.recycled = pyo.Reference(model.operations[:, :].recycled["Home", :, "mill"])
    assert len(model.recycled) == 2
    year = model.operations["sure", 2030]
    year.spare = pyo.Var(pyo.Any, dense=False, bounds=(15, None))
    (capacity,) = model.plan.capacity["Home", :, :]
    year.mine = pyo.Constraint(expr=capacity + year.spare["new"] <= 64)
    assert bo.minimize_concave(model, model.concave_costs).objective == approx(2 * (1_000_000 - 147_000 + 90_000))
    model.plan.policy["mine", "ban"] = capacity == 0
    assert bo.minimize_concave(model, model.concave_costs).objective == approx(2_000_000)
