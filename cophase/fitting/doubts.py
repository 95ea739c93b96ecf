"""What a log cannot tell, judged by its patterns and by how well its readings are predicted."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from cophase.fitting.receiver import median_error_db, pattern_numbers
from cophase.wording import listing
from protocol.arrays import ComplexArray, FloatArray

# Patterns for each antenna. A gain is two unknowns, so fewer than the first cannot be fitted.
# Fewer than the second can be fitted well by a wrong answer. The third leaves a margin.
FEWEST_PATTERNS, SAFE_PATTERNS, ADVISED_PATTERNS = 2, 3, 5
# Relative differences below this are taken for the rounding of logged phases.
_ROUNDING = 1e-3
# A fit is poor if its error is above this share of a constant's: 1.7 dB with random phases.
_POOR_SHARE = 0.5
# A channel has moved if that leaves at most this share of the variance, and chance would hardly.
_MOVED_SHARE, _MOVED_CHANCE = 0.7, 1e-3
# Noise grows with the reading, but that of this share of the mean power remains in a null.
_STEADY_NOISE_SHARE = 0.1
# Patterns are much alike if one holds this share of their power. Random ones give about 2/N.
_ALIKE_SHARE = 0.7


def doubts_of_patterns(weights: ComplexArray, antennas: Sequence[str]) -> Iterator[str]:
    """Why other gains would give the same readings."""
    if pattern_numbers(weights).max() + 1 < SAFE_PATTERNS * len(antennas):
        yield f"too few patterns were read; measure {ADVISED_PATTERNS * len(antennas)} in all"
    sizes = np.linalg.norm(weights, axis=0)
    _, strengths, directions = np.linalg.svd(weights / np.where(sizes, sizes, 1), False)
    unseen = directions[strengths < _ROUNDING * strengths[0]]
    if (is_unknown := (np.abs(unseen) ** 2).sum(axis=0) > _ROUNDING).any():
        names = listing(compress(antennas, is_unknown), int(is_unknown.sum()))
        yield f"the phases of {names} are unknown, as they never varied apart or never sent"
    if len(groups := _sent_together(weights)) > 1:
        firsts = listing((antennas[group] for group in groups), len(groups))
        yield (
            f"the phases between {len(groups)} groups of antennas, those of {firsts}, are unknown, "
            "as they never sent together; add patterns with all of them on"
        )
    if _are_in_step(weights**2):
        yield "phases of only 0° and 180° cannot tell any other phase from its negative"
    elif len(antennas) > 2 and weights.all() and _are_in_step(weights * weights[:, ::-1]):
        yield "steered beams alone cannot tell the array from its mirror image; add random phases"
    elif len(antennas) > 2 and strengths[0] ** 2 > _ALIKE_SHARE * len(antennas):
        yield "the patterns are so alike that other gains may fit as well; add random phases"


def doubts_of_readings(
    weights: ComplexArray, readings: FloatArray, gains: ComplexArray, error_db: float
) -> Iterator[str]:
    """Why one receiver's fit does not predict its readings."""
    if _has_moved(weights, readings, gains):
        yield "the channel moved during the log; fit its last rows alone, or measure faster"
    elif error_db >= _POOR_SHARE * median_error_db(np.median(readings, keepdims=True), readings):
        yield (
            "the fit predicts little better than a constant; the channel may have moved, a unit "
            "may be wrong, or the readings may be too few, too noisy or near the meter's floor"
        )


def _has_moved(weights: ComplexArray, readings: FloatArray, gains: ComplexArray) -> bool:
    """An F-test: do gains that change steadily, row by row, explain the errors far better?"""
    from scipy.special import fdtrc  # slow to import

    field = weights @ gains
    deviations = np.sqrt(np.abs(field) ** 2 + _STEADY_NOISE_SHARE * readings.mean())
    errors = (np.sqrt(readings) - np.abs(field)) / deviations
    slopes = weights * (np.exp(-1j * np.angle(field)) / deviations)[:, None]
    still = np.hstack([slopes.real, slopes.imag])
    moving = np.hstack([still, still * np.linspace(-1, 1, len(still))[:, None]])
    left, spare = [], []
    for model in (still, moving):
        solution, _, rank, _ = np.linalg.lstsq(model, errors, rcond=None)
        left.append(np.sum((errors - model @ solution) ** 2) + _ROUNDING**2 * len(errors))
        spare.append(len(errors) - rank)
    if not 0 < spare[1] < spare[0] or left[1] / spare[1] > _MOVED_SHARE * left[0] / spare[0]:
        return False
    ratio = (left[0] / left[1] - 1) * spare[1] / (spare[0] - spare[1])
    return bool(fdtrc(spare[0] - spare[1], spare[1], ratio) < _MOVED_CHANCE)


def _sent_together(weights: ComplexArray) -> list[int]:
    """The first antenna of each group that no pattern links with another."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    is_on = (weights != 0).astype(float)
    _, groups = connected_components(is_on.T @ is_on > 0)
    firsts = np.unique(groups, return_index=True)[1]
    return [int(first) for first in firsts if is_on[:, first].any()]


def _are_in_step(values: ComplexArray) -> bool:
    """Whether any two columns keep one phase difference, in all rows where neither is 0."""
    sizes = np.abs(values)
    return bool((np.abs(values.conj().T @ values) >= (1 - _ROUNDING) * (sizes.T @ sizes)).all())
