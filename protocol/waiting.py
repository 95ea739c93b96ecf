"""Waiting for a condition on state that callbacks change."""

import asyncio
import contextlib
from collections.abc import Callable


class Waiters:
    def __init__(self) -> None:
        self._conditions: dict[asyncio.Future[None], Callable[[], object]] = {}

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        """Whether the condition came true in time. It is tested at each `recheck`."""
        if condition():
            return True
        waiter = asyncio.get_running_loop().create_future()
        self._conditions[waiter] = condition
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await waiter
                return True
        finally:
            del self._conditions[waiter]
        return False

    def recheck(self) -> None:
        for waiter, condition in self._conditions.items():
            if not waiter.done() and condition():
                waiter.set_result(None)
