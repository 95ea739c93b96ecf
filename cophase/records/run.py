"""A recorded run as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from coordinator.solver import Goal
from cophase.records.database import read_record
from cophase.records.devices import DeviceTally
from cophase.records.header import Header
from cophase.records.round import Round
from cophase.user_files.reading import FilePath
from cophase.wording import counted
from protocol.arrays import BoolArray, ComplexArray, FloatArray
from protocol.names import receiver_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A recorded run, from `load_run` or `simulate`.

    Its arrays have one entry for each of the R rounds, and follow `antennas` (N) and `receivers`
    (K).

    Attributes:
        rounds: Each round as an object.
    """

    header: Header
    rounds: tuple[Round, ...]

    def __repr__(self) -> str:
        antennas, receivers = len(self.antennas), len(self.receivers)
        sizes = f"{counted(antennas, 'antenna')}, {counted(receivers, 'receiver')}"
        return f"<Run: {counted(len(self.rounds), 'round')}, {sizes}>"

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Plot the total RF power by round, measured and predicted, with probes and faults.

        Without an emulated air, the sum of the readings stands for the measured power, unless
        the run's powers are relative.

        Args:
            axes: Matplotlib axes to draw on. The default is a new pyplot figure.

        Returns:
            The axes. A notebook shows them; in a script, call `.figure.savefig("power.png")`.
        """
        from cophase.records.run_plot import plot_run

        return plot_run(self, axes)

    @property
    def goal(self) -> Goal:
        """What the run was solved for."""
        return self.header.solver_goal

    @property
    def settings(self) -> dict[str, Any]:
        """Every scenario key, with the value that the run had."""
        return self.header.settings

    @property
    def versions(self) -> dict[str, str]:
        """The versions of cophase, its main libraries and the protocol, by name."""
        return self.header.versions

    @property
    def waveform_hash(self) -> str:
        """The SHA-256 of the stored waveform, in hexadecimal."""
        return self.header.waveform.hash.hex()

    @property
    def relative(self) -> bool:
        """Whether powers come from uncalibrated gains, and so are not watts.

        A real coordinator's `closed-loop` or `power-only` learns the scale, and predicts watts.
        """
        return self.header.has_relative_powers

    @cached_property
    def antennas(self) -> tuple[str, ...]:
        """The names of all N antennas that were ever in the array."""
        lists = {each.antennas for each in self.rounds}
        return (
            lists.pop()
            if len(lists) == 1
            else tuple(sorted({name for names in lists for name in names}))
        )

    @cached_property
    def receivers(self) -> tuple[str, ...]:
        """The K names."""
        count = max((len(each.csi) for each in self.rounds), default=0)
        return tuple(self.header.receivers) or receiver_names(count)

    @cached_property
    def numbers(self) -> NDArray[np.int64]:
        """The R rounds' numbers."""
        return np.array([each.number for each in self.rounds], np.int64)

    @cached_property
    def time(self) -> FloatArray:
        """R times at which the rounds began, in seconds from the first: emulated, or else real."""
        return self._series("time")

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """R texts, each of which is "ok", "degraded" or "failed"."""
        return np.array([each.status for each in self.rounds], str)

    @cached_property
    def probe(self) -> BoolArray:
        """R booleans: whether the round was held to learn, not to deliver."""
        return np.array([each.probe for each in self.rounds], bool)

    @cached_property
    def delivering(self) -> "Run":
        """The same run without its probes."""
        return Run(self.header, tuple(each for each in self.rounds if not each.probe))

    @cached_property
    def predicted_power(self) -> FloatArray:
        """R totals of RF power, from what the nodes reported and acknowledged."""
        return self._series("predicted_power")

    @cached_property
    def measured_power(self) -> FloatArray:
        """R totals of RF power on the emulated air, or NaN where there was none."""
        return self._series("measured_power")

    @cached_property
    def independent_power(self) -> FloatArray:
        """R totals of RF power that the same nodes would deliver with independent signals."""
        return self._series("independent_power")

    @cached_property
    def gain_db(self) -> FloatArray:
        """R gains of the total RF power over `independent_power`; not finite if none was sent."""
        return self._series("gain_db")

    @cached_property
    def value(self) -> FloatArray:
        """R values of the objective, as predicted."""
        return self._series("value")

    @cached_property
    def measured_value(self) -> FloatArray:
        """R values of the objective on the emulated air, or NaN where there was none."""
        return self._series("measured_value")

    @cached_property
    def missed_window(self) -> BoolArray:
        """R booleans: whether the reports took longer than `pilot_window`."""
        return np.array([each.missed_window for each in self.rounds], bool)

    @cached_property
    def held_power(self) -> FloatArray:
        """R totals of RF power, averaged over the time for which the phases were held, or NaN."""
        return self._series("held_power")

    @cached_property
    def duty(self) -> FloatArray:
        """R shares of the real time since the round before in which the beam was up, or NaN."""
        return self._series("duty")

    @cached_property
    def energy(self) -> FloatArray:
        """R×K joules that the harvesters gave, as in `Round`, or NaN."""
        return self._by_receiver("energy", np.nan)

    @cached_property
    def upper_bound(self) -> FloatArray:
        """R bounds on the predicted objective."""
        return self._series("upper_bound")

    @cached_property
    def latency_s(self) -> FloatArray:
        """R times from the requests to the last acknowledgement."""
        return self._series("latency_s")

    @cached_property
    def received_power(self) -> FloatArray:
        """R×K: measured if there was an air, and else predicted."""
        return self._by_receiver("received_power")

    @cached_property
    def dc_power(self) -> FloatArray:
        """R×K watts out of the harvesters."""
        return self._by_receiver("dc_power")

    @cached_property
    def voltage(self) -> FloatArray:
        """R×K volts in the devices' storage at each round's end, or NaN."""
        return self._by_receiver("voltage", np.nan)

    @cached_property
    def awake(self) -> BoolArray:
        """R×K: whether each receiver was awake at the round's end."""
        return self._by_receiver("awake").astype(bool)

    @property
    def wake_time(self) -> FloatArray:
        """K seconds until each receiver was first awake, or NaN if it never was."""
        return self.tally.wake_time

    @property
    def uptime(self) -> FloatArray:
        """K shares of the time since then in which it was awake, or 0 if it never was."""
        return self.tally.uptime

    @cached_property
    def tally(self) -> DeviceTally:
        tally = DeviceTally()
        for each in self.rounds:
            tally.add(each)
        return tally

    @cached_property
    def readings(self) -> FloatArray:
        """R×K watts as the receivers reported them, with NaN for none."""
        return self._by_receiver("readings", np.nan)

    @cached_property
    def learned_scales(self) -> FloatArray:
        """R×K factors from predicted power to readings, as believed in each round, or NaN."""
        return self._by_receiver("learned_scales", np.nan)

    @cached_property
    def learned_errors(self) -> ComplexArray:
        """R×N factors by which the nodes were believed to be off in each round, or NaN."""

        def column(each: Round) -> ComplexArray:
            if each.learned_errors is None:
                return np.full((len(each.antennas), 1), np.nan, complex)
            return each.learned_errors[:, None]

        return self._by_antenna(column, complex(np.nan))[..., 0]

    @cached_property
    def csi(self) -> ComplexArray:
        """R×K×N, NaN where a node did not report."""
        columns = self._by_antenna(
            lambda each: np.where(each.reported, each.csi, np.nan).T, complex(np.nan)
        )
        return columns.transpose(0, 2, 1)

    @cached_property
    def channel(self) -> ComplexArray:
        """R×K×N gains: the true ones if there was an air, and else the coordinator's."""
        return self._by_antenna(lambda each: each.channel.T, complex(np.nan)).transpose(0, 2, 1)

    @cached_property
    def weights(self) -> ComplexArray:
        """R×N×beams, as commanded. Rounds with fewer beams are padded with zeros."""
        return self._by_antenna(lambda each: each.weights, 0j)

    @cached_property
    def applied(self) -> BoolArray:
        """R×N: whether each node acknowledged its command."""
        return self._by_antenna(lambda each: each.applied[:, None], False)[..., 0]

    def _series(self, name: str) -> FloatArray:
        return np.array([getattr(each, name) for each in self.rounds], float)

    def _by_receiver(self, name: str, fill: float = 0.0) -> FloatArray:
        table = np.full((len(self.rounds), len(self.receivers)), fill)
        for row, each in zip(table, self.rounds, strict=True):
            if (values := getattr(each, name)) is not None:
                row[: len(each.csi)] = values
        return table

    def _by_antenna(self, rows_of: Callable[[Round], NDArray[Any]], fill: complex) -> NDArray[Any]:
        position = {name: index for index, name in enumerate(self.antennas)}
        parts = [rows_of(each) for each in self.rounds]
        table = np.full(
            (len(parts), len(position), max((part.shape[1] for part in parts), default=1)), fill
        )
        for layer, part, each in zip(table, parts, self.rounds, strict=True):
            layer[[position[name] for name in each.antennas], : part.shape[1]] = part
        return table


def load_run(path: FilePath) -> Run:
    """Read a record that `--out` wrote, also while it is still being written.

    Args:
        path: The SQLite file.

    Returns:
        The whole run, in memory.

    Raises:
        InputError: The file is missing, damaged, not a record, or from a newer cophase.
    """
    return Run(*read_record(path))
