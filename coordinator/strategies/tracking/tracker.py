"""One try at the lock: from the first probe until the readings contradict it."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.planning import Reports
from coordinator.solver import Goal
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import on_grid
from coordinator.strategies.tracking.acquisition import Newcomer, Opening
from coordinator.strategies.tracking.beam import best_beam
from coordinator.strategies.tracking.dither import choose_pattern
from coordinator.strategies.tracking.filter import PhaseFilter
from coordinator.strategies.tracking.layout import Layout
from coordinator.strategies.tracking.lock import LockWatch
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# These were tuned by trial. They trade a quick start against nodes that are lost again.

# Between two newcomers the locked nodes are probed, until their phases' mean variance will be below
# this when the next one has been found, in about this many rounds, or for this many probes.
_FRESH_VARIANCE = 0.2
_ROUNDS_A_NEWCOMER = 8
_MOST_REFRESHING_PROBES = 8
# After the last, there are this many more readings for each node.
_CLOSING_READINGS = 0.5
_FEWEST_PROBES, _FEWEST_PROBES_FOR_A_LATE_NODE = 3, 6
# A good reference is no weaker than a typical node, and its size is known to about this variance.
# Its phase counts less, since a newcomer is found relative to that.
_GOOD_VARIANCE = 0.01
_PHASE_WEIGHT = 0.05
# A probe turns a strong node down to this share of its amplitude at most, which is 12 dB.
_LEAST_AMPLITUDE = 0.25
# The receivers count by their share of the beam's power, but this much is spread evenly.
_EVEN_SHARE = 0.3
# Once all are locked, a round in so many may be a probe, and looks for a node that is lost. More
# often gains nothing, and takes longer.
_ROUNDS_BETWEEN_CHECKS = 4


@dataclass(frozen=True)
class Choice:
    """What to send. Its arrays follow the slots."""

    pattern: ComplexArray  # N factors on the nodes' largest amplitudes
    is_probe: bool
    channel: ComplexArray | None = None  # K×N, in a round that delivers
    upper_bound: float = np.nan


class Tracker:
    """Its `reports` have an antenna for each slot, with the limit 0 for one that is absent.

    Attributes:
        is_heard: The receivers that read the first node. The others are not known.
        is_acquiring: Until every node has been locked once.
    """

    def __init__(self, layout: Layout, goal: Goal, random: np.random.Generator, tries: int) -> None:
        self.known = PhaseFilter(layout, random)
        self.watch = LockWatch(self.known)
        self.is_heard = np.zeros(len(layout.scale), bool)
        self.is_acquiring = True
        self._goal, self._factors = goal, goal.receiver_factors(len(layout.scale))
        self._opening = Opening(tries)
        self._newcomer: Newcomer | None = None
        self._fields = np.ones(len(layout.scale), complex)  # of the last beam
        self._updates = 0  # of the filter, since a node was locked
        self._random = random

    @property
    def is_lost(self) -> bool:
        return self.watch.is_lost or (self._opening.is_done and not self.known.is_locked.any())

    @property
    def is_read(self) -> BoolArray:
        """The receivers that it knows, and that still give readings."""
        return self.is_heard & self.watch.is_reading

    def advance(self, rounds: float) -> None:
        self.known.advance(rounds)
        if self._newcomer:
            self._newcomer.advance(rounds)

    def forget(self, slot: int) -> None:
        """The slot has another node now, or one that has restarted."""
        if self.known.is_locked[slot]:
            self.known.set_locked(slot, False)
        if self._newcomer and slot in (self._newcomer.slot, self._newcomer.reference):
            self._newcomer = None

    def choose(self, reports: Reports, random: np.random.Generator) -> Choice:
        is_able = reports.power_limits > 0
        if not self._opening.is_done:
            return Choice(self._opening.pattern(is_able), True)
        strongest = reports.csi * np.sqrt(reports.power_limits) * self.is_heard[:, None]
        self.known.set_strengths(np.abs(strongest))
        can_turn_down = reports.scales_amplitude & (not self._goal.phase_only)
        least = np.where(can_turn_down & ~self.watch.floors.any(), _LEAST_AMPLITUDE, 1)
        if newcomer := self._newcomer_among(is_able):
            return Choice(on_grid(newcomer.pattern(strongest, least), self._goal), True)
        channel = reports.csi * self.known.mean_gains() * self.is_heard[:, None]
        beam, bound = best_beam(channel, reports, self._goal_for_the_heard(), self._fields)
        beam = beam * (is_able & self.known.is_locked)
        if not beam.any():
            return Choice(is_able.astype(complex), True)
        purpose = "deliver" if self._updates % _ROUNDS_BETWEEN_CHECKS else "both"
        pattern, kept = choose_pattern(
            self.known,
            strongest,
            least,
            beam,
            self._importance(reports),
            np.where(self.watch.is_reading, self.watch.floors, np.inf),
            self._goal_for_the_heard(),
            random,
            "learn" if self.is_acquiring else purpose,
        )
        is_probe = self.is_acquiring or (kept < 1 / 2 and purpose == "both")
        return Choice(pattern, True) if is_probe else Choice(pattern, False, channel, bound)

    def learn(
        self,
        reports: Reports,
        choice: Choice,
        weights: ComplexArray,
        readings: FloatArray,
    ) -> None:
        """Take in the N `weights` that were sent for the choice, and their K readings."""
        pattern, is_able = reports.csi * weights, reports.power_limits > 0
        if not self._opening.is_done:
            self._opening.add(pattern, np.sqrt(readings))
            if self._opening.is_done:
                self.is_heard = self._opening.start(self.known)
                self.watch.note_lock(int(self.known.is_locked.argmax()))
                self._begin_next(reports)
            return
        amplitudes = np.where(self.is_heard, np.sqrt(readings), np.nan)
        fields = (pattern * self.known.mean_gains()).sum(axis=1)
        if newcomer := self._newcomer_among(is_able):
            if newcomer.add(pattern, amplitudes, self._random):
                self.watch.note_lock(newcomer.slot)
                self._newcomer, self._updates = None, 0
            return
        self.watch.note_readings(np.abs(fields), amplitudes)
        if not choice.is_probe:
            self._fields = fields * self.is_heard
            self.watch.compare(pattern, amplitudes**2, self._factors)
        if (is_read := np.isfinite(amplitudes) & (fields != 0)).any():
            self.known.update(pattern, amplitudes, is_read)
        self._updates += 1
        self._begin_next(reports)

    def _begin_next(self, reports: Reports) -> None:
        """Choose the next newcomer, if it is time for one."""
        known, is_able = self.known, reports.power_limits > 0
        is_ready = is_able & known.is_locked
        if not is_ready.any():
            known.is_locked[:] = False  # Without a reference, all must start over.
            return
        is_due = not self.is_acquiring and self._updates % _ROUNDS_BETWEEN_CHECKS == 0
        if is_due and is_ready.sum() > 1:
            lost = self.watch.lost_node(self._importance(reports))
            if lost is not None:
                self.forget(lost)
        waiting = np.flatnonzero(is_able & ~known.is_locked)
        if len(waiting) and self._is_fresh(is_ready):
            fewest = _FEWEST_PROBES if self.is_acquiring else _FEWEST_PROBES_FOR_A_LATE_NODE
            self._newcomer = Newcomer(known, int(waiting[0]), self._reference(reports), fewest)
        elif self.is_acquiring and not len(waiting):
            readings_a_probe = max(self.is_heard.sum() // known.layout.rows, 1)
            closing_probes = _CLOSING_READINGS * is_ready.sum() / readings_a_probe
            self.is_acquiring = bool(self._updates < closing_probes)

    def _is_fresh(self, is_ready: BoolArray) -> bool:
        """Whether the locked nodes can be left alone for as long as a newcomer takes."""
        if not self.is_acquiring or self._updates >= _MOST_REFRESHING_PROBES:
            return True
        variances = self.known.phase_variances(ahead=_ROUNDS_A_NEWCOMER)[self._heard_rows()]
        return bool(variances[:, is_ready].mean() < _FRESH_VARIANCE)

    def _reference(self, reports: Reports) -> int:
        """A locked node that is well known, and that every receiver hears well."""
        known = self.known
        slots = np.flatnonzero(known.is_locked & (reports.power_limits > 0))
        sizes = np.abs(reports.csi * known.gains() * np.sqrt(reports.power_limits))
        sizes = sizes[self.is_heard][:, slots] + NEAR_ZERO
        strength = np.minimum((sizes / np.median(sizes, axis=1, keepdims=True)).min(axis=0), 1)
        variances = known.covariance.diagonal()[known.layout.size]
        variances = variances + _PHASE_WEIGHT * known.phase_variances(ahead=_ROUNDS_A_NEWCOMER)
        doubts = variances[self._heard_rows()].mean(axis=0)[slots]
        return int(slots[np.argmax(strength / (_GOOD_VARIANCE + doubts))])

    def _importance(self, reports: Reports) -> FloatArray:
        """By row and slot, the share of the objective that hangs on each phase."""
        at = self.known.layout
        sizes = np.abs(reports.csi) * self.known.usual_gains() * np.sqrt(reports.power_limits)
        # A weak node adds little, but losing its lock costs as many probes as any other's.
        sizes = np.sign(sizes) if self.is_acquiring else np.sqrt(sizes)
        served = self._factors * self.is_read
        by_receiver = _shares(served > 0)
        if self._goal.objective == "sum":
            by_power = _shares(served * np.abs(self._fields) ** 2)
            by_receiver = _EVEN_SHARE * by_receiver + (1 - _EVEN_SHARE) * by_power
        by_link = by_receiver[:, None] * _shares(sizes)
        return by_link.sum(axis=0, keepdims=True) if at.has_csi else by_link

    def _newcomer_among(self, is_able: BoolArray) -> Newcomer | None:
        newcomer = self._newcomer
        return newcomer if newcomer and is_able[[newcomer.slot, newcomer.reference]].all() else None

    def _heard_rows(self) -> BoolArray:
        return np.ones(1, bool) if self.known.layout.has_csi else self.is_heard

    def _goal_for_the_heard(self) -> Goal:
        """Under max-min, a receiver of which nothing is known would hold all others at 0."""
        if self.is_heard.all() or not (self._factors * self.is_heard).any():
            return self._goal
        weights = tuple((self._factors * self.is_heard).tolist())
        return replace(self._goal, receiver_weights=weights)


def _shares(values: FloatArray | BoolArray) -> FloatArray:
    return np.asarray(values / (values.sum(axis=-1, keepdims=True) + NEAR_ZERO))
