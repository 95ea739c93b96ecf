"""Learn the whole channel from what receivers read."""

import numpy as np

from coordinator.planning import Reports
from coordinator.strategies.learning import LearningStrategy
from protocol.arrays import ComplexArray, FloatArray

# Nodes are assumed to radiate at most this many times the power that they are asked for.
_GAIN_ALLOWANCE = 4.0


class PowerOnlyStrategy(LearningStrategy):
    """Learns each receiver's row of the channel from its readings, and uses no CSI.

    Receiver k reads |h_k·w|², which gives h_k up to a phase that no goal depends on. All rows are
    learned from the same probes, during which the channel must hold still.
    """

    needs_csi = False
    takes_calibration = False
    spread = 1.5  # x holds the whole channel, whose gains differ widely with distance and fading
    tracker = "track"
    cause_of_misfit = (
        "the channel does not hold still, the phases jitter too much, "
        "or the readings are too noisy or not linear in power"
    )

    @staticmethod
    def _groups(receivers: int) -> list[slice]:
        return [slice(receiver, receiver + 1) for receiver in range(receivers)]

    def _csi(self, reports: Reports) -> ComplexArray:
        return np.ones(reports.csi.shape, complex)

    def _assumed_worst(self, reports: Reports, amplitudes: FloatArray) -> FloatArray:
        """The air is passive: no receiver gets more than all antennas radiate together."""
        return np.full(len(reports.csi), _GAIN_ALLOWANCE * (amplitudes**2).sum())
