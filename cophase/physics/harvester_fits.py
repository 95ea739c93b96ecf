"""Notices when a fitted harvester curve is used far below the powers that it suits.

A fit keeps its efficiency down to no power at all, while a real rectifier loses it.
"""

import math

from coordinator.solver import Goal
from cophase.physics.harvesters import formula_of
from cophase.settings.harvester import Harvester
from cophase.wording import with_prefix
from protocol.arrays import FloatArray

# Three measured rectifiers gave at most 8% at −20 dBm.
_WEAK_POWER = 1e-5
_BEST_WEAK_EFFICIENCY = 0.08


def misfit_warning(harvester: Harvester, goal: Goal, powers: FloatArray) -> str:
    """The sentence for users, or "" if the model suits the K watts of a delivering round."""
    limit = _lowest_suited_power(harvester)
    is_doubtful = (powers > 0) & (powers >= harvester.sensitivity) & (powers < limit)
    if not is_doubtful.any():
        return ""
    is_doubtful[list(goal.power_caps)] = False  # these are meant to get nothing
    weak = powers[is_doubtful]
    efficiencies = formula_of(harvester)(weak) / weak
    if not (efficiencies > _BEST_WEAK_EFFICIENCY).any():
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
    if bend <= _WEAK_POWER:  # it was made for weak signals
        return bend / 100
    return max(bend / 100, _WEAK_POWER)
