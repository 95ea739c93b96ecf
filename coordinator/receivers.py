"""The receivers, and what they read in a round. It does no I/O.

Invariants:
- A reading counts only if it answers the request of the round whose beam is still up.
- A receiver that is dead, late or stuck costs only its own readings, and at most one deadline.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from coordinator.membership import Member, Membership
from coordinator.outputs import Notice, Outbox, Send
from coordinator.rules import Rules
from protocol.arrays import FloatArray
from protocol.limits import MAX_RECEIVERS
from protocol.messages import PilotCue, Reading, ReadingRequest, ReceiverHello, Refusal

Receiver = Member[ReceiverHello]
_NUMBERED = re.compile(r"r(0|[1-9][0-9]{0,3})")
_REPEATS_OF_A_STUCK_METER = 8


@dataclass(slots=True)
class _Repeats:
    """A receiver's run of identical readings, and the powers that were expected meanwhile."""

    value: float
    count: int = 0
    least: float = math.inf
    most: float = 0.0


class Receivers(Membership[ReceiverHello]):
    def __init__(self, rules: Rules, epoch: int, outbox: Outbox) -> None:
        super().__init__(rules, epoch, outbox)
        self.awaited: set[Receiver] = set()
        self.stragglers: set[Receiver] = set()  # asked, but given only a short grace
        self.values: dict[int, float] = {}  # by row, of those that have answered
        self._voltages: dict[int, float] = {}  # by row, of those that gave one
        self._rows = {name: row for row, name in enumerate(rules.task.receivers)}
        self._request: ReadingRequest | None = None  # while readings count
        self._repeats: dict[int, _Repeats] = {}

    def cue_pilots(self, round_number: int) -> None:
        for member in self.by_name.values():
            if member.hello.sends_pilot:
                self._outbox.append(Send(member.peer, PilotCue(self._epoch, round_number)))

    def ask(self, round_number: int, transmitters: int, now: float, is_needed: bool) -> None:
        """Start a round's readings. If they are needed, even stragglers are better than none."""
        self._request = ReadingRequest(
            self._epoch, round_number, self._rules.settling_time, transmitters
        )
        members = self.by_name.values()
        insists = is_needed and all(member.is_straggler for member in members)
        for member in members:
            if insists or member.may_be_asked(now, self._rules.reading_deadline):
                self._ask(member, now, insists)

    def on_reading(self, member: Receiver, reading: Reading, now: float) -> None:
        member.note_answer(reading.round, now, self._rules.reading_deadline)
        is_asked = member in self.awaited or member in self.stragglers
        if is_asked and reading.round == member.asked_round:
            self.values[self._row_of(member.name)] = (
                math.nan if reading.power is None else reading.power
            )
            if reading.voltage is not None:
                self._voltages[self._row_of(member.name)] = reading.voltage
            self.stop_waiting_for(member)

    def stop_waiting_for(self, member: Receiver) -> None:
        self.awaited.discard(member)
        self.stragglers.discard(member)

    def note_missed_deadline(self) -> None:
        for member in self.awaited:
            member.is_straggler = True
            text = f"{member.name} sent no reading in time for round {member.asked_round}"
            self._outbox.append(Notice("unread", text))

    def end(self) -> dict[int, float]:
        """The readings by row. No more count from now on."""
        values, self.values, self._request = self.values, {}, None
        self.awaited, self.stragglers = set(), set()
        return values

    def take_voltages(self, count: int) -> FloatArray | None:
        """The round's volts, or None if nobody gave any. They count whichever beam was up."""
        given, self._voltages = self._voltages, {}
        if not any(row < count for row in given):
            return None
        return np.array([given.get(row, np.nan) for row in range(count)])

    def without_stuck(self, readings: FloatArray, predicted: FloatArray) -> FloatArray:
        """Drop the readings of a meter that shows one value while its power should be changing."""
        kept = readings.copy()
        for row in np.flatnonzero(readings > 0).tolist():
            if row not in self._repeats or self._repeats[row].value != readings[row]:
                self._repeats[row] = _Repeats(readings[row])
            run = self._repeats[row]
            run.count += 1
            if math.isfinite(predicted[row]):
                run.least, run.most = min(run.least, predicted[row]), max(run.most, predicted[row])
            is_stuck = run.count >= _REPEATS_OF_A_STUCK_METER and run.most > 4 * run.least
            # A meter at the top of its range is stuck too, and a reading above a cap must count.
            if is_stuck and run.value <= self._rules.goal.power_caps.get(row, math.inf):
                kept[row] = math.nan
                name = (self._rules.task.receivers or {row: f"r{row}"})[row]
                text = (
                    f"ignored {name}, which is stuck: it read {run.value:g} W {run.count} "
                    "times running"
                )
                self._outbox.append(Notice(("stuck", row), text))
        return kept

    def _ask(self, member: Receiver, now: float, insists: bool = False) -> None:
        assert self._request
        member.asked_round, member.asked_at = self._request.round, now
        (self.stragglers if member.is_straggler and not insists else self.awaited).add(member)
        self._outbox.append(Send(member.peer, self._request))

    def _row_of(self, name: str) -> int:
        """Its row of the channel, or -1. Unless they were named, receivers are r0, r1 and so on."""
        if self._rows:
            return self._rows.get(name, -1)
        return int(name[1:]) if _NUMBERED.fullmatch(name) else -1

    def _objection(self, hello: ReceiverHello) -> Refusal | None:
        if 0 <= self._row_of(hello.name) < MAX_RECEIVERS:
            return None
        names = ", ".join([*self._rows][:4] or ["r0", "r1"])
        remedy = "the coordinator's --receivers names them"
        return Refusal(
            "name", f"this array has no receiver named {hello.name!r}, but {names}…; {remedy}"
        )

    def _joined(self, member: Receiver, now: float) -> None:
        if self._request:
            self._ask(member, now)

    def _left(self, member: Receiver, now: float) -> None:
        self.stop_waiting_for(member)
