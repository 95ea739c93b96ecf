"""From a round's reports to the weights that nodes are told to send. Live rounds, replays and diagnosis use it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coordinator import solver
from protocol.arrays import BoolArray, ComplexArray, FloatArray
from protocol.errors import InputError


@dataclass(frozen=True)
class Goal:
    """The solver's options."""

    method: str = "newton"
    beams: int | str = 1
    objective: str = "sum"
    receiver_weights: tuple[float, ...] | None = None
    power_caps: Mapping[int, float] = field(default_factory=dict)
    phase_bits: int | None = None

    def __post_init__(self) -> None:
        solver.check_options(
            method=self.method,
            beams=self.beams,
            objective=self.objective,
            has_caps=bool(self.power_caps),
            phase_bits=self.phase_bits,
        )

    def check_transmittable(self) -> None:
        if self.method == "sum-power":
            raise InputError(
                "method sum-power ignores each antenna's own limit, so nodes cannot send it; "
                "use it with `cophase solve`, `replay` or `sweep`"
            )

    def check_size(self, receivers: int, antennas: int) -> None:
        """Refuse now what would fail in every round."""
        solver.check_size(
            receivers,
            antennas,
            method=self.method,
            objective=self.objective,
            receiver_weights=self.receiver_weights,
            power_caps=self.power_caps,
        )

    def as_options(self) -> dict[str, Any]:
        return {**vars(self), "power_caps": dict(self.power_caps) or None}

    def value(self, received_power: FloatArray) -> float:
        return float(self.values(received_power))

    def values(self, received_powers: FloatArray) -> FloatArray:
        """The objective for each row of K powers."""
        weights, caps = self.receiver_weights, self.power_caps
        return np.asarray(
            solver.objective_value(received_powers, objective=self.objective, receiver_weights=weights, power_caps=caps)
        )


@dataclass(frozen=True, eq=False)
class Reports:
    """What the antennas that answered have said, in antenna order."""

    csi: ComplexArray  # K×N
    power_limits: FloatArray
    scales_amplitude: BoolArray

    def of(self, antennas: BoolArray) -> "Reports":
        return Reports(self.csi[:, antennas], self.power_limits[antennas], self.scales_amplitude[antennas])


@dataclass(frozen=True, eq=False)
class Plan:
    weights: ComplexArray  # N×r
    upper_bound: float


def make_plan(reports: Reports, goal: Goal) -> Plan:
    fixed = ~reports.scales_amplitude
    # A node that ignores amplitudes could break a cap, so it stays silent under caps.
    limits = np.where(fixed, 0.0, reports.power_limits) if goal.power_caps else reports.power_limits
    solution = solver.solve(reports.csi, limits, **goal.as_options())
    weights = np.array(solution.weights)
    if goal.objective != "sum":
        # Otherwise it sends at its limit, and the prediction must know.
        norms = np.linalg.norm(weights, axis=1)
        loud = fixed & (norms > 0)
        weights[loud] *= (np.sqrt(limits[loud]) / norms[loud])[:, None]
    # Rounded up, so that it also bounds the same power added up in another order.
    return Plan(weights, solution.upper_bound * (1 + 1e-12))


def received_power(channel: ComplexArray, weights: ComplexArray) -> FloatArray:
    """Each receiver's watts."""
    return np.asarray((np.abs(channel @ weights) ** 2).sum(axis=-1))
