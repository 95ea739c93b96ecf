"""Phase retrieval: a first guess at x from the amplitudes b = |Ax|, for a fit to refine."""

import numpy as np

from protocol.arrays import ComplexArray, FloatArray, unit_phasors

# More reflections leave more local minima, and take longer. A few projections then settle.
_REFLECTIONS = 150
_PROJECTIONS = 15
# At 1 the reflections roam freely, but never rest on noisy readings. Less settles sooner.
_RELAXATION = 0.9
# Added to the pull, so that AᴴA can be inverted even if the readings say nothing of some node.
_LEAST_PULL = 1e-3
# The δ of the spectral start. A smaller one makes more of low readings, and of their noise.
_SPECTRAL_OFFSET = 0.3


def retrieve(
    rows: ComplexArray, amplitudes: FloatArray, pull: float, earlier: ComplexArray | None
) -> ComplexArray:
    """The N values x for which |rows·x| comes closest to the M `amplitudes`.

    The field Ax lies both in the range of A and in the set of vectors with the right moduli.
    Relaxed averaged alternating reflections (Luke, 2005) look for a point in both, and leave most
    of the local minima in which plain projections stop. They start from a spectral estimate.

    Args:
        rows: M×N, each of norm 1.
        amplitudes: M values whose mean square is about 1.
        pull: The weight of N more equations, |x_i| = 1. With 0, any moduli will do.
        earlier: Another guess, which is returned in improved form if it fits better.
    """
    import scipy.linalg  # slow to import, and most runs never get here

    count = rows.shape[1]
    matrix = np.vstack([rows, (pull + _LEAST_PULL) * np.eye(count)])
    moduli = np.concatenate([amplitudes, np.full(count, pull)])
    gram = matrix.conj().T @ matrix
    inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), matrix.conj().T)

    field = matrix @ _spectral_start(rows, amplitudes, gram)
    for _ in range(_REFLECTIONS):
        right_moduli = moduli * unit_phasors(field)
        in_range = matrix @ (inverse @ (2 * right_moduli - field))
        field = _RELAXATION * (field + in_range - right_moduli) + (1 - _RELAXATION) * right_moduli

    guesses = np.column_stack([field] if earlier is None else [field, matrix @ earlier])
    for _ in range(_PROJECTIONS):
        values = inverse @ (moduli[:, None] * unit_phasors(guesses))
        guesses = matrix @ values
    misfits = np.abs(np.abs(guesses) - moduli[:, None]).sum(axis=0)
    return np.asarray(values[:, misfits.argmin()])


def _spectral_start(rows: ComplexArray, amplitudes: FloatArray, gram: ComplexArray) -> ComplexArray:
    """The direction that is most like the rows that read high, and least like those that read low.

    It is the top eigenvector of Σ_m t(b_m²)·a_mᴴa_m relative to AᴴA, for t(y) = (y − 1)/(y + δ).
    """
    import scipy.linalg  # slow to import, and most runs never get here

    powers = amplitudes**2
    weighted = rows.conj().T @ (rows * ((powers - 1) / (powers + _SPECTRAL_OFFSET))[:, None])
    last = len(gram) - 1
    direction = scipy.linalg.eigh(weighted, gram, subset_by_index=[last, last])[1][:, 0]
    return np.asarray(direction * np.linalg.norm(amplitudes))
