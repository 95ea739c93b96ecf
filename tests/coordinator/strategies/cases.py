"""The targets of the strategies that learn. The tests try a few draws, and the benchmark 100."""

from dataclasses import dataclass, field, replace

from cophase.channel_files import load_channel
from tests.coordinator.strategies.trials import Trial, decibels
from tests.support.outside_data import FOLDER


@dataclass(frozen=True)
class Case:
    strategy: str
    targets: dict  # the most that each figure may be
    settings: dict = field(default_factory=dict)
    rounds: int = 1  # that deliver, over which the loss is taken
    restarts: bool = False
    channel: str = ""  # a file of outside data, in place of the room
    most_draws: int = 10**6

    def measure(self, seed):
        trial = Trial(self.strategy, seed, channel=self._read(seed), **self.settings)
        result = {"probes": trial.probes()}
        if self.restarts:
            trial.restart(seed % len(trial.setup.antennas))
            result["probes"] = trial.probes()
        if "null_db" in self.targets:
            result["null_db"] = trial.null_db()
        result["loss_db"] = trial.loss_db(self.rounds)
        result["longest_round_s"] = trial.longest_round_s
        if "false_probes" in self.targets:
            result["false_probes"] = sum(trial.step().probe for _ in range(1000))
        for receiver, cap in trial.task.goal.power_caps.items():
            most = max(received[receiver] for _, received in trial.history)
            result["over_cap_db"] = decibels(most / cap)
        return result

    def _read(self, seed):
        """The file's channel. A case with one receiver takes the file's in turn."""
        if not self.channel:
            return None
        channel = load_channel(FOLDER / self.channel)
        if self.settings.get("receivers") != 1:
            return channel
        row = seed % len(channel.receivers)
        return replace(channel, gains=channel.gains[[row]], receivers=(channel.receivers[row],))

    def is_met(self, result):
        return all(result[figure] <= target for figure, target in self.targets.items())


class FloorCase(Case):
    """The meter's floor is 6 dB above the power of random phases. Round 500 is judged."""

    def measure(self, seed):
        trial = Trial(self.strategy, seed, **self.settings)
        trial.set_floor(6)
        plans = [trial.step() for _ in range(500)]
        return {
            "rounds_without_beam": sum(plan.probe or not plan.steering for plan in plans),
            "loss_db": trial.loss_db(),
        }


_ONE = {"receivers": 1}
_CAP = {"power_caps": {"r0": 1e-6}}
CASES = {
    "closed-loop": Case("closed-loop", {"probes": 30, "loss_db": 0.2, "null_db": -20}),
    "closed-loop-1": Case("closed-loop", {"probes": 200, "loss_db": 0.2}, _ONE),
    "jitter": Case("closed-loop", {"probes": 60, "loss_db": 0.5}, {"phase_error_deg": 15}, 10),
    "restart": Case("closed-loop", {"probes": 8, "loss_db": 0.2}, restarts=True),
    "power-only-1": Case("power-only", {"probes": 250, "loss_db": 0.3}, _ONE),
    "power-only": Case("power-only", {"probes": 250, "loss_db": 0.3}),
    "floor": FloorCase(
        "power-only", {"rounds_without_beam": 499, "loss_db": 1}, _ONE | {"antennas": 16}
    ),
    "one-bit": Case("one-bit", {"probes": 500, "loss_db": 1}, _ONE | {"reading_noise_db": 0}),
    "one-bit-noisy": Case("one-bit", {"probes": 500, "loss_db": 1.2}, _ONE),
    "noise-free": Case(
        "closed-loop", {"probes": 30, "loss_db": 0.2, "null_db": -20}, {"reading_noise_db": 0}
    ),
    "closed-loop-cap": Case(
        "closed-loop", {"over_cap_db": 0, "probes": 150, "loss_db": 1}, _CAP, 5
    ),
    "power-only-cap": Case(
        "power-only", {"over_cap_db": 0, "probes": 760, "loss_db": 1}, _CAP | {"receivers": 2}, 2
    ),
    "deep-cap": Case(
        "closed-loop",
        {"over_cap_db": 0},
        {"antennas": 8, "receivers": 3, "power_caps": {"r0": 1e-8}, "phase_error_deg": 5},
        10,
    ),
    "quiet-closed-loop": Case("closed-loop", {"false_probes": 0}, most_draws=10),
    "quiet-jitter": Case(
        "closed-loop", {"false_probes": 0}, {"phase_error_deg": 15}, most_draws=10
    ),
    "quiet-power-only": Case("power-only", {"false_probes": 0}, _ONE, most_draws=10),
    "quiet-one-bit": Case("one-bit", {"false_probes": 0}, _ONE, most_draws=10),
    "large": Case(
        "closed-loop",
        {"probes": 200, "loss_db": 0.5, "longest_round_s": 30},
        {"antennas": 1000, "receivers": 32},
        most_draws=3,
    ),
}


def _on_techtile(name, **targets):
    """The room's case on a file with two receivers."""
    case = CASES[name]
    return replace(case, channel="techtile/CSI.csv", targets=case.targets | targets)


# Two receivers give a fifth of the readings that ten do, so closed-loop gets five times the probes.
CASES |= {
    "techtile-closed-loop": _on_techtile("closed-loop", probes=150),
    "techtile-closed-loop-1": _on_techtile("closed-loop-1"),
    "techtile-jitter": _on_techtile("jitter", probes=300),
    "techtile-restart": _on_techtile("restart"),
    "techtile-power-only-1": _on_techtile("power-only-1"),
    "techtile-power-only": _on_techtile("power-only"),
    "techtile-one-bit": _on_techtile("one-bit"),
}
