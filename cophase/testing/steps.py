"""The steps that conversations are made of.

A round is given as an offset from the node's own, so any steps can follow any others, and leaving
some out gives another valid conversation. A step that makes no sense where it stands is left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

HEARTBEAT_S = 0.05  # the shortest that a coordinator asks for, since some steps wait for hellos
AMPLE_S = 600.0


@dataclass(frozen=True)
class InRound:
    """A step that sends a message with an epoch and a round, each an offset from the node's."""

    round: int = 0
    epoch: int = 0


@dataclass(frozen=True)
class Request(InRound):
    """A `csi_request`, or for a receiver a `reading_request`."""

    round: int = 1
    skip_csi: bool = False
    window_s: float | None = None
    keep_sending: bool = False
    settle_s: float = 0.0
    transmitters: int = 2


@dataclass(frozen=True)
class Observe(InRound):
    """The air's answer, with new random values: an `observation`, or a `reading`."""

    receivers: int = 3
    size: float | None = 1.0  # of the values; None gives a reading without `power`
    voltage: float | None = None  # of a reading


@dataclass(frozen=True)
class Command(InRound):
    phase: float = 0.5
    amplitude: float | None = None
    row: tuple[complex, ...] | None = None
    apply_within_s: float = AMPLE_S
    lease_s: float = AMPLE_S


@dataclass(frozen=True)
class Silence(InRound):
    pass


@dataclass(frozen=True)
class Cue(InRound):
    """A `pilot_cue`."""


@dataclass(frozen=True)
class InvalidCommand:
    """A command with these fields, which are out of range.

    The node may drop it or make the best of it, as long as it keeps to its limit.
    """

    fields: Mapping[str, object]


@dataclass(frozen=True)
class NewEpoch:
    """A welcome with a new epoch. If `late`, it comes only after the next hello."""

    epoch: int = 1
    heartbeat_s: float = HEARTBEAT_S
    late: bool = False
    reconnect: bool = False


@dataclass(frozen=True)
class OldWelcome:
    """A welcome with another epoch, to the last hello before the node changed epoch.

    Or to one that is `older` by so many hellos.
    """

    epoch: int = -1
    older: int = 0


@dataclass(frozen=True)
class SameWelcome:
    """A welcome with the node's own epoch, to a new hello."""


@dataclass(frozen=True)
class Heartbeats:
    """Time the node's hellos. If `busy`, it is sent messages to ignore all the while."""

    busy: bool = False


@dataclass(frozen=True)
class Wait:
    seconds: float


@dataclass(frozen=True)
class Noise:
    """Frames to ignore, on both links: invalid ones, or those of a type that is yet to come."""

    kind: Literal["garbage", "unknown-fields"]


Style = Literal["plain", "encodings", "unknown-fields"]


@dataclass(frozen=True)
class Encode:
    """Write the messages from here on in this style. See `frames.in_style`."""

    style: Style


Step = (
    InRound
    | InvalidCommand
    | NewEpoch
    | OldWelcome
    | SameWelcome
    | Heartbeats
    | Wait
    | Noise
    | Encode
)
