"""How noisy readings are, as told by what a fit leaves unexplained."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import BoolArray, FloatArray

# Added to a value that may be 0, before a logarithm or a division. It is lost in any real power.
NEAR_ZERO = 1e-300
# Added to a relative variance, so that noise-free readings may still be off by 1% in amplitude.
SLIGHT_NOISE = 1e-4

# Residuals are taken to follow Student's t with this many degrees, so that outliers count little.
_DEGREES = 6
# The variance of Gaussian noise over the squared scale that a fit of that t gives it.
_GAUSSIAN_FACTOR = 1.27
# The shares of the noise that are tried as jitter. The likeliest is taken.
_JITTER_SHARES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99])
# Keeps the weights of noise-free readings finite.
_LEAST_VARIANCE = 1e-9
# A receiver's own noise is estimated as if it also had this many typical readings.
_TYPICAL_READINGS = 6
# A scale and the weights of its outliers depend on each other, so they are found in turns. More
# turns are more exact, and slower.
_SCALE_TURNS = 4
_FACTOR_TURNS = 8


@dataclass(frozen=True)
class Noise:
    """An amplitude √reading has the variance meter·(its power) + jitter·(the independent power).

    The independent power is what the same weights would give on average with random phases.

    Attributes:
        meter: The part that grows with the reading, such as an error in decibels.
        jitter: The part that does not: phase jitter, noise in the CSI and a meter's additive noise.
    """

    meter: float
    jitter: float

    @property
    def total(self) -> float:
        """The relative variance of a probe of random phases."""
        return self.meter + self.jitter

    def variance(self, power: FloatArray, independent: FloatArray) -> FloatArray:
        return self.meter * power + self.jitter * independent


def estimate_noise(squares: FloatArray, power: FloatArray, independent: FloatArray) -> Noise:
    """The likeliest noise for M squared residuals, and those readings' two powers."""
    shares = _JITTER_SHARES[:, None]
    shapes = (1 - shares) * power + shares * independent
    relative = squares / shapes + _LEAST_VARIANCE
    # The median square of Gaussian noise is about half its variance.
    scales = 2 * np.median(relative, axis=1, keepdims=True)
    for _ in range(_SCALE_TURNS):
        scales = np.mean(relative * outlier_weights(relative / scales), axis=1, keepdims=True)
    costs = np.log(scales * shapes) + (_DEGREES + 1) * np.log1p(relative / scales / _DEGREES)
    best = costs.sum(axis=1).argmin()
    total = float(scales[best, 0]) * _GAUSSIAN_FACTOR
    share = float(_JITTER_SHARES[best])
    return Noise(meter=total * (1 - share), jitter=total * share)


def receiver_factors(relative: FloatArray, valid: BoolArray) -> FloatArray:
    """How many times noisier than the rest each receiver is, and at least 1.

    `relative` holds K×T squared residuals over their variance.
    """
    factors = np.ones((len(relative), 1))
    counts = valid.sum(axis=1, keepdims=True) + _TYPICAL_READINGS
    for _ in range(_FACTOR_TURNS):
        sums = (valid * relative * outlier_weights(relative / factors)).sum(axis=1, keepdims=True)
        factors = np.maximum((sums + _TYPICAL_READINGS) / counts, 1)
    return factors[:, 0]


def outlier_weights(relative: FloatArray) -> FloatArray:
    """About 1 for squared residuals near their variance, and towards 0 for far larger ones."""
    return (_DEGREES + 1) / (_DEGREES + relative)
