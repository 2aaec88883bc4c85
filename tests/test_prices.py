"""Price models: the fit, the tree and the forecasts against closed forms, and trees of the user's own paths."""

import numpy as np
import pandas as pd
import pytest
from builders import OUTSIDE, ROOT, cost_by_every_route, workshop
from pytest import approx

import battopt as bo
from battopt.uncertainty.reduction import reduced

KEPT, SHOCK = {"A": 0.8, "B": 0.5, "C": 0.3}, {"A": 0.3, "B": 0.2, "C": 0.1}
PAIRS = {("A", "B"): 0.6, ("A", "C"): -0.3, ("B", "C"): 0.1}
HORIZON = bo.Horizon(2026, 2035, stage_years=[3, 3, 4])
TINY = {"horizon.last_year": 2029, "horizon.period_years": 2, "horizon.stage_years": 2, "tree.demand_branches": 2}
TINY |= {"tree.price_branches": 2, "market.outlooks": ["LFP-holds"], "facilities.exclude": ["pyro", "hydro"]}


def model(**changes):
    trends = {"A": {2025: 10.0}, "B": {2025: 20.0, 2035: 40.0}, "C": {2025: 5.0}}
    known = {"start_usd_per_kg": {"A": 30.0}, "persistence": KEPT, "volatility": SHOCK, "correlation": PAIRS}
    return bo.RevertingPrices(**{"year": 2025, "trend_usd_per_kg": trends} | known | changes)


def covariance(years):
    """The sum of the geometric series."""
    rho = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
    kept, shock = (np.outer(*[list(each.values())] * 2) for each in (KEPT, SHOCK))
    return rho * shock * (1 - kept**years) / (1 - kept)


def expected(years):
    medians = np.array([10 * 3 ** (0.8**years), 20 * 2 ** (years / 10), 5])
    return medians * np.exp(covariance(years).diagonal() / 2)


def one_zone(**changes):
    return bo.load_study("us", TINY | {"data": "outlook-2026", "zones.US.market_share": 1.0} | changes)


def faults(make):
    with pytest.raises(bo.InputError) as caught:
        make()
    return str(caught.value)


# The fit


def simulated(years, seed, drift=0.0):
    """Written apart from `draw`."""
    rng, gap, rows = np.random.default_rng(seed), np.zeros(3), []
    for year in range(-50, years):
        gap = np.array(list(KEPT.values())) * gap + rng.multivariate_normal(np.zeros(3), covariance(1))
        rows.append(np.array([10, 20, 5]) * np.exp(gap + drift * (year - years + 1)))
    return pd.DataFrame(rows[50:], index=range(2026 - years, 2026), columns=list(KEPT))


def test_the_fit_recovers_known_parameters():
    fitted = bo.RevertingPrices.fit(history := simulated(1000, seed=1, drift=0.002))
    assert fitted.persistence == approx(KEPT, abs=0.06)
    assert fitted.volatility == approx(SHOCK, rel=0.06)
    assert fitted.correlation == approx(PAIRS, abs=0.06)
    assert [trend[2025] for trend in fitted.trend_usd_per_kg.values()] == approx([10, 20, 5], rel=0.2)
    assert [np.log(t[2125] / t[2025]) / 100 for t in fitted.trend_usd_per_kg.values()] == approx([0.002] * 3, rel=0.2)
    assert (fitted.year, fitted.start_usd_per_kg) == (2025, history.iloc[-1].to_dict())


def test_the_fit_has_little_bias_on_a_history_as_short_as_the_real_one():
    fits = [bo.RevertingPrices.fit(simulated(34, seed)) for seed in range(100)]
    assert pd.DataFrame([dict(fit.persistence) for fit in fits]).mean().to_dict() == approx(KEPT, abs=0.08)
    assert pd.DataFrame([dict(fit.volatility) for fit in fits]).mean().to_dict() == approx(SHOCK, rel=0.05)


def test_a_series_may_begin_late_or_never_move():
    history = simulated(30, seed=2).assign(C=5.0)
    history.loc[:2010, "B"] = np.nan
    fitted = bo.RevertingPrices.fit(history[::-1])
    assert fitted.quantiles(range(2030, 2031), 0.95)["C"].item() == approx(5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda h: h.drop(2020), "no price in 2020"),
        (lambda h: h[-5:], "at least 8"),
        (lambda h: h.assign(A=0.0), "above 0"),
        (lambda h: h.assign(A="dear"), "above 0"),
        (lambda h: h.set_axis(h.index.astype(str)), "each year once"),
        (lambda h: h.reset_index(drop=True), "each year once"),
        (lambda h: h.to_numpy(), "DataFrame"),
    ],
)
def test_a_faulty_history_is_refused(change, words):
    assert words in faults(lambda: bo.RevertingPrices.fit(change(simulated(20, seed=3))))


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the IMF's series are not part of the project")
def test_the_built_in_figures_are_the_fit_and_the_manual_has_its_backtest(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import price_backtest

    history = price_backtest.read_history(OUTSIDE / "data" / "market" / "metal_price_annual.csv")
    fitted, built_in = bo.RevertingPrices.fit(history / 1000 * 321.943 / 258.811), one_zone().tree.price_model
    assert built_in.persistence == approx(fitted.persistence, abs=1e-3)
    assert built_in.volatility == approx(fitted.volatility, abs=1e-3)
    assert built_in.trend_usd_per_kg["Co"][2025] == approx(fitted.trend_usd_per_kg["Co"][2025], rel=1e-3)
    table = price_backtest.coverage(price_backtest.forecasts(history))
    assert table in (ROOT / "docs" / "prices.md").read_text(encoding="utf-8")


# Paths, forecasts and the tree


def test_draws_have_the_moments_and_the_quantiles_of_the_closed_form():
    prices, rng, years = model(), np.random.default_rng(4), range(2028, 2031)  # two years after the start are skipped
    last = np.array([[series[-1] for series in prices.draw(years, rng).values()] for _ in range(4000)])
    assert last.mean(axis=0) == approx(expected(5), rel=0.03)
    assert np.cov(np.log(last).T) == approx(covariance(5), abs=0.012)
    assert (last < prices.quantiles(years, 0.95).to_numpy()[-1]).mean() == approx(0.95, abs=0.01)


@pytest.mark.parametrize("branches", [(1, 1, 1), (2, 2, 2), (3, 2, 3), (4, 4, 4), (9, 5, 4)])
def test_the_tree_matches_the_moments_in_every_year(branches):
    years = iter(range(1, 11))
    for stage in model().tree(HORIZON, branches).stages:
        for prices in stage.figures.swapaxes(0, 1):
            wanted, found = covariance(year := next(years)), np.cov(np.log(prices).T, bias=True)
            assert prices.mean(axis=0) == approx(expected(year))
            if min(branches) > 3:
                assert found == approx(wanted)
            elif min(branches) > 1:
                assert found.diagonal() == approx(wanted.diagonal())
    assert next(years, None) is None


@pytest.mark.parametrize(
    "changes",
    [
        {"correlation": {}},
        {"correlation": dict.fromkeys(PAIRS, 1.0)},
        {"volatility": SHOCK | {"A": 0.0}},
        {"persistence": dict.fromkeys(KEPT, 1.0), "volatility": dict.fromkeys(KEPT, 2.0)},
        {"persistence": dict.fromkeys(KEPT, 0.0)},
        {"year": 2030},
    ],
)
def test_odd_models_keep_their_variances(changes):
    prices = model(**changes)
    last = prices.tree(HORIZON, (2, 2, 2)).stages[-1].figures[:, -1]
    ratio = prices.quantiles(HORIZON.years, 0.8413447460685) / prices.quantiles(HORIZON.years, 0.5)  # one deviation
    assert np.log(last).std(axis=0) == approx(np.log(ratio.to_numpy()[-1]), abs=1e-9)


def test_a_forecast_starts_from_the_last_price_seen():
    seen = {"A": np.array([99.0, 40.0]), "B": np.array([1.0, 0.0]), "C": np.array([5.0, 5.0])}
    forecast = model().forecast(range(2026, 2030), seen)
    assert forecast["A"] == approx([99, 40, 10 * 4**0.8 * np.exp(0.045), 10 * 4**0.64 * np.exp(0.045 * 1.64)])
    assert np.isfinite(forecast["B"]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"correlation": {("A", "B"): 0.9, ("A", "C"): 0.9, ("B", "C"): -0.9}}, "contradict"),
        ({"correlation": {("A", "B"): 0.9, ("B", "A"): 0.1}}, "give it once"),
        ({"volatility": {"A": 30.0}}, "at most 2"),
        ({"persistence": {"A": 0.5}}, "B has no persistence"),
        ({"start_usd_per_kg": {"D": 1.0}}, "unknown metal"),
    ],
)
def test_a_faulty_model_is_refused(changes, words):
    assert words in faults(lambda: model(**changes))


# In a study


@pytest.fixture(scope="module")
def solution():
    return one_zone().solve()


def test_the_study_branches_on_prices_in_each_stage_and_its_size_is_right(solution):
    study = solution.study
    assert study.size.scenarios == len(study.futures.routes) == 2 * 4 * 4  # lifespans, and two stages
    assert study.size.node_years == sum(len(subtree.reach()) for subtree in study.futures.subtrees)
    for root in study.futures.roots:
        assert len({float(child.metal_usd_per_kg["US", "Li"][0]) for child in root.children}) == 2
    assert study.futures.mean_path().metal_usd_per_kg == approx(study.futures.central_path().metal_usd_per_kg)


def test_the_methods_and_the_audit_agree_under_moving_prices():
    cost_by_every_route(one_zone(**{"tree.demand_branches": 1, "market.lifespan": "sold_2005_2019"}))


def test_the_operator_does_not_know_the_future(solution):
    futures = solution.study.futures
    for seed in range(6):
        path = futures.draw(np.random.default_rng(seed))
        forecast = futures.forecast(path.until(2026))
        assert forecast.supply_t[:2] == approx(path.supply_t[:2])  # it does learn the lifespan
        assert not np.isclose(forecast.metal_usd_per_kg[1:], path.metal_usd_per_kg[1:], rtol=1e-6).any()
    rollout = solution.simulate(10)
    assert rollout.audit_violations == 0
    assert (rollout.by_path["cost_usd"] >= rollout.by_path["hindsight_cost_usd"] - 1).all()
    assert rollout.regret_usd.mean > 0.01 * rollout.saving_usd.mean > 0


def test_a_price_that_is_given_for_one_zone_does_not_mislead_the_others():
    rows = [
        {"year": y, "zone": "US", "quantity": "metal_usd_per_kg", "item": "Li", "value": 400} for y in range(2026, 2030)
    ]
    both = (one_zone(**{"zones.China.market_share": 1.0, "tables.paths": given}).futures for given in ([], rows))
    free, given = (each.forecast(each.draw(np.random.default_rng(0)).until(2027)).metal_usd_per_kg for each in both)
    assert (given[:, 1], given[:, 0, 0]) == (approx(free[:, 1]), approx(400))


def test_it_is_saved_whole(solution, tmp_path):
    solution.save(tmp_path, report=False)
    loaded = bo.load(tmp_path).study
    assert loaded.tree == solution.study.tree
    assert loaded.with_settings({"tree.price_branches": 3}).size.scenarios == 48


LITHIUM = [{"metal": "Li", "projection": "high", "statistic": "upper", "year": 2035, "usd_per_kg": 400}]
CALM = [{"metal": "Li", "volatility": 0.1, "persistence": 0.5}]


@pytest.mark.parametrize(
    ("changes", "reverts"),
    [
        ({}, True),
        ({"market.price_model": "bands"}, False),
        ({"rows.metal_prices": LITHIUM}, False),
        ({"tables.metal_prices": []}, False),
        ({"scale.metal_prices.Li.high": 2}, False),
        ({"scale.metal_prices.Li": 2}, True),
        ({'scale.metal_prices.Li."*"': 2}, True),
        ({"rows.price_dynamics": CALM}, True),
    ],
)
def test_which_model_a_study_gets(changes, reverts):
    for study in one_zone(**changes), one_zone().with_settings(changes):
        assert ("revert" in repr(study)) == reverts


def test_a_factor_on_a_metal_scales_all_of_its_prices():
    base, dear = (one_zone(**c).futures.mean_path().metal_usd_per_kg for c in ({}, {"scale.metal_prices.Li": 2}))
    assert dear == approx(base * [2, 1, 1, 1, 1])


def trend_rows(series, year, **prices):
    return [{"metal": metal, "series": series, "year": year, "usd_per_kg": usd} for metal, usd in prices.items()]


def test_rows_of_your_own_replace_a_metals_trend_and_update_its_start():
    rows = trend_rows("trend", 2035, Li=100) + trend_rows("seen", 2026, Li=104, Ni=18, Co=48, Mn=3, Cu=13)
    prices = one_zone(**{"rows.price_trends": rows}).tree.price_model
    assert (prices.trend_usd_per_kg["Li"], prices.year, prices.start_usd_per_kg["Li"]) == ({2035: 100}, 2026, 104)
    assert "in the same year" in faults(lambda: one_zone(**{"rows.price_trends": trend_rows("seen", 2026, Li=104)}))
    with pytest.warns(bo.InputWarning, match="seen in 2062"):
        one_zone(**{"tables.price_trends": trend_rows("seen", 2062, Li=104)})


def test_a_table_that_the_chosen_model_does_not_read_is_named():
    with pytest.warns(bo.InputWarning, match="no effect on metal_prices"):
        one_zone(**{"rows.metal_prices": LITHIUM, "market.price_model": "reverting"})
    with pytest.warns(bo.InputWarning, match="no effect on price_dynamics"):
        one_zone(**{"rows.price_dynamics": CALM, "market.price_model": "bands"})
    with pytest.warns(bo.InputWarning, match="later_price_branches has no effect"):
        bo.load_study("us", {"tree.later_price_branches": 2})


def test_elsewhere_prices_revert_to_the_studys_own_outlook():
    bands = bo.load_study("us", {"tree.price_branches": 1})
    prices = bands.with_settings({"market.price_model": "reverting"}).tree.price_model
    low, high = (band.median[2030] for band in bands.tree.market.prices["Co"])
    assert prices.quantiles(range(2030, 2031), 0.5)["Co"].item() == approx((low + high) / 2)
    assert prices.volatility == one_zone().tree.price_model.volatility


def test_a_study_with_many_stages_still_loads():
    yearly = {"horizon.last_year": 2050, "horizon.period_years": 5, "horizon.stage_years": 1, "tree.demand_branches": 1}
    with pytest.warns(bo.InputWarning, match="only in the first stage"):
        assert one_zone(**yearly).size.scenarios == 4


class Walk(bo.PriceModel):
    def draw(self, years, rng):
        return {"Li": 40 * np.exp(rng.normal(0, 0.3, len(years)).cumsum())}


def test_a_model_of_your_own_is_solved_simulated_and_saved(tmp_path):
    study = one_zone(**{"tree.demand_branches": 1}).with_prices(Walk())
    solution = study.solve()
    assert study.size.scenarios == len(solution.scenarios) == 8
    assert study.futures.mean_path().metal_usd_per_kg[-1, 0, 0] == approx(40 * np.exp(4 * 0.045), rel=0.08)
    others = study.futures.mean_path().metal_usd_per_kg[:, :, 1:]
    assert others == approx(one_zone().futures.mean_path().metal_usd_per_kg[:, :, 1:])
    assert solution.simulate(3).audit_violations == 0
    solution.save(tmp_path, report=False)
    assert bo.load(tmp_path).study.scenario_inputs().equals(study.scenario_inputs())
    assert study.with_prices(None).tree == one_zone(**{"tree.demand_branches": 1, "market.price_model": "bands"}).tree


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"Li": [1.0]}, "one price a year"),
        ({"Lx": [1.0] * 4}, "unknown metal"),
        ({"Li": [-1] * 4}, "negative"),
        (3, "dict"),
    ],
)
def test_a_faulty_model_of_your_own_is_refused(answer, words):
    broken = type("Broken", (bo.PriceModel,), {"draw": lambda self, years, rng: answer})
    assert words in faults(lambda: one_zone().with_prices(broken()))


@pytest.mark.parametrize(("first_year", "years"), [(2026, 3), (2027, 4)])
def test_paths_that_miss_a_year_are_refused(first_year, years):
    prices = bo.SampledPrices(first_year, {"Li": np.ones((8, years))})
    assert "give every year" in faults(lambda: one_zone().with_prices(prices))


def test_a_hand_made_tree_takes_no_price_model():
    assert "given nodes" in faults(lambda: workshop().with_prices(Walk()))
    assert "PriceModel" in faults(lambda: one_zone().with_prices("reverting"))


# The user's own paths


@pytest.mark.parametrize("seed", range(5))
def test_a_reduced_tree_keeps_the_mean_and_never_looks_ahead(seed):
    rng, stages = np.random.default_rng(seed), HORIZON.stages
    paths, weights = rng.lognormal(size=(40, 10, 2)), rng.uniform(0.1, 1, 40)
    tree, reach = reduced(paths, weights, np.ones(2), stages, (3, 2, 2)), np.ones(1)
    means = []
    for stage in tree:
        reach = reach[stage.parents] * stage.probability
        means.append(np.tensordot(reach, stage.figures, 1))
    assert np.concatenate(means) == approx(np.average(paths, axis=0, weights=weights))
    assert np.bincount(tree[-1].parents).min() == 2  # no node before the last stage knows what follows
    paths[:, 6:] = rng.lognormal(size=(40, 4, 2))
    for before, after in zip(tree[:2], reduced(paths, weights, np.ones(2), stages, (3, 2, 2))):
        assert np.array_equal(before.figures, after.figures)


def test_paths_that_agree_in_a_stage_are_not_told_apart_there():
    paths = np.ones((8, 10, 1))
    paths[:4, 6:] = 9
    assert [len(stage.parents) for stage in reduced(paths, np.ones(8), np.ones(1), HORIZON.stages, (2, 2, 2))] == [
        1,
        1,
        2,
    ]


def paths_table(quantity, item, zone=None):
    """Half go up in the second stage. The first stage differs only by noise that says nothing of that."""
    rows = [
        {"path": f"p{n}", "year": year, "zone": zone, "quantity": quantity, "item": item, "value": value}
        for n in range(8)
        for year, value in zip(range(2026, 2030), [50 + n / 100] * 2 + [(10, 150)[n % 2]] * 2)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize("series", [("metal_usd_per_kg", "Li"), ("supply_t", "LFP", "US")])
def test_given_paths_are_reduced_drawn_from_and_saved(series, tmp_path):
    fan = one_zone(**{"tables.paths": paths_table(*series), "market.lifespan": "default"})
    study, are_prices = fan.with_settings({"tree.path_branches": 2}), len(series) == 2
    assert {len(root.children) for root in fan.futures.roots} == {1}
    assert {len(root.children) for root in study.futures.roots} == {4 if are_prices else 2}  # with demand's own
    assert study.size.scenarios == len(study.futures.routes)
    key = "US", series[1]
    assert {float(getattr(child, series[0])[key][0]) for child in study.futures.roots[0].children} == {10, 150}
    rollout = study.simulate(bo.Plan({("US", "shredding", 2026): 1e5}), 3)
    assert (rollout.audit_violations, "given" in rollout.summary()) == (0, True)
    rollout.save(tmp_path, report=False)
    assert bo.load(tmp_path).study.tree == study.tree
