"""A cap holds by its receiver's own readings, against faulty neighbours and drift."""

import numpy as np
import pytest

from tests.coordinator.strategies.cap_cases import CAP_CASES, capped_trial, hold, without_guard


@pytest.mark.parametrize("name", [name for name in CAP_CASES if name != "power-only-walk-2"])
@pytest.mark.slow
def test_a_case_meets_its_targets(name):
    result = CAP_CASES[name].measure(seed=1)
    assert CAP_CASES[name].is_met(result), result


@pytest.mark.slow
@pytest.mark.parametrize(("world", "seed"), [("misplaced", 9), ("walk-0.5", 1)])
def test_only_the_guard_keeps_these_caps(world, seed):
    with without_guard():
        assert hold(capped_trial("closed-loop", world, seed), 400) > 5
    assert hold(capped_trial("closed-loop", world, seed), 400) <= 3


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only"])
def test_one_wild_reading_is_believed_and_then_got_over(strategy):
    trial = capped_trial(strategy, "still", 0)
    wild = trial.probes() + 2
    usual = trial.received[1:].sum()
    trial.meter = lambda number, readings: readings * [1e9 if number == wild else 1, 1, 1]
    trial.step()
    assert "turned down, since r0 read" in trial.step().note
    assert trial.received[1:].sum() == pytest.approx(usual / 100, rel=0.2)
    assert not any(trial.step().probe for _ in range(20))
    assert trial.received[1:].sum() == pytest.approx(usual, rel=0.1) and not trial.plan.note


def test_a_meter_at_the_top_of_its_range_keeps_the_array_down():
    trial = capped_trial("closed-loop", "still", 0)
    trial.probes()
    cap = trial.task.goal.power_caps[0]
    trial.meter = lambda number, readings: np.array([2 * cap, *readings[1:]])
    for _ in range(3):
        trial.step()
    assert trial.received[0] < cap / 4
