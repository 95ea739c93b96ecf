"""The report's charts of how a strategy learned, and what."""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from matplotlib.ticker import MaxNLocator

from coordinator.planning import make_plan, received_power
from cophase.analysis.diagnosis.learned_drift import LearnedDrift
from cophase.analysis.diagnosis.losses import Diagnosis, judged_goal, spread_over
from cophase.analysis.diagnosis.radio_errors import LearnedErrors, RadioErrors
from cophase.analysis.diagnosis.readings import known_mean, read_values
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
from cophase.wording import excerpt

_MAX_TICKS = 48
_MAX_SOLVES = 40
_NODES_NAMED = 4
_MAX_LINKS = 500_000  # over all the probes that are solved


def draw_convergence(target: BinaryIO, run: Run, diagnosis: Diagnosis | None) -> None:
    """The objective against the number of probes so far: measured, or else as it was read."""
    is_emulated = bool(run.rounds[0].measurement)
    measured = np.array([each.measured_value for each in run.rounds], float)
    values = measured if is_emulated else read_values(run)
    probes = np.cumsum(run.probe)
    is_sent = ~run.probe & (run.status != "failed")
    pauses = np.unique(probes[is_sent])
    delivered = [known_mean(values[is_sent & (probes == count)]) for count in pauses]
    with drawing(target, 3.2) as (_, axes):
        if diagnosis:
            axes.axhline(diagnosis.ideal, color=GREEN, ls="--", lw=1, label="ideal array")
        axes.plot(probes[run.probe], values[run.probe], ".", color=GREY, ms=4, label="probe")
        if is_emulated and (early := _values_if_stopped(run)):
            places = probes[np.searchsorted(run.numbers, list(early))]
            axes.plot(places, list(early.values()), ".", color=ORANGE, label="had it stopped here")
        if len(pauses):
            axes.plot(pauses, delivered, "D", color=BLUE, label="delivered next")
        power_axis(axes, objective_label(run.goal), run.relative and is_emulated)
        axes.set(xlabel="probes so far", xlim=(0, 1.03 * probes[-1] + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend_above(axes)


def _values_if_stopped(run: Run) -> dict[int, float]:
    """By round: what the errors that were believed during a probe would have delivered."""
    probes = [each for each in run.rounds if each.probe and each.learned_errors is not None]
    if not probes or run.goal.power_caps:  # under caps a strategy keeps a margin of its own
        return {}
    radios, goal, values = RadioErrors(run), judged_goal(run), {}
    for each in spread_over(probes, min(_MAX_SOLVES, _MAX_LINKS // probes[0].csi.size)):
        assert each.learned_errors is not None
        scales = np.ones(len(each.csi)) if each.learned_scales is None else each.learned_scales
        believed = np.nan_to_num(np.sqrt(scales)[:, None] * each.csi * each.learned_errors)
        weights = make_plan(replace(each, csi=believed).reports, goal).weights
        true = (each.channel * radios.of(each))[:, each.reported]
        values[each.number] = goal.value(received_power(true, weights))
    return values


def draw_errors(target: BinaryIO, errors: LearnedErrors) -> None:
    """Each node's learned phase and gain, and in an emulation the true ones."""
    places = np.arange(len(errors.names))
    size = float(np.clip(45 / np.sqrt(len(places)), 2, 7))
    styles = [
        {"label": "learned", "color": BLUE, "ms": 0.6 * size},
        {"label": "true", "color": ORANGE, "ms": 1.3 * size, "mfc": "none"},
    ]
    with drawing(target, 4.4) as (figure, whole):
        whole.remove()
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        for (phases, gains), style in zip(errors.phases_and_gains(), styles, strict=False):
            above.plot(places, phases, "o", **style)
            below.plot(places, gains, "o", **style)
        above.set(ylabel="phase error (°)", yticks=range(-180, 181, 90))
        reach = max(1.0, *np.abs(below.get_ylim()))  # so that rounding does not look like an error
        below.set(ylabel="gain error (dB)", ylim=(-reach, reach))
        step = math.ceil(len(places) / _MAX_TICKS)
        names = [excerpt(name, 16) for name in errors.names[::step]]
        is_crowded = len(names) * max(map(len, names)) > 80
        below.set_xticks(places[::step], names, rotation=90 if is_crowded else 0, fontsize=8)
        above.grid()
        below.grid()
        legend_above(above)


def draw_drift(target: BinaryIO, drift: LearnedDrift) -> None:
    """Each node's learned turn over time, and in an emulation the true one."""
    named = np.argsort(-drift.unrest)[:_NODES_NAMED].tolist()
    with drawing(target, 3.4) as (_, axes):
        axes.plot(drift.times, np.degrees(np.delete(drift.learned, named, 1)), color=SKY, lw=1)
        for node, colour in zip(named, (RED, ORANGE, GREEN, PURPLE), strict=False):
            name = " " + excerpt(drift.names[node], 16)  # a legend drops names that start with _
            axes.plot(drift.times, np.degrees(drift.learned[:, node]), color=colour, label=name)
        if drift.true is not None:
            lines = axes.plot(drift.times, np.degrees(drift.true), ":", color="black", lw=0.8)
            lines[0].set_label("true")
        axes.set(xlabel="time (s)", ylabel="turn against the median node (°)")
        axes.grid()
        legend_above(axes)
