"""What receivers read in a run, and how that compares with what was predicted."""

from collections.abc import Iterator

import numpy as np

from cophase.records.run import Run
from cophase.wording import counted, decibels, with_prefix
from protocol.arrays import BoolArray, FloatArray

REMEDY = "`--strategy closed-loop` learns such errors from what receivers read."
_FAR_DB = 3.0
_SCATTERED_DB = 1.5  # three times a usual meter's noise; unknown phases mostly give 4 to 8 dB
# A receiver that is predicted less than this share of the strongest lies in a null, where a small
# error makes many decibels.
_NULL_SHARE = 0.01


def goes_by_readings(run: Run) -> bool:
    """Whether readings are the best that is known of what arrived, as with real radios."""
    return bool(np.isfinite(run.readings).any()) and not run.rounds[0].measurement


def known_mean(values: FloatArray) -> FloatArray:
    """The mean over the first axis without NaNs, or NaN if there is nothing else."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))


def read_values(run: Run) -> FloatArray:
    """The objective in each round, of the receivers that read. NaN if none did."""
    is_read = np.isfinite(run.readings)
    # A receiver without a reading adds nothing to a sum, and is not the weakest either.
    largest = np.nanmax(run.readings, initial=0)
    unread = 0 if run.goal.objective == "sum" else 1e9 * largest
    served = np.ones(len(run.receivers), bool)
    served[list(run.goal.power_caps)] = False
    values = run.goal.values(np.where(is_read, run.readings, unread))
    return np.where(is_read[:, served].any(axis=1), values, np.nan)


def reading_findings(run: Run) -> Iterator[str]:
    """For the delivering rounds of a real coordinator that has readings."""
    means = known_mean(run.readings)
    count, everyone = int(np.isfinite(means).sum()), counted(len(means), "receiver")
    who = everyone if count == len(means) else f"{count} of {everyone}"
    yield f"{who} read {with_prefix(float(np.nansum(means)), 'W')} of RF in all, on average."
    predicted = run.received_power
    is_pair = np.isfinite(run.readings) & (predicted > 0)
    if not is_pair.any():
        return
    gap = decibels(predicted[is_pair].sum(), run.readings[is_pair].sum())
    if not run.relative and abs(gap) < 0.05:
        yield "That is what was predicted."
    elif not run.relative:
        side = "less" if gap > 0 else "more"
        amount = f"{abs(gap):.1f} dB" if np.isfinite(gap) else "far"
        yield f"The readings are {amount} {side} than was predicted."
    if run.header.strategy.is_open_loop:
        yield from _signs_of_no_calibration(run, is_pair, gap)


def _signs_of_no_calibration(run: Run, is_pair: BoolArray, gap_db: float) -> Iterator[str]:
    predicted, readings = run.received_power, run.readings
    is_strong = predicted >= _NULL_SHARE * predicted.max(axis=1, keepdims=True)
    chosen = is_pair & is_strong & (readings > 0)
    ratios_db = 10 * np.log10(readings[chosen] / predicted[chosen])
    scatter = float(ratios_db.std()) if chosen.any() else 0.0
    if gap_db > _FAR_DB and not run.relative:
        yield f"Such a shortfall suggests an uncalibrated array. {REMEDY}"
    elif scatter > _SCATTERED_DB:
        yield (
            f"The readings scatter by {scatter:.1f} dB around any fixed multiple of the "
            "predictions. Unless the meters are that noisy, this suggests an uncalibrated array. "
            f"{REMEDY}"
        )
    elif run.relative:
        yield (
            "The CSI is relative, so the readings cannot show a loss that is the same in every "
            "round. If the phases were never calibrated, try `--strategy closed-loop`."
        )
    elif gap_db < -_FAR_DB:
        yield "So the CSI is probably not in absolute units, although `calibrated` is set."
