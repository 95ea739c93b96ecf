"""Probes of random phases, and the cleaning of what receivers read of them."""

from itertools import compress

import numpy as np

from coordinator.planning import Reports
from coordinator.solver import Goal
from coordinator.solver.own_code import rounded_phases
from coordinator.strategies.base import Task
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# A name and a session. A node that restarts counts as another, since its phase may have jumped.
NodeSession = tuple[str, int]

# Phases alone cannot show which of two antennas is the stronger, so up to this many vary their
# amplitudes too: down to this share, or if they cannot scale, by staying off with this chance.
# More variation shows more, but gives the receivers less to read.
_SMALL_ARRAY = 6
_LEAST_AMPLITUDE_SHARE = 0.5
_CHANCE_OF_OFF = 0.25
# Fewer known nodes would be a shaky reference for a new one, and more would drown it out.
_FEWEST_REFERENCES = 4
# This many equal readings in a row are a stuck meter. A coarse one gives shorter runs by chance.
_STUCK_RUN = 5


def nodes_of(reports: Reports, chosen: BoolArray | None = None) -> list[NodeSession]:
    """The nodes that have reported, or those of them that are `chosen`."""
    nodes = zip(reports.antennas, reports.sessions.tolist(), strict=True)
    return list(nodes if chosen is None else compress(nodes, chosen))


def random_numbers(task: Task, round_number: int, stream: int = 0) -> np.random.Generator:
    """The same numbers whenever that round is planned, so that a replay repeats it."""
    return np.random.default_rng([task.seed, round_number, stream])


def usable_limits(task: Task, reports: Reports) -> FloatArray:
    """N watts. Under caps, a node that cannot turn itself down must stay silent."""
    if task.goal.power_caps:
        return np.where(reports.scales_amplitude, reports.power_limits, 0.0)
    return reports.power_limits


def random_phasors(task: Task, random: np.random.Generator, count: int) -> ComplexArray:
    """Values of modulus 1, on the grid of `phase_bits` if the goal has one."""
    turns = random.random(count)
    if task.goal.phase_bits is not None:
        steps = 2**task.goal.phase_bits
        turns = np.floor(turns * steps) / steps
    return np.asarray(np.exp(2j * np.pi * turns))


def random_probe(task: Task, reports: Reports, sending: BoolArray) -> ComplexArray:
    """N weights with random phases."""
    random = random_numbers(task, reports.round)
    count = len(sending)
    phasors = random_phasors(task, random, count)
    amplitudes = np.sqrt(reports.power_limits) * sending
    if sending.sum() <= _SMALL_ARRAY:
        shares = random.uniform(_LEAST_AMPLITUDE_SHARE, 1, count)
        is_on = random.random(count) > _CHANCE_OF_OFF
        if not (is_on & sending).any():
            is_on = sending
        amplitudes *= np.where(reports.scales_amplitude, shares, is_on)
    return np.asarray(amplitudes * phasors)


def on_grid(weights: ComplexArray, goal: Goal) -> ComplexArray:
    """With the nearest phases that `phase_bits` allows."""
    return weights if goal.phase_bits is None else rounded_phases(weights, goal.phase_bits)


def with_references(wanted: BoolArray, others: BoolArray, random: np.random.Generator) -> BoolArray:
    """The `wanted` nodes and a few `others` to compare them with, as all would drown them out."""
    count = max(_FEWEST_REFERENCES, int(wanted.sum()))
    chosen = wanted.copy()
    chosen[random.permutation(np.flatnonzero(others))[:count]] = True
    return chosen


def plausible(readings: FloatArray) -> FloatArray:
    """The readings, with NaN for any that no power could give."""
    return np.where(np.isfinite(readings) & (readings >= 0), readings, np.nan)


def medians(readings: FloatArray) -> FloatArray:
    """The median of each receiver's readings among K×T, with NaN for one that has none."""
    return np.array([np.nanmedian(row) if np.isfinite(row).any() else np.nan for row in readings])


def is_stuck(readings: FloatArray) -> BoolArray:
    """Which of K×T readings belong to a long run of one value."""
    stuck = np.zeros(readings.shape, bool)
    if readings.shape[1] >= _STUCK_RUN:
        runs = np.lib.stride_tricks.sliding_window_view(readings, _STUCK_RUN, axis=1)
        starts = (runs == runs[..., :1]).all(axis=2)
        for offset in range(_STUCK_RUN):
            stuck[:, offset : offset + starts.shape[1]] |= starts
    return stuck
