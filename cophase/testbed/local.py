"""A whole array on this machine, in real processes, driven from Python."""

import asyncio
import atexit
import math
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from typing import Any, Self, cast

from cophase.physics.world import World
from cophase.records.round import Round
from cophase.running.inputs import load_emulation
from cophase.running.loop_thread import LoopThread
from cophase.running.outputs import record_only
from cophase.running.pacing import DEFAULT_DELIVERIES, RunLength, paced
from cophase.settings.resolving import index_of
from cophase.testbed.blocking import BlockingTestbed, blocks_after_start
from cophase.testbed.faults import COORDINATOR, schedule_faults
from cophase.testbed.launcher import Launcher
from cophase.testbed.stepper import Stepper
from cophase.user_files.reading import FilePath
from cophase.wording import counted
from protocol.errors import InputError, RunError


class LocalTestbed:
    """A coordinator, the emulated air and a node for each antenna, in real processes on loopback.

    Entering starts them and waits until the nodes have joined, and leaving ends them all. Use
    `async with` and await the methods, or plain `with` and just call them. Across the cells of a
    notebook, use `start` and `close`. While the testbed is not running, the methods raise RunError.

    A `name` is an antenna's, or its position from 0. It may also be a receiver's, since receivers
    get processes too when the strategy or a setting needs readings.

    Args:
        scenario: A scenario file.
        external: Antennas, or receivers, whose processes you supply yourself.
        settings: Scenario keys, which override the file. `channel` may also be an array, or a
            function from a round's number to its K×N gains, which is asked for round 1 at once.

    Raises:
        InputError: A setting or a file cannot be used.
    """

    def __init__(
        self, scenario: FilePath | None = None, *, external: Sequence[str] = (), **settings: Any
    ) -> None:
        self._setup = load_emulation(scenario, settings)
        chosen = self._setup.scenario
        if COORDINATOR in self.antennas:
            raise InputError(f"an antenna cannot be named {COORDINATOR!r}")
        events = record_only(chosen, "LocalTestbed")
        world = World(self._setup)
        faults = schedule_faults(chosen.faults, self.antennas, chosen.seed)
        external = [external] if isinstance(external, str) else external
        self._running_receivers = self._receivers_to_run([*external, *(f.target for f in faults)])
        self._external = {self._member(name, "external") for name in external}
        faults = [replace(fault, target=self._target(fault.target)) for fault in faults]
        isolated_nodes = {fault.target for fault in faults}
        self._launcher = Launcher(world, self._running_receivers, self._external, isolated_nodes)
        self._stepper = Stepper(world, self._launcher, faults, events)
        self._probe_interval: Callable[[], float] = lambda: 0.0
        self._state = "new"
        self._thread: LoopThread | None = None  # from `start` until `close`
        self._blocks_in: LoopThread | None = None  # the same, but it stays

    def __repr__(self) -> str:
        antennas, receivers = len(self.antennas), len(self.receivers)
        sizes = f"{counted(antennas, 'antenna')}, {counted(receivers, 'receiver')}"
        return f"<LocalTestbed: {sizes}, {self._state}>"

    @property
    def antennas(self) -> tuple[str, ...]:
        """The N names, in the order of the channel's columns."""
        return self._setup.antennas

    @property
    def receivers(self) -> tuple[str, ...]:
        """The K names, in the order of the channel's rows."""
        return self._setup.receivers

    @property
    def endpoint(self) -> str:
        """The coordinator's address, as tcp://HOST:PORT."""
        return str(self._launcher.endpoint)

    @property
    def air_endpoint(self) -> str:
        """The air's address, as tcp://HOST:PORT."""
        return str(self._launcher.air_endpoint)

    @property
    def coordinator_pid(self) -> int:
        """The coordinator's process id, which changes when it restarts."""
        return self._running.coordinator_pid

    @property
    def node_pids(self) -> dict[str, int]:
        """The process id of each node that the testbed started, in antenna order."""
        return self._launcher.node_pids

    def environment(self, name: str) -> dict[str, str]:
        """The COPHASE_* variables that tell a node of your own how to be the antenna `name`.

        Raises:
            InputError: There is no such antenna.
        """
        return self._running.environment(self._member(name))

    @blocks_after_start
    async def launch(self, name: str, command: Sequence[object]) -> None:
        """Run your own node, and wait until it has joined. It ends with the testbed.

        Args:
            name: One of the `external` antennas.
            command: The program and its arguments, with placeholders such as `{coordinator}`.

        Raises:
            InputError: The antenna is not external, or the program cannot be run.
            RunError: The node ended or did not join, or the coordinator is dead or frozen.
        """
        if self._member(name) not in self._external:
            raise InputError(
                f"{name} is the testbed's own node; pass external=[{name!r}] to leave its slot free"
            )
        await self._running.launch(self._member(name), command)

    @blocks_after_start
    async def wait_for_nodes(self, timeout: float = 30.0) -> None:
        """Wait until every antenna and running receiver has joined, external ones too.

        Raises:
            RunError: Some have not joined after `timeout` seconds.
        """
        await self._running.wait_for(dict.fromkeys(self._launcher.names), timeout)

    @blocks_after_start
    async def step(self) -> Round:
        """Inject the faults that are due, hold the next round, and measure it.

        Returns:
            The round. One that failed is returned too, with its `reason`. It is already in
            the record, unless writing that has fallen more than two seconds behind.

        Raises:
            InputError: Your channel function failed. The next step tries the same round again.
            RunError: The air has died, or the record cannot be written.
        """
        self._check_is_running()
        return await self._stepper.step()

    @blocks_after_start
    async def run(self, *, until_stopped: bool = False) -> AsyncIterator[Round]:
        """Yield the scenario's `rounds`, at its `interval`. Probes follow each other at once.

        Without `rounds`, it ends after ten delivering rounds. It raises the errors of `step`.

        Args:
            until_stopped: Go on without end, unless `rounds` is set.
        """
        scenario = self._setup.scenario
        length = RunLength(self._setup, math.inf if until_stopped else DEFAULT_DELIVERIES)
        if scenario.rounds or not self._setup.strategy.may_probe:  # or else the last is not known
            self._stepper.warn_of_faults_after(self._stepper.number + length.left)
        async for finished in paced(
            self.step, self._hold, scenario.interval, length, probe_interval=self._probe_interval
        ):
            yield finished

    @blocks_after_start
    async def kill(self, name: str) -> None:
        """Kill the process of a node or of "coordinator", and so every node in that process.

        Raises:
            InputError: The testbed started no process for that name.
        """
        await self._inject("kill", name)

    @blocks_after_start
    async def freeze(self, name: str) -> None:
        """Suspend a process, which keeps its connections open.

        Names and errors are as in `kill`.
        """
        await self._inject("freeze", name)

    @blocks_after_start
    async def thaw(self, name: str) -> None:
        """Let a frozen process go on. Names and errors are as in `kill`."""
        await self._inject("thaw", name)

    @blocks_after_start
    async def restart(self, name: str) -> None:
        """Replace a process, dead or alive, and wait until the new one is back in the array.

        While the coordinator is dead or frozen, a node is only started, and joins later.

        Raises:
            InputError: The testbed started no process for that name.
            RunError: The new node ended or did not join.
        """
        await self._inject("restart", name)

    @blocks_after_start
    async def move(self, name: str, x: float, y: float) -> None:
        """Put a receiver at (x, y) in the room, in metres, from the next round on.

        It keeps its height. The move is listed in that round's `faults`.

        Args:
            name: The receiver.
            x, y: Its new place, along the room's length and width.

        Raises:
            InputError: There is no room or no such receiver, the place is outside the room, or
                the strategy is `geometry`, which would go on aiming at the stated place.
        """
        self._check_is_running()
        await self._stepper.move(name, x, y)

    def start(self) -> BlockingTestbed:
        """Start the processes, and wait until the nodes have joined, as plain `with` does.

        Neither this nor any method afterwards needs `await`, even inside a running event loop.
        The processes run until `close`, or until the interpreter exits.

        Returns:
            This same testbed, under the type that tells editors so.

        Raises:
            InputError: The record `out` exists already, or cannot be made.
            RunError: The testbed was started before, or its processes did not start.
        """
        self._check_is_new()
        self._thread = thread = LoopThread()
        self._blocks_in = thread
        atexit.register(self.close)
        try:
            thread.wait(self.__aenter__())
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise
        return cast(BlockingTestbed, self)

    def close(self) -> None:
        """End every process that `start` began, and finish the record. A second call does nothing.

        Raises:
            RunError: The record could not be written, or the testbed is inside `async with`.
        """
        if self._state == "running" and not self._thread:
            raise RunError("this testbed ends when its `async with` block does")
        self.__exit__()

    async def __aenter__(self) -> Self:
        self._check_is_new()
        self._state = "running"
        try:
            await self._launcher.start()
            await self._stepper.events.start(self._stepper.started())
        except BaseException as error:
            await self.__aexit__(type(error), error, error.__traceback__)
            raise
        return self

    async def __aexit__(
        self, kind: object = None, error: BaseException | None = None, traceback: object = None
    ) -> None:
        self._state = "closed"
        # The processes end first, so that a slow record cannot keep the beam up.
        closing = asyncio.ensure_future(self._launcher.close())
        try:
            await asyncio.shield(closing)
        except BaseException as interruption:  # by a second Ctrl-C, for example
            error = interruption
            await closing
            raise
        finally:
            await self._stepper.events.__aexit__(kind, error, traceback)
        if not error:
            self._stepper.warn_of_faults_after(self._stepper.number)

    def __enter__(self) -> BlockingTestbed:
        return self.start()

    def __exit__(
        self, kind: object = None, error: BaseException | None = None, traceback: object = None
    ) -> None:
        thread, self._thread = self._thread, None
        atexit.unregister(self.close)
        if thread and thread.is_alive:
            try:
                thread.wait(self.__aexit__(kind, error, traceback))
            finally:
                thread.close()

    def _check_is_new(self) -> None:
        if self._state != "new":
            raise RunError("a LocalTestbed runs once; make a new one")

    def _check_is_running(self) -> None:
        if self._state != "running":
            raise RunError(
                "the testbed is not running; use it inside `with` or `async with`, or after start()"
            )

    @property
    def _running(self) -> Launcher:
        self._check_is_running()
        return self._launcher

    async def _hold(self, seconds: float) -> None:
        if lost := await self._running.hold(seconds):
            self._stepper.note(lost)

    def _receivers_to_run(self, named: Sequence[str]) -> tuple[str, ...]:
        """All of them, if the settings need readings or one is named in `external` or a fault."""
        is_named = set(map(str, named)).intersection(self.receivers).difference(self.antennas)
        if not (self._setup.has_meters or is_named):
            return ()
        if shared := set(self.receivers).intersection([*self.antennas, COORDINATOR]):
            raise InputError(
                f"a receiver that runs needs a name of its own, and {min(shared)!r} is taken"
            )
        return self.receivers

    def _member(self, name: str, key: str = "antennas", others: Sequence[str] = ()) -> str:
        """The antenna or receiver of that name, or the antenna at that position."""
        names = (*self.antennas, *others, *self._running_receivers)
        return names[index_of(key, str(name), names)]

    def _target(self, name: str) -> str:
        return self._member(name, "faults", [COORDINATOR])

    async def _inject(self, action: str, name: str) -> None:
        self._check_is_running()
        await self._stepper.inject(action, self._target(name))


def stepper_of(bed: LocalTestbed) -> Stepper:
    """For cophase's own front ends. It is not a member, since users must not come to rely on it."""
    return bed._stepper


def pace_probes(bed: LocalTestbed, interval: Callable[[], float]) -> None:
    """Before `run`, and as internal as `stepper_of`. It asks for the seconds after each probe."""
    bed._probe_interval = interval
