"""Workers on Dask distributed.

Dask unpickles a task outside the task, where a failure kills the worker. So it is given only bytes and functions of
the standard library, and the task itself unpickles the rest.
"""

from __future__ import annotations

import functools
import operator
import pickle
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from battopt.errors import BattoptError, InputError
from battopt.machine import exhaustion
from battopt.solve.threads import WAKE_SECONDS, Result, in_order

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 5  # a scheduler that is there answers at once
WATCH_SECONDS = 5  # between checks that a slow task still has a worker to run on
WORKER_SECONDS = 30  # how long to wait for a cluster that has no worker
QUEUE_SECONDS = 900  # and for one that has asked for some, since a batch queue or a cloud takes minutes
WINDOW = 500  # tasks in flight: an adaptive cluster grows only if it sees work waiting
RESUME = "with a checkpoint, a new solve resumes from here"


class Parcel:
    """An object that travels as bytes, and is unpacked once on each worker that uses it."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def __reduce__(self) -> tuple[object, ...]:
        return Parcel, (self._packed,)

    @functools.cached_property
    def _held(self) -> object:
        return _unpack(self._packed)

    def __call__(self, job: bytes) -> object:
        function, arguments = _unpack(job)
        return function(self._held, *arguments)


def _pack(item: object) -> bytes:
    import cloudpickle  # unlike pickle, it can send a class that was written in a script or a notebook

    try:
        return cloudpickle.dumps(item)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        remedy = "keep open files, locks and the like out of your own policies, samplers and stresses"
        fault = f"the study cannot be sent to the Dask cluster ({error})"
        raise InputError(f"{fault}; {remedy}, or run without a cluster") from None


def _unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except AttributeError as error:  # the worker's copy of a module lacks a class
        raise ImportError(str(error)) from None


class DaskWorkers:
    """Each held object is the result of a task, so it stays on its worker and Dask remakes it if that one dies."""

    def __init__(self, client: Client, held: Sequence[object]) -> None:
        self._client = client
        self._futures: weakref.WeakSet[Future] = weakref.WeakSet()
        # No waiting for a worker first: an adaptive cluster starts one only when it has tasks.
        self._parcels = [_pack(Parcel(_pack(item))) for item in held]
        self._homes = rehoused([None] * len(held), sorted(client.nthreads()))
        self._held = [self._make_at_home(i) for i in range(len(held))]

    def each(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        self._spread()
        job = _pack((function, arguments))
        futures = [self._submit(operator.call, held, job, home=home) for held, home in zip(self._held, self._homes)]
        while pending := [i for i, future in enumerate(futures) if not future.done()]:
            if self._finishes_soon(futures[pending[0]]):
                continue
            # If its home died while all other workers were paused, Dask keeps a task waiting for ever.
            tasks_by_worker = self._client.processing()
            running = set().union(*tasks_by_worker.values())
            for i in pending:
                if self._homes[i] not in (None, *tasks_by_worker) and futures[i].key not in running:
                    futures[i].release()
                    self._homes[i] = None
                    self._held[i] = self._make_at_home(i)
                    futures[i] = self._submit(operator.call, self._held[i], job)
        return [self._result(future) for future in futures]

    def stream(self, function: Callable[..., Result], tasks: Iterable[object]) -> Iterator[Result]:
        return map(self._result, in_order((self._start(function, task) for task in tasks), WINDOW))

    def as_finished(self, function: Callable[..., Result], tasks: Iterable[object]) -> Iterator[tuple[int, Result]]:
        pending = {self._start(function, task): place for place, task in enumerate(tasks)}
        while pending:
            self._finishes_soon(first := next(iter(pending)), WAKE_SECONDS)
            for future in [each for each in pending if each.done() and (each is first or each.status == "finished")]:
                yield pending.pop(future), self._result(future)

    def _start(self, function: Callable[..., object], task: object) -> Future:
        return self._submit(operator.call, self._held[0], _pack((function, [task])))

    def expect(self, function: Callable[..., object], tasks: int, seconds_each: float) -> None:
        """A cluster is ready as it is."""

    def wind_up(self, function: Callable[..., None]) -> None:
        raise KeyboardInterrupt

    def release(self) -> None:
        """After a failure, the tasks that are left must not keep the cluster busy."""
        for future in list(self._futures):
            future.release()

    def _spread(self) -> None:
        """An object is made anew where it is to live. Dask would soon discard a mere copy, and its bases with it."""
        holders = self._client.who_has(self._held)
        found = [holders.get(held.key) or [home] for held, home in zip(self._held, self._homes)]
        places = [home if home in holding else holding[0] for home, holding in zip(self._homes, found)]
        self._homes = rehoused(places, sorted(self._client.nthreads()))
        for i, (home, place) in enumerate(zip(self._homes, places)):
            if home != place:
                self._held[i] = self._make_at_home(i)

    def _make_at_home(self, i: int) -> Future:
        return self._submit(pickle.loads, self._parcels[i], home=self._homes[i])

    def _submit(self, function: Callable[..., object], *arguments: object, home: str | None = None) -> Future:
        place = {"workers": [home], "allow_other_workers": True} if home else {}
        future = self._client.submit(function, *arguments, pure=False, **place)
        self._futures.add(future)
        return future

    def _result(self, future: Future) -> Any:
        while not future.done():
            self._finishes_soon(future)
        try:
            return future.result()
        except ImportError as error:
            fault = f"a Dask worker lacks code that the study needs ({error})"
            remedy = "install the same version of it on every worker"
            raise BattoptError(f"{fault}; {remedy}, or send a file of your own with client.upload_file") from None
        except (MemoryError, RuntimeError) as error:
            if reason := exhaustion(error):
                raise BattoptError(f"a Dask worker is {reason}") from None
            raise

    def _finishes_soon(self, future: Future, seconds: float = WATCH_SECONDS) -> bool:
        """Waits a little. A cluster whose workers have all gone must not be waited on for ever."""
        try:
            future.exception(timeout=seconds)
        except TimeoutError:
            self._wait_for_a_worker()
        return future.done()

    def _wait_for_a_worker(self) -> None:
        seconds = QUEUE_SECONDS if getattr(self._client.cluster, "requested", None) else WORKER_SECONDS
        try:
            self._client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            paused = f"the Dask workers have been paused for {seconds} s, as they are when out of memory"
            gone = f"the Dask cluster has had no worker for {seconds} s; start one with `dask worker`"
            raise BattoptError(f"{paused}; allow them more" if self._client.nthreads() else gone) from None


def rehoused(homes: Sequence[str | None], workers: Sequence[str]) -> list[str | None]:
    """Spread the objects evenly over today's workers. Few of them move, since a subtree that moves loses its bases."""
    if not workers:
        return [None] * len(homes)
    busiest_first = sorted(workers, key=homes.count, reverse=True)
    places = Counter(busiest_first[i % len(workers)] for i in range(len(homes)))
    kept: list[str | None] = []
    for home in homes:
        if home and places[home]:
            places[home] -= 1
            kept.append(home)
        else:
            kept.append(None)
    free = places.elements()
    return [home or next(free) for home in kept]


@contextmanager
def connected(cluster: object, held: Sequence[object]) -> Iterator[DaskWorkers]:
    """`cluster` is a Dask client, which stays open, or a scheduler's address."""
    try:
        import distributed
    except ImportError:
        remedy = "install battopt with its extra, as in pip install '.[cluster]'"
        raise InputError(f"a cluster needs Dask; {remedy}") from None
    client: Client = cluster
    if not isinstance(cluster, distributed.Client):
        try:
            client = distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            remedy = "check the address, or start one with `dask scheduler`"
            raise InputError(f"no Dask scheduler answers at {cluster!r} ({error}); {remedy}") from None
    workers = None
    try:
        workers = DaskWorkers(client, held)
        yield workers
    except distributed.KilledWorker:
        fault = "one task killed several Dask workers in turn, most likely by running out of memory"
        raise BattoptError(f"{fault}; see their logs, and give each more memory or fewer threads; {RESUME}") from None
    except (distributed.client.FutureCancelledError, distributed.comm.CommClosedError) as error:
        raise BattoptError(f"the Dask cluster failed ({error}); {RESUME}") from None
    except Exception as error:
        if client.status == "running" or isinstance(error, BattoptError):
            raise
        # A client without a scheduler raises errors of many classes.
        raise BattoptError(f"the Dask client is closed, or has lost its scheduler; connect again; {RESUME}") from None
    finally:
        if workers:
            workers.release()
        if client is not cluster:
            client.close()
