"""What stands between a user's strategy and the nodes."""

import sys

import numpy as np
import pytest

from coordinator.planning import Feedback, Reports
from coordinator.solver import Goal
from coordinator.strategies import CheckedStrategy, Task
from cophase import InputError, Plan, Strategy


def reports():
    return Reports(
        round=1,
        time=0.0,
        antennas=("left", "right"),
        sessions=np.ones(2, int),
        csi=np.array([[2, 1], [1, -2]], complex),
        power_limits=np.ones(2),
        scales_amplitude=np.ones(2, bool),
    )


def checked(plan, task=None, **methods):
    kind = type("Mine", (Strategy,), {"plan": plan, "__module__": "lab", **methods})
    return CheckedStrategy(kind, task or Task(goal=Goal(power_caps={0: 1}), receivers=("a", "b")))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (np.zeros(4), r"weights of shape \(4,\)"),
        ([0, np.inf], "not finite, for antenna right"),
        ([0, 2], "4 W for antenna right, whose limit is 1 W"),
        ([1, 1], "9 W at receiver a, whose cap is 1 W"),
        (Plan([1, 1], probe=True), "probe without lift_caps_while_probing.*9 W"),
        (Plan([0, 1], channel=[[0, 3], [1, 1]]), "9 W at receiver a"),
        (Plan([0, 0], channel=[1, 1]), r"channel of shape \(2,\); it must be \(2, 2\)"),
        (Plan([0, 0], channel=np.full((2, 2), np.inf)), "infinite"),
        (Plan([0, 0], learned_errors=[1]), "learned_errors of shape"),
        (Plan([0, 0], learned_scales=[1, 2, 3]), "learned_scales of shape"),
        (Plan([0, 0], "high"), "upper_bound 'high'"),
        (Plan([0, 0], probe="no"), "probe='no'"),
    ],
)
def test_a_bad_plan_is_named_with_the_cause(answer, cause):
    with pytest.raises(InputError, match=f"the strategy lab:Mine.*{cause}"):
        checked(lambda self, reports: answer).plan(reports())


@pytest.mark.parametrize("method", ["check", "__init__", "plan", "learn"])
def test_a_strategy_cannot_end_the_process(method):
    strategy = checked(**{"plan": lambda *_: [0, 0], method: lambda *_: sys.exit(3)})
    with pytest.raises(InputError, match=f"lab:Mine, in {method}, raised SystemExit: 3"):
        strategy.check()
        strategy.plan(reports())
        strategy.learn(
            Feedback(reports=reports(), weights=np.ones(2), readings=np.ones(2), probe=False)
        )


@pytest.mark.parametrize(("kind", "cause"), [(dict, "not a subclass"), (Strategy, "lacks.* plan")])
def test_only_a_whole_strategy_is_taken(kind, cause):
    with pytest.raises(InputError, match=cause):
        CheckedStrategy(kind, Task())


def test_a_strategy_cannot_alter_what_is_recorded_or_its_caps():
    kept = np.array([[1, 1], [3, 4]], complex)

    def plan(self, reports):
        reports.csi[:] = 0
        self.task.goal.power_caps.clear()
        return Plan([0.5, 0], channel=kept, note="one\ntwo\x1b[2J")

    def learn(self, feedback):
        kept[:] = feedback.weights[:] = feedback.readings[:] = feedback.reports.csi[:] = 0

    task, given, readings = Task(goal=Goal(power_caps={0: 4})), reports(), np.ones(2)
    strategy = checked(plan, task, learn=learn)
    made = strategy.plan(given)
    strategy.learn(Feedback(reports=given, weights=made.weights, readings=readings, probe=False))
    assert given.csi.all() and readings.all() and made.channel.all() and made.weights[0] == 0.5
    assert task.goal.power_caps == {0: 4} and made.note == r"one two\x1b[2J"
    assert made.upper_bound == pytest.approx((3 + 4) ** 2, rel=1e-5)
