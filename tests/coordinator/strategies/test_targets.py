"""The first draws of scripts/bench_strategies.py, and other goals, arrays and meters."""

import numpy as np
import pytest

from coordinator.planning import received_power
from protocol.arrays import unit_phasors
from tests.coordinator.strategies.cases import CASES
from tests.coordinator.strategies.trials import Trial, decibels
from tests.support.outside_data import outside_file

LEARNERS = ["closed-loop", "power-only"]
SMALL = {"antennas": 8, "receivers": 3}


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].most_draws >= 100])
def test_a_case_meets_its_targets(name):
    case = CASES[name]
    if case.channel:
        outside_file(case.channel)
    for seed in range(1 if case.channel or "cap" in name else 2):
        result = case.measure(seed)
        assert case.is_met(result), result


@pytest.mark.parametrize("strategy", [*LEARNERS, "one-bit"])
@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("scales_amplitude", [True, False])
def test_a_small_lab_with_a_meter_of_whole_decibels(strategy, antennas, scales_amplitude):
    trial = Trial(strategy, antennas=antennas, receivers=1, fading_correlation=1)
    trial.scales_amplitude[:] = scales_amplitude
    trial.meter = lambda number, readings: 10 ** (np.round(decibels(readings)) / 10)
    assert trial.probes() < (200 if strategy == "one-bit" else 50)
    assert trial.loss_db() < 0.3
    assert not trial.plan.note


@pytest.mark.parametrize("strategy", LEARNERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"objective": "max-min", "beams": "auto"},
        {"receiver_weights": [0, 1, 5]},
        {"method": "independent"},
        {"phase_bits": 1},
        {"phase_bits": 2},
        {"antenna_power": 1e-10},
        {"antenna_power": [0, 1e5, 1e4, 1e6] * 2},
    ],
    ids=str,
)
def test_every_goal_and_scale_is_served_and_predicted(strategy, settings):
    trial = Trial(strategy, **SMALL, **settings)
    trial.probes()
    assert trial.loss_db() < 0.4
    predicted = trial.task.goal.value(received_power(trial.plan.channel, trial.plan.weights))
    assert abs(decibels(predicted / trial.task.goal.value(trial.received))) < 0.6
    assert predicted <= trial.plan.upper_bound
    if bits := settings.get("phase_bits"):
        for feedback, _ in trial.history:
            assert np.allclose(unit_phasors(feedback.weights) ** 2**bits, feedback.weights != 0)


def test_closed_loop_reports_the_errors_and_scales_as_it_says():
    trial = Trial("closed-loop", **SMALL, reading_noise_db=0)
    assert np.isnan(trial.step().channel).all()
    trial.probes()
    impairments = trial.world.impairments
    errors = (trial.round.measurement.radiated / trial.round.weights)[:, 0]
    size = np.sqrt(np.mean(np.abs(errors) ** 2))
    assert trial.plan.learned_errors == pytest.approx(
        errors / size / unit_phasors(errors[0]), rel=1e-3
    )
    assert trial.plan.learned_scales == pytest.approx(
        (size / impairments.csi_scales) ** 2, rel=1e-3
    )


@pytest.mark.parametrize("strategy", LEARNERS)
def test_additive_noise_on_the_readings(strategy):
    trial, random = Trial(strategy, **SMALL), np.random.default_rng(0)
    trial.step()
    trial.meter = lambda number, readings: random.normal(readings, trial.independent_power() / 20)
    trial.probes()
    assert trial.loss_db() < 0.2
