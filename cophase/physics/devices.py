"""Devices without a battery, which store the energy ½CV² and run on it.

That energy grows by DC − leakage, less the load while the device is awake. The voltages are cut
into cells, within each of which that power is constant. So the energy moves in straight lines from
edge to edge, which is worked out exactly, however long a step is.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cophase.physics.harvesters import Harvest
from cophase.settings.device import Device
from cophase.settings.resolving import one_each
from protocol.arrays import BoolArray, FloatArray
from protocol.errors import InputError

# For a rectifier that depends on the voltage, this gives steps of about 25 mV. Others need none.
_CELLS = 128


@dataclass(frozen=True, eq=False)
class Charge:
    """The state of K receivers. One that is no device is awake from the start, and holds NaN."""

    joules: FloatArray
    awake: BoolArray
    wake_time: FloatArray  # NaN until it first wakes
    awake_s: FloatArray  # in all
    time: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Devices:
    """What is stated of K receivers, which is also what a strategy is told."""

    capacitance: FloatArray  # NaN for a receiver that is no device
    on_voltage: FloatArray
    off_voltage: FloatArray
    max_voltage: FloatArray
    initial_voltage: FloatArray
    load: FloatArray
    leakage: FloatArray
    harvest: Harvest
    duty: float  # the share of the time in which the beam is up

    @classmethod
    def of(cls, table: Device, names: tuple[str, ...], harvest: Harvest, duty: float) -> Self:
        """Raises InputError for values that contradict each other."""
        values = {
            key: one_each(f"device.{key}", getattr(table, key), names, field.default)
            for key, field in Device.model_fields.items()
        }
        is_device = values["capacitance"] > 0
        if not is_device.any():
            raise InputError("the table device needs a capacitance, in farads")
        values["capacitance"][~is_device] = np.nan
        devices = cls(**values, harvest=harvest, duty=duty)
        rules = {
            "off_voltage must be below on_voltage": devices.off_voltage < devices.on_voltage,
            "on_voltage cannot be above max_voltage": devices.on_voltage <= devices.max_voltage,
            "initial_voltage cannot be above max_voltage": (
                devices.initial_voltage <= devices.max_voltage
            ),
        }
        for rule, holds in rules.items():
            if (is_wrong := is_device & ~holds).any():
                raise InputError(f"device.{rule}, and for {names[is_wrong.argmax()]} it is not so")
        return devices

    @property
    def is_device(self) -> BoolArray:
        return np.isfinite(self.capacitance)

    def joules_at(self, volts: FloatArray) -> FloatArray:
        return self.capacitance / 2 * volts**2

    def volts_at(self, joules: FloatArray) -> FloatArray:
        return np.sqrt(2 * joules / self.capacitance)

    def at_first(self) -> Charge:
        awake = ~self.is_device | (self.initial_voltage >= self.on_voltage)
        joules = self.joules_at(self.initial_voltage)
        return Charge(joules, awake, np.where(awake, 0, np.nan), np.zeros(len(awake)))

    def after(
        self, before: Charge, seconds: float, rf: FloatArray, dc: FloatArray | None = None
    ) -> Charge:
        """The state after that long under K watts of RF, of which the silence takes its share.

        `dc` is what the harvesters give at their best voltage, if that is not the curve's value at
        the mean RF power, as when the beam ages.
        """
        steady = self.harvest(rf)
        by_cell = np.repeat((steady if dc is None else dc)[:, None], self._edges.shape[1] - 1, 1)
        if self.harvest.depends_on_voltage:
            # At each cell's upper edge, so that no device passes a voltage that it cannot reach.
            by_cell *= self.harvest(rf[:, None], self._edges[:, 1:])
            by_cell /= np.where(steady, steady, 1)[:, None]
        gains = (self.duty * by_cell - self.leakage[:, None]).tolist()
        states = zip(before.joules.tolist(), before.awake.tolist(), gains, strict=True)
        results = [
            store.after(joules, awake, gain, seconds) if store else (joules, True, 0.0, seconds)
            for store, (joules, awake, gain) in zip(self._stores, states, strict=True)
        ]
        joules, awake, woke_after, awake_s = map(np.array, zip(*results, strict=True))
        wake_time = np.fmin(before.wake_time, before.time + woke_after)
        return Charge(joules, awake, wake_time, before.awake_s + awake_s, before.time + seconds)

    @cached_property
    def _edges(self) -> FloatArray:
        """Each receiver's rising voltages, among them those at which it wakes and browns out."""
        steps = np.linspace(0, 1, _CELLS + 1 if self.harvest.depends_on_voltage else 2)
        edges = [self.on_voltage, self.off_voltage, np.outer(self.max_voltage, steps)]
        return np.sort(np.column_stack(edges))

    @cached_property
    def _stores(self) -> list["_Store | None"]:
        edges = self.joules_at(self._edges.T).T.tolist()
        on, off = self.joules_at(self.on_voltage), self.joules_at(self.off_voltage)
        stores = map(_Store, edges, on.tolist(), off.tolist(), self.load.tolist())
        return [store if math.isfinite(store.on) else None for store in stores]


@dataclass(frozen=True)
class _Store:
    """One device, in joules and watts."""

    edges: list[float]
    on: float
    off: float
    load: float

    def after(
        self, joules: float, awake: bool, gains: list[float], seconds: float
    ) -> tuple[float, bool, float, float]:
        """Its energy, whether it is awake, when it woke or NaN, and how long it was awake.

        `gains` holds each cell's power without the load.
        """
        left, awake_s, woke_after, awake_s_by_then = seconds, 0.0, math.nan, 0.0
        while left > 0:
            edge, power = self._next_edge(joules, gains, self.load if awake else 0.0)
            needed = (edge - joules) / power if power else math.inf
            step = min(needed, left)
            joules = edge if needed <= left else joules + power * step
            left, awake_s = left - step, awake_s + step * awake
            if awake and joules <= self.off:
                awake = False
            elif not awake and joules >= self.on:
                awake = True
                if math.isnan(woke_after):
                    woke_after, awake_s_by_then = seconds - left, awake_s
                elif period := seconds - left - woke_after:
                    # It has been here before, so it repeats that cycle to the end.
                    cycles, left = divmod(left, period)
                    awake_s += cycles * (awake_s - awake_s_by_then)
        return joules, awake, woke_after, awake_s

    def _next_edge(self, joules: float, gains: list[float], load: float) -> tuple[float, float]:
        """Where the energy is heading and how fast, or a power of 0 if it rests."""
        above, below = bisect_right(self.edges, joules), bisect_left(self.edges, joules) - 1
        if above < len(self.edges) and gains[above - 1] > load:
            return self.edges[above], gains[above - 1] - load
        if 0 <= below < len(gains) and gains[below] < load:
            return self.edges[below], gains[below] - load
        return joules, 0.0
