"""A radio or meter that hangs or calls sys.exit, in a real process with a scripted coordinator."""

import time
from contextlib import ExitStack, closing

import pytest

from cophase.testing.harness import COORDINATOR, CheckSettings, Harness
from protocol.codec import encode
from protocol.messages import Command, CsiReport, CsiRequest, PilotCue, Reading, ReadingRequest
from tests.support.commands import COPHASE, TIMEOUT

EPOCH = 5
LAB = """
import os, sys, time

class Hardware:
    def __init__(self, exits="", hangs=""):
        self.exits, self.hangs = exits, hangs

    def call(self, method):
        if method == self.exits:
            self.exits = ""
            sys.exit("cable pulled")
        while method == self.hangs and not os.path.exists("released"):
            time.sleep(0.05)
        return 0.5

    def read(self, *_): return self.call("read")
    def send_pilot(self, *_): self.call("send_pilot")
    def measure(self, *_): return [self.call("measure")]
    def transmit(self, *_): self.call("transmit")
    def silence(self): self.call("silence")
    def close(self): pass
"""
OF_METERS = ("read", "send_pilot")


class Peer:
    """A receiver or node whose `method` has the fault."""

    def __init__(self, fault, method):
        self.method, self.round = method, 0
        role, noun = ("receiver", "meter") if method in OF_METERS else ("node", "radio")
        command = [role, f"--{noun}", "lab:Hardware", f"--{noun}-option", f"{fault}={method}"]
        self.harness = Harness(CheckSettings([*COPHASE, *command], TIMEOUT))
        self.harness.welcome = (EPOCH, 0.1)

    def hold_round(self, seconds=0.1):
        """Whether it gave a reading or a report in that time."""
        self.round += 1
        if self.method in OF_METERS:
            self.send(PilotCue(EPOCH, self.round))
            time.sleep(0.02)  # or the request could take the cue's place
            self.send(ReadingRequest(EPOCH, self.round, 0.0, 1))
        else:
            self.send(CsiRequest(EPOCH, self.round))
        if has_answered := self.harness.wait(self.has_answered, seconds):
            self.send(Command(EPOCH, self.round, 0.0, 60.0, 60.0))
        return has_answered

    def serves_a_round(self):
        """A request can be lost: while another peer is served, this one's hellos get no answer,
        and it dials again."""
        return any(self.says_hello(TIMEOUT) and self.hold_round(3) for _ in range(10))

    def has_answered(self):
        return any(
            type(each) is CsiReport or (type(each) is Reading and each.power == 0.5)
            for each in (heard.message for heard in self.harness.inbox)
            if each.round == self.round
        )

    def says_hello(self, seconds):
        self.harness.read()
        self.harness.hello_times.clear()
        return self.harness.wait(lambda: self.harness.hello_times, seconds)

    def send(self, message):
        self.harness.send(COORDINATOR, encode(message))


@pytest.fixture
def start(tmp_path, monkeypatch):
    def start_peers(fault, *methods):
        peers = []
        for method in methods:
            peers.append(peer := Peer(fault, method))
            stack.enter_context(closing(peer.harness))
        assert all(peer.says_hello(TIMEOUT) for peer in peers)
        return peers

    (tmp_path / "lab.py").write_text(LAB)
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        yield start_peers


def hold_rounds_until_logged(peers, capfd, texts):
    log, give_up = "", time.monotonic() + 20
    while not all(text in log for text in texts):
        assert time.monotonic() < give_up, log
        for peer in peers:
            peer.hold_round()
        log += capfd.readouterr().err


def test_sys_exit_is_logged_and_later_rounds_are_served(start, capfd):
    peers = start("exits", "read", "send_pilot", "measure")
    failures = ("read", "send its pilot", "measure")
    texts = [f"could not {failure}: SystemExit('cable pulled')" for failure in failures]
    hold_rounds_until_logged(peers, capfd, texts)
    assert all(peer.serves_a_round() for peer in peers)


@pytest.mark.slow
def test_a_call_that_hangs_is_logged_and_stops_the_hellos_until_it_returns(start, capfd, tmp_path):
    peers = start("hangs", "read", "send_pilot", "measure", "transmit", "silence")
    texts = [f"`{peer.method}` has not returned in 5 s" for peer in peers]
    hold_rounds_until_logged(peers, capfd, texts)
    assert not any(peer.says_hello(0.5) for peer in peers)
    (tmp_path / "released").touch()
    assert all(peer.says_hello(TIMEOUT) for peer in peers)
    assert all(peer.serves_a_round() for peer in peers)


@pytest.mark.slow
def test_a_slow_reading_that_the_coordinator_waits_for_still_counts(start, capfd, tmp_path):
    (peer,) = start("hangs", "read")
    peer.hold_round()
    assert peer.harness.wait(lambda: "has not returned" in capfd.readouterr().err, 20)
    assert peer.says_hello(TIMEOUT)
    (tmp_path / "released").touch()
    assert peer.harness.wait(peer.has_answered, TIMEOUT)
