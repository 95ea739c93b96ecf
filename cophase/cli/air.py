import contextlib
import logging

from cophase.cli.common import (
    Bind,
    Insecure,
    Keys,
    ScenarioFile,
    Trace,
    print_json,
    security_of,
)
from cophase.cli.flags import scenario_flags
from cophase.physics.energy import EnergyWatch, excess_on_air
from cophase.physics.world import World
from cophase.processes.interrupts import run_until_interrupted
from cophase.running.inputs import load_setup
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.scenario import (
    ImpairmentSettings,
    ReadingSettings,
    UnitSettings,
    WaveformSettings,
    WorldSettings,
)
from cophase.testbed.air_server import AirServer
from cophase.wording import RELATIVE_NOTE, counted, listing, power_text
from protocol.endpoints import AIR_PORT, LOOPBACK, Endpoint

log = logging.getLogger("cophase")


@scenario_flags(
    "antennas",
    "receivers",
    WorldSettings,
    ImpairmentSettings,
    ReadingSettings,
    UnitSettings,
    WaveformSettings,
    "deadline",
    "json",
    "set",
)
def command(
    scenario: ScenarioFile = None,
    bind: Bind = f"tcp://{LOOPBACK}:{AIR_PORT}",
    keys: Keys = None,
    insecure: Insecure = False,
    trace: Trace = False,
    *,
    overrides: Settings,
) -> None:
    """Run the emulated air by itself, and print the power that each round delivers, until
    stopped."""
    setup = load_setup(load_scenario(scenario, overrides))
    setup.check_fits_the_wire()

    async def serve() -> None:
        world = World(setup)
        energy = EnergyWatch(world.model, setup.relative)
        server = AirServer(world, Endpoint.parse(bind, AIR_PORT), security_of(keys, insecure))
        with contextlib.closing(server):
            endpoint = str(await server.address())
            log.info(
                "Listening on %s for %s", endpoint, listing(setup.antennas, len(setup.antennas))
            )
            if setup.relative:
                log.info(RELATIVE_NOTE)
            if setup.scenario.json_lines:
                names = {"antennas": setup.antennas, "receivers": setup.receivers}
                print_json(
                    {"event": "started", "endpoint": endpoint, **names, "relative": setup.relative}
                )
            async for number, nodes, measurement in server.watch():
                energy.check(excess_on_air(number, measurement))
                powers = measurement.received_power
                if setup.scenario.json_lines:
                    figures = {"measured_power": powers.sum(), "received_power": powers.tolist()}
                    print_json({"event": "round", "round": number, "nodes": nodes, **figures})
                else:
                    total = power_text(powers.sum(), setup.relative)
                    print(
                        f"round {number}: measured {total} from {counted(len(nodes), 'node')}",
                        flush=True,
                    )

    if run_until_interrupted(serve()):
        raise KeyboardInterrupt
