"""Nodes that come and go, drift, bad receivers, failed searches and earlier runs."""

import pickle

import numpy as np
import pytest

from coordinator.strategies import CheckedStrategy
from protocol.errors import InputError
from tests.coordinator.strategies.trials import Trial

LEARNERS = ["closed-loop", "power-only"]
ALL = [*LEARNERS, "one-bit"]
SMALL = {"antennas": 12, "receivers": 3}


def probes_among(trial, rounds):
    return sum(trial.step().probe for _ in range(rounds))


@pytest.mark.parametrize("strategy", ALL)
@pytest.mark.slow
def test_quiet_rounds_raise_no_alarm_and_take_no_more_memory(strategy):
    trial = Trial(strategy, antennas=4, receivers=2, phase_error_deg=5)
    trial.probes()
    assert probes_among(trial, 100) == 0
    size = len(pickle.dumps(trial.simulation.planner._strategy))
    assert probes_among(trial, 200) == 0
    assert len(pickle.dumps(trial.simulation.planner._strategy)) < size + 100


@pytest.mark.parametrize("strategy", LEARNERS)
def test_one_node_that_turns_unannounced_is_found_without_starting_over(strategy):
    trial = Trial(strategy, antennas=20, receivers=3)
    first = trial.probes()
    probes_among(trial, 15)
    trial.turn(np.pi * (np.arange(20) == np.abs(trial.channel).sum(axis=0).argmax()))
    assert 0 < probes_among(trial, first) < 0.6 * first
    assert trial.loss_db() < 0.2


@pytest.mark.parametrize("strategy", ALL)
def test_all_phases_change(strategy):
    trial = Trial(strategy, antennas=8, receivers=1)
    trial.probes()
    probes_among(trial, 15)
    trial.turn(2 * np.pi * np.arange(8) / 8)
    assert probes_among(trial, 10)
    trial.probes()
    assert trial.loss_db() < 0.5


@pytest.mark.parametrize("strategy", ALL)
def test_only_a_newcomer_or_a_restart_is_probed_for(strategy):
    trial = Trial(strategy, antennas=12, receivers=1)
    trial.present = lambda number: np.arange(12) != 0
    first = trial.probes()
    trial.present = lambda number: np.arange(12) != 5
    assert 0 < trial.probes() < first / 2
    trial.present = lambda number: np.ones(12, bool)
    assert trial.probes() == 0
    trial.restart(3)
    assert 0 < trial.probes() < first / 2
    assert trial.loss_db() < 0.6


@pytest.mark.parametrize("strategy", LEARNERS)
def test_lost_reports_and_acknowledgements_and_a_restart_while_probing(strategy):
    trial, random = Trial(strategy, **SMALL), np.random.default_rng(0)
    trial.present = trial.acknowledged = lambda number: random.random(12) > 0.04
    probes_among(trial, 8)
    trial.restart(2)
    trial.probes()
    assert trial.loss_db() < 0.2


@pytest.mark.parametrize("strategy", LEARNERS)
@pytest.mark.parametrize("fault", ["dead", "stuck", "nonsense", "negative", "wild"])
def test_a_bad_receiver_costs_only_its_own_readings(strategy, fault):
    trial = Trial(strategy, **SMALL, receiver_weights=[1e-9, 1, 1])
    random = np.random.default_rng(0)

    def meter(number, readings):
        wild = 1e9 if number == 3 else readings[0]
        shown = {"dead": np.nan, "stuck": 1, "nonsense": random.random(), "negative": -1}
        return np.array([shown.get(fault, wild), *readings[1:]])

    trial.meter = meter
    trial.probes()
    assert trial.loss_db() < 0.2
    assert trial.plan.note == ("" if fault == "wild" else "No usable readings from r0.")


@pytest.mark.parametrize("strategy", LEARNERS)
def test_a_receiver_that_wakes_up_is_learned(strategy):
    trial = Trial(strategy, antennas=6, receivers=2)
    trial.meter = lambda number, readings: readings * [1, 1 if number > 40 else np.nan]
    probes_among(trial, 120)
    assert not trial.plan.note
    assert trial.loss_db() < 0.1


@pytest.mark.parametrize("strategy", ALL)
@pytest.mark.parametrize(
    ("cause", "meter", "settings"),
    [
        ("no receiver gave a reading", lambda number, readings: readings * np.nan, {}),
        ("stuck", lambda number, readings: np.ones(1), {}),
        ("raise max_probes", None, {"max_probes": 5}),
        ("hold still|jitter", None, {"phase_error_deg": 180, "max_probes": 250}),
    ],
)
@pytest.mark.slow
def test_a_failed_search_says_why_and_is_tried_again(strategy, cause, meter, settings):
    trial = Trial(strategy, antennas=16, receivers=1, **settings)
    trial.meter = meter or trial.meter
    trial.probes()
    assert any(words in trial.plan.note for words in cause.split("|"))
    assert trial.plan.weights.any()
    assert np.isnan(trial.plan.channel).all()
    assert probes_among(trial, 49) == 0
    assert trial.step().probe


@pytest.mark.parametrize("wrong", [0, 1, 42])
def test_an_earlier_run_is_checked_and_corrected(wrong):
    earlier = Trial("closed-loop")
    first = earlier.probes()
    errors = earlier.plan.learned_errors.copy()
    errors[:wrong] *= np.exp(2j * np.arange(1, wrong + 1) ** 2)
    known = {
        "known_errors": dict(zip(earlier.setup.antennas, errors, strict=True)),
        "known_scales": dict(
            zip(earlier.setup.receivers, earlier.plan.learned_scales, strict=True)
        ),
    }
    trial = Trial("closed-loop", task=known)
    assert trial.probes() <= (first + 5 if wrong == 42 else 6)
    assert trial.loss_db() < 0.1


@pytest.mark.parametrize("strategy", ALL)
def test_a_fresh_strategy_repeats_a_run_however_often_it_plans(strategy):
    trial = Trial(strategy, antennas=5, receivers=2)
    trial.probes()
    trial.restart(1)
    trial.probes()
    fresh = CheckedStrategy(trial.setup.strategy, trial.task)
    for feedback, _ in trial.history:
        fresh.plan(feedback.reports.of(np.arange(5) != 2))
        assert fresh.plan(feedback.reports).weights == pytest.approx(feedback.weights)
        fresh.learn(feedback)


@pytest.mark.parametrize(
    "settings",
    [{"power_caps": {"r0": 1}}, {"objective": "max-min"}, {"beams": 2}, {"phase_bits": 2}],
)
def test_one_bit_refuses_what_it_cannot_do(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Trial("one-bit", **settings)


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only"])
def test_strategies_that_turn_antennas_down_refuse_phases_only(strategy):
    with pytest.raises(InputError, match="cannot serve phase_only"):
        Trial(strategy, phase_only=True)


def test_an_array_too_large_to_fit_is_refused():
    with pytest.raises(InputError, match="at most 256 antennas"):
        Trial("power-only", antennas=257, receivers=32).step()
