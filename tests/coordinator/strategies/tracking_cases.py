"""The trackers' targets. The tests try a few draws, and scripts/bench_tracking.py tries 20."""

from dataclasses import dataclass

import numpy as np

import cophase

ROUNDS, FIRST_COUNTED = 1800, 301
_GENIE_STRIDE = 15  # the genie's power changes slowly, so it is solved for every so many rounds
WORLD = {
    "calibration_error_deg": 180,
    "gain_error_db": 1,
    "reading_noise_db": 0.5,
    "time_step": 0.1,
    "carrier_hz": 920e6,
    "waveform_length": 1,  # which is quicker than the default, and gives the same powers
}


def settings_of(strategy, antennas, receivers, walk=0, offsets=0, millimetres=0):
    """The walk and the offsets are deviations in degrees a round, and the motion is a round's."""
    step = WORLD["time_step"]
    return WORLD | {
        "strategy": strategy,
        "antennas": antennas,
        "receivers": receivers,
        "csi_scale_error_db": 6,
        "phase_drift_deg": walk / step**0.5,
        "frequency_offset_ppb": offsets / 360 / step / WORLD["carrier_hz"] * 1e9,
        "room": {"model": "multipath", "receiver_speed": millimetres / 1000 / step},
    }


def loss_db(run, first=FIRST_COUNTED):
    """The mean of all rounds from `first` on, probes too, below that of the true channel's beam."""
    counted = run.rounds[first - 1 :]
    gains, limits = np.array(run.header.radio_gains), np.array(run.header.power_limits)
    channels = [each.channel * gains for each in counted[::_GENIE_STRIDE]]
    if np.array_equal(channels[0], channels[-1]):
        channels = channels[:1]
    best = [each.value for each in cophase.solve_many(channels, limits, **run.goal.as_options())]
    return 10 * np.log10(np.mean(best) / np.mean([each.measured_value for each in counted]))


def prediction_errors_db(run):
    has_prediction = run.predicted_power > 0
    return np.abs(10 * np.log10((run.predicted_power / run.measured_power)[has_prediction]))


@dataclass(frozen=True)
class Case:
    target_db: float
    settings: dict

    def simulate(self, seed, rounds=ROUNDS):
        return cophase.simulate(**self.settings, seed=seed, rounds=rounds)


def _case(target_db, strategy, antennas, receivers, **world):
    words = [f"{key}-{value:g}" for key, value in world.items()] or ["still"]
    name = f"{strategy}-{antennas}x{receivers}-{words[0]}"
    return name, Case(target_db, settings_of(strategy, antennas, receivers, **world))


CASES = dict(
    [
        *(_case(0.5, strategy, 16, k) for strategy in ("track", "track-csi") for k in (1, 4)),
        *(_case(0.6, "track", 16, k, offsets=each) for k in (1, 4) for each in (0.5, 2, 10, 40)),
        _case(1.1, "track", 16, 1, walk=2),
        _case(2.2, "track", 16, 1, walk=5),
        _case(0.5, "track-csi", 16, 4, walk=2),
        _case(0.9, "track-csi", 16, 4, walk=5),
        _case(1.5, "track", 16, 1, millimetres=1),
        _case(1.0, "track-csi", 42, 4, walk=2),
        _case(3.0, "track", 42, 1, offsets=10),
    ]
)
