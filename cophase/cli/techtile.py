"""The flags, defaults and checks of `cophase coordinator --techtile`."""

import logging
from typing import Annotated

import typer

from coordinator.rules import Rules
from cophase.settings.scenario import Scenario
from cophase.techtile.schedule import Schedule
from protocol.endpoints import Endpoint
from protocol.errors import InputError

log = logging.getLogger("cophase")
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
    typer.Option(
        min=0, max=3600, help="Seconds from the last check-in to the sync.", rich_help_panel=_PANEL
    ),
]
TransmitAt = Annotated[
    float,
    typer.Option(
        help="Seconds from the sync until tiles transmit: their START_TX.", rich_help_panel=_PANEL
    ),
]
PhaseWait = Annotated[
    float,
    typer.Option(help="Seconds that a tile waits for its phase.", rich_help_panel=_PANEL),
]


def schedule_of(transmit_at: float, phase_wait: float) -> Schedule:
    for flag, seconds in (("transmit-at", transmit_at), ("phase-wait", phase_wait)):
        if not 0.1 <= seconds <= 3600:
            raise InputError(f"--techtile-{flag} must be from 0.1 to 3600 s, not {seconds:g}")
    return Schedule(transmit_at, phase_wait)


def with_defaults(scenario: Scenario, schedule: Schedule) -> Scenario:
    """The scenario with the lab's receivers and deadline, and with phases only under caps."""
    if not scenario.antennas:
        raise InputError("--techtile needs --antennas, the number of tiles")
    if scenario.beams != 1 or scenario.method == "independent":
        raise InputError("a Techtile tile takes one phase, so it cannot follow several beams")
    receivers = scenario.receivers or 2
    if not isinstance(receivers, list):
        receivers = [f"P{number}" for number in range(1, receivers + 1)]
    deadline = scenario.deadline or schedule.usual_deadline
    if deadline > schedule.last_report():
        log.warning(
            "Tiles transmit %g s after the sync, so reports are awaited for %g s and not %g s. "
            "If yours transmit later, pass --techtile-transmit-at",
            schedule.transmit_at,
            schedule.last_report(),
            deadline,
        )
    phase_only = scenario.phase_only or bool(scenario.power_caps)
    return scenario.model_copy(
        update={"receivers": receivers, "deadline": deadline, "phase_only": phase_only}
    )


def check_can_serve(rules: Rules, endpoint: Endpoint, has_keys: bool, insecure: bool) -> None:
    if rules.strategy.needs_readings:
        raise InputError("Techtile's protocol has no receivers, so it takes only csi or geometry")
    if has_keys:
        raise InputError("Techtile's protocol has no keys; leave --keys out")
    if not insecure:
        endpoint.require_loopback("Techtile's protocol has no keys, so pass --insecure")


def ports_of(text: str) -> tuple[int, ...]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3 or not all(
        part.isdecimal() and len(part) < 6 and int(part) <= 65535 for part in parts
    ):
        raise InputError(f"--techtile-ports takes three ports, SYNC,ALIVE,CSI, not {text!r}")
    return tuple(map(int, parts))
