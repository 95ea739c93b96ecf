"""A coordinator's settings, and the times that follow from them."""

from dataclasses import dataclass, field

from coordinator.solver import Goal
from coordinator.strategies import CsiStrategy, Strategy, Task
from protocol.errors import InputError
from protocol.limits import MAX_BEAMS


def solve_deadline(deadline: float) -> float:
    """The seconds that a strategy gets for a plan."""
    return max(10 * deadline, 30.0)


@dataclass(frozen=True)
class Rules:
    expected: int
    quorum: int
    deadline: float  # for the reports, and again for the acknowledgements
    lease: float  # how long a command holds once it is sent
    waveform_hash: bytes
    max_beams: int = MAX_BEAMS
    task: Task = field(default_factory=Task)
    strategy: type[Strategy] = CsiStrategy
    receivers: int | None = None  # or as many as most nodes report
    roster: tuple[str, ...] = ()  # the only names admitted, in antenna order; or any, sorted
    settling_time: float = 0.0  # from the last acknowledgement until receivers read
    pilot_window: float | None = None  # nodes that can, resume their last command after this
    emulated_step: float | None = None  # a testbed's seconds a round, in place of the clock
    nodes_send_heartbeats: bool = True

    def __post_init__(self) -> None:
        if self.goal.method == "sum-power":
            raise InputError(
                "method sum-power ignores each antenna's own limit, so nodes cannot send it; "
                "use it with `cophase solve`, `replay` or `sweep`"
            )
        if self.settling_time >= self.lease:
            raise InputError(
                "the lease would end before receivers read; make it longer than settling_time"
            )
        if self.pilot_window and self.pilot_window >= self.deadline:
            raise InputError(
                f"pilot_window must be shorter than the deadline of {self.deadline:g} s"
            )
        if not 1 <= self.quorum <= self.expected:
            raise InputError(
                f"the quorum must be from 1 to the {self.expected} antennas, not {self.quorum}"
            )

    @property
    def goal(self) -> Goal:
        return self.task.goal

    @property
    def keeps_beam_up(self) -> bool:
        """Only pilots need silence, and caps: old and new commands together would undo a null."""
        return not (self.strategy.needs_csi or self.goal.power_caps)

    @property
    def heartbeat(self) -> float:
        """Longer for a large array, to keep its idle traffic small."""
        return min(max(self.expected / 250, 0.5), 5.0)

    @property
    def node_timeout(self) -> float:
        return 6 * self.heartbeat if self.nodes_send_heartbeats else float("inf")

    @property
    def check_period(self) -> float:
        """How often the coordinator looks for nodes that have gone quiet."""
        return self.heartbeat / 5

    @property
    def straggler_grace(self) -> float:
        """How long a round waits for nodes that were late before, once all others have answered."""
        return self.deadline / 20

    @property
    def reading_deadline(self) -> float:
        return self.settling_time + self.deadline

    @property
    def solve_deadline(self) -> float:
        return solve_deadline(self.deadline)

    @property
    def longest_round(self) -> float:
        return 2 * self.deadline + self.solve_deadline + self.reading_deadline
