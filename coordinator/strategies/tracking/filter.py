"""An extended Kalman filter over each link's phase, frequency and size.

Receiver k reads the square of the amplitude |Σ_i csi_ki·exp(s_k + a_ri + jφ_ri)·w_i|. With CSI all
receivers share one row r, which holds the radios' errors. Without, the CSI is all ones, and each
receiver has a row of its own, which holds its channel.

Time counts in usual rounds. Over a time t, φ grows by ω·t, and φ, ω and a all take random steps.
The size a is also pulled back towards its usual value, as scattered signals fade and return.
No reading shows a phase or a frequency that a whole row shares, so that part of the covariance is
projected out. Otherwise it would grow without end.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.tracking.layout import Layout
from coordinator.strategies.tracking.noise import NoiseLearner, Update
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# Beyond about a radian a phase's variance means nothing, and a larger one would stop the learning.
_MOST_PHASE_VARIANCE = 1.3
# A reading that is further from its prediction counts as if it were this many deviations off.
_MOST_DEVIATIONS = 3
# An amplitude cannot go below 0, so one with a large relative variance v is no straight line in the
# state. This many times v² is added to its noise. Less makes the filter too sure of probes near a
# null, and more wastes them.
_FOLDING = 0.3
# A size keeps within about this many nepers of its usual value, which follows it by this share a
# round. Without that pull, the filter explains lost phases by small sizes, and never recovers.
_SIZE_SPREAD = 0.22
_FORGETTING = 0.002


@dataclass(frozen=True)
class Expectation:
    """What K receivers should read of M patterns. All but the amplitudes are relative to them."""

    amplitudes: FloatArray  # K×M
    slopes: FloatArray  # K×M×(2N + 1), by the entries of `Layout.seen_by`
    variances: FloatArray  # K×M: from the state's errors, the meter, and what slopes leave out


class _View(NamedTuple):
    """The state as each receiver sees it."""

    mean_gains: ComplexArray  # K×N
    covariance: FloatArray  # K×(2N + 1)×(2N + 1), by the entries of `Layout.seen_by`


class PhaseFilter:
    """Each of N slots holds a node, or is empty.

    Attributes:
        state, covariance: As `layout` arranges them.
        is_locked: N booleans: whether the slot's node is known.
        usual_sizes: By row and slot, the value that each size returns to.
    """

    def __init__(self, layout: Layout, random: np.random.Generator) -> None:
        self.layout = layout
        self.state = np.zeros(layout.length)
        self.covariance = np.zeros((layout.length, layout.length))
        self.is_locked = np.zeros(layout.slots, bool)
        self.usual_sizes = np.zeros((layout.rows, layout.slots))
        self.noise = NoiseLearner(layout, random)
        self._shared = self._own = np.zeros((layout.links, layout.links))
        self._since_update = 0.0
        self._strengths = np.ones((len(layout.scale), layout.slots))
        self._view: _View | None = None  # until the state changes

    def set_strengths(self, strengths: FloatArray) -> None:
        """The K×N moduli of the CSI times the nodes' largest amplitudes, in this round."""
        self._strengths, self._view = strengths, None

    def gains(self) -> ComplexArray:
        """K×N: the factors on the CSI, with 0 for an empty slot."""
        at, state = self.layout, self.state
        logs = (state[at.size] + 1j * state[at.phase])[at.row_of] + state[at.scale, None]
        return np.asarray(np.exp(logs) * self.is_locked)

    def usual_gains(self) -> FloatArray:
        """K×N: the moduli of `gains`, if all sizes were as usual."""
        logs = self.usual_sizes[self.layout.row_of] + self.state[self.layout.scale, None]
        return np.asarray(np.exp(logs) * self.is_locked)

    def mean_gains(self) -> ComplexArray:
        """A phasor whose angle has the variance p is shorter by exp(−p/2) on average."""
        return self._seen().mean_gains

    def _seen(self) -> _View:
        """A receiver's phases count from their mean, weighted by its amplitudes.

        Otherwise the doubt about nodes that it hardly hears would seem to spoil its beam.
        """
        if self._view is None:
            gains, slots = self.gains(), self.layout.slots
            sizes = self._strengths * np.abs(gains)
            shares = sizes / (sizes.sum(axis=1, keepdims=True) + NEAR_ZERO)
            covariance = self.covariance.take(self.layout.seen_pairs)
            of_phases = covariance[:, :slots, :slots]
            of_phases -= of_phases @ shares[:, :, None]
            of_phases -= shares[:, None, :] @ of_phases
            shortening = np.exp(-of_phases.diagonal(axis1=1, axis2=2) / 2)
            self._view = _View(gains * shortening, covariance)
        return self._view

    def phase_variances(self, ahead: float = 0.0) -> FloatArray:
        """By row and slot: as they are, or as the frequencies' errors will soon have made them."""
        phase, frequency, covariance = self.layout.phase, self.layout.frequency, self.covariance
        if not ahead:
            return np.asarray(covariance[phase, phase])
        turning = 2 * covariance[phase, frequency] + ahead * covariance[frequency, frequency]
        return np.asarray(covariance[phase, phase] + ahead * turning)

    def add_node(
        self, slot: int, reference: int, difference: FloatArray, covariance: FloatArray
    ) -> None:
        """Lock a node whose entries differ by this much from those of a locked one."""
        new, old = self.layout.of_slot(slot), self.layout.of_slot(reference)
        self.state[new] = self.state[old] + difference
        self.covariance[new] = self.covariance[old]
        self.covariance[:, new] = self.covariance[:, old]
        self.covariance[np.ix_(new, new)] += covariance
        self.set_locked(slot, True)

    def set_locked(self, slot: int, is_locked: bool) -> None:
        at, own = self.layout, self.layout.of_slot(slot)
        self.is_locked[slot], self._view = is_locked, None
        self.usual_sizes[:, slot] = self.state[at.size[:, slot]]
        self.noise.note_new_start(own)
        if not is_locked:
            self.covariance[own] = self.covariance[:, own] = 0
        locked = self.is_locked.astype(float)
        centring = np.diag(locked) - np.outer(locked, locked) / max(locked.sum(), 1)
        self._shared = np.kron(np.ones((at.rows, at.rows)), centring)
        self._own = np.kron(np.eye(at.rows), centring)
        for part in (at.phases, at.frequencies):
            self.covariance[part] = self._own @ self.covariance[part]
            self.covariance[:, part] = self.covariance[:, part] @ self._own

    def advance(self, rounds: float) -> None:
        """Let that much time pass."""
        at, covariance, rates = self.layout, self.covariance, self.noise.rates
        self._since_update, self._view = self._since_update + rounds, None
        for entries in (self.state, covariance, covariance.T):
            entries[at.phases] += rounds * entries[at.frequencies]
        kept = math.exp(-rounds * rates["size"] / (2 * _SIZE_SPREAD**2))
        self.state[at.size] = self.usual_sizes + kept * (self.state[at.size] - self.usual_sizes)
        self.usual_sizes += min(rounds * _FORGETTING, 1) * (self.state[at.size] - self.usual_sizes)
        covariance[at.sizes] *= kept
        covariance[:, at.sizes] *= kept
        covariance[at.phases, at.phases] += rounds * rates["walk"] * self._shared
        if at.rows > 1:
            covariance[at.phases, at.phases] += rounds * rates["link"] * self._own
        covariance[at.frequencies, at.frequencies] += rounds * rates["frequency"] * self._own
        covariance[at.size, at.size] += rounds * rates["size"] * self.is_locked
        variances = covariance.diagonal()[at.phases]
        if variances.max() > _MOST_PHASE_VARIANCE:
            shrinking = np.sqrt(_MOST_PHASE_VARIANCE / np.maximum(variances, _MOST_PHASE_VARIANCE))
            covariance[at.phases] *= shrinking[:, None]
            covariance[:, at.phases] *= shrinking

    def expect(self, patterns: ComplexArray) -> Expectation:
        """For K×M×N products of CSI and weights.

        Turn the terms g_i of the mean field F so that F is real. A phase error δ_i then moves the
        amplitude by −Im(g_i)·δ_i, and the field across itself by Re(g_i)·δ_i. The variance V of
        the latter adds to the mean power, which is F² + V. For Gaussian errors of the variance p,
        what a straight line leaves out of a term has the variance
        Re(g)²·(cosh p − 1) + Im(g)²·(sinh p − p).
        """
        slots, (mean_gains, seen_covariance) = self.layout.slots, self._seen()
        terms = patterns * mean_gains[:, None, :]
        fields = terms.sum(axis=2)
        lengths = np.abs(fields)
        terms *= np.exp(-1j * np.angle(fields))[..., None]
        along, across = terms.real, terms.imag
        variances = seen_covariance.diagonal(axis1=1, axis2=2)[..., None]
        of_phases, of_sizes = variances[:, :slots], variances[:, slots:-1]
        sideways = ((along @ seen_covariance[:, :slots, :slots]) * along).sum(axis=2)
        sideways += (across**2 @ of_sizes)[..., 0]
        powers = lengths**2 + sideways + NEAR_ZERO
        left_out = along**2 @ (np.cosh(of_phases) - 1)
        left_out += across**2 @ (np.sinh(of_phases) - of_phases)
        noise = left_out[..., 0] / powers + (sideways / powers) ** 2 / 2
        factors = (lengths / powers)[..., None]
        slopes = np.concatenate([-across * factors, along * factors, np.ones_like(factors)], axis=2)
        by_state = ((slopes @ seen_covariance) * slopes).sum(axis=2)
        noise += self.noise.meter[:, None] * (1 + by_state) + _FOLDING * by_state**2
        return Expectation(np.sqrt(powers), slopes, by_state + noise)

    def update(self, pattern: ComplexArray, amplitudes: FloatArray, is_read: BoolArray) -> None:
        """Take in the roots of K readings, of K×N products of CSI and weights."""
        expected = self.expect(pattern[:, None, :])
        readers = np.flatnonzero(is_read)
        slopes = np.zeros((len(readers), self.layout.length))
        rows = np.arange(len(readers))[:, None]
        slopes[rows, self.layout.seen_by[readers]] = expected.slopes[readers, 0]
        misses = amplitudes[readers] / expected.amplitudes[readers, 0] - 1
        with_state = self.covariance @ slopes.T
        spread = slopes @ with_state
        usual = expected.variances[readers, 0]
        np.fill_diagonal(spread, np.maximum(usual, (misses / _MOST_DEVIATIONS) ** 2))
        # With this, the misses become independent, and each has the variance 1.
        whitening = np.linalg.inv(np.linalg.cholesky(spread))
        gain, white_misses = with_state @ whitening.T, whitening @ misses
        self.state += gain @ white_misses
        self.covariance -= gain @ gain.T.copy()  # the copy lets BLAS take its quicker way
        self.noise.add(Update(self._since_update, readers, slopes, whitening, gain, white_misses))
        self._since_update, self._view = 0.0, None
