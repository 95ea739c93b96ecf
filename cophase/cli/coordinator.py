from typing import Annotated

from cophase.cli import techtile as tiles
from cophase.cli.common import Bind, Insecure, Keys, ScenarioFile, Trace, quantity_option
from cophase.cli.flags import scenario_flags
from cophase.cli.live_run import Web, announce, open_view, run_live
from cophase.records.events import EventStream
from cophase.roles.coordinator import Coordinator
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.scenario import (
    GoalSettings,
    OutputSettings,
    RoundSettings,
    StrategySettings,
    UnitSettings,
    WaveformSettings,
)
from cophase.techtile.coordinator import TechtileCoordinator
from cophase.techtile.schedule import Schedule
from protocol.endpoints import COORDINATOR_PORT, LOOPBACK


@scenario_flags(
    "antennas",
    "receivers",
    RoundSettings,
    GoalSettings,
    StrategySettings,
    OutputSettings,
    UnitSettings,
    WaveformSettings,
    "set",
)
def command(
    scenario: ScenarioFile = None,
    bind: Bind = f"tcp://{LOOPBACK}:{COORDINATOR_PORT}",
    keys: Keys = None,
    insecure: Insecure = False,
    join_timeout: Annotated[
        float | None,
        quantity_option(
            "seconds",
            "To wait for the others once a quorum has joined (default 10).",
            high=86_400,
        ),
    ] = None,
    techtile: tiles.Techtile = False,
    techtile_ports: tiles.Ports = "5557,5558,5560",
    techtile_pilots: tiles.Pilots = 0,
    techtile_settle: tiles.Settle = 2.0,
    techtile_transmit_at: tiles.TransmitAt = Schedule.transmit_at,
    techtile_phase_wait: tiles.PhaseWait = Schedule.phase_wait,
    web: Web = False,
    trace: Trace = False,
    *,
    overrides: Settings,
) -> None:
    """Run a coordinator by itself, for nodes in other terminals or on other hosts."""
    settings = load_scenario(scenario, overrides)
    schedule = tiles.schedule_of(techtile_transmit_at, techtile_phase_wait)
    # `--set bind=…` has been refused by now, since that is no scenario key.
    options: Settings = {"bind": bind, "keys": keys, "insecure": insecure}
    options |= {"join_timeout": join_timeout, **overrides}
    coordinator: Coordinator
    if techtile:
        ports = tiles.ports_of(techtile_ports)
        coordinator = TechtileCoordinator(
            schedule, ports, techtile_pilots, techtile_settle, scenario, **options
        )
    else:
        coordinator = Coordinator(scenario, **options)

    async def hold_rounds(events: EventStream) -> None:
        coordinator._events = events
        async with coordinator:
            announce(view, settings)
            async for _ in coordinator.run():
                pass

    with open_view(web) as view:
        run_live(settings, scenario, hold_rounds, view)
