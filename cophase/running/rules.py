"""The rules that a scenario gives its coordinator."""

from coordinator.rules import Rules
from cophase.physics.setup import Setup
from cophase.settings.resolving import deadline_of
from protocol.limits import MAX_BEAMS


def rules_of(setup: Setup) -> Rules:
    """For a coordinator that admits exactly these antennas, and goes by the clock."""
    scenario, count = setup.scenario, len(setup.antennas)
    setup.check_fits_the_wire()
    if setup.goal.method == "independent":
        setup.check_beams(count)
    deadline = deadline_of(scenario, count)
    reading_time = scenario.settling_time + deadline if setup.has_meters else 0.0
    # A command that is resumed must last through a round that waits out its deadline.
    waiting_time = deadline if setup.pilot_window else 0.0
    return Rules(
        expected=count,
        quorum=scenario.quorum or count // 2 + 1,
        deadline=deadline,
        lease=scenario.lease or scenario.interval + deadline + reading_time + waiting_time,
        pilot_window=setup.pilot_window,
        settling_time=scenario.settling_time,
        waveform_hash=setup.waveform.hash,
        max_beams=min(len(setup.waveform), MAX_BEAMS),
        task=setup.task(),
        strategy=setup.strategy,
        receivers=len(setup.receivers),
        roster=setup.antennas,
    )
