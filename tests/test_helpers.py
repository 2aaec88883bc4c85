"""Helper processes: they save time where they can, and change nothing else."""

import contextlib
import operator
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings

import psutil
import pytest
from builders import random_plan, random_study, workshop

import battopt as bo
from battopt.solve import helpers, threads
from battopt.solve.helpers import Helpers, packed, standing_by
from battopt.solve.monitor import Monitor


def ready(held, function):
    team = Helpers(held)
    team.start(1, function)
    deadline = time.monotonic() + 120
    while team._idle.empty():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return team


@pytest.fixture(scope="module")
def standing():
    """One helper for all these tests, and its process."""
    with standing_by(1):
        ready(None, operator.call).end()
        yield psutil.Process(helpers._STANDING_BY.get()[0]._process.pid)


def pid_of(team):
    return team.run(operator.call, os.getpid)


def test_a_helper_works_in_another_process_and_is_used_again(standing):
    for _ in range(2):
        team = ready(operator.call, operator.call)
        assert pid_of(team) in [process.pid for process in (standing, *standing.children())]  # as on Windows
        team.end()


def test_a_users_own_code_stays_here(standing):
    class Mine(bo.sim.SimpleRule):
        pass

    for own in Mine(), pid_of, {"deep": [pid_of]}:
        with pytest.raises((pickle.PicklingError, AttributeError)):
            packed(own)
    seen = []

    class Noting(bo.sim.SimpleRule):
        def decide(self, known):
            seen.append(known.year)
            return super().decide(known)

    workshop().simulate(bo.Plan(), 50, policy=Noting(), threads=2)
    assert seen == [2030] * 50


def test_a_helpers_warning_is_given_here(standing):
    team = ready(warnings.warn, operator.call)
    with pytest.warns(bo.InputWarning, match="mind the gap"):
        team.run(operator.call, bo.InputWarning("mind the gap"))
    team.end()


def test_a_warning_that_is_an_error_is_raised_inside_the_task(standing):
    team = ready(warnings.warn, operator.call)
    with warnings.catch_warnings(action="error"), pytest.raises(bo.InputWarning) as caught:
        team.run(operator.call, bo.InputWarning("mind the gap"))
    assert "return function(" in str(caught.traceback[-1].statement)
    team.end()


def test_a_helper_runs_nothing_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    monkeypatch.chdir(tmp_path)
    helper = helpers.Helper()
    assert helper.ask(packed((None, None))) == (None, [])
    helper.end()


def test_a_helper_of_another_version_takes_no_task(monkeypatch):
    monkeypatch.setattr(helpers, "__version__", "0.0")
    helper = helpers.Helper()
    with pytest.raises((EOFError, OSError)):
        helper.ask(packed((None, None)))
    helper.end()


@pytest.fixture
def by_helpers(standing, monkeypatch):
    """Every task that can be sent is, and the list gets an entry for each."""
    answered, ask, start = [], helpers.Helper.ask, Helpers.start

    def start_and_wait(team, count, function):
        start(team, count, function)
        while team._all and not team._ready:
            time.sleep(0.02)

    monkeypatch.setattr(helpers.Helper, "ask", lambda helper, job: (ask(helper, job), answered.append(1))[0])
    monkeypatch.setattr(Helpers, "start", start_and_wait)
    return answered


@pytest.mark.parametrize("investor", [None, bo.sim.Replan()], ids=["fixed", "replan"])
def test_a_rollout_is_the_same_with_helpers(by_helpers, investor):
    study = random_study(3).with_friction(bo.sim.Outage(per_year=1, mean_days=30))
    study = study.with_investment(bo.Investment(adapts=True)) if investor else study
    alone, helped = (study.simulate(random_plan(study, 1), 25, investor=investor, threads=n) for n in (1, 2))
    assert len(by_helpers) > 1
    for name, table in alone.tables().items():
        assert table.equals(helped.tables()[name]), name


def test_a_sweep_is_the_same_with_helpers(by_helpers):
    def paid(study, usd):
        return study.with_policy(bo.ProductionCredit("North", usd_per_kg=usd))

    alone, helped = (random_study(5).sweep({"usd": range(7)}, vary=paid, threads=n) for n in (1, 2))
    assert len(by_helpers) > 1
    assert alone.table.equals(helped.table)
    for case, solution in alone.solutions.items():
        assert (solution.plan, solution.lower_bound_usd) == (helped[case].plan, helped[case].lower_bound_usd)
        assert solution.scenario(0).costs.equals(helped[case].scenario(0).costs)


def test_an_error_is_raised_here_and_a_dead_helper_costs_nothing(monkeypatch):
    monkeypatch.setattr(helpers, "_STANDING_BY", helpers.ContextVar("none"))
    team = ready(1, operator.truediv)
    with pytest.raises(ZeroDivisionError):
        team.run(operator.truediv, 0)
    assert team._idle.empty()
    assert team.run(operator.truediv, 4) == 0.25
    team.end()


@pytest.mark.parametrize("executable", ["", "no such python"])
def test_without_a_python_to_start_the_threads_do_it_all(executable, monkeypatch):
    monkeypatch.setattr(helpers, "_STANDING_BY", helpers.ContextVar("none"))
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(threads, "HELPER_SECONDS", -1)
    assert workshop().simulate(bo.Plan(), 40, threads=2).mean_cost_usd == pytest.approx(1_000_000)


def test_winding_up_reaches_the_helpers(standing):
    team = ready(Monitor(), operator.call)
    helper = team._ready[0]
    team.wind_up(Monitor.interrupt)
    assert helper.ask(packed((getattr, "interrupted"))) == (True, [])
    assert team.run(getattr, "interrupted")
    team.end()


SCRIPT = """
import functools, operator, os, pickle, sys, time
from battopt.solve.helpers import Helpers
with open(sys.argv[1], "a") as log:
    log.write("ran")
team = Helpers(operator.call)
team.start(1, operator.call)
while team._idle.empty():
    time.sleep(0.02)
pid = team.run(operator.call, os.getpid)
team._ready[0].send(pickle.dumps((operator.call, functools.partial(time.sleep, 600))))
print(pid, flush=True)
time.sleep(600)
"""


def test_a_script_needs_no_guard_and_leaves_no_helper_behind(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen([sys.executable, script, tmp_path / "log"], stdout=subprocess.PIPE) as parent:
        watchdog = threading.Timer(120, parent.kill)
        watchdog.start()
        helper = psutil.Process(int(parent.stdout.readline()))
        watchdog.cancel()
        parent.kill()
    assert (tmp_path / "log").read_text() == "ran"
    deadline = time.monotonic() + 60
    with contextlib.suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
