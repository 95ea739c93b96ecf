"""Learns how fast the world changes, and how noisy the meters are.

A pass backwards through the filter's last updates gives, for each moment, the pull that later
readings put on the state. If some kind of step is larger than the filter assumes, the pull on that
part of the state is stronger than chance would make it. What chance makes comes from the same pass,
on random misses. The likelihood is highest where the two agree, so each variance is multiplied by
their ratio.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.tracking.layout import Layout
from protocol.arrays import FloatArray, IntArray

# The least, the first and the most deviation of a round's step, in degrees. The least keep the
# filter listening. Above the most, one reading a round could not hold the lock anyway.
_STEPS_DEG = {
    "walk": (0.02, 2.0, 5.5),  # of a node's phase, which all receivers see alike
    "link": (0.02, 1.0, 4.0),  # of one link's phase, as when one of several receivers moves
    "frequency": (1e-4, 0.01, 0.03),  # degrees a round
    "size": (0.02, 0.7, 4.0),  # a degree stands for 1.7% of the amplitude
}
# The same for a reading's amplitude, as a share of it. The first is 0.6 dB.
_METER = (0.01, 0.07, 0.4)
# A pass comes after this many updates, and goes back over this many. More would be steadier, but
# slower to follow a change.
_UPDATES_BETWEEN = 20
_UPDATES_KEPT = 100
_RANDOM_RUNS = 8
# A pass changes a variance by this factor at most.
_MOST_CHANGE = 2.0
# Every reading speaks of the meter in five passes, so its variance takes only this share of a step.
_METER_PACE = 0.4


@dataclass(frozen=True)
class Update:
    """One step of the filter, with M readings and a state of n entries."""

    rounds_before: float  # since the update before
    readers: IntArray  # M
    slopes: FloatArray  # M×n
    whitening: FloatArray  # M×M
    gain: FloatArray  # n×M, for white misses
    white_misses: FloatArray  # M
    started_after: list[int] = field(default_factory=list)  # entries that were then set anew


class NoiseLearner:
    """Keeps the last updates, and rescales the variances now and then.

    Attributes:
        rates: The variance that each kind of step adds in a round.
        meter: The K relative variances of the readings' amplitudes.
    """

    def __init__(self, layout: Layout, random: np.random.Generator) -> None:
        self.rates = {kind: np.radians(first) ** 2 for kind, (_, first, _) in _STEPS_DEG.items()}
        self.meter = np.full(len(layout.scale), _METER[1] ** 2)
        self._layout, self._random = layout, random
        self._updates: deque[Update] = deque(maxlen=_UPDATES_KEPT)
        self._count = 0

    def note_new_start(self, entries: IntArray) -> None:
        """Later readings say nothing of what these entries were until now."""
        if self._updates:
            self._updates[-1].started_after.extend(entries.tolist())

    def add(self, update: Update) -> None:
        self._updates.append(update)
        self._count += 1
        if self._count % _UPDATES_BETWEEN == 0:
            self._rescale()

    def _rescale(self) -> None:
        at = self._layout
        pulls, on_meters = self._pulls()
        on_phases = pulls[:, at.phases]
        on_nodes = on_phases.reshape(len(pulls), at.rows, at.slots, -1).sum(axis=1)
        parts = {
            "walk": on_nodes,
            "link": on_phases,
            "frequency": pulls[:, at.frequencies],
            "size": pulls[:, at.sizes],
        }
        for kind, part in parts.items():
            least, _, most = np.radians(_STEPS_DEG[kind]) ** 2
            ratio = _over_chance(np.einsum("tec,tec->c", part, part))
            self.rates[kind] = float(np.clip(self.rates[kind] * ratio, least, most))
        rescaled = self.meter * _over_chance(on_meters) ** _METER_PACE
        self.meter = np.clip(rescaled, _METER[0] ** 2, _METER[2] ** 2)

    def _pulls(self) -> tuple[FloatArray, FloatArray]:
        """The pull on the state before each update, and the summed squares of that on each meter.

        The last axis has the true misses first, and then the random runs.
        """
        at, columns = self._layout, 1 + _RANDOM_RUNS
        pull, on_meters = np.zeros((at.length, columns)), np.zeros((len(at.scale), columns))
        chance = self._random.standard_normal((len(self._updates), len(at.scale), columns))
        pulls = []
        for update, misses in zip(reversed(self._updates), chance, strict=True):
            if update.started_after:
                pull[update.started_after] = 0
            misses[: len(update.readers), 0] = update.white_misses
            unexplained = misses[: len(update.readers)] - update.gain.T @ pull
            on_readings = update.whitening.T @ unexplained
            on_meters[update.readers] += on_readings**2
            pull += update.slopes.T @ on_readings
            pulls.append(pull * update.rounds_before**0.5)
            pull[at.frequencies] += update.rounds_before * pull[at.phases]
        return np.array(pulls), on_meters


def _over_chance(energies: FloatArray) -> FloatArray:
    ratio = (energies[..., 0] + NEAR_ZERO) / (energies[..., 1:].mean(axis=-1) + NEAR_ZERO)
    return np.asarray(np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE))
