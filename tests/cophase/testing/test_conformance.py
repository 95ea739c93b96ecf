"""check-node as a command, on nodes that are right."""

import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from cophase.testing.conformance import NODE_RULES, RECEIVER_RULES, RULES, requirement
from cophase.testing.junit import junit_xml
from cophase.testing.outcomes import Verdict
from tests.support.commands import COPHASE, EXAMPLES
from tests.support.nodes import EXAMPLE_NODE, EXAMPLE_RECEIVER, broken_node

OPTIONAL = ["duration", "skip-csi", "pilot-window", "keep-sending"]
ON_THE_SIGNAL = ["phase", "power-limit", "beams", "amplitude"]
LAB = """
class Transmitter:
    def __init__(self, name): pass
    def transmit(self, samples, duration_s): print("power", round((abs(samples) ** 2).mean(), 6))
    def silence(self): pass
    def close(self): print("closed")

class Radio(Transmitter):
    def measure(self, epoch, round_number): return [2, 1j]

class Meter:
    def read(self, epoch, round_number): return 0.5
    def send_pilot(self, epoch, round_number): pass
"""


def start(cli, options, *node):
    return cli.start("check-node", "--json", *options.split(), "--", *node)


def results(check, code=0):
    """The rules with each result."""
    *events, finished = map(json.loads, check.out.whole().splitlines())
    assert check.wait() == code, events
    found = {}
    for event in events:
        found.setdefault(event["result"], []).append(event["rule"])
    assert all(finished[result] == len(rules) for result, rules in found.items())
    return found


def without(rules, left_out):
    return [rule for rule in rules if rule not in left_out]


def test_each_rule_has_a_line_in_the_specification():
    page = (EXAMPLES.parent / "docs/reference/protocol.md").read_text().partition("\n## Rules")[2]
    rows = re.findall(r"^\| `([a-z-]+)` \| \w+ \| (.*) \|$", page, re.MULTILINE)
    assert dict(rows) == {rule: requirement(rule) for rule in RULES}


@pytest.mark.slow
def test_right_nodes_and_receivers_pass_every_rule(cli):
    cli.run("keygen", "keys", "--antennas", "candidate")
    ours = start(cli, "--keys keys --fail-on-skip", *COPHASE, "node", "--keys", "{keys}")
    example = start(cli, "--seed 1 --fail-on-skip", *EXAMPLE_NODE)
    receiver = start(cli, "--fail-on-skip", *COPHASE, "receiver")
    example_receiver = start(cli, "--fail-on-skip", *EXAMPLE_RECEIVER)
    assert results(ours) == {"passed": list(NODE_RULES)}
    assert results(example) == {"passed": without(NODE_RULES, OPTIONAL)}
    assert results(receiver) == {"passed": without(RECEIVER_RULES, ["pilot-cue"])}
    assert results(example_receiver) == {
        "passed": without(RECEIVER_RULES, ["pilot-cue", "voltage"])
    }


@pytest.mark.slow
def test_those_with_their_own_hardware_are_checked_on_the_control_link(cli):
    (cli.folder / "lab.py").write_text(LAB)
    nodes = [
        start(cli, "", *COPHASE, "node", "--radio", radio)
        for radio in ("lab:Radio", "lab:Transmitter")
    ]
    receiver = start(cli, "", *COPHASE, "receiver", "--meter", "lab:Meter")
    unseen = [*ON_THE_SIGNAL, "stale-observation", "silence", "lease", "pilot-window"]
    unseen.append("keep-sending")
    for node in nodes:
        passed = without(NODE_RULES, [*unseen, "duration"])
        assert results(node) == {"passed": passed, "skipped": unseen}
        assert "power 0.36" in node.err.whole() and "closed" in node.err.whole()
    unseen = ["stale-observation"]
    passed = without(RECEIVER_RULES, [*unseen, "voltage"])
    assert results(receiver) == {"passed": passed, "skipped": unseen}


def test_our_node_and_receiver_pass_the_rules_added_since_wire_1_0(cli):
    node = start(cli, " ".join(f"--rule {rule}" for rule in OPTIONAL), *COPHASE, "node")
    receiver = start(
        cli, "--rule reading --rule settling --rule voltage --rule phase", *COPHASE, "receiver"
    )
    assert results(node) == {"passed": OPTIONAL}
    assert results(receiver) == {"passed": ["reading", "settling", "voltage"], "skipped": ["phase"]}


def test_a_skipped_rule_fails_on_request_and_the_report_says_so(cli):
    options = "--rule skip-csi --rule phase --fail-on-skip --junit report.xml"
    found = results(start(cli, options, *EXAMPLE_NODE), code=1)
    assert found == {"passed": ["phase"], "skipped": ["skip-csi"]}
    suite = ElementTree.parse(cli.folder / "report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "skips_csi" in suite.find("testcase[@name='skip-csi']/failure").get("message")


def test_junit_keeps_what_a_node_says_as_text():
    failed = Verdict("csi", "failed", "m", "a", '"/><b>&\x00\x1b', conversation=["]]><c/>"])
    skipped = Verdict("phase", "skipped", reason="<d>")
    suite = ElementTree.fromstring(junit_xml([failed, skipped])).find("testsuite")
    assert suite.find("*/failure").text == 'must: m\nexpected: a\nseen: "/><b>&\\x00\\x1b\n]]><c/>'
    assert suite.find("*/skipped").get("message") == "<d>"


def test_with_keys_a_node_must_use_its_own_and_the_trace_shows_none(cli):
    cli.run("keygen", "keys", "--antennas", "candidate,other")
    options = "--keys keys --rule csi --trace"
    right = start(cli, options, *COPHASE, "node", "--keys", "{keys}")
    wrong = start(cli, options, *COPHASE, "node", "--keys", "{keys}", "--name", "other")
    assert results(right) == {"passed": ["csi"]}
    assert results(wrong, code=1) == {"failed": ["handshake"], "skipped": ["csi"]}
    assert "another key" in wrong.out.whole()
    trace = right.err.whole()
    assert re.search(r"air <- candidate at 127.0.0.1: pilot_request .* round=1\n", trace)
    files = "".join(file.read_text() for file in (cli.folder / "keys").iterdir())
    keys = re.findall(r'-key = "(.*)"', files)
    assert keys and not any(key in trace for key in keys)


@pytest.mark.slow
def test_a_failure_shows_the_shortest_conversation(cli):
    node = broken_node("keeps amplitude", cli.folder)
    report = cli.run("check-node", "--rule", "amplitude", "--", *node, code=1).stdout
    assert "0.36 W" in report and "0.09 W" in report
    first, second = re.findall("-> command.*", report)
    assert "amplitude=0.5" in first and "amplitude" not in second


def test_an_unknown_rule_is_refused_with_the_list(cli):
    assert "pilot-window" in cli.error("check-node", "--rule", "pilot", "--", *EXAMPLE_NODE)


def test_a_command_that_is_no_node_fails_plainly(cli):
    assert "cannot run 'no-such-node'" in cli.error("check-node", "--", "no-such-node")
    report = cli.run("check-node", "--", sys.executable, "-c", "raise SystemExit(4)", code=1).stdout
    assert "FAILED   handshake" in report and "exit code 4" in report and "passed 0" in report


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("cophase.testing.plugin", "numpy zmq pydantic"),
        ("cophase.processes.node_parent", "scipy pydantic matplotlib h5py rich typer"),
        ("cophase.cli.app, cophase.cli.node", "scipy pydantic matplotlib h5py rich sigmf"),
    ],
)
def test_the_plugin_and_nodes_load_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=60
    ).stdout
    assert not set(heavy.split()) & set(loaded.split())
