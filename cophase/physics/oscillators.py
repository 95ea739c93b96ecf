"""The phase of each node's oscillator, which moves on in emulated time."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cophase.physics.randomness import LONGEST_CATCH_UP, Effect, Randomness
from cophase.physics.setup import Setup
from protocol.arrays import FloatArray


class Oscillators:
    """Round n begins at the time t = (n − 1)·time_step, by which a node has turned by

        2π·f·t                  for its frequency offset f,
        a random walk           of variance 2π·linewidth·t, which is its phase noise,
        another random walk     of variance phase_drift²·t, as its transmit path warms up.

    A pilot shows the first two, and weights that come from CSI undo them. With pilots they
    therefore count only over `pilot_delay`. Nothing shows the third.

    Attributes:
        has_pilots: N booleans, for whether a node's weights come from a pilot.
        fixed_errors: N radians that never change.
        offsets_hz: The N frequency offsets.
        restarts: How often each node, by its index, has restarted.
    """

    def __init__(self, setup: Setup, random: Randomness) -> None:
        scenario, count = setup.scenario, len(setup.antennas)
        self._scenario, self._random = scenario, random
        self.has_pilots = np.full(count, setup.strategy.needs_csi)
        self.fixed_errors = setup.calibration_offsets + random.gaussian(
            math.radians(scenario.calibration_error_deg), count, Effect.CALIBRATION
        )
        deviation_hz = scenario.frequency_offset_ppb * 1e-9 * scenario.carrier_hz
        self.offsets_hz = random.gaussian(deviation_hz, count, Effect.FREQUENCY)
        self.restarts: Counter[int] = Counter()
        noise_step = math.sqrt(2 * np.pi * scenario.linewidth_hz * scenario.time_step)
        drift_step = math.radians(scenario.phase_drift_deg) * math.sqrt(scenario.time_step)
        self._noise = RandomWalk(noise_step, random, Effect.PHASE_NOISE_WALK, np.zeros(count))
        self._drift = RandomWalk(drift_step, random, Effect.PHASE_DRIFT, np.zeros(count))

    def phases(self, round_number: int) -> FloatArray:
        """N radians by which the nodes are off as that round's transmission begins."""
        scenario = self._scenario
        noise = math.sqrt(2 * np.pi * scenario.linewidth_hz * scenario.pilot_delay)
        since_pilot = 2 * np.pi * self.offsets_hz * scenario.pilot_delay + self._random.gaussian(
            noise, len(self.offsets_hz), Effect.PHASE_NOISE, round_number
        )
        phases: FloatArray = (
            self.fixed_errors + self.built_up(round_number) + since_pilot * self.has_pilots
        )
        if scenario.restart_jump != "none":
            for antenna, count in self.restarts.items():
                turns = self._random.of(Effect.RESTART, antenna, count).random()
                if scenario.restart_jump == "quarter":
                    turns = int(4 * turns) / 4
                phases[antenna] += 2 * np.pi * turns
        return phases

    def built_up(self, round_number: int) -> FloatArray:
        """The part of `phases` that has built up since the first round, without wrapping."""
        drift = self._drift.at(round_number)
        if self.has_pilots.all():
            return drift
        seconds = (round_number - 1) * self._scenario.time_step
        unless_reset = self._noise.at(round_number) + 2 * np.pi * self.offsets_hz * seconds
        return np.where(self.has_pilots, drift, drift + unless_reset)


@dataclass
class RandomWalk:
    """Values that are 0 in round 1, and take a Gaussian step from each round to the next."""

    deviation: float  # of one step
    random: Randomness
    effect: Effect
    _values: FloatArray
    _round: int = 1

    def at(self, round_number: int) -> FloatArray:
        """Rounds may be asked for in any order."""
        if not self.deviation:
            return self._values
        if abs(round_number - self._round) > LONGEST_CATCH_UP:
            # One draw has the same variance as all the steps before.
            self._values = self._step(round_number) * math.sqrt(round_number - 1)
            self._round = round_number
        for number in range(self._round, round_number):
            self._values = self._values + self._step(number)
        for number in range(round_number, self._round):
            self._values = self._values - self._step(number)
        self._round = round_number
        return self._values

    def _step(self, from_round: int) -> FloatArray:
        return self.random.gaussian(self.deviation, len(self._values), self.effect, from_round)
