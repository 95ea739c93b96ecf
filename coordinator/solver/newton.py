"""Safeguarded Newton refinement of one beam, in the space of the receivers.

For a field u at the receivers the best phasors are z = exp(j·∠Gᴴu), and the maxima of ‖Gz‖² are those of

    φ(u) = 2·Σ_i |g_iᴴu| − ‖u‖².

That is 2K real unknowns however many antennas there are. Half of φ's gradient is Gz − u, and half of its Hessian is
Σ_i t_i·t_iᵀ/|g_iᴴu| − I, where t_i is j·z_i·g_i written as a real vector. A step costs O(NK²).

Plain Newton finds any stationary point. So each step competes with u ← Gz, which never loses power, and a step that
loses is damped more the next time (Levenberg–Marquardt).
"""

import numpy as np

from coordinator.solver.linalg import TINY, energy, select, unit
from protocol.arrays import ComplexArray

_MAX_STEPS = 100
# Convergence is quadratic, so the step that promises this relative gain leaves about its square.
_LAST_GAIN = 1e-9
_LEAST_DAMPING = 1e-10


def refine(gains: ComplexArray, fields: ComplexArray) -> ComplexArray:
    """From B×1×K `fields` that some phasors make, climb to the B×1×N phasors of a local maximum."""
    blocks, receivers, antennas = gains.shape
    adjoint = gains.conj()
    columns = np.ascontiguousarray(gains.mT)
    result = np.empty((blocks, 1, antennas), dtype=np.complex128)
    todo = np.arange(blocks)
    damping = np.full((blocks, 1), _LEAST_DAMPING)
    for _ in range(_MAX_STEPS):
        pull = fields @ adjoint + TINY
        softness = np.reciprocal(np.abs(pull))
        phasors = pull * softness
        plain = phasors @ columns
        plain_power = energy(plain) + TINY

        tangents = (columns * (1j * phasors * np.sqrt(softness)).mT).view(np.float64)
        # Turning all phases together changes nothing, so that direction needs curvature of its own.
        turn = (1j * fields).view(np.float64)
        curvature = turn.mT * (turn / plain_power[..., None])
        curvature -= tangents.mT @ tangents
        curvature.reshape(len(todo), -1)[:, :: 2 * receivers + 1] += 1 + damping
        gradient = (plain - fields).view(np.float64)
        step = np.linalg.solve(curvature, gradient.mT).mT
        promised = np.vecdot(step, gradient)
        # Where φ curves upwards the step points downhill, and its opposite is the way out.
        step = step * np.sign(promised)[..., None]

        trial_phasors = unit((fields + step.view(np.complex128)) @ adjoint)
        trial = trial_phasors @ columns
        won = energy(trial) >= plain_power * (1 - 1e-15)
        going = (np.abs(promised) > _LAST_GAIN * plain_power)[:, 0]
        if won.all():
            fields, result[todo] = trial, trial_phasors
            damping = np.maximum(damping * 0.1, _LEAST_DAMPING)
        else:
            fields = np.where(won[..., None], trial, plain)
            result[todo] = np.where(won[..., None], trial_phasors, phasors)
            damping = np.where(won, np.maximum(damping * 0.1, _LEAST_DAMPING), np.maximum(damping * 5, 0.02))
        if not going.all():
            if not going.any():
                break
            todo, adjoint, columns, fields, damping = select(going, todo, adjoint, columns, fields, damping)
    return result
