"""Calls users' rules and strategies, and checks what they return. Every error names them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from traceback import walk_tb
from typing import Any

import numpy as np

from coordinator.solver.checks import as_numbers
from coordinator.solver.linalg import energy
from protocol.arrays import ComplexArray, FloatArray
from protocol.errors import InputError
from protocol.names import printable

# Single precision and iterative solvers miss a limit by about this share of it.
_POWER_ROUNDING = 1e-6
_DOUBLE_ROUNDING = 1e-12
# No null is exact. This is a share of the largest amplitude that the receiver could get.
_FIELD_ROUNDING = 1e-7


def name_of(code: Any) -> str:
    """MODULE:NAME, for a function, a class or any other object that can be called."""
    while isinstance(code, partial):
        code = code.func
    named = code if hasattr(code, "__qualname__") else type(code)
    module = getattr(named, "__module__", None) or "builtins"
    return one_line(f"{module}:{named.__qualname__.rpartition('<locals>.')[2]}", 120)


def one_line(text: object, limit: int = 500) -> str:
    """Users' text, made safe and short enough to be shown and recorded."""
    line = printable(" ".join(str(text)[: 4 * limit].split()))
    return line if len(line) <= limit else line[: limit - 1] + "…"


@contextmanager
def blaming(who: str) -> Iterator[None]:
    """Turn whatever the user's code raises inside this block into a one-line InputError."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # sys.exit() must not end a coordinator either
        text = one_line(error, 300)
        cause = f"{type(error).__name__}: {text}" if text else type(error).__name__
        raise InputError(f"{who} raised {cause}{_place_of(error)}") from error


def _place_of(error: BaseException) -> str:
    """The last line that ran in the file of the user's function."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in walk_tb(error.__traceback__)
        if not str(frame.f_globals.get("__name__")).startswith(("coordinator.", "cophase."))
    ]
    lines = [line for file, line in places if file == places[0][0]]
    return f" (line {lines[-1]})" if lines else ""


def checked_weights(
    who: str,
    given: Any,
    limits: FloatArray,
    phase_bits: int | None,
    antennas: tuple[str, ...] = (),
) -> ComplexArray:
    """A new N×r array within the N `limits`, and on the phase grid if there is one.

    Raises:
        InputError: `given` is not N or N×r finite numbers, or it has too much power.
    """
    weights = as_numbers(f"the weights of {who}", given, kinds="iufc").astype(complex)
    if weights.ndim not in (1, 2) or len(weights) != len(limits) or not weights.size:
        raise InputError(
            f"{who} returned weights of shape {weights.shape}; {len(limits)} antennas need the "
            f"shape ({len(limits)},), or ({len(limits)}, r) for r beams"
        )
    weights = np.ascontiguousarray(weights.reshape(len(limits), -1))

    def antenna(index: np.intp) -> str:
        return f"antenna {antennas[index] if antennas else index}"

    if not (is_finite := np.isfinite(weights).all(axis=1)).all():
        raise InputError(
            f"{who} returned a weight that is not finite, for {antenna(is_finite.argmin())}"
        )
    with np.errstate(over="ignore"):
        powers = (np.abs(weights) ** 2).sum(axis=1)
    if (is_over := powers > limits * (1 + _POWER_ROUNDING)).any():
        first = is_over.argmax()
        raise InputError(
            f"{who} returned too much power: {powers[first]:.7g} W for {antenna(first)}, whose "
            f"limit is {limits[first]:.7g} W; a weight is in √W"
        )
    if (is_over := powers > limits * (1 + _DOUBLE_ROUNDING)).any():
        # All together, so that the beam keeps its shape and its nulls.
        weights *= np.sqrt((limits[is_over] / powers[is_over]).min())
    return weights if phase_bits is None else _on_grid(who, weights, phase_bits)


def _on_grid(who: str, weights: ComplexArray, bits: int) -> ComplexArray:
    if weights.shape[1] > 1:
        raise InputError(f"{who} returned {weights.shape[1]} beams, but phase_bits needs one beam")
    return rounded_phases(weights, bits)


def rounded_phases(weights: ComplexArray, bits: int) -> ComplexArray:
    step = 2 * np.pi / 2**bits
    return np.asarray(np.abs(weights) * np.exp(1j * step * np.rint(np.angle(weights) / step)))


def at_their_limits(who: str, weights: ComplexArray, limits: FloatArray) -> ComplexArray:
    """Checked `weights` as they are sent under `phase_only`: at exactly the limit, or 0.

    Raises:
        InputError: They have several beams, or an amplitude in between.
    """
    if weights.shape[1] > 1:
        raise InputError(f"{who} returned {weights.shape[1]} beams, but phase_only needs one beam")
    powers = energy(weights)
    is_sending = powers > 0
    # Twice, since checked_weights may have turned all of them down by that share.
    if (is_low := is_sending & (powers < limits * (1 - 2 * _POWER_ROUNDING))).any():
        first = is_low.argmax()
        raise InputError(
            f"{who} returned {powers[first]:.7g} W for antenna {first}, but under phase_only it "
            f"sends its limit of {limits[first]:.7g} W or nothing"
        )
    return np.asarray((np.sqrt(limits) * is_sending)[:, None] * np.exp(1j * np.angle(weights)))


def check_caps(
    who: str,
    weights: ComplexArray,
    channel: ComplexArray,
    limits: FloatArray,
    caps: Mapping[int, float],
    receivers: tuple[str, ...] = (),
) -> None:
    """Raise InputError if N×r `weights` break a cap. A row of `channel` with NaN proves nothing."""
    for receiver, cap in caps.items():
        gains = channel[receiver]
        watts = float(energy(gains @ weights))
        if np.sqrt(watts) > np.sqrt(cap) + _FIELD_ROUNDING * (np.abs(gains) @ np.sqrt(limits)):
            raise InputError(
                f"{who} returned weights that break a cap: {watts:.7g} W at receiver "
                f"{receivers[receiver] if receivers else receiver}, whose cap is {cap:.7g} W"
            )
