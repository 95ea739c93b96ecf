"""Notice from the readings of delivering rounds that something has changed."""

from collections import deque

import numpy as np

from coordinator.planning import received_power
from coordinator.solver import Goal
from coordinator.strategies.belief import ChannelEstimate
from coordinator.strategies.noise import NEAR_ZERO
from protocol.arrays import ComplexArray, FloatArray

# These limits were tuned by trial. Wider ones notice less, or later, and narrower ones raise false
# alarms, each of which costs a search.

# A reading is off if its amplitude misses the prediction by this many deviations, plus this share.
_PREDICTION_DEVIATIONS = 4
_PREDICTION_TOLERANCE = 0.02
# A reading is over its cap if it exceeds it by this many deviations of the meter.
_CAP_DEVIATIONS = 2
# One such reading may be an outlier, so it takes this many.
_ROUNDS_IN_A_ROW = 3

# The usual level is that of the first rounds. A receiver counts once it has given this many
# readings in them, and this many in the window that is compared with them.
_BASELINE_ROUNDS = 60
_FEWEST_BASELINE_ROUNDS = 8
_FEWEST_RECENT_ROUNDS = 3
# A large drop shows in the short window, and a small one in the long.
_WINDOWS = (5, 30)
# A drop must be worth a search. It is tested for in every round, so it must also be far beyond
# chance: this many standard errors.
_LEAST_DROP_DB = 0.2
_DROP_DEVIATIONS = 6
# The n rounds of a short baseline may show too little noise, so it is raised by this over n.
_SHORT_BASELINE_ALLOWANCE = 12
# A trimmed mean of Gaussian noise has about this many times the standard error of a plain mean.
_TRIMMING_COST = 1.1

# A meter is taken to be coarse if the level stays the same in over this share of the rounds.
_RESTING_SHARE = 1 / 3
# A smaller step is only rounding. One of more than a whole decibel is taken for a true drop.
_LEAST_METER_STEP_DB = 1e-9
_MOST_METER_STEP_DB = 1.01


class PredictionWatch:
    """Raises the alarm when the readings contradict what was learned.

    That is when a receiver is far from its prediction, or above its cap, for several rounds in a
    row, or when the served receivers together get less than they did at first.
    """

    def __init__(self, goal: Goal, receivers: int) -> None:
        self._goal = goal
        self._runs = np.zeros(receivers, int)
        self._unread_rounds = np.zeros(receivers, int)
        self._level = LevelWatch()

    def quiet_receivers(self) -> list[int]:
        """Those that have given no reading for several rounds."""
        return np.flatnonzero(self._unread_rounds >= _ROUNDS_IN_A_ROW).tolist()

    def add(self, estimate: ChannelEstimate, weights: ComplexArray, readings: FloatArray) -> bool:
        """Take in a round's N×r weights and K readings, with NaN for none."""
        predicted = received_power(estimate.channel, weights)
        variance = (estimate.meter + estimate.gain_variance) * predicted
        variance += estimate.field_variance(weights) / 2
        # Jitter also takes a share of a beam, which probes of random phases do not show.
        share = _PREDICTION_TOLERANCE + 2 * estimate.jitter  # the latter is the phases' variance
        tolerated = _PREDICTION_DEVIATIONS * np.sqrt(variance) + share * np.sqrt(predicted)
        is_off = np.abs(np.sqrt(readings) - np.sqrt(predicted)) > tolerated
        for receiver, cap in self._goal.power_caps.items():
            if cap:
                meter_error = 1 + _CAP_DEVIATIONS * np.sqrt(estimate.meter[receiver])
                is_off[receiver] = readings[receiver] > cap * meter_error**2
        self._unread_rounds = np.where(np.isnan(readings), self._unread_rounds + 1, 0)
        runs = np.where(is_off, self._runs + 1, 0)
        self._runs = np.where(np.isnan(readings), self._runs, runs)

        importance = self._goal.receiver_factors(len(readings)) * np.nan_to_num(predicted)
        levels = 10 * (np.log10(readings + NEAR_ZERO) - np.log10(predicted + NEAR_ZERO))
        return self._level.add(levels, importance) or bool(self._runs.max() >= _ROUNDS_IN_A_ROW)


class LevelWatch:
    """Raises the alarm when the readings fall below what they were in the first rounds.

    This sees changes far smaller than the error of a prediction, as that error stays the same.
    """

    def __init__(self) -> None:
        self._baseline: list[FloatArray] = []
        self._recent: deque[FloatArray] = deque(maxlen=max(_WINDOWS))

    def add(self, levels_db: FloatArray, importance: FloatArray) -> bool:
        """Take in K levels, with NaN for none, and how much each receiver counts."""
        self._recent.append(levels_db)
        recent = np.array(self._recent)
        # The baseline lags, so that the short window never overlaps it.
        if len(recent) > _WINDOWS[0] and len(self._baseline) < _BASELINE_ROUNDS:
            self._baseline.append(recent[-_WINDOWS[0] - 1])
        if len(self._baseline) < _FEWEST_BASELINE_ROUNDS:
            return False
        baseline = np.array(self._baseline)
        return any(_has_dropped(baseline, recent[-size:], importance) for size in _WINDOWS)


def _has_dropped(baseline: FloatArray, recent: FloatArray, importance: FloatArray) -> bool:
    has_baseline = np.isfinite(baseline).sum(axis=0) >= _FEWEST_BASELINE_ROUNDS
    has_recent = np.isfinite(recent).sum(axis=0) >= _FEWEST_RECENT_ROUNDS
    used = has_baseline & has_recent & (importance > 0)
    if not used.any():
        return False
    shares = importance[used] / importance[used].sum()
    usual = _medians(baseline[:, used])
    before = np.nan_to_num(baseline[:, used] - usual) @ shares
    now = np.nan_to_num(recent[:, used] - usual) @ shares
    # Steps from round to round show the noise. The two largest may be an outlier or the drop.
    steps = np.sort(np.abs(np.diff(np.concatenate([before, now]))))
    deviation = steps[:-2].mean() * (1 + _SHORT_BASELINE_ALLOWANCE / len(before))
    error = _TRIMMING_COST * deviation * np.sqrt(1 / len(before) + 1 / len(now))
    drop = _trimmed_mean(before) - _trimmed_mean(now)
    return bool(drop > max(_LEAST_DROP_DB + _meter_resolution(steps), _DROP_DEVIATIONS * error))


def _meter_resolution(steps: FloatArray) -> float:
    """The decibels between a coarse meter's values, or 0, from its steps between rounds.

    Such a meter may rest on one value for long, and then on the next, which is no drop.
    """
    is_coarse = np.count_nonzero(steps == 0) / len(steps) > _RESTING_SHARE
    smallest = steps[steps > _LEAST_METER_STEP_DB].min(initial=np.inf)
    return float(smallest) if is_coarse and smallest < _MOST_METER_STEP_DB else 0.0


def _trimmed_mean(values: FloatArray) -> float:
    """The mean without the highest and the lowest fifth, which may be outliers."""
    cut = len(values) // 5
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _medians(values: FloatArray) -> FloatArray:
    """Each column's median without its NaNs. np.nanmedian takes ten times as long."""
    middles = np.isfinite(values).sum(axis=0) // 2
    return np.asarray(np.sort(values, axis=0)[middles, np.arange(values.shape[1])])
