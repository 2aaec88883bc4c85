"""The memory and the cores that this process may use, which in a container are less than the machine's."""

import contextlib
import errno
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

ROOT = Path("/")
NO_THREAD = "can't start new thread", os.strerror(errno.EAGAIN)  # as Python says it, and as C++ does


def memory_limit() -> tuple[int, str]:
    """The most bytes that can be had, and what sets that limit."""
    limits = [(psutil.virtual_memory().total, "this machine")]
    for group in _control_groups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":  # the last is cgroup v1's
            limits += [(size, "this container or job") for size in _numbers(group / name)]
    if hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limit, and macOS does not enforce it
        process = psutil.Process()
        size, _ = process.rlimit(psutil.RLIMIT_AS)
        if size != psutil.RLIM_INFINITY:
            limits.append((max(size - process.memory_info().vms, 0), "the address space left under `ulimit -v`"))
    return min(limits)


def usable_cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"  # v2 has both figures in one file, v1 in two
        match [number for name in files for number in _numbers(group / name)]:
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def exhaustion(error: BaseException) -> str | None:
    """What to tell the user, if the error means that memory or threads ran out."""
    if isinstance(error, MemoryError):
        return "out of memory; use fewer scenarios, zones, paths or threads, or allow more memory"
    if isinstance(error, RuntimeError) and str(error) in NO_THREAD:
        return "out of memory for another thread, or at the limit on threads; use fewer (--threads), or allow more"
    return None


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group and of those above it, since all of their limits hold."""
    groups: dict[str, PurePosixPath] = {}  # by controller; that of cgroup v2 is ""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for line in _text(ROOT / "proc/self/mountinfo").splitlines():
        match line.split(" "):
            case [_, _, _, top, folder, *_, "cgroup2", _, _] if "" in groups:
                path = groups[""]
            case [_, _, _, top, folder, *_, "cgroup", _, options] if controller in groups.keys() & options.split(","):
                path = groups[controller]
            case _:
                continue
        # A container sees only its own part of the hierarchy, which starts at `top`.
        below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
        yield from (ROOT / folder.lstrip("/") / part for part in (below, *below.parents))


def _numbers(file: Path) -> list[int]:
    """Leaves out "max" and -1, which both mean no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    with contextlib.suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""
