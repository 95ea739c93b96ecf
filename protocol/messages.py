"""Every message of docs/reference/protocol.md.

Field names are the wire's keys, and a field with a default may be left out. Treat messages as
immutable. They are not frozen only because that costs about 5% of an emulated round.
"""

import secrets
from dataclasses import dataclass, field

from protocol.fields import (
    Count,
    Digest,
    Flag,
    Fraction,
    Gains,
    Name,
    NodeCount,
    OptionalSeconds,
    OptionalVolts,
    OptionalWatts,
    Radians,
    Seconds,
    Signal,
    Text,
    UnitRow,
    Watts,
)
from protocol.limits import MAX_INTEGER


def random_id() -> int:
    """A new epoch or session."""
    return 1 + secrets.randbelow(MAX_INTEGER)


@dataclass(slots=True)
class _InRound:
    """The first two fields of the messages that derive from it."""

    epoch: Count
    round: Count


# These mark a field that wire 1.0 lacks. Fields come in the order of their versions.
_SINCE_1_1 = {"minor": 1}
_SINCE_1_2 = {"minor": 2}


@dataclass(slots=True)
class Hello:
    """Node to coordinator: it asks to join. Repeated, this is its heartbeat."""

    name: Name
    session: Count
    serial: Count
    power_limit: Watts
    waveform_hash: Digest
    scales_amplitude: Flag = False
    skips_csi: Flag = field(default=False, metadata=_SINCE_1_1)
    measures_csi: Flag = field(default=True, metadata=_SINCE_1_1)
    resumes: Flag = field(default=False, metadata=_SINCE_1_1)
    keeps_sending: Flag = field(default=False, metadata=_SINCE_1_2)


@dataclass(slots=True)
class Welcome:
    """Coordinator to node: the answer to the hello with this serial."""

    epoch: Count
    serial: Count
    heartbeat_s: Seconds


@dataclass(slots=True)
class Refusal:
    """Server to node: it may not take part, and should stop."""

    code: Text
    reason: Text


@dataclass(slots=True)
class CsiRequest(_InRound):
    """Coordinator to node: a round begins, so as a rule fall silent and measure the channel."""

    skip_csi: Flag = field(default=False, metadata=_SINCE_1_1)
    window_s: OptionalSeconds = field(default=None, metadata=_SINCE_1_1)
    keep_sending: Flag = field(default=False, metadata=_SINCE_1_2)


@dataclass(slots=True)
class CsiReport(_InRound):
    """Node to coordinator: its gain to each receiver."""

    csi: Gains


@dataclass(slots=True)
class Command(_InRound):
    """Coordinator to node: what to transmit, and for how long."""

    phase: Radians
    apply_within_s: Seconds
    lease_s: Seconds
    amplitude: Fraction = 1.0
    row: UnitRow = None


@dataclass(slots=True)
class Applied(_InRound):
    """Node to coordinator: it has obeyed the command."""


@dataclass(slots=True)
class Silence(_InRound):
    """Coordinator to node: stop transmitting."""


@dataclass(slots=True)
class Goodbye:
    """Node to coordinator: it is leaving."""

    epoch: Count


@dataclass(slots=True)
class PilotRequest:
    """Node to air: it listens for the receivers' pilots."""

    name: Name
    session: Count
    epoch: Count
    round: Count


@dataclass(slots=True)
class Observation(_InRound):
    """Air to node: the gains that it hears."""

    csi: Gains


@dataclass(slots=True)
class Emission:
    """Node to air: the samples that it now repeats."""

    name: Name
    epoch: Count
    round: Count
    samples: Signal
    duration_s: OptionalSeconds = field(default=None, metadata=_SINCE_1_1)


@dataclass(slots=True)
class EmissionEnd:
    """Node to air: it has fallen silent."""

    name: Name
    epoch: Count
    round: Count


@dataclass(slots=True)
class Ready(_InRound):
    """Node to coordinator, in place of a report that it was told to skip."""


@dataclass(slots=True)
class ReceiverHello:
    """Receiver to coordinator: asks to join, and serves as the heartbeat."""

    name: Name
    session: Count
    serial: Count
    sends_pilot: Flag = False


@dataclass(slots=True)
class PilotCue(_InRound):
    """Coordinator to receiver: the nodes are about to measure, so send your pilot."""


@dataclass(slots=True)
class ReadingRequest(_InRound):
    """Coordinator to receiver: this round's beam is up, so read its power."""

    settle_s: Seconds
    transmitters: NodeCount


@dataclass(slots=True)
class Reading(_InRound):
    """Receiver to coordinator, and air to receiver. Without `power`, nothing could be read."""

    power: OptionalWatts = None
    voltage: OptionalVolts = field(default=None, metadata=_SINCE_1_2)  # of the device's storage


@dataclass(slots=True)
class MeterRequest:
    """Receiver to air: what do I get, once that many nodes are sending?"""

    name: Name
    epoch: Count
    round: Count
    transmitters: NodeCount


AddedIn11 = Ready | ReceiverHello | PilotCue | ReadingRequest | Reading | MeterRequest
Message = (
    Hello
    | Welcome
    | Refusal
    | CsiRequest
    | CsiReport
    | Command
    | Applied
    | Silence
    | Goodbye
    | PilotRequest
    | Observation
    | Emission
    | EmissionEnd
    | AddedIn11
)

ForAir = PilotRequest | Emission | EmissionEnd
FromMember = (
    CsiReport | Ready | Applied | Goodbye
)  # what a node tells the coordinator once it has joined

WIRE_NAMES: dict[type[Message], str] = {
    Hello: "hello",
    Welcome: "welcome",
    Refusal: "refusal",
    CsiRequest: "csi_request",
    CsiReport: "csi_report",
    Command: "command",
    Applied: "applied",
    Silence: "silence",
    Goodbye: "goodbye",
    PilotRequest: "pilot_request",
    Observation: "observation",
    Emission: "emission",
    EmissionEnd: "emission_end",
    Ready: "ready",
    ReceiverHello: "receiver_hello",
    PilotCue: "pilot_cue",
    ReadingRequest: "reading_request",
    Reading: "reading",
    MeterRequest: "meter_request",
}
