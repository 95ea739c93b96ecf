"""How many rounds a run has, and the pace at which they follow each other."""

import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from cophase.physics.setup import Setup
from cophase.records.round import Round
from protocol.errors import RunError

DEFAULT_DELIVERIES = 10
# Far more than a search takes, unless the array is very large or `max_probes` says otherwise.
_ENDLESS_PROBES = 20_000
# A generous guess at one search. Ours take 4 to 11 probes for each antenna.
_PROBES_AN_ANTENNA = 50
_FEWEST_PROBES = 500


def probes_in_a_search(setup: Setup) -> int:
    usual = max(_FEWEST_PROBES, _PROBES_AN_ANTENNA * len(setup.antennas))
    return setup.scenario.max_probes or usual


class RunLength:
    """A run has the scenario's `rounds`, or else goes on until that many have not been probes."""

    def __init__(self, setup: Setup, deliveries: float = DEFAULT_DELIVERIES) -> None:
        self.left = setup.scenario.rounds or deliveries
        self._setup = setup
        self._probes_in_a_row = 0

    @property
    def is_reached(self) -> bool:
        return not self.left

    def count(self, finished: Round) -> None:
        """Raises RunError if the run waits for a strategy that seems to probe without end."""
        scenario = self._setup.scenario
        if scenario.rounds or not finished.probe or self.left == math.inf:
            self.left, self._probes_in_a_row = self.left - 1, 0
            return
        self._probes_in_a_row += not finished.may_have_strays  # which ends with a lease
        if self._probes_in_a_row >= max(_ENDLESS_PROBES, 2 * probes_in_a_search(self._setup)):
            note = f" ({finished.note})" if finished.note else ""
            raise RunError(
                f"the strategy {scenario.strategy} was stopped after {self._probes_in_a_row:,} "
                f"probes in a row{note}; if it needs more, raise max_probes or set rounds"
            )


async def paced(
    step: Callable[[], Awaitable[Round]],
    hold: Callable[[float], Awaitable[object]],
    interval: float,
    length: RunLength,
    probes_wait: bool = False,
    probe_interval: Callable[[], float] = lambda: 0.0,
) -> AsyncIterator[Round]:
    """Rounds that begin `interval` apart. After a round that was silenced the next begins at
    once. A probe gets only what `probe_interval` says at the time, unless `probes_wait`."""
    while not length.is_reached:
        began = time.monotonic()
        yield (finished := await step())
        length.count(finished)
        is_hurried = finished.probe and not probes_wait
        wait = began + (probe_interval() if is_hurried else interval) - time.monotonic()
        if wait > 0 and not (finished.silenced or length.is_reached):
            await hold(wait)
