"""A phase rule and a strategy of your own, compared with the built-in ones.

Run this file, or in its folder: cophase sweep --room --vary method=newton,own_rule:strongest
"""

import numpy as np

import cophase


def strongest(H, antenna_power):
    """A rule: aim every antenna at the receiver with the strongest channel."""
    row = H[np.linalg.norm(H, axis=1).argmax()]
    return np.sqrt(antenna_power) * np.exp(-1j * np.angle(row))


class BestOfRandom(cophase.Strategy):
    """A strategy: try random phases, and then keep those for which the receivers read most."""

    needs_csi = False

    def __init__(self, task):
        super().__init__(task)
        self.random = np.random.default_rng(task.seed)
        self.probes_left = task.max_probes or 30
        self.best_power = 0.0
        self.best_phases = {}  # by name, since nodes can come and go

    def plan(self, reports):
        amplitudes = np.sqrt(reports.power_limits)
        if self.probes_left:
            phases = self.random.uniform(-np.pi, np.pi, len(amplitudes))
            return cophase.Plan(amplitudes * np.exp(1j * phases), probe=True)
        phases = np.array([self.best_phases.get(name, 0.0) for name in reports.antennas])
        return amplitudes * np.exp(1j * phases)

    def learn(self, feedback):
        if not feedback.probe:
            return
        self.probes_left -= 1
        power = np.nansum(feedback.readings)
        if power > self.best_power:
            phases = np.angle(feedback.weights[:, 0])
            self.best_power = power
            self.best_phases = dict(zip(feedback.reports.antennas, phases, strict=True))


if __name__ == "__main__":
    H = np.random.default_rng(0).normal(size=(4, 16, 2)) @ [1, 1j]
    print(f"The rule is {cophase.solve(H, method=strongest).gap:.1%} below the optimum.")

    # Without CSI, the channel must hold still. By default its fading is new in each round.
    world = {"antennas": 4, "receivers": 1, "fading_correlation": 1}
    with cophase.LocalTestbed(strategy=BestOfRandom, **world) as bed:
        while (latest := bed.step()).probe:
            pass
    print(f"After {latest.number - 1} probes, the strategy gains {latest.gain_db:.1f} dB.")
