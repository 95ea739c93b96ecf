"""The strategies `track` and `track-csi`: their nodes, their clock, and what they tell the user."""

from collections import deque
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordinator.planning import Feedback, Plan, Reports
from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.probes import NodeSession, nodes_of, on_grid, plausible, random_numbers
from coordinator.strategies.tracking.layout import Layout
from coordinator.strategies.tracking.tracker import Choice, Tracker
from coordinator.strategies.trouble import receivers_listed, rounds_to_wait
from protocol.arrays import BoolArray, FloatArray, IntArray
from protocol.errors import InputError

# A round's time grows with the square of the links that are tracked, and with K·N².
MAX_LINKS = 512
MAX_ANTENNAS = 128
MAX_RECEIVERS = 32
# Coarser phases cannot be dithered: every step would cost much of the beam.
_FEWEST_PHASE_BITS = 3
# A node with under this share of the mean amplitude at every receiver adds next to nothing, and no
# reading shows its phase. It stays silent, since probes for it would cost more than it gives.
_FAINT = 0.04
# A lock that was borne out in fewer rounds than this counts as a failure, and a wait follows.
_ROUNDS_OF_A_GOOD_LOCK = 50
# While it waits, a receiver has returned if this many rounds without a reading are followed by as
# many with one. Random phases that only now and then pass a floor seldom look like that.
_ROUNDS_OF_A_RETURN = 3
# Acquisition takes any faint node for at least 0.09 of a usual one, and the filter then follows
# noise. So a node's drift is told only above this share.
_CLEAR = 0.2
# The filter's unit of time is the median of this many gaps between rounds, as it starts.
_GAPS_KEPT = 8
_LOST = "The lock was lost, so the array acquires it again."
_DOUBTFUL = "The readings do not bear out the prediction, so the lock is in doubt."
_TOO_FAST = "the phases move too fast to follow, or the readings are too noisy"
_UNREAD = "the receivers are dead or late, or a single antenna is below their floor"


class TrackStrategy(Strategy):
    """Follows each link's phase and frequency from the readings alone, while it delivers.

    Planning brings the tracker up to the round's time and nodes, which can be repeated. Only
    `learn` changes what it knows.
    """

    needs_csi = False
    takes_calibration = False
    predicts_readings = True
    follows_drift = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._tracker: Tracker | None = None
        self._slots: list[NodeSession | None] = [None] * task.antenna_count
        self._planned: tuple[Reports, Reports, IntArray, Choice] | None = None
        self._last_round, self._last_time = 0, 0.0
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._usual_gap = 1.0
        self._tries = self._failures = self._good_rounds = self._retry_round = 0
        self._rounds_of_others = 0  # in which a receiver read that the tracker does not know
        self._were_read: deque[bool] = deque(maxlen=2 * _ROUNDS_OF_A_RETURN)  # while it waits
        self._trouble = ""

    @classmethod
    def check(cls, task: Task) -> None:
        goal = task.goal
        refused = {
            "power_caps": bool(goal.power_caps),
            f"beams={goal.beams}": goal.beams != 1,
            f"phase_bits={goal.phase_bits}": (goal.phase_bits or np.inf) < _FEWEST_PHASE_BITS,
            f"method {goal.method}": goal.method != "newton",
        }
        other = "closed-loop" if cls.needs_csi else "power-only"
        for name, is_used in refused.items():
            if is_used:
                raise InputError(
                    f"a tracker keeps turning the phases of one beam a little, so it cannot serve "
                    f"{name}; use the strategy {other}"
                )
        cls._check_size(len(task.receivers) or 1, task.antenna_count)

    @classmethod
    def _check_size(cls, receivers: int, antennas: int) -> None:
        if receivers > MAX_RECEIVERS:
            raise InputError(
                f"a tracker takes at most {MAX_RECEIVERS} receivers; got {receivers:,}"
            )
        most = MAX_ANTENNAS if cls.needs_csi else min(MAX_ANTENNAS, MAX_LINKS // receivers)
        if antennas > most:
            raise InputError(
                f"with {receivers} receiver{'s' * (receivers != 1)}, this strategy takes at most "
                f"{most} antennas; got {antennas:,}"
            )

    def plan(self, reports: Reports) -> Plan:
        self._keep_time(reports)
        slots = self._seat(nodes_of(reports))
        amplitudes, random = np.sqrt(reports.power_limits), random_numbers(self.task, reports.round)
        unknown = np.full(reports.csi.shape, np.nan, complex)
        if reports.round < self._retry_round or not amplitudes.any():
            # New random phases in each round are as good as independent antennas.
            guess = on_grid(np.exp(2j * np.pi * random.random(len(slots))), self.task.goal)
            return Plan(amplitudes * guess, channel=unknown, note=self._trouble, steering=False)
        tracker = self._tracker = self._tracker or self._new_tracker(reports)
        by_slot = self._by_slot(reports, slots)
        choice = tracker.choose(by_slot, random)
        self._planned = reports, by_slot, slots, choice
        watch, channel, drift = tracker.watch, unknown, None
        if watch.is_trusted:
            drift = _drift_of(tracker)[slots]
            if choice.channel is not None:
                channel = np.where(tracker.is_heard[:, None], choice.channel[:, slots], np.nan)
        return Plan(
            amplitudes * choice.pattern[slots],
            choice.upper_bound if watch.is_trusted else np.nan,
            probe=choice.is_probe or not watch.is_tested,  # The first beams only test the lock.
            channel=channel,
            learned_drift=drift,
            note=self._note(tracker),
            steering=watch.is_trusted,
        )

    def learn(self, feedback: Feedback) -> None:
        reports, readings = feedback.reports, plausible(feedback.readings)
        readings[readings == 0] = np.nan  # Errors are shares of a reading, so 0 says too much.
        if not self._tracker:
            self._were_read.append(bool(np.isfinite(readings).any()))
            if self._has_receiver_returned():
                self._retry_round = 0
            return
        if not self._planned or self._planned[0].antennas != reports.antennas:
            self.plan(reports)
        assert self._planned
        _, by_slot, slots, choice = self._planned
        weights = _spread(feedback.weights[:, 0], slots, len(self._slots))
        # Nobody knows what a stray has sent, or a node that did not acknowledge its command.
        if feedback.may_have_strays or not np.array_equal(weights != 0, choice.pattern != 0):
            return
        tracker = self._tracker
        tracker.learn(by_slot, choice, weights, readings)
        if not tracker.is_acquiring:
            self._good_rounds += tracker.watch.is_trusted
            self._rounds_of_others += bool(np.isfinite(readings[~tracker.is_heard]).any())
        if self._good_rounds:
            self._trouble = ""
        if tracker.is_lost:
            self._give_up(reports, _TOO_FAST if tracker.is_read.any() else _UNREAD)
        elif self._rounds_of_others >= rounds_to_wait(self._tries):
            self._tracker = None

    def _has_receiver_returned(self) -> bool:
        if self._failures == 1 and _UNREAD in self._trouble:
            return self._were_read[-1]  # It may have come back during the probes.
        return list(self._were_read) == [False] * _ROUNDS_OF_A_RETURN + [True] * _ROUNDS_OF_A_RETURN

    def _give_up(self, reports: Reports, cause: str) -> None:
        self._were_read.clear()
        self._tracker, self._trouble = None, _LOST
        self._failures = self._failures + 1 if self._good_rounds < _ROUNDS_OF_A_GOOD_LOCK else 0
        if self._failures:
            self._retry_round = reports.round + 1 + rounds_to_wait(self._failures)
            self._trouble = f"No lock: {cause}. It tries again in round {self._retry_round}."

    def _new_tracker(self, reports: Reports) -> Tracker:
        layout = Layout(len(reports.csi), len(self._slots), self.needs_csi)
        self._check_size(len(reports.csi), len(self._slots))
        self._tries += 1
        self._good_rounds = self._rounds_of_others = 0
        self._trouble = _LOST if self._trouble == _LOST else ""
        random = random_numbers(self.task, self._tries, stream=2)
        return Tracker(layout, self.task.goal, random, self._tries - 1)

    def _note(self, tracker: Tracker) -> str:
        if not tracker.watch.is_tested:
            return self._trouble
        if not tracker.watch.is_trusted and tracker.is_read.any():
            return _DOUBTFUL
        unread = np.flatnonzero(~tracker.is_read).tolist()
        return f"No usable readings from {receivers_listed(self.task, unread)}." if unread else ""

    def _keep_time(self, reports: Reports) -> None:
        gap = reports.time - self._last_time
        if self._last_round and gap > 0:
            self._gaps.append(gap / max(reports.round - self._last_round, 1))
            if self._tracker and self._tracker.is_heard.any():
                self._tracker.advance(gap / self._usual_gap)
            else:
                self._usual_gap = median(self._gaps)
        self._last_round, self._last_time = reports.round, reports.time

    def _seat(self, nodes: list[NodeSession]) -> IntArray:
        """Each node's slot. A new one takes its name's, an empty one, or an absent node's."""
        seated_before = set(self._slots)
        for node in [node for node in nodes if node not in seated_before]:
            free = [slot for slot, seated in enumerate(self._slots) if seated not in nodes]
            if not free:  # More have come than the run expected.
                self._slots.append(node)
                self._tracker = None
                continue
            names = {slot: (self._slots[slot] or [None])[0] for slot in free}
            slot = min(free, key=lambda slot: (names[slot] != node[0], names[slot] is not None))
            self._slots[slot] = node
            if self._tracker:
                self._tracker.forget(slot)
        slot_of = {node: slot for slot, node in enumerate(self._slots)}
        return np.array([slot_of[node] for node in nodes])

    def _by_slot(self, reports: Reports, slots: IntArray) -> Reports:
        count = len(self._slots)
        csi, limits = np.ones(reports.csi.shape, complex), reports.power_limits
        if self.needs_csi:
            csi = reports.csi
            limits = limits * _are_above(_FAINT, np.abs(csi) * np.sqrt(limits))
        return replace(
            reports,
            csi=_spread(csi, slots, count),
            power_limits=_spread(limits, slots, count),
            scales_amplitude=_spread(reports.scales_amplitude, slots, count),
        )


class TrackCsiStrategy(TrackStrategy):
    """Follows each node's error against its CSI, so that the channel itself may change freely."""

    needs_csi = True


def _are_above(share: float, amplitudes: FloatArray) -> BoolArray:
    """Which of N nodes have that share of the mean amplitude, at any of K receivers."""
    return np.asarray((amplitudes >= share * amplitudes.mean(axis=1, keepdims=True)).any(axis=0))


def _spread(values: NDArray[Any], slots: IntArray, count: int) -> NDArray[Any]:
    """The last axis by slot, with zeros for absent nodes."""
    by_slot = np.zeros((*values.shape[:-1], count), values.dtype)
    by_slot[..., slots] = values
    return by_slot


def _drift_of(tracker: Tracker) -> FloatArray:
    """The phases, as a mean over the rows. The filter never wraps them."""
    known = tracker.known
    phases = known.state[known.layout.phase][known.layout.row_of[tracker.is_heard]].mean(axis=0)
    is_clear = _are_above(_CLEAR, known.usual_gains()[tracker.is_heard])
    return np.where(known.is_locked & is_clear, phases, np.nan)
