"""Workers on this machine."""

import collections
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from battopt.solve.helpers import Helpers

TASKS_PER_THREAD = 4  # in flight: enough that no thread waits for a slow one, and so few that few results are held
HELPER_SECONDS = 3  # a helper takes half as long to start, so with less work left it would not pay
WAKE_SECONDS = 0.2  # on Windows a wait without end is deaf to Ctrl-C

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
    """HiGHS releases the interpreter's lock, so threads solve side by side. In a long stream, helpers join them."""

    def __init__(self, held: Sequence[object], count: int) -> None:
        self._held, self._pool, self._count = held, ThreadPoolExecutor(count), count
        self._helpers = Helpers(held[0] if held else None)

    def each(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        return list(self._pool.map(lambda held: function(held, *arguments), self._held))

    def stream(self, function: Callable[..., Result], tasks: Sequence[object]) -> Iterator[Result]:
        self.expect(function, len(tasks), 0.0)
        start, futures = time.monotonic(), (self._pool.submit(self._helpers.run, function, task) for task in tasks)
        for done, future in enumerate(in_order(futures, TASKS_PER_THREAD * self._count), start=1):
            while not wait([future], WAKE_SECONDS).done:
                pass
            yield future.result()
            self.expect(function, len(tasks) - done, (time.monotonic() - start) / done)

    def as_finished(self, function: Callable[..., Result], tasks: Sequence[object]) -> Iterator[tuple[int, Result]]:
        self.expect(function, len(tasks), 0.0)
        pending = {self._pool.submit(self._helpers.run, function, task): place for place, task in enumerate(tasks)}
        while pending:
            wait([first := next(iter(pending))], WAKE_SECONDS)
            for future in [each for each in pending if each.done() and (each is first or not each.exception())]:
                yield pending.pop(future), future.result()

    def expect(self, function: Callable[..., object], tasks: int, seconds_each: float) -> None:
        """One thread goes on working here, and each other gets a helper."""
        is_worth_it = self._helpers.are_at_hand or tasks * seconds_each > HELPER_SECONDS
        if is_worth_it and (helpers := min(self._count, tasks) - 1) > 0:
            self._helpers.start(helpers, function)

    def wind_up(self, function: Callable[..., None]) -> None:
        self._helpers.wind_up(function)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._helpers.end()
        self._pool.shutdown()
