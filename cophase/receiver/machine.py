"""A receiver's rules, without I/O: messages and the time go in, and actions come out.

Invariants:
- A reading starts no sooner than `settle_s` after its request, and carries that request's round.
- Only the newest request is answered, and only once.
- A value that is not a power, or not a voltage, is never sent.
"""

import math
from dataclasses import dataclass

from antenna_node.joining import Joining
from protocol.limits import MAX_MAGNITUDE
from protocol.messages import (
    Goodbye,
    Message,
    PilotCue,
    Reading,
    ReadingRequest,
    ReceiverHello,
    Welcome,
)


@dataclass(slots=True)
class Read:
    """Read the meter, and then call `has_read`."""

    request: ReadingRequest


@dataclass(slots=True)
class SendPilot:
    epoch: int
    round: int


Action = Message | Read | SendPilot


class ReceiverMachine:
    """One life of one receiver. Each method returns the actions to perform, in order."""

    def __init__(self, name: str, session: int, sends_pilot: bool = False) -> None:
        self.joining = Joining()
        self._name, self._session, self._sends_pilot = name, session, sends_pilot
        self._read_round = self._pilot_round = 0
        self._request: ReadingRequest | None = None  # until it is answered
        self._read_at = math.inf

    @property
    def deadline(self) -> float:
        """When `tick` must next be called."""
        return min(self.joining.hello_due, self._read_at)

    def tick(self, now: float) -> list[Action]:
        """Start a reading whose settling time is over, and send a hello if one is due."""
        actions: list[Action] = []
        if self._request and now >= self._read_at:
            self._read_at = math.inf
            actions.append(Read(self._request))
        if now >= self.joining.hello_due:
            serial = self.joining.next_serial(now)
            actions.append(ReceiverHello(self._name, self._session, serial, self._sends_pilot))
        return actions

    def receive(self, message: Message, now: float) -> list[Action]:
        """Act on a message from the coordinator. One that is out of turn is ignored."""
        epoch = self.joining.epoch
        if type(message) is Welcome and self.joining.changes_epoch(message):
            self._read_round = self._pilot_round = 0
            self._request, self._read_at = None, math.inf
        elif type(message) is ReadingRequest:
            if message.epoch == epoch and message.round > self._read_round:
                self._read_round, self._request = message.round, message
                self._read_at = now + message.settle_s
                return self.tick(now)
        elif type(message) is PilotCue and message.epoch == epoch:
            is_new = message.round > max(self._pilot_round, self._read_round)
            if is_new and self._sends_pilot:
                self._pilot_round = message.round
                return [SendPilot(message.epoch, message.round)]
        return []

    def has_read(
        self, request: ReadingRequest, power: float | None, now: float, voltage: float | None = None
    ) -> list[Action]:
        if request is not self._request:
            return []
        self._request, self.joining.last_sent = None, now
        is_power = power is not None and 0 <= power <= MAX_MAGNITUDE
        if voltage is not None and not 0 <= voltage <= MAX_MAGNITUDE:
            voltage = None
        return [Reading(request.epoch, request.round, power if is_power else None, voltage)]

    def leave(self) -> list[Action]:
        return [Goodbye(self.joining.epoch)] if self.joining.epoch else []
