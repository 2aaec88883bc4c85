import attrs
import numpy as np
import pandas as pd
import pytest
from builders import DATA, random_plan, random_study, workshop
from pytest import approx

import battopt as bo
from battopt import sim
from battopt.results.statistics import cvar, estimate
from battopt.rollout import actors, ledger

MILL = bo.Plan({("Home", "mill", 2030): 64})
FAR_MILL = bo.Plan({("Abroad", "mill", 2030): 64})
OPERATORS = [sim.RollingHorizon(), sim.RollingHorizon("year"), sim.SimpleRule(), sim.Hindsight()]


def test_the_replay_costs_what_the_optimiser_says(short_solution):
    replay = short_solution.replay()
    assert (replay.paths, replay.audit_violations) == (8, 0)
    assert replay.mean_cost_usd == approx(short_solution.expected_cost_usd, rel=1e-9)
    assert replay.saving_usd.mean == approx(short_solution.saving_usd, rel=1e-7)
    assert replay.recycling_potential["mean"].tolist() == approx(
        short_solution.recycling_potential["mean"].tolist(), abs=1e-6
    )


@pytest.mark.parametrize(
    ("flow", "change", "check"),
    [
        (("recycled", "Abroad", "A", "mill"), 10, "capacity"),
        (("retired_stock", "Home", "A", ""), 5, "mass_balance"),
        (("sold", "Abroad", "powder", ""), 99, "stock"),
        (("shipped_materials", "Abroad", "powder", "Home"), 10, "shipment"),
        (("cathode_reused", "Home", "powder", ""), 10, "demand"),
        (("cathode_reused", "Home", "powder", ""), 10, "recycling_potential"),
        (("material_stock", "Home", "powder", ""), 1, "cost"),
        (("cathode_reused", "Home", "powder", ""), 10, "impact"),
        (("claims_counted", "Home", "Co", "Home"), 1, "claim"),
        (("shipped_batteries", "Home", "A", "Abroad"), 5, "policy"),
    ],
)
def test_each_check_catches_a_corrupted_solution(flow, change, check):
    rule = bo.RecycledContent("Home", targets={"Co": {2030: 0.5}}, penalty_usd_per_kg=1)
    study = workshop(abroad=True, supply_t=80, demand_t=40).with_policy(rule, bo.Quota("Abroad", t_per_year=64))
    solution = study.evaluate(FAR_MILL)
    assert solution.replay().audit_violations == 0
    x, columns = solution._on_tree.kept[0], study.problem.templates.by_year[2030].columns
    x[columns[flow]] += change
    if check in ("demand", "capacity"):  # with enough in stock to tempt it
        x[columns["sold", "Abroad", "powder", ""]] = 0
        x[columns["shipped_materials", "Abroad", "powder", "Home"]] = 25.6
        x[columns["shipped_batteries", "Home", "A", "Abroad"]] = 80
    found = solution.replay().audit.query("check == @check")
    assert len(found)
    assert set(found["year"]) == {2030}
    assert found["zone"].isin(["Home", "Abroad"]).all()
    assert found["item"].str.len().all()


@pytest.mark.parametrize(
    ("owner", "method", "fault", "check"),
    [
        (
            actors.Freight,
            "_deliver",
            lambda real: lambda self, stock, t, origin: real(self, stock, 0.9 * t, origin),
            "shipment",
        ),
        (
            ledger.Ledger,
            "put",
            lambda real: lambda self, stock, t, origin: real(self, stock, 1.1 * t, origin),
            "mass_balance",
        ),
        (actors.Plant, "capacity_this_round_t", lambda real: lambda self, tick: 2 * real(self, tick), "capacity"),
    ],
)
def test_the_audit_catches_a_faulty_simulation(monkeypatch, owner, method, fault, check):
    class Greedy(sim.OperatingPolicy):
        def decide(self, known):
            return {
                sim.Flow("shipped_batteries", "Home", "A", "Abroad"): 90,
                sim.Flow("recycled", "Abroad", "A", "mill"): 90,
            }

    study = workshop(abroad=True, supply_t=90)
    assert study.simulate(FAR_MILL, 1, policy=Greedy()).audit_violations == 0
    monkeypatch.setattr(owner, method, fault(getattr(owner, method)))
    assert check in set(study.simulate(FAR_MILL, 1, policy=Greedy()).audit["check"])


@pytest.mark.parametrize("seed", range(4))
def test_rolling_on_one_path_costs_the_optimum(seed):
    study = random_study(seed, branching=False).with_policy(
        bo.RecycledContent(targets={"Co": {2032: 0.6}}, penalty_usd_per_kg=30)
    )
    solution = study.solve()
    for policy in OPERATORS[:2]:
        assert solution.simulate(1, policy=policy).mean_cost_usd == approx(solution.expected_cost_usd, rel=1e-8)


def random_frictions(rng, study):
    options = [
        sim.Outage(per_year=rng.uniform(0, 6), mean_days=rng.uniform(0, 200), share=rng.uniform()),
        sim.Outage(facility="hydro", per_year=2, mean_days=30, from_year=2032),
        sim.LateStart(delay_years=rng.uniform(0, 1.5), ramp_years=rng.uniform(0, 2)),
        sim.YieldShortfall(share=rng.uniform()),
        sim.LimitedStorage("North", limit_t=rng.uniform(0, 40), usd_per_kg=0.5),
    ]
    if study.chain.lanes:
        options += [
            sim.Transit(days=rng.uniform(0, 400), mean_delay_days=rng.uniform(0, 90)),
            sim.LaneClosure(from_year=2031, to_year=2032),
        ]
    return [friction for friction in options if rng.uniform() < 0.6]


@pytest.mark.parametrize("seed", range(16))
def test_random_rollouts_keep_every_law_and_never_beat_hindsight(seed):
    rng, study = np.random.default_rng(seed), random_study(seed, periods=2)
    if seed % 3 == 0:
        custody = "book_and_claim" if seed % 2 else "mass_balance"
        study = study.with_policy(
            bo.RecycledContent("North", targets={"Co": {2031: 0.6}}, custody=custody, penalty_usd_per_kg=30)
        )
    if seed % 4 == 0:
        study = study.with_policy(bo.BatteryStorage(limit_t=30, disposal_usd_per_kg=0.2))
    rough = study.with_friction(*(f for f in random_frictions(rng, study) if seed % 4 or f.kind != "limited_storage"))
    ways = [(policy, sim.OutOfSample([sim.Noise(0.3)])) for policy in OPERATORS] + [(sim.Replay(), sim.FromTree())]
    for own in study, rough:
        for policy, sampler in ways:
            rollout = own.simulate(random_plan(study, seed), 2, seed=seed, policy=policy, sampler=sampler)
            assert rollout.audit.to_dict("records") == []
            assert (rollout.by_path["regret_usd"] >= -1e-8 * rollout.by_path["cost_usd"]).all()
            assert rollout.costs["discounted_cost_usd"].sum() == approx(rollout.mean_cost_usd)
            assert set(rollout.flows.query("flow == 'manufactured'")["year"]) == set(study.horizon.years)


@pytest.mark.parametrize(
    ("friction", "cost"),
    [
        (sim.Transit(), 869_520),
        (sim.YieldShortfall(share=0.25), 869_520 + 6.4 * (10_000 - 200)),
        (sim.LaneClosure("Abroad"), 1_050_000),
        (sim.LateStart(delay_years=0.5), 1_050_000 + 6_400 - 32 * 3000 + 12.8 * 200),
        (sim.LateStart(ramp_years=1), 1_050_000 + 6_400 - 32 * 3000 + 12.8 * 200),
        (sim.Transit("Abroad", days=30), 1_050_000 + 6_400 - 11 / 12 * (192_000 - 5_120)),
        (sim.Transit("Home", days=30), 869_520 + 25.6 / 12 * (10_000 + 2_500)),
    ],
    ids=str,
)
def test_frictions_against_hand_calculations(friction, cost):
    rollout = workshop(abroad=True).with_friction(friction).simulate(FAR_MILL, 1)
    assert (rollout.mean_cost_usd, rollout.audit_violations) == (approx(cost), 0)


def test_overflow_is_counted_and_paid_for():
    rollout = workshop(supply_t=100).with_friction(sim.LimitedStorage(limit_t=10, usd_per_kg=1)).simulate(MILL, 1)
    assert rollout.mean_cost_usd == approx(908_000 + 26_000)
    assert rollout.by_zone.query("quantity == 'overflow_t'")["mean"].tolist() == approx([26])


def test_outages_cost_their_share_of_time():
    rollout = workshop(years=10).with_friction(sim.Outage(per_year=12, mean_days=365 / 36)).simulate(MILL, 20)
    assert rollout.utilisation["mean"].mean() == approx(0.75, abs=0.02)  # up for 1/12 of a year, then down for 1/36
    events = rollout.trace(3)
    assert events["time"].is_monotonic_increasing
    assert 60 < (events["event"] == "outage_starts").sum() < 120


@pytest.mark.parametrize("policy", OPERATORS[:3], ids=str)
def test_paths_that_agree_so_far_get_the_same_decisions(short_solution, policy):
    def early_events(*stresses):
        events = short_solution.simulate(1, seed=5, policy=policy, sampler=sim.OutOfSample(stresses)).trace()
        return events[events["time"] < 2034], events

    calm, stressed = (
        early_events(),
        early_events(sim.PriceSwing(4, from_year=2034), sim.DemandSlump(0.05, from_year=2034)),
    )
    assert calm[0].equals(stressed[0])
    assert not calm[1].equals(stressed[1])


def test_a_policy_is_handed_no_later_year(short_solution):
    class Nosy(sim.OperatingPolicy):
        def decide(self, known):
            history = known.history
            assert history.years[-1] == known.year
            assert len(history.supply_t) == len(history.drivers) == len(history.years)
            assert history.demand_t.base is None
            return {}

    assert short_solution.simulate(1, policy=Nosy()).saving_usd.mean == approx(-short_solution.planning_cost_usd)


def test_path_i_is_the_same_for_any_count_and_any_threads(short_solution):
    rough = short_solution.study.with_friction(sim.Outage(per_year=1, mean_days=30))
    few, many = (
        rough.simulate(short_solution.plan, n, seed=3, threads=t).by_path.drop(columns="weight")
        for n, t in ((3, 1), (12, 2))
    )
    assert few.equals(many.head(3))


def test_the_out_of_sample_mean_agrees_with_a_fine_tree():
    study = bo.load_study("us-china", {"tree.demand_branches": 4, "tree.price_branches": 2})
    expected, rollout = study.evaluate(DATA / "plan.csv"), study.simulate(DATA / "plan.csv", 100, seed=1)
    assert rollout.ci95_usd[0] < expected.expected_cost_usd < rollout.ci95_usd[1]
    assert rollout.saving_usd.low < expected.saving_usd < rollout.saving_usd.high
    assert (rollout.by_path["regret_usd"] > -1e-9 * rollout.mean_cost_usd).all()
    assert rollout.audit_violations == 0


def test_intervals_cover_as_they_claim():
    table = bo.load_study("us").evaluate(bo.Plan()).scenarios
    truth, rng = table["probability"] @ table["cost_usd"], np.random.default_rng(0)
    samples = rng.choice(table["cost_usd"], (2000, 100), p=table["probability"])
    intervals = [estimate(sample, np.full(100, 0.01), exact=False) for sample in samples]
    assert np.mean([own.low <= truth <= own.high for own in intervals]) == approx(0.95, abs=0.015)


def test_cvar_by_hand():
    assert cvar(np.array([1.0, 10, 4]), np.array([0.7, 0.1, 0.2]), 0.8) == approx(7)


def test_stresses_move_what_they_say(short):
    def path(*stresses):
        sampler = sim.OutOfSample(stresses)
        return sampler.path(sampler.prepare(short.futures), 0, np.random.default_rng(1))

    calm, lfp = path(), short.chain.chemistry_names["LFP"]
    assert path(sim.LongerLife(3)).supply_t.sum() < 0.5 * calm.supply_t.sum()
    shifted = path(sim.ChemistryShift("LFP", 0.9, from_year=2022, by_year=2026))
    assert shifted.demand_t[-1, :, lfp].sum() > 0.9 * shifted.demand_t[-1].sum()
    assert shifted.supply_t[-1, :, lfp].sum() > calm.supply_t[-1, :, lfp].sum()
    ratio = path(sim.PriceSwing(0.5, metal="Li", from_year=2030)).metal_usd_per_kg / calm.metal_usd_per_kg
    assert (ratio[9:, :, 0].mean(), ratio[:9].mean(), ratio[:, :, 1:].mean()) == approx((0.5, 1, 1))


def test_plans_are_compared_on_common_paths(short, short_solution):
    rollouts = {"ours": short_solution.simulate(10), "nothing": short.simulate(bo.Plan(), 10)}
    row = bo.compare_rollouts(rollouts).iloc[1]
    assert [row["difference_usd"], row["difference_low_usd"], row["difference_high_usd"]] == approx(
        list(rollouts["ours"].saving_usd)
    )
    assert row["significant"]
    with pytest.raises(bo.InputError, match="different paths"):
        bo.compare_rollouts(rollouts | {"other": short_solution.simulate(10, seed=1)})


def test_the_users_own_paths(short_solution):
    rows = [(name, 2030, "Home", "supply_t", "A", t, p) for name, t, p in (("thin", 10, 0.25), ("full", 64, 0.75))]
    table = pd.DataFrame(rows, columns=["path", "year", "zone", "quantity", "item", "value", "probability"])
    rollout = workshop().simulate(MILL, sampler=sim.GivenPaths(table))
    assert rollout.ci95_usd == approx((0.25 * 1_070_000 + 0.75 * 908_000,) * 2)
    drawn = short_solution.study.futures.draw(np.random.default_rng([0, 0]))
    given = short_solution.simulate(sampler=sim.GivenPaths(drawn.to_frame()))
    assert given.hindsight_cost_usd == approx(short_solution.simulate(1).hindsight_cost_usd)
    assert -1 < given.regret_usd.mean < 0.2 * given.saving_usd.mean


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        (None, "returned None"),
        ({"recycle": 1}, "is no order"),
        ({sim.Flow("recycled", "Home", "A", "mil"): 1}, "did you mean 'recycled Home A mill'"),
        ({sim.Flow("recycled", "Home", "A", "mill"): float("nan")}, "ordered nan"),
        ({sim.Flow("recycled", "Home", "A", "mill"): -5}, "ordered -5"),
    ],
)
def test_nonsense_from_a_policy_is_named(orders, words):
    class Odd(sim.OperatingPolicy):
        def decide(self, known):
            return orders

    with pytest.raises(bo.InputError, match=f"on path 0: Odd in 2030.*{words}"):
        workshop().simulate(MILL, 1, policy=Odd())


def test_plans_paths_and_samplers_that_do_not_fit(short):
    class Short(sim.Sampler):
        def path(self, futures, index, rng):
            return attrs.evolve(futures.draw(rng), supply_t=np.ones((2, 1, 1)))

    gap = pd.DataFrame({"year": [2031], "zone": "Home", "quantity": "supply_t", "item": "A", "value": 1})
    for call, words in [
        (lambda: workshop().simulate(bo.Plan({("Hom", "mill", 31): 1})), "(?s)did you mean 'Home'.*the year 31 is far"),
        (lambda: workshop().simulate(MILL, 1, sampler=Short()), "does not fit"),
        (lambda: workshop().simulate(MILL, sampler=sim.GivenPaths(gap)), "lacks 2030"),
        (lambda: workshop().simulate(MILL, 0), "paths must be at least 1"),
        (lambda: workshop().simulate(MILL, 10**10), "more than the limit"),
        (lambda: workshop().simulate(MILL, 1, sampler=sim.OutOfSample([sim.LongerLife(2)])), "fleet model"),
        (
            lambda: short.simulate(bo.Plan(), 1, sampler=sim.OutOfSample(), policy=sim.Replay()),
            "Replay needs paths of the tree",
        ),
    ]:
        with pytest.raises(bo.InputError, match=words):
            call()
