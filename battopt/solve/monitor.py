"""When to stop, and what to tell the user meanwhile."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from battopt.results.bounds import Progress

LONGEST_S = 1e15  # stands in for no time limit, which HiGHS has no word for
CountListener = Callable[[int, int], None]  # hears how many are done, and of how many


class Monitor:
    """Watches the time limit and Ctrl-C, and keeps the history of a solve."""

    def __init__(self, time_limit_s: float | None = None, listener: Callable[[Progress], None] | None = None) -> None:
        self._start, self._limit = time.monotonic(), math.inf if time_limit_s is None else time_limit_s
        self._listener, self._is_interrupted = listener, False
        self._within: Monitor | None = None
        self.history: list[Progress] = []

    def __reduce__(self) -> tuple[object, ...]:
        return Monitor, (self.remaining_s,)  # on a cluster, only the time limit holds

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining_s(self) -> float:
        return min(max(self._limit - self.seconds, 0.0), LONGEST_S)

    @property
    def interrupted(self) -> bool:
        return self._is_interrupted or bool(self._within and self._within.interrupted)

    def interrupt(self) -> None:
        self._is_interrupted = True

    def should_stop(self) -> bool:
        return self.interrupted or not self.remaining_s or bool(self._within and self._within.should_stop())

    def aside(self, share: float = 1.0) -> "Monitor":
        """For a solve of some other problem on the way. It stops with this one, or after a share of its time."""
        aside = Monitor(
            share * self.remaining_s, lambda step: self.report("coarse", step.cost_usd, step.lower_bound_usd)
        )
        aside._within = self
        return aside

    def inner(self, time_limit_s: float | None) -> "Monitor":
        """For one of many solves. It stops with this one."""
        inner = Monitor(time_limit_s)
        inner._within = self
        return inner

    def status(self, proven: bool) -> str:
        if proven:
            return "optimal"
        return "interrupted" if self.interrupted else "stalled" if self.remaining_s else "time_limit"

    def report(self, phase: str, cost: float, bound: float) -> None:
        self.history.append(Progress(len(self.history) + 1, phase, self.seconds, float(cost), float(bound)))
        try:
            if self._listener:
                self._listener(self.history[-1])
        except KeyboardInterrupt:
            self.interrupt()

    @contextmanager
    def catching_interrupts(self, also: Callable[[], None] = lambda: None) -> Iterator[None]:
        """The first Ctrl-C asks the solver to wind up. A second one is the usual KeyboardInterrupt."""

        def handle(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()
            also()

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
