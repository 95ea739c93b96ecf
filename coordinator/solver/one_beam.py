"""The default method: refine one start, and search further only where the certificate does not close."""

from collections.abc import Callable

import numpy as np

from coordinator.solver.certificate import upper_bound
from coordinator.solver.linalg import compress, energy, fixed_noise, unit
from coordinator.solver.multistart import advance, best_field
from coordinator.solver.newton import refine
from coordinator.solver.spectral import dominant_direction
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# So close to the bound that no other start could do better by more than rounding.
_CLOSED = 1 - 1e-12
_WARM_UP_STEPS = 5
_STARTS = 32
_SCHEDULE = ((10, 8), (15, 1))


def best_beam(gains: ComplexArray, rivals: Callable[[BoolArray], ComplexArray]) -> tuple[ComplexArray, FloatArray]:
    """B×1×N phasors and B upper bounds.

    `rivals` gives, for the blocks in a mask, phasors (B'×S×N) that the answer must not fall below. It is called only
    for blocks that need it, as a certified answer is above them already.
    """
    small = compress(gains)
    fields = advance(small, unit(dominant_direction(small))[:, None] @ small.mT, _WARM_UP_STEPS)
    phasors = refine(small, fields)
    fields = phasors @ small.mT
    bounds = upper_bound(small, fields)
    unproven = energy(fields)[:, 0] < _CLOSED * bounds
    if unproven.any():
        known = np.concatenate([phasors[unproven], rivals(unproven)], axis=1)
        phasors[unproven], other_bounds = _search(gains[unproven], small[unproven], known)
        bounds[unproven] = np.minimum(bounds[unproven], other_bounds)
    return phasors, bounds


def _search(gains: ComplexArray, small: ComplexArray, known: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    known_fields = known @ small.mT
    # Starts are fields at the real receivers, so they do not depend on the antennas' order or phase.
    noise = fixed_noise(_STARTS - known.shape[1], gains.shape[1])
    if gains.shape == small.shape:
        starts = np.broadcast_to(noise, (len(gains), *noise.shape))
    else:
        starts = unit(noise @ gains.conj()) @ small.mT
    winner = best_field(small, np.concatenate([known_fields, starts], axis=1), _SCHEDULE)
    candidates = np.concatenate([known, refine(small, winner)], axis=1)
    fields = candidates @ small.mT
    best = np.arange(len(gains))[:, None], energy(fields).argmax(axis=1)[:, None]
    return candidates[best], upper_bound(small, fields[best])
