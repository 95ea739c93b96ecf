"""Runs one or many nodes in this process, each with its own sockets."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from antenna_node.air_radio import AirRadio
from antenna_node.client import NodeClient
from antenna_node.context import NodeContext
from antenna_node.machine import Antenna
from antenna_node.radio import Driver, Radio, ThreadedDriver
from antenna_node.reactor import Reactor
from protocol.endpoints import Endpoint
from protocol.errors import RunError
from protocol.keys import LOOPBACK_ONLY, Security
from protocol.sockets import new_context
from protocol.throttled_warnings import ThrottledWarnings

log = logging.getLogger("cophase")


@dataclass(frozen=True, kw_only=True)
class Host(ABC):
    """What one process needs to run its nodes, or its receivers."""

    coordinator: Endpoint
    security: Security = LOOPBACK_ONLY
    watch_handshakes: bool = True

    @property
    @abstractmethod
    def names(self) -> Sequence[str]: ...

    @abstractmethod
    def _start(self, index: int, node: NodeContext, stack: ExitStack) -> None:
        """Start the one of that place in `names`, and leave its closing to the stack."""

    @property
    def descriptors(self) -> int:
        """How many sockets and connections the nodes will open."""
        # Each has two sockets and their connections. Watching handshakes takes as many again.
        return len(self.names) * (8 if self.watch_handshakes else 4)

    def run(self) -> None:
        """Serve until interrupted. Raises RunError once every node has been refused."""
        self.security.check(self.coordinator)
        running: dict[str, ExitStack] = {}

        def stop(name: str, reason: str) -> None:
            running.pop(name).close()
            if not running:
                raise RunError(reason)
            log.warning("%s", reason)

        with ExitStack() as everything:
            # A link has up to three sockets in trouble.
            zmq_context = new_context(3 * self.descriptors)
            everything.callback(zmq_context.destroy, 0)
            reactor = everything.enter_context(closing(Reactor()))
            for index, name in enumerate(self.names):
                running[name] = stack = everything.enter_context(ExitStack())
                warnings = stack.enter_context(closing(ThrottledWarnings(name, reactor.call_later)))
                node = NodeContext(
                    name=name,
                    zmq_context=zmq_context,
                    reactor=reactor,
                    security=self.security,
                    warnings=warnings,
                    on_refusal=partial(stop, name),
                    watch_handshakes=self.watch_handshakes,
                )
                self._start(index, node, stack)
            reactor.run()


@dataclass(frozen=True, kw_only=True)
class NodeHost(Host):
    """`radio` is the air's address, or a function that makes a radio from a node's name."""

    antennas: Sequence[Antenna]
    radio: Endpoint | Callable[[str], Radio]

    @property
    def names(self) -> Sequence[str]:
        return [antenna.name for antenna in self.antennas]

    def _start(self, index: int, node: NodeContext, stack: ExitStack) -> None:
        radio: Driver
        if isinstance(self.radio, Endpoint):
            radio = AirRadio(node, self.radio)
        else:
            radio = ThreadedDriver(self.radio(node.name), node)
        stack.callback(radio.close)
        stack.callback(NodeClient(self.antennas[index], radio, node, self.coordinator).close)
