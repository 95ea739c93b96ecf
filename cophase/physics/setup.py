"""A scenario with its files read, its names resolved and its defaults filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from antenna_node.waveform import Waveform
from coordinator.solver import Goal
from coordinator.strategies import Strategy, Task
from cophase.channel_files import Channel
from cophase.physics.devices import Devices
from cophase.physics.harvesters import Harvest
from cophase.physics.own_channel import FirstAnswer, OwnChannel
from cophase.physics.randomness import Randomness
from cophase.physics.rooms import RoomModel
from cophase.physics.stated_geometry import StatedGeometry
from cophase.settings.kinds import MAX_COUNT
from cophase.settings.resolving import goal_of, one_each, strategy_of, task_of
from cophase.settings.room import Room
from cophase.settings.scenario import Scenario
from protocol.arrays import FloatArray
from protocol.errors import InputError
from protocol.limits import MAX_MAGNITUDE, MAX_NODES, MAX_RECEIVERS
from protocol.names import antenna_names, receiver_names

DEFAULT_ANTENNAS = 8
DEFAULT_RECEIVERS = 10
MAX_MODEL_LINKS = 2**24
MAX_SAMPLES = 2**26
MOTION_IGNORED = (
    'With room.model = "rician", receivers stand still within a round, so receiver_speed costs '
    'nothing during pilot_delay or in held_power; set room.model = "multipath"'
)
_WIRE_LIMITS = f"a run has at most {MAX_NODES:,} antennas and {MAX_RECEIVERS:,} receivers"
_SWEEP_LIMITS = (
    f"a sweep has at most {MAX_COUNT:,} antennas and as many receivers; antennas times receivers "
    f"may be {MAX_MODEL_LINKS:,}, and antennas times the waveform's length {MAX_SAMPLES:,}"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    scenario: Scenario
    channel: Channel | None
    antennas: tuple[str, ...]
    receivers: tuple[str, ...]
    power_limits: FloatArray
    calibration_offsets: FloatArray  # radians
    goal: Goal
    waveform: Waveform
    harvest: Harvest
    # From the setting `calibration`, by name.
    known_errors: dict[str, complex] = field(default_factory=dict)
    known_scales: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        channel: Channel | None,
        waveform: Waveform,
        harvest: Harvest,
        *,
        is_offline: bool = False,
    ) -> Self:
        """Check the settings against each other, and against what their files held.

        Work that `is_offline` has no nodes, so its array may be larger than the wire allows.
        """
        _check_counts(scenario, is_offline)
        _check_channel_keys(scenario, channel)
        room = scenario.room or Room()
        in_file = (channel.antennas, channel.receivers) if channel else ((), ())
        antennas = _names("antennas", scenario.antennas, in_file[0], room.antenna_points)
        receivers = _names("receivers", scenario.receivers, in_file[1], room.receiver_points)
        _check_directions(room, len(antennas))
        if not is_offline and (len(antennas) > MAX_NODES or len(receivers) > MAX_RECEIVERS):
            raise InputError(_WIRE_LIMITS)
        if not channel and len(antennas) * len(receivers) > MAX_MODEL_LINKS:
            raise InputError(f"antennas times receivers may be {MAX_MODEL_LINKS:,} at most")
        return cls(
            scenario=scenario,
            channel=channel,
            antennas=antennas,
            receivers=receivers,
            power_limits=one_each(
                "antenna_power", scenario.antenna_power, antennas, 1 / len(antennas)
            ),
            calibration_offsets=np.radians(
                one_each("calibration_offset_deg", scenario.calibration_offset_deg, antennas, 0)
            ),
            goal=goal_of(scenario, receivers),
            waveform=waveform,
            harvest=harvest,
        )

    @property
    def relative(self) -> bool:
        """Whether powers are in unknown units."""
        return self.channel is not None and not self.scenario.calibrated

    @property
    def own_channel(self) -> OwnChannel | None:
        """The model that asks a user's function, if the channel is one."""
        return self.channel.model if isinstance(self.channel, FirstAnswer) else None

    @property
    def is_multipath(self) -> bool:
        return bool(self.scenario.room and self.scenario.room.model == "multipath")

    @property
    def ignores_motion(self) -> bool:
        """Whether receivers move in a room that cannot follow them within a round."""
        room = self.scenario.room
        return bool(room and room.receiver_speed and not self.is_multipath)

    def limits_by_name(self) -> dict[str, float]:
        return dict(zip(self.antennas, self.power_limits.tolist(), strict=True))

    @property
    def strategy(self) -> type[Strategy]:
        return strategy_of(self.scenario)

    @property
    def pilot_window(self) -> float | None:
        """It is off under caps, since old and new commands on the air together undo a null."""
        return None if self.goal.power_caps else self.scenario.pilot_window

    @property
    def duty(self) -> float:
        """The share of a time step in which the beam is up, where there is no real time."""
        if not (self.strategy.needs_csi or self.goal.power_caps):
            return 1.0  # nodes go from one command straight to the next
        silence = self.pilot_window or self.scenario.pilot_delay
        return max(1 - silence / self.scenario.time_step, 0.0)

    @property
    def has_meters(self) -> bool:
        """Whether an emulation runs receivers, which it does only if something needs them."""
        scenario = self.scenario
        is_asked_for = scenario.reading_noise_db or scenario.reading_floor or scenario.settling_time
        return self.strategy.needs_readings or bool(is_asked_for or scenario.device)

    def task(self, seed: int | None = None) -> Task:
        """What the strategy is told, in the run with this seed or else the scenario's."""
        seed = self.scenario.seed if seed is None else seed
        task = task_of(self.scenario, self.goal, self.receivers, len(self.antennas), seed)
        return replace(
            task,
            known_errors=self.known_errors,
            known_scales=self.known_scales,
            devices=self.devices(),
            geometry=self.stated_geometry(seed) if self.strategy.needs_geometry else None,
        )

    def devices(self) -> Devices | None:
        """None without the table `device`. Raises InputError if that cannot be used."""
        if not self.scenario.device:
            return None
        devices = Devices.of(self.scenario.device, self.receivers, self.harvest, self.duty)
        if devices.is_device[list(self.goal.power_caps)].any():
            raise InputError(
                "a receiver with a power cap cannot have device.capacitance, since its cap could "
                "not be kept while it sleeps; give the capacitances by name"
            )
        if self.scenario.harvester.envelope and self.harvest.depends_on_voltage:
            raise InputError(
                "devices cannot be charged with both harvester.envelope and a table with voltages; "
                "leave one of them out"
            )
        return devices

    def stated_geometry(self, seed: int) -> StatedGeometry | None:
        """None without a room. The seed places what the scenario gives no positions for."""
        if not self.scenario.room:
            return None
        shape = (len(self.receivers), len(self.antennas))
        return StatedGeometry.of(RoomModel(self.scenario, shape, Randomness(seed)), self.antennas)

    def check_beams(self, beams: int) -> None:
        if beams > len(self.waveform):
            raise InputError(
                f"{beams} beams need a waveform of that many samples; raise waveform_length"
            )

    def check_fits_the_wire(self) -> None:
        if self.channel and np.linalg.norm(self.channel.blocks, axis=1).max() > MAX_MAGNITUDE:
            raise InputError(
                f"the channel has gains above {MAX_MAGNITUDE:g}, the most that a node can report"
            )
        self.check_samples()

    def check_samples(self) -> None:
        if len(self.antennas) * len(self.waveform) > MAX_SAMPLES:
            raise InputError(f"antennas times the waveform's length may be {MAX_SAMPLES:,} at most")


def check_harvester_has_watts(scenario: Scenario) -> None:
    """For gains that come from outside, whose scale may be unknown."""
    model = scenario.harvester.model
    if scenario.device and not scenario.calibrated:
        raise InputError("the table device needs watts; set calibrated if gains are absolute")
    if not (scenario.calibrated or scenario.harvester.is_proportional):
        what = "harvester.sensitivity" if model == "linear" else f"the {model} harvester"
        raise InputError(f"{what} needs watts; set calibrated if gains are absolute")


def _check_counts(scenario: Scenario, is_offline: bool) -> None:
    """This comes before a name is made for each."""
    for count, on_wire in ((scenario.antennas, MAX_NODES), (scenario.receivers, MAX_RECEIVERS)):
        if isinstance(count, int) and count > (MAX_COUNT if is_offline else on_wire):
            raise InputError(_SWEEP_LIMITS if is_offline else _WIRE_LIMITS)


def _check_channel_keys(scenario: Scenario, channel: Channel | None) -> None:
    given = [key for key, value in scenario.reading_options.items() if value]
    if given and (scenario.channel_function or not scenario.channel):
        raise InputError(
            f"{given[0]} says how to read a channel file, but no channel file is given"
        )
    if channel:
        if scenario.room or scenario.fading_correlation is not None:
            key = "room" if scenario.room else "fading_correlation"
            source = "function" if scenario.channel_function else "file"
            raise InputError(f"{key} cannot be used with a channel {source}")
        check_harvester_has_watts(scenario)


def _check_directions(room: Room, antennas: int) -> None:
    if room.antenna_directions and (count := len(room.antenna_directions)) not in (1, antennas):
        raise InputError(
            f"room.antenna_directions has {count} entries, but there must be 1 or {antennas}"
        )


def _names(
    key: str,
    given: int | list[str] | None,
    in_file: tuple[str, ...],
    positions: Sequence[object] | None,
) -> tuple[str, ...]:
    """The antennas' or the receivers' names, from the setting, the channel file and the room."""
    numbered = antenna_names if key == "antennas" else receiver_names
    default = DEFAULT_ANTENNAS if key == "antennas" else DEFAULT_RECEIVERS
    count = len(given) if isinstance(given, list) else given
    fixed = len(in_file or positions or ())
    if count and fixed and count != fixed:
        source = "channel has" if in_file else "room has positions for"
        raise InputError(f"{key} is {count}, but the {source} {fixed}")
    if not isinstance(given, list):
        return in_file or numbered(count or fixed or default)
    if in_file and in_file not in (numbered(fixed), tuple(given)):
        raise InputError(f"{key}: the channel file names them itself; leave the list out")
    return tuple(given)
