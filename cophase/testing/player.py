"""Plays conversations to a node or receiver and to the reference state machine, and compares them.

A right node must pass however busy the machine is:
- After each step, the player waits for all that the reference sent.
- A conversation ends with a request that must be answered on both links. Each link keeps its
  order, so a message that should have been ignored has shown its effects by then.
- Where order proves nothing, the player waits a little and sets `relied_on_time`. A difference
  then counts only if it comes back when the conversation is played more slowly.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from antenna_node.client import Machine
from cophase.testing import frames, steps
from cophase.testing.answers import Answers, Expected
from cophase.testing.harness import AIR, COORDINATOR, POLL_S, Harness, Heard
from cophase.testing.outcomes import Blame, RuleBroken, WrongValue, require
from cophase.testing.steps import AMPLE_S, HEARTBEAT_S, Observe, Request, Step
from protocol import messages as wire
from protocol.limits import MAX_INTEGER
from protocol.trace import describe

SLACK_S = 0.1  # how far from its time a node may act, at the first try
_LARGEST_SMALL_ID = 127
_LONGEST_SETTLING_S = 0.3
_AFTER_HELLO_S = 0.005
_HELLOS_TIMED = 3  # two gaps, since one delay cannot stretch both
_HEARTBEAT_FLOOR_S = 0.2  # a node may have one as high as this


class State(NamedTuple):
    """The steps that lead to a state, and those whose answers show if the node is still in it."""

    way_there: list[Step]
    proof: list[Step]


class Player(ABC):
    """Follows one life of a node. After a RuleBroken, it is out of step and of no further use."""

    ANSWER_RULE: ClassVar[str]  # the rule that says to answer a request
    STATES: ClassVar[dict[str, State]]

    def __init__(self, harness: Harness, blame: Blame, reference: Machine) -> None:
        self.harness = harness
        self.epoch = self.round = 0
        self.uses_air = True
        self.is_on_air = False  # whether the node's last word to the air was an emission
        self.relied_on_time = False
        self.steps_played = 0
        self.transcript: list[tuple[str, str, bytes]] = []  # the server, an arrow and the frame
        self._blame = blame
        self._any_reference = reference
        self._answers = Answers()
        self._rng = np.random.default_rng(0)
        self._relied_on: set[str] = set()
        self._style: steps.Style = "plain"
        self._slowness, self._timeout = 1.0, harness.settings.timeout
        self._heartbeat_s = HEARTBEAT_S
        self._unread: set[str] = set()  # the servers whose last message the node may not have read
        self._stale_serial = 0
        self._has_answered_in_epoch = False
        self._requested_at = self._told_at = 0.0

    def join(self, epoch: int) -> None:
        """Welcome the node and hold its first round, which shows whether it uses the air."""
        self._begin(1.0, self.harness.settings.timeout)
        assert self.harness.hello
        self._welcome(epoch, self.harness.hello.serial)
        self._guarded(self._hold_first_round)

    def play(
        self, conversation: Sequence[Step], slowness: float = 1.0, timeout: float | None = None
    ) -> None:
        """Raise RuleBroken where the node first differs. `slowness` stretches all short times."""
        self._begin(slowness, timeout or self.harness.settings.timeout)
        self._guarded(lambda: self._play_all(conversation))

    def lead_to(self, conversation: Sequence[Step]) -> None:
        """Like `play`, but leave the node in the state that the last step brings."""
        self._begin(1.0, self.harness.settings.timeout)
        self._guarded(lambda: self._play_each(conversation))

    def lines(self) -> list[str]:
        """The messages of the last conversation, without the hellos and their answers."""
        return [f"{who} {arrow} {describe(frame)}" for who, arrow, frame in self.transcript]

    @abstractmethod
    def request_message(self, step: Request, epoch: int, round_number: int) -> wire.Message: ...

    @abstractmethod
    def _play_own(self, step: Step) -> None:
        """Play a step that differs between nodes and receivers."""

    @abstractmethod
    def _expect_action(self, action: object, when: str | None) -> None:
        """Expect what an action of the reference shows as. `when` is given if a timer caused it."""

    def _is_excused(self, heard: Heard) -> bool:
        """Whether the protocol allows this message, though the reference did not send it."""
        return False

    # Conversations

    def _begin(self, slowness: float, timeout: float) -> None:
        self._slowness, self._timeout = slowness, timeout
        self._relied_on, self.transcript = set(), []
        self.relied_on_time, self.steps_played = False, 0

    def _guarded(self, talk: Callable[[], None]) -> None:
        redials, welcomes = self.harness.redials, self.harness.repeated_welcomes
        try:
            self._rely_on(self.ANSWER_RULE)
            self._rely_on("repeated-welcome")  # each hello gets one
            talk()
        except RuleBroken as broken:
            # Two connections keep no order between them.
            self.relied_on_time |= self.harness.redials != redials
            # Until its own rule has passed, a welcome that came by chance may be the cause.
            if self.harness.repeated_welcomes != welcomes:
                self.relied_on_time |= self._blame.is_later("repeated-welcome")
            broken.suspects = broken.suspects or self._relied_on
            broken.conversation = self.lines()
            raise

    def _hold_first_round(self) -> None:
        self.round, self._requested_at = 1, time.monotonic()
        request = self.request_message(Request(), self.epoch, self.round)
        self._send(COORDINATOR, frames.in_style(request, "plain"))
        if self.harness.wait(lambda: self.harness.inbox, self._timeout):
            if not self.harness.uses_air:
                self._wait_for_hellos(2, _LONGEST_SETTLING_S)  # the air's link may be slower
            self.uses_air = self.harness.uses_air
        else:
            raise RuleBroken(
                f"an answer to the first request within {self._timeout:g} s",
                self.harness.why_nothing_came(),
            )
        self._perform(self._any_reference.receive(request, self._requested_at))
        self._catch_up()
        self._play(Observe())

    def _play_all(self, conversation: Sequence[Step]) -> None:
        self._play_each(conversation)
        self._style = "plain"
        if self._heartbeat_s != HEARTBEAT_S:
            self._play(steps.NewEpoch())
        self._hold_round()

    def _play_each(self, conversation: Sequence[Step]) -> None:
        for step in conversation:
            self.steps_played += 1
            self._play(step)

    def _hold_round(self) -> None:
        self._play(Request())
        self._play(Observe())

    def _play(self, step: Step) -> None:
        match step:
            case steps.NewEpoch():
                self._change_epoch(step)
            case steps.OldWelcome():
                self._rely_on("old-welcome")
                serial = max(self._stale_serial - step.older, 1)
                old = wire.Welcome(self._other_epoch(step.epoch), serial, HEARTBEAT_S)
                self._send(COORDINATOR, frames.in_style(old, self._style))
            case steps.SameWelcome():
                self._rely_on("repeated-welcome")
                self._tell(COORDINATOR, wire.Welcome(self.epoch, self._new_serial(), HEARTBEAT_S))
            case steps.Heartbeats():
                self.time_heartbeats(self._heartbeat_s, busy=step.busy)
            case steps.Wait():
                until = time.monotonic() + self._stretched(step.seconds)
                self._catch_up(until)
            case steps.Noise():
                self._send_noise(step)
            case steps.Encode():
                self._rely_on(step.style)
                self._style = step.style
            case steps.InRound() if not 1 <= self.round + step.round <= MAX_INTEGER:
                pass
            case _:
                self._play_own(step)
        self._catch_up()

    def _address(self, step: steps.InRound) -> tuple[int, int]:
        """The step's epoch and round."""
        if step.epoch:
            self._rely_on("stale-epoch")
        epoch, round_number = self._other_epoch(step.epoch), self.round + step.round
        if max(epoch, round_number) > _LARGEST_SMALL_ID:
            self._rely_on("large-ids")
        return epoch, round_number

    def _other_epoch(self, offset: int) -> int:
        return (self.epoch + offset - 1) % MAX_INTEGER + 1

    def _request(self, step: Request) -> None:
        epoch, round_number = self._address(step)
        if not step.epoch and step.round > 0:
            self._before_silencing()
            self._switch_to(COORDINATOR)
            self.round, self._requested_at = round_number, time.monotonic()
        elif not step.epoch:
            self._rely_on("repeated-request")
        self._tell(COORDINATOR, self.request_message(step, epoch, round_number))

    def _send_noise(self, step: steps.Noise) -> None:
        self._rely_on(step.kind)
        request = self.request_message(Request(), self.epoch, self.round + 1)
        if step.kind == "garbage":
            self._rely_on("stale-epoch")  # some frames are requests without an epoch or a round
            self._rely_on("repeated-request")
            noise = frames.garbage(request)
        else:
            noise = frames.of_unknown_types(self.epoch, max(self.round, 1), request)
        for server in (COORDINATOR, AIR) if self.uses_air else (COORDINATOR,):
            for frame in noise:
                self._send(server, frame)

    # Epochs and hellos

    def _change_epoch(self, step: steps.NewEpoch) -> None:
        self._rely_on("coordinator-restart")
        if step.reconnect and (self._unread or not self._has_answered_in_epoch):
            self._hold_round()  # or the last messages would be lost with the connection
        self._before_silencing()
        serial = self._new_serial(reconnect=step.reconnect)
        if step.late:
            self._rely_on("old-welcome")
            self._new_serial()
        if step.heartbeat_s == HEARTBEAT_S:
            self._heartbeat_s = HEARTBEAT_S
        else:
            self._heartbeat_s = self._stretched(step.heartbeat_s)
        self._welcome(self._other_epoch(step.epoch), serial)

    def _welcome(self, epoch: int, serial: int) -> None:
        assert self.harness.hello
        self._stale_serial = self.harness.hello.serial
        self.epoch, self.round, self._has_answered_in_epoch = epoch, 0, False
        welcome = wire.Welcome(epoch, serial, self._heartbeat_s)
        self._send(COORDINATOR, frames.in_style(welcome, self._style))
        self.harness.welcome = (epoch, self._heartbeat_s)
        # The reference counts its own hellos, and needs no reminders of them.
        now = time.monotonic()
        own = wire.Welcome(epoch, self._any_reference.joining.next_serial(now), math.inf)
        self._perform(self._any_reference.receive(own, now))

    def _new_serial(self, *, reconnect: bool = False) -> int:
        """Wait for a hello that was surely sent in the current epoch, and leave it unanswered."""
        if not self._has_answered_in_epoch:
            self._hold_round()
        self._rely_on("heartbeat")
        self.harness.read()
        welcome, self.harness.welcome = self.harness.welcome, None
        if reconnect:
            self.harness.restart_coordinator()
        seconds = self._timeout + self._heartbeat_s
        if not self._wait_for_hellos(1, seconds):
            expected = f"a hello{' on a new connection' if reconnect else ''} within {seconds:g} s"
            raise RuleBroken(expected, self.harness.why_nothing_came())
        self.harness.welcome = welcome
        assert self.harness.hello
        return self.harness.hello.serial

    def time_heartbeats(self, heartbeat_s: float, *, busy: bool = False) -> None:
        """Raise RuleBroken unless the next hellos are right, and about that far apart."""
        self._rely_on("heartbeat")
        self.relied_on_time = True
        expected = f"a hello every {heartbeat_s:g} s while it has nothing else to say"
        if busy:
            expected += ", however much it hears"
        started, count = time.monotonic(), _HELLOS_TIMED
        welcome, self.harness.welcome = self.harness.welcome, None  # nothing must prompt the node
        has_heard = self._wait_for_hellos(count, self._timeout + count * heartbeat_s, busy)
        self.harness.welcome = welcome
        if not has_heard:
            some = len(self.harness.hello_times)
            raise RuleBroken(expected, f"only {some}" if some else self.harness.why_nothing_came())
        if self.harness.hello_fault:
            raise RuleBroken(*self.harness.hello_fault)
        # A delay stretches one gap and shrinks the next, so each bound takes the kindest gap.
        gaps = [later - earlier for earlier, later in pairwise(self.harness.hello_times)]
        longest_allowed = 1.5 * max(heartbeat_s, _HEARTBEAT_FLOOR_S)
        require(min(gaps) <= longest_allowed, expected=expected, seen=f"{min(gaps):.2f} s apart")
        # If we were held up, all of them were read at once, after a long wait for the first.
        longest = max(*gaps, self.harness.hello_times[0] - started)
        require(longest >= heartbeat_s / 3, expected=expected, seen=f"{max(gaps):.3f} s apart")

    def _wait_for_hellos(self, count: int, seconds: float, busy: bool = False) -> bool:
        harness = self.harness
        harness.read()
        harness.hello_times.clear()
        give_up = time.monotonic() + seconds
        chatter = wire.Welcome(self.epoch, self._stale_serial, self._heartbeat_s)
        while busy and len(harness.hello_times) < count and time.monotonic() < give_up:
            harness.send(COORDINATOR, frames.in_style(chatter, "plain"))
            time.sleep(HEARTBEAT_S / 5)
            harness.read()
        return harness.wait(lambda: len(harness.hello_times) >= count, give_up - time.monotonic())

    # Sending

    def _tell(self, server: str, message: wire.Message) -> None:
        """Send a message to the node, and if it is the coordinator's, to the reference too."""
        self._switch_to(server)
        # First, so that no timer of the node's starts before ours.
        now = self._told_at = time.monotonic()
        self._send(server, frames.in_style(message, self._style))
        if server == COORDINATOR:
            self._perform(self._any_reference.receive(message, now))
            self._perform(self._any_reference.tick(now))

    def _send(self, server: str, frame: bytes) -> None:
        self.harness.send(server, frame)
        self.transcript.append((server, "->", frame))
        self._unread.add(server)

    def _switch_to(self, server: str) -> None:
        """Keep the next message from overtaking the last one on the other link."""
        if self._unread - {server}:
            self._settle()

    def _before_silencing(self) -> None:
        # Order cannot tell an emission_end that is due now from one that came too soon.
        if self.is_on_air and self._unread:
            self._settle()

    def _settle(self) -> None:
        """Give the node time to read what it need not answer. A hello shows that it has run."""
        self.relied_on_time = True
        self._wait_for_hellos(round(self._slowness), _LONGEST_SETTLING_S * self._slowness)
        self._unread.clear()
        self._catch_up(time.monotonic() + _AFTER_HELLO_S)

    def _stretched(self, seconds: float) -> float:
        if not 0 < seconds < AMPLE_S:
            return seconds
        self.relied_on_time = True
        return seconds * self._slowness

    # Comparing

    def _rely_on(self, rule: str) -> None:
        self._blame.rely_on(rule)
        self._relied_on.add(rule)

    def _judge(self, wrong_values: Sequence[WrongValue]) -> None:
        for wrong in wrong_values:
            if self._blame.counts(wrong):
                raise wrong

    def _perform(self, actions: Sequence[object], when: str | None = None) -> None:
        for action in actions:
            self._expect_action(action, when)
        if self._answers and not when:
            self._unread.clear()  # the answer will show that the node has read it all

    def _expect(
        self,
        server: str,
        kind: type[wire.Message],
        when: str | None,
        inspect: Callable[[Heard], None] | None = None,
        **fields: object,
    ) -> None:
        if server == AIR and not self.uses_air:
            return
        due = time.monotonic() + (SLACK_S * self._slowness if when else self._timeout)
        when = when or f"within {self._timeout:g} s"
        self._answers.queues[server].append(Expected(kind, fields, due, when, inspect))

    def _catch_up(self, until: float = 0.0) -> None:
        """Compare until the node has sent all that the reference has, and it is `until`."""
        harness = self.harness
        while True:
            has_ended = harness.program.exit_code is not None
            read_at = time.monotonic()
            self._run_timers(read_at)
            patience = POLL_S if self._answers else max(until - read_at, 0)
            has_read = harness.read(min(patience, POLL_S))
            while harness.inbox:
                self._compare(harness.inbox.popleft())
            if missing := self._answers.overdue(
                math.inf if has_ended and not has_read else read_at
            ):
                raise RuleBroken(f"{missing} {missing.when}", self._why_missing(missing))
            if not self._answers and read_at >= until:
                return

    def _why_missing(self, missing: Expected) -> str:
        return self.harness.why_nothing_came()

    def _run_timers(self, now: float) -> None:
        while (deadline := self._any_reference.deadline) <= now:
            after = max(deadline, self._requested_at) - self._requested_at
            when = f"{after:.2f} s after the request for round {self.round}"
            self._perform(self._any_reference.tick(max(deadline, self._requested_at)), when)

    def _compare(self, heard: Heard) -> None:
        if self._is_excused(heard):
            return
        self.transcript.append((heard.server, "<-", heard.frame))
        if heard.server == AIR and not self.uses_air:
            self.relied_on_time = True
            raise RuleBroken("no answer before the air's own", "an answer, and then a question")
        if not self._answers.queues[heard.server]:
            # It may be a little early. No delay makes it earlier, so a slower try allows no more.
            self._run_timers(heard.time + SLACK_S)
        try:
            self._answers.take(heard)
        except WrongValue:
            raise
        except RuleBroken as broken:
            if self._any_reference.deadline < heard.time + AMPLE_S / 2:
                broken.seen += f", {heard.time - self._requested_at:.2f} s after the request"
            raise
        self._has_answered_in_epoch |= heard.server == COORDINATOR
