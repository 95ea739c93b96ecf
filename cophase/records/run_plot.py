"""A run's power by round, for a first look. The report has the fuller charts."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cophase.wording import tick_text
from protocol.arrays import FloatArray

if TYPE_CHECKING:
    from cophase.records.run import Run

_MAX_MARKERS = 60


def plot_run(run: "Run", axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot  # only here, since it starts a backend

        _, axes = pyplot.subplots(figsize=(7, 3.2), layout="constrained")
    has_markers = np.count_nonzero(~run.probe) <= _MAX_MARKERS

    def line(values: FloatArray, label: str, marker: str, style: str) -> None:
        delivered = np.where(run.probe, np.nan, values)
        if np.isfinite(delivered).any():
            marker = marker if has_markers else ""
            axes.plot(run.numbers, delivered, marker=marker, linestyle=style, label=label)

    received = run.measured_power
    line(received, "measured", "o", "-")
    line(run.predicted_power, "predicted", "x", "--")
    if not (np.isfinite(received).any() or run.relative):  # readings are always watts
        received = run.readings.sum(axis=1)
        line(received, "read", "o", "-")
    if np.isfinite(received[run.probe]).any():
        axes.plot(run.numbers[run.probe], received[run.probe], ".", color="grey", label="probe")
    if faults := [each.number for each in run.rounds if each.faults]:
        full_height = axes.get_xaxis_transform()
        axes.vlines(faults, 0, 1, "grey", "dotted", label="fault", transform=full_height)

    axes.set_xlabel("round")
    axes.set_ylabel("total RF power (relative)" if run.relative else "total RF power")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not run.relative:
        axes.yaxis.set_major_formatter(tick_text(axes.get_ylim()[1], "W"))
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return axes
