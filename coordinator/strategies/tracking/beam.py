"""The best beam for a channel that has hardly changed since the round before."""

from dataclasses import replace

import numpy as np

from coordinator.planning import Reports, make_plan
from coordinator.solver import Goal
from coordinator.solver.certificate import upper_bound
from protocol.arrays import ComplexArray

# Each step raises the sum. From the last round's beam, this many leave next to nothing, and one
# receiver needs only one.
_STEPS = 3
_ROUNDING = 1e-12  # so that the bound also holds for the same power added up in another order


def best_beam(
    channel: ComplexArray, reports: Reports, goal: Goal, last_fields: ComplexArray
) -> tuple[ComplexArray, float]:
    """N factors on the nodes' largest amplitudes, and a bound on the objective.

    The solver would take longer than all the rest of a round. So the sum starts from the K fields
    of the last beam, and from each receiver's own, and repeats z ← exp(j·∠GᴴGz).
    """
    amplitudes = np.sqrt(reports.power_limits)
    if goal.objective != "sum":
        plan = make_plan(replace(reports, csi=channel), replace(goal, phase_bits=None))
        return plan.weights[:, 0] / np.where(amplitudes, amplitudes, 1), plan.upper_bound
    roots = np.sqrt(goal.receiver_factors(len(channel)))
    gains = roots[:, None] * channel * amplitudes
    fields = np.column_stack([roots * last_fields, np.eye(len(channel))])
    for _ in range(min(_STEPS, len(channel))):
        phasors = np.exp(1j * np.angle(gains.conj().T @ fields))
        fields = gains @ phasors
    best = (np.abs(fields) ** 2).sum(axis=0).argmax()
    size = np.abs(gains).max() or 1.0  # the bound expects gains near 1
    bound = size**2 * upper_bound(gains[None] / size, fields[None, None, :, best] / size)[0]
    return phasors[:, best], float(bound) * (1 + _ROUNDING)
