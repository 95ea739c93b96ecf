"""The timetable of a Techtile cycle, and the coordinator's machine that keeps to it. No I/O.

Invariants, beside those of the machine:
- Phases go to all tiles of a round in time, or to none.
- A confirmation counts only if it comes before the transmission begins.
- The loss of a tile silences nobody, since tiles take no silence.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from coordinator.machine import CoordinatorMachine
from coordinator.open_round import Stage
from coordinator.rules import Rules
from protocol.messages import Message


@dataclass(frozen=True)
class Schedule:
    """Times are seconds after the sync. The defaults are the lab's, and all margins scale."""

    transmit_at: float = 60.0
    phase_wait: float = 30.0  # how long a tile waits for its phase once it has reported

    @property
    def usual_deadline(self) -> float:
        """50 s, well after the 35 s at which a tile's last capture ends."""
        return self.transmit_at * 5 / 6

    def last_report(self, first_report: float = math.inf) -> float:
        """This leaves 4 s for the solve."""
        return self._too_late(first_report) - 5 * self._margin

    def last_phase(self, first_report: float) -> float:
        """This leaves 1 s for the network and the tile."""
        return self._too_late(first_report) - self._margin

    @property
    def _margin(self) -> float:
        return min(self.transmit_at, self.phase_wait) / 30

    def _too_late(self, first_report: float) -> float:
        return min(self.transmit_at, first_report + self.phase_wait)


class TileMachine(CoordinatorMachine):
    """A round must begin at the sync."""

    def __init__(self, schedule: Schedule, rules: Rules, epoch: int, now: float) -> None:
        super().__init__(rules, epoch, now)
        self._schedule = schedule
        self._first_report = math.inf
        self._silences_for_caps = False

    def begin_round(self, number: int, now: float, wait_for: int = 0) -> None:
        self._first_report = math.inf
        super().begin_round(number, now, wait_for)

    def receive(self, peer: Hashable, message: Message, now: float) -> None:
        self._keep_to_schedule(now)
        super().receive(peer, message, now)
        if self._round.csi:
            self._first_report = min(self._first_report, now - self._round.started)

    def tick(self, now: float) -> None:
        self._keep_to_schedule(now)
        super().tick(now)

    def _keep_to_schedule(self, now: float) -> None:
        current, schedule = self._round, self._schedule
        if current.stage is Stage.COLLECTING:
            last_report = current.started + schedule.last_report(self._first_report)
            current.deadline = min(current.deadline, last_report)
        elif current.stage is Stage.APPLYING:
            current.deadline = min(current.deadline, current.started + schedule.transmit_at)
        elif current.stage is Stage.SOLVING:
            last_phase = schedule.last_phase(self._first_report)
            if now - current.started >= last_phase:
                self._finish(
                    now,
                    f"the phases were not ready {last_phase:.3g} s after the sync, and would have "
                    "been too late for the tiles",
                )
