"""The flags of `cophase coordinator --techtile`."""

from typing import Annotated

import typer

from cophase.cli.common import quantity_option
from cophase.techtile.schedule import Schedule
from protocol.errors import InputError

_PANEL = "Techtile"

Techtile = Annotated[
    bool,
    typer.Option(
        "--techtile", help="Speak the protocol of Techtile's clients.", rich_help_panel=_PANEL
    ),
]
Ports = Annotated[
    str,
    typer.Option(metavar="SYNC,ALIVE,CSI", help="On the host of --bind.", rich_help_panel=_PANEL),
]
Pilots = Annotated[
    int,
    typer.Option(
        min=0,
        max=1000,
        help="Pilot devices to wait for. Those named `PILOT n` are recognised without this.",
        rich_help_panel=_PANEL,
    ),
]
Settle = Annotated[
    float,
    quantity_option(
        "seconds", "From the last check-in to the sync.", high=3600, rich_help_panel=_PANEL
    ),
]
TransmitAt = Annotated[
    float,
    quantity_option(
        "seconds", "From the sync until tiles transmit: their START_TX.", rich_help_panel=_PANEL
    ),
]
PhaseWait = Annotated[
    float,
    quantity_option("seconds", "How long a tile waits for its phase.", rich_help_panel=_PANEL),
]


def schedule_of(transmit_at: float, phase_wait: float) -> Schedule:
    for flag, seconds in (("transmit-at", transmit_at), ("phase-wait", phase_wait)):
        if not 0.1 <= seconds <= 3600:
            raise InputError(f"--techtile-{flag} must be from 0.1 to 3600 s, not {seconds:g}")
    return Schedule(transmit_at, phase_wait)


def ports_of(text: str) -> tuple[int, ...]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3 or not all(
        part.isdecimal() and len(part) < 6 and int(part) <= 65535 for part in parts
    ):
        raise InputError(f"--techtile-ports takes three ports, SYNC,ALIVE,CSI, not {text!r}")
    return tuple(map(int, parts))
