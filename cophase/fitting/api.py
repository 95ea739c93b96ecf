"""`fit` and its result."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cophase.fitting.doubts import FEWEST_PATTERNS, doubts_of_patterns, doubts_of_readings
from cophase.fitting.receiver import fit_gains, median_error_db, pattern_numbers, predict_left_out
from cophase.wording import listing
from protocol.arrays import ComplexArray, FloatArray
from protocol.errors import InputError
from protocol.names import antenna_names, receiver_names

# The most antennas or receivers, and patterns × antennas × receivers. A fit then takes minutes.
_MAX_COUNT, _MAX_SIZE = 256, 4_000_000
# A reading of over N times this many upper quartiles is a glitch, and would spoil the fit.
_WILD = 30


@dataclass(frozen=True, eq=False)
class Fit:
    """The channel that `fit` found behind T patterns, and how far it can be trusted.

    Attributes:
        gains: K×N, so that receiver k reads |gains[k]·w|² watts. No reading shows the common phase
            of a row. A receiver with too few readings has zeros, and an error of NaN.
        error_db: K median errors on readings that were left out of the fit.
        predicted: T×K watts, each from a fit that left its pattern out, and NaN for no reading.
        doubts: What the log cannot tell, in sentences.
    """

    gains: ComplexArray
    error_db: FloatArray
    predicted: FloatArray
    doubts: tuple[str, ...]


def fit(weights: ArrayLike, readings: ArrayLike) -> Fit:
    """Find the channel from the patterns that an array sent and the power that was read for each.

    Args:
        weights: T×N complex weights in √W, in the order in which they were sent.
        readings: T or T×K watts, with NaN for no reading.

    Returns:
        The gains for `solve`, their error, and doubts, which also go to the `cophase` logger.

    Raises:
        InputError: The arrays are bad or too large, or no receiver read 2N different patterns.
    """
    try:
        sent = np.asarray(weights, complex)
        read = np.asarray(readings).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("weights must be an array of numbers, and readings of real ones") from None
    if sent.ndim != 2 or read.ndim not in (1, 2) or len(sent) != len(read) or not read.size:
        raise InputError(f"weights are T×N and readings T or T×K, not {sent.shape}, {read.shape}")
    if not np.isfinite(sent).all() or (read < 0).any() or np.isinf(read).any():
        raise InputError("weights must be finite, and readings must be watts, not dBm, or NaN")
    read = read.reshape(len(sent), -1)
    result = fit_named(sent, read, antenna_names(sent.shape[1]), receiver_names(read.shape[1]))
    for doubt in result.doubts:
        logging.getLogger("cophase").warning("%s", doubt)
    return result


def fit_named(
    weights: ComplexArray, readings: FloatArray, antennas: Sequence[str], receivers: Sequence[str]
) -> Fit:
    """`fit` for checked T×N and T×K arrays. It logs nothing, and its doubts use these names."""
    shape = (len(receivers), len(antennas))
    if len(antennas) < 2 or max(shape) > _MAX_COUNT or weights.size * len(receivers) > _MAX_SIZE:
        raise InputError(
            f"a fit takes 2 to {_MAX_COUNT} antennas, up to {_MAX_COUNT} receivers, and patterns × "
            f"antennas × receivers up to {_MAX_SIZE:,}; "
            f"this log has {len(weights):,} × {len(antennas):,} × {len(receivers):,}"
        )
    usable = (np.isfinite(readings) & weights.any(axis=1, keepdims=True)).T
    numbers, fewest = pattern_numbers(weights), FEWEST_PATTERNS * len(antennas)
    counts = [len(np.unique(numbers[rows])) for rows in usable & (readings.T > 0)]
    if max(counts) < fewest:
        raise InputError(f"too few different patterns were read: {max(counts)} of {fewest} needed")
    gains, error_db = np.zeros(shape, complex), np.full(len(receivers), np.nan)
    predicted, doubted = np.full(readings.shape, np.nan), defaultdict(list)
    for k, rows in enumerate(usable):
        if counts[k] < fewest:
            doubted["too few patterns were read, so the gains count as 0"].append(receivers[k])
            continue
        ceiling = _WILD * len(antennas) * np.quantile(readings[rows, k], 0.75)
        if ceiling and (readings[rows, k] > ceiling).any():
            doubted["readings far above all others were left out"].append(receivers[k])
            rows &= readings[:, k] <= ceiling
        sent, read = weights[rows], readings[rows, k]
        trials = {alike: predict_left_out(sent, read, alike) for alike in (False, True)}
        # The mean error of the amplitudes is steadier than the median in dB, so it chooses.
        _, are_alike = min((abs(trials[each] ** 0.5 - read**0.5).mean(), each) for each in trials)
        gains[k] = fit_gains(sent, read, are_alike)
        predicted[rows, k] = trials[are_alike]
        error_db[k] = median_error_db(trials[are_alike], read)
        of_readings = doubts_of_readings(sent, read, gains[k], error_db[k])
        for doubt in (*doubts_of_patterns(sent, antennas), *of_readings):
            doubted[doubt].append(receivers[k])
    doubts = tuple(
        doubt if len(names) == len(receivers) else f"at {listing(names, len(names))}, {doubt}"
        for doubt, names in doubted.items()
    )
    return Fit(gains, error_db, predicted, doubts)
