"""Harvesters: a receiver's RF power in, DC power out, both in watts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cophase.physics.voltage_table import VoltageTable
from cophase.settings.harvester import Harvester
from protocol.arrays import FloatArray
from protocol.errors import InputError

Curve = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Harvest:
    """The DC watts that a scenario's harvester gives. It can be pickled."""

    curve: Curve  # at the best voltage
    by_voltage: VoltageTable | None
    sensitivity: float
    memory: float  # the time constant, in samples
    follows_peaks: bool  # whether it gets the envelope, and has no time constant
    points: tuple[FloatArray, ...] | None  # of a table, as it was read
    most_dc: float  # at any RF power and voltage

    @property
    def depends_on_voltage(self) -> bool:
        return self.by_voltage is not None

    def __call__(self, rf: FloatArray, volts: FloatArray | None = None) -> FloatArray:
        """For steady RF watts, into a storage at `volts` or else at the best voltage.

        The arrays broadcast. Unless the harvester `depends_on_voltage`, only the shape of `volts`
        counts.
        """
        if volts is None:
            dc = self.curve(rf)
        elif self.by_voltage:
            dc = self.by_voltage(rf, volts)
        else:
            dc = self.curve(rf) + np.zeros(np.shape(volts))
        return np.where(rf < self.sensitivity, 0.0, dc) if self.sensitivity else dc

    def over_envelope(self, sample_powers: FloatArray) -> FloatArray:
        """The mean for RF watts whose last axis is one period of the waveform."""
        if self.memory:
            sample_powers = _low_passed(sample_powers, self.memory)
        return np.asarray(self(sample_powers).mean(axis=-1))


def make_harvest(
    settings: Harvester, sample_rate_hz: float, table: tuple[FloatArray, ...] | None = None
) -> Harvest:
    """`table` holds the points of the model "table": watts in, watts out, and perhaps volts."""
    points, by_voltage = table, VoltageTable.of(*table) if table and len(table) == 3 else None
    if by_voltage:
        table = by_voltage.levels, by_voltage.best
    curve: Curve = partial(_interpolate, *table) if table else formula_of(settings)
    knots = table[0] if table else np.empty(0)
    rf = np.concatenate([np.geomspace(1e-12, 1e6, 3601), knots])
    _check_passive(curve, rf)
    memory = settings.time_constant * sample_rate_hz
    follows_peaks = settings.envelope and not memory
    most_dc = float(curve(rf).max())
    return Harvest(curve, by_voltage, settings.sensitivity, memory, follows_peaks, points, most_dc)


def formula_of(settings: Harvester) -> Curve:
    """The curve of any model but "table", without its sensitivity."""
    if settings.model == "rational":
        return partial(_rational, settings.a_mw, settings.b_mw2, settings.c_mw)
    if settings.model == "logistic":
        return partial(_logistic, settings.saturation, settings.steepness, settings.threshold)
    assert settings.model == "linear"
    return partial(np.multiply, settings.efficiency)


def _low_passed(powers: FloatArray, memory: float) -> FloatArray:
    """The steady state of a first-order low-pass. The waveform repeats, so each harmonic of the
    last axis is scaled by the filter's response."""
    length = powers.shape[-1]
    response = 1 / (1 + 2j * np.pi * np.fft.rfftfreq(length) * memory)
    smoothed = np.fft.irfft(np.fft.rfft(powers) * response, length)
    # An envelope that is too fast for its samples rings, and a filter never overshoots.
    return np.clip(smoothed, powers.min(-1, keepdims=True), powers.max(-1, keepdims=True))


def _rational(a: float, b: float, c: float, rf: FloatArray) -> FloatArray:
    """(ax + b)/(x + c) − b/c in mW, in a form that does not cancel at small x."""
    x = rf * 1e3
    return (a - b / c) * x / (x + c) * 1e-3


def _logistic(saturation: float, steepness: float, threshold: float, rf: FloatArray) -> FloatArray:
    """Boshkovska's (Ψ − MΩ)/(1 − Ω), written as Ψ·(1 − exp(−ax)) to avoid cancellation."""
    psi = saturation * np.exp(-np.logaddexp(0, steepness * (threshold - rf)))
    return np.asarray(-psi * np.expm1(-steepness * rf))


def _interpolate(knots: FloatArray, outputs: FloatArray, rf: FloatArray) -> FloatArray:
    return np.asarray(np.interp(rf, knots, outputs, left=0.0))


def _check_passive(curve: Curve, rf: FloatArray) -> None:
    dc = curve(rf)
    if (dc < 0).any():
        raise InputError("harvester: these parameters give negative DC power")
    if (dc > rf * (1 + 1e-9)).any():
        worst = np.argmax(dc / np.maximum(rf, 1e-300))
        raise InputError(
            f"harvester: {rf[worst]:.3g} W in would give {dc[worst]:.3g} W out, "
            "more than goes in; check the units"
        )
