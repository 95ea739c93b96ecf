"""One receiver's gains from its readings, by the strategies' fit, and how well they predict."""

import numpy as np

from coordinator.strategies.fitting import Equations, Prior, fit
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.retrieval import retrieve
from protocol.arrays import ComplexArray, FloatArray, IntArray

# Each fit leaves out a tenth of the patterns. A log with this many for each antenna can spare a
# third, which is quicker.
_FOLDS, _FOLDS_OF_A_LONG_LOG, _LONG_LOG = 10, 3, 10
# The spread of `Prior` and the pull of `retrieve`. Scattered antennas differ widely in strength.
# A panel's are alike, and assuming so takes 0.3 dB off the error on a real panel's noisy log.
_SCATTERED, _ALIKE = (1.5, 0.0), (0.15, 0.3)


def fit_gains(weights: ComplexArray, readings: FloatArray, are_alike: bool) -> ComplexArray:
    """The N gains h for which |weights·h|² is nearest to the T readings."""
    spread, pull = _ALIKE if are_alike else _SCATTERED
    # `ProbeLog` expects random probes: it would drop the main lobe of a beam sweep as too strong.
    sizes = np.linalg.norm(weights, axis=1)
    rows, amplitudes = weights / sizes[:, None], np.sqrt(readings + NEAR_ZERO) / sizes
    count, unit = weights.shape[1], np.sqrt(np.mean(amplitudes**2))
    amplitudes /= unit
    valid = np.ones((1, len(rows)), bool)
    equations = Equations(rows[None], amplitudes[None], valid, doubt=np.zeros(valid.shape))
    prior = Prior(np.zeros(count, complex), np.full(count, np.inf), spread)
    start = retrieve(rows, amplitudes, pull, None)
    result = fit(equations, prior, start / np.abs(start).mean())
    gain = result.gains[0]
    if np.isnan(gain):  # The readings do not follow the fit, as their errors will show.
        gain = amplitudes.mean() / np.abs(rows @ result.x).mean()
    return np.asarray(result.x * gain * unit)


def predict_left_out(weights: ComplexArray, readings: FloatArray, are_alike: bool) -> FloatArray:
    """Each reading as predicted by a fit that saw neither it nor a repeat of its pattern."""
    patterns = pattern_numbers(weights)
    is_long = patterns.max() >= _LONG_LOG * weights.shape[1]
    shuffled = np.random.default_rng(0).permutation(patterns.max() + 1)
    folds = shuffled[patterns] % (_FOLDS_OF_A_LONG_LOG if is_long else _FOLDS)
    predicted = np.empty(len(readings))
    for left_out in (folds == fold for fold in np.unique(folds)):
        gains = fit_gains(weights[~left_out], readings[~left_out], are_alike)
        predicted[left_out] = np.abs(weights[left_out] @ gains) ** 2
    return predicted


def pattern_numbers(weights: ComplexArray) -> IntArray:
    """T numbers from 0, which are equal where a pattern is repeated."""
    rounded = np.round(weights / (np.abs(weights).max(initial=0) or 1), 6)
    return np.unique(rounded, axis=0, return_inverse=True)[1].ravel()


def median_error_db(predicted: FloatArray, readings: FloatArray) -> float:
    ratios = np.log10(predicted + NEAR_ZERO) - np.log10(readings + NEAR_ZERO)
    return float(10 * np.median(np.abs(ratios)))
