"""The shells that connect a state machine to the coordinator and to its hardware."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from time import monotonic
from typing import Protocol

from antenna_node.context import NodeContext
from antenna_node.joining import Joining
from antenna_node.link import Link
from antenna_node.machine import Antenna, FallSilent, Measure, NodeMachine, Transmit
from antenna_node.radio import Driver
from protocol.arrays import ComplexArray
from protocol.endpoints import Endpoint
from protocol.messages import WIRE_NAMES, Hello, Message, ReceiverHello, random_id

log = logging.getLogger("cophase")
_LOG_SILENCE_AFTER_S = 10.0
# The fifth hello then takes a new socket, in time for a coordinator that waits six heartbeats.
_PATIENCE_HEARTBEATS = 3.5


class Machine(Protocol):
    """What a node's and a receiver's state machines have in common. The methods return actions."""

    joining: Joining

    @property
    def deadline(self) -> float: ...

    def tick(self, now: float) -> Sequence[object]: ...

    def receive(self, message: Message, now: float) -> Sequence[object]: ...

    def leave(self) -> Sequence[object]: ...


class Client(ABC):
    """Feeds messages and the time to a machine, and sends the messages that it returns."""

    def __init__(self, machine: Machine, node: NodeContext, coordinator: Endpoint) -> None:
        self._any_machine = machine
        self._node = node
        self._last_heard = monotonic()
        self._link = Link(node, "coordinator", coordinator, self._on_message, overlap=True)
        self._on_timer()

    def close(self) -> None:
        self._perform(self._any_machine.leave())
        self._node.reactor.cancel(self._on_timer)
        self._link.close()

    @abstractmethod
    def _use_hardware(self, action: object) -> None:
        """Perform an action that is not a message."""

    @abstractmethod
    def _is_stuck(self) -> bool:
        """Whether the hardware hangs in a call, and so can serve no round."""

    def _on_timer(self) -> None:
        now = monotonic()
        self._perform(self._any_machine.tick(now))
        if now - self._last_heard > _LOG_SILENCE_AFTER_S:
            log.info("%s: no word from %s; still trying", self._node.name, self._link.server)
            self._last_heard = math.inf  # so that this is logged once

    def _on_message(self, message: Message) -> None:
        machine = self._any_machine
        epoch = machine.joining.epoch
        self._last_heard = monotonic()
        self._perform(machine.receive(message, self._last_heard))
        if machine.joining.epoch != epoch:
            log.info("%s: joined %s", self._node.name, self._link.server)

    def _perform(self, actions: Sequence[object]) -> None:
        machine = self._any_machine
        # First, because a send can give the core away, and what follows then runs on cold caches.
        self._node.reactor.call_by(machine.deadline, self._on_timer)
        for action in actions:
            if type(action) not in WIRE_NAMES:
                self._use_hardware(action)
            elif type(action) is Hello or type(action) is ReceiverHello:
                if self._is_stuck():  # without hellos, the coordinator sees that it is gone
                    self._last_heard = monotonic()  # it owes no word, so log none as missing
                else:
                    self._link.ask(action, _PATIENCE_HEARTBEATS * machine.joining.heartbeat_s)
            else:
                self._link.send(action)  # type: ignore[arg-type]


class NodeClient(Client):
    def __init__(
        self, antenna: Antenna, radio: Driver, node: NodeContext, coordinator: Endpoint
    ) -> None:
        self._waveform = antenna.waveform
        self._radio = radio
        self._machine = NodeMachine(antenna, random_id(), radio.measures_csi)
        super().__init__(self._machine, node, coordinator)

    def _use_hardware(self, action: object) -> None:
        if type(action) is Measure:
            self._radio.start_measuring(action, self._on_measured)
        elif type(action) is Transmit:
            self._transmit(action)
        elif type(action) is FallSilent:
            self._radio.silence()  # if this fails, the node must not go on

    def _is_stuck(self) -> bool:
        return self._radio.is_stuck

    def _on_measured(self, request: Measure, csi: ComplexArray | None) -> None:
        self._perform(self._machine.measured(request, csi, monotonic()))

    def _transmit(self, action: Transmit) -> None:
        send = self._radio.transmit if action.acknowledgement else self._radio.resume
        samples = self._waveform.scaled(action.weights)
        self._radio.prepare(samples)  # if this fails, the node must not go on
        try:
            send(samples, action.until - monotonic())
        except Exception as error:
            self._node.warnings.add("transmit", f"the radio could not transmit: {error!r}")
            self._radio.silence()
        else:
            if action.acknowledgement:
                self._link.send(action.acknowledgement)
