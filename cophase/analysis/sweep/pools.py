"""Where a sweep's parts are done: in local processes, or on a Dask cluster."""

import asyncio
import logging
import pickle
import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from cophase.processes.limits import core_count
from cophase.processes.worker import Worker, WorkerGone
from cophase.running.loop_thread import SHORT_WAIT_S, LoopThread
from cophase.wording import excerpt
from protocol.endpoints import Endpoint
from protocol.errors import InputError, RunError

log = logging.getLogger("cophase")
Result = TypeVar("Result")
Jobs = Mapping[int, tuple[Any, ...]]  # each job's key, and its arguments
_DASK_PORT = 8786
_CONNECT_TIMEOUT_S = 10


class Pool(Protocol):
    """Runs a function on many sets of arguments. LocalPool is the one for this machine."""

    def run(self, function: Callable[..., Result], jobs: Jobs) -> Iterator[tuple[int, Result]]:
        """Each job's key and result, as they finish."""


def pool_of(jobs: int | None, scheduler: str | None, insecure: bool) -> Pool:
    """The cluster if there is a scheduler, and otherwise that many local processes."""
    return DaskPool(scheduler, insecure) if scheduler else LocalPool(jobs)


@dataclass(frozen=True)
class LocalPool:
    """At most this many processes, or one for each core if None.

    Where one process would do, the jobs run in the caller's own. The others are workers like a
    testbed's. Those of `multiprocessing` would run the user's script again as they start.
    """

    processes: int | None

    def run(self, function: Callable[..., Result], jobs: Jobs) -> Iterator[tuple[int, Result]]:
        """Yield each job's key and result as it finishes. Raises RunError if a process dies."""
        count = min(self.processes or core_count(), len(jobs))
        if count <= 1:
            yield from ((key, function(*arguments)) for key, arguments in jobs.items())
            return
        waiting = iter(jobs.items())
        news: queue.SimpleQueue[tuple[int, Result] | Future[None]] = queue.SimpleQueue()

        async def keep_a_worker_busy() -> None:
            worker = await Worker.start("sweep")
            try:
                await worker.call("create", _Runner)
                for key, arguments in waiting:
                    # Here, so that code that cannot be sent fails before a call is left open.
                    job = pickle.dumps((function, arguments))
                    news.put((key, await worker.call("run", job)))
            except WorkerGone:
                raise RunError("a worker process was killed; run the sweep again") from None
            finally:
                await asyncio.shield(worker.kill())

        thread = LoopThread()
        tasks = [thread.submit(keep_a_worker_busy()) for _ in range(count)]
        try:
            for task in tasks:
                task.add_done_callback(news.put)
            while count:
                with suppress(queue.Empty):
                    item = news.get(timeout=SHORT_WAIT_S)
                    if isinstance(item, Future):
                        item.result()  # raises the worker's error
                        count -= 1
                    else:
                        yield item
        finally:
            for task in tasks:
                task.cancel()
            thread.close()


class _Runner:
    """What a worker process holds."""

    async def run(self, job: bytes) -> Any:
        function, arguments = pickle.loads(job)
        return function(*arguments)

    def close(self) -> None:
        pass


@dataclass(frozen=True)
class DaskPool:
    """A running Dask cluster, by its scheduler's address."""

    scheduler: str
    insecure: bool

    def __post_init__(self) -> None:
        if not (self.insecure or self.scheduler.startswith("tls://")):
            remedy = "use tls:// with Dask's own TLS settings, or pass --insecure"
            Endpoint.parse(self.scheduler, _DASK_PORT).require_loopback(remedy)

    def run(self, function: Callable[..., Result], jobs: Jobs) -> Iterator[tuple[int, Result]]:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: install cophase with its `dask` extra"
            ) from None
        dask: Any = distributed
        try:
            client = dask.Client(self.scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            raise RunError(
                f"cannot reach a Dask scheduler at {self.scheduler}: {excerpt(error, 120)}"
            ) from None
        with client:
            if not client.nthreads():
                log.warning("The scheduler has no workers yet; waiting for one")
            futures = {
                client.submit(function, *arguments, pure=False): key
                for key, arguments in jobs.items()
            }
            for future in dask.as_completed(futures, loop=client.loop):
                try:
                    result = future.result()
                except InputError:
                    raise
                except Exception as error:  # a cluster's failures share no base class
                    cause = f"{type(error).__name__}: {excerpt(error, 160)}"
                    raise RunError(
                        f"the cluster failed ({cause}); its workers need this same cophase"
                    ) from None
                yield futures.pop(future), result
