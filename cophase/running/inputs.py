"""Reads the files that a scenario names."""

import logging
import math
from dataclasses import replace

from coordinator.strategies import CheckedStrategy, Traits
from cophase import channel_files
from cophase.channel_files import Channel
from cophase.equipment_files.harvester_table import read_harvester_table
from cophase.physics.harvesters import make_harvest
from cophase.physics.own_channel import FirstAnswer, OwnChannel
from cophase.physics.setup import MOTION_IGNORED, Setup
from cophase.records.calibration import last_known_in, read_calibration
from cophase.records.run import load_run
from cophase.running.array_channel import as_channel, is_array
from cophase.running.outputs import resumes
from cophase.running.position_files import with_positions_read
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.resolving import time_to_plan
from cophase.settings.scenario import Scenario
from cophase.user_files.reading import FilePath
from cophase.user_files.waveforms import choose_waveform
from protocol.errors import InputError

log = logging.getLogger("cophase")


def load_emulation(scenario: FilePath | None, settings: Settings) -> Setup:
    """The setup for a file and the settings that override it, whose `channel` may be an array."""
    channel = as_channel(settings["channel"]) if is_array(settings.get("channel")) else None
    chosen = load_scenario(scenario, settings | {"channel": None} if channel else settings)
    if chosen.harvester.envelope and chosen.harvester.is_proportional:
        log.warning("harvester.envelope has no effect on a linear model without a sensitivity")
    return load_setup(chosen, channel)


def load_setup(
    scenario: Scenario,
    channel: Channel | None = None,
    *,
    is_offline: bool = False,
    has_air: bool = True,
) -> Setup:
    """`channel` stands in for the scenario's channel file. `is_offline` is as in `Setup.of`.

    Without `has_air`, nothing is emulated, and so nothing is said about the emulation.
    """
    scenario = with_positions_read(scenario)
    channel = channel or read_channel(scenario, is_offline=is_offline)
    waveform = choose_waveform(scenario.waveform, scenario.waveform_seed, scenario.waveform_length)
    harvester = scenario.harvester
    table = None
    if harvester.table:
        table = read_harvester_table(harvester.table, harvester.columns, harvester.where)
    harvest = make_harvest(harvester, scenario.sample_rate_hz, table)
    setup = Setup.of(scenario, channel, waveform, harvest, is_offline=is_offline)
    setup = _with_calibration(setup)
    CheckedStrategy(setup.strategy, setup.task()).check()
    if not is_offline:  # a sweep warns once for all its points
        if scenario.pilot_window and not setup.pilot_window:
            log.warning(
                "pilot_window is off under caps, since old and new commands together break them"
            )
        if scenario.max_probes and Traits.of(setup.strategy).follows_drift:
            log.warning("max_probes does not limit a tracker, which probes until it has every node")
        if harvester.time_constant and not harvester.envelope:
            log.warning("harvester.time_constant has no effect unless harvester.envelope is true")
        if has_air:
            _warn_of_room(setup)
            _warn_of_fading(setup)
    return setup


def read_channel(scenario: Scenario, *, is_offline: bool = False) -> Channel | None:
    """The scenario's channel file, or the first answer of its function."""
    if function := scenario.channel_function:
        seconds = time_to_plan(scenario, antennas=1)  # their number is not known yet
        return FirstAnswer.of(OwnChannel(function, seconds, keeps_all=is_offline))
    if not scenario.channel:
        return None
    return channel_files.load_channel(scenario.channel, **scenario.reading_options)


def _warn_of_room(setup: Setup) -> None:
    if setup.ignores_motion:
        log.warning(MOTION_IGNORED)
    if setup.is_multipath and setup.scenario.fading_correlation is not None:
        log.warning(
            'fading_correlation has no effect with room.model = "multipath", whose channel '
            "changes only when receivers move"
        )


def _warn_of_fading(setup: Setup) -> None:
    scenario, strategy = setup.scenario, setup.strategy
    has_scattering = not scenario.room or math.isfinite(scenario.room.rician_factor)
    is_redrawn = not (setup.channel or setup.is_multipath or scenario.fading_correlation)
    if strategy.needs_readings and not strategy.needs_csi and has_scattering and is_redrawn:
        log.warning(
            "the emulated fading is new in every round, which a strategy without CSI cannot "
            "follow; set fading_correlation to 1 to hold it still"
        )


def _with_calibration(setup: Setup) -> Setup:
    path, strategy = setup.scenario.calibration, setup.scenario.strategy
    if not path:
        return setup
    if not setup.strategy.takes_calibration:
        raise InputError(
            f"calibration has no effect with the strategy {strategy}; set strategy to closed-loop"
        )
    if not resumes(setup.scenario):
        known = read_calibration(path).for_names(setup.antennas, setup.receivers)
    elif path.exists():
        # Its names are those that joined, which a coordinator need not know beforehand.
        known = last_known_in(load_run(path))
    else:
        log.info("%s does not exist yet, so this run starts without a calibration", path)
        return setup
    return replace(setup, known_errors=known.errors, known_scales=known.scales)
