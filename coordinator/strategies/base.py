"""The interface of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from coordinator.planning import Feedback, Plan, Reports, make_plan
from coordinator.solver import Goal
from protocol.arrays import BoolArray, ComplexArray, FloatArray


class Geometry(Protocol):
    """Where a room's antennas and receivers are stated to be. The truth may differ."""

    @property
    def antennas(self) -> Sequence[str]:
        """The names of all N antennas, also of those that miss a round."""

    @property
    def antenna_positions(self) -> FloatArray:
        """N×3 metres."""

    @property
    def carrier_hz(self) -> float:
        """The carrier frequency."""

    def receiver_positions(self, round_number: int) -> FloatArray:
        """K×3 metres in that round."""

    def free_space(self, round_number: int) -> ComplexArray:
        """The K×N gains of the direct paths in that round, with the antennas' pattern."""


class StatedHarvest(Protocol):
    @property
    def depends_on_voltage(self) -> bool: ...

    def __call__(self, rf: FloatArray, volts: FloatArray | None = None) -> FloatArray: ...


class StatedDevices(Protocol):
    """The scenario's harvester and devices. `cophase.physics.devices` documents the members."""

    @property
    def on_voltage(self) -> FloatArray: ...

    @property
    def off_voltage(self) -> FloatArray: ...

    @property
    def max_voltage(self) -> FloatArray: ...

    @property
    def load(self) -> FloatArray: ...

    @property
    def leakage(self) -> FloatArray: ...

    @property
    def harvest(self) -> StatedHarvest: ...

    @property
    def is_device(self) -> BoolArray: ...

    @property
    def is_overloaded(self) -> BoolArray: ...

    def ceiling(self, rf: FloatArray) -> FloatArray: ...

    def joules_at(self, volts: FloatArray) -> FloatArray: ...

    def volts_at(self, joules: FloatArray) -> FloatArray: ...

    def at_first(self) -> Any: ...

    def after(self, before: Any, seconds: float, rf: FloatArray) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class Task:
    """All that a strategy is told before its first round.

    Attributes:
        goal: The solver's options: `objective`, `receiver_weights`, `power_caps` and so on.
        receivers: The K names, or none if the coordinator was not told them.
        antenna_count: How many antennas the run expects. Fewer may answer in a round.
        seed: For the strategy's own random numbers. The emulated world cannot be derived from it.
        max_probes: The most probes to spend on one search, or None to let the strategy decide.
        lift_caps_while_probing: Whether probes may exceed the caps.
        known_errors: Each node's complex error by name, as an earlier run learned it.
        known_scales: Each receiver's scale by name, likewise.
        geometry: The room's stated positions, for a strategy that `needs_geometry`.
        devices: The stated harvester and devices, if the scenario has the table `device`.
    """

    goal: Goal = field(default_factory=Goal)
    receivers: tuple[str, ...] = ()
    antenna_count: int = 0
    seed: int = 0
    max_probes: int | None = None
    lift_caps_while_probing: bool = False
    known_errors: Mapping[str, complex] = field(default_factory=dict)
    known_scales: Mapping[str, float] = field(default_factory=dict)
    geometry: Geometry | None = None
    devices: StatedDevices | None = None


class Strategy(ABC):
    """Decides what the antennas send in each round. Subclass it, and write `plan`.

    One object serves a run, and a new one takes over when the coordinator restarts. It knows only
    what nodes report and what receivers read. Its methods are never called at the same time.

    Args:
        task: The goal and the other settings. It is kept as `self.task`.

    Attributes:
        needs_csi: If a subclass sets this to False, nodes need not measure the channel.
        needs_readings: If a subclass sets this to False, it runs without receivers.
        needs_geometry: If a subclass sets this to True, it needs a room, and gets `task.geometry`.
        may_probe: If a subclass sets this to False, sweeps leave out what concerns probes.
        takes_calibration: If a subclass sets this to False, the setting `calibration` is refused.
        predicts_readings: If a subclass sets this to True, its predicted powers are taken for
            watts even where a real coordinator's CSI is relative.
        follows_drift: If a subclass sets this to True, a real coordinator waits its `interval`
            after a probe too, and the report suggests no other tracker.
        undoes_lasting_errors: Whether the report counts the radios' lasting errors as part of the
            channel. By default it does for a strategy that needs readings and has a `learn`.
    """

    needs_csi = True
    needs_readings = True
    needs_geometry = False
    may_probe = True
    takes_calibration = True
    predicts_readings = False
    follows_drift = False
    undoes_lasting_errors: bool | None = None

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod  # noqa: B027 - optional
    def check(cls, task: Task) -> None:
        """Refuse a task that the strategy cannot serve.

        This class method is optional, and is called before the run.

        Raises:
            InputError: Raise this with the reason, which the user is then shown.
        """

    @abstractmethod
    def plan(self, reports: Reports) -> Plan | ArrayLike:
        """Choose the weights for the antennas that have reported.

        It is called again for the same round if a node leaves meanwhile.

        Args:
            reports: The names, CSI and power limits of the N antennas that answered.

        Returns:
            A `Plan`, or just its weights for a round that delivers.

        Raises:
            Exception: Any error fails this round with its message, and nothing is sent.
        """

    def learn(self, feedback: Feedback) -> None:  # noqa: B027 - optional
        """Take in a round's readings. It is called after each round that did not fail.

        Args:
            feedback: The weights that were sent, and the K watts that the receivers read.
        """

    def solve(self, reports: Reports, channel: ComplexArray) -> Plan:
        """Find the best plan for the task's goal, on a channel that you believe in.

        Args:
            reports: What `plan` was given.
            channel: K×N gains, for the antennas in `reports`.

        Returns:
            A plan that delivers, and that predicts its power from `channel`.

        Raises:
            InputError: The solver cannot use the channel, or cannot meet the goal.
        """
        return replace(make_plan(replace(reports, csi=channel), self.task.goal), channel=channel)
