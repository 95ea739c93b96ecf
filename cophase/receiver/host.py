"""Runs one or many receivers in this process, each with its own sockets."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from time import monotonic

from antenna_node.client import Client
from antenna_node.context import NodeContext
from antenna_node.host import Host
from cophase.receiver.machine import Read, ReceiverMachine, SendPilot
from cophase.receiver.meter import AirMeter, Meter, MeterDriver, ThreadedMeter
from protocol.endpoints import Endpoint
from protocol.messages import ReadingRequest, random_id


class ReceiverClient(Client):
    def __init__(self, meter: MeterDriver, context: NodeContext, coordinator: Endpoint) -> None:
        self._meter = meter
        self._machine = ReceiverMachine(context.name, random_id(), meter.sends_pilot)
        super().__init__(self._machine, context, coordinator)

    def _use_hardware(self, action: object) -> None:
        if type(action) is Read:
            self._meter.start_reading(action.request, self._on_read)
        elif type(action) is SendPilot:
            self._meter.send_pilot(action.epoch, action.round)

    def _is_stuck(self) -> bool:
        return self._meter.is_stuck

    def _on_read(self, request: ReadingRequest, power: float | None, voltage: float | None) -> None:
        self._perform(self._machine.has_read(request, power, monotonic(), voltage))


@dataclass(frozen=True, kw_only=True)
class ReceiverHost(Host):
    """`meter` is the air's address, or a function that makes a meter from a receiver's name."""

    receivers: Sequence[str]
    meter: Endpoint | Callable[[str], Meter]

    @property
    def names(self) -> Sequence[str]:
        return self.receivers

    def _start(self, index: int, node: NodeContext, stack: ExitStack) -> None:
        meter: MeterDriver
        if isinstance(self.meter, Endpoint):
            meter = AirMeter(node, self.meter)
        else:
            meter = ThreadedMeter(self.meter(node.name), node)
        stack.callback(meter.close)
        stack.callback(ReceiverClient(meter, node, self.coordinator).close)
