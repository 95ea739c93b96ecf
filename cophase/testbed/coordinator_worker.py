"""The coordinator inside a testbed: it holds a round when the launcher says so."""

import asyncio
import time
from collections.abc import Iterable, Mapping

from coordinator.result import RoundResult
from coordinator.rules import Rules
from coordinator.server import Server
from cophase.processes.limits import allow_open_files
from cophase.testbed.faults import LinkFaults, LossyServer
from protocol.endpoints import Endpoint


class CoordinatorWorker:
    """The object in the coordinator's worker. The launcher calls its coroutines."""

    def __init__(self, rules: Rules, endpoint: Endpoint, faults: LinkFaults) -> None:
        allow_open_files(rules.expected + len(rules.task.receivers))
        self._server = LossyServer(rules, endpoint, faults) if faults else Server(rules, endpoint)
        self._one_round_at_a_time = asyncio.Lock()
        self.hold = self._server.hold
        self.close = self._server.close

    async def address(self) -> Endpoint:
        return self._server.endpoint

    async def sessions_of(self, names: Iterable[str]) -> dict[str, int | None]:
        return {name: self._server.session_of(name) for name in names}

    async def wait_for_nodes(self, replaced: Mapping[str, int | None], timeout: float) -> list[str]:
        """Wait until each name has joined with a session other than the given one.

        Returns the names that have not done so within `timeout`.
        """

        def is_absent(name: str) -> bool:
            return self._server.session_of(name) in (None, replaced[name])

        waiting = list(replaced)

        def all_here() -> bool:
            # This runs at every message, so it does not look again at those who have joined.
            while waiting and not is_absent(waiting[-1]):
                waiting.pop()
            return not waiting

        await self._server.until(all_here, timeout)
        return list(filter(is_absent, waiting))

    async def step(self, number: int, expires: float) -> RoundResult | None:
        """None if we were frozen for so long that the launcher has given the round up."""
        async with self._one_round_at_a_time:
            return await self._server.run_round(number) if time.time() < expires else None
