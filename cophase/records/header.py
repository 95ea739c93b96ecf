"""What a record says of a run as a whole. It is plain data, so that any release can read it."""

import json
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from importlib import metadata
from typing import Any, Literal, Self

import numpy as np
import zmq

from antenna_node.waveform import Waveform
from coordinator.solver import Goal
from coordinator.strategies import Task, Traits
from cophase.physics.devices import Devices
from cophase.physics.harvesters import Harvest, make_harvest
from cophase.physics.randomness import Randomness
from cophase.physics.rooms import RoomModel, make_room
from cophase.physics.setup import Setup
from cophase.physics.stated_geometry import StatedGeometry
from cophase.physics.world import World
from cophase.settings.harvester import Harvester, keys_for_model
from cophase.settings.loading import validate
from cophase.settings.scenario import WorldSettings
from protocol import limits

Origin = Literal["coordinator", "testbed", "simulation"]


def versions() -> dict[str, str]:
    packages = ("cophase", "numpy", "scipy", "pyzmq", "msgpack")
    return {
        **{name: metadata.version(name) for name in packages},
        "libzmq": zmq.zmq_version(),
        "python": platform.python_version(),
        "protocol": f"{limits.MAJOR}.{limits.MINOR}",
    }


@dataclass(frozen=True, kw_only=True)
class Header:
    """Each field but the waveform is one key of the record. A new field needs a default."""

    waveform: Waveform
    settings: dict[str, Any]
    goal: dict[str, Any]
    receivers: list[str]  # empty if the coordinator was not told
    relative: bool
    traits: dict[str, bool]  # of the strategy
    origin: Origin = "coordinator"
    versions: dict[str, str] = field(default_factory=versions)
    # What the setting `calibration` held, so that a replay needs no file.
    known_errors: dict[str, list[float]] = field(default_factory=dict)  # real and imaginary part
    known_scales: dict[str, float] = field(default_factory=dict)
    stated_geometry: dict[str, Any] | None = None  # if the scenario has a room
    channel_doubts: list[str] = field(default_factory=list)  # the warnings of a file's reader
    # Of a table: watts in, watts out and perhaps volts, so that a replay or report needs no file.
    harvester_points: list[list[float]] = field(default_factory=list)
    device_duty: float | None = None  # the share of a round in which devices charge
    # Only an emulation knows the rest.
    time_step: float | None = None
    power_limits: list[float] = field(default_factory=list)
    radio_gains: list[float] = field(default_factory=list)  # on amplitudes, short of clipping
    # size, antenna_positions (the true ones), stated_antenna_positions and carrier_hz
    geometry: dict[str, Any] | None = None
    oscillators: dict[str, Any] | None = None  # frequency_offsets_hz and linewidth_hz

    @classmethod
    def of_setup(cls, setup: Setup, **others: Any) -> Self:
        stated = setup.stated_geometry(setup.scenario.seed)
        values = {
            "harvester_points": [each.tolist() for each in setup.harvest.points or ()],
            "device_duty": setup.duty if setup.scenario.device else None,
            "settings": setup.scenario.model_dump(by_alias=True),
            "goal": vars(setup.goal),
            "receivers": setup.receivers,
            "relative": setup.relative,
            "traits": vars(Traits.of(setup.strategy)),
            "known_errors": {name: [e.real, e.imag] for name, e in setup.known_errors.items()},
            "known_scales": setup.known_scales,
            "stated_geometry": vars(stated) if stated else None,
            "channel_doubts": setup.channel.warnings if setup.channel else [],
        }
        return cls(waveform=setup.waveform, **json.loads(json.dumps(values | others, default=str)))

    @classmethod
    def of_world(cls, world: World, origin: Origin) -> Self:
        scenario, model, geometry = world.setup.scenario, world.model, None
        if isinstance(model, RoomModel):
            geometry = {
                "size": model.room.size,
                "antenna_positions": model.antenna_positions.tolist(),
                "stated_antenna_positions": model.stated_antenna_positions.tolist(),
                "carrier_hz": model.carrier_hz,
            }
        return cls.of_setup(
            world.setup,
            origin=origin,
            time_step=scenario.time_step,
            power_limits=world.setup.power_limits.tolist(),
            radio_gains=world.impairments.gains.tolist(),
            geometry=geometry,
            oscillators={
                "frequency_offsets_hz": world.oscillators.offsets_hz.tolist(),
                "linewidth_hz": scenario.linewidth_hz,
            },
        )

    @classmethod
    def of_values(cls, values: dict[str, Any], waveform: Waveform) -> Self:
        return cls(waveform=waveform, **_known_to(cls, values))

    def as_json(self) -> dict[str, str]:
        """By key. The waveform's samples are stored apart."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        values |= {
            "seed": self.settings["seed"],
            "waveform_hash": values.pop("waveform").hash.hex(),
        }
        return {key: json.dumps(value) for key, value in values.items()}

    @property
    def is_emulated(self) -> bool:
        """Whether an air measured the rounds."""
        return self.origin != "coordinator"

    @cached_property
    def strategy(self) -> Traits:
        return Traits(**_known_to(Traits, self.traits))

    @property
    def has_relative_powers(self) -> bool:
        """With real radios, a prediction of the readings is watts even if the CSI is relative."""
        return self.relative and (self.is_emulated or not self.strategy.predicts_readings)

    @cached_property
    def solver_goal(self) -> Goal:
        """The recorded goal. Options that the record does not have keep their defaults."""
        options = _known_to(Goal, self.goal)
        options["power_caps"] = {int(k): watts for k, watts in options["power_caps"].items()}
        options["receiver_weights"] = options["receiver_weights"] and tuple(
            options["receiver_weights"]
        )
        return Goal(**options)

    def with_calibration(self, task: Task) -> Task:
        """The task, with the errors and scales that the run started from."""
        errors = {name: complex(*parts) for name, parts in self.known_errors.items()}
        return replace(task, known_errors=errors, known_scales=self.known_scales)

    @cached_property
    def harvester(self) -> Harvester:
        recorded = self.settings["harvester"]
        return validate({"harvester": keys_for_model(recorded["model"], recorded)}).harvester

    @cached_property
    def harvest(self) -> Harvest | None:
        """None for a table in a record before format 3, which kept only the file's name."""
        points = tuple(map(np.array, self.harvester_points)) or None
        if self.harvester.model == "table" and not points:
            return None
        return make_harvest(self.harvester, self.settings.get("sample_rate_hz", 0), points)

    @cached_property
    def stated_devices(self) -> Devices | None:
        """As the run's strategy was told them."""
        if self.device_duty is None:
            return None
        device = validate({"device": self.settings["device"]}).device
        assert device and self.harvest
        return Devices.of(device, tuple(self.receivers), self.harvest, self.device_duty)

    @property
    def is_device(self) -> list[bool]:
        """For each receiver, or empty if there are no devices."""
        return self.stated_devices.is_device.tolist() if self.stated_devices else []

    def geometry_for_task(self, antennas: Sequence[str]) -> StatedGeometry | None:
        """The positions that the run's scenario stated, or None if it had no room."""
        if self.stated_geometry:
            return StatedGeometry(**_known_to(StatedGeometry, self.stated_geometry))
        room = self.room_model()  # a record of format 1 has only this
        return StatedGeometry.of(room, antennas) if room else None

    def room_model(self) -> RoomModel | None:
        """The room that the run was emulated in, if there was one."""
        if not self.geometry:
            return None
        world = {key: self.settings[key] for key in WorldSettings.names() if key in self.settings}
        positions = self.geometry.get(
            "stated_antenna_positions", self.geometry["antenna_positions"]
        )
        world |= {"room": world["room"] | {"antenna_positions": positions}, "harvester": {}}
        scenario = validate(world)
        return make_room(scenario, (len(self.receivers), len(positions)), Randomness(scenario.seed))


def _known_to(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    return {each.name: values[each.name] for each in fields(kind) if each.name in values}
