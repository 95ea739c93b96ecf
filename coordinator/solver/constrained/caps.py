"""Make caps hold in floating point, however the powers are worked out later."""

import numpy as np

from coordinator.solver.constrained.model import loads
from coordinator.solver.linalg import energy
from protocol.arrays import ComplexArray, FloatArray

# Capped fields stay this far below their caps, relative to the cap and to the sum of the antennas' amplitudes there.
RELATIVE_MARGIN = 1e-9
ROUNDING_FLOOR = 1e-14


def with_margin(beams: ComplexArray, capped: ComplexArray, caps: FloatArray) -> ComplexArray:
    """r×N `beams` that meet the caps to rounding, moved inside the margin. A cap below the floor is a null."""
    reach = np.abs(capped).sum(axis=1)
    exposed = reach > 0
    if not exposed.any():
        return beams
    rows, radii = capped[exposed] / reach[exposed, None], np.sqrt(caps[exposed]) / reach[exposed]
    floor = ROUNDING_FLOOR * np.sqrt(loads(beams).max())
    allowed = radii * (1 - RELATIVE_MARGIN) - floor

    # Scaling alone would pay dearly for a deep null, so first move those fields by the least change of weights.
    beams = beams * (1 - RELATIVE_MARGIN)
    fields = rows @ beams.T
    sizes = np.sqrt(energy(fields))
    excess = np.maximum(sizes - np.maximum(allowed - floor, 0), 0) / np.maximum(sizes, 1e-300)
    beams = beams - np.linalg.lstsq(rows, fields * excess[:, None], rcond=1e-7)[0].T

    over = np.sqrt(energy(rows @ beams.T))[allowed > 0] / allowed[allowed > 0]
    return np.asarray(beams / max(over.max(initial=1.0), np.sqrt(loads(beams).max())))
