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
# With less, the time from waking to browning out could round to nothing.
_LEAST_FARADS, _LEAST_VOLTS = 1e-12, 1e-6


@dataclass(frozen=True, eq=False)
class Charge:
    """The state of K receivers. One that is no device is awake from the start, and holds NaN."""

    joules: FloatArray
    awake: BoolArray
    wake_time: FloatArray  # NaN until it first wakes
    awake_s: FloatArray  # in all
    harvested: FloatArray  # joules, in the last step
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
        for key, field in Device.model_fields.items():
            is_ignored = ~is_device & (values[key] != field.default)
            if isinstance(getattr(table, key), dict) and is_ignored.any():
                name = names[is_ignored.argmax()]
                raise InputError(f"device.{key} names {name}, which has no device.capacitance")
        values["capacitance"][~is_device] = np.nan
        devices = cls(**values, harvest=harvest, duty=duty)
        rules = {
            "capacitance must be 1 pF or more": devices.capacitance >= _LEAST_FARADS,
            "off_voltage must be below on_voltage by 1 µV or more": (
                devices.on_voltage - devices.off_voltage >= _LEAST_VOLTS
            ),
            "on_voltage cannot be above max_voltage": devices.on_voltage <= devices.max_voltage,
            "initial_voltage cannot be above max_voltage": (
                devices.initial_voltage <= devices.max_voltage
            ),
        }
        if harvest.by_voltage:
            top = harvest.by_voltage.highest[-1]
            rule = f"on_voltage cannot be above {top:.4g} V, the most that harvester.table reaches"
            rules[rule] = (devices.on_voltage <= top) | devices.at_first().awake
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
        zeros = np.zeros(len(awake))
        return Charge(joules, awake, np.where(awake, 0, np.nan), zeros, zeros)

    @property
    def is_overloaded(self) -> BoolArray:
        """Who draws more than the harvester gives at any RF power."""
        return self.is_device & (self.load + self.leakage > self.duty * self.harvest.most_dc)

    def ceiling(self, rf: FloatArray) -> FloatArray:
        """The most joules at which K watts of RF still meet each load, or 0 if they never do."""
        dc = self.duty * self.harvest(rf[:, None], self._edges)
        is_met = (dc > 0) & (dc >= (self.load + self.leakage)[:, None])
        return self.joules_at((self._edges * is_met).max(axis=1))

    def after(
        self, before: Charge, seconds: float, rf: FloatArray, dc: FloatArray | None = None
    ) -> Charge:
        """The state after that long under K watts of RF, of which the silence takes its share.

        `dc` is what the harvesters give at their best voltage, if that is not the curve's value at
        the mean RF power, as when the beam ages.
        """
        steady = self.harvest(rf)
        dc = steady if dc is None else dc
        by_cell = np.repeat(dc[:, None], self._edges.shape[1] - 1, 1)
        if self.harvest.depends_on_voltage:
            # At each cell's upper edge, so that no device passes a voltage that it cannot reach.
            by_cell *= self.harvest(rf[:, None], self._edges[:, 1:])
            by_cell /= np.where(steady, steady, 1)[:, None]
            by_cell[~self.is_device] = dc[~self.is_device, None]
        incomes = (self.duty * by_cell).tolist()
        states = zip(before.joules.tolist(), before.awake.tolist(), incomes, strict=True)
        results = [
            store.after(joules, awake, income, seconds)
            if store
            else (joules, True, 0.0, seconds, income[0] * seconds)
            for store, (joules, awake, income) in zip(self._stores, states, strict=True)
        ]
        joules, awake, woke_after, awake_s, harvested = map(np.array, zip(*results, strict=True))
        wake_time = np.fmin(before.wake_time, before.time + woke_after)
        awake_s = before.awake_s + awake_s
        return Charge(joules, awake, wake_time, awake_s, harvested, before.time + seconds)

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
        stores = map(_Store, edges, *(each.tolist() for each in (on, off, self.load, self.leakage)))
        return [store if math.isfinite(store.on) else None for store in stores]


@dataclass(frozen=True)
class _Store:
    """One device, in joules and watts."""

    edges: list[float]
    on: float
    off: float
    load: float
    leakage: float

    def after(
        self, joules: float, awake: bool, incomes: list[float], seconds: float
    ) -> tuple[float, bool, float, float, float]:
        """Its energy, whether it is awake, when it woke or NaN, its time awake and its harvest.

        `incomes` holds each cell's DC power.
        """
        left, woke_after = seconds, math.nan
        # These sums start again when it first wakes, so that even a very short cycle is exact.
        passed = awake_s = harvested = earlier_awake_s = earlier_harvested = 0.0
        while left > 0:
            drain = self.leakage + self.load * awake
            edge, dc = self._next_edge(joules, incomes, drain)
            needed = (edge - joules) / (dc - drain) if edge != joules else math.inf
            step = min(needed, left)
            if edge != joules:
                joules = edge if needed <= left else joules + (dc - drain) * step
            left, passed = left - step, passed + step
            awake_s, harvested = awake_s + step * awake, harvested + step * dc
            if awake and joules <= self.off:
                awake = False
            elif not awake and joules >= self.on:
                awake = True
                if math.isnan(woke_after):
                    woke_after, earlier_awake_s, earlier_harvested = passed, awake_s, harvested
                    passed = awake_s = harvested = 0.0
                else:  # It has been here before, so it repeats that cycle to the end.
                    cycles, left = divmod(left, passed)
                    awake_s, harvested = (1 + cycles) * awake_s, (1 + cycles) * harvested
        return joules, awake, woke_after, earlier_awake_s + awake_s, earlier_harvested + harvested

    def _next_edge(self, joules: float, incomes: list[float], drain: float) -> tuple[float, float]:
        """Where the energy is heading, and the harvester's DC power on the way."""
        above, below = bisect_right(self.edges, joules), bisect_left(self.edges, joules) - 1
        if above < len(self.edges) and incomes[above - 1] > drain:
            return self.edges[above], incomes[above - 1]
        if 0 <= below < len(incomes) and incomes[below] < drain:
            return self.edges[below], incomes[below]
        if joules >= self.edges[-1]:
            return joules, incomes[-1]  # A full storage wastes what it cannot take.
        # At the highest voltage that the signal reaches, the output falls to what the device loses.
        # An empty one loses only what it gets.
        return joules, drain if joules else incomes[0]
