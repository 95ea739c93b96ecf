"""Finds the nodes that the filter does not know, one at a time.

A filter needs a start that is right to within about a radian, and for a phase that turns, random
probes of the whole array give none. Two nodes alone do: their amplitudes A and B give the reading
A² + B² + 2AB·cos(φ + ωt + the difference of the phases that were sent).
"""

from dataclasses import dataclass, field

import numpy as np

from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import medians
from coordinator.strategies.tracking.filter import PhaseFilter
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# The first node is the strongest of this many, each of which is read this many times alone.
_FIRST_CANDIDATES = 3
_READINGS_OF_EACH = 3

# The grid of a newcomer: its frequency in radians a round from the array's, its size in nepers
# from the array's median, and its phase. Each step is about what a few probes can resolve.
_FREQUENCIES = np.radians(np.arange(-150, 151, 5))
_SIZES = np.arange(-21, 30.1, 1.5) * np.log(10) / 20
_PHASES = np.radians(np.arange(0, 360, 15))
# The sizes' deviation in nepers: 2.6 dB between radios, or 6 dB between links that fade.
_SPREAD_OF_RADIOS, _SPREAD_OF_LINKS = 0.3, 0.7
# Far larger ones must stay possible, since a receiver may hardly hear the first nodes. So the sizes
# follow Student's t, with this many degrees.
_DEGREES_OF_SIZES = 3
# A newcomer's frequency is expected among those of the locked nodes. Their spread is widened by a
# factor, a least value, and more while they are few. Any other frequency keeps a small chance.
_SPREAD_FACTOR = 1.5
_LEAST_SPREAD = np.radians(4)
_SPREAD_OF_FEW = np.radians(60)
_ODD_FREQUENCY = 0.003
# The grid's steps and the reference's errors add this share of a power to a reading's variance,
# and the phases' walk adds more with each probe.
_GRID_VARIANCE, _VARIANCE_A_PROBE = 0.008, 0.001
# Misses follow Student's t with this many degrees, so that one wild reading does not decide.
_DEGREES = 8
_WILDEST = 1000  # times the reference's amplitude; more would overflow single precision
# The phase that is sent moves by this much from probe to probe, so that each tells something new.
_TURNS = np.radians([60, 140])
# A newcomer is found once its frequency is within this span with this probability, and the mean of
# its phasor is this long, which is a deviation of 22°. Otherwise the filter takes the best guess.
_FREQUENCY_SPAN = np.radians(11)
_CERTAINTY = 0.98
_LEAST_PHASOR = 0.93
_MOST_PROBES = 12
# The grid's own variances are too hopeful, so they are multiplied by this, and these are added. A
# filter that starts too sure of itself cannot recover.
_DOUBT = 1.5
_PHASE_VARIANCE, _SIZE_VARIANCE, _FREQUENCY_VARIANCE = 0.02, 0.02, np.radians(1.5) ** 2
_LINK_FREQUENCY_VARIANCE = np.radians(1) ** 2  # between the receivers, which may move
_SHORTEST_PHASOR = 0.6  # which gives about the largest variance that the filter keeps


@dataclass
class Opening:
    """Reads a few nodes alone, and takes the strongest for the first that is known."""

    first: int = 0  # the place of the first candidate among the nodes, so that a new try has others
    _gains: dict[int, list[FloatArray]] = field(default_factory=dict)
    _probes: int = 0

    @property
    def is_done(self) -> bool:
        return self._probes >= _FIRST_CANDIDATES * _READINGS_OF_EACH

    def pattern(self, is_able: BoolArray) -> ComplexArray:
        """N factors on the nodes' largest amplitudes."""
        slots = np.flatnonzero(is_able)
        place = _FIRST_CANDIDATES * self.first + self._probes // _READINGS_OF_EACH
        return np.asarray(np.arange(len(is_able)) == slots[place % len(slots)], complex)

    def add(self, pattern: ComplexArray, amplitudes: FloatArray) -> None:
        """Take in K×N products of CSI and weights, and the roots of their readings."""
        self._probes += 1
        slot = int(np.abs(pattern).sum(axis=0).argmax())
        is_usable = (amplitudes > 0) & (pattern[:, slot] != 0)
        ratios = amplitudes / np.where(is_usable, np.abs(pattern[:, slot]), np.nan)
        self._gains.setdefault(slot, []).append(ratios)

    def start(self, known: PhaseFilter) -> BoolArray:
        """Lock the first node. Returns which receivers have read it; with none, nothing is done."""
        levels = {slot: np.log(medians(np.transpose(each))) for slot, each in self._gains.items()}
        slot = max(levels, key=lambda at: (np.isfinite(levels[at]).sum(), np.nansum(levels[at])))
        is_heard: BoolArray = np.isfinite(levels[slot])
        if is_heard.any():
            scale = known.layout.scale
            known.state[scale] = np.where(is_heard, levels[slot], np.nanmean(levels[slot]))
            known.covariance[scale, scale] = known.noise.meter
            known.set_locked(slot, True)
        return is_heard


class Newcomer:
    """Probes one node against a locked reference, until a grid of its values shows one peak.

    Args:
        fewest_probes: More than three can show a frequency that is far from the others'.
    """

    def __init__(self, known: PhaseFilter, slot: int, reference: int, fewest_probes: int) -> None:
        at, locked = known.layout, known.is_locked
        self.slot, self.reference = slot, reference
        self._known, self._fewest_probes = known, fewest_probes
        self._ages: list[float] = []  # of the probes, by now
        frequencies = known.state[at.frequency][:, locked].mean(axis=0)
        sizes = known.state[at.size]
        # All three axes hold the newcomer's value less the reference's.
        self._usual_frequency = frequencies.mean() - known.state[at.frequency[:, reference]].mean()
        self._frequencies = self._usual_frequency + _FREQUENCIES
        self._sizes = (np.median(sizes[:, locked], axis=1) - sizes[:, reference])[:, None] + _SIZES
        self._spread = _SPREAD_FACTOR * frequencies.var() + _LEAST_SPREAD**2
        self._spread += _SPREAD_OF_FEW**2 / len(frequencies) ** 3
        shape = (at.rows, len(_FREQUENCIES), len(_SIZES), len(_PHASES))
        self._log_chances = np.zeros(shape, np.float32)  # single precision is three times as quick
        size_spread = _SPREAD_OF_RADIOS if known.layout.has_csi else _SPREAD_OF_LINKS
        self._log_chances += _student(_SIZES**2 / size_spread**2, _DEGREES_OF_SIZES)[:, None]
        self._turn = 0.0

    def advance(self, rounds: float) -> None:
        self._ages = [age + rounds for age in self._ages]

    def pattern(self, strongest: ComplexArray, least: FloatArray) -> ComplexArray:
        """N factors on the nodes' largest amplitudes.

        Two equal signals show their phase best, so the stronger node is turned down.

        Args:
            strongest: K×N products of the CSI and those amplitudes.
            least: The N factors to which the nodes may be turned down.
        """
        known, pair = self._known, [self.reference, self.slot]
        chances = self._log_chances.max(axis=(1, 3))
        likeliest = self._sizes[np.arange(len(chances)), chances.argmax(axis=1)]
        logs = np.log(np.abs(strongest[:, pair]) + NEAR_ZERO)
        excess = np.median(logs[:, 1] - logs[:, 0] + likeliest[known.layout.row_of])
        factors = np.zeros(known.layout.slots, complex)
        factors[pair] = np.maximum(np.exp(np.minimum([excess, -excess], 0)), least[pair])
        factors[self.slot] *= np.exp(1j * (self._turn - self._usual_frequency * self._age))
        return factors

    def add(
        self, pattern: ComplexArray, amplitudes: FloatArray, random: np.random.Generator
    ) -> bool:
        """As `Opening.add`. Once that is enough, it locks the node and returns True."""
        known = self._known
        self._ages.append(0.0)
        self._turn += random.choice([-1, 1]) * random.uniform(*_TURNS)
        slack = _GRID_VARIANCE + _VARIANCE_A_PROBE * len(self._ages)
        gains = np.abs(known.gains()[:, self.reference])
        for receiver in np.flatnonzero(np.isfinite(amplitudes) & (pattern[:, self.reference] != 0)):
            row, sent = known.layout.row_of[receiver], pattern[receiver]
            ratio = sent[self.slot] / sent[self.reference]
            read = amplitudes[receiver] / (gains[receiver] * abs(sent[self.reference]))
            angles = np.angle(ratio) + self._frequencies[:, None, None] * self._age + _PHASES
            sizes = abs(ratio) * np.exp(self._sizes[row])[:, None]
            self._log_chances[row] += _log_chance(
                read, sizes, angles, known.noise.meter[receiver], slack
            )
        return len(self._ages) >= self._fewest_probes and self._lock_if_found()

    @property
    def _age(self) -> float:
        """Since the first probe, at which the grid's phases hold."""
        return self._ages[0] if self._ages else 0.0

    def _lock_if_found(self) -> bool:
        tops = self._log_chances.max(axis=(2, 3), keepdims=True)
        chances = np.exp(self._log_chances - tops)
        evidence = (tops[..., 0, 0] + np.log(chances.sum(axis=(2, 3)))).sum(axis=0, dtype=float)
        usual = np.exp(-(_FREQUENCIES**2) / (2 * self._spread)) / np.sqrt(2 * np.pi * self._spread)
        of_frequency = (usual + _ODD_FREQUENCY) * np.exp(evidence - evidence.max())
        peak = of_frequency.argmax()
        near = of_frequency * (np.abs(_FREQUENCIES - _FREQUENCIES[peak]) < _FREQUENCY_SPAN)
        at_peak = chances[:, peak] / chances[:, peak].sum(axis=(1, 2), keepdims=True)
        phasors = at_peak.sum(axis=1) @ np.exp(1j * _PHASES)
        is_clear = near.sum() > _CERTAINTY * of_frequency.sum()
        is_found = is_clear and np.median(np.abs(phasors)) > _LEAST_PHASOR
        if not is_found and len(self._ages) < _MOST_PROBES:
            return False

        frequency = np.average(self._frequencies, weights=near)
        spread = np.average((self._frequencies - frequency) ** 2, weights=near)
        frequency_variance = min(_DOUBT * spread + _FREQUENCY_VARIANCE, self._spread)
        # The phase is known best in the middle of the probes, and has turned on since.
        since = float(np.mean(self._ages))
        phases = (
            np.angle(phasors) + self._frequencies[peak] * (self._age - since) + frequency * since
        )
        sizes = (at_peak.sum(axis=2) * self._sizes).sum(axis=1)
        rows = len(phases)
        # A phasor of the mean length m has about the variance −2·ln m.
        of_phases = _PHASE_VARIANCE - _DOUBT * 2 * np.log(
            np.maximum(np.abs(phasors), _SHORTEST_PHASOR)
        )
        of_others = np.repeat([_LINK_FREQUENCY_VARIANCE, _SIZE_VARIANCE], rows)
        by_frequency = np.repeat([since, 1, 0], rows)
        covariance = np.diag([*of_phases, *of_others])
        covariance += frequency_variance * np.outer(by_frequency, by_frequency)
        difference = np.concatenate([phases, np.full(rows, frequency), sizes])
        self._known.add_node(self.slot, self.reference, difference, covariance)
        return True


def _log_chance(
    read: float, sizes: FloatArray, angles: FloatArray, meter: float, slack: float
) -> FloatArray:
    """Of an amplitude, if a reference of the size 1 meets a newcomer of these sizes and angles."""
    sizes, cosines = sizes.astype(np.float32), np.cos(angles).astype(np.float32)
    powers = np.abs(1 + sizes**2 + 2 * sizes * cosines)
    variances = np.float32(meter) * powers + np.float32(slack) * (sizes**2 + 0.5)
    squares = (np.sqrt(powers) - np.float32(min(read, _WILDEST))) ** 2 / variances
    return np.asarray(_student(squares, _DEGREES) - np.log(variances) / 2)


def _student(squares: FloatArray, degrees: int) -> FloatArray:
    """The logarithm of Student's density, less a constant, at these squared deviations."""
    return -(degrees + 1) / 2 * np.log1p(squares / degrees)
