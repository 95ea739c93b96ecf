"""The points of a sweep, and which of their settings can have an effect."""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coordinator.solver.own_code import name_of
from cophase.channel_files import Channel
from cophase.physics.setup import MOTION_IGNORED, Setup
from cophase.running.array_channel import as_channel, is_array
from cophase.running.inputs import load_setup, read_channel
from cophase.settings.loading import SECTIONS, Settings, merge, read_settings, setting_of, validate
from cophase.settings.own_code import with_code_found
from cophase.settings.scenario import FaultSettings, OutputSettings, RoundSettings
from cophase.user_files.reading import FilePath
from cophase.wording import listing
from protocol.errors import InputError

log = logging.getLogger("cophase")
MAX_POINTS = 10_000
_NEEDS_PROCESSES = (*FaultSettings.names(), "restart_jump", "settling_time")
NO_EFFECT = {*_NEEDS_PROCESSES, *RoundSettings.names(), *OutputSettings.names()}
NO_EFFECT -= {"rounds", "pilot_window"}
# Settings that only some points can use: the keys, the test of a point, and what it looks for.
_NEEDS: list[tuple[tuple[str, ...], Callable[[Setup], bool], str]] = [
    (
        ("reading_noise_db", "reading_floor", "max_probes"),
        lambda setup: setup.strategy.may_probe,
        "a strategy that probes",
    ),
    (
        ("lift_caps_while_probing",),
        lambda setup: setup.strategy.may_probe and bool(setup.goal.power_caps),
        "power_caps and a strategy that probes",
    ),
    (
        ("pilot_snr_db", "csi_scale_error_db"),
        lambda setup: setup.strategy.needs_csi,
        "a strategy that uses CSI",
    ),
    (
        ("harvester.envelope",),
        lambda setup: not setup.scenario.harvester.is_proportional,
        "a sensitivity or a model other than linear",
    ),
    (
        ("harvester.time_constant",),
        lambda setup: (each := setup.scenario.harvester).envelope and not each.is_proportional,
        "harvester.envelope, and a sensitivity or a model other than linear",
    ),
    (
        ("sample_rate_hz",),
        lambda setup: setup.scenario.harvester.envelope and setup.harvest.memory > 0,
        "harvester.envelope and harvester.time_constant",
    ),
    (("pilot_window",), lambda setup: not setup.goal.power_caps, "a goal without power_caps"),
    (("fading_correlation",), lambda setup: not setup.is_multipath, "a model other than multipath"),
]


@dataclass(frozen=True, eq=False)
class Point:
    values: Settings  # of the keys that vary
    setup: Setup

    def __str__(self) -> str:
        return listing((f"{key}={value}" for key, value in self.values.items()), len(self.values))


def grid_points(
    scenario: FilePath | None, overrides: Settings, vary: Mapping[str, Iterable[Any]]
) -> list[Point]:
    """A point for each combination of the values in `vary`. The last key changes fastest."""
    if not isinstance(vary, Mapping):
        raise InputError('vary takes the values by key, as in {"antennas": [8, 16]}')
    grid = {key: _listed(key, values) for key, values in vary.items()}
    if math.prod(map(len, grid.values())) > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points")
    labels = _combinations({key: _labels(key, values) for key, values in grid.items()})
    # As channels, arrays are not mistaken for lists of settings, and are converted only once.
    if is_array(overrides.get("channel")):
        overrides = overrides | {"channel": as_channel(overrides["channel"])}
    if "channel" in grid:
        grid["channel"] = [as_channel(each) if is_array(each) else each for each in grid["channel"]]
    points = make_points(merge(read_settings(scenario), overrides), _combinations(grid))
    return [replace(point, values=values) for point, values in zip(points, labels, strict=True)]


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary needs a list of values for {key}, not a {type(values).__name__}")
    if not (listed := list(itertools.islice(values, MAX_POINTS + 1))):
        raise InputError(f"vary has no values for {key}")
    try:  # so that the results hold numbers, and a plot's axis is numeric
        return list(map(each.with_plain_numbers, listed)) if (each := setting_of(key)) else listed
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _combinations(grid: Mapping[str, list[Any]]) -> list[Settings]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _labels(key: str, values: list[Any]) -> list[Any]:
    """What stands for each value in the results: plain data as it is, and the rest by a name."""
    labels: list[Any] = []
    for number, value in enumerate(values, 1):
        if key == "channel" and is_array(value):
            labels.append(f"array {number}")
        elif callable(value):
            name = name_of(value)  # which two lambdas share
            labels.append(f"{name} {number}" if name in labels else name)
        else:
            labels.append(value.tolist() if hasattr(value, "tolist") else value)
    return labels


def make_points(base: Settings, variations: Sequence[Settings]) -> list[Point]:
    """All are checked here, so that a mistake does not wait for its turn.

    Code that the settings name is imported, so those of a file must come from `read_settings`.
    """
    varied = {key for values in variations for key in _keys_of(merge({}, values))}
    if inert := sorted(varied & NO_EFFECT):
        raise InputError(f"{inert[0]} has no effect in a sweep, which runs no processes")
    base = with_code_found(base)
    channels: dict[str, Channel | None] = {}
    points = []
    for values in variations:
        settings = with_code_found(merge(base, values))
        channel = settings.pop("channel") if isinstance(settings.get("channel"), Channel) else None
        scenario = validate(settings)
        if not channel:
            code = scenario.channel_function  # two functions may have one name
            source = repr(
                [id(code.function) if code else scenario.channel, scenario.reading_options]
            )
            if source not in channels:
                channels[source] = read_channel(scenario, is_offline=True)
            channel = channels[source]
        points.append(Point(values, load_setup(scenario, channel, is_offline=True)))
        points[-1].setup.check_samples()
    _check_effects([point.setup for point in points], varied)
    return points


def _keys_of(settings: Settings) -> list[str]:
    """Also those inside tables, with dots."""
    tables = {key: settings[key] for key in SECTIONS if isinstance(settings.get(key), dict)}
    return [*settings, *(f"{key}.{name}" for key, table in tables.items() for name in table)]


def _check_effects(setups: list[Setup], varied: set[str]) -> None:
    """Refuse to vary a setting that no point can use, and warn if it is merely set."""
    chosen = (each.scenario.model_dump(exclude_defaults=True) for each in setups)
    given = {key for settings in chosen for key in _keys_of(settings)}
    warnings = []
    if ignored := [key for key in _NEEDS_PROCESSES if key in given - {"nodes_per_process"}]:
        warnings.append(f"A sweep runs no processes, so it ignores {', '.join(ignored)}")
    if any(setup.scenario.device and not setup.scenario.rounds for setup in setups):
        warnings.append("Without `rounds`, a draw is too short for devices to charge")
    if any(setup.ignores_motion for setup in setups):
        warnings.append(MOTION_IGNORED)
    for keys, can_use, needed in _NEEDS:
        for key in () if any(map(can_use, setups)) else keys:
            text = f"{key} has no effect in this sweep, since it needs {needed}"
            if key in varied:
                raise InputError(text)
            if key in given:
                warnings.append(text)
    for text in warnings:
        log.warning("%s", text)
