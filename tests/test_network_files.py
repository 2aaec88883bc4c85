"""A network from tables and a study file: what they come to, and what is refused."""

import json
import math

import pandas as pd
import pytest
from builders import cli
from pytest import approx
from spreadsheets import cells, write_csv

import battopt as bo

pytestmark = pytest.mark.filterwarnings("error::battopt.InputWarning")

SITES = """zone | facilities | latitude | longitude | fleet_weight | cell_weight
North | none | 42 | -84 | 3 |
South | none | 34 | -84 | 1 |
Cells | none | 38 | -86 | | 5
Spoke | shredding | 40 | -84 | |
Hub | shredding; refining | 37 | -84 | |"""
STUDY = """data = "us-sites"
horizon = { first_year = 2030, last_year = 2037, period_years = [1, 2, 5], stage_years = 8, discounting = "finance" }
tree = { demand_branches = 1, price_branches = 1 }
market.outlooks = ["LFP-slow"]
tables = { sites = "sites.csv", existing_plants = [] }
policies = [{ kind = "merchant", share = 0.2 }, { kind = "open_loop" }]
"""
MERCHANT = [{"kind": "merchant", "share": 0.2}, {"kind": "open_loop"}]


@pytest.fixture
def load(tmp_path):
    def load(settings=None, sites=SITES):
        write_csv(tmp_path / "sites.csv", cells(sites))
        (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
        return bo.load_study(tmp_path / "study.toml", settings)

    return load


def tonnes(study, quantity):
    inputs = study.scenario_inputs()
    return inputs[inputs["quantity"] == quantity].groupby("zone")["value"].sum().loc[lambda t: t > 0].to_dict()


def test_weights_split_the_fleet_and_the_cells(load):
    study, whole = load(), load(sites=SITES.replace("| 1 |", "| 0 |"))
    supply = tonnes(study, "supply_t")
    assert supply == approx({"North": 0.75 * sum(supply.values()), "South": 0.25 * sum(supply.values())})
    assert tonnes(whole, "supply_t") == approx({"North": sum(supply.values())})
    assert list(tonnes(study, "demand_t")) == ["Cells"]
    assert study.check() == []


def test_a_lane_costs_its_distance_and_a_given_one_wins(load):
    def lanes(study):
        return {(lane.origin, lane.destination): lane for lane in study.chain.lanes}

    rates = [{"zone": "US", "mode": "heavy_truck", "cargo": "batteries", "usd_per_t_km": 0.5}]
    made = lanes(load({"rows.freight_rates": rates, "network.detour": 1.5}))
    two_degrees_km = 2 * 111.195  # along a meridian
    assert made["North", "Spoke"].batteries_usd_per_kg == approx(two_degrees_km * 1.5 * 0.5 / 1000, rel=1e-5)
    assert not {("Spoke", "North"), ("North", "South")} & made.keys()
    assert ("North", "Hub") in made and ("North", "Hub") not in lanes(load({"network.nearest": 1}))
    given = [{"origin": "North", "destination": "Spoke", "batteries_usd_per_kg": 7, "materials_usd_per_kg": 1}]
    assert lanes(load({"rows.lanes": given}))["North", "Spoke"].batteries_usd_per_kg == 7


def test_scrap_is_a_share_of_cell_output_until_the_next_row(load):
    study = load({"tables.scrap_rates": [{"year": 2020, "share": "10%"}, {"year": 2033, "share": 0}]})
    flows, inputs = study.evaluate(bo.Plan({})).flows, study.scenario_inputs()
    offered = flows.query("flow == 'uncollected' and zone == 'Cells'").groupby("year")["mass_t"].sum()
    made = inputs.query("quantity == 'demand_t' and year < 2033").groupby("year")["value"].sum()
    assert offered[offered > 0].to_dict() == approx((0.2 * 0.1 * made).to_dict())


def test_an_age_is_an_opening_year(load):
    plant = {"zone": "Spoke", "facility": "shredding", "capacity": 5000}
    by_age, by_year = (load({"tables.existing_plants": [plant | when]}) for when in ({"age": 17}, {"opened": 2013}))
    assert by_age.chain == by_year.chain
    flows = by_age.evaluate(bo.Plan({})).flows
    assert flows.query("flow == 'recycled' and mass_t > 0")["year"].max() == 2032  # the last of its 20 years


COMMITTED = {"kind": "committed_capacity", "zone": "Hub", "facility": "refining", "capacity_t_per_year": 30000}
BRIEF = {"facility": "refining", "lead_years": 3, "life_years": 4, "investment_per_equipment_usd": 6}
MISPLACED = {"zone": "Spoke", "facility": "refining", "age": 1, "capacity": 9}
BREEDER = {"facility": "refining", "feed": "black_mass", "chemistry": "LFP", "material": "black_mass", "kg_per_kg": 1.1}


@pytest.mark.parametrize(
    ("settings", "sites", "words"),
    [
        ({}, SITES.replace("| 40 | -84", "| 140 | -84"), "sites.csv.*latitude"),
        ({}, SITES.replace("| 40 | -84", "| 40 | -284"), "sites.csv.*longitude"),
        ({}, SITES.replace("| 40 | -84", "| -84 | 40"), "Spoke.*swapped"),
        ({}, SITES.replace("| 40 | -84", "| 40 |"), "Spoke.*longitude"),
        ({}, SITES.replace("| shredding |", "| shreding |"), "did you mean 'shredding'"),
        ({"rows.construction": [BRIEF]}, SITES, "refining.*life of 4 years is shorter"),
        ({"rows.recycling_yields": [BREEDER]}, SITES, "refining.*mass"),
        ({"policies": [*MERCHANT, COMMITTED | {"from_year": 2033}, {"kind": "budget", "usd": 1e6}]}, SITES, "Budget"),
        ({"tables.existing_plants": [MISPLACED]}, SITES, "does not list the facility"),
    ],
)  # fmt: skip
def test_bad_input_is_named(load, settings, sites, words):
    with pytest.raises(bo.BattoptError, match=words):
        load(settings, sites).solve()


CHEAP = {"facility": "refining", "investment": 250, "capacity": 35000, "exponent": 0.6, "life": 20, "fixed": 0}


@pytest.mark.parametrize(
    ("settings", "sites", "words"),
    [
        ({}, SITES.replace("| 40 | -84", "| 40 | 84"), "Spoke lies far from the other zones; check its longitude"),
        ({}, SITES.replace("| 40 | -84", "| -40 | -84"), "check its latitude"),
        ({}, SITES.replace("| 3 |", "| |"), "no other zone; give it a fleet_weight"),
        ({"policies": [*MERCHANT, {"kind": "budget", "usd": 500}]}, SITES, "the budget is only 500 USD"),
        ({"rows.facility_investments": [CHEAP]}, SITES, "an investment of only 250 USD"),
    ],
)  # fmt: skip
def test_a_likely_slip_draws_a_warning(load, settings, sites, words):
    assert words in " ".join(load(settings, sites).check())


def test_a_commitment_for_every_zone_passes_over_the_regions(load):
    rule = {"kind": "committed_capacity", "facility": "refining", "capacity_t_per_year": 30000, "from_year": 2033}
    assert load({"policies": [*MERCHANT, rule]}).solve().plan.installed_t("Hub", "refining", 2033) == approx(30000)


def test_the_study_sets_the_solver_unless_the_call_does(load):
    study = load({"solver.saving_gap": 0.05})
    rough, fine = study.solve(), study.solve(gap=1e-6)
    assert rough.status == fine.status == "optimal"
    assert rough.saving_gap <= 0.05 and fine.gap <= 1e-6
    assert rough.lower_bound_usd <= fine.expected_cost_usd + 1


def test_from_the_command_line_to_the_map(load, tmp_path):
    study = load()
    assert cli("run", "study.toml", "--paths", 2, "--out", "out", cwd=tmp_path).returncode == 0
    summary, cash = json.loads((tmp_path / "out/summary.json").read_text()), pd.read_csv(tmp_path / "out/cash_flow.csv")
    assert summary["npv_usd"] == approx(summary["saving_usd"]) and summary["npv_usd"] > 0
    assert math.fsum(usd / 1.03**t for t, usd in enumerate(cash["net_usd"])) == approx(summary["npv_usd"])
    assert summary["replay"]["audit_violations"] == summary["rollout"]["audit_violations"] == 0
    for file in "plants.csv", "capacity.csv":
        assert study.evaluate(study.read_plan(tmp_path / "out" / file)).npv_usd == approx(summary["npv_usd"])
    assert bo.load(tmp_path / "out").irr == approx(summary["irr"])
    assert cli("map", "out", "--year", 2031, "--out", "early.svg", cwd=tmp_path).returncode == 0
    assert "2031-2032" in (tmp_path / "early.svg").read_text(encoding="utf-8")
    again = cli("map", "out", "--out", "early.svg", cwd=tmp_path)
    assert again.returncode == 2 and "--force" in again.stderr


def test_knowing_the_future_within_a_budget(load, monkeypatch):
    """The relaxation's plans overspend, so they bound nothing."""
    study = load({"tree.demand_branches": 2, "policies": [*MERCHANT, {"kind": "budget", "usd": 20e6}]})
    solution = study.solve()
    exact = solution.value_of_information(progress=False).perfect_information
    monkeypatch.setattr("battopt.analysis.information.MOST_SOLVED_IN_FULL", 1)
    bracket = solution.value_of_information(progress=False).perfect_information
    assert bracket.low_usd <= exact.high_usd and exact.low_usd <= bracket.high_usd


def test_capacity_is_worth_what_a_little_more_would_earn(load):
    study = load()
    small, larger = (study.evaluate(bo.Plan({("Spoke", "shredding", 2031): t})) for t in (1000, 1001))
    gain_usd = small.expected_cost_usd - larger.expected_cost_usd + larger.planning_cost_usd - small.planning_cost_usd
    row = small.marginal_values().capacity.query("zone == 'Spoke' and first_year == 2031")
    assert row["value_usd_per_t_year"].item() * sum(1.03**-t for t in range(1, 8)) == approx(gain_usd)


def test_the_site_search_ends_where_its_first_plans_overspend(load):
    study = load({"policies": [*MERCHANT, {"kind": "budget", "usd": 20e6}]})
    solution = study.solve(method="sites", time_limit_s=100)
    assert (solution.status, solution.investment_usd) == ("optimal", approx(20e6, rel=1e-3))
