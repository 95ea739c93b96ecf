"""The asyncio shell that connects one node's state machine to its socket and its radio."""

import asyncio
import inspect
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from antenna_node.machine import Action, Antenna, FallSilent, Measure, NodeMachine, Transmit
from antenna_node.radio import Radio
from protocol.alarm import Alarm
from protocol.dialer import Caller, Dialer
from protocol.endpoints import Endpoint
from protocol.messages import Message, random_id

log = logging.getLogger("cophase")
_PATIENCE_S = 10.0


class NodeClient:
    def __init__(self, antenna: Antenna, radio: Radio, caller: Caller, coordinator: Endpoint) -> None:
        self._antenna = antenna
        self._radio = radio
        self._complaints = caller.complaints
        self._machine = NodeMachine(antenna, random_id())
        self._loop = asyncio.get_running_loop()
        self._measuring: asyncio.Task[None] | None = None
        # One thread, so that a blocking radio is never asked for two estimates at once.
        self._thread = None if inspect.iscoroutinefunction(radio.measure) else ThreadPoolExecutor(1)
        self._last_heard = self._loop.time()
        self._link = Dialer(caller, "coordinator", coordinator, self._on_message)
        self._alarm = Alarm(self._on_alarm)
        self._on_alarm()

    def close(self) -> None:
        self._perform(self._machine.leave())
        self._alarm.cancel()
        if self._measuring:
            self._measuring.cancel()
        self._link.close()
        if self._thread:
            self._thread.shutdown(cancel_futures=True)

    def _on_alarm(self) -> None:
        now = self._loop.time()
        self._perform(self._machine.tick(now))
        if now - self._last_heard > _PATIENCE_S:
            log.info("%s: no word from %s; still trying", self._antenna.name, self._link.server)
            self._last_heard = float("inf")

    def _on_message(self, message: Message) -> None:
        epoch = self._machine.epoch
        self._last_heard = self._loop.time()
        self._perform(self._machine.receive(message, self._last_heard))
        if self._machine.epoch != epoch:
            log.info("%s: joined %s", self._antenna.name, self._link.server)

    def _perform(self, actions: list[Action]) -> None:
        for action in actions:
            if isinstance(action, Measure):
                if self._measuring:
                    self._measuring.cancel()
                self._measuring = self._loop.create_task(self._measure(action))
            elif isinstance(action, Transmit):
                self._transmit(action)
            elif isinstance(action, FallSilent):
                self._radio.silence()  # if this fails, the node must not go on
            else:
                self._link.send(action)
        self._alarm.ring_by(self._machine.deadline)

    async def _measure(self, request: Measure) -> None:
        try:
            pending: Any
            if self._thread:
                pending = self._loop.run_in_executor(self._thread, self._radio.measure, request.epoch, request.round)
            else:
                pending = self._radio.measure(request.epoch, request.round)
            csi = np.asarray(await pending, np.complex128).ravel()
        except Exception as error:
            self._complaints.add("measure", f"the radio could not measure: {error!r}")
        else:
            self._perform(self._machine.measured(request, csi, self._loop.time()))

    def _transmit(self, action: Transmit) -> None:
        try:
            self._radio.transmit(self._antenna.waveform.scaled(action.weights), action.until - self._loop.time())
        except Exception as error:
            self._complaints.add("transmit", f"the radio could not transmit: {error!r}")
            self._radio.silence()
        else:
            self._link.send(action.acknowledgement)
