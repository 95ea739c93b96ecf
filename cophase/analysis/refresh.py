"""How long phases can be held before drift costs 1 dB of the total power."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordinator.planning import received_power
from cophase.analysis.diagnosis import spread_over
from cophase.files.header import Oscillators
from cophase.files.run import Run
from cophase.rounds import Round
from cophase.wording import with_prefix

KEPT_SHARE = 10 ** (-1 / 10)
_ROUNDS_USED = 50
_AGES_S = np.geomspace(1e-9, 1e6, 151)


@dataclass(frozen=True)
class RefreshLimit:
    cause: str  # "oscillators" or "channel"
    seconds: float
    is_upper_bound: bool = False  # the loss was past 1 dB at the shortest age that the run shows

    def __str__(self) -> str:
        period = with_prefix(self.seconds, "s", 2)
        if self.is_upper_bound:
            return f"The channel changes so fast that phases lose more than 1 dB by the next round, {period} later."
        drift = "oscillator drift" if self.cause == "oscillators" else "the changing channel"
        return f"To keep the loss from {drift} under 1 dB, refresh the phases at least every {period}."


def refresh_limits(run: Run) -> list[RefreshLimit]:
    """The shortest first. Empty if nothing drifts by that much within the run."""
    sent = [latest for latest in run.rounds if latest.predicted_power > 0]
    limits = [_channel_limit(sent, run.header.time_step)]
    if sent and run.header.oscillators:
        limits.append(_oscillator_limit(spread_over(sent, _ROUNDS_USED), run.header.oscillators))
    return sorted(filter(None, limits), key=lambda limit: limit.seconds)


def _oscillator_limit(rounds: list[Round], oscillators: Oscillators) -> RefreshLimit | None:
    """At age t each node has turned by 2πf_i·t, and phase noise has shrunk the cross terms by exp(−2π·linewidth·t)."""
    offsets = np.array(oscillators.frequency_offsets_hz)
    if not (offsets.any() or oscillators.linewidth_hz):
        return None
    beams = [(latest.channel, latest.applied_weights) for latest in rounds]
    alone = sum((np.abs(channel) ** 2 @ np.abs(weights) ** 2).sum() for channel, weights in beams)

    def power_at(age: float) -> float:
        turns = np.exp(2j * np.pi * offsets * age)[:, None]
        together = sum(received_power(channel, weights * turns).sum() for channel, weights in beams)
        return float(alone + (together - alone) * np.exp(-2 * np.pi * oscillators.linewidth_hz * age))

    floor = KEPT_SHARE * power_at(0)
    age = _first_crossing(lambda age: power_at(age) - floor)
    return RefreshLimit("oscillators", age) if age else None


def _first_crossing(margin: Callable[[float], float]) -> float | None:
    from scipy.optimize import brentq

    for before, after in itertools.pairwise([0.0, *_AGES_S]):
        if margin(after) < 0:
            return float(brentq(margin, before, after, xtol=after * 1e-9))
    return None


def _channel_limit(rounds: list[Round], time_step: float | None) -> RefreshLimit | None:
    """Old weights on a later round's channel, against that round's own weights."""
    by_number = {latest.number: latest for latest in rounds}
    span = rounds[-1].number - rounds[0].number if rounds else 0
    earlier_age, earlier_share = 0.0, 1.0
    for lag in np.unique(np.geomspace(1, max(span, 1), 40).round()).astype(int):
        olds = [old for old in rounds if (new := by_number.get(old.number + lag)) and _are_comparable(old, new)]
        pairs = [(old, by_number[old.number + lag]) for old in spread_over(olds, _ROUNDS_USED)]
        if not pairs:
            continue
        held = sum(received_power(new.channel, old.applied_weights).sum() for old, new in pairs)
        fresh = sum(received_power(new.channel, new.applied_weights).sum() for _, new in pairs)
        age = lag * time_step if time_step else float(np.mean([new.time - old.time for old, new in pairs]))
        if (share := held / fresh) < KEPT_SHARE:
            if not earlier_age:
                return RefreshLimit("channel", age, is_upper_bound=True)
            return RefreshLimit("channel", float(np.interp(KEPT_SHARE, [share, earlier_share], [age, earlier_age])))
        earlier_age, earlier_share = age, share
    return None


def _are_comparable(old: Round, new: Round) -> bool:
    return old.antennas == new.antennas and old.csi.shape == new.csi.shape and np.array_equal(old.applied, new.applied)
