"""What a strategy is told, what it answers, and the solve that leads from one to the other."""

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from itertools import compress

import numpy as np

from coordinator.solver import Goal, solve
from protocol.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Reports:
    """What the N antennas that answered in a round have said, in antenna order.

    Attributes:
        round: The round's number.
        time: Seconds from the start of the first round to that of this one. They are emulated in
            a testbed or a simulation, and else real.
        antennas: The N names. Who answers can change from round to round.
        sessions: N integers. A node's changes when it restarts, and its phase may then jump.
        csi: K×N gains, as reported. They are all 0 for a strategy that needs no CSI.
        power_limits: N watts.
        scales_amplitude: N booleans. A node without this sends at its limit or not at all.
    """

    round: int
    time: float
    antennas: tuple[str, ...]
    sessions: IntArray
    csi: ComplexArray
    power_limits: FloatArray
    scales_amplitude: BoolArray

    def of(self, chosen: BoolArray) -> "Reports":
        """A copy of the reports of the antennas for which `chosen` is true."""
        return Reports(
            round=self.round,
            time=self.time,
            antennas=tuple(compress(self.antennas, chosen.tolist())),
            sessions=self.sessions[chosen],
            csi=self.csi[:, chosen],
            power_limits=self.power_limits[chosen],
            scales_amplitude=self.scales_amplitude[chosen],
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """What a strategy answers: the weights for the N antennas that reported.

    Attributes:
        weights: N or N×r weights in √W. Each antenna's Σ|w|² must be within its limit.
        upper_bound: The most that any weights could give on `channel`, or NaN if unknown.
        probe: True if the round is held to learn. The next one then follows at once.
        channel: The K×N gains that the strategy believes in, from which power is predicted. The
            default is the reported CSI, or no prediction if the strategy needs none.
        learned_errors: N complex factors by which each node is believed to be off, NaN if unknown.
        learned_scales: K factors from each receiver's predicted power to its readings, likewise.
        learned_drift: N radians by which the nodes' phases are believed to have turned, without
            wrapping. Only their changes count, and a NaN ends a node's stretch.
        note: A sentence for the user, such as why the strategy cannot converge.
        steering: False if the strategy has no beam to offer, and these weights are only a guess.
    """

    weights: ComplexArray
    upper_bound: float = math.nan
    _: KW_ONLY
    probe: bool = False
    channel: ComplexArray | None = None
    learned_errors: ComplexArray | None = None
    learned_scales: FloatArray | None = None
    learned_drift: FloatArray | None = None
    note: str = ""
    steering: bool = True

    def __repr__(self) -> str:
        kind = "Plan of a probe" if self.probe else "Plan"
        return f"<{kind}: weights of shape {np.shape(self.weights)}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Feedback:
    """What the receivers read while a plan was on the air.

    Attributes:
        reports: What the plan was made from.
        weights: N×r, with zeros for a node that did not acknowledge its command.
        readings: K watts, with NaN for a receiver that read nothing.
        probe: Whether the round was a probe.
        may_have_strays: Whether a node that missed the round may have been sending an old command.
            The readings then hold a signal that `weights` do not explain.
        voltages: K volts that receivers reported of their storage, with NaN for none.
    """

    reports: Reports
    weights: ComplexArray
    readings: FloatArray
    probe: bool
    may_have_strays: bool = False
    voltages: FloatArray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.voltages):
            object.__setattr__(self, "voltages", np.full(len(self.readings), np.nan))


def make_plan(reports: Reports, goal: Goal) -> Plan:
    """The best weights for the reported channel that these nodes can send."""
    if callable(goal.method):  # a user's rule may answer the same question anew
        return _solved(reports, goal)
    arrays = [np.asarray(reports.csi), reports.power_limits, reports.scales_amplitude]
    key = (repr(goal), *((each.shape, each.dtype, each.tobytes()) for each in arrays))
    plan = _remembered(_Question(key, reports, goal))
    return replace(plan, weights=plan.weights.copy())


@dataclass(frozen=True)
class _Question:
    key: Hashable
    reports: Reports = field(compare=False)
    goal: Goal = field(compare=False)


@lru_cache(maxsize=3)  # a still room asks the same few things in every round
def _remembered(question: _Question) -> Plan:
    return _solved(question.reports, question.goal)


def _solved(reports: Reports, goal: Goal) -> Plan:
    is_fixed, limits = ~reports.scales_amplitude, reports.power_limits
    if goal.power_caps and not goal.phase_only:
        # A node that ignores amplitudes could break a cap, so it stays silent.
        limits = np.where(is_fixed, 0.0, limits)
    solution = solve(reports.csi, limits, **goal.as_options())
    weights = np.array(solution.weights)
    if goal.objective != "sum" and not goal.phase_only:
        # Such a node sends at its limit whatever it is told, and the prediction must know.
        norms = np.linalg.norm(weights, axis=1)
        raised = is_fixed & (norms > 0)
        weights[raised] *= (np.sqrt(limits[raised]) / norms[raised])[:, None]
    # Rounded up, so that it also bounds the same power added up in another order.
    return Plan(weights, solution.upper_bound * (1 + 1e-12))


def received_power(channel: ComplexArray, weights: ComplexArray) -> FloatArray:
    """Each receiver's watts, for a K×N channel and N×r weights."""
    return np.asarray((np.abs(channel @ weights) ** 2).sum(axis=-1))
