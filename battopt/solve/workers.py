"""Where the work runs: on threads, or on a Dask cluster. Results come back in order either way."""

from __future__ import annotations

import collections
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from battopt.domain.checked import Count, value_faults
from battopt.errors import refuse

Result = TypeVar("Result")


class Workers(Protocol):
    """Holds some objects, each of which stays with one worker."""

    def each(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """`function(held, *arguments)` for every object held."""

    def stream(self, function: Callable[..., Result], tasks: Iterable[Any]) -> Iterator[Result]:
        """`function(first held, task)` for every task, with few of them in flight at a time."""


def in_order(submit: Callable[[Any], Future], tasks: Iterable[Any], window: int) -> Iterator[Any]:
    pending: collections.deque[Future] = collections.deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) >= window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class Threads:
    """HiGHS releases the interpreter's lock, so threads solve side by side."""

    def __init__(self, held: Sequence[Any], pool: ThreadPoolExecutor, count: int) -> None:
        self._held, self._pool, self._count = held, pool, count

    def each(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return list(self._pool.map(lambda held: function(held, *arguments), self._held))

    def stream(self, function: Callable[..., Result], tasks: Iterable[Any]) -> Iterator[Result]:
        return in_order(lambda task: self._pool.submit(function, self._held[0], task), tasks, 2 * self._count)


@contextmanager
def workers_for(held: Sequence[Any], threads: int | None = None, cluster: Any = None) -> Iterator[Workers]:
    refuse(value_faults("threads", threads, Count | None))
    if cluster is not None:
        from battopt.solve.cluster import connected

        with connected(cluster, held) as workers:
            yield workers
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(threads or cores)
    try:
        yield Threads(held, pool, threads or cores)
    finally:
        pool.shutdown(cancel_futures=True)
