"""The real state machines and the real air on a virtual clock and a bad network, watched from
outside.

Each report has a fresh random entry for a receiver that does not count, so a phase from any other
round, epoch or life of a node shows.
"""

import heapq
import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from antenna_node.machine import Antenna, FallSilent, Measure, NodeMachine, Transmit
from antenna_node.waveform import Waveform
from coordinator.machine import CoordinatorMachine
from coordinator.outputs import Send
from coordinator.planning import Plan, Reports
from coordinator.result import RoundResult
from coordinator.rules import Rules
from coordinator.solver import Goal
from coordinator.strategies import Task
from cophase.physics.air import Air
from cophase.physics.world import World
from cophase.receiver.machine import Read, ReceiverMachine
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate
from protocol.codec import decode, encode
from protocol.messages import (
    Command,
    CsiRequest,
    Emission,
    EmissionEnd,
    PilotRequest,
    Refusal,
    Silence,
)

WAVEFORM = Waveform.from_seed(length=8)
DEADLINE, LEASE, SOLVE_TIME = 0.5, 1.5, 0.05
FAULTS_END, END = 12.0, 26.0
COORDINATOR = -1
RECEIVERS = {-2: "x", -3: "y"}  # by index among the processes
SETTLING_TIME = 0.02
EPSILON = 1e-9
CAP = 1e-15  # on the second receiver

schedules = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**32),
        "limits": st.lists(st.sampled_from([0.01, 0.25, 1.0, 3.0]), min_size=1, max_size=5),
        "is_capped": st.booleans(),
        "has_receivers": st.booleans(),
        "window": st.sampled_from([None, 0.02, 0.3]),
        "interval": st.sampled_from([0.15, 0.4, 1.2]),
        "loss": st.sampled_from([0.0, 0.05, 0.2, 0.5]),
        "duplication": st.sampled_from([0.0, 0.1, 0.6]),
        "delay": st.sampled_from([0.0, 0.05, 0.4, 3.0]),
        "faults": st.lists(
            st.tuples(
                st.floats(0, FAULTS_END),
                st.sampled_from(["kill", "unplug", "restart", "freeze", "thaw"]),
                st.integers(min(RECEIVERS), 4),
            ),
            max_size=12,
        ),
    }
)


@dataclass(eq=False)
class Process:
    machine: object
    index: int = COORDINATOR
    is_alive: bool = True
    closed_its_socket: bool = False  # a killed process does; an unplugged host does not
    backlog: list | None = None  # what waits while it is frozen
    alarm: float = math.inf
    round_began: float | None = None
    round_was_frozen: bool = False
    round_number: int = 0
    session: int = 0
    request: Measure | None = None  # the latest
    requested_at: float = 0.0
    window: float | None = None
    command: Command | None = None  # the latest that it heard
    resumable: object = None  # the Signal of its last command, until something ends that for good
    is_measuring: bool = False
    tag: complex | None = None  # of the latest measurement, until it is used


@dataclass
class Signal:
    """What an antenna's radio is sending. It goes on when its process freezes or is cut off."""

    weight: complex
    until: float
    round_id: tuple


def best_weights(csi, limits, is_capped):
    """Closed forms: the optimum for the first receiver, or a beam with a null on the second."""
    weights = np.sqrt(limits) * np.exp(-1j * np.angle(csi[0]))
    if is_capped and len(limits) == 1:
        return 0 * weights
    if is_capped:
        weights -= csi[1].conj() * (csi[1] @ weights) / np.vdot(csi[1], csi[1])
        weights /= (np.abs(weights) / np.sqrt(limits)).max()
    return weights


class Simulation:
    def __init__(
        self,
        seed,
        limits,
        is_capped,
        has_receivers,
        window,
        interval,
        loss,
        duplication,
        delay,
        faults,
    ):
        self.rng = random.Random(seed)
        self.limits, self.is_capped, self.interval = limits, is_capped, interval
        self.loss, self.duplication, self.delay = loss, duplication, delay
        goal = Goal(power_caps={1: CAP} if is_capped else {})
        quorum = len(limits) // 2 + 1
        task = Task(goal=goal, receivers=(*RECEIVERS.values(), "tag"))
        self.rules = Rules(
            len(limits),
            quorum,
            DEADLINE,
            LEASE,
            WAVEFORM.hash,
            task=task,
            receivers=3,
            settling_time=SETTLING_TIME,
            pilot_window=window,
        )
        self.has_receivers, self.readings, self.beam_changed = has_receivers, {}, {}
        self.names = [f"n{index}" for index in range(len(limits))]
        settings = {
            "antennas": self.names,
            "receivers": [*RECEIVERS.values()],
            "seed": seed,
            "waveform_length": 8,
        }
        self.air = Air(World(load_setup(validate(settings))))
        self.signals, self.last_death = {}, -math.inf
        self.now, self.queue, self.order = 0.0, [], itertools.count()
        self.processes, self.plans, self.tally, self.last = {}, {}, Counter(), None
        lowest = min(RECEIVERS) if has_receivers else COORDINATOR
        for index in range(lowest, len(limits)):
            self.at(self.rng.uniform(0, 1), self.fault, "restart", index)
        for time, action, index in faults:
            self.at(
                time, self.fault, action, max(index, lowest) if index < 0 else index % len(limits)
            )
        # Late enough for the slowest message to have arrived, which may still get a node refused.
        self.at(FAULTS_END + delay + EPSILON, self.mend)

    def at(self, time, function, *arguments):
        heapq.heappush(self.queue, (time, next(self.order), function, arguments))

    def run(self):
        while self.queue[0][0] < END:
            self.now, _, function, arguments = heapq.heappop(self.queue)
            function(*arguments)
            self.check_deadlines()
        result, power, finished = self.last
        best = best_weights(result.csi, np.array(self.limits), self.is_capped)
        assert result.status == "ok" and finished > END - 2 * self.interval
        assert math.isclose(power, abs(result.csi[0] @ best) ** 2, rel_tol=1e-9)
        assert result.caps_assured is (True if self.is_capped else None)
        assert not self.has_receivers or math.isclose(result.readings[0], power, rel_tol=1e-9)
        return self.tally

    def check_deadlines(self):
        for process in self.processes.values():
            if process.is_alive and process.backlog is None:
                signal = self.signals.get(process.index)
                if signal and process.request:  # not one from the node that it replaced
                    assert self.now <= signal.until + EPSILON, "it outlived its lease"
                if process.round_began is not None and not process.round_was_frozen:
                    solves = len(self.limits)  # at most one for each node that drops out meanwhile
                    longest = 3 * DEADLINE + SETTLING_TIME if self.has_receivers else 2 * DEADLINE
                    assert self.now <= process.round_began + longest + solves * SOLVE_TIME + EPSILON

    # Faults

    def fault(self, action, index):
        process = self.processes.get(index)
        if action == "restart":
            self.fault("kill", index)
            self.start(index)
        elif process and action in ("kill", "unplug") and process.is_alive:
            self.end(process, closes_socket=action == "kill")
        elif process and action == "freeze" and process.backlog is None:
            process.backlog, process.round_was_frozen = [], True
        elif process and action == "thaw" and process.backlog is not None:
            backlog, process.backlog = process.backlog, None
            for step in backlog:
                self.wake(process, *step)

    def end(self, process, closes_socket):
        process.is_alive, process.closed_its_socket = False, closes_socket
        if closes_socket and process.request:
            self.air.switch_off(self.names[process.index], self.now)
            self.signals.pop(process.index, None)
            self.last_death = self.now

    def mend(self):
        for index, process in list(self.processes.items()):
            self.fault("thaw" if process.is_alive else "restart", index)

    def start(self, index):
        identity = self.rng.randrange(1, 2**53)
        if index == COORDINATOR:
            process = Process(CoordinatorMachine(self.rules, identity, self.now))
            self.at(self.now + self.interval, self.wake, process, self.begin_round)
        elif index in RECEIVERS:
            process = Process(ReceiverMachine(RECEIVERS[index], identity), index)
        else:
            process = Process(
                NodeMachine(Antenna(f"n{index}", self.limits[index], WAVEFORM), identity), index
            )
        process.session = identity
        self.processes[index] = process
        self.wake(process, self.tick)

    def carry(self, arrive, message):
        is_bad = self.now < FAULTS_END
        if not (is_bad and self.rng.random() < self.loss):
            for _ in range(1 + (is_bad and self.rng.random() < self.duplication)):
                self.at(
                    self.now + 0.001 + is_bad * self.delay * self.rng.random() ** 3,
                    arrive,
                    decode(encode(message)),
                )

    # What the shells do

    def wake(self, process, step, *arguments):
        if not (process and process.is_alive):
            return
        if process.backlog is not None:
            process.backlog.append((step, *arguments))
            return
        actions = step(process, *arguments)
        self.coordinate(process) if process.index == COORDINATOR else self.act(process, actions)
        if process.machine.deadline < process.alarm:
            process.alarm = process.machine.deadline
            self.at(max(process.alarm, self.now), self.wake, process, self.ring, process.alarm)

    def ring(self, process, time):
        if time != process.alarm:
            return []
        process.alarm = math.inf
        return self.tick(process)

    def tick(self, process):
        return process.machine.tick(self.now)

    def begin_round(self, process):
        process.round_number += 1
        process.round_began, process.round_was_frozen = self.now, False
        process.machine.begin_round(process.round_number, self.now)

    def coordinate(self, process):
        machine = process.machine
        while machine.outbox:
            output = machine.outbox.popleft()
            if type(output) is Send and output.peer.closed_its_socket:
                machine.unreachable(output.peer, self.now)
            elif type(output) is Send:
                self.carry(
                    lambda message, node=output.peer: self.wake(node, self.hear, message),
                    output.message,
                )
            elif type(output) is Reports:
                self.at(self.now + SOLVE_TIME, self.wake, process, self.solve, output)
            elif type(output) is RoundResult:
                self.tally[output.status] += 1
                self.check_the_readings(output)
                self.last = (output, self.check_the_air(process, output)[0], self.now)
                self.at(
                    max(self.now, process.round_began + self.interval),
                    self.wake,
                    process,
                    self.begin_round,
                )
                process.round_began = None

    def check_the_air(self, coordinator, result):
        measured = self.air.measure((result.epoch, result.number), self.now, 1, result.silenced)
        weights = np.zeros(len(self.limits), complex)
        for index, signal in self.signals.items():
            weights[index] = signal.weight if self.now < signal.until else 0
        powers = np.abs(measured.channel @ weights) ** 2
        if not coordinator.round_was_frozen:  # or the instant of its commands is long past
            assert np.allclose(measured.received_power, powers, 1e-9, 1e-20), "the air is wrong"
            self.tally["strays"] += np.count_nonzero(weights) > result.applied.sum()
        # No coordinator can know of a death since the acknowledgements.
        if result.caps_assured and self.last_death < coordinator.round_began:
            assert powers[1] <= CAP, "an assured cap does not hold"
            self.tally["assured"] += 1
        return powers

    def solve(self, process, reports):
        weights = best_weights(reports.csi, reports.power_limits, self.is_capped)
        for tag, weight in zip(reports.csi[2], weights, strict=True):
            self.plans[complex(tag)] = (weight, self.now)
        process.machine.solved(reports, Plan(weights[:, None], math.inf), self.now)

    def hear(self, process, message):
        if type(message) is Refusal:
            assert self.now <= FAULTS_END + self.delay, message
            self.end(process, closes_socket=True)
            return []
        if type(message) is Command:
            process.command = message
        epoch, held = process.machine.joining.epoch, process.resumable
        actions = process.machine.receive(message, self.now)
        is_silenced = (
            type(message) is Silence
            and held
            and message.epoch == held.round_id[0]
            and message.round >= held.round_id[1]
        )
        if is_silenced or process.machine.joining.epoch != epoch:
            process.resumable = None
            assert FallSilent() in actions or not (held and self.signals.get(process.index)), (
                "it sends on"
            )
        if (
            type(message) is CsiRequest
            and message.epoch == epoch
            and message.round > process.round_number
        ):
            process.round_number, process.requested_at = message.round, self.now
            process.window = message.window_s
        elif process.machine.joining.epoch != epoch:
            process.round_number = 0
        elif type(message) is Silence and message.epoch == epoch:
            process.round_number = max(process.round_number, message.round)
        return actions

    def act(self, node, actions):
        for action in actions:
            if type(action) is Measure:
                self.measure(node, action)
            elif type(action) is Transmit and not action.acknowledgement:
                self.resume(node, action)
            elif type(action) is Transmit:
                self.transmit(node, action)
                self.act(node, [action.acknowledgement])
            elif type(action) is Read:
                self.at(
                    self.now + self.rng.choice([0.001, 0.001, 0.001, self.delay_of_a_meter()]),
                    self.wake,
                    node,
                    self.read,
                    action.request,
                    self.now,
                )
            elif type(action) is FallSilent:
                del self.signals[node.index]
                self.tell_the_air(node, EmissionEnd)
            else:
                self.carry(
                    lambda message: self.wake(
                        self.processes.get(COORDINATOR), self.tell, node, message
                    ),
                    action,
                )

    def tell_the_air(self, node, kind, **fields):
        message = kind(
            self.names[node.index], epoch=node.request.epoch, round=node.request.round, **fields
        )
        return self.air.receive(message, self.now)

    def measure(self, node, request):
        self.signals.pop(node.index, None)
        node.request, node.is_measuring = request, True
        assert self.now >= node.requested_at + (node.window or 0) / 2 - EPSILON, (
            "it measures too soon"
        )
        node.tag = complex(self.rng.gauss(0, 1), self.rng.gauss(0, 1))
        heard = self.tell_the_air(node, PilotRequest, session=node.session)
        self.at(self.now + 0.002, self.wake, node, self.measured, request, [*heard.csi, node.tag])

    def measured(self, node, request, csi):
        node.is_measuring &= request is not node.request
        return node.machine.measured(request, np.array(csi), self.now)

    def delay_of_a_meter(self):
        return self.delay if self.now + self.delay < FAULTS_END else 0.001

    def read(self, receiver, request, started):
        """A meter shows the moment when it returns. Some show nonsense while the faults last."""
        row, round_id = list(RECEIVERS).index(receiver.index), (request.epoch, request.round)
        power = float(self.air.readings(round_id, self.now)[row])
        if self.now < FAULTS_END and self.rng.random() < 0.1:
            power = self.rng.choice([math.nan, -1.0, None])
        rounds_on_air = {signal.round_id for signal in self.signals.values()}
        self.readings.setdefault((*round_id, row), []).append((power, started, rounds_on_air))
        return receiver.machine.has_read(request, power, self.now)

    def check_the_readings(self, result):
        round_id = (result.epoch, result.number)
        for row in np.flatnonzero(~np.isnan(result.readings)):
            self.tally["readings"] += 1
            taken = self.readings.get((*round_id, row), [])
            fitting = [each for each in taken if each[0] == result.readings[row]]
            assert fitting, "a reading was not taken for this round, or by this receiver"
            _, started, rounds_on_air = fitting[0]
            assert all(
                number <= result.number for epoch, number in rounds_on_air if epoch == result.epoch
            )
            for index in np.flatnonzero(result.applied_weights.any(axis=1)):
                began = self.beam_changed[(*round_id, result.antennas[index])]
                assert started >= began + SETTLING_TIME - EPSILON, (
                    "it read before the beam had settled"
                )

    def tell(self, coordinator, node, message):
        coordinator.machine.receive(node, message, self.now)

    def transmit(self, node, action):
        self.tally["transmissions"] += 1
        samples = WAVEFORM.scaled(action.weights)
        assert np.mean(np.abs(samples) ** 2) <= self.limits[node.index] * (1 + 1e-12), "too loud"
        assert node.tag in self.plans, "it obeys twice, or before its measurement was solved"
        weight, solved_at = self.plans[node.tag]
        assert abs(action.weights[0] - weight) < 1e-9, "it applies another round's phase"
        assert self.now - node.requested_at < node.command.apply_within_s, "it obeys too late"
        # Its clock starts when the request arrives, and one that took over DEADLINE is not solved.
        assert self.now <= solved_at + DEADLINE + DEADLINE + EPSILON, "it may obey too late"
        assert action.until <= solved_at + DEADLINE + LEASE + EPSILON, "its lease is too long"
        assert action.until >= solved_at + LEASE - EPSILON, "its lease is too short"
        round_id = (node.request.epoch, node.request.round)
        self.beam_changed[(*round_id, self.names[node.index])] = self.now
        self.signals[node.index], node.tag = Signal(action.weights[0], action.until, round_id), None
        self.tell_the_air(node, Emission, samples=samples, duration_s=action.until - self.now)
        node.resumable = self.signals[node.index]

    def resume(self, node, action):
        self.tally["resumptions"] += 1
        held = node.resumable
        assert held and not self.is_capped, (
            "it resumes after a silence, in a new epoch or under caps"
        )
        assert (action.weights[0], action.until) == (held.weight, held.until), (
            "it resumes something else"
        )
        assert self.now < held.until, "it resumes after its lease"
        assert self.now >= node.requested_at + node.window - EPSILON and not node.is_measuring, (
            "it resumes too soon"
        )
        self.signals[node.index] = held
        samples = WAVEFORM.scaled(action.weights)
        self.air.receive(
            Emission(self.names[node.index], *held.round_id, samples, held.until - self.now),
            self.now,
        )
