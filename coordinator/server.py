"""The coordinator on a ZeroMQ ROUTER socket."""

from collections.abc import Hashable
from typing import cast

from coordinator.rules import Rules
from coordinator.shell import Shell
from protocol.endpoints import Endpoint
from protocol.keys import LOOPBACK_ONLY, Security
from protocol.limits import MAX_CONTROL_BYTES
from protocol.listener import Listener, Peer
from protocol.messages import Hello, Message, ReceiverHello, Welcome


class Server(Shell):
    def __init__(
        self, rules: Rules, endpoint: Endpoint, security: Security = LOOPBACK_ONLY
    ) -> None:
        self._is_listening = True
        self._listener = Listener(
            "coordinator",
            endpoint,
            security,
            peers=rules.expected + len(rules.task.receivers),
            antennas=rules.roster,
            receivers=rules.task.receivers,
            max_bytes=MAX_CONTROL_BYTES,
            on_message=self.deliver,
            on_garbage=self._on_garbage,
            logs_departures=True,
        )
        self.endpoint = self._listener.endpoint
        super().__init__(rules)

    def deliver(self, peer: Hashable, message: Message) -> None:
        if self.name_of(peer) is None:
            if type(message) is not Hello and type(message) is not ReceiverHello:
                self.warnings.add("stranger", f"ignored a message from {peer}: it has not joined")
                return
            if self.session_of(message.name) == message.session:
                self._listener.expect_departure()  # a member has dialled again
        super().deliver(peer, message)

    def transmit(self, peer: Hashable, message: Message) -> None:
        if self._listener.send(cast(Peer, peer), message):
            return
        if type(message) is Welcome:
            # A node that dialled again while we were busy has a later hello waiting to be read.
            self._loop.call_soon(self._on_unreachable, peer)
        else:
            self._machine.unreachable(peer, self._loop.time())

    async def wait_to_begin(self, patience: float) -> None:
        rules = self.rules
        nodes, receivers = self._machine.members.by_name, self._machine.receivers.by_name
        wanted = len(rules.task.receivers) if rules.strategy.needs_readings else 0
        await self.until(lambda: len(nodes) >= rules.quorum and len(receivers) >= min(wanted, 1))
        await self.until(
            lambda: len(nodes) >= rules.expected and len(receivers) >= wanted, patience
        )

    def close(self) -> None:
        self._is_listening = False
        super().close()
        self._listener.close()

    def _on_unreachable(self, peer: Hashable) -> None:
        if self._is_listening:
            self._machine.unreachable(peer, self._loop.time())
            self._work()

    def _on_garbage(self, peer: Peer) -> str | None:
        self._machine.garbled(peer, self._loop.time())
        self._work()
        return self.name_of(peer)
