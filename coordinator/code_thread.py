"""Runs strategies and other users' code aside, so that it can stop neither a loop nor an exit."""

import math
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
_Job = tuple[Future[Any], Callable[[], Any]]


class CodeThread(Executor):
    """Runs calls one after another. It ends once it is dropped, or with the process if it hangs.

    The thread is a daemon, unlike a ThreadPoolExecutor's, because users' code may never return.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._began = [math.inf]  # in a list, since the thread must not keep this object alive
        threading.Thread(
            target=_work, args=[self._jobs, self._began], name="own code", daemon=True
        ).start()
        weakref.finalize(self, self._jobs.put, None).atexit = False

    @property
    def busy_s(self) -> float:
        """How long the present call has taken so far."""
        return max(time.monotonic() - self._began[0], 0.0)

    def submit(
        self, function: Callable[..., Result], /, *arguments: Any, **keywords: Any
    ) -> Future[Result]:
        future: Future[Result] = Future()
        self._jobs.put((future, partial(function, *arguments, **keywords)))
        return future


def _work(jobs: queue.SimpleQueue[_Job | None], began: list[float]) -> None:
    for future, call in iter(jobs.get, None):
        if future.set_running_or_notify_cancel():
            began[0] = time.monotonic()
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
            began[0] = math.inf
