"""Helper processes, for work that is mostly Python, of which threads can run only one line at a time.

A helper is a fresh interpreter. Unlike those of `multiprocessing` it never imports the user's script, so that needs no
`__main__` guard, and it is no fork, which would hang after a threaded solve. Helpers only save time: whatever one
cannot do, for any reason, is done here instead, and so errors are raised here too.
"""

import contextlib
import io
import os
import pickle
import queue
import subprocess
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, TypeVar

import psutil

from battopt._version import __version__
from battopt.machine import memory_limit

LIBRARIES = {"battopt", "attr", "attrs", "numpy", "pandas", "pyomo", "scipy", *sys.stdlib_module_names} - {"__main__"}
MEMORY_SHARE = 0.5  # of what is free, which all helpers together may take
A_MOMENT_S = 0.2
# Ctrl-C reaches every process of a terminal, and it is for this one to act on.
PROGRAM = """import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
_, version, *sys.path[:] = sys.argv
import battopt.api.study, battopt.solve.helpers
if battopt.__version__ == version:  # or it was upgraded under a running notebook
    battopt.solve.helpers.Server().listen()
"""
_STANDING_BY: ContextVar[list["Helper"]] = ContextVar("standing_by")

Result = TypeVar("Result")


class LibraryPickler(pickle.Pickler):
    """Refuses a user's own code. That may print, count or keep notes, which another process would do unseen."""

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, type | types.FunctionType) and item.__module__.partition(".")[0] not in LIBRARIES:
            raise pickle.PicklingError(f"{item.__qualname__} stays in this process")
        return NotImplemented


def packed(item: object) -> bytes:
    LibraryPickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(item)
    return file.getvalue()


def _send(pipe: IO[bytes] | None, message: object) -> None:
    assert pipe
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _import_path() -> list[str]:
    """The working folder may have changed, and hold any code. All that a helper can need from it is this package."""
    return [str(folder if Path(folder).is_absolute() else Path(__file__).parents[2]) for folder in sys.path]


class Helper:
    """One process. It gets ready in the background, and then runs functions on its own copy of an object."""

    def __init__(self) -> None:
        self._sending = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM, __version__, *_import_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def send(self, message: object) -> None:
        with self._sending:
            _send(self._process.stdin, message)

    def ask(self, job: bytes) -> Any:
        self.send(job)
        assert self._process.stdout
        return pickle.load(self._process.stdout)

    def end(self) -> None:
        self._process.kill()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        self._process.wait()


def _new_helpers(count: int) -> list[Helper]:
    """As many as memory allows, if each grows as large as this process."""
    own_bytes, helpers = psutil.Process().memory_info().rss, []
    free_bytes = min(psutil.virtual_memory().available, memory_limit()[0] - own_bytes)
    if sys.executable and not getattr(sys, "frozen", False):  # or it would be the user's own application
        with contextlib.suppress(OSError):
            for _ in range(min(count, int(MEMORY_SHARE * free_bytes / own_bytes))):
                helpers.append(Helper())
    return helpers


@contextlib.contextmanager
def standing_by(count: int) -> Iterator[None]:
    """Start helpers ahead of need, and keep them from one job to the next."""
    token = _STANDING_BY.set(helpers := _new_helpers(count))
    try:
        yield
    finally:
        _STANDING_BY.reset(token)
        for helper in helpers:
            helper.end()


class Helpers:
    """They take over tasks as they become ready. Until then, and if they never do, tasks run in this process."""

    def __init__(self, held: object) -> None:
        self._held, self._all, self._ready = held, list[Helper](), list[Helper]()
        self._idle: queue.SimpleQueue[Helper] = queue.SimpleQueue()
        self._is_started = self._is_winding_up = self._is_ended = False

    @property
    def are_at_hand(self) -> bool:
        return bool(_STANDING_BY.get(None))

    def start(self, count: int, function: Callable[..., object]) -> None:
        """Once, and only if the function and the object can be sent."""
        if self._is_started:
            return
        self._is_started, waiting = True, _STANDING_BY.get([])
        with contextlib.suppress(Exception):
            _, job = packed(function), packed((None, self._held))
            self._all = [waiting.pop() for _ in waiting[:count]] or _new_helpers(count)
            threads = [threading.Thread(target=self._prepare, args=(each, job), daemon=True) for each in self._all]
            for thread in threads:
                thread.start()
            for thread in threads[:1]:  # one that stood by is ready at once, and should get the next task
                thread.join(A_MOMENT_S)

    def _prepare(self, helper: Helper, job: bytes) -> None:
        with contextlib.suppress(Exception):
            helper.ask(job)
            self._ready.append(helper)
            self._idle.put(helper)

    def run(self, function: Callable[[Any, Any], Result], task: object) -> Result:
        """`function(held, task)`, by a helper if one is idle."""
        if not (self._is_winding_up or self._idle.empty()):
            try:
                job, helper = packed((function, task)), self._idle.get_nowait()
                result, messages = helper.ask(job)
                self._idle.put(helper)  # one that has failed gets no more tasks
                for message in messages:
                    warnings.warn(message, stacklevel=1)
                return result
            except Exception:
                if self._is_ended:  # nobody waits for the result
                    raise
        return function(self._held, task)

    def wind_up(self, function: Callable[[Any], None]) -> None:
        """`function(held)`, here and in each helper, without waiting for their tasks to end."""
        self._is_winding_up = True
        function(self._held)
        for helper in self._ready:
            with contextlib.suppress(OSError):
                helper.send(function)

    def end(self) -> None:
        self._is_ended, waiting = True, _STANDING_BY.get(None)
        with contextlib.suppress(queue.Empty):
            while waiting is not None:
                waiting.append(self._idle.get_nowait())
        for helper in self._all:
            if helper not in (waiting or ()):
                helper.end()


class Server:
    """A helper's own life. It goes on listening while it works, so that it ends the moment that its parent does."""

    def __init__(self) -> None:
        self._held: object = None
        self._jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen(self) -> None:
        threading.Thread(target=self._work, daemon=True).start()
        try:
            while True:
                if callable(message := pickle.load(sys.stdin.buffer)):
                    message(self._held)
                else:
                    self._jobs.put(message)
        finally:
            os._exit(0)

    def _work(self) -> None:
        """A job without a function brings the object to hold."""
        try:
            while True:
                function, task = pickle.loads(self._jobs.get())
                with warnings.catch_warnings(record=True) as caught:
                    self._held, result = (self._held, function(self._held, task)) if function else (task, None)
                _send(sys.stdout.buffer, (result, [each.message for each in caught]))
        finally:
            os._exit(1)
