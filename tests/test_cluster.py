import socket
import subprocess
import sys

import psutil
import pytest
from pytest import approx

import battopt as bo

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_same_answers_and_survives_a_killed_worker(short, short_solution):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert short.solve(cluster=cluster.scheduler_address).plan == short_solution.plan
        on_cluster = short_solution.simulate(25, cluster=client).by_path
        assert on_cluster.equals(short_solution.simulate(25).by_path)

        victim = psutil.Process(next(iter(cluster.workers.values())).pid)
        solution = short.solve(cluster=client, progress=lambda step: step.number == 3 and victim.kill())
        assert not victim.is_running()
        assert solution.status == "optimal"
        assert solution.expected_cost_usd == approx(short_solution.expected_cost_usd, rel=1e-4)


def test_an_unreachable_scheduler(short):
    with socket.socket() as silent:  # bound by this test, and never listening
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(bo.InputError, match="no Dask scheduler answers"):
            short.solve(cluster=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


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
