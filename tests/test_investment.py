"""Plants that last, budgets and cash flows, against hand calculations and a spreadsheet's published examples."""

import warnings

import numpy as np
import pytest
from networks import METHODS, cost_usd, mass_t, one_site, proven, proven_or_named, spoke_and_hub, with_part
from pytest import approx

import battopt as bo
from battopt import sim
from battopt.results.cash_flows import internal_rate
from battopt.rollout.estate import Estate

ROOT_COST = bo.CostCurve(0, [(10_000, 0.5)])


def years(count, period_years=None, rate=0.0, **more):
    return bo.Horizon(2030, 2029 + count, period_years or count, count, rate, **more)


def mill(**built_t):
    """All that is built by each year, as in y2030=100."""
    return bo.Plan({("Site", "mill", int(year[1:])): tonnes for year, tonnes in built_t.items()})


# Lives and lead times


def test_a_plant_retires_inside_a_period():
    """A life of three years, and periods of two. The plant of 2030 serves to 2032, and earns 3 * 100,000 USD.

    One from 2032 would add only 2033, for 100,000 USD, and cost two thirds of 180,000. On its own it gains 80,000.
    """
    solution = proven(one_site(horizon=years(4, 2), usd_per_t=1_800, life_years=3), 180_000 - 300_000)
    assert mass_t(solution, "recycled") == approx([100, 100, 100, 0])
    assert solution.plants[["opening_year", "last_year"]].to_numpy().tolist() == [[2030, 2032]]


def test_a_plant_is_replaced_and_the_plan_counts_both():
    solution = proven(one_site(horizon=years(4, 2), usd_per_t=500, life_years=2), 2 * 50_000 - 400_000)
    columns = ["capacity_t_per_year", "retired_t_per_year", "in_service_t_per_year"]
    assert solution.capacity[columns].to_numpy() == approx(np.array([[100, 0, 100], [200, 100, 100]]))


def test_each_addition_pays_for_its_own_size():
    """36 t and then 64 t more cost 60,000 and 80,000 USD, and half of the second is left at the end."""
    study = one_site(horizon=years(4, 2), investment=ROOT_COST, life_years=4)
    solution = study.evaluate(mill(y2030=36, y2032=100))
    assert (solution.investment_usd, solution.npv_usd) == approx((140_000, 272_000 - 140_000 + 40_000))


def test_an_existing_plant_retires_at_its_age_and_its_capital_is_sunk():
    """60 t from 2027 with a life of five years serve in 2030 and 2031, at 7,000 USD a year.

    A new plant of 100 t in 2032 costs 7,000 a year and two fifths of 300,000, and earns 200,000.
    """
    old = [bo.ExistingPlant("Site", "mill", 60, 2027)]
    study = one_site(horizon=years(4, 2), usd_per_t=1_500, fixed_usd=150_000, life_years=5, existing=old)
    study = with_part(study, "facilities", "mill", fixed_usd_per_year=7_000)
    old_usd, new_usd = 2 * (60_000 - 7_000), 200_000 - 14_000 - 120_000
    solution = proven(study, -old_usd - new_usd)
    assert mass_t(solution, "recycled") == approx([60, 60, 100, 100])
    assert (solution.saving_usd, solution.npv_usd) == approx((old_usd + new_usd, new_usd))
    assert (solution.investment_usd, cost_usd(solution, "existing_plants")) == approx((300_000, 14_000))


@pytest.mark.parametrize(("discounting", "factor"), [("finance", 1 / 1.1), ("paper", 0.9)])
def test_lead_time_residual_value_and_discounting(discounting, factor):
    """120,000 USD are spent over 2030 and 2031. The plant earns for two of its six years, and the rest is credited."""
    study = one_site(horizon=years(4, 2, 0.1, discounting=discounting), usd_per_t=1_200, life_years=6, lead_years=2)
    cash = [-60_000, -60_000, 100_000, 100_000 + 80_000]
    npv = sum(usd * factor**age for age, usd in enumerate(cash))
    solution = proven(study, -npv)
    assert solution.cash_flows.expected["net_usd"].tolist() == approx(cash)
    assert (solution.npv_usd, solution.cash_flows.payback_year) == (approx(npv), 2033)
    assert solution.plants[["order_year", "opening_year", "last_year"]].to_numpy().tolist() == [[2030, 2032, 2037]]
    assert sum(usd / (1 + solution.irr) ** age for age, usd in enumerate(cash)) == approx(0, abs=1e-3)


def test_a_lead_time_beyond_the_horizon_builds_nothing():
    solution = proven(one_site(horizon=years(2), usd_per_t=1, life_years=9, lead_years=3), 0)
    assert "NPV" in solution.page().html()


def test_a_plan_that_opens_inside_a_period_counts_from_its_own_year():
    study = one_site(horizon=years(4), usd_per_t=1_000, life_years=4, lead_years=1)
    cash = [0, -100_000, 100_000, 100_000 + 50_000]
    assert study.evaluate(mill(y2032=100)).cash_flows.expected["net_usd"].tolist() == approx(cash)
    rollout = study.simulate(mill(y2032=100), 1, progress=False)
    assert (rollout.cash_flows.expected["net_usd"].tolist(), rollout.audit_violations) == (approx(cash), 0)


@pytest.mark.parametrize("year", [2029, 2031])
def test_a_plan_that_opens_too_early_is_refused(year):
    study = one_site(horizon=years(4, 2), life_years=4, lead_years=2)
    with pytest.raises(bo.InputError, match=f"opens in {year}, but its lead time"):
        study.evaluate(bo.Plan({("Site", "mill", year): 10}))


def test_a_life_shorter_than_a_period_is_named():
    with pytest.raises(bo.InputError, match="mill.*life of 3 years is shorter than a planning period"):
        one_site(horizon=years(4), life_years=3)


def test_committed_capacity_holds_after_a_retirement_inside_a_period():
    """The old plant retires after 2030, so 50 t are built at once, at a loss."""
    rule, old = bo.CommittedCapacity(capacity_t_per_year=50), [bo.ExistingPlant("Site", "mill", 50, 2029)]
    proven(one_site(rule, horizon=years(2), usd_per_t=9_000, life_years=2, existing=old), 450_000 - 150_000)


def test_capacity_that_is_committed_too_soon_names_the_lead_time():
    study = one_site(bo.CommittedCapacity(capacity_t_per_year=10), horizon=years(4, 2), life_years=4, lead_years=2)
    with pytest.raises(bo.InfeasibleError, match="lead"):
        study.solve()


# Budgets


def test_a_total_budget_binds_on_the_concave_cost():
    """80,000 USD buy 64 t, where the chord of the curve would allow 80."""
    study = one_site(bo.Budget(usd=80_000), horizon=years(4), investment=ROOT_COST, life_years=4)
    solution = proven(study, 80_000 - 4 * 64_000)
    assert (solution.investment_usd, solution.plan.installed_t("Site", "mill", 2030)) == approx((80_000, 64), rel=1e-5)


def test_a_budget_buys_a_full_plant_and_a_part():
    study = one_site(bo.Budget(usd=160_000), horizon=years(4), supply_t=300, investment=ROOT_COST, life_years=4)
    proven(study, 160_000 - 4 * (100 + 36) * 1_000)


def test_a_budget_for_each_period():
    """60,000 USD buy 36 t in each. Half of the second plant is left at the end."""
    study = one_site(bo.Budget(usd=60_000, per="period"), horizon=years(4, 2), investment=ROOT_COST, life_years=4)
    proven(study, 120_000 - 30_000 - (2 * 36 + 2 * 72) * 1_000)


def test_a_budget_for_each_year_counts_spending_over_the_lead_time():
    """Two years of 40,000 USD buy 64 t."""
    budget = bo.Budget(usd=40_000, per="year")
    study = one_site(budget, horizon=years(4, 2), investment=ROOT_COST, life_years=2, lead_years=2)
    assert proven(study, 80_000 - 128_000).cash_flows.expected["investment_usd"].tolist() == approx(
        [-40_000] * 2 + [0] * 2
    )


def test_a_budget_of_nothing():
    assert proven(spoke_and_hub(bo.Budget(usd=0)), 0).investment_usd == 0


@pytest.mark.parametrize("size_t", [1e6, 1e12])
def test_a_budget_binds_on_a_plant_of_any_size(size_t):
    study = one_site(bo.Budget(usd=80_000), horizon=years(4), investment=ROOT_COST, life_years=4, size_t=size_t)
    proven_or_named(study, 80_000 - 4 * 64_000, "max_capacity_t_per_year", must_solve=size_t < 1e9)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_budget_below_what_is_committed_is_named(method):
    """64 t cost 80,000 USD, though on the chord they would cost 64,000."""
    rules = bo.Budget(usd=79_000), bo.CommittedCapacity(capacity_t_per_year=64)
    with pytest.raises(bo.InfeasibleError, match="budget is below what is committed"):
        one_site(*rules, horizon=years(4), investment=ROOT_COST, life_years=4).solve(method=method)


def test_a_budget_of_just_what_is_committed():
    rules = bo.Budget(usd=80_000), bo.CommittedCapacity(capacity_t_per_year=64)
    proven(one_site(*rules, horizon=years(4), investment=ROOT_COST, life_years=4), 80_000 - 4 * 64_000)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_budget_too_small_for_what_must_be_collected_is_named(method):
    """The spoke that takes the Town's 100 t costs 20,000 USD."""
    with pytest.raises(bo.InfeasibleError, match="[Bb]udget"):
        spoke_and_hub(bo.Budget(usd=19_000), merchant=False).solve(method=method)


def test_benders_refuses_a_budget():
    with pytest.raises(bo.InputError, match="Benders cannot hold"):
        spoke_and_hub(bo.Budget(usd=1)).solve(method="benders")


def test_a_given_plan_over_the_budget_is_refused():
    study = one_site(bo.Budget(usd=79_000), horizon=years(4), investment=ROOT_COST, life_years=4)
    with pytest.raises(bo.BattoptError, match="[Bb]udget"):
        study.evaluate(mill(y2030=64))


def test_a_plan_inside_a_period_shares_that_periods_budget():
    study = one_site(bo.Budget(usd=100_000, per="period"), horizon=years(4), investment=ROOT_COST, life_years=4)
    with pytest.raises(bo.BattoptError, match="[Bb]udget"):
        study.evaluate(mill(y2030=36, y2032=72))


def test_the_audit_finds_an_investment_that_the_ledger_does_not_confirm(monkeypatch):
    study = one_site(bo.Budget(usd=80_000), horizon=years(4), investment=ROOT_COST, life_years=4)
    register = Estate.__init__

    def overcharging(self, *arguments):
        register(self, *arguments)
        self.bills_usd[2030]["investment", "Site", "mill"] += 500

    assert study.simulate(mill(y2030=64), 1, progress=False).audit_violations == 0
    monkeypatch.setattr(Estate, "__init__", overcharging)
    audit = study.simulate(mill(y2030=64), 1, progress=False).audit
    assert set(audit.loc[audit["check"] == "investment", "item"]) == {"investment of mill", "budget"}


# Cash flows


def three_futures():
    """A plant of 100 t costs 150,000 USD and 10,000 a year, and gets 100, 50 or no tonnes in each of three years."""
    futures = ("high", 0.7, 100), ("low", 0.28, 50), ("none", 0.02, 0)
    nodes = [bo.ScenarioNode(name, chance, supply_t={("Site", "A"): t}) for name, chance, t in futures]
    horizon = years(3, rate=0.25, discounting="finance")
    return one_site(horizon=horizon, tree=nodes, usd_per_t=1_500, life_years=3, fixed_usd_per_year=10_000)


@pytest.mark.parametrize("way", ["tree", "rollout", "loaded", "loaded rollout"])
def test_cash_flows_by_year_and_scenario(way, tmp_path):
    """The years weigh 1, 0.8 and 0.64, or 2.44 together. The worst 5% are 2% of "none" and 3% of "low"."""
    result = three_futures().evaluate(mill(y2030=100))
    if "rollout" in way:
        result = result.simulate(sampler=sim.AllScenarios(), progress=False)
    if "loaded" in way:
        result.save(tmp_path / "result", report=False)
        result = bo.load(tmp_path / "result")
    cash, yearly = result.cash_flows, (90_000, 40_000, -10_000)
    high, low, none = (2.44 * usd - 150_000 for usd in yearly)
    assert cash.by_scenario["net_usd"].tolist() == approx([x for usd in yearly for x in (usd - 150_000, usd, usd)])
    assert cash.expected["net_usd"].tolist() == approx([74_000 - 150_000, 74_000, 74_000])
    assert (cash.npv_usd, cash.investment_usd) == approx((0.7 * high + 0.28 * low + 0.02 * none, 150_000))
    assert (cash.loss_probability, cash.downside_usd) == approx((0.3, 0.4 * none + 0.6 * low))
    assert cash.payback_year == 2032
    assert cash.irr == approx((74 + (74**2 + 4 * 76 * 74) ** 0.5) / (2 * 76) - 1)


def test_a_residual_value_is_no_payback():
    solution = one_site(horizon=years(2), usd_per_t=3_000, life_years=20).evaluate(mill(y2030=100))
    assert (solution.npv_usd, solution.cash_flows.payback_year) == (approx(200_000 - 30_000), None)


@pytest.mark.parametrize(
    ("cash", "rate"),
    [
        ([-70_000, 12_000, 15_000, 18_000, 21_000, 26_000], 0.0866),
        ([-70_000, 12_000, 15_000, 18_000, 21_000], -0.0212),
        ([-70_000, 12_000, 15_000], -0.4435),
    ],
)
def test_the_irr_of_a_study_is_that_of_excels_help(cash, rate):
    count = len(cash)
    supply_t = [0, *(usd / 1_000 for usd in cash[1:])]
    study = one_site(horizon=years(count, 1), supply_t=supply_t, usd_per_t=700, life_years=count - 1, lead_years=1)
    solution = study.evaluate(mill(y2031=100))
    assert solution.cash_flows.expected["net_usd"].tolist() == approx(cash)
    assert (solution.irr, solution.headline()["irr"]) == approx((rate, rate), abs=5e-5)


@pytest.mark.parametrize(
    ("cash", "why"),
    [
        ([0, 0], "no cash flows"),
        ([5, 0, 1], "negative in no year"),
        ([-5, -1], "positive in no year"),
        ([-100, 230, -132], "10.0% and 20.0%"),  # -100 (x - 1.1) (x - 1.2)
        ([-100, 200, -110], "no rate"),
    ],
)
def test_an_irr_that_does_not_exist_or_is_not_unique_says_why(cash, why):
    rate, reason = internal_rate(np.array(cash, dtype=float))
    assert rate is None
    assert why in reason


@pytest.mark.parametrize(
    ("cash", "rate"),
    [([0, -100, 0, 121, 0], 0.1), ([-100, 220, -121], 0.1), ([-100, 110, -100, 110], 0.1), ([-1, 1], 0)],
)
def test_an_irr_that_is_unique(cash, rate):
    """With idle years, a double root, and three changes of sign: -(100 x - 110) (x^2 + 1)."""
    assert internal_rate(np.array(cash, dtype=float)).rate == approx(rate, abs=1e-6)


def test_the_report_says_why_there_is_no_irr():
    """10,000 USD are spent, 23,000 earned, and 13,200 spent on a second plant that gets nothing."""
    study = one_site(horizon=years(4, 1), supply_t=[0, 23, 0, 0], usd_per_t=100, life_years=1, lead_years=1)
    solution = study.evaluate(mill(y2031=100, y2033=232))
    assert (solution.irr, solution.headline()["irr"]) == (None, None)
    assert "10.0% and 20.0%" in solution.page().html()


@pytest.mark.parametrize("table", ["capacity.csv", "plants.csv"])
def test_a_saved_table_is_read_back_as_the_plan_without_a_warning(table, tmp_path):
    study = one_site(horizon=years(4, 2), supply_t=250, usd_per_t=500, life_years=2)
    study.solve().save(tmp_path / "result", report=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bo.InputWarning)
        assert study.evaluate(tmp_path / "result" / table).npv_usd == approx(250 * (4_000 - 2 * 500))
