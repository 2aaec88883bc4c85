"""Workers on threads."""

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

TASKS_PER_THREAD = 2  # in flight: one running and one waiting, so that no thread is idle and few results are held

Result = TypeVar("Result")


def in_order(futures: Iterable[Result], window: int) -> Iterator[Result]:
    """Draws `window` futures ahead of the one handed out, so that their tasks run meanwhile."""
    pending: collections.deque[Result] = collections.deque()
    for future in futures:
        pending.append(future)
        if len(pending) >= window:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


class Threads:
    """HiGHS releases the interpreter's lock, so threads solve side by side."""

    def __init__(self, held: Sequence[object], pool: ThreadPoolExecutor, count: int) -> None:
        self._held, self._pool, self._count = held, pool, count

    def each(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        return list(self._pool.map(lambda held: function(held, *arguments), self._held))

    def stream(self, function: Callable[..., Result], tasks: Iterable[object]) -> Iterator[Result]:
        futures = (self._pool.submit(function, self._held[0], task) for task in tasks)
        return (future.result() for future in in_order(futures, TASKS_PER_THREAD * self._count))
