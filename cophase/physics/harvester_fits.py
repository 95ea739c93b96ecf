"""Notices when a harvester's model gives far more DC than a real rectifier would.

A fit keeps its efficiency down to no power at all, while a real rectifier loses it. And a model
without a time constant follows peaks that a real rectifier smooths.
"""

import math
from collections.abc import Sequence

from coordinator.solver import Goal
from cophase.physics.harvesters import Harvest, formula_of
from cophase.settings.harvester import BEST_WEAK_EFFICIENCY, WEAK_POWER, Harvester
from cophase.wording import with_prefix
from protocol.arrays import FloatArray

# The envelope makes a receiver's DC if it gives this many times what the mean power would.
_ENVELOPE_GAIN = 2


def envelope_warning(
    harvest: Harvest, goal: Goal, receivers: Sequence[str], rf: FloatArray, dc: FloatArray
) -> str:
    """The sentence for users, or "", for the K watts in and out of a delivering round."""
    if not harvest.follows_peaks:
        return ""
    is_doubtful = dc > _ENVELOPE_GAIN * harvest(rf)
    is_doubtful[list(goal.power_caps)] = False
    if not is_doubtful.any():
        return ""
    return (
        f"DC power may be far too high: most of {receivers[int(is_doubtful.argmax())]}'s comes "
        "from peaks of the envelope, which the model follows at once and a real rectifier may "
        "not. Set harvester.time_constant (a measured one had 2 to 3 µs) and sample_rate_hz."
    )


def misfit_warning(harvester: Harvester, goal: Goal, powers: FloatArray) -> str:
    """The sentence for users, or "" if the model suits the K watts of a delivering round."""
    limit = _lowest_suited_power(harvester)
    is_doubtful = (powers > 0) & (powers >= harvester.sensitivity) & (powers < limit)
    if not is_doubtful.any():
        return ""
    is_doubtful[list(goal.power_caps)] = False  # these are meant to get nothing
    weak = powers[is_doubtful]
    efficiencies = formula_of(harvester)(weak) / weak
    if not (efficiencies > BEST_WEAK_EFFICIENCY).any():
        return ""
    worst = efficiencies.argmax()
    return (
        f"DC power may be far too high: the {harvester.model} harvester gives "
        f"{efficiencies[worst]:.0%} of a receiver's {with_prefix(weak[worst], 'W', 3)}, but this "
        f"fit does not suit powers below {with_prefix(limit, 'W', 3)}. Measured rectifiers gave "
        "8% or less at 10 µW. Use a measured table, or set harvester.sensitivity."
    )


def _lowest_suited_power(harvester: Harvester) -> float:
    """A fit is made around the power at which it bends. The other models are not fits."""
    if harvester.model == "rational":
        bend = harvester.c_mw * 1e-3
    elif harvester.model == "logistic":
        bend = max(harvester.threshold, 1 / harvester.steepness)
    else:
        return -math.inf
    if bend <= WEAK_POWER:  # it was made for weak signals
        return bend / 100
    return max(bend / 100, WEAK_POWER)
