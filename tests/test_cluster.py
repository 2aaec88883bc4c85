import importlib
import logging
import socket
import subprocess
import sys
import threading
import time

import attrs
import psutil
import pytest
from builders import random_study, workshop
from pytest import approx
from trees import adapting, town, wary

import battopt as bo
from battopt import sim
from battopt.solve import cluster as dask_workers
from battopt.solve.workers import workers_for

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")


def test_a_cluster_gives_the_same_answers_and_survives_a_killed_worker(short, short_solution):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),  # a subtree that moves takes another path
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert short.solve(cluster=cluster.scheduler_address).plan == short_solution.plan
        on_cluster = short_solution.simulate(25, cluster=client).by_path
        assert on_cluster.equals(short_solution.simulate(25).by_path)

        for study, method in (wary(adapting(town(), 1), 0.05), "benders"), (adapting(town(), 1), "columns"):
            adaptive = study.solve(method=method, cluster=client)
            assert adaptive.saving_usd == approx(240_000)
        replanned = adaptive.simulate(sampler=sim.AllScenarios(), investor=sim.Replan(), cluster=client)
        assert replanned.saving_usd.mean == approx(220_000)

        victim = psutil.Process(next(iter(cluster.workers.values())).pid)
        solution = short.solve(cluster=client, progress=lambda step: step.number == 3 and victim.kill())
        assert not victim.is_running()
        assert solution.status == "optimal"
        assert solution.expected_cost_usd == approx(short_solution.expected_cost_usd, rel=1e-4)


def test_a_friction_from_a_script_reaches_the_workers():
    @attrs.frozen
    class Spillage(sim.Friction):
        def yield_factor(self, zone, facility):
            return 0.75

    with distributed.LocalCluster(n_workers=1, **QUIET) as cluster, distributed.Client(cluster) as client:
        rollout = workshop().with_friction(Spillage()).simulate(MILL, 1, cluster=client)
    assert rollout.mean_cost_usd == approx(908_000 + 6.4 * 10_000)


def test_an_unreachable_scheduler(short):
    with socket.socket() as silent:  # bound by this test, and never listening
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(bo.InputError, match="no Dask scheduler answers"):
            short.solve(cluster=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


QUIET = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
MILL = bo.Plan({("Home", "mill", 2030): 64})


@pytest.fixture
def empty():
    """A client of a cluster without workers. Those that it gets are threads, which start quickly."""
    options = QUIET | {"n_workers": 0, "processes": False, "protocol": "tcp://", "memory_limit": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def remote():
    """A client of one worker in a process of its own."""
    with (
        distributed.LocalCluster(n_workers=1, **QUIET) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "cost_on",
    [
        lambda cluster: workshop().solve(cluster=cluster).expected_cost_usd,
        lambda cluster: workshop().evaluate(MILL, cluster=cluster).expected_cost_usd,
        lambda cluster: workshop().simulate(MILL, 2, cluster=cluster, progress=False).mean_cost_usd,
    ],
    ids=["solve", "evaluate", "simulate"],
)
def test_an_adaptive_cluster_starts_from_no_workers(empty, cost_on):
    empty.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
    assert cost_on(empty) == approx(908_000)


def test_workers_that_join_are_given_work(empty):
    def where(held):
        return distributed.get_worker().address

    empty.cluster.scale(1)
    with workers_for(range(4), cluster=empty) as workers:
        assert len(set(workers.each(where))) == 1
        empty.cluster.scale(2)
        empty.wait_for_workers(2)
        assert len(set(workers.each(where))) == 2


def test_no_worker_works_on_a_copy_that_dask_may_discard(empty):
    empty.cluster.scale(1)
    with workers_for(range(4), cluster=empty) as workers:
        workers.each(abs)
        empty.cluster.scale(2)
        empty.wait_for_workers(2)
        workers.each(abs)
        assert [len(holders) for holders in empty.who_has(workers._held).values()] == [1] * 4


def test_a_pass_goes_on_if_one_worker_dies_while_the_other_is_paused(empty, monkeypatch):
    def set_status(name, dask_worker):
        dask_worker.status = distributed.Status[name]

    def resume(*_, **__):
        assert next(waits, None) is not None, "the tasks are stranded"
        empty.run(set_status, "running")

    waits = iter(range(50))
    empty.cluster.scale(1)
    with workers_for([-1, -2], cluster=empty) as workers:
        workers.each(abs)
        empty.run(set_status, "paused")
        while empty.cluster.scheduler.running:
            time.sleep(0.01)
        monkeypatch.setattr(dask_workers, "WATCH_SECONDS", 0.1)
        monkeypatch.setattr(empty, "nthreads", lambda: {"tcp://127.0.0.1:0": 1})  # it dies just as the pass begins
        monkeypatch.setattr(empty, "wait_for_workers", resume)
        assert workers.each(abs) == [1, 2]


@pytest.mark.parametrize(
    ("homes", "workers", "expected"),
    [([None] * 3, "ab", "aab"), ("aaaa", "ab", "aabb"), ("abcabc", "ac", "aacacc"), ("cbc", "bc", "cbc")],
)
def test_subtrees_are_spread_evenly_and_few_move(homes, workers, expected):
    assert dask_workers.rehoused(list(homes), list(workers)) == list(expected)


def test_a_cluster_that_never_gets_a_worker(empty, monkeypatch):
    monkeypatch.setattr(dask_workers, "WATCH_SECONDS", 0.1)
    monkeypatch.setattr(dask_workers, "WORKER_SECONDS", 0.1)
    with pytest.raises(bo.BattoptError, match="has had no worker.*dask worker"):
        workshop().solve(cluster=empty)


def test_a_closed_client(empty):
    empty.close()
    with pytest.raises(bo.BattoptError, match="client is closed"):
        workshop().evaluate(MILL, cluster=empty)


LOCAL_CODE = """
import attrs, battopt as bo
from battopt import sim

@attrs.frozen
class Lever(bo.Policy): pass
class Rule(sim.SimpleRule): pass
class Paths(sim.FromTree): pass
@attrs.frozen
class Shock(sim.Stress): pass
"""


@pytest.mark.parametrize(
    "run",
    [
        lambda mine, on: workshop().with_policy(mine.Lever()).simulate(MILL, 2, **on),
        lambda mine, on: workshop().simulate(MILL, 2, policy=mine.Rule(), **on),
        lambda mine, on: workshop().simulate(MILL, 2, sampler=mine.Paths(), **on),
        lambda mine, on: workshop().simulate(MILL, 2, sampler=sim.OutOfSample([mine.Shock()]), **on),
    ],
    ids=["policy", "operating policy", "sampler", "stress"],
)
def test_a_module_that_the_workers_lack_is_named_and_kills_none(remote, run, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text(LOCAL_CODE)
    monkeypatch.syspath_prepend(tmp_path)  # after the worker has started, as if it were on another machine
    before = remote.nthreads()
    with pytest.raises(bo.BattoptError, match="No module named 'only_here'.*upload_file"):
        run(importlib.import_module("only_here"), {"cluster": remote, "progress": False})
    assert remote.nthreads() == before


def test_a_class_from_a_script_travels_but_a_lock_does_not(remote):
    @attrs.frozen
    class Fee(bo.Policy):
        lock: object = None

        def add_to(self, year, zone):
            year.charge("fee", zone, 1000)

    rollout = workshop().with_policy(Fee()).simulate(MILL, 2, cluster=remote, progress=False)
    assert rollout.mean_cost_usd == approx(909_000)
    with pytest.raises(bo.InputError, match="cannot be sent.*lock"):
        workshop().with_policy(Fee(threading.Lock())).simulate(MILL, 2, cluster=remote, progress=False)


def test_a_worker_that_runs_out_of_memory_says_so(remote):
    with workers_for([2**60], cluster=remote) as workers, pytest.raises(bo.BattoptError, match="worker is out of mem"):
        workers.each(bytearray)


DIES = """
import sys, psutil, battopt as bo
study = bo.load_study("us-china", {"horizon.last_year": 2040, "tree.demand_branches": 2, "tree.price_branches": 1})
study.solve(checkpoint=sys.argv[1], progress=lambda step: step.number == 6 and psutil.Process().kill())
"""


def test_a_killed_solve_resumes_from_its_checkpoint(short, short_solution, tmp_path):
    file = tmp_path / "solve.npz"
    assert subprocess.run([sys.executable, "-c", DIES, file]).returncode != 0
    resumed = short.solve(checkpoint=file)
    assert resumed.status == "optimal"
    assert resumed.expected_cost_usd == approx(short_solution.expected_cost_usd, rel=1e-4)
    assert resumed.history["lower_bound_usd"].iloc[0] >= short_solution.history["lower_bound_usd"].iloc[5] - 1
    for other in (
        {"zones.US.market_share": 0.21},
        {"zones.US.costs.labor": 30},
        {"policies.capacity_ceiling.capacity_t_per_year": 1e5},
    ):
        with pytest.raises(bo.InputError, match="different study"):
            short.with_settings(other).solve(checkpoint=file)


def test_a_file_that_is_no_checkpoint_is_left_alone(short, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(bo.InputError, match="not a battopt checkpoint"):
        short.solve(checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


BOTH_AT_WORK = threading.Barrier(2, timeout=60)


class Meeting(bo.Policy):
    """Two cases with it can only finish if they are on two workers at once."""

    def add_to_plan(self, plan):
        if "Dask" in threading.current_thread().name:
            BOTH_AT_WORK.wait()


def test_the_cases_of_a_sweep_run_side_by_side_and_as_they_do_here(empty):
    def paid(study, usd):
        return study.with_policy(bo.ProductionCredit("North", usd_per_kg=usd))

    empty.cluster.scale(2)
    empty.wait_for_workers(2)
    here, there = (random_study(5).sweep({"usd": range(7)}, vary=paid, cluster=each) for each in (None, empty))
    assert not there.failures and here.table.equals(there.table)
    met = bo.compare({"first": workshop()} | dict.fromkeys("ab", workshop().with_policy(Meeting())), cluster=empty)
    assert met.failures == {}


MAY_END = threading.Event()


class Slow(bo.Policy):
    def add_to_plan(self, plan):
        if "Dask" in threading.current_thread().name:
            MAY_END.wait(60)


def test_ctrl_c_keeps_the_cases_that_overtook_a_slow_one(empty):
    def press(done, _):
        if done == 2:
            raise KeyboardInterrupt

    empty.cluster.scale(2)
    empty.wait_for_workers(2)
    cases = {"first": workshop(), "slow": workshop().with_policy(Slow()), "quick": workshop(abroad=True)}
    comparison = bo.compare(cases, cluster=empty, progress=press)
    MAY_END.set()
    assert list(comparison.solutions) == ["first", "quick"]
