"""What battopt assumes of the operating system: limits on memory and cores, and files that can be replaced."""

import errno
import logging
import os
import sys
import threading
from pathlib import Path

import attrs
import psutil
import pytest
from builders import workshop

import battopt as bo
from battopt import atomic, cli, machine

V2 = "30 24 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = (
    "36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "37 32 0:34 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "38 32 0:35 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"
)


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lays out Linux's files in a temporary folder, on a machine with 16 cores."""
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)

    def lay_out(mounts, top, groups, limits):
        files = {"proc/self/mountinfo": mounts.format(top=top), "proc/self/cgroup": groups}
        for name, text in (files | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    ("mounts", "top", "groups", "limits"),
    [
        (V2, "/", "0::/", {"memory.max": 5000, "memory.high": "max"}),
        (V2, "/", "0::/job/step", {"job/memory.max": 5000, "job/step/memory.max": "max", "other/memory.max": 1}),
        (V2, "/", "0::/job/step", {"job/memory.max": 9000, "job/step/memory.high": 5000}),
        (V1, "/", "4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": 5000}),
        (V1, "/docker/1f", "4:memory:/docker/1f", {"memory/memory.limit_in_bytes": 5000}),
        (V1, "/docker/1f", "4:memory:/docker/1f/inner", {"memory/inner/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_tightest_memory_limit_of_a_container_is_found(container, mounts, top, groups, limits):
    container(mounts, top, groups, limits)
    assert machine.memory_limit() == (5000, "this container or job")


def test_without_limits_the_whole_machine_counts(container):
    whole = (psutil.virtual_memory().total, "this machine"), 16
    assert (machine.memory_limit(), machine.usable_cores()) == whole  # no such files, as on macOS and Windows
    limits = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
        "unified/cpu.max": "max 100000",
    }
    container(V1, "/", "4:memory:/\n2:cpu,cpuacct:/\n0::/", limits)
    assert (machine.memory_limit(), machine.usable_cores()) == whole


@pytest.mark.parametrize(
    ("mounts", "groups", "limits"),
    [
        (V2, "0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}),
        (V1, "2:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": 150_000, "cpu,cpuacct/cpu.cfs_period_us": 50_000}),
    ],
)
def test_a_quota_of_processor_time_counts_as_cores(container, mounts, groups, limits):
    container(mounts, "/", groups, limits)
    assert machine.usable_cores() == 3


def test_the_extensive_form_must_fit_in_the_container(container):
    container(V2, "/", "0::/", {"memory.max": 5000})
    for build in workshop().to_pyomo, lambda: workshop().solve(method="extensive"):
        with pytest.raises(bo.InputError, match="memory, but this container"):
            build()


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system does not limit the address space")
def test_what_is_left_of_the_address_space_counts(monkeypatch):
    size = psutil.Process().memory_info().vms + 200_000_000
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, which: (size, psutil.RLIM_INFINITY))
    left, holder = machine.memory_limit()
    assert left == pytest.approx(200_000_000, rel=0.2)
    assert "ulimit -v" in holder


@attrs.frozen
class Greedy(bo.Policy):
    def add_to(self, year, zone):
        bytearray(2**60)


def no_thread(self):
    raise RuntimeError("can't start new thread")


def no_native_thread(self):
    raise RuntimeError(os.strerror(errno.EAGAIN))


def no_memory(self):
    raise MemoryError


def test_a_case_that_runs_out_of_memory_says_so(monkeypatch):
    comparison = bo.compare({"greedy": workshop().with_policy(Greedy()), "plain": workshop()}, progress=False)
    assert list(comparison.solutions) == ["plain"]
    assert comparison.failures["greedy"].startswith("out of memory; use fewer")
    monkeypatch.setattr(threading.Thread, "start", no_thread)
    assert "--threads" in bo.compare({"plain": workshop()}, progress=False).failures["plain"]


@pytest.mark.parametrize("start", [no_thread, no_native_thread, no_memory])
def test_the_command_line_says_that_memory_ran_out(start, tmp_path, monkeypatch, capsys):
    small = ["--set", "horizon.last_year=2030", "--set", "tree.demand_branches=1", "--set", "tree.price_branches=1"]
    monkeypatch.setattr(sys, "argv", ["battopt", "solve", "us", *small, "--out", str(tmp_path / "out")])
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # main changes this and the logger, which must be put back
    monkeypatch.setattr(logging.getLogger("distributed.client"), "disabled", False)
    monkeypatch.setattr(threading.Thread, "start", start)
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert stop.value.code == 1
    assert "battopt: out of memory" in capsys.readouterr().err


@pytest.fixture
def scanner(monkeypatch):
    """Refuses to rename or remove each file the first few times, as Windows does while a scanner holds it."""
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)

    def hold(times):
        tried = []

        def refusing(real):
            def method(path, *arguments, **keywords):
                tried.append((real, path))
                if path.exists() and "lock" not in path.name and tried.count((real, path)) <= times:
                    raise PermissionError(13, "Access is denied")
                return real(path, *arguments, **keywords)

            return method

        for name in "replace", "rename", "unlink":
            monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))

    return hold


@pytest.mark.parametrize("times", [0, 2, len(atomic.WAITS_S)])
def test_a_refused_replacement_is_tried_again_and_counted(scanner, tmp_path, times):
    scanner(times)
    assert atomic.write_atomically(tmp_path / "file", b"new") == times
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


def test_a_file_that_stays_held_is_an_error_and_keeps_its_content(scanner, tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    scanner(1000)
    with pytest.raises(bo.BattoptError, match="file: cannot be written .Access is denied.*close any program"):
        atomic.write_atomically(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"old"


def test_a_result_is_replaced_under_a_scanner(scanner, tmp_path):
    workshop().evaluate(bo.Plan()).save(tmp_path)
    scanner(2)
    workshop().solve().save(tmp_path, overwrite=True)
    assert bo.load(tmp_path).expected_cost_usd == pytest.approx(908_000)
