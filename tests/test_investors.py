"""Building in the rollout: investors, lead times, and their audit."""

import itertools

import attrs
import numpy as np
import pytest
from builders import long, random_plan, random_study
from pytest import approx
from trees import adapting, lumpy_study, town

import battopt as bo
from battopt import sim
from battopt.rollout.construction import Construction
from battopt.rollout.estate import Estate

ALL = {"sampler": sim.AllScenarios()}


@pytest.fixture(scope="module")
def solved():
    return adapting(town(), 1).solve()


@attrs.frozen
class OffTree(sim.Sampler):
    """The tree's scenarios, without the nodes that would tell where they are."""

    noise: float = 0.0

    def available(self, futures):
        return len(futures.routes)

    def path(self, futures, index, rng):
        path = futures.scenario(futures.routes[index])
        return attrs.evolve(path, nodes=(), demand_t=path.demand_t * (1 + self.noise * rng.uniform(-1, 1)))


@pytest.mark.parametrize(
    ("investor", "mills", "saving_usd"),
    [
        (sim.NearestBranch(), [3, 3, 1, 1], 240_000),
        (sim.Replan(), [2, 2, 1, 1], 220_000),
        (sim.HindsightInvestor(), [3, 1, 3, 1], 300_000),
        (sim.UtilisationTrigger(), [1, 1, 1, 1], 200_000),  # in 2030 it has seen no year yet
    ],
)
def test_investors_by_hand(solved, investor, mills, saving_usd):
    rollout = solved.simulate(sampler=OffTree(), investor=investor)
    assert rollout.orders.groupby("path", sort=False)["added_t_per_year"].sum().tolist() == approx(
        100 * np.array(mills)
    )
    assert (rollout.saving_usd.mean, rollout.audit_violations) == (approx(saving_usd), 0)
    assert rollout.costs["discounted_cost_usd"].sum() == approx(rollout.mean_cost_usd)
    assert rollout.plan == solved.plan


def test_the_nearest_branch_of_a_path_that_is_near(solved):
    assert solved.simulate(sampler=OffTree(0.1)).saving_usd.mean == approx(240_000)


def test_the_trigger_doubles_what_was_busy():
    study = attrs.evolve(town(), investment=bo.Investment(lead_years=0))
    for size_t, later_t in (100, 200), (150, 150):
        rollout = study.simulate(bo.Plan({("Town", "mill", 2030): size_t}), investor=sim.UtilisationTrigger(), **ALL)
        assert rollout.in_service_t("Town", "mill", 2031) == approx(later_t)


def test_idle_capacity_is_that_of_each_path(solved):
    """Only strong sales without a boom leave 200 t idle."""
    row = solved.simulate(**ALL).utilisation.query("year == 2031").iloc[0]
    assert (row["idle_t"], row["mean"]) == approx((20, 0.9 + 0.1 / 3))


def test_an_order_its_lead_and_its_start_up(solved):
    events = solved.simulate(**ALL).trace(0).query("event.str.startswith('plant')")
    assert sorted(events[["time", "event", "mass_t"]].to_numpy().tolist()) == [
        [2030, "plant_ordered", approx(100)],
        [2030, "plant_ordered", approx(200)],
        [2030, "plant_starts_up", approx(100)],
        [approx(2031), "plant_starts_up", approx(200)],
    ]


@pytest.mark.parametrize("seed", [0, 1, *long(*range(2, 8))])
def test_keeping_the_plan_is_the_plain_rollout(seed):
    study = lumpy_study(seed, zones=2, lasts=True) if seed % 2 else random_study(seed, periods=2)
    plan = study.solve(gap=1e-2).plan if seed % 2 else random_plan(study, seed)
    study = study.with_investment(bo.Investment(lead_years=1))
    study = study.with_friction(sim.LateStart(delay_years=0.5, ramp_years=1), sim.Outage(per_year=2, mean_days=20))
    plain, kept = (study.simulate(plan, 3, investor=investor) for investor in (None, sim.KeepPlan()))
    assert kept.by_path["cost_usd"].to_numpy() == approx(plain.by_path["cost_usd"].to_numpy(), rel=1e-7)
    assert kept.audit_violations == 0


@pytest.mark.parametrize("seed", [0, 1, *long(*range(2, 12))])
def test_paths_that_agree_so_far_have_ordered_alike(seed):
    study = adapting(lumpy_study(seed, lasts=seed % 2, storage_t=[0.0, None][seed % 4 < 2]), seed % 3)
    adaptive, fixed = (
        study.solve(gap=1e-3),
        study.with_investment(attrs.evolve(study.investment, adapts=False)).solve(gap=1e-3),
    )
    cases = [(adaptive, each) for each in (sim.NearestBranch(), sim.Replan(), sim.UtilisationTrigger())]
    best = adaptive.simulate(sampler=OffTree(), investor=sim.HindsightInvestor(1e-7, 10_000), policy=sim.Hindsight())
    for solution, investor in *cases, (fixed, sim.KeepPlan()):
        rollout = solution.simulate(sampler=OffTree(), investor=investor)
        assert rollout.audit_violations == 0
        assert (rollout.by_path["cost_usd"] >= best.by_path["cost_usd"] * (1 - 1e-6)).all()
        for pair in itertools.combinations(study.futures.names, 2):
            stages = sum(
                1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, zip(*(n.split("/") for n in pair)))
            )
            orders = rollout.orders[rollout.orders["order_year"] < 2030 + 2 * stages]
            ours, theirs = (orders[orders["path"] == name].drop(columns="path").to_numpy().tolist() for name in pair)
            assert ours == theirs


def test_a_branch_that_looks_alike_so_far_is_told_apart_only_in_a_replay():
    alike = [attrs.evolve(root, demand_t={"A": 400}) for root in town().tree.nodes]
    solution = adapting(attrs.evolve(town(), tree=alike), 1).solve()
    assert solution.replay().saving_usd.mean == approx(240_000)
    assert solution.simulate(investor=sim.NearestBranch(), **ALL).orders.groupby("path").size().nunique() == 1


def test_hindsight_orders_unlike_on_paths_that_agree(solved):
    orders = solved.simulate(investor=sim.HindsightInvestor(), **ALL).orders.query("order_year == 2030")
    assert orders.groupby("path")["added_t_per_year"].sum()[["strong/boom", "strong/stall"]].tolist() == approx(
        [300, 100]
    )


def test_an_investor_sees_only_the_past_and_orders_only_what_is_due():
    seen = []

    class Eager(sim.Investor):
        def decide(self, prospect):
            seen.append((prospect.year, list(prospect.history.years), prospect.history.name, prospect.due))
            return bo.Plan({("Town", "mill", 2030): 500 if prospect.year == 2031 else 100, ("Town", "mill", 2031): 700})

    rollout = town().simulate(bo.Plan(), 1, investor=Eager())
    assert seen == [(2030, [2030], "", [("Town", "mill", 2030)]), (2031, [2030, 2031], "", [("Town", "mill", 2031)])]
    assert [rollout.in_service_t("Town", "mill", year) for year in (2030, 2031)] == [100, 700]


def test_replanning_keeps_a_budget_and_the_trigger_is_caught_breaking_a_ceiling():
    study = town({"investment": bo.CostCurve(2e5), "life_years": 1}).with_policy(bo.Budget(usd=600_000))
    rollout = study.simulate(bo.Plan(), investor=sim.Replan(), **ALL)
    assert (rollout.saving_usd.mean, rollout.audit_violations) == (approx(250_000), 0)
    assert rollout.cash_flows.npvs_usd == approx([3e5, 2e5, 3e5, 2e5])
    capped = town().with_policy(bo.CapacityCeiling(capacity_t_per_year=100))
    rollout = capped.simulate(bo.Plan({("Town", "mill", 2030): 100}), 1, investor=sim.UtilisationTrigger())
    assert rollout.audit["check"].tolist() == ["policy"]


def test_the_audit_finds_a_plant_that_runs_early(solved, monkeypatch):
    build = Construction._build

    def hasty(self, slot, order_year):
        steps = build(self, slot, order_year)
        next(steps)
        yield from steps

    monkeypatch.setattr(Construction, "_build", hasty)
    assert set(solved.simulate(**ALL).audit["check"]) == {"lead_time"}


def test_the_audit_finds_an_order_that_is_not_paid_for(solved, monkeypatch):
    monkeypatch.setattr(Estate, "_bill", lambda *_: None)
    assert set(solved.simulate(**ALL).audit["check"]) == {"investment"}


def test_threads_do_not_change_the_orders():
    solution = random_study(1, periods=2).solve()
    one, two = (solution.simulate(12, investor=sim.Replan(), threads=threads) for threads in (1, 2))
    assert one.orders.equals(two.orders)
    assert one.audit_violations == 0


def test_a_saved_rollout_keeps_each_paths_orders(solved, tmp_path):
    rollout = solved.simulate(investor=sim.Replan(), **ALL)
    rollout.save(tmp_path / "out")
    loaded = bo.load(tmp_path / "out")
    assert (loaded.summary(), loaded.plan) == (rollout.summary(), solved.plan)
    assert loaded.orders.equals(rollout.orders)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "returned None; return a Plan"), (bo.Plan({("Twn", "mill", 2031): 1}), "unknown zone 'Twn'")],
)
def test_a_wrong_answer_is_named(solved, answer, message):
    class Wrong(sim.Investor):
        def decide(self, prospect):
            return answer

    with pytest.raises(bo.InputError, match=f"Wrong in 2030.*{message}"):
        solved.simulate(1, investor=Wrong())


def test_an_adaptive_plan_cannot_be_kept(solved):
    with pytest.raises(bo.InputError, match="follow it with NearestBranch"):
        solved.simulate(1, investor=sim.KeepPlan())


def test_a_finer_plan_gives_an_investor_no_further_periods():
    study = attrs.evolve(town(), horizon=bo.Horizon(2030, 2031, 2, 1, 0))
    plan = bo.Plan({("Town", "mill", 2030): 100, ("Town", "mill", 2031): 200})
    assert study.simulate(plan, 1, investor=sim.KeepPlan()).audit_violations == 0
    with pytest.raises(bo.InputError, match="the plan adds capacity in 2031"):
        study.simulate(plan, 1, investor=sim.Replan())


def test_a_budget_that_never_binds_changes_no_order():
    study = lumpy_study(1, zones=2, lasts=True)
    free, rich = (
        each.simulate(bo.Plan(), 2, investor=sim.Replan(nodes=0))
        for each in (study, study.with_policy(bo.Budget(usd=1e9)))
    )
    assert rich.mean_cost_usd == approx(free.mean_cost_usd)
