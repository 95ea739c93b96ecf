"""The player for receivers. Its reference is the state machine of `cophase receiver`."""

import math
import time
from typing import ClassVar

from cophase.receiver.machine import Read, ReceiverMachine
from cophase.testing import steps
from cophase.testing.harness import AIR, COORDINATOR, NAME, Harness, Heard
from cophase.testing.outcomes import Blame, WrongValue
from cophase.testing.player import Player, State
from cophase.testing.steps import AMPLE_S, Observe, Request, Step
from cophase.testing.values import TOLERANCE
from protocol import messages as wire


class ReceiverPlayer(Player):
    ANSWER_RULE = "reading"
    STATES: ClassVar[dict[str, State]] = {
        "settling": State([Request(settle_s=AMPLE_S)], []),
        "reading": State([Request()], [Observe()]),
        "answered": State([Request(), Observe()], []),
    }

    def __init__(self, harness: Harness, blame: Blame, hello: wire.ReceiverHello) -> None:
        self._reference = ReceiverMachine(NAME, session=1, sends_pilot=hello.sends_pilot)
        super().__init__(harness, blame, self._reference)
        self.hello = hello
        self._reading: wire.ReadingRequest | None = None  # the one that waits for the air's answer
        self._power: float | None = None
        self._voltage: float | None = None
        self.gives_voltage = False

    def request_message(self, step: Request, epoch: int, round_number: int) -> wire.Message:
        if step.settle_s:
            self._rely_on("settling")
        settle_s = self._stretched(step.settle_s)
        return wire.ReadingRequest(epoch, round_number, settle_s, step.transmitters)

    def _play_own(self, step: Step) -> None:
        match step:
            case Request():
                if not step.epoch and step.round > 0:
                    self._reading = None
                self._request(step)
            case Observe() if self.uses_air:
                self._observe(step)
            case steps.Cue() if self.hello.sends_pilot:
                self._rely_on("pilot-cue")
                self._tell(COORDINATOR, wire.PilotCue(*self._address(step)))

    def _observe(self, step: Observe) -> None:
        address, request = self._address(step), self._reading
        power = None if step.size is None else step.size * self._rng.uniform(0.5, 1.0)
        is_awaited = request and (request.epoch, request.round) == address and not step.epoch
        if not is_awaited:
            self._rely_on("stale-observation")
        self._tell(AIR, wire.Reading(*address, power, step.voltage))
        if request and is_awaited:
            self._reading, self._power, self._voltage = None, power, step.voltage
            self._perform(self._reference.has_read(request, power, time.monotonic()))

    def _expect_action(self, action: object, when: str | None) -> None:
        match action:
            case Read(request) if self.uses_air:
                self._reading = request
                fields = {"name": self.hello.name, "epoch": request.epoch, "round": request.round}
                fields["transmitters"] = request.transmitters
                self._expect(AIR, wire.MeterRequest, when, None, **fields)
            case Read(request):
                self._perform(self._reference.has_read(request, None, time.monotonic()))
            case wire.Reading(epoch, round_number):
                address = {"epoch": epoch, "round": round_number}
                self._expect(COORDINATOR, wire.Reading, None, self._inspect_reading, **address)

    def _inspect_reading(self, heard: Heard) -> None:
        assert type(heard.message) is wire.Reading
        seen, given = heard.message.power, self._power
        if self.uses_air and not _is_same(seen, given):
            expected = f"what the air read: {_watts(given)}"
            self._judge([WrongValue(expected, _watts(seen), ["reading"])])
        seen, given = heard.message.voltage, self._voltage
        self.gives_voltage |= seen is not None
        if self.uses_air and self.gives_voltage and not _is_same(seen, given):
            expected = f"what the air gave: {_volts(given)}"
            self._judge([WrongValue(expected, _volts(seen), ["voltage"])])


def _is_same(seen: float | None, given: float | None) -> bool:
    if seen is None or given is None:
        return seen is given
    return math.isclose(seen, given, rel_tol=TOLERANCE)


def _volts(voltage: float | None) -> str:
    return "no `voltage`" if voltage is None else f"{voltage:.6g} V"


def _watts(power: float | None) -> str:
    return "no `power`" if power is None else f"{power:.6g} W"
