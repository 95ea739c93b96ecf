"""Keep power caps on a channel that is unknown, or known only roughly."""

from collections import deque
from dataclasses import replace

import numpy as np

from coordinator.planning import Plan, Reports, make_plan, received_power
from coordinator.solver import Goal
from coordinator.strategies.belief import ChannelEstimate
from coordinator.strategies.probes import NodeSession
from protocol.arrays import ComplexArray, FloatArray

LIFT_ADVICE = "set lift_caps_while_probing to let probes exceed the caps"

# The bound rests on this many readings. More would tighten it, but follow a change more slowly.
_WINDOW = 16
# It takes this many different readings to show that a meter is not stuck.
_FEWEST_READINGS = 3
# The chance that readings of random phases are so low that the bound from them fails.
_RISK = 1e-6
# A meter may show this many times too little.
_METER_ALLOWANCE = 2
# A complex Gaussian error exceeds this many deviations once in 8,000 times.
_DEVIATIONS = 3
# A margin may exceed the cap itself, so at least this share of the allowed amplitude is solved for.
_LEAST_AMPLITUDE_SHARE = 0.02


class ProbeLevel:
    """Turns probes down so far that no phases could break a cap.

    If n antennas give a receiver the mean power P under random phases, no phases give it more than
    n·P (Cauchy–Schwarz). The mean of m readings is about P·Gamma(m)/m, which bounds P from above.
    Until there are readings, the strategy's own assumption must do.
    """

    def __init__(self, caps: dict[int, float]) -> None:
        self._caps = caps
        self._nodes: set[NodeSession] = set()
        # Each reading, and the independent power that the CSI gave for it.
        self._seen = {receiver: deque[tuple[float, float]](maxlen=_WINDOW) for receiver in caps}

    def add(self, nodes: list[NodeSession], independent: FloatArray, readings: FloatArray) -> None:
        """Take in a probe that those nodes sent."""
        if not self._nodes.issuperset(nodes):
            # Earlier readings say nothing of a newcomer, which may be the strongest of all.
            self._nodes.update(nodes)
            for seen in self._seen.values():
                seen.clear()
        for receiver, seen in self._seen.items():
            if readings[receiver] > 0 and independent[receiver] > 0:
                seen.append((readings[receiver], independent[receiver]))

    def share(
        self, nodes: list[NodeSession], independent: FloatArray, assumed: FloatArray
    ) -> float:
        """The share of its power at which a probe is safe.

        Args:
            nodes: Those that will send it.
            independent: The K independent powers that the CSI gives for it.
            assumed: The most that each receiver is assumed to get from it, without readings.
        """
        import scipy.special  # slow to import, and most runs never get here

        share = 1.0
        for receiver, cap in self._caps.items():
            worst = assumed[receiver]
            seen = self._seen[receiver]
            if seen and self._nodes.issuperset(nodes):
                readings, predicted = np.array(seen).T
                gain = np.mean(readings / predicted) * _METER_ALLOWANCE
                likely = len(nodes) * gain * independent[receiver]
                bound = likely * len(seen) / scipy.special.gammaincinv(len(seen), _RISK)
                if readings.max() > cap / _METER_ALLOWANCE:
                    worst = max(worst, likely)  # The assumption was wrong.
                elif len(set(readings)) >= _FEWEST_READINGS:
                    worst = min(worst, bound)
            if worst > cap:
                share = min(share, cap / worst)
        return share


def plan_with_margin(reports: Reports, goal: Goal, estimate: ChannelEstimate) -> tuple[Plan, float]:
    """The best plan that keeps the caps although the estimate is off, and the share that it gives.

    The true amplitude at a capped receiver is at most (predicted + 3σ)·(1 + 3σ_gain). So the goal
    is solved again for caps that are lower by as much. If even a null leaves too much, all weights
    are turned down. A cap of 0 cannot have a margin, and gets a null of the estimate.
    """
    reports = replace(reports, csi=np.nan_to_num(estimate.channel))
    ideal = make_plan(reports, goal)
    capped = [receiver for receiver, cap in goal.power_caps.items() if cap > 0]
    if not capped:
        return ideal, 1.0
    allowed = np.sqrt([goal.power_caps[receiver] for receiver in capped])
    allowed /= 1 + _DEVIATIONS * np.sqrt(estimate.gain_variance[capped])

    def margins(weights: ComplexArray) -> FloatArray:
        return _DEVIATIONS * np.sqrt(estimate.field_variance(weights)[capped])

    lowered = np.maximum(allowed - margins(ideal.weights), _LEAST_AMPLITUDE_SHARE * allowed) ** 2
    caps = {**goal.power_caps, **dict(zip(capped, lowered.tolist(), strict=True))}
    weights = make_plan(reports, replace(goal, power_caps=caps)).weights
    worst = np.sqrt(received_power(reports.csi, weights)[capped]) + margins(weights)
    weights = weights / max(1.0, (worst / allowed).max())

    factors = goal.receiver_factors(len(reports.csi)) * reports.csi.any(axis=1)
    if not factors.any():
        return replace(ideal, weights=weights), 1.0
    best, kept = (
        float(goal.combine(received_power(reports.csi, each), factors))
        for each in (ideal.weights, weights)
    )
    return replace(ideal, weights=weights), kept / best if best else 1.0
