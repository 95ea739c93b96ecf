"""The solver's answer, and how raw weights become one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.solver.certificate import CERTIFIED_GAP
from coordinator.solver.linalg import energy
from coordinator.solver.problem import Problem
from protocol.arrays import ComplexArray, FloatArray, unit_phasors


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights for N antennas and r beams, and what they deliver to K receivers.

    `solve` and `solve_many` return these. A solution is frozen, and its arrays are read-only.

    Attributes:
        weights: N×r, in √W. Antenna i sends Σ_m weights[i, m]·s_m(t), for orthogonal waveforms
            s_m of unit power.
        phases: N radians, of the first beam. The first antenna that transmits has phase 0, and
            so do silent ones.
        received_power: K watts, unweighted.
        total_power: The sum of `received_power`.
        value: The value of the objective.
        upper_bound: No number of beams within the limits and caps reaches a higher `value`.
        gap: (upper_bound − value) / upper_bound, and 0 if both are 0.
        certified: Whether the gap is at most 1e-6, which proves the answer optimal.
        stop_reason: "optimal", "beam limit", "phase grid", "phases only", "precision limit",
            "fixed rule" or "shared power budget". docs/reference/solver.md explains each.
        beams: The number of beams, r.
        peak_to_average: The most that any antenna's peak power can be over its mean power. It
            is 1 for one beam.
    """

    weights: ComplexArray
    phases: FloatArray
    received_power: FloatArray
    total_power: float
    value: float
    upper_bound: float
    gap: float
    certified: bool
    stop_reason: str
    beams: int
    peak_to_average: float

    def __repr__(self) -> str:
        sizes = f"N={len(self.weights)}, K={len(self.received_power)}, beams={self.beams}"
        return (
            f"<Solution: {sizes}, value={self.value:.6g}, gap={self.gap:.2g}, {self.stop_reason}>"
        )


def make_solutions(
    problem: Problem,
    weights: ComplexArray,
    bounds: FloatArray,
    reason: str,
    phase_bits: int | None = None,
) -> list[Solution]:
    """Describe B×N×r `weights`, given B upper bounds in watts.

    `reason` says why the solver stopped. Under newton, a certified answer says "optimal" instead.
    With `phase_bits`, the reported phases lie exactly on that grid.
    """
    blocks, _, beams = weights.shape
    moduli = np.abs(weights)
    # A beam's own phase is free, so turn each until its first transmitting antenna has phase 0.
    reference: Any = np.s_[:, 0]
    if np.count_nonzero(moduli[reference]) < blocks * beams:
        reference = np.arange(blocks)[:, None], (moduli > 0).argmax(axis=1), np.arange(beams)
    weights = weights * unit_phasors(weights[reference]).conj()[:, None]
    weights[reference] = moduli[reference]
    weights += 0.0  # The angle of −0.0 is π.
    phases = np.arctan2(weights.imag[..., 0], weights.real[..., 0])
    if phase_bits is not None:
        step = 2 * np.pi / 2**phase_bits
        phases = np.rint(phases / step) * step + 0.0
    received = energy(problem.channels @ weights).copy()
    values = totals = received.sum(axis=1).tolist()
    if problem.goal.is_constrained or not problem.goal.is_unweighted:
        values = problem.goal.combine(received, problem.receiver_factors).tolist()
    for array in (weights, phases, received):
        array.setflags(write=False)

    peaks = [1.0] * blocks if beams == 1 else _peak_to_average(moduli).tolist()
    solutions = []
    for b, (value, bound) in enumerate(
        zip(values, np.maximum(bounds, values).tolist(), strict=True)
    ):
        gap = (bound - value) / bound if bound else 0.0
        certified = gap <= CERTIFIED_GAP
        solutions.append(
            Solution(
                weights=weights[b],
                phases=phases[b],
                received_power=received[b],
                total_power=totals[b],
                value=value,
                upper_bound=bound,
                gap=gap,
                certified=certified,
                stop_reason="optimal" if certified and problem.goal.method == "newton" else reason,
                beams=beams,
                peak_to_average=peaks[b],
            )
        )
    return solutions


def _peak_to_average(moduli: FloatArray) -> FloatArray:
    """Each block's largest (Σ_m |w_im|)² / Σ_m |w_im|² over the antennas i."""
    mean = np.maximum((moduli**2).sum(axis=2), np.finfo(float).tiny)
    return np.asarray((moduli.sum(axis=2) ** 2 / mean).max(axis=1, initial=1.0))
