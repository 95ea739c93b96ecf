"""A node that is broken in one way fails the one rule that it breaks, with the cause."""

import importlib
import inspect
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cophase.testing.candidate import shrunk
from cophase.testing.conformance import RULES, check_node
from cophase.testing.harness import CheckSettings, Harness
from cophase.testing.outcomes import Verdict
from cophase.testing.steps import HEARTBEAT_S
from tests.support.commands import COPHASE
from tests.support.nodes import OWN_FLAWS, broken_node, broken_own_node

# The flaw, the rule that it must fail, and words that point to the cause. A node that acts on a
# wrong message shows that on both links, which keep no order, so either may be seen first.
QUICK_CASES = [
    ("wrong name", "handshake", "COPHASE_NAME"),
    ("previous csi", "csi", "the round before"),
    ("unsigned phase", "phase", "the sign is lost"),
    ("accumulating phase", "phase", "off by"),
    ("trusts amplitude", "power-limit", "3.24 W"),
    ("no amplitude with row", "amplitude", "also with a `row`"),
    ("keeps row", "beams", "another waveform"),
    ("8-bit round", "large-ids", "round=256"),
    ("obeys twice", "repeated-command", "round="),
    ("crashes on garbage", "garbage", "exit code 1"),
]
CASES = [
    *QUICK_CASES,
    ("new session", "heartbeat", "a new session"),
    ("fixed session", "heartbeat", "in two processes"),
    ("no hello while measuring", "heartbeat", "a hello every"),
    ("floods hellos", "heartbeat", "s apart"),
    ("conjugate csi", "csi", "its conjugate"),
    ("few receivers", "csi", "256 gains, not 300"),
    ("no acknowledgement", "acknowledgement", "applied"),
    ("other waveform", "waveform", "another waveform"),
    ("other seed", "waveform", "waveform seed"),
    ("conjugate", "phase", "conjugate"),
    ("degrees", "phase", "degrees"),
    ("double amplitude", "power-limit", "2 times"),
    ("no square root", "power-limit", "square root"),
    ("sends long rows", "power-limit", "0.72 W"),
    ("ignores row", "beams", "`row` is ignored"),
    ("ignores amplitude", "amplitude", "0.09 W"),
    ("keeps amplitude", "amplitude", "0.09 W"),
    ("starts over on a welcome", "repeated-welcome", "round="),
    ("silent on a second command", "repeated-command", "emission_end"),
    ("takes any observation", "stale-observation", ("the observation from the air", "csi_report")),
    ("obeys stale rounds", "stale-round", ("samples turned by", "applied", "emission")),
    ("obeys old epochs", "stale-epoch", "round="),
    ("answers old requests", "repeated-request", "pilot_request"),
    ("obeys late", "late-command", "round="),
    ("never falls silent", "lease", "went on transmitting"),
    ("lease from command", "lease", "after the request"),
    ("ignores silence", "silence", "round="),
    ("obeys old silences", "silence", "round="),
    ("floats only", "encodings", "applied"),
    ("strict version", "unknown-fields", "exit code 1"),
    ("keeps its epoch", "coordinator-restart", "epoch=78"),
    ("sends on in a new epoch", "coordinator-restart", "went on transmitting"),
    ("takes old welcomes", "old-welcome", "pilot_request"),
    ("wrong with four beams", "conversations", "beams with the weights"),
    ("ignores refusal", "refusal", "more hellos"),
    ("stray message", "wire-format", "unknown type 'done'"),
    ("states the whole lease", "duration", "what is left of the lease"),
    ("measures when told not to", "skip-csi", "ready"),
    ("measures at once", "pilot-window", "pilot_request"),
    ("resumes after a silence", "pilot-window", "emission"),
    ("drops out between commands", "keep-sending", "emission_end"),
    ("reads nothing as zero", "reading", "no `power`"),
    ("gives a voltage only with power", "voltage", "2.5 V"),
    ("does not settle", "settling", "meter_request"),
    ("reads again", "repeated-request", "meter_request"),
    ("takes a cue for a request", "pilot-cue", "reading"),
    ("rounds the lease up", "lease", "after the request"),
    ("cuts settle_s", "settling", "meter_request"),
    ("rounds settle_s", "settling", "meter_request"),
    ("rounds settle_s up", "settling", "meter_request"),
    ("matches a type's start", "unknown-fields", "meter_request"),
    ("settles on in a new epoch", "coordinator-restart", "meter_request"),
    ("keeps its request in a new epoch", "coordinator-restart", "reading"),
]
# Only a clock shows these flaws, so the check's allowance for delays can hide them.
SHOWN_BY_TIME = {
    "floods hellos",
    "lease from command",
    "rounds the lease up",
    "measures at once",
    "does not settle",
    "cuts settle_s",
    "rounds settle_s",
    "rounds settle_s up",
    "settles on in a new epoch",
}
MORE_TRIES = 2  # for a mismatch that timing can explain
ALSO_BREAKS = {
    "8-bit round": "wire-format",  # a round of 0 is malformed
    "resumes after a silence": "keep-sending",  # where a silence must end the old command too
}


def timing_explains(flaw, rule, failed):
    """Whether a busy machine's delays can lead to these failures, in place of the right one."""
    if not failed:
        return flaw in SHOWN_BY_TIME
    others = [verdict for verdict in failed if verdict.rule != rule]
    if rule == "repeated-welcome" and failed == others:
        # Every hello gets a welcome, so a slow node meets one in an earlier rule's conversation.
        # Its own rule is then skipped, and so later ones meet such welcomes too.
        return list(RULES).index(others[0].rule) < list(RULES).index(rule)
    # Otherwise the node must have missed a time limit, in a rule that it does not break.
    return bool(others) and all(
        verdict.seen == "none" and re.search(r"within \d+ s", verdict.expected)
        for verdict in others
    )


def assert_each_fails_its_rule(cases, folder, *, alone):
    def failures(case):
        flaw, rule, _ = case
        command = (broken_own_node if flaw in OWN_FLAWS else broken_node)(flaw, folder)
        verdicts = check_node(CheckSettings(command, 3.0), [rule] if alone else [], shrinks=False)
        return [verdict for verdict in verdicts if verdict.result == "failed"]

    def complaint(case, failed):
        """What is wrong with the check's verdicts, or None."""
        flaw, rule, causes = case
        rules = [rule, ALSO_BREAKS[flaw]] if flaw in ALSO_BREAKS and not alone else [rule]
        if [verdict.rule for verdict in failed] != rules:
            return f"{flaw}: {[(each.rule, each.expected, each.seen) for each in failed]}"
        causes = [causes] if isinstance(causes, str) else causes
        said = failed[0].expected + failed[0].seen
        return None if any(cause in said for cause in causes) else f"{flaw}: {said}"

    # A check mostly waits, so a few run side by side. More would starve each other.
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(failures, cases))
    for case, failed in zip(cases, results, strict=True):
        for _ in range(MORE_TRIES):
            if complaint(case, failed) and timing_explains(*case[:2], failed):
                failed = failures(case)
        assert not (said := complaint(case, failed)), said


def test_only_what_timing_can_explain_gets_a_second_try():
    late = Verdict("csi", "failed", expected="csi_report within 3 s", seen="none")
    wrong = Verdict("csi", "failed", expected="the observation", seen="its conjugate")
    other_cause = Verdict("phase", "failed", expected="samples turned by 1 rad", seen="0 rad")
    assert timing_explains("lease from command", "lease", [])
    assert timing_explains("degrees", "phase", [late])
    assert timing_explains("starts over on a welcome", "repeated-welcome", [wrong, other_cause])
    assert not timing_explains("starts over on a welcome", "repeated-welcome", [other_cause])
    for failed in ([], [wrong], [late, wrong], [other_cause]):
        assert not timing_explains("degrees", "phase", failed)


def test_each_rule_has_a_broken_node():
    assert {rule for _, rule, _ in CASES} == set(RULES)


def test_each_flaw_still_fits_the_source_that_it_changes():
    for module, right, _ in OWN_FLAWS.values():
        assert inspect.getsource(importlib.import_module(module)).count(right) == 1, right


@pytest.mark.slow
@pytest.mark.timeout(200)
def test_common_mistakes_fail_their_rule(tmp_path):
    assert_each_fails_its_rule(QUICK_CASES, tmp_path, alone=True)


@pytest.mark.slow
@pytest.mark.timeout(400)
@pytest.mark.parametrize("first", range(0, len(CASES), 6))
def test_each_mistake_fails_no_other_rule(tmp_path, first):
    assert_each_fails_its_rule(CASES[first : first + 6], tmp_path, alone=False)


@pytest.mark.slow
def test_a_check_that_is_held_up_blames_no_right_heartbeat(monkeypatch):
    wait = Harness.wait

    def held_up_first(harness, condition, seconds):
        time.sleep(4 * HEARTBEAT_S)  # so that the hellos pile up, and are read at once
        return wait(harness, condition, seconds)

    monkeypatch.setattr(Harness, "wait", held_up_first)
    verdicts = check_node(CheckSettings([*COPHASE, "receiver"], 3.0), ["heartbeat"])
    assert [(each.result, each.seen) for each in verdicts] == [("passed", "")]


def test_one_rule_alone_names_the_earlier_rule_that_is_the_cause(tmp_path):
    verdicts = check_node(
        CheckSettings(broken_node("conjugate", tmp_path), 3.0), ["amplitude"], shrinks=False
    )
    found = [(verdict.rule, verdict.result) for verdict in verdicts]
    assert found == [("phase", "failed"), ("amplitude", "skipped")]


def test_shrinking_leaves_only_the_steps_that_matter():
    assert shrunk(range(20), lambda steps: {3, 4, 17} <= set(steps)) == [3, 4, 17]
