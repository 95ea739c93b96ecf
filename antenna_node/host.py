"""Runs one or many nodes in this process, each with its own sockets."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from antenna_node.air_radio import AirRadio
from antenna_node.client import NodeClient
from antenna_node.machine import Antenna
from antenna_node.radio import Radio
from protocol.complaints import Complaints
from protocol.dialer import Caller
from protocol.endpoints import Endpoint
from protocol.errors import RunError
from protocol.keys import LOOPBACK_ONLY, Security
from protocol.sockets import new_context

log = logging.getLogger("cophase")
_DESCRIPTORS_PER_NODE = 8


@dataclass(frozen=True)
class NodeHost:
    antennas: Sequence[Antenna]
    coordinator: Endpoint
    radio: Endpoint | Callable[[str], Radio]  # the air's address, or what makes a radio from a node's name
    security: Security = LOOPBACK_ONLY
    watch_handshakes: bool = True

    async def run(self) -> None:
        """Serve until cancelled. Raises RunError once every node has been refused."""
        self.security.check(self.coordinator)
        refusals: asyncio.Queue[tuple[str, str]] = asyncio.Queue()
        context = new_context(_DESCRIPTORS_PER_NODE * len(self.antennas))
        with contextlib.ExitStack() as everything:
            everything.callback(context.destroy, 0)
            running = {}
            for antenna in self.antennas:
                name = antenna.name
                running[name] = stack = everything.enter_context(contextlib.ExitStack())
                complaints = stack.enter_context(contextlib.closing(Complaints(name)))
                on_refusal = functools.partial(_note_refusal, refusals, name)
                caller = Caller(name, context, self.security, complaints, on_refusal, self.watch_handshakes)
                radio = AirRadio(caller, self.radio) if isinstance(self.radio, Endpoint) else self.radio(name)
                stack.callback(radio.close)
                stack.callback(NodeClient(antenna, radio, caller, self.coordinator).close)
            while True:
                name, reason = await refusals.get()
                if name in running:
                    running.pop(name).close()
                    if not running:
                        raise RunError(reason)
                    log.warning("%s", reason)


def _note_refusal(refusals: asyncio.Queue[tuple[str, str]], name: str, reason: str) -> None:
    refusals.put_nowait((name, reason))
