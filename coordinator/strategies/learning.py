"""What `closed-loop` and `power-only` share: probe, fit, deliver, watch, and probe again.

Both take receiver k's channel to be g_k·csi_ki·x_i. For `closed-loop` all receivers share one x.
For `power-only` each has its own, and the CSI is all ones.

Only `learn` changes what is known, so a round can be planned any number of times, or fail.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coordinator.planning import Feedback, Plan, Reports, make_plan
from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.belief import Belief, ChannelEstimate
from coordinator.strategies.cap_guard import CapGuard
from coordinator.strategies.caps import LIFT_ADVICE, plan_with_margin
from coordinator.strategies.estimator import PROBES_FOR_A_GAIN, Estimator
from coordinator.strategies.probes import (
    NodeSession,
    nodes_of,
    plausible,
    random_numbers,
    random_phasors,
    random_probe,
    usable_limits,
    with_references,
)
from coordinator.strategies.search import Search
from coordinator.strategies.trouble import (
    ROUNDS_OF_SILENCE,
    listed,
    receivers_listed,
    rounds_to_wait,
    with_tracker,
)
from coordinator.strategies.watch import PredictionWatch
from protocol.arrays import BoolArray, ComplexArray, FloatArray
from protocol.errors import InputError

# A fit holds all probes' rows and a matrix of (2N)² entries, and its time grows with N³.
MAX_ANTENNAS = 1024
MAX_LINKS = 2**17  # K·N
MAX_FITTED_ENTRIES = 2**21  # N² for each x

# How many readings it takes to tell which known node has changed.
_READINGS_FOR_A_CHECK = 24
# An alarm within this many rounds of a search means that the search did not help.
_SOON = 20
# Under caps, probing goes on while the margin for the estimate's error leaves less than this.
_SHARE_UNDER_CAPS = 0.9
# It stops anyway once the error is within this factor of the one with which the last search ended,
# or is as small as this, which leaves a null 70 dB deep.
_ERROR_SLACK = 1.2
_NEGLIGIBLE_ERROR = 1e-7
# The user is told if that margin leaves less than this share, which is a cost of 1 dB.
_NOTABLE_SHARE = 0.8
# A share of 0 is told as a cost of 300 dB, since it has no logarithm.
_LEAST_TOLD_SHARE = 1e-30
# The user is told if more of the readings than this stays unexplained, as a relative variance.
_MUCH_NOISE = 0.06
# While nothing is read, the best guess is tried once in this many rounds, in case a meter is back.
_ROUNDS_A_GUESS = 5


class LearningStrategy(Strategy):
    """Learns the channel from the readings of random probes, and solves the goal for it."""

    predicts_readings = True
    spread: float
    """How far the moduli of the x_i may differ, as a share of their mean."""
    cause_of_misfit: str
    """The likely cause if no x explains the readings."""
    tracker: str
    """The strategy to use instead if the world moves."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._beliefs: list[Belief] = []
        self._search: Search | None = None
        self._planned: tuple[int, list[NodeSession], Plan] | None = None
        self._tried: set[NodeSession] = set()  # by the last search
        self._error = 0.0  # with which the last search ended
        self._search_ended = 0
        self._early_alarms = 0
        self._failures = 0
        self._retry_round: int | None = None
        self._trouble = ""  # why the beliefs cannot be trusted
        self._misfit = with_tracker(self.cause_of_misfit, self.tracker, task)
        self._cannot_read = False
        self._lacked_readings = False  # whether that is why the last search ended
        self._has_high_floor = False  # whether the last search found a receiver below its floor
        self._silent_rounds = 0  # in a row without a reading, since the last search
        self._last_read: Feedback | None = None  # the last round with one, likewise
        self._caveat = ""  # why they are rough
        self._watch: PredictionWatch | None = None
        self._guard = CapGuard(task.goal)
        self._answered: BoolArray = np.zeros(0, bool)  # the receivers that read in the last search
        self._probes_keep_caps = bool(task.goal.power_caps) and not task.lift_caps_while_probing

    @classmethod
    def check(cls, task: Task) -> None:
        cls._check_size(len(task.receivers) or 1, task.antenna_count)
        if task.goal.phase_only:
            raise InputError(
                "closed-loop and power-only turn antennas down to probe and to keep caps, so they "
                "cannot serve phase_only; use the strategy csi"
            )
        zero = [receiver for receiver, cap in task.goal.power_caps.items() if cap == 0]
        if zero and not task.lift_caps_while_probing:
            raise InputError(
                f"the cap of 0 on {receivers_listed(task, zero)} leaves no probe that could be "
                f"read; {LIFT_ADVICE}"
            )

    @staticmethod
    @abstractmethod
    def _groups(receivers: int) -> list[slice]:
        """The receivers that share an x."""

    @abstractmethod
    def _csi(self, reports: Reports) -> ComplexArray:
        """The K×N part of the channel that is not learned."""

    @abstractmethod
    def _assumed_worst(self, reports: Reports, amplitudes: FloatArray) -> FloatArray:
        """The most that each receiver is assumed to get from N amplitudes, with any phases."""

    def _gains(self, belief: Belief) -> FloatArray:
        """The gains to solve with."""
        return belief.gains

    def _with_learned(self, plan: Plan, reports: Reports, beliefs: list[Belief]) -> Plan:
        """The plan with what the user is told of the beliefs."""
        return plan

    def _before_search(self, belief: Belief, reports: Reports) -> Belief:
        """The belief, with anything else that is known of these nodes."""
        return belief

    def plan(self, reports: Reports) -> Plan:
        self.check(self.task)
        self._check_size(*reports.csi.shape)
        search = self._search_for(reports)
        if search:
            plan = self._probe(reports, search)
            beliefs = [estimator.belief for estimator in search.estimators]
            is_grounded = all(estimator.is_verified for estimator in search.estimators)
        else:
            plan = self._best_effort(reports) if self._trouble else self._deliver(reports)
            beliefs, is_grounded = self._beliefs, not self._trouble
        if beliefs and is_grounded:
            plan = self._with_learned(plan, reports, beliefs)
        self._planned = reports.round, nodes_of(reports), plan
        return plan

    def learn(self, feedback: Feedback) -> None:
        if feedback.may_have_strays:
            return
        reports = feedback.reports
        if self._planned and self._planned[:2] == (reports.round, nodes_of(reports)):
            plan = self._planned[2]
        else:
            plan = self.plan(reports)
        search = self._search = self._search_for(reports)
        if search:
            csi = self._csi(reports)
            search.add(feedback, plan.weights[:, 0], csi)
            is_done = search.is_done(reports, csi) and self._is_enough_for_caps(reports, search)
            if is_done or search.is_spent:
                self._end_search(reports, search)
            return
        is_read = np.isfinite(feedback.readings).any()
        self._silent_rounds = 0 if is_read else self._silent_rounds + 1
        if is_read:
            self._last_read = feedback
        if self._beliefs and not self._trouble:
            self._check_readings(feedback, plan)
        elif self._trouble and self._lacked_readings and is_read:
            self._retry_round = reports.round + 1

    @classmethod
    def _check_size(cls, receivers: int, antennas: int) -> None:
        fits = len(cls._groups(receivers))
        most = min(MAX_ANTENNAS, MAX_LINKS // receivers, math.isqrt(MAX_FITTED_ENTRIES // fits))
        if antennas > most:
            raise InputError(
                f"with {receivers:,} receivers, this strategy takes at most {most:,} antennas; "
                f"got {antennas:,}"
            )

    # Probing

    def _search_for(self, reports: Reports) -> Search | None:
        """The search that this round belongs to, if any."""
        nodes = nodes_of(reports, usable_limits(self.task, reports) > 0)
        if not nodes:
            return None
        if self._search:
            return self._search
        if self._retry_round is not None and reports.round >= self._retry_round:
            return self._new_search(reports, keep=not self._trouble)
        if self._trouble or self._tried.issuperset(nodes):
            return None
        return self._new_search(reports, keep=True)

    def _new_search(self, reports: Reports, keep: bool, least_readings: int = 0) -> Search:
        groups = self._groups(len(reports.csi))
        beliefs = self._beliefs
        if not (keep and beliefs):
            beliefs = [Belief.empty(len(reports.csi[group])) for group in groups]
        if keep:
            beliefs = [self._before_search(belief, reports) for belief in beliefs]
        estimators = [Estimator(belief, self.spread, least_readings) for belief in beliefs]
        search = Search(self.task, estimators, groups, self._error if keep else 0.0)
        if self._last_read:
            search.note_sightings(self._last_read, self._csi(self._last_read.reports))
        return search

    def _probe(self, reports: Reports, search: Search) -> Plan:
        task, sending = self.task, search.sending(reports)
        if search.finders:
            return self._aimed_probe(reports, search)
        if search.probes % 2 == 0 and not self._probes_keep_caps:
            # Every other probe has all nodes, in case so few are too weak to read.
            new = sending & ~self._known(reports, [e.before for e in search.estimators])
            if new.any():
                random = random_numbers(task, reports.round, stream=1)
                sending = with_references(new, sending & ~new, random)
        weights = random_probe(task, reports, sending)
        if self._probes_keep_caps:
            amplitudes = np.sqrt(reports.power_limits) * sending
            share = search.level.share(
                nodes_of(reports, sending),
                np.abs(self._csi(reports)) ** 2 @ amplitudes**2,
                self._assumed_worst(reports, amplitudes),
            )
            weights *= np.sqrt(share)
        return Plan(weights[:, None], probe=True, channel=_unknown(reports))

    def _aimed_probe(self, reports: Reports, search: Search) -> Plan:
        """A probe for one of the receivers that miss most random ones. They take turns."""
        finder = list(search.finders.values())[search.probes % len(search.finders)]
        amplitudes = np.abs(random_probe(self.task, reports, search.sending(reports)))
        gains = self._csi(reports)[finder.receiver] * amplitudes
        row = dict(zip(nodes_of(reports), gains.tolist(), strict=True))
        random = random_numbers(self.task, reports.round, stream=1)
        weights = amplitudes * np.exp(1j * finder.phases(row, self.task.goal.phase_bits, random))
        return Plan(weights[:, None], probe=True, channel=_unknown(reports))

    def _known(self, reports: Reports, beliefs: list[Belief]) -> BoolArray:
        nodes = nodes_of(reports)
        return np.asarray(np.isfinite([belief.of(nodes)[1] for belief in beliefs]).any(axis=0))

    def _is_enough_for_caps(self, reports: Reports, search: Search) -> bool:
        """Whether more probes would not be worth the smaller margin that they allow."""
        caps = self.task.goal.power_caps
        if not caps or search.error <= max(_ERROR_SLACK * self._error, _NEGLIGIBLE_ERROR):
            return True
        if not all(caps.values()) or not any(e.is_fresh for e in search.estimators):
            return False
        estimate = self._estimate(reports, [estimator.belief for estimator in search.estimators])
        if np.isnan(estimate.channel[list(caps)]).any():
            return True
        return plan_with_margin(reports, self.task.goal, estimate)[1] >= _SHARE_UNDER_CAPS

    def _end_search(self, reports: Reports, search: Search) -> None:
        usable = search.usable(reports, self._csi(reports))
        is_able = usable_limits(self.task, reports) > 0
        nodes = nodes_of(reports, is_able)
        self._search, self._search_ended, self._error = None, reports.round, search.error
        self._watch = PredictionWatch(self.task.goal, len(reports.csi))
        self._answered = search.answered()
        self._lacked_readings = search.has_fallen_silent or not self._answered.any()
        self._has_high_floor = any(finder.has_high_floor for finder in search.finders.values())
        self._silent_rounds, self._last_read = 0, None
        self._guard.start_over(self._answered)
        self._beliefs = [belief.tidied(nodes) for belief in self._beliefs_after(search, usable)]
        self._tried = set(nodes).union(*(belief.factors for belief in self._beliefs))
        self._trouble, self._caveat, self._retry_round, self._cannot_read = "", "", None, False
        if not any(usable):
            cause = search.likely_cause(self._misfit)
            self._trouble = f"No convergence after {search.probes} probes: {cause}"
            self._cannot_read = self._probes_keep_caps and bool(search.fault())
        elif max(belief.noise.total for belief in self._beliefs) > _MUCH_NOISE:
            self._caveat = f"The readings are only roughly explained: {self._misfit}."
        elif not search.error:
            cause = search.likely_cause("the readings are noisy, so raise max_probes")
            self._caveat = f"The estimate is still rough after {search.probes} probes: {cause}."
        if self._trouble or not self._known(reports, self._beliefs)[is_able].all():
            self._wait(reports)
        if self._cannot_read and not self._answered.any():
            # A silent array would never see a receiver return. So one round fails, and gives the
            # reason, and then the safe probes go on.
            self._retry_round = reports.round + 2

    def _beliefs_after(self, search: Search, usable: list[bool]) -> Iterator[Belief]:
        for index, estimator in enumerate(search.estimators):
            if not estimator.fit and self._beliefs and not self._early_alarms:
                yield self._beliefs[index]  # A receiver that is silent has not disproved it.
            elif usable[index] or not any(usable):
                yield estimator.belief
            else:
                yield Belief.empty(len(estimator.belief.gains))

    def _wait(self, reports: Reports) -> None:
        self._failures += 1
        self._retry_round = reports.round + 1 + rounds_to_wait(self._failures)

    # Delivering

    def _estimate(self, reports: Reports, beliefs: list[Belief]) -> ChannelEstimate:
        csi, nodes = self._csi(reports), nodes_of(reports)
        channel, variance = np.empty(csi.shape, complex), np.empty(csi.shape)
        gain_variance, meter, jitter = np.empty((3, len(csi)))
        is_unsafe = np.zeros(len(nodes), bool)
        for belief, group in zip(beliefs, self._groups(len(csi)), strict=True):
            means, variances = belief.of(nodes)
            scaled = self._gains(belief)[:, None] * csi[group]
            channel[group] = scaled * means
            variance[group] = np.abs(scaled) ** 2 * np.where(np.isinf(variances), 0, variances)
            is_read = np.isfinite(belief.gains)
            gain_variance[group] = np.where(is_read, belief.gain_variance, 0)
            meter[group] = belief.noise.meter * np.where(is_read, belief.noise_factors, 1)
            jitter[group] = belief.noise.jitter * np.where(is_read, belief.noise_factors, 1)
            if any(receiver in self.task.goal.power_caps for receiver in range(len(csi))[group]):
                is_unsafe |= np.isinf(variances) & is_read.any()
        # A node whose gain to a capped receiver is unknown must stay silent.
        channel[:, is_unsafe] *= 0
        return ChannelEstimate(channel, variance, gain_variance, meter, jitter)

    def _unread(self) -> BoolArray:
        """The receivers of which nothing has been learned."""
        return np.asarray(np.isnan(np.concatenate([belief.gains for belief in self._beliefs])))

    def _deliver(self, reports: Reports) -> Plan:
        task, caps = self.task, self.task.goal.power_caps
        if not self._beliefs:
            return _silence(reports, "No node may send: its limit is 0, or it cannot keep a cap.")
        estimate = self._estimate(reports, self._beliefs)
        unread = np.flatnonzero(self._unread()).tolist()
        notes = [self._caveat] if self._caveat else []
        if unread:
            notes.append(f"No usable readings from {receivers_listed(task, unread)}.")
        is_left_out = (usable_limits(task, reports) > 0) & ~self._known(reports, self._beliefs)
        if names := [name for name, _ in nodes_of(reports, is_left_out)]:
            notes.append(f"Silent, as no probe was acknowledged: {listed(names)}.")
        quiet = self._watch.quiet_receivers() if self._watch else []
        if unverified := [receiver for receiver in caps if receiver in unread + quiet]:
            capped = receivers_listed(task, unverified)
            notes.append(f"The cap on {capped} cannot be verified without readings that fit.")
            if np.isnan(estimate.channel[unverified]).any():
                advice = "" if task.lift_caps_while_probing else f" If it is alive, {LIFT_ADVICE}."
                return _silence(reports, f"{' '.join(notes)} The array stays silent.{advice}")
        guard = self._guard
        plan, share = plan_with_margin(reports, guard.goal, estimate)
        if guard.goal != task.goal:  # The bound is for the caps that were asked for.
            believed = replace(reports, csi=np.nan_to_num(estimate.channel))
            plan = replace(plan, upper_bound=make_plan(believed, task.goal).upper_bound)
        if guard.share < 1:
            plan = replace(plan, weights=plan.weights * np.sqrt(guard.share))
            high = receivers_listed(task, guard.too_high)
            notes.append(f"The array is turned down, since {high} read its cap or more.")
        if share < _NOTABLE_SHARE:
            notes.append(
                f"Keeping the caps despite noise and the estimate's error costs "
                f"{-10 * np.log10(max(share, _LEAST_TOLD_SHARE)):.0f} dB."
            )
        if not all(caps.values()):
            notes.append("A cap of 0 is kept only as well as the channel is known.")
        return replace(plan, channel=estimate.channel, note=" ".join(notes))

    def _best_effort(self, reports: Reports) -> Plan:
        retry = f"It tries again in round {self._retry_round}."
        if self._cannot_read:
            raise InputError(
                f"probes that are safe for the caps cannot be read; {LIFT_ADVICE}. "
                f"{self._trouble}. {retry}"
            )
        if self.task.goal.power_caps:
            return _silence(reports, f"{self._trouble}. The array stays silent. {retry}")
        channel = np.nan_to_num(self._estimate(reports, self._beliefs).channel)
        if self._silent_rounds % _ROUNDS_A_GUESS or (self._lacked_readings and not channel.any()):
            # A guess that nobody reads may be a null. New phases in each round cannot be, and
            # sooner or later they lift a receiver over its floor.
            phasors = random_phasors(
                self.task, random_numbers(self.task, reports.round), len(reports.antennas)
            )
            weights = np.sqrt(reports.power_limits) * phasors
            note = f"{self._trouble}. It looks for a receiver with random phases. {retry}"
            return Plan(weights[:, None], channel=_unknown(reports), note=note, steering=False)
        if not channel.any():
            channel = self._csi(reports)
        weights = make_plan(replace(reports, csi=channel), self.task.goal).weights
        return Plan(
            weights, channel=_unknown(reports), note=f"{self._trouble}. {retry}", steering=False
        )

    # Watching

    def _check_readings(self, feedback: Feedback, plan: Plan) -> None:
        """Start a search if a delivering round shows a change, or a receiver that has woken up."""
        reports, weights = feedback.reports, feedback.weights
        readings = plausible(feedback.readings)
        unread, since = self._unread(), reports.round - self._search_ended
        if since > _SOON:
            self._early_alarms = 0
        if not unread.any() and self._retry_round is None and since > _SOON:
            self._failures = 0
        if self._has_high_floor and self._silent_rounds >= ROUNDS_OF_SILENCE:
            # Only the beam kept this receiver readable, so silence may mean that the beam is off.
            self._search = self._new_search(reports, True, _READINGS_FOR_A_CHECK)
            return
        estimate, share = self._estimate(reports, self._beliefs), self._guard.share
        self._guard.add(readings, estimate.meter)
        is_reading = unread & np.isfinite(readings)
        has_returned = (is_reading & ~self._answered).any() and not self._failures
        if has_returned or (is_reading.any() and since >= rounds_to_wait(self._failures)):
            self._failures += 1
            sharing = len(unread) // len(self._beliefs)
            self._search = self._new_search(reports, True, PROBES_FOR_A_GAIN * sharing)
            return
        # Nobody knows what an unacknowledged node has sent.
        if self._watch and weights.any() and np.array_equal(plan.weights != 0, weights != 0):
            # The watch sees the round as it would have been without the guard.
            unguarded = np.where(unread, np.nan, readings / share)
            if (
                self._watch.add(estimate, weights / np.sqrt(share), unguarded)
                or self._guard.is_blind
            ):
                self._raise_alarm(reports)

    def _raise_alarm(self, reports: Reports) -> None:
        """First look for what has changed, then learn all anew, and then give up for a while."""
        self._early_alarms += 1
        if self._early_alarms <= 2:
            keep = self._early_alarms == 1
            self._search = self._new_search(reports, keep, _READINGS_FOR_A_CHECK)
        else:
            self._trouble = f"What is learned does not hold for long: {self._misfit}"
            self._wait(reports)


def _unknown(reports: Reports) -> ComplexArray:
    return np.full(reports.csi.shape, np.nan, complex)


def _silence(reports: Reports, note: str) -> Plan:
    return Plan(np.zeros((len(reports.antennas), 1), complex), channel=_unknown(reports), note=note)
