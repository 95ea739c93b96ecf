"""The asyncio shell around the state machine: its timer and its strategy.

Subclasses move the bytes.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial

from coordinator.alarm import Alarm
from coordinator.code_thread import CodeThread
from coordinator.machine import CoordinatorMachine
from coordinator.outputs import BeamLost, Notice, Send
from coordinator.planner import Planner
from coordinator.planning import Plan, Reports
from coordinator.result import RoundResult
from coordinator.rules import Rules
from protocol.messages import Message, random_id
from protocol.throttled_warnings import ThrottledWarnings
from protocol.waiting import Waiters

log = logging.getLogger("cophase")


class Shell(ABC):
    def __init__(
        self,
        rules: Rules,
        make_machine: Callable[[Rules, int, float], CoordinatorMachine] = CoordinatorMachine,
    ) -> None:
        self.rules = rules
        self._loop = asyncio.get_running_loop()
        self.warnings = ThrottledWarnings("coordinator", self._loop.call_later)
        self._machine = make_machine(rules, random_id(), self._loop.time())
        self._planner = Planner(rules.strategy, rules.task)
        self._thread = CodeThread()
        self._planning: asyncio.Future[Plan | str] = self._loop.create_future()
        self._alarm = Alarm(self._on_alarm)
        self._is_closed = False
        self._last_note = ""
        self._result: RoundResult | None = None
        self._beam_lost = ""
        self._waiters = Waiters()
        self.until = self._waiters.until
        self._alarm.ring_by(self._machine.deadline)

    @abstractmethod
    def transmit(self, peer: Hashable, message: Message) -> None: ...

    @abstractmethod
    async def wait_to_begin(self, patience: float) -> None:
        """Wait for all expected nodes, or for a quorum and then `patience` seconds."""

    @property
    def antennas(self) -> tuple[str, ...]:
        return self._machine.members.antennas()

    def session_of(self, name: str) -> int | None:
        """Of the node, or else the receiver, of that name, if it has joined."""
        member = self._machine.members.by_name.get(name) or self._machine.receivers.by_name.get(
            name
        )
        return member.hello.session if member else None

    def name_of(self, peer: Hashable) -> str | None:
        member = self._machine.members.by_peer.get(peer) or self._machine.receivers.by_peer.get(
            peer
        )
        return member.name if member else None

    def deliver(self, peer: Hashable, message: Message) -> None:
        self._machine.receive(peer, message, self._loop.time())
        self._work()

    async def run_round(self, number: int, wait_for: int = 0) -> RoundResult:
        self._result, self._beam_lost = None, ""
        self._machine.begin_round(number, self._loop.time(), wait_for)
        self._work()
        await self.until(lambda: self._result)
        assert self._result
        # Only once the caller has passed the result on, which the busy thread would hold up.
        self._loop.call_soon(self._thread.submit, self._planner.learn, self._result)
        return self._result

    async def hold(self, seconds: float) -> str:
        """Leave the beam up for a while. If it has to be silenced, return at once and say why."""
        await self.until(lambda: self._beam_lost, seconds)
        return self._beam_lost

    def close(self) -> None:
        self._machine.silence(self._loop.time())
        self._work()
        self._alarm.cancel()
        self._is_closed = True
        self._planning.cancel()
        self.warnings.close()

    def _on_alarm(self) -> None:
        self._machine.tick(self._loop.time())
        self._work()

    def _work(self) -> None:
        outbox = self._machine.outbox
        while outbox:
            output = outbox.popleft()
            if type(output) is Send:
                self.transmit(output.peer, output.message)
            elif type(output) is Notice:
                self.warnings.add(output.topic, output.text)
            elif type(output) is Reports:
                self._plan(output)
            elif type(output) is RoundResult:
                self._on_result(output)
            elif type(output) is BeamLost:
                self._beam_lost = output.text
                log.warning("coordinator: %s", output.text)
        self._alarm.ring_by(self._machine.deadline)
        self._waiters.recheck()

    def _plan(self, reports: Reports) -> None:
        self._planning.cancel()  # nobody wants an earlier plan any more
        if (busy_s := self._thread.busy_s) > self.rules.solve_deadline:
            self._planning = self._loop.create_future()
            self._planning.set_result(
                f"an earlier call has not returned after {busy_s:.0f} s, so it seems to hang"
            )
        else:
            self._planning = self._loop.run_in_executor(self._thread, self._planner.plan, reports)
        self._planning.add_done_callback(partial(self._on_plan, reports))

    def _on_plan(self, reports: Reports, planning: asyncio.Future[Plan | str]) -> None:
        if not (planning.cancelled() or self._is_closed):
            self._machine.solved(reports, planning.result(), self._loop.time())
            self._work()

    def _on_result(self, result: RoundResult) -> None:
        self._result = result
        if result.note and result.note != self._last_note:
            self.warnings.add("note", result.note)
            self._last_note = result.note
