"""Receivers below their meter's floor, and meters that are dead or lose readings."""

import numpy as np
import pytest

import cophase
from coordinator.strategies import CheckedStrategy
from protocol.arrays import unit_phasors
from tests.coordinator.strategies.trials import Trial, decibels

LEARNERS = ["closed-loop", "power-only"]
SMALL = {"antennas": 8, "receivers": 1}


def dead(number, readings):
    return readings * np.nan


def until_steering(trial, limit=500):
    for _ in range(limit):
        if trial.step().steering and not trial.plan.probe:
            return
    pytest.fail(f"no beam after {limit} rounds: {trial.plan.note}")


def below_the_floor(strategy, **settings):
    trial = Trial(strategy, **SMALL, **settings)
    trial.set_floor(4)
    until_steering(trial)
    return trial


@pytest.mark.parametrize("strategy", LEARNERS)
@pytest.mark.parametrize("bits", [None, 2])
def test_a_receiver_below_its_floor_is_found(strategy, bits):
    trial = below_the_floor(strategy, phase_bits=bits)
    assert trial.loss_db() < 0.5
    fresh = CheckedStrategy(trial.setup.strategy, trial.task)
    for feedback, _ in trial.history:
        assert fresh.plan(feedback.reports).weights == pytest.approx(feedback.weights)
        fresh.learn(feedback)
        assert not bits or np.allclose(unit_phasors(feedback.weights) ** 2**bits, 1)


@pytest.mark.parametrize("change", ["restart", "turn"])
def test_it_is_found_again_after_a_change(change):
    trial = below_the_floor("power-only")
    if change == "restart":
        trial.restart(3)
    else:
        trial.turn(2 * np.pi * np.arange(8) / 8)
    assert any(trial.step().probe for _ in range(50))
    until_steering(trial)
    assert trial.loss_db() < 0.5


@pytest.mark.parametrize("strategy", LEARNERS)
def test_an_array_that_nobody_reads_is_as_good_as_random_phases(strategy):
    trial = Trial(strategy, **SMALL, fading_correlation=1)
    trial.meter = dead
    plans, powers = zip(*((trial.step(), trial.received[0]) for _ in range(200)), strict=True)
    held = [index for index, plan in enumerate(plans) if not plan.probe]
    assert len(held) > 100
    assert all(not plans[each].steering and "random phases" in plans[each].note for each in held)
    assert len({plans[each].weights.tobytes() for each in held}) == len(held)
    assert abs(decibels(np.mean(np.array(powers)[held]) / trial.independent_power()[0])) < 1


def test_a_run_without_rounds_ends_soon_if_nothing_is_read():
    run = cophase.simulate(strategy="power-only", fading_correlation=1, reading_floor=1e9, **SMALL)
    assert len(run.rounds) == 24 + 10


def test_a_meter_that_dies_during_aimed_probes_ends_them_and_need_not_wait():
    trial = Trial("power-only", **SMALL)
    trial.meter = lambda number, readings: readings * (np.nan if 1 < number < 60 else 1)
    assert trial.probes() == 1 + 48
    assert not any(trial.step().steering for _ in range(10))
    assert trial.step().probe


def test_a_beam_is_kept_when_a_meter_without_a_floor_dies():
    trial = Trial("power-only", **SMALL)
    trial.probes()
    trial.meter = dead
    assert not any(trial.step().probe for _ in range(60))
    assert trial.loss_db() < 0.2


@pytest.mark.parametrize("strategy", LEARNERS)
def test_readings_that_are_lost_at_random_do_not_bend_the_fit(strategy):
    trial, random = Trial(strategy, **SMALL), np.random.default_rng(0)
    trial.meter = lambda number, readings: readings * (1 if random.random() < 0.35 else np.nan)
    until_steering(trial)
    assert trial.loss_db() < 0.3
    predicted = np.abs(trial.plan.channel @ trial.plan.weights).item() ** 2
    assert abs(decibels(predicted / trial.received[0])) < 1


@pytest.mark.parametrize(
    ("strategy", "caps", "tracker"),
    [
        ("power-only", {}, "track"),
        ("one-bit", {}, "track"),
        ("closed-loop", {}, "track-csi"),
        ("closed-loop", {"r0": 1}, None),
    ],
)
@pytest.mark.slow
def test_a_world_that_moves_gets_the_name_of_a_tracker(strategy, caps, tracker):
    trial = Trial(strategy, antennas=8, receivers=2, power_caps=caps, phase_drift_deg=1000)
    note = next(plan.note for plan in (trial.step() for _ in range(400)) if plan.note)
    assert f"use the strategy {tracker}." in note if tracker else "track" not in note
