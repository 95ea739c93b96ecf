"""Keep a cap by what its receiver reads, whatever a fit makes of that receiver."""

from dataclasses import replace

import numpy as np

from coordinator.solver import Goal
from protocol.arrays import BoolArray, FloatArray

# Factors on power. They were tuned on walks of 0.5° and 2° a round under 0.5 dB of reading noise.
# Larger steps down cost more in a still room, where only noise makes a reading too high.

# A noisy meter may show too little, so a reading counts as too high from one deviation below the
# cap. Another receiver's fault can inflate the estimate of the noise, so this is the most.
_MOST_METER_ERROR = 10 ** (0.5 / 10)
# After such a reading, the array aims this far below the cap, and twice as many decibels after two.
_STEP_DOWN = 10 ** (-1.5 / 10)
# One wild reading takes no more than this.
_DEEPEST_STEP = 0.01
# It makes up this share of the decibels that the readings leave, and at most doubles in a round.
_RECOVERY = 0.3
_FASTEST_RISE = 2.0
# Each such reading also lowers the cap that is solved for, down to a limit.
_LOWERING = 10 ** (-1 / 10)
_LOWEST_CAP = 0.1
# A meter that misses this many readings in a row may be below its floor, or dead.
_MOST_UNREAD = 3


class CapGuard:
    """Answers a reading that is too high in two ways.

    A lower cap for the solver costs little, but helps only as far as the learned channel is right.
    Turning all antennas down alike helps on any channel, so that comes too, and ends as the
    readings allow. A cap of 0 is left out, since no reading could meet it.

    Attributes:
        share: The share of its power at which the next plan is to be sent.
        too_high: The receivers for which the array was last turned down.
    """

    def __init__(self, goal: Goal) -> None:
        self.share = 1.0
        self.too_high: list[int] = []
        self._goal = goal
        self._capped = np.array([k for k, cap in goal.power_caps.items() if cap], int)
        self._caps = np.array([cap for cap in goal.power_caps.values() if cap])
        self._lowering = np.ones(len(self._caps))
        self._high_in_a_row = self._unread_in_a_row = 0

    @property
    def goal(self) -> Goal:
        """The goal to solve for."""
        lowered = zip(self._capped.tolist(), (self._caps * self._lowering).tolist(), strict=True)
        return replace(self._goal, power_caps={**self._goal.power_caps, **dict(lowered)})

    @property
    def is_blind(self) -> bool:
        """Whether the array is turned down, and lacks the readings that would let it come back."""
        return self.share < 1 and self._unread_in_a_row >= _MOST_UNREAD

    def add(self, readings: FloatArray, meter_variance: FloatArray) -> None:
        """Take in K readings of a delivering round, and the variance of each one's amplitude."""
        loads = readings[self._capped] / self._caps
        meter_error = np.fmin((1 + np.sqrt(meter_variance[self._capped])) ** 2, _MOST_METER_ERROR)
        is_high = loads * meter_error > 1
        self._high_in_a_row = self._high_in_a_row + 1 if is_high.any() else 0
        self._unread_in_a_row = self._unread_in_a_row + 1 if np.isnan(loads).any() else 0
        if is_high.any():
            self.too_high = self._capped[is_high].tolist()
            self._lowering[is_high] = np.maximum(self._lowering[is_high] * _LOWERING, _LOWEST_CAP)
            step = _STEP_DOWN ** min(self._high_in_a_row, 2) / loads[is_high].max()
            self.share = max(self.share * max(step, _DEEPEST_STEP), np.finfo(float).eps)
        elif self.share < 1 and not self._unread_in_a_row:
            room = _STEP_DOWN / max(loads.max(), np.finfo(float).eps)
            self.share = min(self.share * float(np.clip(room**_RECOVERY, 1, _FASTEST_RISE)), 1.0)

    def start_over(self, were_read: BoolArray) -> None:
        """After a search, in which these of the K receivers gave readings."""
        self._unread_in_a_row = 0
        if were_read[self._capped].all():
            self.share = 1.0
