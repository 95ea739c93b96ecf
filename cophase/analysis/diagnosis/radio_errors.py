"""The lasting errors of emulated radios, which a strategy that learns has to find."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from cophase.analysis.diagnosis.timing_errors import without_timing_errors
from cophase.records.calibration import learned_in
from cophase.records.round import Round
from cophase.records.run import Run
from protocol.arrays import ComplexArray, FloatArray, unit_phasors


def phase_turns(each: Round) -> ComplexArray:
    """N phasors from what was commanded to what was radiated, and 0 where nothing was sent."""
    assert each.measurement
    return np.asarray(
        unit_phasors((each.measurement.radiated * each.applied_weights.conj()).sum(axis=1))
    )


class RadioErrors:
    """Each radio's gain, its drift, and its mean phase from one restart to the next.

    The rest is jitter.
    """

    def __init__(self, run: Run) -> None:
        self._gains = np.array(run.header.radio_gains or np.ones(len(run.antennas)))
        self._sums: defaultdict[tuple[int, int], complex] = defaultdict(complex)
        for each in without_timing_errors(run).rounds:
            if each.measurement:
                turns = phase_turns(each) / _drift_of(each)
                for node, turn in zip(_nodes(each), turns.tolist(), strict=True):
                    self._sums[node] += turn

    def of(self, each: Round) -> ComplexArray:
        """N factors. A node that never sent has the phase 0."""
        sums = np.array([self._sums.get(node) or 1 for node in _nodes(each)], complex)
        return np.asarray(self._gains * unit_phasors(sums) * _drift_of(each))


@dataclass(frozen=True)
class LearnedErrors:
    """The errors that a run learned, and in an emulation the true ones."""

    names: list[str]
    learned: ComplexArray
    true: ComplexArray | None  # turned and scaled as a whole, since no reading shows that factor

    @classmethod
    def of(cls, run: Run) -> Self | None:
        """None if the run learned no errors."""
        if not (calibration := learned_in(run)) or not calibration.errors:
            return None
        names, learned = list(calibration.errors), np.array(list(calibration.errors.values()))
        if not run.rounds[0].measurement:
            return cls(names, learned, None)
        # A node may have restarted since, so its truth comes from the same round as its value.
        is_known = np.isfinite(run.learned_errors)
        if is_known[~run.probe].any():
            is_known[run.probe] = False
        columns = [run.antennas.index(name) for name in names]
        rows = [int(np.flatnonzero(is_known[:, column])[-1]) for column in columns]
        radios = RadioErrors(run)
        by_row = {row: radios.of(run.rounds[row]) for row in set(rows)}
        true = np.array([by_row[row][column] for row, column in zip(rows, columns, strict=True)])
        ratios = learned / true
        common = np.exp(np.log(np.abs(ratios)).mean() + 1j * np.angle(unit_phasors(ratios).sum()))
        return cls(names, learned, true * common)

    def phases_and_gains(self) -> list[tuple[FloatArray, FloatArray]]:
        """Degrees and decibels: the learned ones, and then any true ones, within 180° of those."""
        phases = np.degrees(np.angle(self.learned))
        found = [(phases, 20 * np.log10(np.abs(self.learned)))]
        if self.true is not None:
            apart = np.degrees(np.angle(self.true / self.learned))
            found.append((phases + apart, 20 * np.log10(np.abs(self.true))))
        return found


def _drift_of(each: Round) -> ComplexArray | complex:
    drift = each.measurement.drift if each.measurement else None
    return 1 if drift is None else np.exp(1j * drift)


def _nodes(each: Round) -> list[tuple[int, int]]:
    """Each antenna's index and session."""
    sessions = [0] * len(each.antennas) if each.sessions is None else each.sessions.tolist()
    return list(enumerate(sessions))
