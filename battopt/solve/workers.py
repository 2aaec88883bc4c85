"""Where the work runs: on this machine, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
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

    def stream(self, function: Callable[Concatenate[Held, ...], Result], tasks: Sequence[object]) -> Iterator[Result]:
        """`function(first held, task)` for every task in order, with few of them in flight at a time."""

    def as_finished(
        self, function: Callable[Concatenate[Held, ...], Result], tasks: Sequence[object]
    ) -> Iterator[tuple[int, Result]]:
        """The same with each task's place, so that no result waits for a slower one. An error does wait."""

    def expect(self, function: Callable[..., object], tasks: int, seconds_each: float) -> None:
        """Get ready for so many more tasks."""

    def wind_up(self, function: Callable[[Held], None]) -> None:
        """At Ctrl-C, call this at once on each copy of the first held object, or raise if they cannot be reached."""


@contextmanager
def workers_for(held: Sequence[Held], threads: int | None = None, cluster: object = None) -> Iterator[Workers[Held]]:
    refuse(value_faults("threads", threads, Count | None))
    if cluster is not None:
        with connected(cluster, held) as workers:
            yield workers
        return
    with closing(Threads(held, threads or usable_cores())) as threads_here:
        yield threads_here
