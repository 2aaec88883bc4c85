"""When to stop, and what to tell the user meanwhile."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


def relative_gap(cost: float, bound: float) -> float:
    if not (math.isfinite(cost) and math.isfinite(bound)):
        return math.inf
    return max(cost - bound, 0.0) / max(abs(cost), 1e-9)


class Progress(NamedTuple):
    """The state of a solve after one pass. In the phase `coarse`, the figures are those of a smaller tree."""

    number: int
    phase: str
    seconds: float
    cost_usd: float
    lower_bound_usd: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost_usd, self.lower_bound_usd)


class Clock:
    def __init__(self, time_limit_s: float | None = None, listener: Callable[[Progress], None] | None = None) -> None:
        self._start, self._limit = time.monotonic(), math.inf if time_limit_s is None else time_limit_s
        self._listener, self.interrupted = listener, False
        self.history: list[Progress] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self._limit - self.seconds, 0.0)

    def is_up(self) -> bool:
        return self.interrupted or not self.remaining

    def status(self, proven: bool) -> str:
        if proven:
            return "optimal"
        return "interrupted" if self.interrupted else "stalled" if self.remaining else "time_limit"

    def tell(self, phase: str, cost: float, bound: float) -> None:
        self.history.append(Progress(len(self.history) + 1, phase, self.seconds, float(cost), float(bound)))
        try:
            if self._listener:
                self._listener(self.history[-1])
        except KeyboardInterrupt:
            self.interrupted = True

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C asks the solver to wind up. A second one is the usual KeyboardInterrupt."""

        def handle(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        ours = threading.current_thread() is threading.main_thread()
        if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
