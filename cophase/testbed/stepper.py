"""Holds a testbed's rounds, and notes what is done to the array between them."""

import asyncio
import logging
from collections.abc import Sequence

from cophase.physics.world import World
from cophase.records.events import EventStream, Started
from cophase.records.header import Header
from cophase.records.round import Round
from cophase.running.watching import RunWatch
from cophase.settings.resolving import index_of
from cophase.testbed.faults import COORDINATOR, Fault
from cophase.testbed.launcher import Launcher
from cophase.wording import counted, listing
from protocol.errors import InputError

log = logging.getLogger("cophase")


class Stepper:
    """The inside of a LocalTestbed, which the demo and the live view use too.

    Args:
        schedule: The faults to inject, in order of round, with full names as their targets.

    Attributes:
        events: Gets each round. The demo puts its own stream here.
        number: Of the latest round.
        between_rounds: While this is held, no round is in progress.
    """

    def __init__(
        self, world: World, launcher: Launcher, schedule: Sequence[Fault], events: EventStream
    ) -> None:
        self.events = events
        self.number = 0
        self.between_rounds = asyncio.Lock()
        self._world, self._setup = world, world.setup
        self._launcher = launcher
        self._schedule = list(schedule)
        self._watch = RunWatch(world.setup, world.model, world.setup.relative)
        self._last: Round | None = None
        self._acts: list[str] = []  # since the last round
        self._has_warned_of_late_faults = False

    def started(self) -> Started:
        """The event that opens the run."""
        launcher, receivers = self._launcher, self._setup.receivers
        pids = launcher.node_pids
        processes = counted(len(set(pids.values())), "process", "es")
        headline = (
            f"{counted(len(pids), 'node')} in {processes} and "
            f"{counted(len(receivers), 'receiver')}; the coordinator is at {launcher.endpoint}"
        )
        details = {
            "endpoint": str(launcher.endpoint),
            "coordinator_pid": launcher.coordinator_pid,
            "nodes": [{"name": name, "pid": pid} for name, pid in pids.items()],
            "air_endpoint": str(launcher.air_endpoint),
            "receivers": receivers,
            "receiver_pids": {name: pid for name, pid in launcher.pids.items() if name not in pids},
        }
        has_readings = len(launcher.names) > len(self._setup.antennas)
        return Started(Header.of_world(self._world, "testbed"), headline, details, has_readings)

    async def step(self) -> Round:
        """As LocalTestbed.step."""
        launcher = self._launcher
        async with self.between_rounds:
            await launcher.prepare_channel(self.number + 1)
            self.number += 1
            while self._schedule and self._schedule[0].round <= self.number:
                fault = self._schedule.pop(0)
                await self.inject(fault.action, fault.target)
            if await launcher.revive_coordinator():
                self.note(f"restart {COORDINATOR}")
            result = await launcher.run_round(self.number)
            measurement = await launcher.measure(result)
            finished = Round.of(result, self._setup, measurement, tuple(self._acts), self._last)
            self._last = finished
            self._acts.clear()
            self._watch.check(finished)
            await self.events.add(finished)
            return finished

    def note(self, act: str) -> None:
        """List an act in the next round's `faults`."""
        self._acts.append(act)

    async def inject(self, action: str, target: str) -> None:
        """Kill, freeze, thaw or restart it."""
        self.note(f"{action} {target}")
        await getattr(self._launcher, action)(target)

    @property
    def why_receivers_cannot_move(self) -> str:
        """The reason for which `move` would refuse every receiver, or ""."""
        if not self._setup.scenario.room:
            return "receivers can be moved only in a room"
        if self._setup.strategy.needs_geometry:
            return "receivers cannot be moved, since the strategy aims at stated places"
        return ""

    async def move(self, name: str, x: float, y: float) -> None:
        """As LocalTestbed.move."""
        if reason := self.why_receivers_cannot_move:
            raise InputError(reason)
        assert self._setup.scenario.room
        length, width, _ = self._setup.scenario.room.size
        if not (0 <= x <= length and 0 <= y <= width):
            raise InputError(f"({x:g}, {y:g}) is outside the room of {length:g} m by {width:g} m")
        row = index_of("receivers", str(name), self._setup.receivers)
        await self._launcher.move_receiver(row, x, y, self.number + 1)
        # Of several moves between two rounds, only the last has an effect.
        act = f"move {self._setup.receivers[row]}"
        self._acts = [each for each in self._acts if each.rpartition(" to ")[0] != act]
        self.note(f"{act} to ({x:.2f}, {y:.2f})")

    def warn_of_faults_after(self, last_round: float) -> None:
        late = [fault for fault in self._schedule if fault.round > last_round]
        if late and not self._has_warned_of_late_faults:
            self._has_warned_of_late_faults = True
            log.warning(
                "a fault after the last round, %d, has no effect: %s",
                last_round,
                listing(late, len(late)),
            )
