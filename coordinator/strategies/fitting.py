"""Fit N complex factors x and K gains g to amplitudes b_kt ≈ g_k·|a_kt·x|, and say how well.

This is weighted least squares by Gauss–Newton steps. The gains have a closed form for any x, so
they are projected out. The weights come from the noise, which is estimated in turn from the
residuals. The inverse of the last normal matrix is the covariance of x (Laplace's approximation).
"""

from dataclasses import dataclass

import numpy as np

from coordinator.strategies.noise import (
    NEAR_ZERO,
    SLIGHT_NOISE,
    Noise,
    estimate_noise,
    outlier_weights,
    receiver_factors,
)
from protocol.arrays import BoolArray, ComplexArray, FloatArray, unit_phasors

# The noise is estimated this many times, each after at most this many steps. More are more exact,
# and slower.
_PASSES = 3
_STEPS_A_PASS = 6
# A step is tried at this many lengths, each half of the last, until one lowers the cost.
_STEP_LENGTHS = 10
# A pass ends when a step lowers the cost by less than this, plus this share of it. The cost is a
# χ², in which a move by one deviation counts 1.
_LEAST_PROGRESS = 0.5
_LEAST_PROGRESS_SHARE = 0.01
# The variance, in rad², of a phase about which nothing is known. A uniform one has π²/3.
_UNKNOWN_PHASE = 3.0

# At first the variance is taken as this many median squared residuals. For Gaussian noise it is
# 2.2 of them, so this is a little lenient with outliers.
_MEDIANS_A_VARIANCE = 3
# A poor start looks like much noise. That is capped here, or the prior would outweigh the readings.
_MOST_FIRST_VARIANCE = 0.03
# A residual is taken to show at least this share of its noise, however far the fit has bent to it.
_LEAST_VISIBLE_SHARE = 0.02
# For its variance, an amplitude counts as at most this many times the fitted one. Otherwise an
# outlier would excuse itself.
_MOST_AMPLITUDE_RATIO = 2
# Keeps a variance above 0 and a matrix invertible, among values near 1.
_TINY = 1e-12
# Keeps a surprise finite where the readings say nothing of a node, as a share of its variance.
_LEAST_ROOM_TO_MOVE = 1e-9

# A receiver follows the fit if its mean error is below this share of a constant's. Tuned by trial:
# a higher share keeps noisier receivers, but also some that read nonsense.
_SHARE_OF_A_CONSTANTS_ERROR = 0.72
# That test says little with fewer readings, or if one antenna gives over this share of the power,
# since a constant is then the right answer. The error must then be below this share of the level.
_FEWEST_TELLING_READINGS = 8
_DOMINANT_SHARE = 0.7
_SHARE_OF_THE_LEVEL = 0.25


@dataclass(frozen=True, eq=False)
class Equations:
    """What K receivers read of T probes by N nodes, scaled to be near 1."""

    rows: ComplexArray  # K×T×N, each of norm 1
    amplitudes: FloatArray  # K×T, and 0 where not valid
    valid: BoolArray  # K×T
    doubt: FloatArray  # K×T, the power of nodes that may or may not have sent


@dataclass(frozen=True, eq=False)
class Prior:
    """Each x_i is near `mean`, or if its variance is infinite, |x_i| is within `spread` of 1."""

    mean: ComplexArray
    variance: FloatArray
    spread: float

    @property
    def is_known(self) -> BoolArray:
        return np.isfinite(self.variance)

    def centre(self, x: ComplexArray) -> ComplexArray:
        """The likeliest values that are nearest to x."""
        return np.where(self.is_known, self.mean, np.exp(1j * np.angle(x)))

    def precisions(self) -> tuple[FloatArray, FloatArray]:
        """One over the variances along each x_i, and across it."""
        known = 2 / self.variance
        return (
            np.where(self.is_known, known, self.spread**-2),
            np.where(self.is_known, known, 1 / _UNKNOWN_PHASE),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    x: ComplexArray
    variance: FloatArray  # N, without the common phase and size, which no reading shows
    gains: FloatArray  # K, and NaN for a receiver whose readings do not follow the fit
    gain_variance: FloatArray  # K, relative
    noise: Noise
    noise_factors: FloatArray  # K
    surprise: FloatArray  # N squared moves from the prior's mean, over what chance would give
    prediction_error: float  # the relative variance of the predicted amplitude of a probe


def fit(equations: Equations, prior: Prior, start: ComplexArray) -> Fit:
    """The best fit near `start`."""
    import scipy.linalg  # slow to import, and most runs never get here

    rows, amplitudes, valid = equations.rows, equations.amplitudes, equations.valid
    row_powers = np.abs(rows) ** 2
    x = start
    # Until the noise is known, all readings count alike, but for those that are far off.
    gains = _gains(np.abs(rows @ x), amplitudes, valid.astype(float))
    squares = (gains * np.abs(rows @ x) - amplitudes) ** 2
    typical = _MEDIANS_A_VARIANCE * np.median(squares[valid]) + SLIGHT_NOISE
    weights = valid * outlier_weights(squares / typical) / min(typical, _MOST_FIRST_VARIANCE)
    for _ in range(_PASSES):
        x, jacobian, factor = _descend(equations, prior, x, weights)
        moduli = np.abs(rows @ x)
        gains = _gains(moduli, amplitudes, weights)
        fitted = gains * moduli
        # A fit bends towards each reading by that reading's leverage, which hides as much noise.
        leverage = (scipy.linalg.solve_triangular(factor, jacobian.T, lower=True) ** 2).sum(axis=0)
        leverage = leverage.reshape(valid.shape) + row_shares(weights * moduli**2)
        squares = (fitted - amplitudes) ** 2 / np.maximum(1 - leverage, _LEAST_VISIBLE_SHARE)
        power = (fitted**2 + np.minimum(amplitudes, _MOST_AMPLITUDE_RATIO * fitted) ** 2) / 2
        independent = gains**2 * (row_powers @ np.abs(x) ** 2) + _TINY
        noise = estimate_noise(squares[valid], power[valid], independent[valid])
        variances = noise.variance(power, independent)
        factors = receiver_factors(squares / variances, valid)
        variances = variances * factors[:, None] + gains**2 * equations.doubt / 2
        weights = valid * outlier_weights(squares / variances) / variances

    x, _, factor = _descend(equations, prior, x, weights)
    variance, raw_variance = _variances(factor, x, row_powers[valid].mean(axis=0))
    moduli = np.abs(rows @ x)
    gains = _gains(moduli, amplitudes, weights)
    known = prior.is_known
    surprise = np.zeros(len(x))
    room_to_move = np.maximum(prior.variance - raw_variance, _LEAST_ROOM_TO_MOVE * prior.variance)
    surprise[known] = np.abs(x - prior.mean)[known] ** 2 / room_to_move[known]
    follows = _follows(np.sqrt(squares), equations)
    # Twice what the readings alone would leave, to allow for the error of x.
    gain_variance = 2 / ((weights * (gains * moduli) ** 2).sum(axis=1) + _TINY)
    return Fit(
        x=x,
        variance=variance,
        gains=np.where(follows, gains[:, 0], np.nan),
        gain_variance=gain_variance,
        noise=noise,
        noise_factors=factors,
        surprise=surprise,
        prediction_error=float(np.mean((leverage * variances / independent)[valid])),
    )


def row_shares(values: FloatArray) -> FloatArray:
    return np.asarray(values / (values.sum(axis=1, keepdims=True) + NEAR_ZERO))


def _gains(moduli: FloatArray, amplitudes: FloatArray, weights: FloatArray) -> FloatArray:
    """K×1: the g_k that minimise Σ_t weight·(g_k·modulus − amplitude)²."""
    products = (weights * moduli * amplitudes).sum(axis=1, keepdims=True)
    return np.asarray(products / ((weights * moduli**2).sum(axis=1, keepdims=True) + NEAR_ZERO))


def _descend(
    equations: Equations, prior: Prior, x: ComplexArray, weights: FloatArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """A better x, with the last weighted Jacobian and the Cholesky factor of its normal matrix.

    The 2N real unknowns are the moves along each x_i, and then those across it.
    """
    import scipy.linalg  # slow to import, and most runs never get here

    rows, amplitudes, roots = equations.rows, equations.amplitudes, np.sqrt(weights)
    along, across = prior.precisions()

    def cost(x: ComplexArray) -> float:
        moduli = np.abs(rows @ x)
        residuals = _gains(moduli, amplitudes, weights) * moduli - amplitudes
        return float((weights * residuals**2).sum() + along @ np.abs(x - prior.centre(x)) ** 2)

    for _ in range(_STEPS_A_PASS):
        field, directions = rows @ x, np.exp(1j * np.angle(x))
        moduli = np.abs(field)
        gains = _gains(moduli, amplitudes, weights)
        slopes = rows * directions * (roots * gains * unit_phasors(field).conj())[..., None]
        jacobian = np.concatenate([slopes.real, -slopes.imag], axis=2)
        by_gain = np.sqrt(row_shares(weights * moduli**2))
        jacobian -= by_gain[..., None] * (by_gain[:, None] @ jacobian)
        jacobian = jacobian.reshape(-1, 2 * len(x))

        normal = jacobian.T @ jacobian
        diagonal = np.diag_indices_from(normal)
        normal[diagonal] += np.concatenate([along, across]) + _TINY * normal[diagonal].max()
        factor = scipy.linalg.cholesky(normal, lower=True, check_finite=False)
        offsets = along * (x - prior.centre(x)) * directions.conj()
        gradient = jacobian.T @ (roots * (gains * moduli - amplitudes)).ravel()
        gradient += np.concatenate([offsets.real, offsets.imag])
        step = -scipy.linalg.cho_solve((factor, True), gradient, check_finite=False)
        move = (step[: len(x)] + 1j * step[len(x) :]) * directions

        before = cost(x)
        candidates = (x + move / 2**halvings for halvings in range(_STEP_LENGTHS))
        x = next((candidate for candidate in candidates if cost(candidate) < before), x)
        if before - cost(x) < _LEAST_PROGRESS + _LEAST_PROGRESS_SHARE * before:
            break
    return x, jacobian, factor


def _variances(
    factor: FloatArray, x: ComplexArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each x_i's variance without the part that turns or scales all alike, and with it.

    `shares` says how much each node counts in what is common.
    """
    import scipy.linalg  # slow to import, and most runs never get here

    count = len(x)
    # The covariance is root·rootᵀ, so each column is an independent error of x.
    root = scipy.linalg.solve_triangular(factor, np.eye(2 * count), lower=True).T
    errors = root[:count] + 1j * root[count:]
    sizes = np.abs(x)
    common = (shares * sizes) @ errors / (shares @ sizes**2 + NEAR_ZERO)
    own = errors - np.outer(sizes, common)
    return (np.abs(own) ** 2).sum(axis=1) + _TINY, (np.abs(errors) ** 2).sum(axis=1)


def _follows(errors: FloatArray, equations: Equations) -> BoolArray:
    """Which receivers the fit explains clearly better than a constant does, given K×T errors."""
    valid, amplitudes = equations.valid, equations.amplitudes
    counts = valid.sum(axis=1)

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray((valid * values).sum(axis=1) / np.maximum(counts, 1))

    level = mean(amplitudes)
    error_of_a_constant = mean(np.abs(amplitudes - level[:, None]))
    is_better = mean(errors) < _SHARE_OF_A_CONSTANTS_ERROR * error_of_a_constant
    strongest_share = mean(np.abs(equations.rows).max(axis=2) ** 2)
    cannot_tell = (strongest_share > _DOMINANT_SHARE) | (counts < _FEWEST_TELLING_READINGS)
    is_near = mean(errors) < _SHARE_OF_THE_LEVEL * level
    return np.asarray((level > 0) & (is_better | (cannot_tell & is_near)))
