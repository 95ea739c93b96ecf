"""Correct the CSI by what receivers read."""

from dataclasses import replace

import numpy as np

from coordinator.planning import Plan, Reports
from coordinator.strategies.belief import Belief
from coordinator.strategies.learning import LearningStrategy
from coordinator.strategies.probes import nodes_of
from protocol.arrays import ComplexArray, FloatArray, unit_phasors

# Until a capped receiver has read, it is assumed to get at most this many times what its CSI says.
_SCALE_ALLOWANCE = 100.0
# The variances that are granted to the errors and gains of an earlier run: about 1.6° of phase, and
# 0.2 dB of gain. Larger ones would hide wrong entries, and smaller ones would condemn good ones.
_KNOWN_VARIANCE = 0.0015
_KNOWN_GAIN_VARIANCE = 0.0005
# Learned errors have moduli near 1, so one that is this many times larger or smaller is ignored.
_IMPLAUSIBLE_FACTOR = 1e3
# An error with a larger variance is little better than a guess, and is reported as unknown.
_MOST_REPORTED_VARIANCE = 0.5


class ClosedLoopStrategy(LearningStrategy):
    """Learns each node's complex error c_i and each receiver's scale s_k, and corrects the CSI.

    Receiver k reads s_k·|Σ_i csi_ki·c_i·w_i|². Every receiver's reading is an equation for the same
    c, and the channel may change between probes, since each comes with its own CSI.

    Readings cannot show a factor that all c_i share. So `learned_errors` has a mean |c_i|² of 1 and
    gives the first known antenna the phase 0, and `learned_scales` goes with that.
    """

    spread = 0.25  # x holds only the radios' gains, which differ by about 2 dB
    tracker = "track-csi"
    cause_of_misfit = (
        "the phases jitter or drift too much, the CSI is stale or conjugated, "
        "or the readings are too noisy or not linear in power"
    )

    @staticmethod
    def _groups(receivers: int) -> list[slice]:
        return [slice(None)]

    def _csi(self, reports: Reports) -> ComplexArray:
        return reports.csi

    def _assumed_worst(self, reports: Reports, amplitudes: FloatArray) -> FloatArray:
        return np.asarray(_SCALE_ALLOWANCE * (np.abs(reports.csi) @ amplitudes) ** 2)

    def _gains(self, belief: Belief) -> FloatArray:
        """A receiver without readings is taken to be typical, or far stronger if it has a cap."""
        is_read = np.isfinite(belief.gains)
        guesses = np.full(len(is_read), np.median(belief.gains[is_read]) if is_read.any() else 1.0)
        capped = list(self.task.goal.power_caps)
        guesses[capped] = np.maximum(guesses[capped], 1) * np.sqrt(_SCALE_ALLOWANCE)
        return np.where(is_read, belief.gains, guesses)

    def _with_learned(self, plan: Plan, reports: Reports, beliefs: list[Belief]) -> Plan:
        means, variances = beliefs[0].of(nodes_of(reports))
        is_known = variances < _MOST_REPORTED_VARIANCE
        if not is_known.any():
            return plan
        size = np.sqrt(np.mean(np.abs(means[is_known]) ** 2))
        errors = np.where(is_known, means / (size * unit_phasors(means[is_known][0])), np.nan)
        return replace(plan, learned_errors=errors, learned_scales=(beliefs[0].gains * size) ** 2)

    def _before_search(self, belief: Belief, reports: Reports) -> Belief:
        """Add what an earlier run learned of the nodes that this run has not seen yet."""
        task = self.task
        seen = {name for name, _ in self._tried}
        errors = {node: task.known_errors.get(node[0], 0) for node in nodes_of(reports)}
        given = {
            node: (complex(error), _KNOWN_VARIANCE)
            for node, error in errors.items()
            if node[0] not in seen and 1 / _IMPLAUSIBLE_FACTOR < abs(error) < _IMPLAUSIBLE_FACTOR
        }
        if belief.factors or not given:
            return replace(belief, factors=given | belief.factors)
        belief = replace(belief, factors=given)
        if len(task.receivers) != len(belief.gains):
            return belief
        scales = np.array([task.known_scales.get(name, np.nan) for name in task.receivers])
        is_given = np.isfinite(scales) & (scales > 0)
        return replace(
            belief,
            gains=np.sqrt(np.where(is_given, scales, np.nan)),
            gain_variance=np.where(is_given, _KNOWN_GAIN_VARIANCE, np.inf),
        )
