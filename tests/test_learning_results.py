"""Learning in the rollout, in files, in comparisons and in the report."""

import json

import attrs
import numpy as np
import pandas as pd
import pytest
from builders import DATA, cli
from matplotlib.figure import Figure
from pilots import curve, mills, pilot
from pytest import approx

import battopt as bo
from battopt import sim
from battopt.rollout.estate import Estate


@pytest.fixture(scope="module")
def solution():
    solution = pilot().solve()
    solution.value_of_learning()
    solution.audit, solution.rollout = solution.replay(), solution.simulate(6)
    return solution


@pytest.fixture(scope="module")
def two_steps():
    """A first pilot tells `never` from the others, and a second tells those two apart."""
    curves = [curve("fast", 0.4, 2.5, 2, 0), curve("stalls", 0.3, 2.5, 2.5, 9), curve("<never> $x$", 0.3, 3, 9, 9)]
    study = mills({"new": (100_000, 1000)}, [[900] * 4, [800] * 4])
    return study.with_learning(bo.Learning("new", [100, 200, 900], curves, basis="estimate")).solve()


# The rollout


def test_each_path_draws_its_curve_and_pays_its_premiums():
    rollout = pilot(0.7).solve().simulate(200, seed=3)
    paths = rollout.by_path
    assert paths.groupby("curve")["saving_usd"].agg(["min", "max"]).values == approx(np.array([[9e5] * 2, [-6e5] * 2]))
    assert (paths["curve"] == "fast").mean() == approx(0.7, abs=0.1)
    assert rollout.take_off_probability == {"new": approx((paths["curve"] == "fast").mean())}
    assert rollout.costs["discounted_cost_usd"].sum() == approx(rollout.mean_cost_usd)
    assert rollout.audit_violations == 0


def test_all_scenarios_meet_all_curves(two_steps):
    replay = two_steps.replay()
    assert replay.by_path.set_index("path")["cost_usd"].to_dict() == approx(
        two_steps.scenarios.set_index("scenario")["cost_usd"].to_dict()
    )
    assert (replay.paths, replay.ci95_usd, replay.audit_violations) == (
        6,
        approx((two_steps.expected_cost_usd,) * 2),
        0,
    )
    own = two_steps.scenario("stalls: market 1")
    assert own.costs["discounted_cost_usd"].sum() == approx(two_steps.scenarios["cost_usd"][3])
    assert two_steps.scenario(3).flows.equals(own.flows)


@pytest.mark.parametrize(("first_t", "known"), [(0, [2, 2, 2]), (99, [2, 2, 2]), (100, [2, 1, 1])])
def test_an_investor_learns_only_by_building(first_t, known):
    seen = []

    class Watcher(sim.Investor):
        def decide(self, prospect):
            seen.append(prospect.curves)
            return bo.Plan({("Town", "new", 2030): first_t})

    rollout = pilot().simulate(bo.Plan(), 1, investor=Watcher())
    assert list(map(len, seen)) == known
    assert [sum(each.values()) for each in seen] == approx([1] * 3)
    assert rollout.by_path["curve"][0] in seen[-1]


def test_investors_by_hand():
    """On the mean premium of 1.5 USD/kg a first mill pays, and it shows the curve before the market grows."""
    learning = bo.Learning("new", [100], [curve("good", 0.5, 0), curve("bad", 0.5, 3)])
    study = mills({"new": (100_000, 1000)}, [[100, 100, 500]]).with_learning(learning)
    for investor, savings_usd in (sim.Replan(), [14e5, -3e5]), (sim.HindsightInvestor(), [14e5, 0]):
        rollout = study.simulate(bo.Plan(), sampler=sim.AllScenarios(), investor=investor)
        assert (rollout.by_path["saving_usd"].tolist(), rollout.audit_violations) == (approx(savings_usd, abs=1e-3), 0)


@pytest.mark.parametrize("investor", [sim.Replan(), sim.HindsightInvestor()], ids=repr)
def test_an_investor_builds_no_mill_that_would_pay_only_if_it_were_divisible(investor):
    study = mills({"new": (100_000, 1000)}, [[20] * 3]).with_learning(
        bo.Learning("new", [10, 500], [curve("sure", 1, 0.5, 0.4)])
    )
    assert study.simulate(bo.Plan(), 1, investor=investor).orders.empty


def test_a_fixed_plan_pays_each_paths_premiums_even_inside_a_period():
    study = attrs.evolve(pilot(), horizon=bo.Horizon(2030, 2032, 3, 3, 0))
    plan = bo.Plan({("Town", "new", 2029): 50, ("Town", "new", 2031): 100})
    plants_usd, gain_usd = 3 * 100_000, 3000 * 250
    rollout = study.simulate(plan, sampler=sim.AllScenarios())
    assert rollout.by_path["saving_usd"].tolist() == approx([gain_usd - plants_usd - 250 * usd for usd in (3000, 4000)])
    assert (rollout.audit_violations, rollout.mean_cost_usd) == (0, approx(study.evaluate(plan).expected_cost_usd))


@pytest.mark.parametrize("fast", [0.5, 1])
def test_the_audit_finds_a_premium_that_is_not_billed(monkeypatch, fast):
    solved = pilot(fast).solve()
    monkeypatch.setattr(Estate, "_bill_premiums", lambda *_: None)
    assert set(solved.replay().audit["item"]) == {"learning_premium of new"}


def test_a_plan_that_follows_the_curves_cannot_be_kept(solution):
    with pytest.raises(bo.InputError, match="follows the learning curves"):
        solution.simulate(1, investor=sim.KeepPlan())


# Files


@pytest.mark.parametrize("fast", [0.5, 1, 0.1])
@pytest.mark.parametrize("life_years", [None, 2])
def test_a_saved_result_opens_whole(tmp_path, fast, life_years):
    solved = pilot(fast, life_years=life_years).solve()
    solved.rollout = solved.simulate(3)
    if fast < 1:
        solved.value_of_learning()
    solved.save(tmp_path, report=False)
    loaded = bo.load(tmp_path)
    assert (loaded.study, loaded.plan, loaded.summary()) == (solved.study, solved.plan, solved.summary())
    for name, table in solved.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)
    assert loaded.study.evaluate(tmp_path / "capacity.csv").objective_usd == approx(solved.objective_usd)
    assert loaded.replay().audit_violations == 0


def test_a_result_that_was_stored_earlier_still_opens():
    stored = bo.load(DATA / "learning")
    assert (stored.saving_usd, stored.value_of_learning().perfect_information.usd) == approx((150_000, 600_000))
    assert stored.plan.along("fast").installed_t("Town", "new", 2031) == 500
    assert set(stored.rollout.by_path["curve"]) == {"fast", "never"}
    assert stored.study.solve(start=stored).saving_usd == approx(150_000)


def test_a_plan_goes_through_its_own_table(solution):
    assert solution.study.read_plan(solution.plan.to_frame()) == solution.plan
    with pytest.raises(bo.InputError, match="row 3: new in Town falls"):
        solution.study.read_plan(solution.plan.to_frame().replace({500: 50}))


def test_settings_reach_into_the_table(solution):
    changed = solution.study.with_settings({"learning.new.curves.fast.premium_usd_per_kg.1": 1})
    assert changed.solve().saving_usd == approx(0, abs=1e-3)  # the pilot would gain 500,000 USD or lose 600,000
    assert changed.learning[0].curves[0].premium_usd_per_kg == (3, 1)
    swept = solution.study.sweep({"learning.0.points_t_per_year.0": [50, 100]}, progress=False)
    # Half a mill loses 100,000 USD a year if fast, and else 150,000. Five then gain 625,000.
    assert swept.table["saving_usd"].tolist() == approx([(-100_000 + 2 * 625_000 - 3 * 150_000) / 2, 150_000])


def test_a_search_finds_the_pilot_that_no_longer_pays():
    """The first mill's premium under `never` may rise by 1 USD/kg, which costs 150,000 USD."""
    key = "learning.new.curves.never.premium_usd_per_kg.0"
    found = pilot().search(key, (4, 8), measure="new_take_off_probability", target=0.25, tolerance=0.3, progress=False)
    assert found.value == approx(5, abs=0.3)
    assert "Chance of a take-off" in found.summary()


def test_a_comparison_holds_cases_with_and_without_learning(solution, tmp_path):
    bo.compare({"pilot": solution, "mature": solution.study.with_learning()}).save(tmp_path)
    loaded = bo.load(tmp_path)
    assert loaded.table["difference_usd"].tolist() == approx([0, 150_000 - 3_000_000])
    assert loaded.table["recycling_capacity_t_per_year"].tolist() == approx([300, 500])
    assert loaded.table["new_take_off_probability"][0] == 0.5
    assert set(loaded.capacity.query("case == 'pilot'")["curve"]) == {"fast", "never"}


STUDY = """
zones.US.market_share = 0.2
horizon.last_year = 2040
tree = { demand_branches = 1, price_branches = 1 }
facilities.exclude = ["pyro"]
[[learning]]
facility = "direct"
points_t_per_year = [20e3, 100e3]
first_cost_usd_per_kg = 3
learning_rates = [0.0, 0.5]
"""


def test_the_commands(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    done = cli("run", "study.toml", "--paths", 2, "--gap", 1e-3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert (summary["curves"], summary["replay"]["audit_violations"]) == (2, 0)
    assert set(summary["value_of_learning"]["pilot"]) == {"usd", "low_usd", "high_usd"}
    assert (tmp_path / "results" / "tree.png").exists()
    again = cli("evaluate", "study.toml", "--plan", "results", "--out", "again", cwd=tmp_path)
    assert "for each of 2 curves" in again.stdout
    assert json.loads((tmp_path / "again" / "summary.json").read_text())["objective_usd"] == approx(
        summary["objective_usd"]
    )


def test_a_study_file_tells_all_its_faults_at_once(tmp_path):
    wrong = (
        STUDY.replace("20e3", "200e3").replace("direct", "dirct")
        + "probabilities = [0.5, 0.2, 0.2]\n[[learning]]\nfacilty = 'hydro'\n"
    )
    (tmp_path / "study.toml").write_text(wrong)
    with pytest.raises(bo.InputError) as caught:
        bo.load_study(tmp_path / "study.toml")
    for fault in (
        "study.toml: learning.0",
        "must rise",
        "3 probabilities for 2",
        "sum to 0.9",
        "did you mean 'facility'",
        "did you mean 'direct'",
    ):
        assert fault in str(caught.value)


# The report


def test_the_decision_tree_in_words_and_as_a_table(two_steps):
    told = [line for line in two_steps.summary().splitlines() if "build" in line]
    assert [len(line) - len(line.lstrip()) for line in told] == [0, 2, 4, 4, 2]
    assert told[0] == "Whatever the curve, build new up to 100 t a year from 2030."
    assert "If by 2031 the premium on new is 2.5 USD/kg up to 100 t (fast or stalls; 70% likely)" in told[1]
    assert told[2].endswith("from 100 t to 200 t (fast; 40% likely), build new up to 900 t a year from 2032.")
    assert told[4].endswith("build no more new.")
    table = two_steps.decision_tree
    assert table["branch"].tolist() == ["trunk", "branch 1", "branch 1.1", "branch 1.2", "branch 2"]
    assert table["added_t_per_year"].tolist() == approx([100, 100, 700, 0, 0])
    assert table["probability"].tolist() == approx([1, 0.7, 0.4, 0.3, 0.3])


def test_branches_are_named_by_what_is_known_and_news_that_changes_nothing_is_left_out():
    study = mills({"new": (100_000, 1000), "kiln": (900_000, 1000)}, [[500] * 3])
    both = study.with_learning(*(attrs.evolve(pilot().learning[0], facility=name) for name in ("new", "kiln"))).solve()
    assert [fork.label for fork in both.trunk.forks] == ["new fast", "new never"]
    assert "build no more new and no kiln." in both.summary()
    sure_bet = pilot(0.998).solve()
    assert (sure_bet.decision_tree["branch"].tolist(), "No news changes this plan" in sure_bet.summary()) == (
        ["trunk"],
        True,
    )


def test_the_page_gives_each_value_with_its_bounds(solution):
    page = solution.page().html()
    for words in (
        "The pilot is worth 150,000 USD",
        "value of the stochastic solution",
        "takes off",
        "would save 600,000 USD",
        "loses 600,000 USD at worst (never), and gains 900,000 USD at best (fast)",
    ):
        assert words in page


def test_the_pictures_show_the_tree_and_keep_names_as_text(two_steps):
    panel = two_steps.plot.tree(Figure())
    assert [label.get_text() for label in panel.get_yticklabels()][-1] == r"If <never> \$x\$ (30%)"
    assert {"100 t", "no more new"} <= {text.get_text() for text in panel.texts}
    steps = two_steps.plot.curves(Figure()).patches
    assert [step.get_data().values.tolist() for step in steps] == [[2.5, 2, 0], [2.5, 2.5, 9], [3, 9, 9]]
    page = two_steps.page().html()
    assert "<never>" not in page and "These figures are estimates" in page
