"""One life of a user's node process, with the coordinator's and the air's sockets."""

import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import zmq
from zmq.utils import z85

from cophase.processes.limits import allow_open_files
from cophase.processes.program import Program
from cophase.settings.scenario import Scenario
from cophase.testbed.environment import filled_in, node_environment
from protocol import messages as wire
from protocol.codec import decode, encode
from protocol.endpoints import LOOPBACK, Endpoint
from protocol.errors import InputError, ProtocolError
from protocol.keys import KeyFolder
from protocol.limits import MAX_AIR_BYTES, MAX_CONTROL_BYTES
from protocol.names import printable
from protocol.sockets import Socket, bind, new_context, new_socket
from protocol.trace import tracer_for

# None of these is a default, so a node that ignores its settings is found out. The length is no
# multiple of four, so the waveform ends within a byte.
NAME = "candidate"
POWER_LIMIT = 0.36
SCENARIO = Scenario(waveform_seed=20_201, waveform_length=201)
COORDINATOR, AIR = "coordinator", "air"
_DESCRIPTORS = 16
_KEPT_MESSAGES = 1_000
POLL_S = 0.01

AnyHello = wire.Hello | wire.ReceiverHello


@dataclass(frozen=True)
class CheckSettings:
    """What starts the node, the seconds to wait for each answer, and any keys."""

    command: Sequence[str]
    timeout: float
    keys: KeyFolder | None = None


class Heard(NamedTuple):
    """A well-formed message from the node."""

    server: str
    message: wire.Message
    frame: bytes
    time: float


class Harness:
    """Starts the node and moves its bytes. It answers hellos, and keeps all else in `inbox`."""

    def __init__(self, settings: CheckSettings) -> None:
        self.settings = settings
        self.inbox: deque[Heard] = deque(maxlen=_KEPT_MESSAGES)
        self.hello: AnyHello | None = None  # the latest
        self.hello_times: deque[float] = deque(maxlen=_KEPT_MESSAGES)  # since it was last cleared
        self.hello_fault: tuple[str, str] | None = None  # what was expected, and what was seen
        self.malformed: deque[str] = deque(maxlen=_KEPT_MESSAGES)
        self.welcome: tuple[int, float] | None = None  # the epoch and heartbeat_s for each hello
        self.uses_air = False
        self.redials = self.repeated_welcomes = 0
        self.used_another_key = False
        self._peers: dict[str, bytes] = {}
        self._tracers = {server: tracer_for(server) for server in (COORDINATOR, AIR)}
        allow_open_files(_DESCRIPTORS)
        with ExitStack() as on_error:
            self._context = new_context(_DESCRIPTORS)
            on_error.callback(self._context.destroy, 0)
            self._node_key = settings.keys and z85.decode(settings.keys.public(NAME))
            self._zap = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")  # ZeroMQ asks here whether to admit a key
            self._sockets = {server: self._new_router(server) for server in (COORDINATOR, AIR)}
            self._endpoint = bind(self._sockets[COORDINATOR], Endpoint())
            self.program = self._start_program(bind(self._sockets[AIR], Endpoint()))
            on_error.pop_all()

    def close(self) -> None:
        """End the node, after a second in which it may exit by itself."""
        try:
            self.program.ask_to_exit()
            self.wait(lambda: False, 1.0)
        finally:
            self.program.kill()
            self._context.destroy(0)

    def send(self, server: str, frame: bytes) -> None:
        """Send a frame as that server, on the node's latest connection to it."""
        peer = self._peers.get(server, b"")
        self._sockets[server].send_multipart([peer, frame])
        if tracer := self._tracers[server]:
            tracer.sent(LOOPBACK, frame, peer)

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Keep reading until the condition holds, the time is up, or the node has ended."""
        give_up = time.monotonic() + seconds
        while not condition():
            left = give_up - time.monotonic()
            has_ended = self.program.exit_code is not None
            # Read once more in any case: this process may be the one that was held up.
            has_read = self.read(min(max(left, 0), POLL_S))
            if left <= 0 or (has_ended and not has_read):
                return bool(condition())
        return True

    def read(self, seconds: float = 0.0) -> bool:
        """Take in what has arrived, or arrives first within that time. False if nothing did."""
        ready = zmq.select([self._zap, *self._sockets.values()], [], [], seconds)[0]
        if self._zap in ready:
            self._judge_key()
        for server, socket in self._sockets.items():
            for _ in range(_KEPT_MESSAGES if socket in ready else 0):
                try:
                    peer, *frames = socket.recv_multipart(zmq.DONTWAIT)
                except zmq.Again:
                    break
                self._take(server, peer, frames)
        return bool(ready)

    def why_nothing_came(self) -> str:
        """What to say was seen in place of a message."""
        if self.program.exit_code is not None:
            return f"the process ended with exit code {self.program.exit_code}"
        if self.malformed:
            return f"a malformed message: {self.malformed[-1]}"
        if self.used_another_key:
            return f"a connection with another key than {NAME}.key"
        if self.settings.keys and not self.hello:
            return "none; does the node use the keys in COPHASE_KEYS, or {keys}?"
        return "none"

    def restart_coordinator(self) -> None:
        """Drop the node's connection, and listen again on the same port."""
        self._sockets[COORDINATOR].close()
        give_up = time.monotonic() + 10
        while True:  # ZeroMQ frees the port in the background
            self._sockets[COORDINATOR] = self._new_router(COORDINATOR)
            try:
                bind(self._sockets[COORDINATOR], self._endpoint)
                return
            except InputError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(POLL_S)

    def _new_router(self, server: str) -> Socket:
        socket = new_socket(self._context, zmq.ROUTER)
        socket.sndhwm = _KEPT_MESSAGES  # a burst of ours must not be cut short
        if self.settings.keys:
            socket.curve_publickey, socket.curve_secretkey = self.settings.keys.pair(server)
            socket.curve_server = True
            socket.zap_domain = b"cophase"
        return socket

    def _start_program(self, air: Endpoint) -> Program:
        variables = node_environment(NAME, POWER_LIMIT, self._endpoint, air, SCENARIO)
        if self.settings.keys:
            variables["COPHASE_KEYS"] = str(self.settings.keys.path.resolve())
        inherited = dict(os.environ)
        for variable in ("COPHASE_WAVEFORM", "COPHASE_KEYS"):
            inherited.pop(variable, None)
        return Program(filled_in(self.settings.command, variables), inherited | variables)

    def _judge_key(self) -> None:
        version, request_id, *_, key = self._zap.recv_multipart()
        is_known = key == self._node_key
        self.used_another_key |= not is_known
        status = b"200" if is_known else b"400"
        self._zap.send_multipart([version, request_id, status, b"", b"", b""])

    def _take(self, server: str, peer: bytes, frames: list[bytes]) -> None:
        if tracer := self._tracers[server]:
            for frame in frames:
                tracer.received(LOOPBACK, frame, peer)
        try:
            message = _decoded(server, frames)
        except ProtocolError as error:
            self.malformed.append(printable(str(error)))
            return
        self.uses_air |= server == AIR
        is_new_connection = self._peers.setdefault(server, peer) != peer
        if is_new_connection and (server == AIR or isinstance(message, AnyHello)):
            self._peers[server] = peer
            self.redials += 1
        if isinstance(message, AnyHello):
            self._take_hello(message, is_new_connection)
        elif message and type(message) is not wire.Goodbye:
            self.inbox.append(Heard(server, message, frames[0], time.monotonic()))

    def _take_hello(self, hello: AnyHello, is_new_connection: bool) -> None:
        last, self.hello = self.hello, hello
        self.hello_times.append(time.monotonic())
        if last and last.session != hello.session:
            seen = f"a new session in a repeated hello: {last.session}, then {hello.session}"
            self.hello_fault = ("one session for the life of the process", seen)
        elif last and last.serial >= hello.serial and not is_new_connection:
            seen = f"{last.serial}, then {hello.serial}"
            self.hello_fault = ("a serial that rises with each hello", seen)
        if self.welcome:
            epoch, heartbeat_s = self.welcome
            self.repeated_welcomes += 1
            self.send(COORDINATOR, encode(wire.Welcome(epoch, hello.serial, heartbeat_s)))


def _decoded(server: str, frames: list[bytes]) -> wire.Message | None:
    if len(frames) != 1:
        raise ProtocolError(f"{len(frames)} frames, not one; use a DEALER socket and no delimiter")
    message = decode(frames[0], MAX_AIR_BYTES if server == AIR else MAX_CONTROL_BYTES)
    if message and (server == AIR) != isinstance(message, wire.ForAir | wire.MeterRequest):
        raise ProtocolError(f"{wire.WIRE_NAMES[type(message)]} was sent on the wrong link")
    return message
