"""Random numbers that depend only on the seed, the effect and the round."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from protocol.arrays import FloatArray

LONGEST_CATCH_UP = 10_000  # rounds that one request may make us compute, where each needs the last


class Effect(IntEnum):
    """Each effect has its own random numbers, so switching one on leaves the others as they were.

    The values decide the numbers that a seed gives, so they never change.
    """

    CELL = 0
    ANTENNAS = 1
    RECEIVERS = 2
    HEADINGS = 3
    FADING = 4
    PILOT_NOISE = 5
    PHASE_ERROR = 6
    CALIBRATION = 7
    FREQUENCY = 8
    PHASE_NOISE = 9
    RESTART = 10
    GAIN_ERROR = 11
    CSI_SCALE = 12
    READING_NOISE = 13
    TIMING = 14
    WAVE_DIRECTIONS = 15
    WAVE_AMPLITUDES = 16
    ANTENNA_PLACEMENT = 17
    RECEIVER_PLACEMENT = 18
    PHASE_NOISE_WALK = 19
    PHASE_DRIFT = 20


@dataclass(frozen=True)
class Randomness:
    seed: int

    def of(self, effect: Effect, *key: int) -> np.random.Generator:
        """A new generator, which gives the same numbers for the same arguments."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(effect, *key)))

    def gaussian(
        self, deviation: float, count: int, effect: Effect, round_number: int = 0
    ) -> FloatArray:
        if not deviation:
            return np.zeros(count)
        return deviation * self.of(effect, round_number).standard_normal(count)


def place_keys(positions: FloatArray) -> tuple[tuple[int, ...], ...]:
    """Each position in whole micrometres, as a key for `Randomness.of`.

    What is drawn for a place then stays the same when others are added, left out or reordered.
    """
    return tuple(tuple(round(x * 1e6) for x in point) for point in positions.tolist())
