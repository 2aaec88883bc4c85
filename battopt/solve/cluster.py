"""Workers on Dask distributed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from battopt.errors import BattoptError, InputError
from battopt.solve.workers import Result, in_order

CONNECT_SECONDS = 5
WORKER_SECONDS = 30  # how long to wait for a cluster that has no worker


class Cluster:
    """Each held object is the result of a task, so it stays on its worker and Dask remakes it if that one dies."""

    def __init__(self, client: Any, held: Sequence[Any]) -> None:
        self._client = client
        self._wait_for_a_worker()
        threads = client.nthreads()
        self._window, addresses = 2 * sum(threads.values()), sorted(threads)
        self._homes = [
            {"workers": [addresses[i % len(addresses)]], "allow_other_workers": True} for i in range(len(held))
        ]
        self._held = [client.submit(_keep, item, pure=False, **home) for item, home in zip(held, self._homes)]

    def each(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        submit = self._client.submit
        futures = [
            submit(function, held, *arguments, pure=False, **home) for held, home in zip(self._held, self._homes)
        ]
        return [_Watched(future, self).result() for future in futures]

    def stream(self, function: Callable[..., Result], tasks: Iterable[Any]) -> Iterator[Result]:
        def submit(task: Any) -> Any:
            return _Watched(self._client.submit(function, self._held[0], task, pure=False), self)

        return in_order(submit, tasks, self._window)

    def _wait_for_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise BattoptError(
                f"the Dask cluster has had no worker for {WORKER_SECONDS} s; start one with `dask worker`"
            ) from None


class _Watched:
    """A future that does not wait for ever on a cluster whose workers have all gone."""

    def __init__(self, future: Any, cluster: Cluster) -> None:
        self._future, self._cluster = future, cluster

    def result(self) -> Any:
        while True:
            try:
                return self._future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:
                if self._future.status == "error":
                    raise
                self._cluster._wait_for_a_worker()


def _keep(held: Any) -> Any:
    return held


@contextmanager
def connected(cluster: Any, held: Sequence[Any]) -> Iterator[Cluster]:
    """`cluster` is a Dask client, which stays open, or a scheduler's address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs Dask; install battopt with its extra, as in pip install '.[cluster]'"
        ) from None
    client = cluster
    if not isinstance(cluster, distributed.Client):
        try:
            client = distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {cluster!r} ({error}); check the address, or "
                "start one with `dask scheduler`"
            ) from None
    try:
        yield Cluster(client, held)
    except (
        distributed.KilledWorker,
        distributed.client.FutureCancelledError,
        distributed.comm.CommClosedError,
    ) as error:
        raise BattoptError(
            f"the Dask cluster failed ({error}); with a checkpoint, a new solve resumes from here"
        ) from None
    finally:
        if client is not cluster:
            client.close()
