"""The coordinator, for nodes that run elsewhere. `cophase coordinator` is built on it."""

import asyncio
import logging
import math
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

from coordinator.rules import Rules
from coordinator.server import Server
from coordinator.shell import Shell
from cophase.physics.setup import Setup, check_harvester_has_watts
from cophase.processes.limits import allow_open_files
from cophase.quantities import in_unit
from cophase.records.events import EventStream, Started
from cophase.records.header import Header
from cophase.records.round import Round
from cophase.running.inputs import load_setup
from cophase.running.loop_thread import LoopThread
from cophase.running.outputs import check_record, record_only
from cophase.running.pacing import RunLength, paced
from cophase.running.rules import rules_of
from cophase.running.watching import RunWatch
from cophase.settings.loading import load_scenario
from cophase.settings.scenario import FaultSettings, ImpairmentSettings, Scenario
from cophase.user_files.reading import FilePath
from cophase.wording import counted, listing
from protocol.endpoints import COORDINATOR_PORT, LOOPBACK, Endpoint
from protocol.errors import InputError, RunError
from protocol.keys import KeyFolder, Security

log = logging.getLogger("cophase")
Result = TypeVar("Result")
_JOIN_TIMEOUT_S = 10.0
_ONLY_EMULATED = (*ImpairmentSettings.names(), *FaultSettings.names())


class Coordinator:
    """A coordinator inside your asyncio program. It does what `cophase coordinator` does.

        async with cophase.Coordinator(antennas=4, rounds=10) as coordinator:
            async for finished in coordinator.run():
                print(finished.predicted_power)

    Entering starts to listen. Leaving tells the nodes to fall silent, and finishes the record.
    The sockets and the solver have threads of their own, so they never block your loop. A
    coordinator runs once, and outside its block the methods raise RunError.

    Args:
        scenario: A scenario file.
        bind: Where to listen. With the port 0 it takes a free one, which `endpoint` then gives.
        keys: A folder of CURVE keys from `cophase keygen`.
        insecure: Allow an address beyond loopback without keys.
        join_timeout: Seconds that the first round waits for the other nodes, once a quorum has
            joined. The default is 10, or `deadline` if that is more.
        settings: Scenario keys, which override the file. `out` records the run.

    Raises:
        InputError: A setting or a file cannot be used. A problem with the address, the keys or
            `out` is raised on entering.
    """

    def __init__(
        self,
        scenario: FilePath | None = None,
        *,
        bind: str = f"tcp://{LOOPBACK}:{COORDINATOR_PORT}",
        keys: FilePath | None = None,
        insecure: bool = False,
        join_timeout: float | str | None = None,
        **settings: Any,
    ) -> None:
        chosen = load_scenario(scenario, settings)
        check_harvester_has_watts(chosen)
        # A file is often shared with the air, so such keys are at home there.
        if ignored := [key for key in _ONLY_EMULATED if key in settings]:
            log.warning("A coordinator emulates nothing, so it ignores %s", ", ".join(ignored))
        self._setup = load_setup(self._with_defaults(chosen), has_air=False)
        self._rules = _open_rules(self._setup)
        self._endpoint = Endpoint.parse(bind, COORDINATOR_PORT)
        self._security = Security(KeyFolder(Path(keys)) if keys else None, insecure)
        if join_timeout is None:
            join_timeout = max(_JOIN_TIMEOUT_S, self._rules.deadline)
        elif not (join_timeout := float(in_unit(join_timeout, "seconds"))) >= 0:
            raise InputError(f"join_timeout must be 0 or more seconds, not {join_timeout}")
        self._join_timeout = join_timeout
        self._watch = RunWatch(self._setup, None, not chosen.calibrated)
        self._events: EventStream | None = None  # the command puts its own here
        self._thread: LoopThread | None = None
        self._server: Shell | None = None  # used only in that thread
        self._is_running = self._has_begun = False
        self._round = 0
        self._tasks: set[asyncio.Future[Any]] = set()
        self._one_step_at_a_time = asyncio.Lock()

    def __repr__(self) -> str:
        return f"<Coordinator of {counted(self._rules.expected, 'node')} at {self.endpoint}>"

    @property
    def endpoint(self) -> str:
        """The address for nodes and receivers, as tcp://HOST:PORT."""
        return str(self._endpoint)

    async def step(self) -> Round:
        """Hold the next round. The first waits, without a time limit, until a quorum has joined.

        Nodes then send until their `lease` ends, or the next round takes over. If you cancel this,
        a round that has begun still ends and is recorded.

        Returns:
            The round, whose `measured_power` is None, since only an air knows that. One that
            failed is returned too, with its `reason`.

        Raises:
            RunError: The record cannot be written, or the coordinator was closed meanwhile.
        """
        if not self._has_begun:
            await self._ask(lambda server: server.wait_to_begin(self._join_timeout))
        return await self._until_closed(self._hold_round, survives_cancelling=True)

    async def run(self) -> AsyncIterator[Round]:
        """Yield rounds at the scenario's `interval`: its `rounds` of them, or else without end.

        Probes follow each other at once, unless the strategy `follows_drift`. The last round
        is held for an interval too. It raises what `step` does.
        """
        scenario, length = self._setup.scenario, RunLength(self._setup, math.inf)
        # In a testbed, the emulated time step keeps the rounds even.
        probes_wait = self._rules.strategy.follows_drift
        async for finished in paced(self.step, self._hold, scenario.interval, length, probes_wait):
            yield finished
        await self._hold(scenario.interval)

    async def __aenter__(self) -> Self:
        if self._thread:
            raise RunError("a Coordinator runs once; make a new one")
        scenario = self._setup.scenario
        check_record(scenario)  # now, since the record begins only when the nodes have joined
        self._events = self._events or record_only(scenario, "Coordinator")
        self._thread = LoopThread()
        try:
            await asyncio.wrap_future(self._thread.submit(self._listen()))
        except BaseException as error:
            await self.__aexit__(type(error), error, error.__traceback__)
            raise
        self._is_running = True
        return self

    async def __aexit__(
        self, kind: object = None, error: BaseException | None = None, traceback: object = None
    ) -> None:
        assert self._thread and self._events
        self._is_running = False
        for task in self._tasks:
            task.cancel()
        try:
            # The nodes are silenced first, so that a slow record cannot keep the beam up.
            await asyncio.shield(asyncio.to_thread(self._stop_thread, self._thread))
        finally:
            await self._events.__aexit__(kind, error, traceback)

    def _with_defaults(self, scenario: Scenario) -> Scenario:
        """A coordinator for another protocol overrides this and `_make_server`."""
        return scenario

    def _make_server(self) -> tuple[Shell, Sequence[Endpoint]]:
        """Listen, and note the port in `_endpoint`. Returns the server and all its addresses."""
        allow_open_files(self._rules.expected + len(self._setup.receivers))
        server = Server(self._rules, self._endpoint, self._security)
        self._endpoint = server.endpoint
        return server, [server.endpoint]

    async def _listen(self) -> None:
        self._server, addresses = self._make_server()
        expected = counted(self._rules.expected, "node")
        log.info("Listening on %s for %s", ", ".join(map(str, addresses)), expected)
        if self._rules.strategy.needs_readings:
            names = listing(self._setup.receivers, len(self._setup.receivers))
            log.info("The strategy needs readings, so also start `cophase receiver` for %s", names)

    def _stop_thread(self, thread: LoopThread) -> None:
        async def close_server() -> None:
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
            if self._server:
                self._server.close()

        try:
            thread.wait(close_server())
        finally:
            thread.close()

    async def _hold_round(self) -> Round:
        assert self._events
        async with self._one_step_at_a_time:
            if not self._has_begun:
                await self._events.start(await self._ask(self._started))
                self._has_begun = True
            self._round += 1
            finished = await self._ask(self._run_round)
            await self._events.add(finished)
            return finished

    async def _started(self, server: Shell) -> Started:
        setup = self._setup
        receivers = setup.receivers if self._rules.receivers else ()
        header = Header.of_setup(setup, relative=not setup.scenario.calibrated, receivers=receivers)
        nodes = [{"name": name, "pid": None} for name in server.antennas]
        details = {"endpoint": self.endpoint, "coordinator_pid": os.getpid(), "nodes": nodes}
        return Started(header, f"The coordinator is at {self.endpoint}", details)

    async def _run_round(self, server: Shell) -> Round:
        finished = Round.of(await server.run_round(self._round), self._setup)
        self._watch.check(finished)
        return finished

    async def _hold(self, seconds: float) -> None:
        await self._ask(lambda server: server.hold(seconds))

    async def _ask(self, work: Callable[[Shell], Awaitable[Result]]) -> Result:
        """Await `work` in the server's thread."""

        async def in_the_thread() -> Result:
            assert self._server
            return await work(self._server)

        async def from_here() -> Result:
            assert self._thread
            return await asyncio.wrap_future(self._thread.submit(in_the_thread()))

        return await self._until_closed(from_here)

    async def _until_closed(
        self, work: Callable[[], Awaitable[Result]], survives_cancelling: bool = False
    ) -> Result:
        """Await `work`, but raise RunError if the coordinator is closed first."""
        if not self._is_running:
            raise RunError("the coordinator is not running; use it inside `async with`")
        task = asyncio.ensure_future(work())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        try:
            await asyncio.wait([task])  # which, unlike `await task`, tells whose cancelling it is
        except asyncio.CancelledError:
            if not survives_cancelling:
                task.cancel()
            raise
        if task.cancelled():
            raise RunError("the coordinator was closed")
        return task.result()


def _open_rules(setup: Setup) -> Rules:
    """Names and the number of receivers are enforced only where the user gave them."""
    scenario, rules = setup.scenario, rules_of(setup)
    if rules.strategy.needs_geometry:  # a name is all that ties a node to its position
        _warn_of_drawn_positions(setup)
    elif not (isinstance(scenario.antennas, list) or setup.channel):
        rules = replace(rules, roster=())
    if not (scenario.receivers or setup.channel or scenario.room):
        if scenario.power_caps or scenario.receiver_weights is not None or scenario.device:
            raise InputError("power caps, receiver weights and devices need --receivers")
        if rules.strategy.needs_readings or not rules.strategy.needs_csi:
            raise InputError("this strategy needs --receivers: how many there are, or their names")
        return replace(rules, receivers=None, task=replace(rules.task, receivers=()))
    setup.goal.check_size(len(setup.receivers), len(setup.antennas))
    return rules


def _warn_of_drawn_positions(setup: Setup) -> None:
    room = setup.scenario.room
    assert room
    if not (room.receiver_positions and (room.antenna_positions or room.layout == "grid")):
        log.warning(
            "The room lacks antenna_positions or receiver_positions, so those are drawn from the "
            "seed. That suits an emulated air with the same scenario, but not real radios"
        )
