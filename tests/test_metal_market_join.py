"""A market's prices in a study, and a plan's metal in a market."""

import functools
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from builders import cli, workshop
from markets import FOUR_YEARS, four_years
from pytest import approx
from workshop import network

import battopt as bo
from battopt import sim
from battopt.metal_market import Exporter, alternate

MARKET = four_years(demand_t={"home": 80, "rest": 100})  # for 2030, at 90 USD/kg


def cobalt_prices(study):
    rows = study.scenario_inputs().query("quantity == 'metal_usd_per_kg' and item == 'Co'")
    return rows.groupby(["zone", "year"])["value"].agg(["min", "max"])


# Prices


def test_a_squeeze_as_a_price_path_and_as_a_surprise():
    """Powder is a quarter cobalt, so it goes from 10 to 27.5 USD/kg. 74.4 t are bought, and the mill costs 164,000."""
    prices, cost_usd = MARKET.solve().price_path(), 74.4 * 27_500 + 164_000
    prepared = workshop().with_prices(prices).solve()
    assert (prepared.expected_cost_usd, prepared.replay().audit_violations) == (approx(cost_usd), 0)
    surprised = workshop().solve().simulate(1, sampler=sim.OutOfSample([prices]))
    assert (surprised.mean_cost_usd, surprised.audit_violations) == (approx(cost_usd), 0)


def test_zones_pay_the_price_of_their_market():
    capped = attrs.evolve(MARKET, fringe=[], leader=Exporter("Big", 20, 200), import_cap=0.5).solve().competitive
    study = workshop(abroad=True).with_prices(capped.price_path(home="Home"))
    assert cobalt_prices(study)["max"].to_dict() == {("Home", 2030): 90, ("Abroad", 2030): 20}


@pytest.mark.parametrize("model", ["bands", "reverting"])
def test_a_price_path_leaves_other_years_and_metals_uncertain_and_is_saved(tmp_path, model):
    settings = {
        "horizon.last_year": 2035,
        "horizon.stage_years": 5,
        "tree.demand_branches": 1,
        "tree.price_branches": 2,
    }
    study = bo.load_study("us-china-europe-2026", settings | {"market.price_model": model, "policies": []})
    priced = study.with_prices(four_years().solve().price_path(from_year=2031, to_year=2033))
    priced.evaluate(bo.Plan()).save(tmp_path, report=False)
    before, after = study.scenario_inputs(), bo.load(tmp_path).study.scenario_inputs()
    is_set = (after["item"] == "Co") & after["year"].between(2031, 2033)
    assert after[is_set].groupby("year")["value"].agg(set).tolist() == [{45}, {60}, {90}]
    pd.testing.assert_frame_equal(before[~is_set], after[~is_set])
    drawn = priced.futures.draw(np.random.default_rng(0)).to_frame().query("item == 'Co' and year == 2033")
    assert set(drawn["value"]) == {90}


def test_a_known_squeeze_is_no_news_about_later_prices():
    study = bo.load_study("eu-direct-2026")
    futures = study.with_prices(sim.PricePath("Co", 2026, [200] * 3, to_year=2028)).futures
    forecast = futures.forecast(futures.central_path().until(2028)).to_frame().query("item == 'Co'")
    usual = study.futures.central_path().to_frame().query("item == 'Co'")
    assert forecast["value"].tolist()[:6] == approx([200] * 3 + usual["value"].tolist()[3:6], rel=0.1)


def test_a_price_of_nothing_does_not_upset_the_forecast():
    settings = {
        "horizon.last_year": 2030,
        "horizon.stage_years": 5,
        "tree.demand_branches": 1,
        "tree.price_branches": 1,
    }
    glut = sim.OutOfSample([sim.PricePath("Co", 2026, [0] * 5)])
    rollout = bo.load_study("us-china-europe-2026", settings | {"policies": []}).simulate(bo.Plan(), 1, sampler=glut)
    assert np.isfinite(rollout.mean_cost_usd) and rollout.audit_violations == 0


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"metal": "Cobalt"}, "unknown metal 'Cobalt'; did you mean 'Co'"),
        ({"metal": None}, "does not say which metal"),
        ({"first_year": 2040}, "years in common"),
    ],
)
def test_a_market_that_does_not_fit_is_refused_both_ways(changes, fault):
    market = attrs.evolve(MARKET, **changes)
    with pytest.raises(bo.InputError, match=fault):
        workshop().with_prices(market.solve().price_path())
    with pytest.raises(bo.InputError, match=fault):
        workshop().solve().simulate(1, sampler=sim.OutOfSample([market.solve().price_path()]))
    with pytest.raises(bo.InputError, match=fault):
        market.with_recycling(workshop().solve())


def test_years_that_only_one_side_has_get_a_warning():
    with pytest.warns(bo.InputWarning, match="no price for 2031, so those of the study hold"):
        study = workshop(years=2).with_prices(MARKET.solve().price_path())
    assert cobalt_prices(study)["max"].tolist() == [90, 20]
    with pytest.warns(bo.InputWarning, match="no recycled metal in 2031-2033"):
        assert four_years().with_recycling(workshop().solve()).fringe[-1].capacity_t_per_year == approx([6.4, 0, 0, 0])


def test_euros_are_not_taken_for_dollars():
    with pytest.raises(bo.InputError, match="in EUR, and a study's in USD"):
        attrs.evolve(MARKET, currency="EUR").solve().price_path()


# Recycled metal


def test_recycled_metal_is_the_mean_over_futures():
    """A tonne gives 0.4 t of powder, of which a quarter is cobalt."""
    futures = [
        bo.ScenarioNode(n, p, supply_t={"A": t}, demand_t={"A": 200}) for n, p, t in [("a", 0.25, 40), ("b", 0.75, 80)]
    ]
    solution = workshop(tree=futures).evaluate(bo.Plan({("Home", "mill", 2030): 100}))
    for result in solution, solution.replay():
        assert MARKET.with_recycling(result).fringe[-1].capacity_t_per_year == approx([7])


@pytest.mark.parametrize(("hub_t", "cobalt_t"), [(50, 10), (20, 4)])
def test_black_mass_counts_only_once_it_is_refined(recwarn, hub_t, cobalt_t):
    study, content = network(), {"black mass": {"Co": 0.2}, "salt": {"Co": 0.5}}
    materials = [attrs.evolve(each, metal_content=content.get(each.name, {})) for each in study.chain.materials]
    study = attrs.evolve(study, chain=attrs.evolve(study.chain, materials=materials, metals={"Co": 20}))
    solution = study.evaluate(bo.Plan({("Site", "spoke", 2030): 100, ("Site", "hub", 2030): hub_t}))
    market = attrs.evolve(MARKET, last_year=2031).with_recycling(solution)
    assert market.fringe[-1].capacity_t_per_year == approx([cobalt_t] * 2)
    assert any("12.00 t of Co are sold in black mass" in str(each.message) for each in recwarn) == (hub_t == 20)


def test_the_command_values_a_saved_plan_and_writes_a_path_for_it(tmp_path):
    """With 40 t recycled, the leader does better at 60 USD/kg than at 90."""
    study = workshop(years=4, supply_t=400, demand_t=1000)
    (solution := study.solve()).save(tmp_path / "plan", report=False)
    (tmp_path / "m.toml").write_text(f'metal = "Co"\n{FOUR_YEARS}', encoding="utf-8")
    assert cli("market", "m.toml", "--recycling", "plan", "--out", "out", cwd=tmp_path).returncode == 0
    saving_usd = 1000 * (140 * (60 - 45) + 10 * (60 - 45) + 180 * (90 - 60))
    assert pd.read_csv(tmp_path / "out" / "cases.csv")["buyers_saving_usd"].tolist() == approx([0, saving_usd])
    by_file = solution.simulate(sampler=sim.GivenPaths(tmp_path / "out" / "price_path.csv"), policy=sim.Hindsight())
    assert by_file.mean_cost_usd == approx(
        study.with_prices(four_years().solve().price_path()).evaluate(solution.plan).expected_cost_usd
    )


# The two in turn


def recycler(usd_per_kg):
    """A kg of battery gives powder worth 11 USD at a cobalt price of 90, and 8 at 60. All 400 t hold 40 t of cobalt."""
    study = workshop(supply_t=400, demand_t=1000)
    (mill,) = study.chain.facilities
    mill = bo.Facility("mill", attrs.evolve(mill.process, usd_per_kg=usd_per_kg), 400, bo.CostCurve(1000))
    return attrs.evolve(study, chain=attrs.evolve(study.chain, facilities=[mill]))


@pytest.mark.filterwarnings("ignore:the plan recovers no Co")
@pytest.mark.parametrize(
    ("usd_per_kg", "rounds", "status", "prices", "words"),
    [
        (1, 6, "settled", [60, 60], "It settled after 2 rounds"),
        (12, 6, "settled", [90], "It settled after 1 round"),
        (9, 6, "cycling", [60, 90], "It did not settle: after 2 rounds earlier prices came back"),
        (1, 1, "unsettled", [60], "It did not settle in 1 round"),
    ],
)
def test_alternating_says_whether_it_settled(tmp_path, usd_per_kg, rounds, status, prices, words):
    found = alternate(recycler(usd_per_kg), MARKET, rounds=rounds, progress=False)
    assert (found.status, found.rounds["mean_usd_per_kg"].tolist()) == (status, approx(prices))
    found.market_solution.save(tmp_path, report=False)
    for text in repr(found), bo.load(tmp_path).summary():
        assert "heuristic" in text and words in text


@pytest.mark.filterwarnings("ignore:the plan recovers no Co")
def test_solves_that_were_cut_short_do_not_settle_it():
    found = alternate(recycler(1), MARKET, time_limit_s=0, progress=False)
    assert (found.status, "may not have settled" in repr(found)) == ("unproven", True)


def test_ctrl_c_in_the_first_solve_is_not_lost(monkeypatch):
    def interrupt(step):
        raise KeyboardInterrupt

    monkeypatch.setattr(type(MARKET), "solve", functools.partialmethod(type(MARKET).solve, progress=interrupt))
    with pytest.raises(KeyboardInterrupt):
        alternate(recycler(1), MARKET, progress=False)


def test_wrong_arguments_are_refused_before_any_solve():
    with pytest.raises(bo.InputError, match="(?s)study must be a Study.*a checkpoint holds one study"):
        alternate(MARKET, workshop(), checkpoint="c.npz")


def test_the_recycling_model_does_not_import_the_market(tmp_path):
    workshop().solve().save(tmp_path, report=False)
    code = "import sys, battopt as bo; bo.load(sys.argv[1]).study.solve().simulate(1).page(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True).stdout
    assert "battopt.rollout" in modules and "metal_market" not in modules
