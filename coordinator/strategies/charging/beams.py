"""Finds the beam with the most Σ price·DC.

A rectifier is convex at low power, so the best beam serves a few devices strongly, and there are
many local maxima. Some random starts therefore climb for a few steps. They compete with the beams
that won earlier rounds, one of which also climbs on.
"""

from collections.abc import Callable

import numpy as np

from coordinator.solver import Goal
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import on_grid
from protocol.arrays import ComplexArray, FloatArray

# These were tuned by trial. More of each finds a slightly better beam, and takes longer.
_NEEDIEST = 2  # get a start each, that aims at them alone
_RANDOM_STARTS = 6
_STEPS = 3
BEAMS_KEPT = 100
# The curve's slope is taken over this factor on the power, which smooths a table's corners.
_SLOPE_SPAN = 1.3
# A step keeps this much of the last beam, or it would jump to and fro where the curve is concave.
_DAMPING = 0.5
_ROUNDING = 1e-6


def best_beam(
    gains: ComplexArray,
    prices: FloatArray,
    useful_dc: Callable[[FloatArray], FloatArray],
    earlier: ComplexArray,
    goal: Goal,
    random: np.random.Generator,
) -> tuple[ComplexArray, bool]:
    """N phasors, and whether they are none of the `earlier` ones.

    Args:
        gains: K×N: the channel times each antenna's amplitude.
        useful_dc: From K×M watts of RF to the DC that the devices can use.
        earlier: N×M phasors.
    """
    of_earlier = prices @ useful_dc(np.abs(gains @ earlier) ** 2)
    starts = [_starts(gains, prices, random), earlier[:, np.argsort(-of_earlier)[:1]]]
    beams, tried, values = np.column_stack(starts), [earlier], [of_earlier]
    for _ in range(_STEPS + 1):
        tried.append(on_grid(beams, goal))
        fields = gains @ beams
        rf = np.abs(fields) ** 2
        sent = rf if goal.phase_bits is None else np.abs(gains @ tried[-1]) ** 2
        powers = np.concatenate([sent, rf / _SLOPE_SPAN, rf * _SLOPE_SPAN], axis=1)
        dc, lower, higher = useful_dc(powers).reshape(len(gains), 3, -1).swapaxes(0, 1)
        values.append(prices @ dc)
        # This is in proportion to the gradient of Σ price·DC.
        pull = gains.conj().T @ (prices[:, None] * (higher - lower) / (rf + NEAR_ZERO) * fields)
        beams = _phasors(pull + (_DAMPING * np.abs(pull).mean(axis=0) + NEAR_ZERO) * beams)
    # Of beams that differ only by rounding, the first is taken, so that a run repeats anywhere.
    worth = np.concatenate(values)
    best = int(np.argmax(worth >= worth.max() * (1 - _ROUNDING)))
    return np.column_stack(tried)[:, best], best >= earlier.shape[1]


def _starts(gains: ComplexArray, prices: FloatArray, random: np.random.Generator) -> ComplexArray:
    """Beams at the neediest devices, and at random sets of the needy."""
    draws, turns = random.random((2, len(gains), _RANDOM_STARTS))
    is_chosen = draws < random.random(_RANDOM_STARTS)
    aims = is_chosen * np.sqrt(prices)[:, None] * np.exp(2j * np.pi * turns)
    neediest = np.argsort(-prices, kind="stable")[:_NEEDIEST]
    return _phasors(np.column_stack([gains[neediest].conj().T, gains.conj().T @ aims]))


def _phasors(values: ComplexArray) -> ComplexArray:
    sizes = np.abs(values)
    return np.divide(values, sizes, out=np.ones_like(values), where=sizes > 0)
