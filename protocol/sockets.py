"""ZeroMQ sockets, set up safely and driven by asyncio callbacks."""

import asyncio
import contextlib
import sys
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from protocol import limits
from protocol.endpoints import Endpoint
from protocol.errors import InputError, RunError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# Plain integers: arithmetic on pyzmq's enums costs more than the calls that they go to.
DONTWAIT = int(zmq.DONTWAIT)
MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_BATCH = 256
_QUEUED_MESSAGES = 32
_SPARE_DESCRIPTORS = 128


def new_context(descriptors: int) -> Context:
    """A context with room for that many sockets and connections."""
    _allow_descriptors(descriptors + _SPARE_DESCRIPTORS)
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, descriptors + _SPARE_DESCRIPTORS)
    return context


def _allow_descriptors(needed: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Leave room for nodes beyond those expected, where the system allows it.
    for wanted in (needed + limits.MAX_NODES, hard, needed):
        if wanted >= needed:
            with contextlib.suppress(ValueError, OSError):
                if 0 <= soft < wanted:
                    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
    raise RunError(f"this needs {needed} open files, but the system allows {hard}; raise it with `ulimit -n`")


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = limits.MAX_FRAME_BYTES
    socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
    socket.backlog = limits.MAX_NODES
    # Give up on a cut connection and dial again, rather than sit out TCP's minutes of back-off.
    socket.tcp_maxrt = 10_000
    socket.connect_timeout = 3_000
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 30
    return socket


def bind(socket: Socket, endpoint: Endpoint) -> Endpoint:
    """Bind, and return the address with the port that was given out."""
    socket.ipv6 = endpoint.is_ipv6
    try:
        socket.bind(str(endpoint.resolved()))
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot listen on {endpoint}: {_cause(error)}") from None
    return Endpoint.parse(socket.getsockopt_string(zmq.LAST_ENDPOINT))


def connect(socket: Socket, endpoint: Endpoint) -> None:
    if not endpoint.port:
        raise InputError(f"cannot connect to {endpoint}: give the port")
    socket.ipv6 = endpoint.is_ipv6
    try:
        socket.connect(str(endpoint))
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {_cause(error)}") from None


def _cause(error: zmq.ZMQError) -> str:
    causes = {zmq.EADDRINUSE: "the port is already in use", zmq.ENODEV: "this machine has no such address"}
    return causes.get(error.errno or 0) or zmq.strerror(error.errno or 0).lower()


class Pump:
    """Calls `read` until it raises zmq.Again, whenever a socket may have input.

    The socket's descriptor is edge-triggered and a send can swallow the edge, so call `recheck` after sending.
    Batches are bounded, so that a busy socket cannot starve timers.
    """

    def __init__(self, socket: Socket, read: Callable[[], None]) -> None:
        self._socket = socket
        self._read = read
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._due = False
        self._loop.add_reader(self._descriptor, self.recheck_now)
        self.recheck()

    @classmethod
    def of_frames(cls, socket: Socket, handle: Callable[[list[bytes]], None]) -> "Pump":
        return cls(socket, lambda: handle(socket.recv_multipart(DONTWAIT)))

    def recheck(self) -> None:
        if not self._due:
            self._due = True
            self._loop.call_soon(self._drain)

    def recheck_now(self) -> None:
        if not self._due:
            self._drain()

    def close(self, linger_ms: int = 0) -> None:
        if not self._socket.closed:
            self._loop.remove_reader(self._descriptor)
            self._socket.close(linger_ms)

    def _drain(self) -> None:
        self._due = True
        try:
            for _ in range(_BATCH):
                self._read()
        except zmq.ZMQError as error:
            self._due = False
            if error.errno != zmq.EAGAIN and not self._socket.closed:
                raise
        else:
            self._loop.call_soon(self._drain)


def watch(socket: Socket, events: int, handle: Callable[[Any], None]) -> Pump:
    """Report a socket's connection events. Call `disable_monitor` on the socket before closing the result."""
    monitor = socket.get_monitor_socket(events)
    return Pump.of_frames(monitor, lambda frames: handle(parse_monitor_message(frames)["event"]))
