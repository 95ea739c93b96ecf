"""The processes of a local array: starting and ending them, and injecting faults."""

import asyncio
import logging
import os
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from antenna_node.host import Host, NodeHost
from antenna_node.machine import Antenna
from coordinator.result import RoundResult
from cophase.physics.rooms import RoomModel
from cophase.physics.world import Measurement, World
from cophase.processes.node_parent import NodeParent
from cophase.processes.worker import Worker, WorkerGone
from cophase.receiver.host import ReceiverHost
from cophase.running.rules import rules_of
from cophase.testbed.air_server import AirServer
from cophase.testbed.coordinator_worker import CoordinatorWorker
from cophase.testbed.environment import filled_in, node_environment
from cophase.testbed.faults import COORDINATOR, LinkFaults
from cophase.user_code.parcels import Parcel
from cophase.wording import listing
from protocol import trace
from protocol.endpoints import Endpoint
from protocol.errors import InputError, RunError
from protocol.keys import LOOPBACK_ONLY

log = logging.getLogger("cophase")
_AIR, _NODE_PARENT = "air", "node parent"
# A node without a welcome repeats its hello and dials again, so a larger crowd could swamp the
# coordinator, and use up its descriptors, faster than it is let in.
_NODES_JOINING_AT_ONCE = 1024


class Launcher:
    """Runs the coordinator, the air and the nodes, each in processes of their own.

    Args:
        world: What the air emulates.
        receivers: The receivers that take part. They are treated like nodes.
        external: The nodes that the user supplies.
        isolated_nodes: Nodes that get a process each, so that a fault hits them alone.
    """

    def __init__(
        self,
        world: World,
        receivers: Sequence[str],
        external: Collection[str],
        isolated_nodes: Collection[str],
    ) -> None:
        self.rules = replace(rules_of(world.setup), emulated_step=world.setup.scenario.time_step)
        self.endpoint = self.air_endpoint = Endpoint()
        self.pids: dict[str, int] = {}
        self._world = world
        self._setup = setup = world.setup
        setup.goal.check_size(len(setup.receivers), len(setup.antennas))
        # The coordinator's process may be unable to import a user's strategy.
        self._coordinator = Parcel(partial(CoordinatorWorker, self.rules), code=setup.strategy)
        self._coordinator.pack()
        self._limits = setup.limits_by_name()
        self._commands: dict[str, Sequence[object]] = {}
        self._down: set[str] = set()  # killed or frozen on request
        self._workers: dict[str, Worker] = {}
        self._answer_timeout = max(self.rules.deadline, 1.0)
        self.names = (*setup.antennas, *receivers)
        size = setup.scenario.nodes_per_process
        self._groups: list[tuple[str, ...]] = []  # the names in each process
        for role in (setup.antennas, receivers):
            ours = [name for name in role if name not in external]
            shared = [name for name in ours if name not in isolated_nodes]
            self._groups += [tuple(shared[at : at + size]) for at in range(0, len(shared), size)]
            self._groups += [(name,) for name in ours if name in isolated_nodes]
        if len(self._groups) > NodeParent.MAX_PROCESSES:
            raise InputError(
                f"that would be more than {NodeParent.MAX_PROCESSES:,} node processes; "
                "raise --nodes-per-process"
            )

    @property
    def coordinator_pid(self) -> int:
        return self._workers[COORDINATOR].pid

    @property
    def node_pids(self) -> dict[str, int]:
        return {name: self.pids[name] for name in self._setup.antennas if name in self.pids}

    async def start(self) -> None:
        """Start every process, and wait until the testbed's own nodes have joined."""
        # Every message passes the air or the coordinator, so the nodes need not trace.
        self._workers[_AIR] = air = await Worker.start(_AIR, traced=trace.is_on())
        self._workers[_NODE_PARENT] = parent = await Worker.start(_NODE_PARENT, must_clean_up=True)
        # Side by side, since most of a worker's start is its imports.
        errors = await asyncio.gather(
            air.call("create", AirServer, self._world, Endpoint(), LOOPBACK_ONLY, self.rules.lease),
            parent.call("create", NodeParent),
            self._start_coordinator(),
            return_exceptions=True,
        )
        for error in filter(None, errors):
            raise error
        await parent.call("adopt", self.coordinator_pid)
        self.air_endpoint = await air.call("address")
        wave = max(1, _NODES_JOINING_AT_ONCE // self._setup.scenario.nodes_per_process)
        for first in range(0, len(self._groups), wave):
            groups = self._groups[first : first + wave]
            await self._start_hosts(groups)
            await self.wait_for({name: None for names in groups for name in names})

    async def close(self) -> None:
        """End every process."""
        # Servers first, or they would report each node's end as a loss.
        for roles in ([COORDINATOR, _AIR], [_NODE_PARENT]):
            workers = [self._workers.pop(role) for role in roles if role in self._workers]
            await asyncio.gather(*(worker.stop() for worker in workers))

    def environment(self, name: str) -> dict[str, str]:
        """The COPHASE_* variables for a user's node of this name."""
        return node_environment(
            name, self._limits.get(name, 0), self.endpoint, self.air_endpoint, self._setup.scenario
        )

    async def launch(self, name: str, command: Sequence[object]) -> None:
        """Run a user's node. `restart` will use the same command."""
        if await self._ask_coordinator("sessions_of", [name]) is None:
            raise RunError(f"{name} cannot join while the coordinator is dead or frozen")
        self._commands[name] = command
        await self.restart(name)

    async def wait_for(
        self, replaced: Mapping[str, int | None], timeout: float | None = None
    ) -> None:
        """Wait until each name has joined with a session other than the given one.

        Raises RunError if a node's process ends, the coordinator is down, or the time runs out.
        """
        names = {self.pids[name]: name for name in replaced if name in self.pids}
        if not timeout:
            timeout = 30 + len(replaced) / 10 + 4 * self._setup.scenario.link_delay
            timeout += len(names) * NodeParent.START_S
        give_up = time.monotonic() + timeout
        poll_s = min(timeout, 0.25)
        while (absent := await self._ask_coordinator("wait_for_nodes", replaced, poll_s)) != []:
            if absent is None:
                raise RunError("nodes cannot join while the coordinator is dead or frozen")
            if ended := await self._workers[_NODE_PARENT].call("first_exit", list(names)):
                raise RunError(
                    f"node {names[ended[0]]} ended with exit code {ended[1]} before it had joined"
                )
            if time.monotonic() > give_up:
                raise RunError(f"{listing(absent, len(absent))} did not join within {timeout:g} s")

    async def kill(self, target: str) -> None:
        """End the process of a node, or of the coordinator, without warning."""
        self._down |= await self._act_on_process("kill", target)

    async def freeze(self, target: str) -> None:
        """Suspend the process of a node, or of the coordinator."""
        self._down |= await self._act_on_process("freeze", target)

    async def thaw(self, target: str) -> None:
        """Let a frozen process run again. A coordinator that was killed stays down."""
        if target != COORDINATOR or not self._workers[COORDINATOR].is_gone:
            self._down -= await self._act_on_process("thaw", target)

    async def restart(self, target: str) -> None:
        """Replace the target's process, dead or alive, and wait until the new one has joined."""
        if target == COORDINATOR:
            await self._restart_coordinator()
            return
        names = (target,) if target in self._commands else self._sharing_process(target)
        replaced = await self._ask_coordinator("sessions_of", names)
        if target in self.pids:
            await self.kill(target)
        if command := self._commands.get(target):
            variables = self.environment(target)
            self.pids[target] = await self._workers[_NODE_PARENT].call(
                "start_command",
                filled_in(command, variables),
                os.environ | variables,
                str(Path.cwd()),
            )
        else:
            await self._start_hosts([names])
        self._down.difference_update(names)
        if replaced:
            await self.wait_for(replaced)

    async def revive_coordinator(self) -> bool:
        """Restart the coordinator if it ended without being asked to. Returns whether it had."""
        if not self._workers[COORDINATOR].is_gone or COORDINATOR in self._down:
            return False
        await self._restart_coordinator()
        log.warning("the coordinator had ended, and was restarted as pid %d", self.coordinator_pid)
        return True

    async def prepare_channel(self, number: int) -> None:
        """Ask a user's function for the round's channel, and give that to the air.

        This comes before the round, so that a slow function makes no node miss its deadline.
        """
        if model := self._setup.own_channel:
            # In short waits, because cancelling cannot stop one that has begun.
            while not await asyncio.to_thread(model.wait_for, number, 0.1):
                pass
            await self._ask_air("keep_channel", number, model.gains(number))

    async def move_receiver(self, row: int, x: float, y: float, number: int) -> None:
        """Move a receiver from that round on, in the air's copy of the room and in ours."""
        assert isinstance(self._world.model, RoomModel)
        await self._ask_air("move_receiver", row, x, y, number)
        self._world.model.move_receiver(row, x, y, number)

    async def run_round(self, number: int) -> RoundResult:
        """Have the coordinator run a round. Without a coordinator, the round fails."""
        started = time.monotonic()
        expires = time.time() + self._answer_timeout
        if result := await self._ask_coordinator("step", number, expires):
            return cast(RoundResult, result)
        if COORDINATOR in self._down:
            # Take as long as any other failed round.
            await asyncio.sleep(started + self.rules.deadline - time.monotonic())
        state = "is not running" if self._workers[COORDINATOR].is_gone else "does not answer"
        antennas, receivers = self._setup.antennas, len(self._setup.receivers)
        return RoundResult.without_coordinator(
            number,
            (number - 1) * self._setup.scenario.time_step,
            antennas,
            receivers,
            f"the coordinator {state}",
            time.monotonic() - started,
        )

    async def hold(self, seconds: float) -> str:
        """As Shell.hold."""
        ends = time.monotonic() + seconds
        lost = await self._ask_coordinator("hold", seconds)
        if lost is None and COORDINATOR in self._down:
            await asyncio.sleep(ends - time.monotonic())
        return str(lost or "")

    async def measure(self, result: RoundResult) -> Measurement:
        """Ask the air what the round delivered."""
        missing = set(result.missing)
        has_weights = zip(result.antennas, np.count_nonzero(result.weights, axis=1), strict=True)
        commanded = [name for name, sends in has_weights if sends and name not in missing]
        round_id, beams = (result.epoch, result.number), result.weights.shape[1]
        measurement: Measurement = await self._ask_air(
            "measure", round_id, commanded, beams, result.silenced, self.rules.deadline
        )
        return measurement

    async def _ask_air(self, method: str, *arguments: object) -> Any:
        try:
            async with asyncio.timeout(self.rules.longest_round):
                return await self._workers[_AIR].call(method, *arguments)
        except TimeoutError:
            raise RunError("the air process does not answer") from None

    async def _act_on_process(self, action: str, target: str) -> set[str]:
        """Kill, freeze or thaw it, and return the names of all that run in its process."""
        if target == COORDINATOR:
            await getattr(self._workers[COORDINATOR], action)()
            return {target}
        names = set(self._sharing_process(target))
        await self._workers[_NODE_PARENT].call(action, self.pids[target])
        return names

    async def _ask_coordinator(self, method: str, *arguments: object) -> Any:
        """The answer, or None if it is dead or frozen. It may be slow while it answers pings."""
        if COORDINATOR in self._down:
            return None
        worker = self._workers[COORDINATOR]
        call = asyncio.ensure_future(worker.call(method, *arguments))
        try:
            while not (await asyncio.wait([call], timeout=self._answer_timeout))[0]:
                await asyncio.wait_for(worker.call("ping"), self._answer_timeout)
            return call.result()
        except (WorkerGone, TimeoutError):
            return None
        finally:
            call.cancel()

    async def _start_coordinator(self) -> None:
        scenario = self._setup.scenario
        faults = LinkFaults(
            loss=scenario.link_loss,
            delay=scenario.link_delay,
            duplication=scenario.link_duplication,
            seed=scenario.seed,
        )
        self._workers[COORDINATOR] = worker = await Worker.start(COORDINATOR, traced=trace.is_on())
        await worker.call("create", self._coordinator, self.endpoint, faults)
        self.endpoint = await worker.call("address")

    async def _restart_coordinator(self) -> None:
        await self.kill(COORDINATOR)
        await self._start_coordinator()
        await self._workers[_NODE_PARENT].call("adopt", self.coordinator_pid)
        self._down.discard(COORDINATOR)
        # Nodes come back by themselves at their next heartbeat. One that does not is missing.
        expected = dict.fromkeys(name for name in self.names if name not in self._down)
        await self._ask_coordinator("wait_for_nodes", expected, self.rules.node_timeout)

    async def _start_hosts(self, groups: Sequence[tuple[str, ...]]) -> None:
        hosts = [self._host_of(names) for names in groups]
        pids = await self._workers[_NODE_PARENT].call("start_hosts", hosts)
        for names, pid in zip(groups, pids, strict=True):
            self.pids.update(dict.fromkeys(names, pid))

    def _host_of(self, names: tuple[str, ...]) -> Host:
        if names[0] not in self._limits:
            return ReceiverHost(
                receivers=names,
                meter=self.air_endpoint,
                coordinator=self.endpoint,
                watch_handshakes=False,
            )
        antennas = [Antenna(name, self._limits[name], self._setup.waveform) for name in names]
        return NodeHost(
            antennas=antennas,
            radio=self.air_endpoint,
            coordinator=self.endpoint,
            watch_handshakes=False,
        )

    def _sharing_process(self, target: str) -> tuple[str, ...]:
        """The names of all that run in the same process as `target`, itself included."""
        if target not in self.pids:
            raise InputError(
                f"{target} was not started by the testbed; start it with `launch` first"
            )
        return tuple(name for name, pid in self.pids.items() if pid == self.pids[target])
