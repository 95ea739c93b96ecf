"""Which antennas may be sending, as far as the coordinator can tell. It does no I/O.

Nothing acknowledges a silence, and a closed connection says nothing about a radio. So only three
things prove that an antenna is silent: the end of its lease, its answer to a later request that
silences it, and its acknowledgement of a command with the amplitude 0.
"""

import math
from collections.abc import Collection, Container
from dataclasses import dataclass

from coordinator.rules import Rules


@dataclass(slots=True)
class Lease:
    round: int
    ends: float  # at the latest
    recalled_at: float = -math.inf  # when a silence was last sent for it
    has_ended_process: bool = False  # as far as a closed connection shows


class Leases:
    def __init__(self, rules: Rules, now: float) -> None:
        self.by_name: dict[str, Lease] = {}
        self._expected, self._deadline = rules.expected, rules.deadline
        # An earlier coordinator, taken to have had these same rules, may have given leases too.
        self._inherited_end = now + rules.deadline + rules.lease
        self._reported: set[str] = set()

    def grant(self, name: str, round_number: int, ends: float) -> None:
        if earlier := self.by_name.get(name):  # it stays in force if this command is lost
            ends = max(ends, earlier.ends)
        self.by_name[name] = Lease(round_number, ends)

    def note_switched_off(self, name: str) -> None:
        self.by_name.pop(name, None)

    def note_report(self, name: str, round_number: int) -> None:
        """The node has answered a request that makes it fall silent."""
        if len(self._reported) < self._expected:
            self._reported.add(name)
        if name in self.by_name and self.by_name[name].round < round_number:
            del self.by_name[name]

    def note_closed_connection(self, name: str) -> None:
        if name in self.by_name:
            self.by_name[name].has_ended_process = True

    def recall(
        self, reachable: Container[str], before_round: int, now: float
    ) -> list[tuple[str, int]]:
        """The name and round of each older lease to send a silence for.

        That is repeated once a deadline, in case it was lost.
        """
        self.by_name = {name: each for name, each in self.by_name.items() if now < each.ends}
        recalled = []
        for name, lease in self.by_name.items():
            is_due = lease.round < before_round and now - lease.recalled_at >= self._deadline
            if is_due and name in reachable:
                lease.recalled_at = now
                recalled.append((name, lease.round))
        return recalled

    def suspects_others_than(self, names: Collection[str], now: float) -> bool:
        """Whether another antenna is likely enough to be sending that readings should not count.

        This asks for less proof than caps do. A radio usually stops with its process, and waiting
        out the lease of every node that died would stall a search.
        """
        leases = (each for name, each in self.by_name.items() if name not in names)
        return any(now < each.ends and not each.has_ended_process for each in leases)

    def rules_out_all_but(self, names: Collection[str], now: float) -> bool:
        """Whether every other antenna is certainly silent."""
        if len(self._reported) < self._expected and now < self._inherited_end:
            return False
        return all(name in names or now >= each.ends for name, each in self.by_name.items())
