"""What held phases deliver as they grow old, in the run's own objective and against its caps."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coordinator.planning import received_power
from coordinator.solver import Goal
from cophase.analysis.diagnosis.losses import spread_over
from cophase.analysis.diagnosis.radio_errors import RadioErrors
from cophase.physics.holding import aged_powers, walk_linewidth
from cophase.records.round import Round
from cophase.records.run import Run
from protocol.arrays import FloatArray

KEPT_SHARE = 10 ** (-1 / 10)
_ROUNDS_USED = 50
_AGES_OF_THE_CHANNEL = 40


@dataclass(frozen=True)
class Drift:
    """How the oscillators of an emulated run move apart."""

    offsets_hz: FloatArray
    linewidth_hz: float

    @classmethod
    def of(cls, run: Run) -> tuple["Drift", "Drift"]:
        """The part that each round's pilots reset, and the part that builds up."""
        recorded = run.header.oscillators or {"frequency_offsets_hz": [0], "linewidth_hz": 0}
        offsets_hz = np.array(recorded["frequency_offsets_hz"])
        noise_hz, drift_deg = recorded["linewidth_hz"], run.settings.get("phase_drift_deg", 0)
        drift_hz = walk_linewidth(0, drift_deg if run.header.is_emulated else 0)
        if run.header.strategy.needs_csi:
            return cls(offsets_hz, noise_hz), cls(0 * offsets_hz, drift_hz)
        return cls(0 * offsets_hz, 0), cls(offsets_hz, noise_hz + drift_hz)

    @property
    def rate(self) -> float:
        """About how many radians a second the nodes' phases move apart."""
        return float(2 * np.pi * (np.ptp(self.offsets_hz) + self.linewidth_hz))

    @property
    def seconds_to_lose_1_db(self) -> float:
        """A large array keeps exp(−σ²) of its power, where σ² = (2π·spread·t)² + 2π·linewidth·t."""
        variance, walk = -np.log(KEPT_SHARE), np.pi * self.linewidth_hz
        turning = 2 * np.pi * self.offsets_hz.std()
        return float(variance / (walk + np.sqrt(walk**2 + variance * turning**2)))

    def powers(self, rounds: list[Round], ages: FloatArray) -> FloatArray:
        """The mean powers of what some rounds sent, by age, round and receiver."""
        by_round = []
        for each in spread_over(rounds, _ROUNDS_USED):
            sent = each.measurement.radiated if each.measurement else each.applied_weights
            beams = (
                aged_powers(each.channel, beam[:, None], self.offsets_hz, self.linewidth_hz, ages)
                for beam in sent.T
            )
            by_round.append(sum(powers[..., 0] for powers in beams))
        return np.stack(by_round, axis=1)


def rounds_to_age(run: Run) -> list[Round]:
    """The rounds that delivered, with weights that fit their `channel`."""
    if not run.header.strategy.undoes_lasting_errors:
        return [each for each in run.rounds if each.predicted_power > 0]
    if run.header.is_emulated:
        # The commands undo the radios' errors, so it is what the radios make of them that ages.
        radios = RadioErrors(run)
        return [
            replace(each, weights=each.weights * radios.of(each)[:, None])
            for each in run.delivering.rounds
            if each.applied_weights.any()
        ]
    # A search changes the believed channel although the true one may be the same.
    stretches = [
        [each for each in rounds if each.predicted_power > 0]
        for (is_probe, _), rounds in itertools.groupby(run.rounds, lambda r: (r.probe, r.epoch))
        if not is_probe
    ]
    return max(stretches, key=len, default=[])


@dataclass(frozen=True)
class Aged:
    """What weights of one age deliver on a later round's channel."""

    seconds: float
    share: float  # of the objective that the later round's own weights reach
    margin: float  # of that share, at 95%; infinite if the run cannot tell
    overshoots: FloatArray  # for each cap, the most power over what is allowed


def channel_ageing(rounds: list[Round], goal: Goal) -> Iterator[Aged]:
    """From an age of one round up to half the run."""
    by_number = {each.number: each for each in rounds}
    span = max(by_number, default=0) - min(by_number, default=0)
    for lag in np.unique(np.geomspace(1, max(span // 2, 1), _AGES_OF_THE_CHANNEL).round()).astype(
        int
    ):
        olds = [
            old
            for old in rounds
            if (new := by_number.get(old.number + lag)) and _are_comparable(old, new)
        ]
        if not olds:
            continue
        pairs = [(old, by_number[old.number + lag]) for old in spread_over(olds, _ROUNDS_USED)]
        age = np.mean([new.time - old.time for old, new in pairs])
        yield _compare(pairs, goal, float(age))


def allowed_powers(fresh: FloatArray, goal: Goal) -> FloatArray:
    """By round and cap, given the powers of fresh weights by round and receiver.

    It is the cap, or what fresh weights give if that is more, since drift is not to blame for that.
    """
    caps = np.array(list(goal.power_caps.values()))
    # A null is only as deep as rounding lets it be.
    deepest = np.maximum(1e-24 * fresh.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.asarray(np.maximum(np.maximum(fresh[:, list(goal.power_caps)], caps), deepest))


def _compare(pairs: list[tuple[Round, Round]], goal: Goal, age: float) -> Aged:
    at_first = np.array([received_power(old.channel, old.applied_weights) for old, _ in pairs])
    held = np.array([received_power(new.channel, old.applied_weights) for old, new in pairs])
    fresh = np.array([received_power(new.channel, new.applied_weights) for _, new in pairs])
    share, margin = _ratio_of_sums(goal.values(held), goal.values(fresh))
    capped = held[:, list(goal.power_caps)]
    overshoots = (capped / allowed_powers(at_first, goal)).max(axis=0)
    return Aged(age, share, margin, overshoots)


def _ratio_of_sums(held: FloatArray, fresh: FloatArray) -> tuple[float, float]:
    """The ratio, and the half-width of Student's interval around it."""
    from scipy.special import stdtrit

    if not fresh.any():
        return 1.0, np.inf
    count, ratio = len(fresh), float(held.sum() / fresh.sum())
    if count == 1:
        return ratio, np.inf
    error = np.linalg.norm(held - ratio * fresh) / fresh.sum() * np.sqrt(count / (count - 1))
    return ratio, float(error * stdtrit(count - 1, 0.975))


def _are_comparable(old: Round, new: Round) -> bool:
    return (
        old.antennas == new.antennas
        and old.csi.shape == new.csi.shape
        and np.array_equal(old.applied, new.applied)
    )
