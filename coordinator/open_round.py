"""The state of the round in progress, and the reports, commands and result that follow from it."""

import math
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from coordinator.membership import NodeMember
from coordinator.planning import Plan, Reports
from coordinator.result import RoundResult
from coordinator.rules import Rules
from protocol.arrays import ComplexArray
from protocol.limits import MAX_SECONDS
from protocol.messages import Command, CsiRequest


class Stage(Enum):
    COLLECTING = auto()
    SOLVING = auto()
    APPLYING = auto()
    READING = auto()
    OVER = auto()


@dataclass(eq=False)
class OpenRound:
    epoch: int
    number: int
    time: float  # as strategies are told it
    started: float
    deadline: float  # of the present stage
    wait_for: int  # the fewest reports that may end the collection early
    stage: Stage = Stage.COLLECTING
    awaited: set[NodeMember] = field(default_factory=set)
    stragglers: set[NodeMember] = field(default_factory=set)  # asked, but given only a short grace
    csi: dict[NodeMember, ComplexArray] = field(default_factory=dict)
    transmitters: set[NodeMember] = field(default_factory=set)
    kept: set[NodeMember] = field(default_factory=set)  # asked to keep sending their last command
    switched_off: set[NodeMember] = field(default_factory=set)  # commanded with the amplitude 0
    dropouts: set[NodeMember] = field(default_factory=set)  # commanded, but not known to obey
    reports: Reports | None = None
    plan: Plan | None = None
    last_report: float = -math.inf
    missed_window: bool = False
    may_have_strays: bool = False
    collected: float | None = None
    commanded: float | None = None
    acknowledged: float | None = None
    caps_assured: bool | None = None
    _requests: dict[tuple[bool, float | None, bool], CsiRequest] = field(default_factory=dict)

    def request(self, skip_csi: bool, window_s: float | None, keep_sending: bool) -> CsiRequest:
        """Nodes that are asked the same share one message, so that it is encoded only once."""
        options = (skip_csi, window_s, keep_sending)
        if options not in self._requests:
            self._requests[options] = CsiRequest(self.epoch, self.number, *options)
        return self._requests[options]

    def usual_length(self) -> int:
        """The number of receivers that most nodes reported for."""
        lengths = Counter(map(len, self.csi.values()))
        return max(lengths, key=lambda length: (lengths[length], length), default=0)

    def gather(self, antennas: tuple[str, ...], receivers: int) -> Reports:
        """Put the reports in antenna order, so that their arrival cannot change the solution."""
        by_name = {member.name: member for member in self.csi if len(self.csi[member]) == receivers}
        self.csi = {by_name[name]: self.csi[by_name[name]] for name in antennas if name in by_name}
        return Reports(
            round=self.number,
            time=self.time,
            antennas=tuple(member.name for member in self.csi),
            sessions=np.array([member.hello.session for member in self.csi], np.int64),
            csi=np.array(list(self.csi.values()), complex).reshape(len(self.csi), receivers).T,
            power_limits=np.array([member.hello.power_limit for member in self.csi]),
            scales_amplitude=np.array([member.hello.scales_amplitude for member in self.csi], bool),
        )

    def commands(
        self, plan: Plan, reports: Reports, rules: Rules, leased: Container[str], now: float
    ) -> Iterator[tuple[NodeMember, Command]]:
        """A node with nothing to send gets no command, unless it has kept sending.

        It then gets the amplitude 0. That is acknowledged, unlike a silence, so the readings wait.
        """
        norms = np.linalg.norm(plan.weights, axis=1).tolist()
        phases = np.angle(plan.weights[:, 0]).tolist()
        largest = np.sqrt(reports.power_limits).tolist()
        has_rows = plan.weights.shape[1] > 1
        for index, member in enumerate(self.csi):
            if not norms[index] and not (member in self.kept and member.name in leased):
                continue
            amplitude = norms[index] / largest[index] if norms[index] else 0.0
            if amplitude > 1 - 1e-14 or not member.hello.scales_amplitude:
                amplitude = 1.0
            age = now - member.asked_at  # the node counts both times from the request
            command = Command(
                self.epoch,
                self.number,
                phases[index],
                apply_within_s=min(age + rules.deadline, MAX_SECONDS),
                lease_s=min(age + rules.lease, MAX_SECONDS),
                amplitude=amplitude,
                row=plan.weights[index] / norms[index] if has_rows and norms[index] else None,
            )
            yield member, command

    def result(self, known: tuple[str, ...], rules: Rules, failure: str, now: float) -> RoundResult:
        # A node may have been forgotten since it reported.
        antennas = rules.roster or tuple(sorted({*known, *(member.name for member in self.csi)}))
        reports = self.reports if self.plan else None
        reports = reports or self.gather(antennas, rules.receivers or self.usual_length())
        obeyed = {member.name for member in self.csi if member not in self.dropouts}
        missing = tuple(name for name in antennas if name not in obeyed)
        is_whole = not missing and len(antennas) >= rules.expected
        collected = now if self.collected is None else self.collected
        commanded = now if self.commanded is None else self.commanded
        acknowledged = now if self.acknowledged is None else self.acknowledged
        return RoundResult.of_plan(
            antennas,
            reports,
            self.plan,
            epoch=self.epoch,
            status="failed" if failure else "ok" if is_whole else "degraded",
            reason=failure,
            silenced=bool(failure and self.plan),
            caps_assured=self.caps_assured,
            missed_window=self.missed_window,
            may_have_strays=self.may_have_strays,
            missing=missing,
            applied=np.array([name in obeyed and not failure for name in antennas], bool),
            collect_s=collected - self.started,
            solve_s=commanded - collected,
            apply_s=acknowledged - commanded,
            read_s=now - acknowledged,
        )
