"""A rectifier's DC power over its RF power and its storage voltage, from scattered points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from protocol.arrays import FloatArray

# Below the lowest measured voltage the current is constant, as it nearly is in measurements. That
# would give no power at 0 V, so the power is constant below this share of that voltage. An empty
# capacitor then reaches that voltage 5% sooner.
_STARTING_SHARE = 0.1
# A regulated voltage wanders by a few per cent. Beyond this share of the table's highest voltage,
# an RF power's own points say too little, and those of its neighbours are used.
_VOLTAGE_SCATTER = 0.05
_RF_SCATTER = 1.05  # 0.2 dB: measured powers this close were meant to be the same
_FILLED_VOLTAGES = 17  # at one RF power; rectifiers' curves are smooth over the voltage


@dataclass(frozen=True, eq=False)
class VoltageTable:
    """A line of DC power over the voltage for each measured RF power, or level.

    The lines lie end to end, `stride` volts apart, so that one `np.interp` serves all levels.
    """

    levels: FloatArray  # RF watts, rising
    best: FloatArray  # the most DC watts at each level
    highest: FloatArray  # the most volts reached at each level or a weaker one
    stride: float
    knots: FloatArray
    outputs: FloatArray

    @classmethod
    def of(cls, rf: FloatArray, dc: FloatArray, volts: FloatArray) -> Self:
        """From points in watts, watts and volts, in the order of rising RF power."""
        levels, starts = np.unique(rf, return_index=True)
        highest = np.maximum.accumulate(np.maximum.reduceat(volts, starts))
        points = np.hstack([[rf, dc, volts], _filled(rf, dc, volts, starts, highest)])
        rf, dc, volts = points[:, np.argsort(points[0], kind="stable")]
        ends = np.searchsorted(rf, levels[1:])
        stride = 2 * float(highest[-1])
        lines = [
            _line(*each, stride / 2)
            for each in zip(np.split(volts, ends), np.split(dc, ends), strict=True)
        ]
        return cls(
            levels=levels,
            best=np.array([outputs.max() for _, outputs in lines]),
            highest=highest,
            stride=stride,
            knots=np.concatenate([n * stride + knots for n, (knots, _) in enumerate(lines)]),
            outputs=np.concatenate([outputs for _, outputs in lines]),
        )

    def __call__(self, rf: FloatArray, volts: FloatArray) -> FloatArray:
        place = np.interp(rf, self.levels, np.arange(len(self.levels)))
        below = np.floor(place)
        knot = below * self.stride + np.maximum(volts, 0)
        weaker = np.interp(knot, self.knots, self.outputs)
        stronger = np.interp(knot + self.stride, self.knots, self.outputs)
        is_reached = volts <= np.interp(rf, self.levels, self.highest, left=-np.inf)
        return np.where(is_reached, weaker + (place - below) * (stronger - weaker), 0.0)


def _line(volts: FloatArray, dc: FloatArray, end: float) -> tuple[FloatArray, FloatArray]:
    """The volts from 0 to `end` and the watts of one level. Repeated points give their mean."""
    volts, index = np.unique(volts, return_inverse=True)
    dc = np.bincount(index, dc) / np.bincount(index)
    if volts[0] == 0 and dc[0] == 0 and len(volts) > 1:  # a short circuit shows no current
        volts, dc = volts[1:], dc[1:]
    knots = np.r_[0, _STARTING_SHARE * volts[0], volts, end]
    outputs = np.r_[_STARTING_SHARE * dc[0], _STARTING_SHARE * dc[0], dc, dc[-1]]
    is_last = np.diff(knots, append=np.inf) > 0  # of equal knots
    return knots[is_last], outputs[is_last]


def _filled(
    rf: FloatArray, dc: FloatArray, volts: FloatArray, starts: np.ndarray, highest: FloatArray
) -> FloatArray:
    """More points, as rows of RF, DC and volts, where a level lacks voltages that others have.

    That happens if each voltage or load was measured at RF powers of its own.
    """
    levels, margin = rf[starts], _VOLTAGE_SCATTER * highest[-1]
    lowest_from_here = np.minimum.accumulate(volts[::-1])[::-1]
    lowest = lowest_from_here[np.searchsorted(rf, levels / _RF_SCATTER)]
    wanted = np.linspace(lowest, highest, _FILLED_VOLTAGES)
    is_lacking = wanted < np.minimum.reduceat(volts, starts) - margin
    is_lacking |= wanted > np.maximum.reduceat(volts, starts) + margin
    is_lacking &= levels > 0
    if not is_lacking.any():
        return np.empty((3, 0))
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    new_rf, new_volts = np.broadcast_to(levels, wanted.shape)[is_lacking], wanted[is_lacking]
    is_lit = rf > 0
    known = (np.log(rf[is_lit]), volts[is_lit]), dc[is_lit] / rf[is_lit]
    places = np.log(new_rf), new_volts
    efficiency = griddata(*known, places, "nearest", rescale=True)
    try:
        between = griddata(*known, places, "linear", rescale=True)
    except QhullError:  # the points lie on one line
        between = efficiency
    efficiency = np.where(np.isnan(between), efficiency, np.maximum(between, 0))
    return np.array([new_rf, new_rf * efficiency, new_volts])
