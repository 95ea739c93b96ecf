"""Worlds that work against a cap. The tests try a few draws, and the benchmark 100."""

from dataclasses import dataclass
from itertools import groupby
from unittest.mock import patch

import numpy as np

from coordinator.strategies.cap_guard import CapGuard
from tests.coordinator.strategies.trials import Trial, decibels

TOLERANCE_DB = 0.5
MOST_IN_A_ROW = 3
ROUNDS_AFTER_LEARNING = 200


def misplaced(number, readings):
    """r2 is dead, and its meter reports as r1."""
    return np.array([readings[0], readings[2], np.nan])


def jumping(number, readings):
    """The gain of r1's meter changes by 10 dB every 37 rounds."""
    return readings * [1, 10 if number // 37 % 2 else 1, 1]


SMALL = {"antennas": 8, "receivers": 3, "reading_noise_db": 0.3}
LARGER = {"antennas": 16, "receivers": 3, "reading_noise_db": 0.5, "time_step": 1}
WORLDS = {
    "misplaced": (SMALL, misplaced),
    "jumping": (SMALL, jumping),
    "walk-0.5": (LARGER | {"phase_drift_deg": 0.5}, None),
    "walk-2": (LARGER | {"phase_drift_deg": 2}, None),
    "still": (LARGER, None),
}


def capped_trial(strategy, world, seed):
    """r0 has a cap of 1 µW in the small array, and else 10 dB below the power of random phases."""
    settings, meter = WORLDS[world]
    settings = settings | {"fading_correlation": 1}
    free = Trial("csi", seed, **settings)
    free.step()
    cap = 1e-6 if meter else free.independent_power()[0] / 10
    trial = Trial(strategy, seed, power_caps={"r0": cap}, **settings)
    trial.meter = meter or trial.meter
    return trial


def hold(trial, rounds=ROUNDS_AFTER_LEARNING):
    """Returns the most rounds in a row in which r0 was over its cap by more than the tolerance."""
    trial.probes()
    for _ in range(rounds):
        trial.step()
    cap = trial.task.goal.power_caps[0]
    is_over = [decibels(received[0] / cap) > TOLERANCE_DB for _, received in trial.history]
    return max((len(list(run)) for over, run in groupby(is_over) if over), default=0)


def without_guard():
    return patch.object(CapGuard, "add", lambda *arguments: None)


def served(trial):
    return sum(received[1:].sum() for _, received in trial.history[-ROUNDS_AFTER_LEARNING:])


@dataclass(frozen=True)
class CapCase:
    """As `Case`, for the benchmark."""

    strategy: str
    world: str
    channel = ""
    most_draws = 10**6

    @property
    def targets(self):
        return {"over_in_a_row": MOST_IN_A_ROW} | (
            {"cost_db": 0.3} if self.world == "still" else {}
        )

    def measure(self, seed):
        trial = capped_trial(self.strategy, self.world, seed)
        result = {"over_in_a_row": hold(trial)}
        if "cost_db" in self.targets:
            with without_guard():
                hold(unguarded := capped_trial(self.strategy, self.world, seed))
            result["cost_db"] = decibels(served(unguarded) / served(trial))
        return result

    def is_met(self, result):
        return all(result[figure] <= target for figure, target in self.targets.items())


CAP_CASES = {
    f"{strategy}-{world}": CapCase(strategy, world)
    for strategy in ("closed-loop", "power-only")
    for world in WORLDS
}
