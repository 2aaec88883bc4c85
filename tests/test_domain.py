import attrs
import numpy as np
import pytest
from builders import workshop
from hypothesis import given, strategies as st
from pytest import approx
from scipy.stats import norm, truncnorm

import battopt as bo
from battopt.uncertainty.fleet import Fleet, FleetModel
from battopt.uncertainty.quadrature import demand_rule, price_rule


def faults(make):
    with pytest.raises(bo.InputError) as caught:
        make()
    return caught.value.faults


def test_hand_calculations():
    assert workshop().solve(gap=1e-8).expected_cost_usd == approx(908_000)
    solution = workshop(abroad=True).solve(gap=1e-8)
    assert solution.expected_cost_usd == approx(869_520)
    assert solution.capacity.values.tolist() == [["Abroad", "mill", 2030, approx(64), 1, approx(50_000)]]
    assert solution.transport["mass_t"].tolist() == approx([64, 25.6])
    assert solution.recycling_potential["mean"].tolist() == approx([0.256])
    assert (solution.ghg_t_co2e, solution.energy_mj, solution.saving_usd) == approx((74.4 * 20, 74.4e5, 130_480))


def test_stock_holding_resale_and_discounting():
    # 25.6 t of powder are won in 2030 and needed only in 2031. A year's holding costs 25% of 10,000 USD/t.
    node = bo.ScenarioNode("sure", supply_t={"A": [128, 0]}, demand_t={"A": [0, 100]})
    study = attrs.evolve(workshop(), horizon=bo.Horizon(2030, 2031, 2, 2, 0.02), tree=node)
    study = attrs.evolve(study, chain=attrs.evolve(study.chain, resale_rate=0.5))
    found = study.evaluate(bo.Plan({("Home", "mill", 2030): 64}))
    # Of the 51.2 t in all, 50 are needed: hold 24.4 t, and sell 1.2 t at half price.
    first, second = 100_000 + 64_000 + 24.4 * 2500 - 1.2 * 5000, 100_000 + 64_000
    assert found.expected_cost_usd == approx(first + 0.98 * second)
    assert found.inventories.set_index("stock")["mass_t"].to_dict() == approx(
        {"material_stock": 24.4, "retired_stock": 64}
    )


@given(st.floats(1, 500), st.lists(st.floats(0.01, 1), min_size=5, max_size=8))
def test_no_split_into_plants_beats_theorem_1(capacity, weights):
    chain = workshop().chain
    facility, zone = chain.facilities[0], chain.zones[0]
    sizes = capacity * np.array(weights) / sum(weights)
    if sizes.max() <= 100:
        assert facility.annual_cost_usd(zone, capacity) <= sum(map(facility.plant_cost(zone), sizes)) + 1e-6


def test_round_off_starts_no_plant():
    facility = workshop().chain.facilities[0]
    assert [facility.plants(size) for size in (0, 1e-12, 100, 200 + 1e-12, 200 - 1e-12, 200.01)] == [0, 1, 1, 2, 2, 3]


def test_investment_becomes_an_annuity():
    curve = bo.CostCurve.from_investment(
        1e6, reference_t_per_year=100, exponent=0.5, lifetime_years=10, interest_rate=0.1
    )
    assert (curve(100), curve(400), curve(0)) == approx((162_745.39, 325_490.79, 0))  # the textbook factor 0.16275


@pytest.mark.parametrize(
    ("rule", "size", "nodes", "weights"),
    [
        (demand_rule, 3, (-1.35289078, 0, 1.35289078), (0.21136852, 0.57726296, 0.21136852)),
        (price_rule, 3, (-0.34477912, 0, 0.34477912), (0.37161231, 0.25677538, 0.37161231)),
        (
            price_rule,
            4,
            (-0.41045045, -0.10913059, 0.10913059, 0.41045045),
            (0.24412222, 0.25587778, 0.25587778, 0.24412222),
        ),
    ],
)
def test_published_quadrature(rule, size, nodes, weights):
    assert np.concatenate(rule(size)) == approx([*nodes, *weights], abs=1e-8)


@pytest.mark.parametrize("size", [1, 2, 5, 10, 51])
def test_quadrature_matches_moments(size):
    for (nodes, weights), limit, degree in (
        (demand_rule(size), 2, 2 * size - 1),
        (price_rule(size), norm.ppf(0.7), size - 1),
    ):
        for power in range(min(degree, 8) + 1):
            assert weights @ nodes**power == approx(truncnorm(-limit, limit).moment(power), abs=1e-9)


def test_fleet_turnover_by_hand():
    stock, bev = {2020: 100, 2021: 150, 2022: 160}, {2020: 0.5}
    fleet = Fleet(
        name="toy",
        base_year=2020,
        batteries_by_age=[60, 40],
        bev_share_by_age=[0.5, 0.5],
        low_stock=stock,
        high_stock=stock,
        low_bev_share=bev,
        high_bev_share=bev,
        chemistry_shares={},
    )
    turnover = FleetModel(fleet, [0.1, 0.5], 2022).turnover(np.zeros((1, 2)))
    # 2021: 6 + 20 retire. 2022: 7.6 of the new, 27 of the 54, and the last 20.
    assert turnover.retired_by_cohort.sum(axis=2)[0] == approx([26, 54.6])
    assert turnover.sold[0] == approx([76, 64.6])


def test_tree_has_the_papers_size_and_no_foresight():
    study = bo.load_study("us")
    paths = [study.futures.scenario(route) for route in study.futures.routes]
    assert (len(paths), study.size.scenarios, bo.load_study("us-china-full").size.scenarios) == (162, 162, 20_000)
    assert sum(path.probability for path in paths) == approx(1)
    for path in paths[::23]:
        again = study.futures.path(
            path.drivers[0].outlook, [d.demand_z for d in path.drivers[::10]], path.drivers[0].price_z
        )
        assert again.demand_t == approx(path.demand_t)
        assert again.metal_usd_per_kg == approx(path.metal_usd_per_kg)


def test_objects_are_immutable():
    study = workshop()
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        study.title = "other"
    with pytest.raises(TypeError):
        study.chain.metals["Co"] = 1
    with pytest.raises(ValueError, match="read-only"):
        study.tree.nodes[0].supply_t["Home", "A"][0] = 1


def test_all_faults_of_an_object_come_at_once():
    assert len(faults(lambda: bo.Lane("A", 3, -1, float("nan")))) == 3
    assert "not concave" in faults(lambda: bo.CostCurve(1, [(1, 1.5)]))[0]
    assert "not concave" in faults(lambda: bo.CostCurve(1, [(-1, 0.5)]))[0]
    assert len(faults(lambda: bo.Horizon(2021, 2050, 7, [10, 10]))) == 2
    assert "from nothing" in faults(lambda: bo.Conversion("salt", {}))[0]
    assert "falls from 5 to 4" in faults(lambda: bo.Plan({("A", "x", 2021): 5, ("A", "x", 2026): 4}))[0]


def test_faults_of_a_tree():
    leaf = bo.ScenarioNode("leaf", 0.5, supply_t={("Hom", "A"): -1}, demand_t={"B": [1, 2]})
    found = "\n".join(
        faults(
            lambda: workshop(
                years=2, stage_years=1, tree=[bo.ScenarioNode("a", 0.6, children=[leaf]), bo.ScenarioNode("b", 0.3)]
            )
        )
    )
    for words in (
        "sum to 0.9",
        "sum to 0.5",
        "did you mean 'Home'",
        "chemistry 'B'",
        "at least 0",
        "has 2 years",
        "nothing follows",
    ):
        assert words in found


def test_a_swapped_key_is_named():
    (fault,) = faults(lambda: workshop(tree=bo.ScenarioNode("a", supply_t={("A", "Home"): 1})))
    assert "write it as (zone, chemistry)" in fault


def test_an_oversized_study_is_refused_before_it_is_grown():
    assert (
        "2,000,000,000,000 scenarios"
        in faults(lambda: bo.load_study("us", {"tree.demand_branches": 1000, "tree.price_branches": 1000}))[0]
    )
    huge = bo.load_study("us-china", {"tree.demand_branches": 25, "tree.price_branches": 25})
    assert "GB" in faults(huge.to_pyomo)[0]
    assert "GB" in faults(lambda: huge.solve(method="extensive"))[0]
