"""The report's charts of a run over time."""

import math
from itertools import compress
from typing import Any, BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import EngFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from cophase.analysis.diagnosis.optimum import Optima
from cophase.analysis.diagnosis.readings import goes_by_readings, known_mean, read_values
from cophase.analysis.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    drawing,
    legend_above,
    objective_label,
    power_axis,
)
from cophase.records.run import Run
from cophase.wording import excerpt, tick_text
from protocol.arrays import FloatArray

_MAX_FAULT_LABELS = 12
_MAX_TICKS = 48
_MAX_CELLS = (256, 600)  # rows and columns that still get a pixel or two each
_LOG_SPREAD = 30
_MOST_SECONDS = 600  # on an axis; a longer run is shown in minutes


def draw_power(target: BinaryIO, run: Run, optima: Optima | None) -> None:
    """Power in each delivering round, in the run's objective, since the bound is on that."""
    shown = run.delivering
    predicted = np.array([each.value for each in shown.rounds])
    measured = np.array([each.measured_value for each in shown.rounds], float)
    read = read_values(shown) if goes_by_readings(shown) else np.full(len(predicted), np.nan)
    delivered = predicted[predicted > 0]
    logarithmic = len(delivered) > 0 and delivered.max() > _LOG_SPREAD * delivered.min()
    # A factor that leaves failed rounds out, since a logarithmic axis cannot show their zeros.
    kept = np.where((shown.status == "failed") & logarithmic, np.nan, 1)
    # Stray signals can give a failed round power.
    measured = np.where(measured > 0, measured, measured * kept)
    gaps = np.flatnonzero(np.diff(shown.numbers) > 1) + 1

    def line(axes: Axes, values: FloatArray, marker: str, **style: Any) -> None:
        """It is broken where rounds are probes, or are not in the record."""
        if np.isfinite(values).any():
            points = np.insert([shown.numbers, values], gaps, np.nan, axis=1)
            axes.plot(*points, marker=marker if len(values) <= 60 or len(gaps) else "", **style)

    with drawing(target, 3.4) as (_, axes):
        bound = "upper bound (loose)" if optima and optima.is_loose else "upper bound"
        line(axes, shown.upper_bound * kept, "_", ls="--", color=GREY, lw=1, label=bound)
        if optima and optima.by_round:
            axes.plot(
                list(optima.by_round),
                list(optima.by_round.values()),
                "_",
                color=GREEN,
                ms=11,
                mew=2,
                label="true optimum" if run.header.strategy.is_open_loop else "optimum as believed",
            )
        line(axes, predicted * kept, "o", color=ORANGE, mfc="none", label="predicted")
        line(axes, measured, ".", color=BLUE, lw=1.2, label="measured")
        if shown.relative and np.isfinite(read).any():
            line(watts := axes.twinx(), read, ".", color=PURPLE, label="read (right axis)")
            _watts_on_the_right(watts, logarithmic=False)
        else:
            line(axes, read, ".", color=PURPLE, label="read")
        _mark_faults(axes, run, shown)
        power_axis(axes, objective_label(run.goal), shown.relative, logarithmic)
        _add_round_axis_and_legend(axes, shown)


def draw_receivers(target: BinaryIO, run: Run) -> None:
    """Each receiver's mean RF and DC power with its cap, and with real radios what it read."""
    rf, dc = known_mean(run.received_power), known_mean(run.dc_power)
    has_readings = goes_by_readings(run)
    bars = [("predicted RF" if has_readings else "RF", BLUE, rf), ("DC", GREEN, dc)]
    if has_readings:
        bars.insert(1, ("read", PURPLE, known_mean(run.readings)))
    bars = [bar for bar in bars if np.isfinite(bar[2]).any()]
    places, width, caps = np.arange(len(run.receivers)), 0.8 / len(bars), run.goal.power_caps
    rf, dc = np.nan_to_num([bars[0][2], bars[-1][2]])
    served = np.delete(rf, list(caps))
    logarithmic = bool(served.max() > 0 and rf.max() > _LOG_SPREAD * min(rf.min(), dc.max()))
    with drawing(target, 3.0) as (_, axes):
        watts = axes.twinx() if has_readings and run.relative else axes
        for index, (label, colour, powers) in enumerate(bars):
            side = watts if label == "read" else axes
            label += "" if side is axes else " (right axis)"
            side.bar(places - 0.4 + (index + 0.5) * width, powers, width, color=colour, label=label)
        if caps:
            where = np.array(list(caps))
            watts.hlines(list(caps.values()), where - 0.45, where + 0.45, RED, label="cap")
        if watts is not axes:
            _watts_on_the_right(watts, logarithmic and bool((run.readings > 0).any()))
        power_axis(axes, "mean power", run.relative, logarithmic)
        if logarithmic:
            heights = np.nan_to_num([powers for *_, powers in bars]) if watts is axes else rf
            axes.set_ylim(
                max(min(rf.min(), dc.max()) / 10, rf.max() * 1e-8),
                2 * max([heights.max(), *caps.values()]),
            )
        step = math.ceil(len(places) / _MAX_TICKS)
        names = [excerpt(name, 16) for name in run.receivers[::step]]
        axes.set_xticks(
            places[::step], names, rotation=90 if len(names) * max(map(len, names)) > 80 else 0
        )
        legend_above(axes)


def _watts_on_the_right(axes: Axes, logarithmic: bool) -> None:
    """Readings need an axis of their own where predictions are relative."""
    power_axis(axes, "read power", False, logarithmic)
    axes.grid(False)
    axes.spines.right.set_visible(True)


def draw_voltages(target: BinaryIO, run: Run) -> None:
    """Each device's voltage over time. Those that fared worst are named."""
    devices = run.header.stated_devices
    assert devices
    rows = np.flatnonzero(devices.is_device)
    rows = rows[np.lexsort((-np.nan_to_num(run.wake_time[rows], nan=np.inf), run.uptime[rows]))]
    ends = run.time + (run.header.time_step or 0)
    unit, seconds = ("min", 60) if ends[-1] > _MOST_SECONDS else ("s", 1)
    colours = (RED, ORANGE, GREEN, PURPLE)
    with drawing(target, 3.4) as (_, axes):
        axes.plot(ends / seconds, run.voltage[:, rows[len(colours) :]], color=SKY, lw=0.6)
        for row, colour in zip(rows, colours, strict=False):
            name = " " + excerpt(run.receivers[row], 16)  # a legend drops names that start with _
            axes.plot(ends / seconds, run.voltage[:, row], color=colour, lw=1.2, label=name)
        levels = np.unique([devices.on_voltage[rows], devices.off_voltage[rows]])
        axes.hlines(levels, 0, ends[-1] / seconds, GREY, "--", lw=0.8, label="on and off")
        axes.set(xlabel=f"time ({unit})", ylabel="storage voltage (V)", ylim=(0, None))
        axes.margins(x=0)
        axes.grid()
        legend_above(axes)


def draw_nodes(target: BinaryIO, run: Run) -> None:
    """Which nodes applied their phase in which round."""
    names, states = _node_states(run)
    # Rounds that are not in the record get a column, of the state -1, unless they are very many.
    count = int(run.numbers[-1] - run.numbers[0]) + 1
    columns = min(count, max(len(run.rounds), _MAX_CELLS[1]))
    spaced = np.full((len(names), columns), -1)
    np.maximum.at(spaced.T, (run.numbers - run.numbers[0]) * columns // count, states.T)
    states = spaced
    # A cell that several nodes or rounds share shows the worst, so a short fault stays visible.
    for axis, most in enumerate(_MAX_CELLS):
        size = states.shape[axis]
        states = np.maximum.reduceat(
            states, np.linspace(0, size, min(size, most), endpoint=False).astype(int), axis
        )
    count, colours = len(names), ["#cfe5f3", GREY, RED]
    with drawing(target, float(np.clip(1.1 + 0.17 * count, 1.6, 7.0))) as (_, axes):
        extent = (run.numbers[0] - 0.5, run.numbers[-1] + 0.5, count - 0.5, -0.5)
        axes.imshow(
            states,
            ListedColormap(["white", *colours]),
            aspect="auto",
            extent=extent,
            vmin=-1,
            vmax=2,
            interpolation="none",
        )
        for colour, label in zip(colours, ("applied", "round failed", "missing"), strict=True):
            axes.fill([], [], color=colour, label=label)
        _mark_probes(axes, run.numbers[run.probe])
        step = math.ceil(count / _MAX_TICKS)
        axes.set_yticks(
            range(0, count, step), [excerpt(name, 20) for name in names[::step]], fontsize=8
        )
        if step == 1:
            axes.hlines(np.arange(count - 1) + 0.5, *extent[:2], "white", lw=1)
        _add_round_axis_and_legend(axes, run)


def draw_timing(target: BinaryIO, run: Run) -> None:
    """Where each round's time went."""
    parts = {"collect_s": "gathering CSI", "solve_s": "solving", "apply_s": "applying phases"}
    seconds = np.array([[getattr(each, part) for each in run.rounds] for part in parts])
    # A step of no height stands for each gap in the record.
    gaps = np.flatnonzero(np.diff(run.numbers) > 1) + 1
    seconds = np.insert(seconds, gaps, 0, axis=1)
    starts = np.insert(run.numbers, gaps, run.numbers[gaps - 1] + 1)
    edges = np.append(starts, run.numbers[-1] + 1) - 0.5
    with drawing(target, 2.6) as (_, axes):
        for top, part, colour, label in zip(
            seconds.cumsum(axis=0), seconds, (SKY, ORANGE, GREEN), parts.values(), strict=True
        ):
            axes.stairs(top, edges, baseline=top - part, fill=True, color=colour, label=label)
        # One round that waited for its deadline would flatten all others.
        usual = float(np.median(run.latency_s))
        if run.latency_s.max() > 5 * usual > 0:
            axes.set_ylim(0, 4 * usual)
            longest = f"longest: {EngFormatter('s', 1)(run.latency_s.max())}"
            axes.text(1, 1.04, longest, ha="right", transform=axes.transAxes)
        _mark_probes(axes, run.numbers[run.probe])
        axes.yaxis.set_major_formatter(tick_text(axes.get_ylim()[1], "s"))
        axes.grid(axis="y")
        _add_round_axis_and_legend(axes, run)


def _node_states(run: Run) -> tuple[list[str], NDArray[np.int_]]:
    """Row names, and by row and round: 0 for applied, 1 for a failed round, 2 for missing.

    In a large array, the nodes that were never missing share one row.
    """
    missing = np.array([np.isin(run.antennas, each.missing) & each.was_held for each in run.rounds])
    was_known = np.array([np.isin(run.antennas, each.antennas) for each in run.rounds])
    states = np.where(missing | ~was_known, 2, ~run.applied).T
    troubled = (states == 2).any(axis=1)
    if len(states) <= _MAX_TICKS or troubled.all():
        return list(run.antennas), states
    others = f"{'the other' if troubled.any() else 'all'} {(~troubled).sum():,}"
    rows = np.vstack([states[troubled], states[~troubled].max(axis=0)])
    return [*compress(run.antennas, troubled), others], rows


def _add_round_axis_and_legend(axes: Axes, run: Run) -> None:
    axes.set(xlabel="round", xlim=(run.numbers[0] - 0.5, run.numbers[-1] + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(axes)


def _mark_probes(axes: Axes, numbers: NDArray[np.int64]) -> None:
    """A line just above the chart."""
    if len(numbers):
        stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        lines = [[(each[0] - 0.5, 1), (each[-1] + 0.5, 1)] for each in stretches]
        two_points_up = ScaledTranslation(0, 2 / 72, axes.figure.dpi_scale_trans)
        marks = LineCollection(lines, color="black", lw=2, clip_on=False, label="probes")
        marks.set_transform(axes.get_xaxis_transform() + two_points_up)
        axes.add_collection(marks, autolim=False)


def _mark_faults(axes: Axes, whole: Run, shown: Run) -> None:
    """Those of the `whole` run that lie between the first and the last of the rounds `shown`."""
    first, last = shown.numbers[[0, -1]]
    run = Run(whole.header, tuple(each for each in whole.rounds if first <= each.number <= last))
    _mark_probes(axes, run.numbers[run.probe])
    along = axes.get_xaxis_transform()
    for status, colour in (("degraded", ORANGE), ("failed", RED)):
        if spans := [(number - 0.5, 1.0) for number in run.numbers[run.status == status]]:
            axes.broken_barh(
                spans,
                (0, 1),
                transform=along,
                color=colour,
                alpha=0.14,
                lw=0,
                label=f"{status} round",
            )
    injected = [each for each in run.rounds if each.faults]
    for each in injected:
        axes.axvline(each.number - 0.5, color=RED, lw=0.8)
        if len(injected) <= _MAX_FAULT_LABELS:
            axes.annotate(
                excerpt(", ".join(each.faults), 30),
                xy=(each.number - 0.5, 0),
                xycoords=along,
                xytext=(2, 3),
                textcoords="offset points",
                rotation=90,
                fontsize=8,
                color=RED,
            )
