"""Checks a node or receiver against each rule of docs/reference/protocol.md."""

import time
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import replace

from cophase.testing import node_rules, receiver_rules, shared_rules, signal_rules
from cophase.testing.candidate import Candidate
from cophase.testing.harness import CheckSettings
from cophase.testing.outcomes import Blocked, NotApplicable, NotOffered, RuleBroken, Verdict
from cophase.testing.random_conversations import conversations
from protocol.errors import InputError
from protocol.messages import ReceiverHello

Check = Callable[[Candidate], None]


def _by_name(*checks: Check) -> dict[str, Check]:
    return {check.__name__.replace("_", "-"): check for check in checks}


# Each rule's check relies only on the rules before it.
NODE_RULES = _by_name(
    shared_rules.handshake,
    signal_rules.csi,
    node_rules.acknowledgement,
    shared_rules.large_ids,
    shared_rules.heartbeat,
    shared_rules.repeated_welcome,
    signal_rules.waveform,
    signal_rules.phase,
    signal_rules.power_limit,
    signal_rules.beams,
    signal_rules.amplitude,
    node_rules.repeated_command,
    shared_rules.stale_observation,
    shared_rules.repeated_request,
    node_rules.stale_round,
    shared_rules.stale_epoch,
    node_rules.silence,
    shared_rules.coordinator_restart,
    shared_rules.old_welcome,
    node_rules.late_command,
    node_rules.lease,
    shared_rules.encodings,
    shared_rules.unknown_fields,
    shared_rules.garbage,
    node_rules.duration,
    node_rules.skip_csi,
    node_rules.pilot_window,
    node_rules.keep_sending,
    conversations,
    shared_rules.refusal,
    shared_rules.wire_format,
)
RECEIVER_RULES = _by_name(
    shared_rules.handshake,
    receiver_rules.reading,
    receiver_rules.settling,
    shared_rules.large_ids,
    shared_rules.heartbeat,
    shared_rules.repeated_welcome,
    shared_rules.stale_observation,
    shared_rules.repeated_request,
    receiver_rules.pilot_cue,
    shared_rules.stale_epoch,
    shared_rules.coordinator_restart,
    shared_rules.old_welcome,
    shared_rules.encodings,
    shared_rules.unknown_fields,
    shared_rules.garbage,
    receiver_rules.voltage,
    conversations,
    shared_rules.refusal,
    shared_rules.wire_format,
)
RULES = NODE_RULES | RECEIVER_RULES


def requirement(rule: str) -> str:
    """What the rule demands, in the words of its row in docs/reference/protocol.md."""
    sentence = (RULES[rule].__doc__ or "").removesuffix(".")
    return sentence[:1].lower() + sentence[1:]


def check_node(
    settings: CheckSettings, only: Collection[str] = (), *, seed: int = 0, shrinks: bool = True
) -> Generator[Verdict, None, None]:
    """Start the node, and yield each rule's verdict. Its hello says whether it is a receiver.

    Args:
        only: The rules to check, if not all. Another is reported too if it fails and so keeps one
            of these from being checked.
        seed: Chooses the random conversations.
        shrinks: Whether to look for the shortest conversation that shows a failure.

    Raises:
        InputError: There is no such rule, a key is missing, or the program cannot be started.
    """
    for rule in only:
        if rule not in RULES:
            raise InputError(f"there is no rule {rule!r}; the rules are {', '.join(RULES)}")
    candidate = Candidate(settings, seed, shrinks)
    try:
        yield from _Examiner(candidate, only).verdicts()
    finally:
        candidate.stop()


class _Examiner:
    def __init__(self, candidate: Candidate, only: Collection[str]) -> None:
        self._candidate = candidate
        self._blame = candidate.blame
        self._only = only
        self._rules = NODE_RULES
        self._judged: set[str] = set()

    def verdicts(self) -> Iterator[Verdict]:
        self._blame.order = ["handshake"]
        yield from self._judge("handshake")
        is_receiver = isinstance(self._candidate.hello, ReceiverHello)
        self._rules = RECEIVER_RULES if is_receiver else NODE_RULES
        self._blame.order = list(self._rules)
        for rule in self._rules:
            if self._is_wanted(rule):
                yield from self._judge(rule)
        for rule in dict.fromkeys(self._only):
            if rule not in self._rules:
                role = "antenna nodes" if is_receiver else "receivers"
                yield Verdict(rule, "skipped", reason=f"it is a rule for {role}")

    def _is_wanted(self, rule: str) -> bool:
        return not self._only or rule in self._only

    def _judge(self, rule: str) -> Iterator[Verdict]:
        """The rule's verdict, after that of any earlier rule that turns out to be the cause."""
        if rule in self._judged:
            return
        self._judged.add(rule)
        started = time.monotonic()
        verdict = Verdict(rule, "passed")
        try:
            self._check(rule)
        except NotApplicable as reason:
            if isinstance(reason, NotOffered) and not self._only:
                return
            verdict = Verdict(rule, "skipped", reason=str(reason))
        except RuleBroken as broken:
            self._candidate.stop()
            verdict = yield from self._assign(rule, broken)
        if verdict.result == "failed" or self._is_wanted(rule):
            yield replace(verdict, seconds=time.monotonic() - started)

    def _check(self, rule: str) -> None:
        self._blame.rule = rule
        candidate = self._candidate
        # The format can be judged on whatever the node has said.
        can_run = rule == "handshake" or (rule == "wire-format" and candidate.malformed)
        if not candidate.hello and not can_run:
            raise NotApplicable("the node did not say hello")
        try:
            self._rules[rule](candidate)
        except Blocked:
            candidate.stop()  # it may be in the middle of a conversation
            raise

    def _assign(self, rule: str, broken: RuleBroken) -> Generator[Verdict, None, Verdict]:
        """Hold the difference against `rule`, unless a rule that it relies on is broken."""
        self._blame.rule = rule
        known = set(self._blame.failures)
        for suspect in self._blame.earlier(broken.suspects):
            yield from self._judge(suspect)
            self._blame.rule = rule
            causes = [each for each in self._blame.failures if each not in known]
            if self._blame.explains(suspect, broken):
                causes.append(suspect)
            if causes:
                return Verdict(rule, "skipped", reason=str(Blocked(causes[0])))
        # Another rule's value that is wrong only here shows that the node acted on a wrong message.
        is_own_value = rule in broken.suspects or not broken.suspects
        self._blame.failures[rule] = broken if is_own_value else RuleBroken("", "")
        return Verdict(
            rule,
            "failed",
            requirement(rule),
            broken.expected,
            broken.seen,
            conversation=broken.conversation,
        )
