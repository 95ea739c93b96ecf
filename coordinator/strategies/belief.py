"""What a search has learned. It is all that is kept of the probes."""

from dataclasses import dataclass, field, replace

import numpy as np

from coordinator.strategies.noise import Noise
from coordinator.strategies.probes import NodeSession
from protocol.arrays import ComplexArray, FloatArray

# Assumed until a fit has shown the noise: a meter that is off by 0.6 dB, and 3.6° of jitter.
_NOISE_OF_A_FAIR_LAB = Noise(meter=0.005, jitter=0.002)
# An absent node whose factor has a larger variance is forgotten, and probed for if it returns.
_MOST_REMEMBERED_VARIANCE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Belief:
    """Receiver k reads |gains[k]·Σ_i csi_ki·x_i·w_i|².

    Attributes:
        factors: The mean and the variance of x_i, for each node that is known.
        gains: K amplitudes, with NaN where unknown.
        gain_variance: Their relative variances.
        noise: That of a typical receiver.
        noise_factors: How many times noisier each receiver is.
    """

    factors: dict[NodeSession, tuple[complex, float]] = field(default_factory=dict)
    gains: FloatArray
    gain_variance: FloatArray
    noise: Noise
    noise_factors: FloatArray

    @classmethod
    def empty(cls, receivers: int) -> "Belief":
        return cls(
            gains=np.full(receivers, np.nan),
            gain_variance=np.full(receivers, np.inf),
            noise=_NOISE_OF_A_FAIR_LAB,
            noise_factors=np.ones(receivers),
        )

    def of(self, nodes: list[NodeSession]) -> tuple[ComplexArray, FloatArray]:
        """The means and variances of those nodes' factors: 0 and infinity where unknown."""
        if not self.factors:  # as throughout a first search, where this runs for every probe
            return np.zeros(len(nodes), complex), np.full(len(nodes), np.inf)
        pairs = [self.factors.get(node, (0j, np.inf)) for node in nodes]
        means = np.array([mean for mean, _ in pairs], complex)
        return means, np.array([variance for _, variance in pairs], float)

    def tidied(self, present: list[NodeSession]) -> "Belief":
        """Without the earlier sessions of nodes, and without absent nodes that are hardly known."""
        sessions = dict(present)
        kept: dict[str, NodeSession] = {}
        for (name, session), (_, variance) in self.factors.items():
            is_remembered = name not in sessions and variance < _MOST_REMEMBERED_VARIANCE
            if sessions.get(name) == session or is_remembered:
                kept[name] = name, session
        return replace(self, factors={node: self.factors[node] for node in kept.values()})


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """The K×N channel in the units of the readings, and how far it can be trusted."""

    channel: ComplexArray  # 0 for an unknown node, and NaN for an unknown receiver
    variance: FloatArray  # K×N
    gain_variance: FloatArray  # K, relative
    meter: FloatArray  # K, as in Noise
    jitter: FloatArray  # K, as in Noise

    def field_variance(self, weights: ComplexArray) -> FloatArray:
        """K watts: how far each field is off, through the estimate's error and through jitter."""
        powers = (np.abs(weights) ** 2).sum(axis=1)
        independent = np.abs(self.channel) ** 2 @ powers
        # An amplitude shows only one of the two dimensions in which a field jitters.
        return np.asarray(self.variance @ powers + 2 * self.jitter * independent)
