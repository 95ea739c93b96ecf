"""Rounds in which nodes go from one command straight to the next, on a virtual clock."""

import numpy as np
import pytest

from coordinator.planning import Plan
from protocol.messages import Command, CsiRequest, Hello, ReadingRequest, Ready, Silence
from tests.coordinator.test_receivers import ReadingBench, WithoutCsi
from tests.support.bench import CAPPED, EPOCH, HASH


class KeepingBench(ReadingBench):
    """Its nodes offer `keeps_sending`, but for those in `older`. Round 1 has put them all on."""

    def __init__(self, older="", **rules):
        self.older, self.weights = older, {}
        super().__init__(present="x", **{"strategy": WithoutCsi} | rules)
        self.make_plan = lambda reports: Plan(
            np.array([[self.weights.get(name, 1)] for name in reports.antennas], complex)
        )
        self.round("abc")

    def hello(self, name, **_):
        offers = {"skips_csi": True, "keeps_sending": name not in self.older}
        self.join(name) if name == "x" else self.tell(
            name, Hello(name, 1, 1, 1.0, HASH, True, **offers)
        )

    def report(self, names):
        for name in names:
            self.tell(name, Ready(EPOCH, self.number))

    def round(self, names):
        super().round(names)
        self.read(x=1.0)
        return self.result

    @property
    def kept(self):
        return "".join(name for name, each in self.sent(CsiRequest).items() if each.keep_sending)


def test_only_nodes_that_offer_it_keep_sending_and_never_under_caps():
    bench = KeepingBench(older="b")
    assert not bench.round("abc").may_have_strays
    assert bench.kept == "ac" and not bench.sent(Silence)
    assert KeepingBench(goal=CAPPED).kept == ""


def test_a_node_without_a_weight_is_off_before_receivers_are_asked():
    bench = KeepingBench(older="b")
    bench.weights = {"b": 0, "c": 0}
    bench.begin("abc")
    assert {name: each.amplitude for name, each in bench.sent(Command).items()} == {"a": 1, "c": 0}
    bench.acknowledge("a")
    assert not bench.sent(ReadingRequest)
    bench.acknowledge("c")
    assert bench.sent(ReadingRequest)["x"].transmitters == 2
    bench.read(x=1.0)
    assert bench.result.status == "ok" and not bench.result.may_have_strays
    # It is known to be off now, so it needs no command, and may even freeze.
    bench.round("abc")
    assert set(bench.sent(Command)) == {"a"}
    bench.begin("ab")
    bench.wait(1, alive="abx")
    bench.acknowledge("a")
    bench.read(x=1.0)
    assert bench.result.missing == ("c",) and not bench.result.may_have_strays


@pytest.mark.parametrize("weight", [0, 1j])
def test_a_node_that_does_not_acknowledge_may_be_on_its_old_command_for_one_round(weight):
    bench = KeepingBench()
    bench.weights = {"c": weight}
    for may_have_strays in (True, False):
        bench.begin("abc")
        assert bench.kept == ("abc" if may_have_strays else "ab")
        bench.acknowledge("ab")
        bench.wait(1, alive="abcx")
        bench.read(x=1.0)
        assert bench.result.may_have_strays == may_have_strays


def test_a_late_answer_does_not_prove_that_a_node_is_silent():
    bench = KeepingBench()
    bench.begin("ab")
    bench.wait(1, alive="abcx")
    assert bench.sent(Silence) == {"c": Silence(EPOCH, 1)}
    bench.report("c")
    bench.acknowledge("ab")
    bench.read(x=1.0)
    assert bench.result.may_have_strays


def test_a_failed_round_silences_those_that_kept_sending():
    bench = KeepingBench()
    bench.make_plan = lambda _: "no plan"
    bench.begin("abc")
    assert bench.result.status == "failed"
    assert bench.sent(Silence) == dict.fromkeys("abc", Silence(EPOCH, 1))
