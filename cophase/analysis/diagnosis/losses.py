"""Why a run delivered less than it could, and which nodes are to blame.

Each round is stepped down from the ideal, one cause at a time, on the true channel and in the
run's own objective. Each level is below the one before it by the cause beside it:

    ideal      all antennas, solved on the true channel
    present    the nodes that applied, solved likewise     missing nodes
    commanded  the weights that they were sent             estimation error
    turned     those weights, with their phase errors      phase error
    sent       the samples that those nodes sent           amplitude and distortion
    measured   all samples on the air                      stray signals

Timing errors are first taken out of all levels, and then form a last one, for which no node is to
blame. Below the measured power, an emulation shows two more:

    held       the mean while the phases were held         ageing
    delivered  that, in the time that the beam was up      silence

A strategy that learns is meant to undo each radio's lasting error of phase and gain. There those
errors and the drift count as part of the channel, so the second loss is what the strategy did not
learn or follow, and the third is only jitter. Probes are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coordinator.planning import make_plan, received_power
from coordinator.solver import METHODS, Goal
from cophase.analysis.diagnosis.radio_errors import RadioErrors, phase_turns
from cophase.analysis.diagnosis.silence import Silence
from cophase.analysis.diagnosis.timing_errors import has_timing_errors, without_timing_errors
from cophase.records.round import Round
from cophase.records.run import Run
from cophase.wording import counted, decibels
from protocol.arrays import BoolArray, ComplexArray, FloatArray, unit_phasors
from protocol.errors import InputError

CAUSES = (
    "missing nodes",
    "estimation error",
    "phase error",
    "amplitude and distortion",
    "stray signals",
)
LEARNING_CAUSES = (CAUSES[0], "imperfect learning", "phase jitter", *CAUSES[3:])
GEOMETRY_CAUSES = (CAUSES[0], "the free-space guess", *CAUSES[2:])
TIMING_ERROR = "timing error"
SLEEP_AND_TURNS = "sleeping devices, taking turns and estimation"
DRIFT_AND_LEARNING = "drift and imperfect learning"
MAX_ROUNDS = 200
_NOTABLE_DB = 0.005
# Noisy readings leave every node a little off, which is no fault of the node.
_NOTABLE_AFTER_LEARNING_DB = 0.05
_TURNS_TRIED = 32


@dataclass(frozen=True)
class NodeCost:
    name: str
    cost_db: float  # what the run would gain if this node alone were mended
    missed_rounds: int
    phase_offset_deg: float  # from the other nodes, on average, after any learning
    phase_jitter_deg: float
    main_cause: str

    def __str__(self) -> str:
        is_offset = abs(self.phase_offset_deg) >= self.phase_jitter_deg
        jitters = f"jitters by {self.phase_jitter_deg:.0f}°"
        fault = {
            "missing nodes": f"missed {counted(self.missed_rounds, 'round')}",
            "estimation error": "reports a wrong channel",
            "the free-space guess": "has another channel than its stated position gives",
            "imperfect learning": "was not learned well",
            DRIFT_AND_LEARNING: "was not followed well",
            "phase error": f"is {abs(self.phase_offset_deg):.0f}° off" if is_offset else jitters,
            "phase jitter": jitters,
            "amplitude and distortion": "sends a wrong amplitude or a distorted signal",
            "stray signals": "went on sending in rounds that it had no part in",
        }[self.main_cause]
        digits = 1 if self.cost_db >= 0.1 else 2
        return f"{self.name} {fault} and costs {self.cost_db:.{digits}f} dB"


@dataclass(frozen=True)
class Diagnosis:
    rounds: int  # that were examined
    ideal: float  # means of the objective
    measured: float
    losses_db: dict[str, float]  # by cause; they add up to the whole gap
    nodes: list[NodeCost]  # those that cost something, the costliest first
    lasting_phase_loss_db: float  # the part of an open loop's phase error that is not jitter
    time_losses_db: dict[str, float]  # from `measured` to `delivered`; empty if they are not known
    delivered: float


def spread_over(rounds: Sequence[Round], most: int) -> list[Round]:
    return [
        rounds[index]
        for index in np.unique(
            np.linspace(0, len(rounds) - 1, min(most, len(rounds))).round()
        ).astype(int)
    ]


def judged_goal(run: Run) -> Goal:
    """A method that this cophase does not know is judged against the default one."""
    return run.goal if run.goal.method in METHODS else replace(run.goal, method="newton")


def diagnose(run: Run) -> Diagnosis | None:
    """None without measurements, or if the commanded nodes delivered nothing."""
    rounds = spread_over([each for each in run.delivering.rounds if each.measurement], MAX_ROUNDS)
    if not rounds or not any(each.measured_value for each in rounds):
        return None
    # A node that never reported never told its limit either; then the scenario's stands.
    limits = np.array(run.header.power_limits)
    goal, radios = judged_goal(run), RadioErrors(run)
    learns = run.header.strategy.undoes_lasting_errors
    causes = LEARNING_CAUSES if learns else CAUSES
    if learns and any(each.measurement and each.measurement.drift is not None for each in rounds):
        causes = (CAUSES[0], DRIFT_AND_LEARNING, *LEARNING_CAUSES[2:])
    if run.header.strategy.is_from_geometry:
        causes = GEOMETRY_CAUSES
        rounds = [replace(each, csi=each.known_channel) for each in rounds]
    if run.header.is_device:
        causes = (CAUSES[0], SLEEP_AND_TURNS, *causes[2:])
    costs = np.zeros((len(causes), len(limits)))
    levels, errors, offsets, without_jitter = [], [], [], []
    for each in without_timing_errors(Run(run.header, tuple(rounds))).rounds:
        own_limits, lasting = np.where(each.reported, each.power_limits, limits), radios.of(each)
        if learns:
            steps: _Levels = _LearnedLevels(
                _with_errors_in_channel(each, lasting), goal, own_limits
            )
        else:
            steps = _Levels(each, goal, own_limits)
        levels.append(steps.levels)
        costs += steps.costs()
        errors.append(steps.phasors_of_error)
        offsets.append(steps.phasors_of_offset)
        turned = received_power(each.channel * unit_phasors(lasting), each.applied_weights)
        without_jitter.append(goal.value(turned))
    means = np.mean(levels, axis=0)
    measured = float(np.mean(np.array([each.measured_value for each in rounds])))
    if not means.all():
        return None  # no ratio to zero has a value in decibels
    losses = {
        cause: decibels(before, after)
        for cause, before, after in zip(causes, means, means[1:], strict=False)
    }
    if has_timing_errors(run):
        losses[TIMING_ERROR] = decibels(means[-1], measured)
    if run.header.is_device:
        costs[1] = 0  # no node is to blame for those
    relative_costs = costs / (means[-1] * len(rounds))
    nodes = _ranked(run.delivering, causes, relative_costs, np.array(errors), np.array(offsets))
    lasting_loss = 0.0 if learns else decibels(means[2], float(np.mean(without_jitter)))
    time_losses, delivered = _time_losses(run, rounds, measured)
    return Diagnosis(
        rounds=len(rounds),
        ideal=float(means[0]),
        measured=measured,
        losses_db=losses,
        nodes=nodes,
        lasting_phase_loss_db=lasting_loss,
        time_losses_db=time_losses,
        delivered=delivered,
    )


def _time_losses(run: Run, rounds: list[Round], measured: float) -> tuple[dict[str, float], float]:
    """The losses that the record has figures for, and what they leave of the objective."""
    powers = [each.measurement.held_by_receiver for each in rounds if each.measurement]
    if any(each is None for each in powers):
        return {}, measured
    held = float(run.goal.values(np.array(powers)).mean())
    losses, delivered = {"ageing": decibels(measured, held)}, held
    if (silence := Silence.of(run)) and silence.duty > 0:
        delivered = held * silence.duty
        losses["silence"] = decibels(held, delivered)
    return losses, delivered


def _with_errors_in_channel(each: Round, errors: ComplexArray) -> Round:
    """The same powers, from radios without these N errors and a channel that has them."""
    assert each.measurement
    channel, radiated = each.channel * errors, each.measurement.radiated / errors[:, None]
    return replace(each, measurement=replace(each.measurement, channel=channel, radiated=radiated))


class _Levels:
    def __init__(self, each: Round, goal: Goal, limits: FloatArray) -> None:
        assert each.measurement and each.measured_value is not None
        self._round, self._goal, self._limits = each, goal, limits
        self._channel, self._radiated = each.measurement.channel, each.measurement.radiated
        self._commanded = each.applied_weights
        turns = phase_turns(each)
        own = np.where(turns == 0, 1, turns)
        # A phase that all nodes share is no error.
        others = unit_phasors(turns.sum() - turns)
        others = np.where(others == 0, own, others)
        self.phasors_of_error = turns * others.conj()
        self._turned, self._in_line = (
            self._commanded * own[:, None],
            self._commanded * others[:, None],
        )
        self._estimation_errors = (
            (np.abs(each.csi - self._channel) ** 2).sum(axis=0) * limits * each.applied
        )

        commanded = self._value(self._commanded)
        present = commanded if self._is_exact() else self._best_value(each.applied)
        ideal = present if each.applied.all() else self._best_value(np.ones(len(limits), bool))
        turned = self._value(self._turned)
        sent = each.measured_value
        if each.strays.any():
            sent = self._value(self._radiated * each.applied[:, None])
        self.levels = [ideal, present, commanded, turned, sent, each.measured_value]

    def costs(self) -> FloatArray:
        """By cause and antenna.

        A gap that needs a new solve is shared among those who caused it.
        """
        ideal, present, commanded, turned, sent, measured = self.levels
        each = self._round
        reach = np.linalg.norm(self._channel, axis=0) * np.sqrt(self._limits)
        absent = np.isin(each.antennas, each.missing) & each.was_held
        unwanted = (np.abs(self._radiated - self._turned) ** 2).sum(axis=1) * reach**2
        return np.array(
            [
                (ideal - present) * _shares(reach * absent),
                self._costs_of_weights(present - commanded),
                self._values_with_one_replaced(self._turned, self._in_line) - turned,
                (turned - sent) * _shares(unwanted * each.applied),
                (sent - measured) * _shares(unwanted * each.strays),
            ]
        )

    @property
    def phasors_of_offset(self) -> ComplexArray:
        """N phasors, whose mean over the rounds is how far each node is off."""
        return np.asarray(self.phasors_of_error)

    def _is_exact(self) -> bool:
        """Whether the commanded weights were solved on the true channel."""
        each = self._round
        return np.array_equal(each.reported, each.applied) and not self._estimation_errors.any()

    def _costs_of_weights(self, gap: float) -> FloatArray:
        return gap * _shares(self._estimation_errors)

    def _value(self, weights: ComplexArray) -> float:
        return self._goal.value(received_power(self._channel, weights))

    def _best_value(self, antennas: BoolArray) -> float:
        if not antennas.any():
            return 0.0
        scales = self._round.scales_amplitude | ~self._round.reported
        ideal = replace(
            self._round,
            reported=antennas,
            csi=self._channel,
            power_limits=self._limits,
            scales_amplitude=scales,
        )
        reports = ideal.reports
        try:
            weights = make_plan(reports, self._goal).weights
        except InputError:
            if not self._goal.phase_only:
                raise
            return self._value(self._commanded)  # no phases hold the caps, so none are better
        return self._goal.value(received_power(reports.csi, weights))

    def _values_with_one_replaced(
        self, weights: ComplexArray, replacements: ComplexArray
    ) -> FloatArray:
        """The objective with each antenna in turn changed by its d_i, from the expansion
        |y + h_i·d_i|² = |y|² + 2·Re(h_i·d_i·yᴴ) + |h_i|²|d_i|²."""
        fields, changes, columns = self._channel @ weights, replacements - weights, self._channel.T
        powers = (np.abs(fields) ** 2).sum(axis=1) + 2 * (
            columns * (changes @ fields.conj().T)
        ).real
        powers += np.abs(columns) ** 2 * (np.abs(changes) ** 2).sum(axis=1, keepdims=True)
        return self._goal.values(np.maximum(powers, 0))


class _LearnedLevels(_Levels):
    """The weights need not come from any CSI, so a node is judged by what turning it would gain."""

    def __init__(self, each: Round, goal: Goal, limits: FloatArray) -> None:
        super().__init__(each, goal, limits)
        # Under caps no node can turn by itself, and phase bits allow only their own steps.
        count = 1 if goal.power_caps else min(2 ** (goal.phase_bits or 16), _TURNS_TRIED)
        turns, weights = np.exp(2j * np.pi * np.arange(count) / count), self._commanded
        values = np.array([self._values_with_one_replaced(weights, weights * t) for t in turns])
        self._gains_of_turning = values.max(axis=0) - values[0]
        self._best_turns = turns[values.argmax(axis=0)]

    @property
    def phasors_of_offset(self) -> ComplexArray:
        return np.asarray(self._best_turns.conj() * self._commanded.any(axis=1))

    def _is_exact(self) -> bool:
        return False

    def _costs_of_weights(self, gap: float) -> FloatArray:
        gains = self._gains_of_turning
        return _shares(gains) * float(np.clip(gap, 0, gains.sum()))


def _shares(amounts: FloatArray) -> FloatArray:
    return amounts / (amounts.sum() or 1)


def _ranked(
    run: Run,
    causes: Sequence[str],
    relative_costs: FloatArray,
    errors: ComplexArray,
    offset_phasors: ComplexArray,
) -> list[NodeCost]:
    sent = np.maximum((errors != 0).sum(axis=0), 1)
    offsets = np.angle(offset_phasors.sum(axis=0))
    deviations = np.angle(errors * np.exp(-1j * np.angle(errors.sum(axis=0)))) * (errors != 0)
    jitters = np.sqrt((deviations**2).sum(axis=0) / sent)
    missed = np.sum(
        [np.isin(run.antennas, each.missing) for each in run.rounds if each.was_held], axis=0
    )
    nodes = [
        NodeCost(
            name,
            decibels(1 + max(relative_costs[:, index].sum(), 0), 1),
            int(missed[index]),
            float(np.degrees(offsets[index])),
            float(np.degrees(jitters[index])),
            causes[int(relative_costs[:, index].argmax())],
        )
        for index, name in enumerate(run.antennas)
    ]
    least = dict.fromkeys(("imperfect learning", DRIFT_AND_LEARNING), _NOTABLE_AFTER_LEARNING_DB)
    notable = [node for node in nodes if node.cost_db >= least.get(node.main_cause, _NOTABLE_DB)]
    return sorted(notable, key=lambda node: -node.cost_db)
