"""The probes of one search, and the equations that they give."""

import numpy as np

from coordinator.strategies.fitting import Equations
from coordinator.strategies.probes import NodeSession, is_stuck
from protocol.arrays import ComplexArray, FloatArray, IntArray

# Random phases practically never give this many times the upper quartile of their powers.
_WILD = 30
# Amplitudes that differ by less than this differ only by rounding.
_ROUNDING = 1e-12


class ProbeLog:
    """Which nodes sent what, and what K receivers read.

    Attributes:
        columns: The place among the unknowns of each node that has sent.
    """

    def __init__(self) -> None:
        self.columns: dict[NodeSession, int] = {}
        self._places: list[list[int]] = []
        self._rows: list[ComplexArray] = []
        self._doubts: list[FloatArray] = []
        self._readings: list[FloatArray] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(
        self, nodes: list[NodeSession], rows: ComplexArray, doubt: FloatArray, readings: FloatArray
    ) -> None:
        """Keep a probe in which receiver k should read in proportion to |rows[k]·x|².

        `doubt` is the power, on the same scale, of other nodes that may have sent.
        """
        self._places.append([self.columns.setdefault(node, len(self.columns)) for node in nodes])
        self._rows.append(rows)
        self._doubts.append(doubt)
        self._readings.append(readings)

    def counts(self) -> IntArray:
        """How many readings each receiver has given, be they of use or not."""
        return np.asarray(np.isfinite(self._readings).sum(axis=0))

    def readings(self) -> FloatArray:
        """K×T watts, with NaN also where a receiver was stuck."""
        readings = np.column_stack(self._readings)
        if len(self.columns) == 1:
            amplitudes = np.abs([row.sum() for row in self._rows])
            if np.ptp(amplitudes) < _ROUNDING:
                return readings  # One antenna at one power should always read the same.
        return np.where(is_stuck(readings), np.nan, readings)

    def equations(self) -> tuple[Equations, FloatArray]:
        """The equations, and the K amplitudes by which each receiver's were divided."""
        readings = self.readings()
        rows = np.zeros((*readings.shape, len(self.columns)), complex)
        for probe, (places, row) in enumerate(zip(self._places, self._rows, strict=True)):
            rows[:, probe, places] = row
        sizes = (np.abs(rows) ** 2).sum(axis=2)
        valid = np.isfinite(readings) & (sizes > 0)
        sizes[~valid] = np.inf
        powers = np.where(valid, readings, 0) / sizes
        units = np.ones(len(powers))
        for receiver in np.flatnonzero(valid.any(axis=1)):
            own, is_valid = powers[receiver], valid[receiver]  # views, so `valid` changes too
            is_valid &= own <= _WILD * np.quantile(own[is_valid], 0.75, method="lower")
            units[receiver] = own[is_valid].mean() or 1.0
            is_valid &= own[is_valid].any()  # A receiver that reads only 0 says nothing.
        rows /= np.sqrt(sizes)[..., None]
        amplitudes = np.sqrt(valid * powers / units[:, None])
        doubt = np.column_stack(self._doubts) / sizes
        return Equations(rows, amplitudes, valid, doubt), np.sqrt(units)
