import attrs
import numpy as np
import pytest
from builders import random_plan, random_study, workshop
from pytest import approx

import battopt as bo
from battopt.analysis import information


@attrs.frozen
class Windfall(bo.Policy):
    tonnes: float

    def adjust(self, conditions):
        return attrs.evolve(conditions, supply_t=conditions.supply_t + self.tonnes * self.where(conditions, "AB", "A"))


@pytest.mark.parametrize("seed", range(4))
def test_marginal_values_agree_with_finite_differences(seed):
    study, step = random_study(seed, zones=2, periods=2), 1e-3
    plan = random_plan(study, seed)
    base = study.evaluate(plan)
    values, horizon = base.marginal_values(), study.horizon
    for row in values.batteries.query("chemistry == 'A'").itertuples():
        more = study.with_policy(Windfall(step, zone=row.zone, from_year=row.year, to_year=row.year)).evaluate(plan)
        saved = (base.expected_cost_usd - more.expected_cost_usd) / step / horizon.discount(row.year)
        assert row.value_usd_per_t == approx(saved, abs=1), row
    for row in values.capacity.query("first_year == 2032").itertuples():
        slot = row.zone, row.facility, 2032
        more = study.evaluate(bo.Plan(plan.capacity_t_per_year | {slot: plan.capacity_t_per_year[slot] + step}))
        saved = base.expected_cost_usd - base.planning_cost_usd - more.expected_cost_usd + more.planning_cost_usd
        assert row.value_usd_per_t_year == approx(
            saved / step / horizon.present_value(horizon.period_of(2032)), abs=1
        ), row
    assert values.batteries["value_usd_per_t"].max() > 100


def test_the_value_of_information_by_hand():
    # 0 or 100 t retire. Knowing which saves 0 or 180,000; one plant for both saves 30,000; one of 50 t loses.
    tree = [
        bo.ScenarioNode(name, 0.5, supply_t={"A": t}, demand_t={"A": 200}) for name, t in (("none", 0), ("full", 100))
    ]
    value = workshop(tree=tree).solve(gap=1e-8).value_of_information(gap=1e-8)
    assert value[:3] == approx((910_000, 970_000, 1_000_000 - 75_000 + 20_000 + 10_000 * 50**0.5))


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_information_never_hurts(seed, monkeypatch):
    study = random_study(seed)
    solution = study.solve(gap=1e-7)
    value = solution.value_of_information(gap=1e-7)
    alone = [
        study.problem.on_paths([attrs.evolve(p, probability=None)])
        for p in map(study.futures.scenario, study.futures.routes)
    ]
    own = [bo.Study(p.chain, p.horizon, p.tree).solve(gap=1e-7).expected_cost_usd for p in alone]
    assert (
        value.perfect_information_cost_usd
        <= solution.scenarios["probability"] @ own * (1 + 1e-6)
        <= solution.expected_cost_usd * (1 + 1e-5)
    )
    assert (
        solution.lower_bound_usd
        <= value.mean_value_plan_cost_usd
        == approx(study.evaluate(value.mean_value_plan).expected_cost_usd)
    )
    monkeypatch.setattr(information, "MOST_SOLVED_IN_FULL", 0)
    rough = solution.value_of_information().perfect_information
    assert rough.low_usd - 1 <= value.perfect_information.usd <= rough.high_usd + 1


def test_a_sweep_carries_bounds_and_marks_what_is_within_them():
    swept = (
        workshop()
        .with_policy(bo.ProductionCredit(usd_per_kg=0))
        .sweep({"policies.production_credit.usd_per_kg": np.array([0, 0, 0.5, 1])[1:]})
    )
    assert swept.table["difference_usd"].tolist() == approx([0, -32_000, -64_000])
    assert swept.table["policy_cost_usd"].tolist() == approx([0, 32_000, 64_000])
    loose = bo.compare({"a": random_study(1), "b": random_study(1).with_policy(bo.GateFee(usd_per_kg=1e-4))}, gap=0.05)
    row = loose.table.iloc[1]
    assert row["within_gaps"]
    assert row["difference_low_usd"] < 0 < row["difference_high_usd"]
    assert "within the gaps" in loose.summary()


def test_a_failed_or_interrupted_case_loses_no_other():
    class Stop(bo.Policy):
        def add_to_plan(self, plan):
            raise KeyboardInterrupt

    base = workshop()
    clash = base.with_policy(bo.CapacityGrant(capacity_t_per_year=9), bo.CapacityCeiling(capacity_t_per_year=1))
    cases = {"a": base, "clash": clash, "b": workshop(abroad=True), "stop": base.with_policy(Stop()), "c": base}
    side_by_side = bo.compare(cases, threads=2)  # where "c" may overtake
    assert (list(side_by_side.solutions)[:2], list(side_by_side.failures)[:2]) == (["a", "b"], ["clash", "stop"])
    comparison = bo.compare(cases, threads=1)
    assert (list(comparison.solutions), list(comparison.failures)) == (["a", "b"], ["clash", "stop", "c"])
    assert "cannot all hold" in comparison.failures["clash"]


def test_a_misspelt_sweep_fails_before_any_solve(short):
    with pytest.raises(bo.InputError, match="did you mean 'market_share'"):
        short.sweep({"zones.US.market_shar": [0.1, 0.2]})


def test_sensitivity_and_frontiers(short, short_solution):
    tornado = short.sensitivity(["zone_costs.China.equipment_multiplier"], [-0.4, 0.4], start=short_solution)
    assert np.sign(tornado.table["difference_usd"]).tolist() == [0, -1, 1]
    frontier = workshop(abroad=True).policy_frontier("Home", credits_usd_per_kg=[0.5, 1], grants_t_per_year=[81])
    assert frontier.recycling_capacity.query("zone == 'Home'")["capacity_t_per_year"].tolist() == approx([0, 0, 64, 81])
    assert frontier.table["policy_cost_usd"].tolist() == approx([0, 0, 64_000, 110_000])
    emissions = workshop(supply_t=9).emissions_frontier([0, 500])
    assert emissions.table["ghg_t_co2e"].tolist() == approx([2000, 2000 - 3.6 * 20])
    for draw in tornado.plot.tornado, frontier.plot.policy_frontier, emissions.plot.emissions_frontier:
        assert "USD" in (ax := draw()).get_xlabel() + ax.get_ylabel()


def test_why_not_prices_an_idea_by_term():
    answer = (
        workshop(abroad=True)
        .solve(gap=1e-8)
        .why_not(bo.CapacityCeiling("Abroad", facility="all", capacity_t_per_year=0))
    )
    terms = answer.costs.query("case == 'your idea'").set_index("term")["difference_usd"]
    assert (terms["plants"], terms["transport"], terms.sum()) == approx((50_000, -11_520, 38_480))
    assert "38,480 USD more" in answer.summary()


def test_clusters_recover_known_regimes():
    """Three ways to run the chain. The cobalt price varies most of all, but changes no decision."""
    regimes = {"idle": (2, 200), "busy": (90, 200), "glut": (90, 4)}
    tree = [
        bo.ScenarioNode(
            f"{name} {i}",
            1 / 12,
            supply_t={"A": supply + i},
            demand_t={"A": demand},
            metal_usd_per_kg={"Co": 20 + 100 * i},
        )
        for name, (supply, demand) in regimes.items()
        for i in range(4)
    ]
    solution = workshop(tree=tree).solve(gap=1e-7)
    explanation = solution.explain(3)
    members = explanation.membership.groupby("cluster")["scenario"].agg(
        lambda names: {name.split()[0] for name in names}
    )
    assert sorted(map(sorted, members)) == [["busy"], ["glut"], ["idle"]]
    described = explanation.clusters.set_index(explanation.clusters["representative"].str.split().str[0])
    assert "demand is 97% below the mean" in described.loc["glut", "sets_apart"]
    assert "95% of recovered material is sold" in described.loc["glut", "operations"]
    reduced = explanation.reduced_study
    assert reduced.size.scenarios == 3
    true_cost = solution.study.evaluate(reduced.solve(gap=1e-7).plan).expected_cost_usd
    assert explanation.extra_cost.usd == approx(true_cost - solution.expected_cost_usd, abs=1e-3)
    assert len(solution.explain(50).clusters) <= 12


def test_flexibility_by_hand():
    # With the same tonnes in both scenarios only 36 t can be recycled, which loses 28 t at 3,000 USD half of the time.
    tree = [
        bo.ScenarioNode(name, 0.5, supply_t={"A": t}, demand_t={"A": 200}) for name, t in (("thin", 36), ("full", 64))
    ]
    table = (
        workshop(tree=tree)
        .evaluate(bo.Plan({("Home", "mill", 2030): 64}))
        .explain(2)
        .flexibility.set_index("decisions")
    )
    assert table.loc["what each process recycles", "fixed_alone_usd"] == approx(42_000)
    assert table.loc["reuse in new batteries", "fixed_alone_usd"] == approx(0.5 * 11.2 * 3000)
    assert not table.loc["material storage", "must_adapt"]
