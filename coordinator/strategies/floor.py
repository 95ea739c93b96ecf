"""Aim probes at a receiver that random phases leave below its meter's floor.

A probe with the row a = csi·w gives the amplitude |a·x|. One reading says roughly where the beam
is, and a Kalman filter over the real and imaginary parts of x takes it from there. Near its mean m,
the amplitude is linear: |a·x| ≈ Re(ū·a·x), with u the phase of a·m. Call the predicted amplitude μ,
and its deviation s. In units of s, each probe then moves the prediction by `shift`, and takes the
share `shrink` of its variance:

- A reading b gives shift = (b − μ)/s and shrink = 1.
- A missing reading was below the floor f, or was lost, which happens with the chance q whatever the
  power. With z = (f − μ)/s, and the normal density φ and distribution Φ,
  shift = −(1 − q)·φ(z) / (q + (1 − q)·Φ(z)) and shrink = shift·(shift − z).

Nobody tells f or q. The lowest reading stands for f, and q is the share of the probes that were
probably lost. So a meter that only loses readings soon shows a low f, and gets random probes again.

The filter chooses probes, and tells the fit where to start. That fit takes only the readings that
came, so a wrong idea of why the others are missing can cost probes, but cannot bend the beam.
"""

import math
from dataclasses import dataclass

import numpy as np

from coordinator.planning import Feedback
from coordinator.strategies.probes import NodeSession, nodes_of, plausible
from protocol.arrays import ComplexArray, FloatArray

# Probes are aimed once this many more readings are missing than have come.
MISSES_BEFORE_AIMING = 8

# Random phases are taken to give this share of the first reading's power, since it was a lucky one.
_RANDOM_SHARE = 0.25
# The deviation of an amplitude, as a share of the floor. It covers the meter and the linearisation.
_DEVIATION = 0.12
# A reading counts as at most this many deviations off, since it may be an outlier.
_MOST_SHIFT = 3
# At first it is as if one of this many probes had been lost.
_PROBES_A_LOSS = 10
# A probe should give one of these times the floor's amplitude. Less says more of x, but is read
# less often. With only one level, the readings could not be told from those of a stuck meter.
_MARGINS = (1.15, 1.15, 1.7)
# Phases are turned at random by up to these shares of 180°. Less would hardly show through noise.
_DEPTHS = np.linspace(1, 0.25, 16)
# On a grid of phases they are turned by up to this many steps at least, or rounding would undo it.
_LEAST_TURN_IN_STEPS = 0.65
# A floor above this share of the power of random phases hides many of their readings.
_HIGH_FLOOR = 0.5


@dataclass(frozen=True, eq=False)
class Sighting:
    """A round in which a receiver gave a reading above 0."""

    receiver: int
    row: dict[NodeSession, complex]  # csi·w
    power: float


def row_of(feedback: Feedback, csi: ComplexArray, receiver: int) -> dict[NodeSession, complex]:
    """What each node sent towards that receiver, in the first beam."""
    row = csi[receiver] * feedback.weights[:, 0]
    return dict(zip(nodes_of(feedback.reports), row.tolist(), strict=True))


def sighting(feedback: Feedback, csi: ComplexArray, group: slice) -> Sighting | None:
    """The highest reading that a group of receivers gave in that round, if any."""
    is_reached = (csi * feedback.weights[:, 0]).any(axis=1)
    powers = np.nan_to_num(plausible(feedback.readings)) * is_reached
    receiver = range(len(csi))[group][powers[group].argmax()]
    if not powers[receiver]:
        return None
    return Sighting(receiver, row_of(feedback, csi, receiver), float(powers[receiver]))


class FloorFinder:
    """Chooses probes that one receiver can just read, starting from one that it did read.

    Args:
        nodes: Those that are aimed. Any that come later keep random phases.
        first: The reading to start from. Its amplitude and its row's norm are the filter's units.
    """

    def __init__(self, nodes: list[NodeSession], first: Sighting) -> None:
        self.receiver = first.receiver
        self._nodes = nodes
        self._unit = math.sqrt(first.power)
        self._row_norm = float(np.linalg.norm(list(first.row.values())))
        self._mean = self._vector(first.row).conj()  # the least x that explains the reading
        self._covariance = np.eye(2 * len(nodes)) * _RANDOM_SHARE / 2
        self._floor = 1.0
        self._lost, self._probes = 1.0, _PROBES_A_LOSS
        self.add(first.row, first.power)

    @property
    def factors(self) -> dict[NodeSession, complex]:
        """The mean of x, up to a factor that all nodes share."""
        return dict(zip(self._nodes, self._mean.tolist(), strict=True))

    @property
    def has_high_floor(self) -> bool:
        """Whether the floor explains the missing readings, rather than a meter that loses them."""
        random_power = np.sum(np.abs(self._mean) ** 2) / len(self._nodes)
        return bool(self._floor**2 > _HIGH_FLOOR * random_power)

    def add(self, row: dict[NodeSession, complex], power: float) -> None:
        """Take in a probe's reading, or NaN for none."""
        vector = self._vector(row)
        field = complex(vector @ self._mean)
        turned = vector * np.exp(-1j * np.angle(field))
        slope = np.concatenate([turned.real, -turned.imag])
        spread = self._covariance @ slope
        deviation = math.sqrt(slope @ spread + _DEVIATION**2)
        if power > 0:
            amplitude = math.sqrt(power) / self._unit
            self._floor = min(self._floor, amplitude)
            shift = float(np.clip((amplitude - abs(field)) / deviation, -_MOST_SHIFT, _MOST_SHIFT))
            shrink = 1.0
        else:
            shift, shrink = self._take_as_bound((self._floor - abs(field)) / deviation)
        self._probes += 1
        gain = spread / deviation
        real, imaginary = np.split(shift * gain, 2)
        self._mean += real + 1j * imaginary
        self._covariance -= shrink * np.outer(gain, gain)

    def _take_as_bound(self, z: float) -> tuple[float, float]:
        """The shift and the shrink for a missing reading, which also counts towards the losses."""
        chance_lost = self._lost / self._probes
        chance_below = math.erfc(-z / math.sqrt(2)) / 2
        chance_missing = chance_lost + (1 - chance_lost) * chance_below
        self._lost += chance_lost / chance_missing
        density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        shift = -(1 - chance_lost) * density / chance_missing
        return shift, shift * (shift - z)

    def phases(
        self, row: dict[NodeSession, complex], bits: int | None, random: np.random.Generator
    ) -> FloatArray:
        """Radians for the nodes of `row`, which holds csi·|w|: as random as can still be read."""
        means = self.factors
        terms = np.array([gain * means.get(node, 0) for node, gain in row.items()]) / self._row_norm
        step = 0.0 if bits is None else 2 * np.pi / 2**bits
        widths = np.maximum(np.pi * _DEPTHS, _LEAST_TURN_IN_STEPS * step)[:, None]
        turns = np.where(terms == 0, np.pi, widths) * random.uniform(-1, 1, len(terms))
        candidates = turns - np.angle(terms)
        if step:
            candidates = np.round(candidates / step) * step
        wanted = random.choice(_MARGINS) * self._floor
        is_readable = np.abs(np.exp(1j * candidates) @ terms) >= wanted
        return np.asarray(candidates[is_readable.argmax() if is_readable.any() else -1])

    def _vector(self, row: dict[NodeSession, complex]) -> ComplexArray:
        return np.array([row.get(node, 0) / self._row_norm for node in self._nodes], complex)
