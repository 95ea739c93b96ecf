from contextlib import closing

from cophase.analysis.progress import terminal_progress
from cophase.cli.common import ScenarioFile
from cophase.cli.display import choose_display
from cophase.cli.flags import scenario_flags
from cophase.cli.live_run import conclude, write_report_of
from cophase.records.events import Started
from cophase.records.header import Header
from cophase.records.run import Run
from cophase.records.summary import Summary
from cophase.running.simulated_run import simulated_rounds, simulation_of
from cophase.settings.loading import Settings
from cophase.settings.scenario import GROUPS
from cophase.wording import counted


@scenario_flags(*GROUPS, "set")
def command(scenario: ScenarioFile = None, *, overrides: Settings) -> None:
    """Give the demo's run without processes, as fast as it can be computed."""
    simulation = simulation_of(scenario, overrides)
    setup, header = simulation.setup, Header.of_world(simulation.world, "simulation")
    chosen, summary, kept, interrupted = setup.scenario, Summary(), [], False
    display = choose_display(chosen.json_lines, has_rows=False)
    headline = (
        f"Simulating {counted(len(setup.antennas), 'antenna')} and "
        f"{counted(len(setup.receivers), 'receiver')}, {chosen.time_step:g} s a round"
    )
    display.start(
        Started(header, headline, {"antennas": setup.antennas, "receivers": setup.receivers})
    )
    rounds = simulated_rounds(
        simulation, header, lambda total: terminal_progress(total, "rounds", lambda line: None)
    )
    try:
        with closing(rounds):
            for finished in rounds:
                summary.add(finished)
                display.add(finished)
                if chosen.report:
                    kept.append(finished)
    except KeyboardInterrupt:
        interrupted = True
    if chosen.report:
        write_report_of(Run(header, tuple(kept)), chosen.report)
    conclude(display, summary, interrupted)
