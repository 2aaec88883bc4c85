"""Where the work runs: on threads, or on a Dask cluster. Results come back in order either way."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Concatenate, Protocol, TypeVar

from battopt.domain import Count
from battopt.domain.checked import value_faults
from battopt.errors import refuse
from battopt.machine import usable_cores
from battopt.solve.cluster import connected
from battopt.solve.threads import Result, Threads

Held = TypeVar("Held", covariant=True)


class Workers(Protocol[Held]):
    """Holds some objects, each of which stays with one worker."""

    def each(self, function: Callable[Concatenate[Held, ...], Result], *arguments: object) -> list[Result]:
        """`function(held, *arguments)` for every object held."""

    def stream(self, function: Callable[Concatenate[Held, ...], Result], tasks: Iterable[object]) -> Iterator[Result]:
        """`function(first held, task)` for every task, with few of them in flight at a time."""


@contextmanager
def workers_for(held: Sequence[Held], threads: int | None = None, cluster: object = None) -> Iterator[Workers[Held]]:
    refuse(value_faults("threads", threads, Count | None))
    if cluster is not None:
        with connected(cluster, held) as workers:
            yield workers
        return
    count = threads or usable_cores()
    pool = ThreadPoolExecutor(count)
    try:
        yield Threads(held, pool, count)
    finally:
        pool.shutdown(cancel_futures=True)
