"""A node's rules, without I/O: messages and the time go in, actions come out.

Invariants:
- No weights have a power above the node's limit, whatever the command says.
- A command is obeyed once, and only if it answers the node's latest report in time.
- The node is silent while it measures, after its lease, and after any change of epoch.
- After a pilot window it resumes its last command, unless any of those or a silence ended it.
- A request with `keep_sending` leaves the last command on the air, and never renews its lease.
- The epoch never goes back. Only a welcome to a hello sent since the last change can change it.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from antenna_node.joining import Joining
from antenna_node.waveform import Waveform, Weights
from protocol.arrays import ComplexArray
from protocol.errors import InputError
from protocol.limits import MAX_MAGNITUDE
from protocol.messages import (
    Applied,
    Command,
    CsiReport,
    CsiRequest,
    Goodbye,
    Hello,
    Message,
    Ready,
    Silence,
    Welcome,
)
from protocol.names import NAME_RULE, is_name


@dataclass(frozen=True)
class Antenna:
    """A node's name, its power limit in watts, and the waveform that it stores."""

    name: str
    power_limit: float
    waveform: Waveform

    def __post_init__(self) -> None:
        if not is_name(self.name):
            raise InputError(f"{self.name!r} cannot be a node's name: use {NAME_RULE}")
        if not 0 <= self.power_limit <= MAX_MAGNITUDE:
            raise InputError(
                f"an antenna's power limit must be from 0 to {MAX_MAGNITUDE:g} W, "
                f"not {self.power_limit}"
            )


@dataclass(slots=True)
class Measure:
    """Fall silent, estimate the channel, and then call `measured`."""

    epoch: int
    round: int
    skip_csi: bool = False  # only fall silent, and pass None to `measured`
    keep_sending: bool = False  # with `skip_csi`: do not even fall silent


@dataclass(slots=True)
class Transmit:
    """Send the waveform under these weights (in √W), then send `acknowledgement`.

    Without one, this resumes the last command after a pilot window.
    """

    weights: Weights
    until: float
    acknowledgement: Applied | None = None


@dataclass(slots=True)
class FallSilent:
    """Stop transmitting."""


Action = Message | Measure | Transmit | FallSilent


# Not an Enum, whose members are slow to look up in Python 3.11.
_Stage = Literal["idle", "measuring", "reported"]


class NodeMachine:
    """One life of one node. Each method returns the actions to perform, in order."""

    def __init__(self, antenna: Antenna, session: int, measures_csi: bool = True) -> None:
        self.joining = Joining()
        self._antenna = antenna
        self._session = session
        self._measures_csi = measures_csi
        self._round = 0
        self._requested_at = 0.0
        self._stage: _Stage = "idle"
        self._held: Transmit | None = None  # the last command, for as long as it may be sent
        self._held_round = 0
        self._is_sending = False
        self._delayed_measure: Measure | None = None
        self._measure_at = self._window_ends = math.inf

    @property
    def deadline(self) -> float:
        """When `tick` must next be called."""
        # Without min(), since this runs at every message and was measured to matter.
        due = self.joining.hello_due
        if self._measure_at < due:
            due = self._measure_at
        if self._held and self._held.until < due:
            due = self._held.until
        if self._held and self._window_ends < due and self._may_resume:
            due = self._window_ends
        return due

    def tick(self, now: float) -> list[Action]:
        """End a lease, measure, resume or send a hello, as far as each is due."""
        actions = self._fall_silent() if self._held and now >= self._held.until else []
        if self._delayed_measure and now >= self._measure_at:
            actions.append(self._delayed_measure)
            self._delayed_measure, self._measure_at = None, math.inf
        if self._held and self._may_resume and now >= self._window_ends:
            self._is_sending = True
            actions.append(Transmit(self._held.weights, self._held.until))
        if now >= self.joining.hello_due:
            actions.append(
                Hello(
                    name=self._antenna.name,
                    session=self._session,
                    serial=self.joining.next_serial(now),
                    power_limit=self._antenna.power_limit,
                    waveform_hash=self._antenna.waveform.hash,
                    scales_amplitude=True,
                    skips_csi=True,
                    resumes=True,
                    measures_csi=self._measures_csi,
                    keeps_sending=True,
                )
            )
        return actions

    def receive(self, message: Message, now: float) -> list[Action]:
        """Act on a message from the coordinator. One that is out of turn is ignored."""
        if type(message) is CsiRequest:
            if message.epoch == self.joining.epoch and message.round > self._round:
                return self._begin_round(message, now)
        elif type(message) is Command:
            if self._is_at(message.epoch, message.round, "reported"):
                return self._obey(message, now)
        elif type(message) is Silence and message.epoch == self.joining.epoch:
            if message.round >= self._round:
                return self._go_idle(message.round)
            if message.round >= self._held_round:  # the command that is kept from an earlier round
                return self._fall_silent()
        elif type(message) is Welcome and self.joining.changes_epoch(message):
            return self._go_idle(0)
        return []

    def measured(self, request: Measure, csi: ComplexArray | None, now: float) -> list[Action]:
        """Report the result of a `Measure`, unless its round has passed."""
        if not self._is_at(request.epoch, request.round, "measuring"):
            return []
        self._stage, self.joining.last_sent = "reported", now
        if csi is None:
            return [Ready(request.epoch, request.round)]
        return [CsiReport(request.epoch, request.round, csi)]

    def leave(self) -> list[Action]:
        """Fall silent, and say goodbye if the node has joined."""
        actions, epoch = self._go_idle(self._round), self.joining.epoch
        return [*actions, Goodbye(epoch)] if epoch else actions

    @property
    def _may_resume(self) -> bool:
        return not self._is_sending and self._stage != "measuring"

    def _begin_round(self, request: CsiRequest, now: float) -> list[Action]:
        self._round, self._requested_at, self._stage = request.round, now, "measuring"
        self._delayed_measure, self._measure_at = None, math.inf
        if request.skip_csi and request.keep_sending:
            if not self._is_sending:
                self._held = None  # a pilot window had paused it
            return [Measure(request.epoch, request.round, skip_csi=True, keep_sending=True)]
        was_sending, self._is_sending = self._is_sending, False
        measure = Measure(request.epoch, request.round, request.skip_csi)
        if request.window_s is None:
            self._held = None
            return [measure]
        self._window_ends = now + request.window_s
        if request.skip_csi:
            return [measure]
        # In the middle of the window, the other nodes are most likely to be silent too.
        self._delayed_measure, self._measure_at = measure, now + request.window_s / 2
        return [FallSilent()] if was_sending else []

    def _go_idle(self, round_number: int) -> list[Action]:
        self._round, self._stage = round_number, "idle"
        self._delayed_measure, self._measure_at = None, math.inf
        return self._fall_silent()

    def _is_at(self, epoch: int, round_number: int, stage: _Stage) -> bool:
        return self._stage == stage and epoch == self.joining.epoch and round_number == self._round

    def _obey(self, command: Command, now: float) -> list[Action]:
        self._stage = "idle"
        # Timed from the request, so a command that sat in a queue gets no fresh lease.
        age = now - self._requested_at
        if age >= command.apply_within_s or age >= command.lease_s:
            return []
        amplitude = math.sqrt(self._antenna.power_limit)
        if -1 < command.amplitude < 1:
            amplitude *= abs(command.amplitude)
        if command.row is None:
            weights: Weights = (cmath.rect(amplitude, command.phase),)
        elif len(command.row) <= len(self._antenna.waveform):
            weights = command.row * (amplitude / np.linalg.norm(command.row))
        else:
            return []  # more beams than samples would alias, and could add up past the limit
        lease_ends = self._requested_at + command.lease_s
        self._held = Transmit(weights, lease_ends, Applied(command.epoch, command.round))
        self._held_round, self._is_sending, self.joining.last_sent = command.round, True, now
        return [self._held]

    def _fall_silent(self) -> list[Action]:
        """For good: the last command is forgotten."""
        was_sending, self._is_sending, self._held = self._is_sending, False, None
        return [FallSilent()] if was_sending else []
