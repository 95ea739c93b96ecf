import contextlib
import logging

from cophase.cli.common import ScenarioFile, Trace
from cophase.cli.flags import scenario_flags
from cophase.cli.live_run import Web, announce, open_view, run_live
from cophase.cli.showcase import described, showcase_for
from cophase.records.events import EventStream
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.scenario import GROUPS
from cophase.testbed.local import LocalTestbed, stepper_of

log = logging.getLogger("cophase")


@scenario_flags(*GROUPS, "set")
def command(
    scenario: ScenarioFile = None, web: Web = False, trace: Trace = False, *, overrides: Settings
) -> None:
    """Launch a coordinator, the air and a process for each antenna, and hold 10 rounds."""
    if web and (showcase := showcase_for(scenario, overrides)):
        log.info(described(showcase))
        overrides = showcase | overrides
    chosen = load_scenario(scenario, overrides)

    async def hold_rounds(events: EventStream) -> None:
        # `events` already takes care of the output.
        settings: Settings = overrides | {"out": None, "report": None, "json": False}
        bed = LocalTestbed(scenario, **settings)
        stepper_of(bed).events = events
        announce(view, chosen)
        async with bed, view.steering(bed) if view else contextlib.nullcontext():
            if view:
                await view.wait_for_a_page()
            async for _ in bed.run(until_stopped=web):
                pass

    with open_view(web) as view:
        run_live(chosen, scenario, hold_rounds, view)
