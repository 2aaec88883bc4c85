"""Where the work runs: on threads, or on a Dask cluster. Results come back in order either way."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from battopt.domain.checked import Count, value_faults
from battopt.errors import refuse
from battopt.machine import usable_cores

Result = TypeVar("Result")


class Workers(Protocol):
    """Holds some objects, each of which stays with one worker."""

    def each(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """`function(held, *arguments)` for every object held."""

    def stream(self, function: Callable[..., Result], tasks: Iterable[Any]) -> Iterator[Result]:
        """`function(first held, task)` for every task, with few of them in flight at a time."""


def in_order(futures: Iterable[Any], window: int) -> Iterator[Any]:
    """Draws `window` futures ahead of the one handed out, so that their tasks run meanwhile."""
    pending: collections.deque[Any] = collections.deque()
    for future in futures:
        pending.append(future)
        if len(pending) >= window:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


class Threads:
    """HiGHS releases the interpreter's lock, so threads solve side by side."""

    def __init__(self, held: Sequence[Any], pool: ThreadPoolExecutor, count: int) -> None:
        self._held, self._pool, self._count = held, pool, count

    def each(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return list(self._pool.map(lambda held: function(held, *arguments), self._held))

    def stream(self, function: Callable[..., Result], tasks: Iterable[Any]) -> Iterator[Result]:
        futures = (self._pool.submit(function, self._held[0], task) for task in tasks)
        return (future.result() for future in in_order(futures, 2 * self._count))


@contextmanager
def workers_for(held: Sequence[Any], threads: int | None = None, cluster: Any = None) -> Iterator[Workers]:
    refuse(value_faults("threads", threads, Count | None))
    if cluster is not None:
        from battopt.solve.cluster import connected

        with connected(cluster, held) as workers:
            yield workers
        return
    count = threads or usable_cores()
    pool = ThreadPoolExecutor(count)
    try:
        yield Threads(held, pool, count)
    finally:
        pool.shutdown(cancel_futures=True)
