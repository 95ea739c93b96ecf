"""The coordinator's side of readings, on a virtual clock."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.outputs import Notice
from coordinator.planning import Plan, Reports
from coordinator.strategies import Strategy
from protocol.messages import (
    Command,
    CsiRequest,
    Goodbye,
    Hello,
    PilotCue,
    Reading,
    ReadingRequest,
    Ready,
    ReceiverHello,
    Refusal,
    Silence,
)
from tests.support.bench import CAPPED, EPOCH, HASH, Bench


class WithoutCsi(Strategy):
    needs_csi = False

    def plan(self, reports):
        return np.ones(len(reports.antennas))


class ReadingBench(Bench):
    def __init__(self, present="xy", probe=False, **rules):
        super().__init__(meters=("x", "y"), **{"receivers": 2, "lease": 10} | rules)
        solve = self.make_plan
        self.make_plan = lambda reports: replace(solve(reports), probe=probe)
        for name in present:
            self.join(name)

    def join(self, name, **fields):
        self.tell(name, ReceiverHello(name, **{"session": 1, "serial": 1} | fields))

    def read(self, **powers):
        for name, power in powers.items():
            self.tell(name, Reading(EPOCH, self.number, power))

    def hello(self, name, *arguments, **fields):
        self.join(name) if name in "xy" else super().hello(name, *arguments, **fields)


def assert_read(bench, expected):
    assert bench.result.status == "ok"
    np.testing.assert_array_equal(bench.result.readings, expected)


def test_receivers_are_asked_once_the_beam_is_up_and_the_round_waits_for_them():
    bench = ReadingBench(settling_time=0.3)
    bench.begin("abc")
    bench.acknowledge("ab")
    bench.read(x=9.0)
    assert not bench.sent(ReadingRequest)
    bench.acknowledge("c")
    assert bench.sent(ReadingRequest) == dict.fromkeys("xy", ReadingRequest(EPOCH, 1, 0.3, 3))
    bench.wait(1.25, alive="abcxy")
    bench.read(y=2.0, x=None)
    assert_read(bench, [np.nan, 2])
    assert (bench.result.latency_s, bench.result.read_s) == pytest.approx((0, 1.25))


def test_a_reading_counts_once_and_only_for_its_own_round_and_epoch():
    bench = ReadingBench()
    bench.round("abc")
    bench.read(x=1.0, y=1.0)
    bench.round("abc")
    for message in (Reading(EPOCH, 1, 7.0), Reading(EPOCH, 3, 7.0), Reading(EPOCH + 1, 2, 7.0)):
        bench.tell("x", message)
    bench.tell("a", Reading(EPOCH, 2, 7.0))
    bench.read(x=2.0)
    bench.read(x=7.0, y=3.0)
    assert_read(bench, [2, 3])


def test_a_late_receiver_costs_one_deadline_and_is_taken_back():
    bench = ReadingBench()
    bench.round("abc")
    bench.read(x=1.0)
    bench.wait(1, alive="abcxy")
    assert_read(bench, [1, np.nan])
    bench.round("abc")
    bench.read(x=2.0)
    bench.wait(0.05)
    assert_read(bench, [2, np.nan])
    bench.read(y=5.0)  # within a deadline of the request, though its round is over
    bench.round("abc")
    bench.read(x=3.0)
    bench.wait(0.5)
    bench.read(y=4.0)
    assert_read(bench, [3, 4])


@pytest.mark.parametrize("trouble", ["unreachable", "garbled", "goodbye", "restart"])
def test_a_receiver_that_dies_or_talks_nonsense_is_not_waited_for(trouble):
    bench = ReadingBench()
    bench.round("abc")
    if trouble == "goodbye":
        bench.tell("y", Goodbye(EPOCH))
    elif trouble == "restart":
        bench.join("y", session=2)
        bench.read(y=None)
    else:
        getattr(bench.machine, trouble)("y", bench.now)
    bench.read(x=1.0)
    assert_read(bench, [1, np.nan])


def test_a_probe_waits_for_a_receiver_and_a_delivering_round_does_not():
    assert ReadingBench(present="").round("abc").status == "ok"
    bench = ReadingBench(present="", probe=True)
    assert bench.round("abc") is None and "no receiver" in bench.all_of(Notice)[0].text
    bench.join("y")
    bench.read(y=1.0)
    assert_read(bench, [np.nan, 1])


def test_a_probe_waits_for_the_only_receiver_even_if_it_was_late_before():
    bench = ReadingBench(present="x", probe=True)
    bench.round("abc")
    bench.wait(1, alive="abcx")
    bench.round("abc")
    bench.wait(0.5, alive="abcx")
    bench.read(x=1.0)
    assert_read(bench, [1, np.nan])


def test_readings_are_void_if_the_beam_may_have_changed_meanwhile():
    bench = ReadingBench(lease=0.5)
    bench.round("abc")
    bench.read(x=1.0)
    bench.wait(0.5)
    bench.read(y=1.0)
    assert_read(bench, [1, np.nan])

    bench.round("abc")
    bench.read(x=1.0)
    bench.tell("a", Goodbye(EPOCH))
    assert bench.result.missing == ("a",) and np.isnan(bench.result.readings).all()


def test_under_caps_a_dropout_during_the_readings_silences_all_at_once():
    bench = ReadingBench(goal=CAPPED)
    bench.round("abc")
    bench.tell("a", Goodbye(EPOCH))
    assert bench.result.silenced and set(bench.sent(Silence)) == {"b", "c"}


@pytest.mark.parametrize("beam_changes", [True, False])
def test_a_meter_is_stuck_only_if_its_power_should_have_changed(beam_changes):
    bench = ReadingBench()
    for number in range(9):
        level = 0.1 if beam_changes and number % 2 else 1
        bench.make_plan = lambda _, level=level: Plan(np.full((3, 1), level, complex))
        bench.round("abc")
        bench.read(x=5.0, y=level**2)
    assert_read(bench, [np.nan if beam_changes else 5, 1])
    assert ("x, which is stuck" in str(bench.all_of(Notice))) == beam_changes


def test_a_stuck_reading_above_a_cap_still_counts():
    bench = ReadingBench()
    bench.machine.rules.goal.power_caps[0] = 1.0
    for number in range(9):
        level = 0.1 if number % 2 else 1
        bench.make_plan = lambda _, level=level: Plan(np.full((3, 1), level, complex))
        bench.round("abc")
        bench.read(x=5.0, y=level**2)
    assert_read(bench, [5, 1])


def test_only_the_arrays_receivers_may_join_and_only_once():
    bench = ReadingBench()
    bench.join("z")
    bench.tell("impostor", ReceiverHello("x", 2, 1))
    bench.wait(1.5, alive="abcxy")
    bench.tell("impostor", ReceiverHello("x", 2, 2))
    assert "no receiver named 'z'" in bench.sent(Refusal)["z"].reason
    assert "already in use" in bench.sent(Refusal)["impostor"].reason


def test_receivers_that_were_not_named_go_by_their_row():
    bench = Bench()
    for name in ("r1", "r7", "r01"):
        bench.tell(name, ReceiverHello(name, 1, 1))
    assert list(bench.sent(Refusal)) == ["r01"]
    bench.round("abc")
    for name in ("r1", "r7"):
        bench.tell(name, Reading(EPOCH, 1, 2.0))
    assert_read(bench, [np.nan, 2])


def test_a_pilot_is_cued_before_the_nodes_are_asked():
    bench = ReadingBench(present="x")
    bench.join("y", sends_pilot=True)
    bench.begin()
    assert bench.sent(PilotCue) == {"y": PilotCue(EPOCH, 1)} and bench.outputs[0].peer == "y"


def test_without_csi_new_nodes_skip_it_and_what_old_ones_report_is_dropped():
    bench = ReadingBench(present="", strategy=WithoutCsi)
    bench.join("y", sends_pilot=True)
    bench.tell("d", Hello("d", 1, 1, 1.0, HASH, skips_csi=True, measures_csi=False))
    bench.make_plan = lambda reports: Plan(np.ones((4, 1), complex))
    bench.begin("ab")
    bench.report("c", [1, 2, 3])
    bench.tell("d", Ready(EPOCH, 1))
    assert [name for name, request in bench.sent(CsiRequest).items() if request.skip_csi] == ["d"]
    assert not bench.all_of(Reports)[0].csi.any() and not bench.sent(PilotCue)
    assert set(bench.sent(Command)) == set("abcd")


def test_with_csi_a_node_that_has_none_is_told_what_to_do():
    bench = Bench()
    bench.tell("d", Hello("d", 1, 1, 1.0, HASH, skips_csi=True, measures_csi=False))
    assert "--strategy power-only" in bench.sent(Refusal)["d"].reason
    bench.begin("ab")
    bench.tell("c", Ready(EPOCH, 1))
    bench.wait(0.05)
    assert set(bench.sent(Command)) == {"a", "b"}


def test_a_voltage_counts_without_power_and_after_the_lease_but_only_in_its_round():
    bench = ReadingBench(lease=0.5)
    bench.round("abc")
    bench.tell("x", Reading(EPOCH, 1, voltage=0.0))
    bench.wait(0.5)
    bench.tell("y", Reading(EPOCH, 1, 1.0, 2.5))
    assert_read(bench, [np.nan, np.nan])
    assert list(bench.result.reported_voltages) == list(bench.result.feedback.voltages) == [0, 2.5]

    bench.round("abc")
    bench.tell("x", Reading(EPOCH, 1, 1.0, 3.0))
    bench.read(x=1.0, y=1.0)
    assert bench.result.reported_voltages is None
    np.testing.assert_array_equal(bench.result.feedback.voltages, [np.nan, np.nan])
