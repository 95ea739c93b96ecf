"""One run of probes, from its first probe to the decision that it has learned enough."""

from collections import Counter

import numpy as np

from coordinator.planning import Feedback, Reports
from coordinator.strategies.base import Task
from coordinator.strategies.caps import ProbeLevel
from coordinator.strategies.estimator import Estimator
from coordinator.strategies.fitting import row_shares
from coordinator.strategies.floor import (
    MISSES_BEFORE_AIMING,
    FloorFinder,
    Sighting,
    row_of,
    sighting,
)
from coordinator.strategies.probes import NodeSession, is_stuck, nodes_of, plausible, usable_limits
from coordinator.strategies.trouble import (
    PROBES_WITHOUT_READINGS,
    ROUNDS_OF_SILENCE,
    fault_of_readings,
    listed,
)
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# Errors are variances relative to the channel's power. One of e costs a beam about e/2 of its
# power, and leaves e times the independent power in a null.
_FINE_ERROR = 0.002
_COARSE_ERROR = 0.02
_USABLE_ERROR = 0.15
# Aimed probes say less than random ones, and no cap waits for a null.
_AIMED_ERROR = 0.08
# A newcomer's own error may be this large when that of the whole must be fine.
_NEWCOMER_ERROR = 0.08
# Newcomers with a smaller share of the power are too weak to learn, and are not waited for.
_LEAST_NEWCOMER_SHARE = 1e-5
# A settled error counts as at least this, since 0 says that none has settled.
_LEAST_ERROR = 1e-12
# With one phase bit, this many times the variance of a predicted amplitude stands in for the error.
# An amplitude shows half of an error, and the rest is a margin.
_ERROR_A_PREDICTION_ERROR = 4

# After this many probes, the error that is accepted grows from fine to coarse, with this power of
# their number. Both were tuned by trial, and trade probes against precision.
_PATIENCE = 22
_IMPATIENCE_EXPONENT = 2.5
# With several readers probes go further, and a null needs precision. So the accepted error stops
# here, unless noise would spoil the null anyway: then it stops at this share of the noise.
_SHARED_ERROR = 1.5 * _FINE_ERROR
_SHARE_OF_THE_NOISE = 0.5
# A later search may end with this many times the error of the last, which it mostly inherits.
_ERROR_SLACK = 1.5

# Each pair is a number of probes for each antenna, and a number on top. A search needs about 3.5
# and 10. By default it gives up only after several times as many, which leaves room for noise.
_MOST_PROBES_AN_ANTENNA = 16
_MOST_PROBES_ON_TOP = 80
# A search that fails with fewer than these is told to raise max_probes.
_FAIR_PROBES_AN_ANTENNA = 5
_FAIR_PROBES_ON_TOP = 15
# A receiver that reads nonsense must not keep all others waiting. It gets this many probes, and at
# least this many times as many as the first to settle took.
_WAITING_PROBES_AN_ANTENNA = 6
_WAITING_PROBES_ON_TOP = 30
_WAITING_FACTOR = 1.5

# Each restart adds an unknown, and their number must stay bounded. There is room for every node to
# restart once, and for this many restarts more.
_SPARE_RESTARTS = 8
# A node with more sessions than this in a failed search is named as the cause.
_MOST_SESSIONS = 3
# A node that has left this many commands in a row unacknowledged is left out of the search.
_UNANSWERED = 4


class Search:
    """Feeds probes to the estimators, and judges them.

    Args:
        task: The strategy's.
        estimators: One for each group of receivers.
        groups: The receivers of each.
        error_before: The error with which the last search ended. This one need not do better.

    Attributes:
        probes: How many have been read.
        finders: By the number of their group, for those that miss most of the random probes.
        level: Keeps the probes within the caps.
        error: The largest error of an estimator that has settled, or 0 if none has.
    """

    def __init__(
        self, task: Task, estimators: list[Estimator], groups: list[slice], error_before: float
    ) -> None:
        self.estimators = estimators
        self.probes = 0
        self.level = ProbeLevel(dict(task.goal.power_caps))
        self.error = 0.0
        self.finders: dict[int, FloorFinder] = {}
        self._sightings: dict[int, Sighting] = {}
        self._task = task
        self._groups = groups
        self._error_before = error_before
        self._readings: list[FloatArray] = []
        self._readers: BoolArray = np.zeros(0, bool)
        self._unanswered: Counter[NodeSession] = Counter()
        self._first_settled: int | None = None
        self._antennas = 0

    def sending(self, reports: Reports) -> BoolArray:
        """Which nodes take part."""
        answers = [self._unanswered[node] < _UNANSWERED for node in nodes_of(reports)]
        return np.where(answers, usable_limits(self._task, reports), 0) > 0

    def add(self, feedback: Feedback, planned: ComplexArray, csi: ComplexArray) -> None:
        """Take in a probe whose N weights were `planned`, and fit again where that is due."""
        reports, weights = feedback.reports, feedback.weights[:, 0]
        readings = plausible(feedback.readings)
        sent = weights != 0
        unsure = (planned != 0) & ~sent
        nodes = nodes_of(reports, sent)
        self._unanswered.update(nodes_of(reports, unsure))
        for node in nodes:
            self._unanswered.pop(node, None)
        self.probes += 1
        self._antennas = max(self._antennas, len(weights))
        self._readings.append(readings)
        self._readers = self._find_readers()

        rows = csi[:, sent] * weights[sent]
        doubt = np.abs(csi[:, unsure]) ** 2 @ np.abs(planned[unsure]) ** 2
        self.level.add(nodes, (np.abs(rows) ** 2).sum(axis=1), readings)
        is_last = self.is_spent
        for estimator, group in zip(self.estimators, self._groups, strict=True):
            if len(estimator.log.columns) <= 2 * self._antennas + _SPARE_RESTARTS:
                estimator.log.add(nodes, rows[group], doubt[group], readings[group])
                estimator.update(is_last)
        if not self._task.goal.power_caps:  # Safe probes rest on their phases being random.
            self._update_finders(feedback, csi)

    def note_sightings(self, feedback: Feedback, csi: ComplexArray) -> None:
        """Remember what was read in a round, which may have come before the search."""
        for index, group in enumerate(self._groups):
            if seen := sighting(feedback, csi, group):
                self._sightings[index] = seen

    def _update_finders(self, feedback: Feedback, csi: ComplexArray) -> None:
        self.note_sightings(feedback, csi)
        for index, finder in self.finders.items():
            power = plausible(feedback.readings)[finder.receiver]
            finder.add(row_of(feedback, csi, finder.receiver), power)
            self.estimators[index].hint = finder.factors
        counts = np.isfinite(self._readings).sum(axis=0)
        is_served = self._task.goal.receiver_factors(len(csi)) > 0
        for index, seen in self._sightings.items():
            group = self._groups[index]
            read = counts[group].max()
            is_faint = self.probes - read >= read + MISSES_BEFORE_AIMING
            if is_faint and is_served[group].any() and index not in self.finders:
                self.finders[index] = FloorFinder(nodes_of(feedback.reports), seen)

    @property
    def has_fallen_silent(self) -> bool:
        """Whether even aimed probes are no longer read."""
        return (
            bool(self.finders)
            and not np.isfinite(self._readings[-ROUNDS_OF_SILENCE:]).any()
            and self.probes >= ROUNDS_OF_SILENCE
        )

    @property
    def is_spent(self) -> bool:
        """Whether no more probes may be sent."""
        if not self._readers.any() and self.probes >= PROBES_WITHOUT_READINGS:
            return True
        if self.has_fallen_silent:
            return True
        for_antennas = _MOST_PROBES_AN_ANTENNA * self._antennas // max(1, self._readings_a_probe())
        return self.probes >= (self._task.max_probes or for_antennas + _MOST_PROBES_ON_TOP)

    def _readings_a_probe(self) -> int:
        """The most readings that one probe gives to one estimator."""
        if self.finders:
            return 1
        return max(int(self._readers[group].sum()) for group in self._groups)

    def is_done(self, reports: Reports, csi: ComplexArray) -> bool:
        """Whether all estimators that matter have settled, or have had their chance."""
        goal, readers = self._task.goal, self._readers
        matters = goal.receiver_factors(len(csi)) > 0
        matters[list(goal.power_caps)] = True
        judged = [
            (error, self._accepted_error(estimator, int(readers[group].sum())))
            for error, estimator, group in zip(
                self.errors(reports, csi), self.estimators, self._groups, strict=True
            )
            if readers[group].any() and matters[group].any()
        ]
        settled = [error for error, accepted in judged if error <= accepted]
        if not settled:
            return False
        self.error = max(*settled, _LEAST_ERROR)
        self._first_settled = self._first_settled or self.probes
        least_wait = _WAITING_PROBES_AN_ANTENNA * self._antennas + _WAITING_PROBES_ON_TOP
        has_waited = self.probes >= max(_WAITING_FACTOR * self._first_settled, least_wait)
        return len(settled) == len(judged) or has_waited

    def _accepted_error(self, estimator: Estimator, readers: int) -> float:
        """The more probes a search has cost, the less it asks for."""
        if estimator.hint:
            return _AIMED_ERROR
        most = _COARSE_ERROR
        if readers > 1:
            most = min(most, max(_SHARED_ERROR, _SHARE_OF_THE_NOISE * estimator.belief.noise.total))
        grown = _FINE_ERROR * max(1.0, self.probes / _PATIENCE) ** _IMPATIENCE_EXPONENT
        inherited = _ERROR_SLACK * min(self._error_before, _COARSE_ERROR)
        return float(max(min(grown, most), inherited))

    def usable(self, reports: Reports, csi: ComplexArray) -> list[bool]:
        """Which estimators' beliefs are good enough to predict from."""
        return [error <= _USABLE_ERROR for error in self.errors(reports, csi)]

    def errors(self, reports: Reports, csi: ComplexArray) -> list[float]:
        """Each estimator's error, which is infinite until it has predicted unseen readings."""
        sending = self.sending(reports)
        nodes = nodes_of(reports, sending)
        shares = row_shares(np.abs(csi[:, sending]) ** 2 * reports.power_limits[sending])
        return [
            self._error(estimator, nodes, shares[group].mean(axis=0))
            for estimator, group in zip(self.estimators, self._groups, strict=True)
        ]

    def _error(self, estimator: Estimator, nodes: list[NodeSession], shares: FloatArray) -> float:
        if not (estimator.fit and estimator.is_verified and shares.any()):
            return np.inf
        means, variances = estimator.belief.of(nodes)
        if np.isinf(variances).any():
            return np.inf
        if self._task.goal.phase_bits == 1:
            # Real weights cannot show all of x, but only what they show can matter.
            return _ERROR_A_PREDICTION_ERROR * estimator.fit.prediction_error
        typical = shares @ np.abs(means) ** 2
        error = float(shares @ variances / typical)
        # Among many nodes a newcomer hardly counts, but it is what the search is for.
        new = shares * np.isinf(estimator.before.of(nodes)[1])
        if new.sum() > _LEAST_NEWCOMER_SHARE:
            of_newcomers = new @ variances / new.sum() / typical
            error = max(error, of_newcomers * _FINE_ERROR / _NEWCOMER_ERROR)
        return error

    def _find_readers(self) -> BoolArray:
        """Which receivers have given readings that change."""
        readings = np.column_stack(self._readings)
        usable = np.isfinite(readings)
        if self._antennas > 1:
            usable &= ~is_stuck(readings)
        return np.asarray(usable.any(axis=1))

    def answered(self) -> BoolArray:
        """Which receivers have given any reading, be it of use or not."""
        return np.asarray(np.isfinite(self._readings).any(axis=0))

    def fault(self) -> str:
        """Why the readings are of little use, or nothing if they look fine."""
        return fault_of_readings(np.column_stack(self._readings))

    def likely_cause(self, of_misfit: str) -> str:
        """Why the search has failed. `of_misfit` is the cause if no fit explains the readings."""
        if fault := self.fault():
            return fault
        if deaf := [name for (name, _), count in self._unanswered.items() if count >= _UNANSWERED]:
            return f"commands are not acknowledged by {listed(deaf)}"
        sessions = Counter(name for name, _ in self.estimators[0].log.columns)
        if restless := [name for name, count in sessions.items() if count > _MOST_SESSIONS]:
            return f"nodes keep restarting: {listed(restless)}"
        fair = _FAIR_PROBES_AN_ANTENNA * self._antennas + _FAIR_PROBES_ON_TOP
        if self.probes * self._readings_a_probe() < fair:
            return "that is too few for this many antennas, so raise max_probes"
        return of_misfit
