"""Judges whether the filter still follows the world, as a whole and for each node."""

import math
from collections import deque
from statistics import median

import numpy as np

from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.tracking.filter import PhaseFilter
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# These were tuned by trial. Stricter limits notice sooner, and raise more false alarms.

# Predictions are trusted while the median miss of the last few rounds is within this, plus one
# deviation of the meter. The lock is lost if they are not for this many rounds in a row.
_ROUNDS_COMPARED = 3
_MOST_MISS_DB = 1.2
_MOST_DOUBTFUL_ROUNDS = 20
# A filter that has lost the phases may explain that as noise, and so be right on average. So over
# this many rounds, the readings must also show half of the decibels by which a perfect beam beats
# independent antennas, less an allowance for arrays that have little to gain.
_ROUNDS_OF_THE_GAIN = 25
_GAIN_ALLOWANCE_DB = 0.5
# A node is lost if its phase's variance is over this, or its size this many nepers below the
# usual. The filter mends many of those itself, so they get this many rounds, and twice as many
# each time, since a node that radiates nothing would be lost for ever.
_LOST_VARIANCE = 1.2
_LOST_SIZE = 0.9
_ROUNDS_BETWEEN_NODES = 25
# A receiver counts as reading until it has missed this many rounds in a row.
_MOST_UNREAD = 10


class LockWatch:
    """Watches the readings, and the filter's sizes and variances.

    Attributes:
        floors: K amplitudes below which each meter seems to give no reading.
    """

    def __init__(self, known: PhaseFilter) -> None:
        receivers, slots = len(known.layout.scale), known.layout.slots
        self.floors = np.zeros(receivers)
        self._known = known
        self._lowest_read = np.full(receivers, np.inf)
        self._unread_rounds = np.zeros(receivers, int)
        self._misses_db: deque[float] = deque(maxlen=_ROUNDS_COMPARED)
        self._doubtful_rounds = 0
        self._gains_db: deque[float] = deque(maxlen=_ROUNDS_OF_THE_GAIN)  # over what is required
        self._locks = np.zeros(slots)
        self._rounds_locked = np.zeros(slots)

    @property
    def is_reading(self) -> BoolArray:
        return self._unread_rounds < _MOST_UNREAD

    @property
    def is_tested(self) -> bool:
        return len(self._misses_db) == _ROUNDS_COMPARED

    @property
    def is_trusted(self) -> bool:
        """Whether the last predictions came true."""
        return self.is_tested and not self._doubtful_rounds

    @property
    def is_lost(self) -> bool:
        return self._doubtful_rounds >= _MOST_DOUBTFUL_ROUNDS

    def note_lock(self, slot: int) -> None:
        self._locks[slot] += 1
        self._rounds_locked[slot] = 0

    def note_readings(self, expected: FloatArray, read: FloatArray) -> None:
        """Take in K amplitudes of any round."""
        is_missing = np.isnan(read)
        self._rounds_locked += 1
        self._lowest_read = np.fmin(self._lowest_read, read)
        # Only what is weaker than all that was ever read can have been under the floor.
        is_too_weak = is_missing & (expected < self._lowest_read)
        self.floors = np.where(is_too_weak, self._lowest_read, self.floors)
        self.floors = np.minimum(self.floors, self._lowest_read)
        self._unread_rounds = (self._unread_rounds + ~is_too_weak) * is_missing

    def compare(self, pattern: ComplexArray, readings: FloatArray, factors: FloatArray) -> None:
        """Take in a beam's K×N products of CSI and weights, and its K readings.

        `factors` say how much each receiver counts.
        """
        known, factors = self._known, factors * np.isfinite(readings)
        terms = pattern * known.mean_gains()
        predicted = np.abs(terms.sum(axis=1)) ** 2
        if not factors @ predicted:
            self._doubtful_rounds += not self.is_reading.any()
            return
        usual = np.abs(pattern) * known.usual_gains()
        perfect = factors @ np.abs((usual * np.exp(1j * np.angle(terms))).sum(axis=1)) ** 2
        independent = factors @ (usual**2).sum(axis=1)
        # One meter that is wildly off counts as ten times off.
        read_db = _decibels(factors @ np.fmin(readings, 10 * predicted))
        self._misses_db.append(read_db - _decibels(factors @ predicted))
        self._gains_db.append(read_db - _decibels(perfect * independent) / 2)
        meter_db = 2 * _decibels(1 + known.noise.meter.min() ** 0.5)
        is_off = abs(median(self._misses_db)) > _MOST_MISS_DB + meter_db
        is_weak = median(self._gains_db) < -_GAIN_ALLOWANCE_DB
        self._doubtful_rounds = self._doubtful_rounds + 1 if is_off or is_weak else 0

    def lost_node(self, importance: FloatArray) -> int | None:
        """The slot that most needs a new start, if any."""
        known = self._known
        weights, variances = importance + NEAR_ZERO, known.phase_variances()
        shortfalls = np.maximum(known.usual_sizes - known.state[known.layout.size], 0)
        if self._rounds_locked.min() < _ROUNDS_BETWEEN_NODES:
            return None
        losses = np.maximum(variances / _LOST_VARIANCE, shortfalls / _LOST_SIZE)
        by_node = (weights * losses).sum(axis=0) / weights.sum(axis=0)
        is_due = self._rounds_locked >= _ROUNDS_BETWEEN_NODES * 2 ** np.minimum(self._locks - 1, 6)
        by_node *= is_due & importance.any(axis=0)
        return int(by_node.argmax()) if by_node.max() > 1 else None


def _decibels(ratio: float | FloatArray) -> float:
    return 10 * math.log10(ratio + NEAR_ZERO)
