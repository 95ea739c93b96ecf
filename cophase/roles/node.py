"""One antenna's node, in a thread of the user's program."""

import asyncio
import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self

from antenna_node.context import NodeContext
from antenna_node.host import NodeHost
from antenna_node.machine import Antenna
from antenna_node.radio import Radio
from antenna_node.reactor import Reactor
from antenna_node.waveform import DEFAULT_LENGTH
from cophase.quantities import in_unit
from cophase.radios.loading import RADIO
from cophase.user_files.reading import FilePath
from cophase.user_files.waveforms import choose_waveform
from protocol.endpoints import AIR_PORT, COORDINATOR_PORT, LOOPBACK, Endpoint
from protocol.errors import InputError, RunError
from protocol.keys import KeyFolder, Security

_WAIT_AT_EXIT_S = 10.0


class Node:
    """One antenna's node inside your asyncio program. It does what `cophase node` does.

        async with cophase.Node("a00", radio=MyRadio(), antenna_power=0.1) as node:
            await node.run()

    The node serves from entering the block until leaving it, and keeps trying to reach the
    coordinator. It runs in a thread of its own, so its leases end on time even while your loop is
    busy. Leaving silences and closes the radio, and raises any error that ended the node and that
    `run` has not raised. A node runs once.

    Args:
        name: The antenna's name.
        radio: Your hardware. Its methods are called from the node's threads.
        air: The emulated air's address, for a node without a radio. The default is
            tcp://127.0.0.1:7471.
        coordinator: The coordinator's address.
        antenna_power: This antenna's own limit, in watts or as in "20dBm".
        waveform: A SigMF recording to store. It must be the coordinator's.
        waveform_seed: Without a recording, generate the waveform from this seed.
        waveform_length: Samples in the generated waveform.
        keys: A folder of CURVE keys from `cophase keygen`.
        insecure: Allow addresses beyond loopback without keys.

    Raises:
        InputError: An argument cannot be used. A missing key is raised on entering.
    """

    def __init__(
        self,
        name: str,
        *,
        radio: Radio | None = None,
        air: str | None = None,
        coordinator: str = f"tcp://{LOOPBACK}:{COORDINATOR_PORT}",
        antenna_power: float | str = 0.125,
        waveform: FilePath | None = None,
        waveform_seed: int = 0,
        waveform_length: int = DEFAULT_LENGTH,
        keys: FilePath | None = None,
        insecure: bool = False,
    ) -> None:
        recording = Path(waveform) if waveform else None
        stored = choose_waveform(recording, waveform_seed, waveform_length)
        self._host = _ReportingHost(
            antennas=[Antenna(name, float(in_unit(antenna_power, "watts")), stored)],
            coordinator=Endpoint.parse(coordinator, COORDINATOR_PORT),
            radio=_radio_or_air(radio, air),
            security=Security(KeyFolder(Path(keys)) if keys else None, insecure),
            on_start=self._on_start,
        )
        self._host.security.check(self._host.coordinator)
        self._thread = threading.Thread(target=self._serve, name=f"node {name}", daemon=True)
        self._started: Future[Reactor | None] = Future()  # None if it could not start
        self._ended: Future[BaseException | None] = Future()
        self._error_was_raised = False

    def __repr__(self) -> str:
        return f"<Node {self.name} of {self._host.coordinator}>"

    @property
    def name(self) -> str:
        """The antenna's name."""
        return self._host.names[0]

    async def run(self) -> None:
        """Serve until the node is closed or fails. Cancelling this closes the node.

        It starts the node if need be, so `asyncio.create_task(node.run())` needs no block.

        Raises:
            RunError: The coordinator or the air refused the node.
            Exception: What your radio's `silence` or `close` raised.
        """
        if not self._thread.ident:
            await self.__aenter__()
        try:
            await _wait_for(self._ended)
        finally:
            await self.__aexit__()

    async def __aenter__(self) -> Self:
        if self._thread.ident:
            raise RunError("a Node runs once; make a new one")
        self._thread.start()
        atexit.register(self._stop_at_exit)
        is_running = False
        try:
            await _wait_for(self._started)
            is_running = self._started.result() is not None
        finally:
            if not is_running:
                await self.__aexit__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._ask_to_stop()
        await _wait_for(self._ended)
        atexit.unregister(self._stop_at_exit)
        error = self._ended.result()
        if error and not self._error_was_raised:
            self._error_was_raised = True
            raise error

    def _serve(self) -> None:
        failure = None
        try:
            self._host.run()
        except _Stop:
            pass
        except BaseException as error:
            failure = error
        if not self._started.done():
            self._started.set_result(None)
        self._ended.set_result(failure)

    def _on_start(self, reactor: Reactor) -> None:
        reactor.accept_calls_from_threads()
        self._started.set_result(reactor)

    def _ask_to_stop(self) -> None:
        def stop(started: Future[Reactor | None]) -> None:
            if reactor := started.result():
                reactor.call_from_thread(_stop)

        self._started.add_done_callback(stop)  # at once, unless it is still starting

    def _stop_at_exit(self) -> None:
        self._ask_to_stop()
        self._thread.join(_WAIT_AT_EXIT_S)


@dataclass(frozen=True, kw_only=True)
class _ReportingHost(NodeHost):
    """Hands out its event loop once the node's sockets are open."""

    on_start: Callable[[Reactor], None]

    def _start(self, index: int, node: NodeContext, stack: ExitStack) -> None:
        super()._start(index, node, stack)
        self.on_start(node.reactor)


class _Stop(Exception):
    """Ends the node's event loop, which runs until a callback raises."""


def _stop() -> NoReturn:
    raise _Stop


async def _wait_for(future: Future[Any]) -> None:
    # Shielded, so that a cancelled waiter does not cancel the thread's future.
    await asyncio.shield(asyncio.wrap_future(future))


def _radio_or_air(radio: Radio | None, air: str | None) -> Endpoint | Callable[[str], Radio]:
    if radio is None:
        return Endpoint.parse(air or LOOPBACK, AIR_PORT)
    if air is not None:
        raise InputError("give a node a radio or the air's address, but not both")
    if isinstance(radio, type):
        raise InputError(f"radio takes an object, not a class; pass {radio.__name__}()")
    if lacking := [method for method in RADIO.methods if not hasattr(radio, method)]:
        raise InputError(
            f"the radio is a {type(radio).__name__}, which lacks {', '.join(lacking)}; "
            "see cophase.Radio, or pass an emulated air's address as `air`"
        )
    return lambda name: radio
