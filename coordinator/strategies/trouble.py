"""What a strategy says when a search fails, and how long it then waits."""

from collections.abc import Sequence

import numpy as np

from coordinator.strategies.base import Task
from coordinator.strategies.probes import is_stuck
from protocol.arrays import FloatArray

# A search ends once this many probes have given no usable reading at all.
PROBES_WITHOUT_READINGS = 24
# A receiver that was read is lost after this many rounds without a reading. A meter that loses four
# readings in five hardly ever leaves such a gap.
ROUNDS_OF_SILENCE = 48

# Rounds between failed searches, from 50 up to 800. Shorter waits recover sooner once the cause is
# gone, but spend more rounds on probes while it lasts.
_FIRST_WAIT = 50
_MOST_DOUBLINGS = 4
# A note names this many, and counts the rest, to stay short.
_MOST_NAMES = 4


def rounds_to_wait(failures: int) -> int:
    """The wait doubles with each failure in a row, up to a limit."""
    return int(_FIRST_WAIT * 2.0 ** min(failures - 1, _MOST_DOUBLINGS))


def fault_of_readings(readings: FloatArray) -> str:
    """Why K×T readings are of little use, or nothing if they look fine."""
    is_read = np.isfinite(readings)
    if not is_read.any():
        return "no receiver gave a reading, so they are dead, late or below their floor"
    if is_stuck(readings).sum() > is_read.sum() / 2:
        return "the readings are stuck at one value"
    if is_read.mean(axis=1).max() < 0.5:
        return "most readings are missing, so the probes are probably below the receivers' floor"
    return ""


def with_tracker(cause: str, tracker: str, task: Task) -> str:
    """A cause that may be a moving world, with the strategy for that. Trackers refuse caps."""
    if task.goal.power_caps:
        return cause
    return f"{cause}; if the radios drift or a receiver moves, use the strategy {tracker}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def receivers_listed(task: Task, receivers: Sequence[int]) -> str:
    return listed([task.receivers[k] if task.receivers else f"receiver {k}" for k in receivers])
