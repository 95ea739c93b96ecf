"""The air's rules, without I/O. It answers pilots, and adds up the samples that nodes send.

Invariants:
- A radio sends until its node says otherwise, its lease ends, or its node's process ends.
- A measurement holds the round's own samples, and those of every radio that is still sending.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cophase.physics.world import Measurement, World
from cophase.wording import nearest
from protocol.arrays import ComplexArray, FloatArray
from protocol.errors import ProtocolError
from protocol.messages import Emission, ForAir, Message, Observation, PilotRequest, Refusal

RoundId = tuple[int, int]  # epoch and number
_OPEN_ROUNDS = 8
_KNOWN_EPOCHS = 16


@dataclass(eq=False, slots=True)
class Transmission:
    """One radio sending one command."""

    round_id: RoundId
    samples: ComplexArray
    lease_ends: float
    uncounted_since: float  # towards the duty
    is_audible: bool  # False for the zeros of a node that was switched off
    was_cut_off: bool = False  # by the end of the node's process


@dataclass(eq=False)
class AirRound:
    """A round that has not been measured yet."""

    channel: ComplexArray
    estimates: ComplexArray
    sent: dict[str, Transmission] = field(default_factory=dict)
    ended: set[str] = field(default_factory=set)

    @property
    def senders(self) -> list[str]:
        return [name for name, each in self.sent.items() if each.is_audible]


class Air:
    """`usual_lease` stands in for the duration that a node of wire 1.0 does not state."""

    def __init__(self, world: World, usual_lease: float = math.inf) -> None:
        self.open: dict[RoundId, AirRound] = {}  # oldest first
        self._world = world
        self._usual_lease = usual_lease
        self._length = len(world.setup.waveform)
        self._columns = {name: index for index, name in enumerate(world.setup.antennas)}
        self._sending: dict[str, Transmission] = {}
        self._senders_by_round: Counter[RoundId] = Counter()
        self._last_readings: tuple[RoundId, FloatArray] | None = None  # until a radio changes
        # Since the last measurement.
        self._seconds_sent: defaultdict[str, float] = defaultdict(float)
        self._last_measured = math.inf  # or, before the first, when the first message came
        self._newest_numbers: dict[int, int] = {}  # by epoch
        self._newest: AirRound | None = None
        self._sessions: dict[str, int] = {}
        self._last_pilots: dict[str, RoundId] = {}

    def receive(self, message: Message, now: float) -> Message | None:
        """The answer, if there is one."""
        if not isinstance(message, ForAir):
            raise ProtocolError(f"a {type(message).__name__} message is not for the air")
        name = message.name
        if name not in self._columns:
            closest = nearest(name, self._columns)
            return Refusal(
                "name", f"the air has no antenna named {name!r}; did you mean {closest!r}?"
            )
        self._last_measured = min(self._last_measured, now)
        self._end(name, now)
        if type(message) is PilotRequest:
            return self._on_pilot(message)
        if type(message) is Emission:
            self._on_emission(message, now)
        return None

    def switch_off(self, name: str, now: float) -> None:
        """The node's process has ended, and its radio with it."""
        if name in self._sending:
            self._sending[name].was_cut_off = True
            self._end(name, now)

    def senders_in(self, round_id: RoundId) -> int:
        """How many radios are sending that round's commands."""
        return self._senders_by_round[round_id]

    def readings(self, round_id: RoundId, now: float) -> FloatArray:
        """What the K meters show right now, whichever rounds the radios are sending for."""
        if not self._last_readings or self._last_readings[0] != round_id:
            number = round_id[1]
            channel = (self.open.get(round_id) or self._new_round(number)).channel
            live = {name: each for name, each in self._sending.items() if now < each.lease_ends}
            *_, powers = self._world.signals(number, channel, self._samples(live))
            readings = self._world.readings(number, powers.mean(axis=1))
            self._last_readings = (round_id, readings)
        return self._last_readings[1]

    def strays(self, round_id: RoundId, now: float) -> dict[str, Transmission]:
        """What is still being sent for earlier rounds, or for other coordinators."""
        epoch, number = round_id
        return {
            name: each
            for name, each in self._sending.items()
            if (each.round_id[0] != epoch or each.round_id[1] < number)
            and each.is_audible
            and now < each.lease_ends
        }

    def measure(
        self, round_id: RoundId, now: float, beams: int = 1, after_silence: bool = False
    ) -> Measurement:
        """The round at the instant when its commands took effect, or else after they were called
        back."""
        number = round_id[1]
        measured = self.open_round(round_id) or self._new_round(number)
        self.open.pop(round_id, None)
        counted = {
            name: each
            for name, each in (self.strays(round_id, now) | measured.sent).items()
            if not each.was_cut_off
            and not (after_silence and (name in measured.ended or now >= each.lease_ends))
        }
        samples = self._samples(counted)
        measurement = self._world.measure(number, measured.channel, samples, beams)
        measurement = self._world.charge(number, measurement)
        span, self._last_measured = max(now - self._last_measured, 0.0), now
        seconds = self._take_seconds_sent(measured.senders or self._columns, now)
        return replace(measurement, duty=min(seconds / span, 1.0) if span else 0.0, span_s=span)

    def open_round(self, round_id: RoundId) -> AirRound | None:
        """That round, which begins now if it is the newest. None if it is over."""
        epoch, number = round_id
        if number > self._newest_numbers.get(epoch, 0):
            self._newest_numbers[epoch] = number
            self._newest = self.open[round_id] = self._new_round(number)
            if len(self.open) > _OPEN_ROUNDS:
                del self.open[next(iter(self.open))]
            if len(self._newest_numbers) > _KNOWN_EPOCHS:
                del self._newest_numbers[next(iter(self._newest_numbers))]
        return self.open.get(round_id)

    def _samples(self, transmissions: Mapping[str, Transmission]) -> ComplexArray:
        samples = np.zeros((len(self._columns), self._length), complex)
        for name, each in transmissions.items():
            samples[self._columns[name]] = each.samples
        return samples

    def _take_seconds_sent(self, names: Collection[str], now: float) -> float:
        """The mean over these nodes. Counting then starts again."""
        for name, transmission in self._sending.items():
            self._count_time(name, transmission, now)
        seconds = sum(self._seconds_sent[name] for name in names) / len(names)
        self._seconds_sent.clear()
        return seconds

    def _count_time(self, name: str, transmission: Transmission, now: float) -> None:
        until = min(now, transmission.lease_ends)
        if transmission.is_audible:
            self._seconds_sent[name] += max(until - transmission.uncounted_since, 0.0)
        transmission.uncounted_since = now

    def _end(self, name: str, now: float) -> None:
        self._last_readings = None
        if ended := self._sending.pop(name, None):
            self._count_time(name, ended, now)
            self._senders_by_round[ended.round_id] -= 1
            if not self._senders_by_round[ended.round_id]:
                del self._senders_by_round[ended.round_id]
            if ended.round_id in self.open:
                self.open[ended.round_id].ended.add(name)

    def _on_emission(self, emission: Emission, now: float) -> None:
        name, length = emission.name, self._length
        if len(emission.samples) != length:
            raise ProtocolError(
                f"{name} sent {len(emission.samples)} samples, but the waveform has {length}"
            )
        round_id = (emission.epoch, emission.round)
        # An air by itself may not know the strategy, and a node of wire 1.0 takes unused pilots.
        epoch, number = self._last_pilots.get(name, (0, 0))
        had_pilot = epoch == emission.epoch and number >= emission.round
        has_pilots = self._world.oscillators.has_pilots
        has_pilots[self._columns[name]] = had_pilot and self._world.setup.strategy.needs_csi
        duration = self._usual_lease if emission.duration_s is None else emission.duration_s
        self._sending[name] = Transmission(
            round_id, emission.samples, now + duration, now, bool(emission.samples.any())
        )
        self._senders_by_round[round_id] += 1
        if pending := self.open_round(round_id):
            pending.sent[name] = self._sending[name]

    def _on_pilot(self, request: PilotRequest) -> Observation:
        column = self._columns[request.name]
        if self._sessions.setdefault(request.name, request.session) != request.session:
            self._sessions[request.name] = request.session
            self._world.oscillators.restarts[column] += 1
        round_id = self._last_pilots[request.name] = (request.epoch, request.round)
        # A node that listens late hears the channel as it is now.
        heard = self.open_round(round_id) or self._newest
        assert heard
        return Observation(*round_id, heard.estimates[:, column])

    def _new_round(self, number: int) -> AirRound:
        channel = self._world.model.gains(number)
        return AirRound(channel, self._world.estimates(number, channel))
