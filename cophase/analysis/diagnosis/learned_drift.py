"""How each node's phase moved, as a tracker learned it and as it really was."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cophase.records.round import Round
from cophase.records.run import Run
from cophase.wording import with_prefix
from protocol.arrays import FloatArray

# Clocks are compared by how far they turn in this many rounds, which the filter's own error of a
# few degrees then hardly hides.
_ROUNDS_COMPARED = 30
# A clock is much worse if it turns this many times as far as the median one, and at least so far.
# The worst of 42 Gaussian offsets is typically 3.5 times the median.
_TIMES_WORSE = 6
_LEAST_TURN = np.radians(15)


@dataclass(frozen=True)
class LearnedDrift:
    """Radians by round and node, since the first round, less the turn of the median node.

    Rounds in which a node was not tracked add nothing to its figures, learned or true.
    """

    names: tuple[str, ...]
    times: FloatArray
    learned: FloatArray
    true: FloatArray | None
    tracked_s: FloatArray  # for each node
    carrier_hz: float

    @classmethod
    def of(cls, run: Run) -> Self | None:
        """None unless the run tracked for long enough."""
        if sum(each.learned_drift is not None for each in run.rounds) <= _ROUNDS_COMPARED:
            return None
        learned = np.diff([_by_name(run, each, each.learned_drift) for each in run.rounds], axis=0)
        is_tracked, true = np.isfinite(learned), None
        if run.header.is_emulated:
            drifts = [each.measurement and each.measurement.drift for each in run.rounds]
            known = [np.zeros(len(run.antennas)) if each is None else each for each in drifts]
            true = _summed(np.where(is_tracked, np.diff(np.array(known), axis=0), np.nan))
        tracked_s = np.diff(run.time) @ is_tracked
        carrier_hz = run.settings["carrier_hz"]
        return cls(run.antennas, run.time[1:], _summed(learned), true, tracked_s, carrier_hz)

    def offsets_ppb(self, turns: FloatArray) -> FloatArray:
        """The N frequency offsets that would give the same turns in all."""
        hertz = turns[-1] / (2 * np.pi * np.where(self.tracked_s, self.tracked_s, np.nan))
        return np.asarray(hertz / self.carrier_hz * 1e9)

    @property
    def unrest(self) -> FloatArray:
        """N radians: how far each node typically turns in the rounds that are compared."""
        turns = self.learned[_ROUNDS_COMPARED:] - self.learned[:-_ROUNDS_COMPARED]
        is_tracked = turns.any(axis=1)
        return np.asarray(np.sqrt((turns**2).sum(axis=0) / max(is_tracked.sum(), 1)))

    def findings(self) -> Iterator[str]:
        unrest, span = self.unrest, np.median(np.diff(self.times)) * _ROUNDS_COMPARED
        usual = np.median(unrest)
        yield (
            f"As it was tracked, a typical node's phase moved by {np.degrees(usual):.0f}° in "
            f"{with_prefix(float(span), 's', 2)}."
        )
        for node in np.flatnonzero(unrest > max(_TIMES_WORSE * usual, _LEAST_TURN)):
            yield (
                f"{self.names[node]} moved by {np.degrees(unrest[node]):.0f}° in that time, so its "
                "clock is much worse than the others'."
            )


def _by_name(run: Run, each: Round, values: FloatArray | None) -> list[float]:
    known = {} if values is None else dict(zip(each.antennas, values.tolist(), strict=True))
    return [known.get(name, np.nan) for name in run.antennas]


def _summed(steps: FloatArray) -> FloatArray:
    """No reading shows a turn that all nodes share, so that of the median node is taken out."""
    shared = np.ma.masked_invalid(steps).mean(axis=1, keepdims=True).filled(0)
    turns = np.nancumsum(steps - shared, axis=0)
    # One bad clock pulls the mean along, and so would make all others look bad too.
    return np.asarray(turns - np.median(turns, axis=1, keepdims=True))
