"""Many starts for one beam, advanced together as one matrix.

z ← exp(j·∠GᴴGz) never lowers ‖Gz‖² and costs two matrix products. Momentum on the field Gz makes it settle several
times sooner. Single precision is enough to rank the starts, as Newton's method finishes the winner.
"""

import numpy as np

from coordinator.solver.linalg import energy
from protocol.arrays import ComplexArray

_MOMENTUM = 0.7
_TINY = np.float32(1e-18)


def advance(gains: ComplexArray, fields: ComplexArray, steps: int) -> ComplexArray:
    """B×S×K `fields` after some steps, in the precision of the arguments."""
    adjoint, columns = gains.conj(), gains.mT
    ahead = fields
    for step in range(steps):
        phasors = ahead @ adjoint
        moduli = np.abs(phasors)
        moduli += _TINY
        phasors *= np.reciprocal(moduli, out=moduli)
        previous, fields = fields, phasors @ columns
        # A start has no scale of its own, so the first step gives no direction to keep.
        ahead = fields + _MOMENTUM * (fields - previous) if step else fields
    return fields


def best_field(gains: ComplexArray, fields: ComplexArray, schedule: tuple[tuple[int, int], ...]) -> ComplexArray:
    """The B×1×K winner among B×S×K starts. Each stage of `schedule` is (steps to take, starts to keep)."""
    gains, fields = gains.astype(np.complex64), fields.astype(np.complex64)
    blocks = np.arange(len(gains))[:, None]
    for steps, keep in schedule:
        fields = advance(gains, fields, steps)
        fields = fields[blocks, np.argsort(-energy(fields), axis=1, kind="stable")[:, :keep]]
    return fields.astype(np.complex128)
