"""Wire 1.1 in both directions, with users' radios and meters, and what check-node gained."""

import asyncio
import runpy
import signal
import sys
import time
from xml.etree import ElementTree

import msgpack
import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose

import cophase

EPOCH = 5
# Of the default waveform.
WAVEFORM_HASH = bytes.fromhex("cefc4e8948b65e02bda6b7b4cba5a51df7c19a36569e81d3ca0e65bb6a6aa641")


class OldCoordinator:
    """Speaks wire 1.1 to one node or receiver, from the release's docs/protocol.md alone."""

    def __init__(self, context):
        self._socket = context.socket(zmq.ROUTER)
        self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def send(self, kind, **fields):
        message = msgpack.packb({"v": [1, 1], "type": kind, "epoch": EPOCH, **fields})
        self._socket.send_multipart([self._peer, message])

    def receive(self, kind):
        give_up = time.monotonic() + 30
        while time.monotonic() < give_up:
            self._peer, frame = self._socket.recv_multipart()
            message = msgpack.unpackb(frame)
            assert message["v"][0] == 1
            if message["type"] == kind:
                return message
        pytest.fail(f"no {kind} came")

    def admit(self, kind):
        hello = self.receive(kind)
        self.send("welcome", serial=hello["serial"], heartbeat_s=0.5)
        return hello


@pytest.fixture
def old_coordinator():
    context = zmq.Context()
    context.rcvtimeo = 30_000
    coordinator = OldCoordinator(context)
    yield coordinator
    context.destroy(linger=0)


def test_a_radio_that_only_transmits_skips_csi_and_resumes(shell, old_coordinator):
    node = shell.start(
        f"""node --name a --antenna-power 0.25 --radio lab:OnlyTransmits --trace
        --coordinator {old_coordinator.address}"""
    )
    assert node.next_line() == {"call": "open", "name": "a", "power_limit": 0.25}
    hello = old_coordinator.admit("hello")
    assert (hello["skips_csi"], hello["resumes"], hello["measures_csi"]) == (True, True, False)

    old_coordinator.send("csi_request", round=1, skip_csi=True)
    ready = old_coordinator.receive("ready")
    assert (ready["epoch"], ready["round"]) == (EPOCH, 1)
    old_coordinator.send("command", round=1, phase=0, amplitude=0.5, apply_within_s=20, lease_s=40)
    assert node.next_line(call="transmit")["power"] == pytest.approx(0.0625)

    old_coordinator.send("csi_request", round=2, skip_csi=True, window_s=0.05)
    assert node.next_line() == {"call": "silence"}
    assert node.next_line() == {"call": "transmit", "power": pytest.approx(0.0625)}
    old_coordinator.send("refusal", code="csi", reason="the test is over")
    node.finish(code=1)
    assert "csi_request" in node.errors


def test_a_meter_follows_a_coordinator_of_wire_1_1(shell, old_coordinator):
    receiver = shell.start(
        f"""receiver --name tag --meter lab:MyMeter --meter-option watts=0.5 --trace
        --coordinator {old_coordinator.address}"""
    )
    assert receiver.next_line() == {
        "call": "open",
        "name": "tag",
        "insecure": False,
        "watts": "0.5",
    }
    hello = old_coordinator.admit("receiver_hello")
    assert (hello["name"], hello["sends_pilot"]) == ("tag", True)

    old_coordinator.send("pilot_cue", round=1)
    assert receiver.next_line() == {"call": "send_pilot", "epoch": EPOCH, "round": 1}
    for number, power in [(1, 0.5), (2, "left out")]:
        old_coordinator.send("reading_request", round=number, settle_s=0.01, transmitters=3)
        reading = old_coordinator.receive("reading")
        assert (reading["epoch"], reading["round"]) == (EPOCH, number)
        assert reading.get("power", "left out") == power
        assert receiver.next_line() == {"call": "read", "epoch": EPOCH, "round": number}
    receiver.send_signal(signal.SIGTERM)
    assert receiver.next_line() == {"call": "close"}
    receiver.finish(code=130)


class OldPeer:
    """A node or a receiver of wire 1.1, which the test plays message by message."""

    def __init__(self, context, address, kind, **hello):
        self._socket = context.socket(zmq.DEALER)
        self._socket.connect(address)
        self.send(kind, session=1, serial=1, **hello)
        self.receive("welcome")

    def send(self, kind, **fields):
        self._socket.send(msgpack.packb({"v": [1, 1], "type": kind, **fields}))

    def receive(self, kind):
        while (message := msgpack.unpackb(self._socket.recv()))["type"] != kind:
            pass
        return message


@pytest.mark.parametrize("strategy", ["csi", "power-only"])
def test_a_coordinator_takes_up_the_offers_of_wire_1_1(strategy):
    def play(context, address):
        receiver = OldPeer(context, address, "receiver_hello", name="r0", sends_pilot=True)
        hello = {"power_limit": 1, "waveform_hash": WAVEFORM_HASH, "scales_amplitude": True}
        node = OldPeer(context, address, "hello", name="a", skips_csi=True, resumes=True, **hello)
        request = node.receive("csi_request")
        this_round = {"epoch": request["epoch"], "round": request["round"]}
        assert request["window_s"] == 5
        assert request.get("skip_csi", False) == (strategy == "power-only")
        if strategy == "csi":
            assert receiver.receive("pilot_cue").items() >= this_round.items()
            node.send("csi_report", csi=np.array([0.1], "<c16").tobytes(), **this_round)
        else:
            node.send("ready", **this_round)
        node.receive("command")
        node.send("applied", **this_round)
        asked = receiver.receive("reading_request")
        assert (asked["settle_s"], asked["transmitters"]) == (0.25, 1)
        receiver.send("reading", power=0.004, **this_round)
        return node, receiver  # their sockets must stay open until the round has ended

    async def main(context):
        settings = {"antennas": 1, "receivers": 1, "pilot_window": 5, "settling_time": 0.25}
        async with cophase.Coordinator(
            bind="tcp://127.0.0.1:0", strategy=strategy, deadline=20, **settings
        ) as coordinator:
            peers = asyncio.to_thread(play, context, coordinator.endpoint)
            return await asyncio.gather(coordinator.step(), peers)

    context = zmq.Context()
    context.rcvtimeo = 30_000
    try:
        held, _ = asyncio.run(asyncio.wait_for(main(context), 60))
    finally:
        context.destroy(linger=0)
    assert (held.status, list(held.readings)) == ("ok", [0.004])


@pytest.mark.slow
def test_old_nodes_and_a_receiver_serve_a_rule_on_a_channel_function(folder):
    turning = runpy.run_path(str(folder / "lab.py"))["turning"]
    testbed = cophase.LocalTestbed(
        channel=turning,
        method=lambda H, antenna_power: np.sqrt(antenna_power) * np.exp(-1j * np.angle(H[1])),
        calibrated=True,
        external=["a00", "a01", "a02", "r1"],
        pilot_window=0.05,
        deadline=20,
    )
    programs = {"a00": "node_1_1.py", "a01": "minimal_node.py", "r1": "receiver_1_1.py"}

    async def main():
        async with testbed as bed:
            for name, program in programs.items():
                await bed.launch(name, [sys.executable, str(folder / program)])
            addresses = {"coordinator": bed.endpoint, "air": bed.air_endpoint}
            async with cophase.Node("a02", antenna_power=0.25, **addresses):
                await bed.wait_for_nodes()
                return [await bed.step() for _ in range(3)]

    for held in asyncio.run(asyncio.wait_for(main(), 60)):
        gains = turning(held.number)
        powers = abs(gains @ (0.5 * np.exp(-1j * np.angle(gains[1])))) ** 2
        assert held.status == "ok"
        assert_allclose(held.received_power, powers, rtol=1e-6)
        assert_allclose(held.readings, powers, rtol=1e-6)


@pytest.mark.slow
def test_a_node_that_cannot_measure_serves_geometry(cophase_testbed, released, folder):
    bed = cophase_testbed(folder / "geometry.toml", external=["east"])
    bed.launch("east", [sys.executable, str(folder / "node_1_1.py"), "--only-transmits"])
    for line, held in zip(released.lines("geometry")[1:-1], bed.run(), strict=True):
        assert list(held.nodes) == line["nodes"]
        assert list(held.received_power) == pytest.approx(line["received_power"], rel=1e-4)
        assert held.predicted_power == pytest.approx(line["predicted_power"], rel=1e-4)


@pytest.mark.slow
def test_check_node_knows_the_rules_of_wire_1_1(shell, folder):
    def start(program, rules, flags=""):
        named = " ".join(f"--rule {rule}" for rule in rules)
        check = f"check-node --json --deadline 5 --fail-on-skip {named} {flags} --"
        return shell.start(check, sys.executable, program)

    node_rules = ["duration", "skip-csi", "pilot-window"]
    receiver_rules = ["reading", "settling", "pilot-cue"]
    (folder / "rules.xml").write_text("an earlier result")
    # They run side by side, since each mostly waits.
    node = start("node_1_1.py", node_rules, "--junit rules.xml --overwrite")
    receiver = start("receiver_1_1.py", receiver_rules, "--seed 1 --trace")
    without_the_offer = start("minimal_node.py", ["skip-csi"])

    for check, rules in [(node, node_rules), (receiver, receiver_rules)]:
        lines = check.finish_json()
        assert {line["rule"] for line in lines if line.get("result") == "passed"} >= set(rules)
    cases = ElementTree.parse(folder / "rules.xml").iter("testcase")
    assert {case.get("name") for case in cases} >= set(node_rules)
    without_the_offer.next_line(event="rule", rule="skip-csi", result="skipped")
    without_the_offer.finish(code=1)
