"""An event loop in a thread of its own, for callers that have no loop or must not be held up."""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent import futures
from contextlib import ExitStack
from typing import Any, TypeVar

Result = TypeVar("Result")
SHORT_WAIT_S = 0.2  # on Windows, Ctrl-C does not end a wait for a lock
_END: Any = object()


class LoopThread:
    """It starts at once. The thread is a daemon, so it still serves `atexit` functions."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(_ExecutorUntilTheEnd())
        self._thread = threading.Thread(target=self._loop.run_forever, name="cophase", daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        """False once it is closed, and in a forked copy of this process."""
        return self._thread.is_alive()

    @property
    def is_current(self) -> bool:
        """Whether the caller is in this thread."""
        return threading.current_thread() is self._thread

    def submit(self, work: Awaitable[Result]) -> futures.Future[Result]:
        """Start `work` in the loop. Cancelling the future cancels it."""
        return asyncio.run_coroutine_threadsafe(_awaited(work), self._loop)

    def wait(self, work: Awaitable[Result]) -> Result:
        """Block until `work` is done. Ctrl-C cancels it."""
        if self._loop.is_closed():
            return _in_a_new_loop(work)  # lets its owner say that it is closed
        future = self.submit(work)
        try:
            while not future.done():
                futures.wait([future], SHORT_WAIT_S)
            return future.result()
        finally:
            future.cancel()

    def iterate(self, items: AsyncIterator[Result]) -> Iterator[Result]:
        """Block for each item in turn."""
        while (item := self.wait(anext(items, _END))) is not _END:
            yield item

    def close(self) -> None:
        """Wait for the tasks that are left, and end the thread."""
        with ExitStack() as last_steps:  # they run from the bottom up, whatever is raised
            last_steps.callback(self._loop.close)
            last_steps.callback(self._thread.join)
            last_steps.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            self.wait(self._finish_tasks())

    async def _finish_tasks(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*others, return_exceptions=True)
        await self._loop.shutdown_asyncgens()


class _ExecutorUntilTheEnd(futures.ThreadPoolExecutor):
    """Python shuts executors down before `atexit` functions run. This one then works in place."""

    def submit(
        self, function: Callable[..., Result], /, *arguments: Any, **keywords: Any
    ) -> futures.Future[Result]:
        try:
            return super().submit(function, *arguments, **keywords)
        except RuntimeError:
            done: futures.Future[Result] = futures.Future()
            done.set_result(function(*arguments, **keywords))
            return done


async def _awaited(work: Awaitable[Result]) -> Result:
    return await work


def _in_a_new_loop(work: Awaitable[Result]) -> Result:
    # In another thread, because this one may have a running loop, as in a notebook.
    with futures.ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, _awaited(work)).result()
