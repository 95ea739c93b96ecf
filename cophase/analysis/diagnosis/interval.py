"""The interval that delivers most: a short one is mostly silence, and a long one mostly ageing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cophase.analysis.diagnosis.ageing import (
    KEPT_SHARE,
    Aged,
    Drift,
    allowed_powers,
    channel_ageing,
    rounds_to_age,
)
from cophase.records.round import Round
from cophase.records.run import Run
from protocol.arrays import FloatArray

# Optimal weights sit right at a cap, so without a margin of 1 dB any drift at all would count.
_CAP_MARGIN = 10 ** (1 / 10)
_AGES = 800
_LAST_DRIFT = 100  # in radians; nothing is left of a beam by then
_LONGEST_S = 86_400.0


@dataclass(frozen=True)
class Choice:
    seconds: float
    share: float  # of the objective that fresh phases without silence would give


@dataclass(frozen=True, order=True)
class CapLimit:
    """The age at which held phases give a receiver 1 dB more than its cap."""

    seconds: float
    is_upper_bound: bool  # it was passed at the shortest age that the run can show
    receiver: str


@dataclass(frozen=True)
class ChannelAgeing:
    """The share of the objective that the changing channel leaves to phases of some ages."""

    seconds: list[float]
    shares: list[float]

    @classmethod
    def of(cls, ages: list[Aged]) -> Self | None:
        """None unless the loss is small after one round, and clearly grows from there."""
        if len(ages) < 2 or ages[0].share + ages[0].margin < KEPT_SHARE:
            return None
        first, second = ages[:2]
        if not any(each.share + each.margin < first.share - first.margin for each in ages[1:]):
            return None
        # Scattering that is new in each round costs the same at every age, and is taken out.
        slope = (first.share - second.share) / (second.seconds - first.seconds)
        start = max(first.share, min(first.share + slope * first.seconds, 1))
        return cls(
            [0.0, *(each.seconds for each in ages)], [1.0, *(each.share / start for each in ages)]
        )


class Intervals:
    """What a run's beams would keep if they were held for other times.

    Args:
        rounds: Those that delivered something.
        drift: As far as pilots reset it. No interval helps against the rest.

    Attributes:
        is_still: Whether the channel never changed.
        channel: How the channel ages, or None if it does not or the run cannot show it.
        without_beam: The share of the objective that is left once all phases have drifted apart.
        round_s: The median time of a round, and so the shortest interval.
    """

    def __init__(self, run: Run, rounds: list[Round], drift: Drift, least_silence: float) -> None:
        self._run, self._goal = run, run.goal
        first_channel = rounds[0].channel
        self.is_still = len(rounds) > 1 and all(
            np.array_equal(each.channel, first_channel) for each in rounds
        )
        self._aged: list[Aged] = []
        # Weights that use no CSI do not follow the channel, so none are fresher than others.
        if not self.is_still and run.header.strategy.needs_csi:
            self._aged = list(channel_ageing(rounds_to_age(run), run.goal))
        self.channel = ChannelAgeing.of(self._aged)
        self.round_s = float(np.median([each.latency_s + each.read_s for each in rounds]))

        drift_s = min(1 / drift.rate if drift.rate else np.inf, _LONGEST_S / _LAST_DRIFT)
        first = min(max(least_silence, 1e-6), drift_s) / 100
        self._ages = np.append(0, np.geomspace(first, _LAST_DRIFT * drift_s, _AGES))
        self._powers = drift.powers(rounds, self._ages)
        self._fresh = float(self._goal.values(self._powers[0]).mean()) or 1.0
        alone = Drift(drift.offsets_hz, 1.0).powers(rounds, np.array([_LONGEST_S]))
        self.without_beam = float(self._goal.values(alone).mean()) / self._fresh

    def cap_limit(self) -> CapLimit | None:
        """The first that either cause of ageing sets. One round past a cap is enough."""
        capped = self._powers[1:, :, list(self._goal.power_caps)]
        by_drift = (capped / allowed_powers(self._powers[0], self._goal)).max(axis=1)
        limits = (
            self._first_overshoot(self._ages[1:].tolist(), list(by_drift)),
            self._first_overshoot(
                [each.seconds for each in self._aged], [each.overshoots for each in self._aged]
            ),
        )
        return min(filter(None, limits), default=None)

    def _first_overshoot(self, ages: list[float], by_age: list[FloatArray]) -> CapLimit | None:
        """`by_age` holds each cap's power over what is allowed."""
        for index, overshoots in enumerate(by_age):
            if (overshoots > _CAP_MARGIN).any():
                around = slice(max(index - 1, 0), index + 1)
                age = np.interp(_CAP_MARGIN, np.max(by_age[around], axis=1), ages[around])
                row = list(self._goal.power_caps)[overshoots.argmax()]
                return CapLimit(float(age), index == 0, self._run.receivers[row])
        return None

    def best(self, silence: float, *, oscillators: bool = True, channel: bool = True) -> Choice:
        """The peak of (1 − silence/interval) × the objective of the mean powers while held.

        Either cause of ageing can be left out. No interval is shorter than a round takes.
        """
        from scipy.integrate import cumulative_trapezoid

        if not oscillators and not (channel and self.channel):
            return Choice(np.inf, 1.0)
        powers: FloatArray = self._powers if oscillators else self._powers[:1]
        kept = np.ones(len(self._ages))
        if channel and self.channel:
            kept = np.interp(self._ages, self.channel.seconds, self.channel.shares)
        energies = cumulative_trapezoid(powers * kept[:, None, None], self._ages, axis=0)
        intervals = self._ages[1:]
        held = np.array([self._goal.values(each).mean() for each in energies]) / intervals
        shares = np.maximum(1 - silence / intervals, 0) * held / self._fresh
        shares[intervals < self.round_s] = 0
        return Choice(float(intervals[shares.argmax()]), float(shares.max()))
