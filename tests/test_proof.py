"""No answer is called optimal wrongly. Hand calculations are on `workshop`, whose docstring has the figures."""

import itertools
import math

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest
from attack import WAYS, attack
from builders import long, workshop
from pytest import approx

import battopt as bo

HOME = 908_000
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(way.values()))


def proven_cost(study, **way):
    solution = study.solve(gap=1e-6, **way)
    assert solution.status == "optimal"
    assert solution.replay().audit.empty
    return solution.expected_cost_usd


def changed(study, **parts):
    return attrs.evolve(study, chain=attrs.evolve(study.chain, **parts))


def with_mill(study, **parts):
    return changed(study, facilities=[attrs.evolve(study.chain.facilities[0], **parts)])


def backlog():
    """Nothing can be built before the fourth year, when 256 t have piled up."""
    study = attrs.evolve(workshop(years=4), horizon=bo.Horizon(2030, 2033, 1, 4, 0.0))
    return study.with_policy(bo.AvailableFrom(facility="mill", from_year=2033))


def merchant(sulfate_usd_per_kg, tree=None):
    """100 t give 40 t of salt, which a line makes into powder at 30 USD/kg. A full plant costs 20,000 USD."""
    cost = bo.CostCurve(10_000, [(1_000, 0.5)])
    chain = bo.SupplyChain(
        zones=[bo.Zone("Home")],
        metals={"Co": 20.0},
        materials=[
            bo.Material("powder", 30.0, metal_content={"Co": 0.5}),
            bo.Material("salt", 10.0),
            bo.Material("sulfate", sulfate_usd_per_kg),
        ],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        conversions=[bo.Conversion("sulfate", {"salt": 1.0})],
        facilities=[
            bo.Facility("hydro", bo.RecyclingProcess({"A": {"salt": 0.4}}, usd_per_kg=1.0), 100.0, cost),
            bo.Facility("line", bo.CathodeProcess("powder", {"sulfate": 1.0}), 100.0, cost),
        ],
    )
    tree = tree or bo.ScenarioNode("sure", supply_t={"A": 100.0})
    return bo.Study(chain, bo.Horizon(2030, 2030, 1, 1), tree, [bo.OpenLoop()])


@attrs.frozen
class Rule(bo.Policy):
    """Any `add_to`, given as a function."""

    write: object

    def add_to(self, year, zone):
        self.write(year, zone)


# The number of plants


@every_way
def test_a_backlog_gets_more_plants_than_any_year_would_fill(way):
    last_six = 6 * 1000 - 2.4 * 7000  # their powder is sold, as demand is met
    cost = 4e6 - 250 * 3000 + last_six + 260_000 + 1e4 * 56**0.5
    assert proven_cost(backlog(), **way) == approx(cost)
    must_be_cleared = backlog().with_policy(bo.BatteryStorage(limit_t=0, from_year=2033))
    assert proven_cost(must_be_cleared, **way) == approx(cost)


@every_way
def test_an_open_loop_gets_a_line_without_any_demand(way):
    assert proven_cost(merchant(40), **way) == approx(100_000 + 20_000 + 10_000 + 1000 * 40**0.5 - 1_200_000)


@every_way
def test_a_users_rule_may_need_any_number_of_plants(way):
    @attrs.frozen
    class Idle(bo.Policy):
        def add_to_plan(self, plan):
            plan.limit("idle", plan.capacity_t("Home", "mill", 2030), at_least=700)

    reserve = Rule(lambda year, zone: year.limit("reserve", year.capacity_t(zone, "mill"), at_least=700))
    for rule in Idle(), reserve:
        assert proven_cost(workshop().with_policy(rule), **way) == approx(HOME - 100_000 + 7 * 120_000)


def test_a_late_credit_on_the_papers_data_is_not_beaten_by_a_larger_plan():
    settings = {"horizon.last_year": 2040, "tree.demand_branches": 1, "tree.price_branches": 1}
    study = bo.load_study("us", settings).with_policy(bo.ProductionCredit(usd_per_kg=20, from_year=2036))
    solution = study.solve()
    peak_t = solution.flows.query("flow == 'collected'").groupby("year")["mass_t"].sum().max()
    assert sum(solution.plan.installed_t("US", name, 2036) for name in study.chain.recyclers) > 0.5 * peak_t
    for factor in 1.0, 1.2, 1.5, 2.0:
        rival = bo.Plan({("US", "direct", 2036): factor * peak_t})
        assert study.evaluate(rival).expected_cost_usd >= solution.lower_bound_usd


@every_way
@pytest.mark.parametrize("time_limit_s", [None, 0])
def test_a_study_in_which_building_always_pays_is_unbounded(way, time_limit_s):
    study = merchant(25)
    small, large = (study.evaluate(bo.Plan({("Home", "line", 2030): t})).expected_cost_usd for t in (1e3, 1e6))
    assert (small, large) == approx((-4800 * 1e3, -4800 * 1e6))
    with pytest.raises(bo.InputError, match=r"unbounded: building line in Home from 2030.*200 USD.*5,000 USD.*ceiling"):
        study.solve(time_limit_s=time_limit_s, **way)


@every_way
def test_a_ceiling_far_beyond_the_market_is_reached(way):
    study = merchant(25).with_policy(bo.CapacityCeiling(facility="line", capacity_t_per_year=1e9))
    assert proven_cost(study, **way) == approx(-4800 * 1e9 - 880_000, rel=1e-6)


def test_a_payment_for_idle_capacity_can_be_unbounded_too():
    def standby(usd_per_t):
        return Rule(lambda year, zone: year.charge("standby", zone, -usd_per_t * year.capacity_t(zone, "mill")))

    assert proven_cost(workshop().with_policy(standby(1200))) == approx(1e6 - 192_000)  # a full plant is free
    with pytest.raises(bo.InputError, match="unbounded: building mill in Home"):
        workshop().with_policy(standby(1201)).solve()


def test_knowing_a_future_in_which_building_always_pays_is_worth_any_sum():
    tree = [
        bo.ScenarioNode(f"{co}", p, supply_t={"A": 100}, metal_usd_per_kg={"Co": co})
        for co, p in ((20, 0.99), (50, 0.01))
    ]
    solution = merchant(40, tree).solve()
    information = solution.value_of_information()
    assert information.perfect_information.usd == math.inf
    assert "perfect information: infinite" in repr(information)
    assert solution.explain(2).reduced_plan == solution.plan


# Figures that mean "never" or "no limit"


def five_zones():
    names = ["Home", *"BCDE"]
    zones = [bo.Zone(name, equipment_multiplier=1 if name == "Home" else 0.5) for name in names]
    return changed(
        workshop(), zones=zones, lanes=[bo.Lane(a, b, 0.1, 0.2) for a, b in itertools.permutations(names, 2)]
    )


def never_abroad(huge):
    study = workshop(abroad=True)
    return changed(study, zones=[study.chain.zones[0], bo.Zone("Abroad", equipment_multiplier=huge)])


def recycle_all(huge):
    return workshop(supply_t=9).with_policy(bo.BatteryStorage(usd_per_kg_year=huge))


HUGE = {
    "tariff": (lambda huge: five_zones().with_policy(bo.Tariff(usd_per_kg=huge)), HOME),
    "freight": (lambda huge: changed(workshop(abroad=True), lanes=[bo.Lane("Home", "Abroad", huge, huge)]), HOME),
    "plant cost": (never_abroad, HOME),
    "plant size": (lambda huge: with_mill(workshop(), max_capacity_t_per_year=huge), HOME),
    "storage fee": (recycle_all, 1e6 - 27_000 + 50_000),
    "quota": (lambda huge: workshop(abroad=True).with_policy(bo.Quota(t_per_year=huge)), 869_520),
    "ceiling": (lambda huge: workshop().with_policy(bo.CapacityCeiling(capacity_t_per_year=huge)), HOME),
    "supply": (  # powder beyond the demand sells for less than it costs, so 250 t are recycled
        lambda huge: changed(workshop(supply_t=huge), resale_rate=0.2),
        1e6 - 250 * 3000 + 260_000 + 1e4 * 50**0.5,
    ),
}


@every_way
@pytest.mark.parametrize("huge", [1e9, 1e12])
@pytest.mark.parametrize("figure", HUGE)
def test_a_huge_figure_changes_no_other(figure, huge, way):
    make, cost = HUGE[figure]
    assert proven_cost(make(huge), **way) == approx(cost)


@every_way
def test_a_prohibitive_cost_that_cannot_be_avoided_is_paid(way):
    study = recycle_all(1e12).with_policy(bo.CapacityCeiling(capacity_t_per_year=4))
    assert proven_cost(study, **way) == approx(5 * 1e15)


@pytest.mark.parametrize("penalty", [1e6, 1e12])
def test_a_prohibitive_cost_that_every_future_pays_is_counted_from_the_first_pass(penalty):
    study = recycle_all(penalty).with_policy(bo.CapacityCeiling(capacity_t_per_year=4))
    assert study.solve().history["cost_usd"].min() >= 5 * 1000 * penalty


def test_a_prohibitive_cost_that_only_a_rare_future_pays_is_paid():
    tree = [bo.ScenarioNode(f"{t}", p, supply_t={"A": t}, demand_t={"A": 200}) for t, p in ((1, 0.99), (9, 0.01))]
    study = workshop(tree=tree).with_policy(
        bo.BatteryStorage(usd_per_kg_year=1e9), bo.CapacityCeiling(capacity_t_per_year=4)
    )
    assert proven_cost(study) == approx(0.01 * 5 * 1e12, rel=1e-4)


@every_way
@pytest.mark.parametrize("huge", [1e9, 1e20])
def test_a_rule_with_very_unequal_coefficients_holds_or_is_refused_by_name(huge, way):
    def uneven(year, zone):
        year.limit("uneven", year.total("recycled", zone) + huge * year.capacity_t("Abroad", "mill"), at_most=49)

    study = workshop(abroad=True).with_policy(Rule(uneven, zone="Home"))
    try:
        cost = proven_cost(study, **way)
    except bo.InputError as error:
        assert "a coefficient of" in str(error) and "uneven" in str(error)
    else:
        assert cost == approx(1e6 - 147_000 + 90_000)


def test_a_price_beyond_all_digits_is_refused_by_name():
    powder = attrs.evolve(workshop().chain.materials[0], usd_per_kg=1e20)
    study = changed(workshop(supply_t=500), materials=[powder, *workshop().chain.materials[1:]], resale_rate=0.0)
    with pytest.raises(bo.InputError, match=r"tolerance.*Material 'powder' usd_per_kg = 1e\+20"):
        study.solve()


def test_a_rule_on_the_plan_may_not_bring_a_variable():
    @attrs.frozen
    class Slack(bo.Policy):
        def add_to_plan(self, plan):
            plan.limit("loose", plan.capacity_t("Home", "mill", 2030) - plan.variable("slack", (0,)), at_most=10)

    with pytest.raises(bo.InputError, match="loose.*uses a variable of its own"):
        workshop().with_policy(Slack()).solve()


@pytest.mark.parametrize("huge", [1e18, 1e30])
def test_a_plant_that_is_never_to_be_built_spoils_no_exported_model(huge):
    model = never_abroad(huge).to_pyomo(linear=True)
    assert bo.minimize_concave(model, model.concave_costs, gap=1e-6).objective == approx(HOME)


@pytest.mark.parametrize("probability", [1e-9, 1e-300])
def test_a_future_that_weighs_next_to_nothing_is_still_operated_well(probability):
    def node(name, probability, supply_t, children=()):
        tonnes = {"supply_t": {("Home", "A"): supply_t}, "demand_t": {("Home", "A"): 200}}
        return bo.ScenarioNode(name, probability, children=children, **tonnes)

    tree = node("now", 1.0, 64, [node("likely", 1 - probability, 64), node("rare", probability, 25)])
    study = workshop(abroad=True, years=2, stage_years=1, tree=tree)
    solution = study.evaluate(bo.Plan({("Abroad", "mill", 2030): 64}))
    rare_year = 1e6 + 50_000 - 25 * (3000 - 100 - 0.4 * 200)
    assert solution.scenarios["cost_usd"].tolist() == approx([2 * 869_520, 869_520 + rare_year])


def test_the_tonnes_beside_a_huge_demand_are_right():
    flows = workshop(demand_t=1e12).evaluate(bo.Plan({("Home", "mill", 2030): 49})).flows
    assert flows.set_index("flow").loc[["recycled", "cathode_reused"], "mass_t"].tolist() == approx([49, 19.6])


def test_a_prohibitive_tariff_hides_no_error_in_the_price_bracket():
    # The levels' costs lie on no line, but all are a rounding error beside the tariff.
    prices = [(20, 90), (80, 10), (30, 20), (90, 70), (10, 40)]
    tonnes = {"supply_t": {("Home", "A"): 64}, "demand_t": {("Home", "A"): [0, 200]}}
    tree = [bo.ScenarioNode(str(own), 0.2, metal_usd_per_kg={"Co": own}, **tonnes) for own in prices]
    study = workshop(abroad=True, years=2, tree=tree)
    banned = proven_cost(study.with_policy(bo.TradeBan()), method="extensive")
    assert proven_cost(study.with_policy(bo.Tariff(usd_per_kg=1e12))) == approx(banned)


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e9])
def test_a_limit_holds_and_is_audited_in_any_unit(unit):
    @attrs.frozen
    class Small(bo.Policy):
        def add_to_plan(self, plan):
            plan.limit("small", unit * plan.capacity_t("Home", "mill", 2030), at_most=unit * 49)

    limit = Rule(lambda year, zone: year.limit("few", unit * year.total("recycled", zone), at_most=unit * 49))
    for rule, way in itertools.product((limit, Small()), WAYS[::2]):
        assert proven_cost(workshop().with_policy(rule), **way) == approx(1e6 - 147_000 + 90_000)
    plan = bo.Plan({("Home", "mill", 2030): 64})
    with pytest.raises(bo.InputError, match="breaks Small"):
        workshop().with_policy(Small()).evaluate(plan)
    audit = workshop().with_policy(limit).simulate(plan, 1, policy=bo.sim.SimpleRule()).audit
    assert audit[["check", "item"]].values.tolist() == [["policy", "few"]]


def test_what_cannot_be_solved_is_refused_by_its_figure():
    study = workshop(supply_t=0).with_policy(bo.CommittedCapacity(capacity_t_per_year=1e-15))
    with pytest.raises(bo.InputError, match="tolerance.*CommittedCapacity capacity_t_per_year = 1e-15"):
        study.solve()
    with pytest.raises(bo.InputError, match="breaks CommittedCapacity"):  # or it would save the fixed charge
        study.evaluate(bo.Plan())


# The same in minimize_concave


@pytest.mark.parametrize("upper", [1e3, 1e9, 1e12])
@pytest.mark.parametrize("seed", range(6))
def test_wide_bounds_odd_units_and_big_ms_against_enumeration(seed, upper):
    """Cover a need from four sources. A concave cost makes one of them enough, and the cheapest is best."""
    rng = np.random.default_rng(seed)
    need, row_unit, money = 10.0 ** rng.integers(-3, 3), *10.0 ** rng.integers(-9, 9, 2)
    curves = [money * bo.CostCurve(rng.uniform(0, 9), [(rng.uniform(1, 9), rng.uniform(0.3, 1))]) for _ in range(4)]
    model, licence = pyo.ConcreteModel(), money * rng.uniform(0, 2, 4)
    model.x, model.allowed = pyo.Var(range(4), bounds=(0, upper)), pyo.Var(range(4), domain=pyo.Binary)
    model.need = pyo.Constraint(expr=row_unit * sum(model.x.values()) >= row_unit * need)
    model.link = pyo.Constraint(range(4), rule=lambda _, i: model.x[i] <= upper * model.allowed[i])
    model.cost = pyo.Objective(expr=sum(licence[i] * model.allowed[i] for i in range(4)))
    result = bo.minimize_concave(model, list(zip(model.x.values(), curves)), gap=1e-6)
    best = min(curve(need) + fee for curve, fee in zip(curves, licence))
    assert (result.status, result.objective / best) == ("optimal", approx(1, rel=1e-5))
    assert result.bound <= best * (1 + 1e-9)
    assert sum(x.value for x in model.x.values()) == approx(need)


@pytest.mark.parametrize("seed", range(20))
def test_big_ms_of_either_sign_in_rows_of_either_sense_against_enumeration(seed):
    """Each switch puts one of two limits on its own x, so the optimum is the sum of the best ends."""
    rng = np.random.default_rng(seed)
    model, big, best = pyo.ConcreteModel(), 10.0 ** rng.integers(6, 13), 0.0
    model.x, model.on = pyo.Var(range(3), bounds=(0, 100)), pyo.Var(range(3), domain=pyo.Binary)
    model.rows, rates, fees = pyo.ConstraintList(), rng.uniform(-1, 0.3, 3), rng.uniform(-20, 20, 3)
    for i, (low, high) in enumerate(np.sort(rng.uniform(0, 100, (3, 2))).tolist()):
        sign = rng.choice([-1.0, 1.0])
        for excess, lifted in (model.x[i] - low, model.on[i]), (high - model.x[i], 1 - model.on[i]):
            model.rows.add(excess <= big * lifted if sign > 0 else big * lifted - excess >= 0)
        best += min(rates[i] * x + 3 * x**0.5 + fees[i] * on for x, on in ((0, 0), (low, 0), (high, 1), (100, 1)))
    model.cost = pyo.Objective(expr=sum(rates[i] * model.x[i] + fees[i] * model.on[i] for i in range(3)))
    result = bo.minimize_concave(model, [(x, lambda x: 3 * x**0.5) for x in model.x.values()], gap=1e-7)
    assert (result.status, result.objective) == ("optimal", approx(best))


def test_a_slight_income_over_a_wide_range_is_not_round_off():
    model = pyo.ConcreteModel()
    model.x, model.extra = pyo.Var(bounds=(1, 9)), pyo.Var(bounds=(0, 1e9))
    model.y = pyo.Var(range(5), bounds=(0, 1))
    model.need = pyo.Constraint(expr=sum(model.y.values()) >= 1)
    model.cost = pyo.Objective(expr=1e6 * sum(model.y.values()) - 1e-4 * model.extra)
    result = bo.minimize_concave(model, [(model.x, lambda x: 100 * x**0.5)])
    assert (result.status, result.objective) == ("optimal", approx(900_100))


@pytest.mark.parametrize("huge", [1e15, 1e30])
def test_a_row_that_has_no_unit_is_refused_by_its_coefficient(huge):
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 1))
    model.row, model.cost = (
        pyo.Constraint(expr=model.x + huge * model.z <= 50),
        pyo.Objective(expr=-10 * model.x - model.z),
    )
    with pytest.raises(bo.InputError, match="tolerance.*the coefficient of z in row"):
        bo.minimize_concave(model, [(model.x, math.sqrt)])


def test_a_range_that_is_huge_on_both_sides():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-1e12, 1e12)), pyo.Var()
    model.above = pyo.ConstraintList(rule=[model.y >= 3 * (model.x - 2), model.y >= -5 * (model.x + 1), model.y >= 0])
    model.cost = pyo.Objective(expr=model.y)
    result = bo.minimize_concave(model, [(model.x, lambda x: -abs(x))])
    assert (result.status, result.objective, model.x.value) == ("optimal", approx(-2), approx(2))


def test_a_tiny_need_is_not_round_off():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 1))
    model.need = pyo.Constraint(expr=model.x[0] + model.x[1] >= 5e-8)
    model.cost = pyo.Objective(expr=1e9 * model.x[0] + 2e9 * model.x[1])
    assert bo.minimize_concave(model, []).objective == approx(50)


@pytest.mark.parametrize(("value", "is_feasible"), [(1, False), (4, True)])
def test_a_model_with_every_variable_fixed(value, is_feasible):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=value)
    model.x.fix()
    model.need, model.cost = pyo.Constraint(expr=model.x >= 3), pyo.Objective(expr=2 * model.x)
    if is_feasible:
        assert attrs.astuple(bo.minimize_concave(model, []))[:3] == (8, 8, "optimal")
    else:
        with pytest.raises(bo.InfeasibleError):
            bo.minimize_concave(model, [])


# The property


@pytest.mark.parametrize("seed", [*range(12), 35, 74, 91, 112, 229, 604, 1064, 3124, *long(*range(12, 24))])
def test_no_plan_beats_the_bound_and_scip_agrees(seed):
    pytest.importorskip("pyscipopt")
    attack(seed, [WAYS[seed % 4]])


@pytest.mark.parametrize("seed", [*range(6), *long(*range(6, 24))])
def test_the_same_for_one_search_tree_and_for_rents(seed, monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr("battopt.solve.optimise.is_wide", lambda problem: True)
    monkeypatch.setattr("battopt.solve.benders.rents.ROUNDS", (50, 300))
    attack(seed, [WAYS[seed % 2], WAYS[4 + seed % 2]])
