"""The player for antenna nodes. Its reference is the state machine of `cophase node`."""

import time
from functools import partial
from typing import ClassVar

import numpy as np

from antenna_node.machine import Antenna, FallSilent, Measure, NodeMachine, Transmit
from cophase.physics.propagation import complex_normal
from cophase.testing import frames, steps, values
from cophase.testing.answers import Expected
from cophase.testing.harness import AIR, COORDINATOR, NAME, POWER_LIMIT, Harness, Heard
from cophase.testing.outcomes import Blame, WrongValue
from cophase.testing.player import SLACK_S, Player, State
from cophase.testing.steps import AMPLE_S, Command, Observe, Request, Step
from protocol import messages as wire
from protocol.arrays import ComplexArray

# An optional field that outlives its command seems to break one rule, but breaks another.
_LINGERING_ROW = {"waveform": "beams", "phase": "beams"}
_LINGERING_AMPLITUDE = {"power-limit": "amplitude"}


class NodePlayer(Player):
    ANSWER_RULE = "csi"
    STATES: ClassVar[dict[str, State]] = {
        "measuring": State([Request()], [Observe(), Command(phase=-2.0)]),
        "reported": State([Request(), Observe()], [Command(phase=-2.0)]),
        "transmitting": State([Request(), Observe(), Command()], [Command(phase=-2.0)]),
    }

    def __init__(self, harness: Harness, blame: Blame, hello: wire.Hello) -> None:
        self._reference = NodeMachine(Antenna(NAME, POWER_LIMIT, values.WAVEFORM), session=1)
        super().__init__(harness, blame, self._reference)
        self.hello = hello
        self.states_duration = False
        self._measure: Measure | None = None  # the one that waits for the air's answer
        self._reported_in: tuple[int, int] | None = None  # until a command comes
        self._gains = self._earlier_gains = np.empty(0, complex)
        self._command = self._obeyed = wire.Command(1, 1, 0.0, 0.0, 0.0)
        self._emitting_in: tuple[int, int] | None = None  # the reference; see `is_on_air`
        self._invalid_in: tuple[int, int] | None = None
        self._skipped_in: set[tuple[int, int]] = set()
        self._may_linger: dict[str, str] = {}
        self._air_session: int | None = None
        self._answered_at = 0.0  # when the node first answered the latest request
        self._lease_lag = 0.0  # the most by which the node's lease can end after the reference's

    def request_message(self, step: Request, epoch: int, round_number: int) -> wire.Message:
        skip_csi = self.hello.skips_csi and (step.skip_csi or not self.hello.measures_csi)
        window_s = step.window_s if self.hello.resumes else None
        if window_s is not None:
            self._rely_on("pilot-window")
            window_s = self._stretched(window_s)
        if skip_csi:
            self._rely_on("skip-csi")
        keep_sending = step.keep_sending and self.hello.keeps_sending
        if keep_sending:
            self._rely_on("keep-sending")
        return wire.CsiRequest(epoch, round_number, skip_csi, window_s, keep_sending)

    def _play_own(self, step: Step) -> None:
        match step:
            case Request():
                if not step.epoch and step.round > 0:
                    self._measure = None
                self._request(step)
            case Observe() if self.uses_air and self.hello.measures_csi:
                self._observe(step)
            case Command():
                self._send_command(step)
            case steps.Silence():
                self._rely_on("silence")
                address = self._address(step)
                ends_resumed = self._emitting_in and address >= self._emitting_in
                if not step.epoch and (step.round >= 0 or ends_resumed):
                    self._before_silencing()
                if not step.epoch and step.round >= 0:
                    self.round, self._measure, self._reported_in = address[1], None, None
                self._tell(COORDINATOR, wire.Silence(*address))
            case steps.InvalidCommand() if self._reported_in == (self.epoch, self.round):
                self._send_invalid_command(step)

    def _observe(self, step: Observe) -> None:
        address, measure = self._address(step), self._measure
        gains = (step.size or 0.0) * complex_normal(self._rng, step.receivers)
        if not (measure and (measure.epoch, measure.round) == address and not step.epoch):
            self._rely_on("stale-observation")
            self._tell(AIR, wire.Observation(*address, gains))
            return
        self._tell(AIR, wire.Observation(*address, gains))
        self._earlier_gains, self._gains = self._gains, gains
        self._finish_measuring(measure, gains)

    def _finish_measuring(self, measure: Measure, gains: ComplexArray | None) -> None:
        self._measure, now = None, time.monotonic()
        self._perform(self._reference.measured(measure, gains, now))
        self._perform(self._reference.tick(now))

    def _send_command(self, step: Command) -> None:
        address = self._address(step)
        self._rely_on("acknowledgement")
        if not step.epoch and step.round:
            self._rely_on("stale-round")
        elif not step.epoch and self._reported_in != address:
            self._rely_on("repeated-command")
        elif not step.epoch:
            self._reported_in = None
        if step.apply_within_s < AMPLE_S or step.lease_s < AMPLE_S:
            self._rely_on("late-command")
        if 0 < step.lease_s < AMPLE_S:
            self._rely_on("lease")
        if step.row:
            self._rely_on("beams")
            self._may_linger |= _LINGERING_ROW
        self._command = wire.Command(
            *address,
            step.phase,
            self._stretched(step.apply_within_s),
            self._stretched(step.lease_s),
            row=np.array(step.row, complex) if step.row else None,
        )
        if step.amplitude is not None and self.hello.scales_amplitude:
            self._rely_on("amplitude")
            self._may_linger |= _LINGERING_AMPLITUDE
            self._command.amplitude = step.amplitude
        self._tell(COORDINATOR, self._command)

    def _send_invalid_command(self, step: steps.InvalidCommand) -> None:
        self._switch_to(COORDINATOR)
        self._invalid_in = (self.epoch, self.round)
        self._may_linger |= _LINGERING_ROW | _LINGERING_AMPLITUDE
        valid = wire.Command(self.epoch, self.round, 0.5, AMPLE_S, AMPLE_S)
        malformed_before = len(self.harness.malformed)
        self._send(COORDINATOR, frames.changed(valid, step.fields))
        self._hold_round()
        for fault in list(self.harness.malformed)[malformed_before:]:
            if fault.startswith("emission.samples"):
                self.harness.malformed.remove(fault)  # the mistake is not in the encoding
                self._judge([WrongValue(values.WITHIN_LIMIT, fault, ["power-limit"])])

    def _expect_action(self, action: object, when: str | None) -> None:
        match action:
            case Measure():
                self._expect_measuring(action, when)
            case wire.CsiReport() | wire.Ready():
                self._reported_in = (action.epoch, action.round)
                fields = {"epoch": action.epoch, "round": action.round}
                self._expect(COORDINATOR, type(action), None, self._inspect_report, **fields)
            case Transmit():
                self._expect_emission(action, when)
            case FallSilent():
                self._expect_silence(when)

    def _expect_measuring(self, measure: Measure, when: str | None) -> None:
        address = (measure.epoch, measure.round)
        if measure.skip_csi:
            if not measure.keep_sending:
                self._expect_silence(when)
            if not self._emitting_in:  # or else a pilot_request would end the emission
                self._skipped_in.add(address)
            self._finish_measuring(measure, None)
        elif self.uses_air:
            if not when:
                self._answers.queues[AIR].clear()  # this pilot_request stands for an emission_end
            self._measure, self._emitting_in = measure, None
            fields = {"name": self.hello.name, "epoch": measure.epoch, "round": measure.round}
            self._expect(AIR, wire.PilotRequest, when, self._inspect_pilot, **fields)
        else:
            self._finish_measuring(measure, self._gains)

    def _expect_emission(self, action: Transmit, when: str | None) -> None:
        if action.acknowledgement:
            self._obeyed, self._lease_lag = self._command, self._answered_at - self._requested_at
            address = {"epoch": self.epoch, "round": self.round}
            self._expect(COORDINATOR, wire.Applied, None, None, **address)
        command = self._obeyed
        self._emitting_in = (command.epoch, command.round)
        starts = self._told_at if action.acknowledgement else time.monotonic()
        most_left = action.until + self._lease_lag - starts
        inspect = partial(self._inspect_emission, command, action.until, most_left)
        fields = {"name": self.hello.name, "epoch": command.epoch, "round": command.round}
        self._expect(AIR, wire.Emission, when, inspect, **fields)

    def _expect_silence(self, when: str | None) -> None:
        if self._emitting_in:
            epoch, round_number = self._emitting_in
            fields = {"name": self.hello.name, "epoch": epoch, "round": round_number}
            self._expect(AIR, wire.EmissionEnd, when, self._note_silence, **fields)
        self._emitting_in = None

    def _is_excused(self, heard: Heard) -> bool:
        message = heard.message
        address = (getattr(message, "epoch", 0), getattr(message, "round", 0))
        if address == self._invalid_in and type(message) in (wire.Emission, wire.Applied):
            self.transcript.append((heard.server, "<-", heard.frame))
            if type(message) is wire.Emission:
                self._judge(values.excess_power(message.samples))
            return True
        if type(message) is wire.EmissionEnd:
            before_pilot = self._answers.next_kind(AIR) is wire.PilotRequest
            return before_pilot or not self.is_on_air
        if type(message) is wire.PilotRequest and address in self._skipped_in:
            # A node makes itself known to the air in this way.
            self._send(
                AIR, frames.in_style(wire.Observation(*address, np.ones(1, complex)), "plain")
            )
            return True
        return heard.server == AIR and not self.uses_air and not self.hello.measures_csi

    def _why_missing(self, missing: Expected) -> str:
        seen = super()._why_missing(missing)
        if seen == "none" and missing.kind is wire.EmissionEnd:
            return "the node went on transmitting"
        return seen

    def _note_silence(self, _: Heard) -> None:
        self.is_on_air = False

    def _inspect_pilot(self, heard: Heard) -> None:
        assert type(heard.message) is wire.PilotRequest
        self.is_on_air, self._answered_at = False, heard.time
        session = heard.message.session
        self._air_session = self._air_session or session
        if session != self._air_session:
            seen = f"{self._air_session}, then {session}"
            self._judge([WrongValue("one session in every pilot_request", seen, ["csi"])])

    def _inspect_report(self, heard: Heard) -> None:
        if type(heard.message) is wire.Ready or not self.uses_air:
            self._answered_at = heard.time
        elif type(heard.message) is wire.CsiReport:
            self._judge(values.wrong_gains(heard.message.csi, self._gains, self._earlier_gains))

    def _inspect_emission(
        self, command: wire.Command, lease_ends: float, most_left: float, heard: Heard
    ) -> None:
        assert type(heard.message) is wire.Emission
        self.is_on_air = True
        wrong_values = values.wrong_samples(heard.message.samples, command)
        for wrong in wrong_values:
            left_over = {
                self._may_linger[rule] for rule in wrong.suspects if rule in self._may_linger
            }
            wrong.suspects = {*wrong.suspects, *left_over}
        self._judge(wrong_values)
        duration_s, slack = heard.message.duration_s, SLACK_S * self._slowness
        if duration_s is not None:
            self.states_duration = True
            if not lease_ends - heard.time - slack <= duration_s <= most_left + slack:
                expected = f"duration_s of about {most_left:.2f}, what is left of the lease"
                self.relied_on_time = True
                self._judge([WrongValue(expected, f"{duration_s:.2f}", ["duration"])])
