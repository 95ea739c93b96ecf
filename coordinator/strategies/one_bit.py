"""The classic baseline: try a random change of the phases, and ask only whether it helped."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from coordinator.planning import Feedback, Plan, Reports
from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import (
    NodeSession,
    is_stuck,
    medians,
    nodes_of,
    plausible,
    random_numbers,
    with_references,
)
from coordinator.strategies.trouble import (
    PROBES_WITHOUT_READINGS,
    fault_of_readings,
    rounds_to_wait,
    with_tracker,
)
from coordinator.strategies.watch import LevelWatch
from protocol.arrays import BoolArray, FloatArray
from protocol.errors import InputError

# A probe turns each phase by this much either way, which is enough to show through noise.
_TURN = np.radians(55)
# The first and the last step, in radians, for n nodes are these over √n.
_FIRST_STEP = 1.5
_LAST_STEP = 0.2
# A smaller array takes the steps of one with this many nodes, so that none exceeds 0.5 radians.
_FEWEST_NODES_FOR_A_STEP = 9
# After each stage the step shrinks: slowly while the power still rises, and faster if not.
_SHRINK_IF_RISING = 0.83
_SHRINK_IF_LEVEL = 0.78
# A stage has a probe for each node, and at least this many, to tell a rise from noise.
_SHORTEST_STAGE = 24
# A few nodes have little to find, so their stage takes at most this many each, and one more pair.
_MOST_STAGE_PROBES_A_NODE = 4
# With this many nodes, a search that works is sure to multiply the power of its first probes.
_MANY_NODES = 16
_FIRST_PROBES = 10  # More would average out the noise, but include some of the rise.
# It must gain at least 1 + n/(32·K), but need never do more than double. That is far less than n
# nodes can give K receivers, even in a probe, whose phases are turned away.
_NODES_A_GAIN = 32
_MOST_REQUIRED_GAIN = 2
# If other nodes send for this many rounds in a row, it is no passing gap, and is watched anew.
_ROUNDS_FOR_A_NEW_LEVEL = 5
# Probes are turned away from the beam, which gives 1.5 to 3 times as much as they do. It counts as
# lost if the median of this many rounds is below this many times theirs.
_ROUNDS_FOR_A_VERDICT = 7
_LEAST_GAIN_OVER_PROBES = 1.1
_MOVING = "the channel does not hold still, or the readings are too noisy"


@dataclass
class _Climb:
    """One search."""

    nodes: set[NodeSession]  # those whose phases it turns
    step: float = _FIRST_STEP
    readings: list[FloatArray] = field(default_factory=list)
    pair_round: int | None = None  # of the first probe of a pair, until the second is read
    stage_start: int = 0
    stage_power: float = 0.0


class OneBitStrategy(Strategy):
    """Climbs the weighted sum of the readings, with one bit of feedback for each pair of probes.

    The rule of Mudumbai and others keeps a random change if it beats the best reading so far. One
    lucky reading then blocks all progress. So here a pair of probes tries θ + δ and θ − δ, for
    random signs δ, and θ takes a step towards the better one. No reading is used twice, and a wrong
    bit costs one step. The steps shrink, and the search ends when they are too small to matter.
    """

    needs_csi = False
    takes_calibration = False
    predicts_readings = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._phases: dict[NodeSession, float] = {}
        self._climb: _Climb | None = None
        self._watch = LevelWatch()
        self._watched: set[NodeSession] = set()
        self._other_rounds = 0  # in a row, in which other nodes sent than those watched
        self._lowest_start = np.inf
        # Each receiver's median in the last search that turned all nodes, with NaN for none.
        self._probe_levels: FloatArray = np.zeros(0)
        self._was_unread = False  # whether the last search had no reading at all
        self._beam_readings: deque[FloatArray] = deque(maxlen=_ROUNDS_FOR_A_VERDICT)
        self._trouble = ""
        self._moving = with_tracker(_MOVING, "track", task)
        self._failures = 0
        self._retry_round = self._search_ended = 0

    @classmethod
    def check(cls, task: Task) -> None:
        goal = task.goal
        refused = {
            "power_caps": bool(goal.power_caps),
            f"objective {goal.objective}": goal.objective != "sum",
            f"beams={goal.beams}": goal.beams != 1,
            "phase_bits": goal.phase_bits is not None,
            f"method {goal.method}": goal.method != "newton",
        }
        for name, is_used in refused.items():
            if is_used:
                raise InputError(
                    f"strategy one-bit only turns the phases of one beam to raise the sum, so it "
                    f"cannot serve {name}; use power-only"
                )

    def plan(self, reports: Reports) -> Plan:
        phases = np.array([self._phases.get(node, 0.0) for node in nodes_of(reports)])
        amplitudes = np.sqrt(reports.power_limits)
        climb = self._climb_for(reports)
        if climb:
            signs, sending = self._pair(reports, climb)
            phases += _TURN * signs * (1 if climb.pair_round is None else -1)
            amplitudes = amplitudes * sending
        return Plan(
            (amplitudes * np.exp(1j * phases))[:, None],
            probe=climb is not None,
            channel=np.full(reports.csi.shape, np.nan, complex),
            note="" if climb else self._trouble,
            steering=not self._trouble,
        )

    def learn(self, feedback: Feedback) -> None:
        if feedback.may_have_strays:
            return
        reports, readings = feedback.reports, plausible(feedback.readings)
        climb = self._climb = self._climb_for(reports)
        if climb is None:
            self._check_readings(feedback, readings)
            return
        for node in _senders(reports):
            if node not in self._phases:
                self._phases[node] = 0.0
                climb.nodes.add(node)
        climb.readings.append(readings)
        if climb.pair_round is None:
            climb.pair_round = reports.round
        else:
            self._step(reports, climb)
            climb.pair_round = None
        self._end_if_due(reports, climb)

    def _climb_for(self, reports: Reports) -> _Climb | None:
        """The search that this round belongs to, if any."""
        if self._climb:
            return self._climb
        nodes = set(_senders(reports))
        if not self._trouble:
            nodes -= self._phases.keys()
        elif reports.round < self._retry_round:
            return None
        return _Climb(nodes) if nodes else None

    def _pair(self, reports: Reports, climb: _Climb) -> tuple[FloatArray, BoolArray]:
        """For the present pair of probes, the sign of each node's turn, and which nodes send."""
        first_round = reports.round if climb.pair_round is None else climb.pair_round
        random = random_numbers(self.task, first_round)
        # Drawn by name, so that a node that misses one probe does not shift the others' signs.
        everyone = sorted(self._phases.keys() | climb.nodes)
        turned = np.array([node in climb.nodes for node in everyone])
        signs = random.choice([-1.0, 1.0], len(everyone)) * turned
        sending = with_references(turned, ~turned, random)
        drawn = dict(zip(everyone, zip(signs, sending, strict=True), strict=True))
        pairs = np.array([drawn.get(node, (0.0, False)) for node in nodes_of(reports)])
        return pairs[:, 0], pairs[:, 1] > 0

    def _step(self, reports: Reports, climb: _Climb) -> None:
        first, second = climb.readings[-2:]
        factors = self.task.goal.receiver_factors(len(first))
        if np.isfinite(first - second)[factors > 0].any():
            bit = np.sign(np.nansum(factors * (first - second)))
        else:
            # A probe that was read beats one that stayed below the floor.
            bit = np.sign(np.nansum(factors * first) - np.nansum(factors * second))
        step = climb.step / np.sqrt(max(len(climb.nodes), _FEWEST_NODES_FOR_A_STEP))
        for node, sign in zip(nodes_of(reports), self._pair(reports, climb)[0], strict=True):
            if sign:
                self._phases[node] += float(bit * sign * step)

    def _end_if_due(self, reports: Reports, climb: _Climb) -> None:
        probes, count = len(climb.readings), len(climb.nodes)
        shortest = min(_MOST_STAGE_PROBES_A_NODE * count + 2, _SHORTEST_STAGE)
        if probes - climb.stage_start >= max(count, shortest):
            power = self._power(climb.readings[climb.stage_start :])
            climb.step *= _SHRINK_IF_RISING if power > climb.stage_power else _SHRINK_IF_LEVEL
            climb.stage_start, climb.stage_power = probes, power
        is_unread = probes == PROBES_WITHOUT_READINGS and not np.isfinite(climb.readings).any()
        if not (climb.step < _LAST_STEP or probes == self.task.max_probes or is_unread):
            return
        # Keep one session of each name: the present one, or else the last that was seen.
        latest = {name: (name, session) for name, session in self._phases}
        latest |= {node[0]: node for node in nodes_of(reports) if node in self._phases}
        self._phases = {node: self._phases[node] for node in latest.values()}
        self._climb, self._watch, self._watched = None, LevelWatch(), set(_senders(reports))
        self._beam_readings.clear()
        self._search_ended = reports.round
        self._was_unread = not np.isfinite(climb.readings).any()
        if climb.nodes >= self._watched:
            self._probe_levels = medians(np.column_stack(climb.readings))
        self._trouble = ""
        if cause := self._cause_of_failure(climb):
            self._give_up(reports, f"No convergence after {probes} probes: {cause}")

    def _give_up(self, reports: Reports, why: str) -> None:
        self._failures += 1
        self._retry_round = reports.round + 1 + rounds_to_wait(self._failures)
        self._trouble = f"{why}. It tries again in round {self._retry_round}."

    def _cause_of_failure(self, climb: _Climb) -> str:
        readings = np.column_stack(climb.readings)
        if len(self._phases) == 1 and np.isfinite(readings).any():
            return ""  # One antenna's phase does not matter.
        # Near the top, the probes of a small array all read the same, so only a stuck start counts.
        is_moving = not is_stuck(readings)[np.isfinite(readings)].all()
        fault = fault_of_readings(readings[:, len(climb.readings) // 2 :])
        if fault and not (is_moving and "stuck" in fault):
            return fault
        if climb.step >= _LAST_STEP:
            return "that is too few for this many antennas, so raise max_probes"
        if len(climb.nodes) < _MANY_NODES:
            return ""
        # A later search may start from aligned phases, so the lowest start of all counts.
        start = self._power(climb.readings[:_FIRST_PROBES])
        self._lowest_start = min(self._lowest_start, start or np.inf)
        nodes_a_receiver = len(climb.nodes) / len(readings)
        least_gain = min(1 + nodes_a_receiver / _NODES_A_GAIN, _MOST_REQUIRED_GAIN)
        if start and climb.stage_power < least_gain * self._lowest_start:
            return self._moving
        return ""

    def _power(self, readings: list[FloatArray]) -> float:
        """The objective for each receiver's median reading."""
        rows = np.column_stack(readings)
        rows[is_stuck(rows)] = np.nan
        return self.task.goal.value(np.nan_to_num(medians(rows)))

    def _check_readings(self, feedback: Feedback, readings: FloatArray) -> None:
        """Search again, or give up for a while, if a delivering round shows a reason."""
        reports = feedback.reports
        if self._trouble:
            if self._was_unread and np.isfinite(readings).any():
                self._retry_round = reports.round + 1  # It failed only for lack of readings.
            return
        sent = set(nodes_of(reports, feedback.weights[:, 0] != 0))
        if sent != self._watched:
            # Fewer nodes give less. If that lasts, it is the new level.
            self._other_rounds += 1
            if self._other_rounds >= _ROUNDS_FOR_A_NEW_LEVEL:
                self._watch, self._watched, self._other_rounds = LevelWatch(), sent, 0
            return
        self._other_rounds = 0
        self._beam_readings.append(readings)
        factors = self.task.goal.receiver_factors(len(readings))
        if self._watch.add(10 * np.log10(readings + NEAR_ZERO), factors):
            self._climb = _Climb(set(_senders(reports)))
        elif len(self._beam_readings) == _ROUNDS_FOR_A_VERDICT and sent == self._phases.keys():
            self._compare_with_probes(reports, factors)

    def _compare_with_probes(self, reports: Reports, factors: FloatArray) -> None:
        """Once the phases have drifted apart, the beam is just one more probe."""
        excess = (
            np.median(self._beam_readings, axis=0) - _LEAST_GAIN_OVER_PROBES * self._probe_levels
        )
        if len(self._phases) > 1 and np.nansum(factors * excess) < 0:
            self._give_up(reports, f"The beam gives no more than the probes did: {self._moving}")
        elif reports.round - self._search_ended > rounds_to_wait(1):
            self._failures = 0


def _senders(reports: Reports) -> list[NodeSession]:
    return nodes_of(reports, reports.power_limits > 0)
