"""Harvesters: a receiver's RF power in, DC power out, both in watts."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cophase.settings.harvester import Harvester
from protocol.arrays import FloatArray
from protocol.errors import InputError

Curve = Callable[[FloatArray], FloatArray]


def make_curve(settings: Harvester, table: tuple[FloatArray, FloatArray] | None = None) -> Curve:
    """`table` holds the points of the model "table": watts in, and watts out."""
    curve = partial(_interpolate, *table) if table else formula_of(settings)
    knots = table[0] if table else np.empty(0)
    _check_passive(curve, np.concatenate([np.geomspace(1e-12, 1e6, 3601), knots]))
    return partial(_cut_off, curve, settings.sensitivity) if settings.sensitivity else curve


def formula_of(settings: Harvester) -> Curve:
    """The curve of any model but "table", without its sensitivity."""
    if settings.model == "rational":
        return partial(_rational, settings.a_mw, settings.b_mw2, settings.c_mw)
    if settings.model == "logistic":
        return partial(_logistic, settings.saturation, settings.steepness, settings.threshold)
    assert settings.model == "linear"
    return partial(np.multiply, settings.efficiency)


def mean_over_envelope(curve: Curve, sample_powers: FloatArray) -> FloatArray:
    """K watts of DC for K×L watts of RF, from rectifiers that settle within a sample."""
    return np.asarray(curve(sample_powers).mean(axis=-1))


def _cut_off(curve: Curve, sensitivity: float, rf: FloatArray) -> FloatArray:
    return np.where(rf < sensitivity, 0.0, curve(rf))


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
