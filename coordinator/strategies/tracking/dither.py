"""Chooses a round's weights: the beam, turned just enough to keep learning it.

At the top of a beam, a reading says nothing of which way a phase is off. So some random patterns
are drawn, and each is scored. A phase's variance p costs about p times its node's share of the
power. A pattern is worth the variance that its readings would remove, times the rounds for which
that lasts, less the power that it gives up now.
"""

import numpy as np

from coordinator.solver import Goal
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import on_grid
from coordinator.strategies.tracking.filter import PhaseFilter
from protocol.arrays import ComplexArray, FloatArray

# All of these were tuned by trial. More patterns find a better one, and take longer.

# Shallow patterns turn each phase by these multiples of its deviation, up to a limit.
_SHALLOW = np.repeat([0.45, 0.8, 1.2, 1.7], 4)
_DEEPEST_SHALLOW = np.radians(60)
# Deep ones turn each by one of these angles, either way, and by a random angle on top.
_DEEP = np.radians(np.repeat([55, 72], 5))
_DEEP_SCATTER = np.radians(20)
# Sparse ones send so many uncertain nodes, or all, with one reference. A meter's error is a share
# of its reading, so these show single nodes more sharply than a beam can, and their sizes too.
_SPARSE = np.array([1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 4, 4, 8, 1000])
# They turn them by an angle in this range, and the reference has this many times their amplitude.
# The field is then about at right angles to them.
_SPARSE_TURNS = np.radians([80, 140])
_REFERENCE_SIZE = 1.4
# Their nodes are chosen by the variances that they will have in this many rounds.
_AHEAD = 5
# What is learned lasts for this share of the time in which the variance would double.
_PATIENCE = 0.7
_HORIZONS = (4, 1000)
# Part of the variance's growth through the frequencies is mended by the same readings.
_GROWTH_BY_FREQUENCY = 0.55


def choose_pattern(
    known: PhaseFilter,
    strongest: ComplexArray,
    least: FloatArray,
    beam: ComplexArray,
    importance: FloatArray,
    floors: FloatArray,
    goal: Goal,
    random: np.random.Generator,
    purpose: str,
) -> tuple[ComplexArray, float]:
    """N factors on the nodes' largest amplitudes, and the share of the beam's value that they keep.

    Args:
        strongest: K×N products of the CSI and those amplitudes.
        least: The N factors to which the nodes may be turned down.
        beam: The N factors that would deliver most.
        importance: By row and slot, what a phase's variance costs. It adds up to 1.
        floors: The K amplitudes below which no reading is expected.
        purpose: "learn" or "deliver" alone, or "both".
    """
    at, covariance = known.layout, known.covariance
    row_shares = importance.sum(axis=1)
    blocks = covariance[at.phases, at.phases].reshape(at.rows, at.slots, at.rows, at.slots)
    phase_covariance = np.einsum("r,rirj->ij", row_shares, blocks)
    patterns = _turned(beam, phase_covariance, random, is_shallow=purpose == "deliver")
    if purpose != "deliver":
        sizes = np.linalg.norm(strongest * known.gains(), axis=0) * (beam != 0)
        variances = row_shares @ known.phase_variances(ahead=_AHEAD)
        sparse = _sparse(sizes, least, variances, importance.sum(axis=0), random)
        patterns = np.concatenate([patterns, np.exp(1j * np.angle(beam)) * sparse])
    patterns = on_grid(patterns, goal)
    expected = known.expect(strongest[:, None, :] * patterns)
    values = goal.combine(expected.amplitudes.T**2, goal.receiver_factors(len(strongest)))
    kept = values / (values[0] + NEAR_ZERO)

    # A reading of the variance S, and the covariance C with a phase, removes C²/S of its variance.
    horizon = _horizon(known, importance)
    soon = covariance[at.phases] + horizon / 2 * covariance[at.frequencies]
    with_phases = expected.slopes @ soon.T[at.seen_by]
    removed = with_phases**2 @ importance.ravel() / expected.variances
    worth = horizon * (removed * (expected.amplitudes > floors[:, None])).sum(axis=0)
    best = int(np.argmax(worth if purpose == "learn" else worth + kept))
    return patterns[best], float(kept[best])


def _horizon(known: PhaseFilter, importance: FloatArray) -> float:
    """The rounds for which what is learned now will matter."""
    now, rates = known.phase_variances(), known.noise.rates
    growth = _GROWTH_BY_FREQUENCY * np.vdot(importance, known.phase_variances(ahead=1) - now)
    growth += rates["walk"] + (rates["link"] if known.layout.rows > 1 else 0)
    horizon = _PATIENCE * np.vdot(importance, now) / max(growth, NEAR_ZERO)
    return float(min(max(horizon, _HORIZONS[0]), _HORIZONS[1]))


def _turned(
    beam: ComplexArray, covariance: FloatArray, random: np.random.Generator, is_shallow: bool
) -> ComplexArray:
    """The beam itself, and then patterns that turn half of its phases each way."""
    count, is_on = len(_SHALLOW), beam != 0
    # Half of the signs lean towards the directions in which the phases are known least.
    leanings = random.standard_normal((count + len(_DEEP), len(beam)))
    leanings[::2] = leanings[::2] @ covariance @ covariance
    middles = np.sort(leanings[:, is_on], axis=1)[:, [(is_on.sum() - 1) // 2]]
    signs = np.where(leanings > middles, 1.0, -1.0)
    depths = _SHALLOW[:, None] * np.sqrt(np.abs(covariance.diagonal()))
    turns = [np.zeros((1, len(beam))), np.minimum(depths, _DEEPEST_SHALLOW) * signs[:count]]
    if not is_shallow:
        scatter = _DEEP_SCATTER * random.standard_normal((len(_DEEP), len(beam)))
        turns.append(_DEEP[:, None] * signs[count:] + scatter)
    return np.asarray(beam * np.exp(1j * np.concatenate(turns)))


def _sparse(
    sizes: FloatArray,
    least: FloatArray,
    variances: FloatArray,
    importance: FloatArray,
    random: np.random.Generator,
) -> ComplexArray:
    """Factors on the beam's phases, which set a few uncertain nodes against one that is known.

    A reading follows a phase in a straight line where that node's signal is at right angles to the
    field. So they are turned by about that much, either way, and made about equally strong.
    """
    is_able, count = sizes > 0, len(_SPARSE)
    of_nodes, of_references, of_turns = random.random((3, count, len(sizes)))
    references = np.argmax((1 + of_references) * is_able / (variances + NEAR_ZERO), axis=1)
    is_reference = np.arange(len(sizes)) == references[:, None]
    needs = (1 + 2 * of_nodes) * variances * importance * is_able * ~is_reference
    ranks = np.argsort(np.argsort(-needs))
    is_on = ((ranks < _SPARSE[:, None]) & is_able) | is_reference
    signs = (-1) ** (ranks + np.arange(count)[:, None]) * ~is_reference
    turns = signs * (_SPARSE_TURNS[0] + of_turns * np.ptp(_SPARSE_TURNS))
    weakest = np.where(is_on, sizes, sizes.max()).min(axis=1, keepdims=True)
    wanted = weakest * np.where(is_reference, _REFERENCE_SIZE, 1)
    levels = np.clip(wanted / (sizes + NEAR_ZERO), least, 1)
    return np.asarray(is_on * levels * np.exp(1j * turns))
