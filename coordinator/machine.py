"""The coordinator's rules, without I/O. Messages and the time go in, and `outbox` says what to do.

Invariants:
- A round ends within Rules.longest_round, whatever nodes do.
- A command goes only to the very member whose report for this epoch and round went into the solve.
- Once a round has failed, everyone who was commanded in it is told to fall silent.
- A node that a round goes on without, and that may still be sending, is told to fall silent.
- A node that kept sending, and has no part in the new beam, is switched off before receivers read.
- Caps are called assured only if no antenna but the round's own can be sending.
- Receivers are asked to read only once the beam is up, and it stays up until they have.
- Under caps, the loss of any transmitter silences all of them.
"""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from coordinator.leases import Leases
from coordinator.membership import NodeMember, Nodes
from coordinator.open_round import OpenRound, Stage
from coordinator.outputs import BeamLost, Notice, Outbox, Send
from coordinator.planning import Plan, Reports
from coordinator.receivers import Receivers
from coordinator.rules import Rules
from protocol.messages import (
    Applied,
    CsiReport,
    FromMember,
    Goodbye,
    Hello,
    Message,
    Reading,
    Ready,
    ReceiverHello,
    Silence,
)

_STRIKES = 3  # commands in a row without an acknowledgement, before a node is left out
_EXCLUSION_DEADLINES = 10


class CoordinatorMachine:
    def __init__(self, rules: Rules, epoch: int, now: float) -> None:
        self.rules = rules
        self.epoch = epoch
        self.outbox: Outbox = deque()
        self.members = Nodes(rules, epoch, self.outbox, self._on_join, self._on_leave)
        self.receivers = Receivers(rules, epoch, self.outbox)
        self._no_csi = np.zeros(rules.receivers or 1, complex)
        self._leases = Leases(rules, now)
        self._silences_for_caps = bool(rules.goal.power_caps)
        self._round = OpenRound(epoch, 0, 0.0, now, now, 0, Stage.OVER)
        self._first_start = math.inf
        self._next_check = now + rules.check_period

    @property
    def deadline(self) -> float:
        return (
            self._next_check
            if self._round.stage is Stage.OVER
            else min(self._next_check, self._round.deadline)
        )

    def begin_round(self, number: int, now: float, wait_for: int = 0) -> None:
        assert self._round.stage is Stage.OVER and number > self._round.number
        self._check_members(now)
        self._first_start = min(self._first_start, now)
        step = self.rules.emulated_step
        time = (number - 1) * step if step else now - self._first_start
        self._round = OpenRound(
            self.epoch,
            number,
            time,
            now,
            now + self.rules.deadline,
            max(wait_for, self.rules.quorum),
        )
        if self.rules.strategy.needs_csi:
            self.receivers.cue_pilots(number)
        for member in self.members.by_name.values():
            if now >= member.excluded_until and member.may_be_asked(now, self.rules.deadline):
                self._ask(member, now)

    def receive(self, peer: Hashable, message: Message, now: float) -> None:
        if now >= self.deadline:
            self.tick(now)
        member = self.members.by_peer.get(peer)
        if member:
            member.last_heard = now
        if type(message) is Hello:
            self.members.on_hello(peer, message, now)
        elif type(message) is ReceiverHello:
            self.receivers.on_hello(peer, message, now)
        elif member and isinstance(message, FromMember) and message.epoch == self.epoch:
            self._on_node_message(member, message, now)
        else:
            self._on_other_message(peer, message, now)
        self._advance(now)

    def unreachable(self, peer: Hashable, now: float) -> None:
        if member := self.members.by_peer.get(peer):
            self._leases.note_closed_connection(member.name)
            self.members.drop(member, "its connection closed", now)
        if receiver := self.receivers.by_peer.get(peer):
            self.receivers.drop(receiver, "its connection closed", now)
        self._advance(now)

    def garbled(self, peer: Hashable, now: float) -> None:
        """The peer is alive, but no round should wait for it."""
        if member := self.members.by_peer.get(peer):
            member.last_heard = now
            self._stop_waiting_for(member)
        if receiver := self.receivers.by_peer.get(peer):
            receiver.last_heard = now
            self.receivers.stop_waiting_for(receiver)
        self._advance(now)

    def solved(self, reports: Reports, plan: Plan | str, now: float) -> None:
        """Hand in the plan for `reports`, or why there is none."""
        self.tick(now)
        current = self._round
        if current.stage is not Stage.SOLVING or reports is not current.reports:
            return
        if isinstance(plan, str):
            self._finish(now, f"the solver failed: {plan}")
        elif not all(member in self.members for member in current.csi):
            self._solve(now)
        elif (beams := plan.weights.shape[1]) > self.rules.max_beams:
            self._finish(
                now,
                f"{beams} beams need a waveform of that many samples, not {self.rules.max_beams}",
            )
        else:
            self._command(plan, reports, now)

    def tick(self, now: float) -> None:
        self._check_members(now)
        current = self._round
        if current.stage is Stage.OVER or now < current.deadline:
            return
        if current.stage is Stage.COLLECTING:
            for member in current.awaited:
                member.is_straggler = True
                self._notice(
                    "missed", f"{member.name} missed the deadline of round {current.number}"
                )
            self._end_collection(now)
        elif current.stage is Stage.SOLVING:
            self._finish(now, f"the solve took more than {self.rules.solve_deadline:g} s")
        elif current.stage is Stage.READING:
            self.receivers.note_missed_deadline()
            self._finish(now)
        else:
            for member in current.awaited:
                self._strike(member, now)
            current.dropouts |= current.awaited
            self._conclude(now)

    def silence(self, now: float) -> None:
        """Tell every node that may be sending to stop."""
        self._recall_leases(now, self._round.number + 1)
        self._round.transmitters = set()

    def _on_node_message(self, member: NodeMember, message: FromMember, now: float) -> None:
        if type(message) is Applied:
            self._on_applied(member, message)
        elif type(message) is Goodbye:
            self._leases.note_closed_connection(member.name)
            self.members.drop(member, None, now)
        elif type(message) is CsiReport or type(message) is Ready:
            self._on_report(member, message, now)

    def _on_other_message(self, peer: Hashable, message: Message, now: float) -> None:
        receiver = self.receivers.by_peer.get(peer)
        if not isinstance(message, FromMember | Reading):
            text = f"ignored a {type(message).__name__} message, which is not for a coordinator"
            self._notice(("kind", peer), text)
        elif receiver and message.epoch == self.epoch and type(message) is Reading:
            receiver.last_heard = now
            # Once a lease may have ended, the reading may be of another beam.
            if self._round.stage is Stage.READING and self._has_lapsed(now):
                self._notice(
                    "lapsed", f"ignored the reading of {receiver.name}, which came after the lease"
                )
                message = replace(message, power=None)
            self.receivers.on_reading(receiver, message, now)
        elif receiver and message.epoch == self.epoch and type(message) is Goodbye:
            self.receivers.drop(receiver, None, now)
        else:
            text = "ignored a message from an old epoch, or from a node that has not joined"
            self._notice("stranger", text)

    def _on_join(self, member: NodeMember, now: float) -> None:
        goal = self.rules.goal
        if goal.power_caps and not (goal.phase_only or member.hello.scales_amplitude):
            text = (
                f"{member.name} cannot scale its amplitude, so it stays silent under power caps; "
                "with --phase-only it takes part"
            )
            self._notice("amplitude", text)
        if self._round.stage is Stage.COLLECTING:
            self._ask(member, now)

    def _on_report(self, member: NodeMember, report: CsiReport | Ready, now: float) -> None:
        current = self._round
        if self._proves_silence(member, report.round):
            self._leases.note_report(member.name, report.round)
        csi = self._no_csi  # a strategy that needs none gets none, even from a node of wire 1.0
        if self.rules.strategy.needs_csi:
            csi = report.csi if type(report) is CsiReport else csi[:0]
            if not len(csi) or len(csi) != (self.rules.receivers or len(csi)):
                self._reject_length(
                    member, len(csi), self.rules.receivers or current.usual_length()
                )
                return
        member.note_answer(report.round, now, self.rules.deadline)
        is_open = current.stage is Stage.COLLECTING and current.number == member.asked_round
        if is_open and report.round == current.number and member not in current.csi:
            current.csi[member] = csi
            current.last_report = now
            current.awaited.discard(member)
            current.stragglers.discard(member)
        else:
            text = f"ignored a late or repeated report from {member.name}, for round {report.round}"
            self._notice("late", text)

    def _proves_silence(self, member: NodeMember, round_number: int) -> bool:
        """Whether a node that has answered that round's request is silent until its command."""
        if self._window_for(member):
            return False  # it will resume
        if self._can_keep_sending(member):  # what an earlier round asked of it is forgotten
            return round_number == self._round.number and member not in self._round.kept
        return True

    def _on_applied(self, member: NodeMember, applied: Applied) -> None:
        if self._round.stage is Stage.APPLYING and applied.round == self._round.number:
            member.missed_acknowledgements = 0
            if member in self._round.switched_off:
                self._leases.note_switched_off(member.name)
            self._round.awaited.discard(member)

    def _ask(self, member: NodeMember, now: float) -> None:
        current = self._round
        member.asked_round, member.asked_at = current.number, now
        (current.stragglers if member.is_straggler else current.awaited).add(member)
        skip_csi = member.hello.skips_csi and not self.rules.strategy.needs_csi
        # A straggler is silenced, so that its answer ends the doubt about what it is sending.
        keep_sending = self._can_keep_sending(member) and not member.is_straggler
        if keep_sending:
            current.kept.add(member)
        window_s = None if keep_sending else self._window_for(member)
        self.outbox.append(Send(member.peer, current.request(skip_csi, window_s, keep_sending)))

    def _can_keep_sending(self, member: NodeMember) -> bool:
        hello = member.hello
        is_offered = hello.keeps_sending and hello.skips_csi and hello.scales_amplitude
        return is_offered and self.rules.keeps_beam_up

    def _window_for(self, member: NodeMember) -> float | None:
        # Under caps, old and new commands on the air together would undo a null.
        return (
            self.rules.pilot_window
            if member.hello.resumes and not self.rules.goal.power_caps
            else None
        )

    def _advance(self, now: float) -> None:
        """End the present stage early, if there is nobody left to wait for."""
        current = self._round
        if current.stage is Stage.APPLYING:
            if not current.awaited or (current.dropouts and self._silences_for_caps):
                self._conclude(now)
        elif current.stage is Stage.READING:
            self._advance_reading(now)
        elif (
            current.stage is Stage.COLLECTING
            and not current.awaited
            and len(current.csi) >= current.wait_for
        ):
            if current.stragglers:
                current.deadline = min(current.deadline, now + self.rules.straggler_grace)
            else:
                self._end_collection(now)

    def _advance_reading(self, now: float) -> None:
        current, receivers = self._round, self.receivers
        if receivers.awaited or (self._is_probe and not receivers.by_name):
            return  # a probe that nobody reads is wasted, so it waits for a receiver to join
        if receivers.stragglers:
            settled = max(now, (current.acknowledged or 0) + self.rules.settling_time)
            current.deadline = min(current.deadline, settled + self.rules.straggler_grace)
        else:
            self._finish(now)

    def _end_collection(self, now: float) -> None:
        current = self._round
        receivers = current.usual_length()
        for member, column in list(current.csi.items()):
            if len(column) != receivers:
                del current.csi[member]
                self._reject_length(member, len(column), receivers)
        self._check_the_window()
        current.stage, current.collected = Stage.SOLVING, now
        current.deadline = now + self.rules.solve_deadline
        self._solve(now)

    def _check_the_window(self) -> None:
        """Only if every report is in before the first window ends did all measure in silence."""
        current = self._round
        window, took = self.rules.pilot_window or 0.0, current.last_report - current.started
        if (
            took > window
            and self.rules.strategy.needs_csi
            and any(map(self._window_for, current.csi))
        ):
            current.missed_window = True
            text = (
                f"the reports of round {current.number} took {took * 1e3:.0f} ms, longer than "
                "pilot_window, so the requests may "
                "have arrived too far apart: one node can then measure while another sends"
            )
            self._notice("window", text)

    def _solve(self, now: float) -> None:
        current = self._round
        current.csi = {
            member: column for member, column in current.csi.items() if member in self.members
        }
        if len(current.csi) < self.rules.quorum:
            self._finish(
                now,
                f"no quorum: {len(current.csi)} nodes reported, and {self.rules.quorum} are needed",
            )
        else:
            current.reports = current.gather(self.members.antennas(), current.usual_length())
            self.outbox.append(current.reports)

    def _command(self, plan: Plan, reports: Reports, now: float) -> None:
        current = self._round
        current.stage, current.plan, current.commanded = Stage.APPLYING, plan, now
        current.deadline = now + self.rules.deadline
        # A lease counts from the request's arrival, which was before the collection ended.
        assert current.collected is not None
        lease_ends = now + self.rules.lease + (current.collected - current.started)
        commands = list(current.commands(plan, reports, self.rules, self._leases.by_name, now))
        for member, command in commands:
            current.transmitters.add(member)
            if not command.amplitude:
                current.switched_off.add(member)
            self._leases.grant(member.name, current.number, lease_ends)
        self._recall_leases(now, current.number)
        self.outbox.extend(Send(member.peer, command) for member, command in commands)
        current.awaited = set(current.transmitters)
        self._advance(now)

    def _recall_leases(self, now: float, before_round: int) -> None:
        for name, round_number in self._leases.recall(self.members.by_name, before_round, now):
            # With the lease's own round, the silence cannot cut short a later measurement.
            peer = self.members.by_name[name].peer
            self.outbox.append(Send(peer, Silence(self.epoch, round_number)))

    def _conclude(self, now: float) -> None:
        current = self._round
        applied = len(current.csi) - len(current.dropouts)
        if current.dropouts and self._silences_for_caps:
            self._finish(
                now, _caps_at_risk(min(member.name for member in current.dropouts), current.number)
            )
        elif applied < self.rules.quorum:
            self._finish(
                now,
                f"no quorum: {applied} nodes applied their command, and {self.rules.quorum} "
                "are needed",
            )
        elif current.stage is Stage.APPLYING and (self.receivers.by_name or self._is_probe):
            current.stage, current.acknowledged = Stage.READING, now
            current.deadline = now + self.rules.reading_deadline
            # One that kept sending, and did not acknowledge, may still be on its old command.
            present = {each.name for each in current.csi.keys() - (current.kept & current.dropouts)}
            current.may_have_strays = self._leases.suspects_others_than(present, now)
            transmitters = len(current.transmitters - current.dropouts)
            self.receivers.ask(current.number, transmitters, now, is_needed=self._is_probe)
            if not self.receivers.by_name:
                self._notice(
                    "no receiver",
                    "no receiver is here to read the probes; start `cophase receiver`",
                )
            self._advance(now)
        else:
            self._finish(now)

    def _finish(self, now: float, failure: str = "") -> None:
        if failure:
            self.silence(now)
        current = self._round
        current.stage = Stage.OVER
        if self.rules.goal.power_caps:
            senders = {member.name for member in current.transmitters}
            # One lease that ends before the others would undo a null, like any other dropout.
            is_alone = self._leases.rules_out_all_but(senders, now)
            current.caps_assured = is_alone and not self._has_lapsed(now)
        result = current.result(self.members.antennas(), self.rules, failure, now)
        values = self.receivers.end()
        if values and not failure:
            readings = np.array([values.get(row, np.nan) for row in range(len(result.csi))])
            readings = self.receivers.without_stuck(readings, result.predicted_by_receiver)
            result = replace(result, readings=readings)
        if (voltages := self.receivers.take_voltages(len(result.csi))) is not None:
            result = replace(result, reported_voltages=voltages)
        self.outbox.append(result)

    @property
    def _is_probe(self) -> bool:
        return bool(self._round.plan and self._round.plan.probe)

    def _has_lapsed(self, now: float) -> bool:
        """Whether a lease of this round may have ended."""
        current = self._round
        return bool(current.transmitters) and now >= (current.commanded or 0) + self.rules.lease

    def _on_leave(self, member: NodeMember, now: float) -> None:
        current = self._round
        current.awaited.discard(member)
        current.stragglers.discard(member)
        if current.stage is Stage.COLLECTING:
            current.csi.pop(member, None)
        elif member in current.transmitters:
            current.dropouts.add(member)
            if current.stage is Stage.READING:
                self.receivers.end()  # nobody knows which beam they saw
                self._conclude(now)
            elif current.stage is Stage.OVER and self._silences_for_caps:
                self.silence(now)
                self.outbox.append(BeamLost(_caps_at_risk(member.name, current.number)))

    def _check_members(self, now: float) -> None:
        if now < self._next_check:
            return
        stalled = now - self._next_check
        self._next_check = now + self.rules.check_period
        if stalled > self.rules.deadline and self._round.stage is not Stage.OVER:
            self._finish(
                now, f"the coordinator stalled for {stalled:.1f} s, so the round's CSI is stale"
            )
        self.members.drop_the_quiet(now, stalled)
        self.receivers.drop_the_quiet(now, stalled)
        if self.rules.goal.power_caps:
            # Only a send shows that a connection is gone, and a lost transmitter undoes a null.
            for member in self._round.transmitters:
                self.members.welcome(member)
        self._advance(now)

    def _stop_waiting_for(self, member: NodeMember) -> None:
        member.is_straggler = True
        if self._round.stage is Stage.COLLECTING and member in self._round.awaited:
            self._round.awaited.remove(member)
            self._round.stragglers.add(member)

    def _reject_length(self, member: NodeMember, length: int, receivers: int) -> None:
        self._stop_waiting_for(member)
        text = (
            f"ignored CSI of the wrong length from {member.name}: {length} entries for "
            f"{receivers} receivers"
        )
        self._notice(("length", member.name), text)

    def _strike(self, member: NodeMember, now: float) -> None:
        self._notice(
            "unacknowledged", f"{member.name} did not acknowledge round {self._round.number}"
        )
        member.is_straggler = True
        member.missed_acknowledgements += 1
        if member.missed_acknowledgements >= _STRIKES:
            member.excluded_until = now + _EXCLUSION_DEADLINES * self.rules.deadline

    def _notice(self, topic: Hashable, text: str) -> None:
        self.outbox.append(Notice(topic, text))


def _caps_at_risk(name: str, round_number: int) -> str:
    return (
        f"{name} dropped out after the solve of round {round_number}, so all were silenced to "
        "protect the caps"
    )
