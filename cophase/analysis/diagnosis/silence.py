"""How long a run's beam was down."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from cophase.records.run import Run


@dataclass(frozen=True)
class Silence:
    duty: float  # the share of the time in which the beam was up
    seconds_a_round: float

    @classmethod
    def of(cls, run: Run) -> Self | None:
        """None if the record lacks the figures.

        A round counts only if the one before it left a beam to keep up. So the first does not, and
        a failed round is not booked a second time.
        """
        spans, silences = [], []
        for before, each in pairwise(run.rounds):
            span = each.measurement.span_s if each.measurement else None
            if span and each.duty is not None and before.applied.any():
                spans.append(span)
                silences.append(span * (1 - each.duty))
        if not spans:
            return None
        return cls(1 - sum(silences) / sum(spans), sum(silences) / len(silences))

    @classmethod
    def guessed(cls, run: Run) -> Self | None:
        """Without an air: nodes are silent for their window, or else until their commands come."""
        if run.header.is_emulated or len(run.rounds) < 2:
            return None
        window = not run.goal.power_caps and run.settings.get("pilot_window")
        seconds = float(window or run.latency_s.mean())
        return cls(max(1 - seconds / float(np.diff(run.time).mean()), 0), seconds)
