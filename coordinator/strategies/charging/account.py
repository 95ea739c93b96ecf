"""What the strategy knows of each device: its charge, its channel, and how it has fared."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from coordinator.planning import Reports
from coordinator.strategies.base import StatedDevices, Task
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# A device that browns out with this share of its range still in the account gets less than was
# stated. Its power is then believed to be lower by this factor, down to a limit.
_SURPRISING_SHARE = 0.15
_DISTRUST = 0.7
_LEAST_TRUST = 0.1
# A sleeper that should have woken this many times over is no longer where it was.
_MISSED_WAKINGS = 5
# A brown-out fades from the account over about this many rounds awake.
_FORGIVING_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class Account:
    """The K devices as a round begins. Reported voltages correct it, and else it runs by itself.

    Attributes:
        charge: As the stated devices would hold it.
        antennas: The names of the columns of `channel`.
        channel: The calibrated CSI, as each device last showed it, or 0 if that is not known.
        trust: The share of the predicted RF power that each is believed to get.
        brown_outs: How often each has browned out although that was foreseen. It fades.
        missed_wakings: How often in a row each has stayed asleep against the account.
        focused: The RF watts that each is believed to get from a beam of its own.
        ceiling: The most joules that this beam can keep in it, or 0 if it cannot meet its load.
        step: Seconds from the round before to this one.
    """

    devices: StatedDevices
    charge: Any
    antennas: tuple[str, ...]
    channel: ComplexArray
    trust: FloatArray
    brown_outs: FloatArray
    missed_wakings: FloatArray
    focused: FloatArray
    ceiling: FloatArray
    round: int = 0
    time: float = 0.0
    step: float = 0.0

    @classmethod
    def at_first(cls, devices: StatedDevices) -> Self:
        count = len(devices.load)
        zeros, channel = np.zeros(count), np.zeros((count, 0), complex)
        return cls(devices, devices.at_first(), (), channel, zeros + 1, zeros, zeros, zeros, zeros)

    @property
    def is_known(self) -> BoolArray:
        return np.asarray(self.channel.any(axis=1))

    @cached_property
    def full(self) -> FloatArray:
        """The ceiling, or the storage's size for a device that no known beam can keep up."""
        devices = self.devices
        can_stay_up = self.ceiling > devices.joules_at(devices.off_voltage)
        return np.where(can_stay_up, self.ceiling, devices.joules_at(devices.max_voltage))

    def with_voltages(self, volts: FloatArray) -> Self:
        """With what devices reported of the round's start. NaN leaves the account as it is."""
        joules = self.devices.joules_at(np.minimum(volts, self.devices.max_voltage))
        joules = np.where(np.isnan(joules), self.charge.joules, joules)
        return replace(self, charge=replace(self.charge, joules=joules))

    def at(self, reports: Reports, task: Task, rf: FloatArray) -> Self:
        """The account of a later round, if this one's beam gave K watts of `rf`."""
        devices, expected = self.devices, self.charge
        step = (reports.time - self.time) / (reports.round - self.round) if self.round else 0.0
        expected = devices.after(expected, step, self.trust * rf)
        if failed := self.round and reports.round - self.round - 1:
            expected = devices.after(expected, failed * step, 0 * rf)

        # Only a device that is awake sends a pilot.
        awake = reports.csi.any(axis=1) | ~devices.is_device
        on, off = devices.joules_at(devices.on_voltage), devices.joules_at(devices.off_voltage)
        is_unexpected = awake != expected.awake
        joules = np.where(is_unexpected, np.where(awake, on, off), expected.joules)
        was_awake = self.charge.awake & bool(self.round)
        joules = np.where(is_unexpected & awake & was_awake, (on + off) / 2, joules)
        has_dropped = was_awake & ~awake
        spare = (expected.joules - off) / (self.full - off)
        is_surprise = has_dropped & expected.awake & (spare > _SURPRISING_SHARE)
        missed = (self.missed_wakings + (is_unexpected & ~was_awake)) * ~awake

        channel = self._channel_for(reports.antennas) * (missed < _MISSED_WAKINGS)[:, None]
        channel[awake] = _calibrated(reports, task)[awake]
        trust = np.maximum(self.trust * np.where(is_surprise, _DISTRUST, 1), _LEAST_TRUST)
        focused = trust * (np.abs(channel) @ np.sqrt(reports.power_limits)) ** 2
        return replace(
            self,
            charge=replace(expected, joules=joules, awake=awake),
            antennas=reports.antennas,
            channel=channel,
            trust=trust,
            brown_outs=self.brown_outs * (1 - awake / _FORGIVING_ROUNDS)
            + (has_dropped & ~is_surprise),
            missed_wakings=missed,
            focused=focused,
            ceiling=devices.ceiling(focused),
            round=reports.round,
            time=reports.time,
            step=step,
        )

    def _channel_for(self, antennas: tuple[str, ...]) -> ComplexArray:
        if antennas == self.antennas:
            return self.channel
        columns = dict(zip(self.antennas, self.channel.T, strict=True))
        unknown = np.zeros(len(self.channel), complex)
        return np.column_stack([columns.get(name, unknown) for name in antennas])


def _calibrated(reports: Reports, task: Task) -> ComplexArray:
    if not (task.known_errors or task.known_scales):
        return reports.csi
    errors = [task.known_errors.get(name, 1) for name in reports.antennas]
    scales = [task.known_scales.get(name, 1) for name in task.receivers]
    return np.asarray(np.sqrt(scales)[:, None] * reports.csi * errors)
