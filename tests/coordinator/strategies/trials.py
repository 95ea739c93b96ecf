"""Run a strategy in a simulated room, and judge it on the true channel."""

import time
from dataclasses import replace

import numpy as np

from coordinator.planner import Planner
from coordinator.planning import Plan, received_power
from coordinator.result import RoundResult
from coordinator.solver import solve
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.scenario import Scenario

UNCALIBRATED = {
    "antennas": 42,
    "receivers": 10,
    "room": {},
    "calibration_error_deg": 180,
    "gain_error_db": 1,
    "csi_scale_error_db": 6,
    "reading_noise_db": 0.5,
    "restart_jump": "random",
    "waveform_length": 16,  # which is quicker than the default, and gives the same powers
}


def decibels(ratio):
    return 10 * np.log10(ratio + 1e-300)


class DisturbedPlanner(Planner):
    """Tells the strategy what a trial's faulty nodes and meters would."""

    def __init__(self, trial):
        super().__init__(trial.setup.strategy, trial.task, is_strict=True)
        self.trial = trial

    def plan(self, reports):
        trial = self.trial
        trial.here = trial.present(reports.round)
        trial.reports = replace(reports, scales_amplitude=trial.scales_amplitude).of(trial.here)
        trial.plan = super().plan(trial.reports)
        weights = np.zeros((len(trial.here), trial.plan.weights.shape[1]), complex)
        weights[trial.here] = trial.plan.weights
        return Plan(weights, probe=trial.plan.probe, steering=trial.plan.steering)

    def learn(self, result):
        trial = self.trial
        trial.told = RoundResult.of_plan(
            result.antennas,
            trial.reports,
            trial.plan,
            epoch=1,
            status="ok",
            applied=trial.acknowledged(result.number),
            readings=trial.meter(result.number, result.readings),
        )
        super().learn(trial.told)


class Trial:
    """One draw. A test may set the attributes below to disturb what the strategy is told.

    Attributes:
        meter: Turns a round's number and its readings into those that the strategy gets.
        present: Gives, for a round's number, which nodes report.
        acknowledged: Likewise, which of those that sent say so.
        scales_amplitude: N booleans.
    """

    def __init__(self, strategy, seed=0, task=None, channel=None, **settings):
        settings = UNCALIBRATED | {"strategy": strategy, "seed": seed} | settings
        if channel:
            settings |= {"antennas": None, "receivers": None, "room": None}
        elif strategy != "closed-loop":
            settings.setdefault("fading_correlation", 1)
        self.setup = load_setup(Scenario(**settings), channel, is_offline=True)
        self.task = replace(self.setup.task(), **(task or {}))
        self.simulation = Simulation(self.setup)
        self.simulation.planner = DisturbedPlanner(self)
        self.world = self.simulation.world
        everyone = np.ones(len(self.setup.antennas), bool)
        self.meter = lambda number, readings: readings
        self.present = self.acknowledged = lambda number: everyone
        self.scales_amplitude = everyone.copy()
        self.history = []
        self.longest_round_s = 0.0

    def restart(self, antenna):
        self.world.oscillators.restarts[antenna] += 1

    def turn(self, radians):
        """Change the nodes' phases in a way that the CSI does not show."""
        self.world.oscillators.fixed_errors += radians

    def step(self):
        """Hold a round, and keep its `plan` and its `received` powers."""
        start = time.process_time()
        self.round = self.simulation.step()
        self.received = self.round.received_power
        self.history.append((self.told.feedback, self.received))
        self.longest_round_s = max(self.longest_round_s, time.process_time() - start)
        return self.plan

    @property
    def errors(self):
        """The N radios' gains and phases in this round, without their jitter."""
        phases = self.world.oscillators.phases(self.round.number)
        return self.world.impairments.gains * np.exp(1j * phases)

    @property
    def channel(self):
        """The true gains from the nodes that are here, with their errors."""
        return (self.round.channel * self.errors)[:, self.here]

    def probes(self, limit=3000):
        """Go on until a round delivers, and return how many probes came before it."""
        return next(count for count in range(limit) if not self.step().probe)

    def loss_db(self, rounds=1):
        """How far this round and the next ones fall short of an array that knows the truth."""
        goal, best, got = self.task.goal, 0.0, 0.0
        for index in range(rounds):
            if index:
                self.step()
            solved = solve(self.channel, self.reports.power_limits, **goal.as_options()).weights
            ideal = np.zeros((len(self.here), solved.shape[1]), complex)
            ideal[self.here] = solved
            samples = self.setup.waveform.scaled(ideal)
            *_, powers = self.world.signals(self.round.number, self.round.channel, samples)
            best += goal.value(powers.mean(axis=1))
            got += goal.value(self.received)
        return decibels(best) - decibels(got)

    def null_db(self):
        """A null on receiver 0, solved from what was learned, against independent antennas."""
        limits = self.reports.power_limits
        weights = solve(self.reports.csi * self.plan.learned_errors, limits, power_caps={0: 0})
        leak = received_power(self.channel, weights.weights)[0]
        return decibels(leak / (np.abs(self.channel[0]) ** 2 @ limits))

    def set_floor(self, above_db):
        """Hide the readings that are not this far above the mean power of random phases."""
        gains = self.world.model.gains(1) * self.world.impairments.gains
        floors = np.abs(gains) ** 2 @ self.setup.power_limits * 10 ** (above_db / 10)
        self.meter = lambda number, readings: np.where(readings < floors, np.nan, readings)

    def independent_power(self):
        return np.abs(self.channel) ** 2 @ self.reports.power_limits
