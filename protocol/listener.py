"""The ROUTER end of a link. It passes on valid messages, and logs why it drops the others."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

import zmq

from protocol import limits
from protocol.authenticator import Authenticator
from protocol.codec import decode, encode
from protocol.endpoints import Endpoint
from protocol.errors import ProtocolError, VersionError
from protocol.flood_guard import UNASKED_MESSAGES, FloodGuard
from protocol.keys import NODE, RECEIVER, Security
from protocol.messages import Goodbye, Hello, Message, MeterRequest, ReceiverHello, Refusal, Welcome
from protocol.socket_reader import SocketReader
from protocol.sockets import (
    DONTWAIT,
    FAILED_HANDSHAKES,
    LINGER_MS,
    MORE,
    bind,
    new_context,
    new_monitor,
    new_socket,
    read_event,
    send_frame,
)
from protocol.throttled_warnings import ThrottledWarnings
from protocol.trace import tracer_for

# A connection that closes within this time of a known departure is not worth a warning.
_DEPARTURE_WINDOW_S = 0.6
_SRCFD = int(zmq.SRCFD)


class Peer(NamedTuple):
    """The sender of a message: its connection, its IP address and any key's name."""

    # A peer can choose its routing id, so the id alone must not stand for whoever had it before.
    routing_id: bytes
    address: str
    key_name: str | None = None

    def __str__(self) -> str:
        return f"{self.key_name or 'a peer'} at {self.address}"


class Listener:
    """A bound socket on the running asyncio loop.

    Args:
        role: "coordinator" or "air". It names the server's key, and begins each warning.
        peers: How many nodes are expected.
        antennas, receivers: The names that the server was given, for keys that state no role.
        max_bytes: The size of the longest message that is accepted.
        on_message: Called with each valid message and its sender.
        on_garbage: Called for each undecodable message. It may return the sender's name.
        on_disconnect: Called with a peer that has sent something, when its connection closes.
        unasked_limit: How many messages a second a peer may send beyond its answers.
        logs_departures: Whether to warn of connections that close without a known cause.
    """

    def __init__(
        self,
        role: str,
        endpoint: Endpoint,
        security: Security,
        *,
        peers: int,
        antennas: Collection[str] = (),
        receivers: Collection[str] = (),
        max_bytes: int,
        on_message: Callable[[Peer, Message], None],
        on_garbage: Callable[[Peer], str | None] = lambda _: None,
        on_disconnect: Callable[[Peer], None] | None = None,
        logs_departures: bool = False,
        unasked_limit: int = UNASKED_MESSAGES,
    ) -> None:
        security.check(endpoint)
        self.warnings = ThrottledWarnings(role, asyncio.get_running_loop().call_later)
        self._tracer = tracer_for(role)
        self._max_bytes = max_bytes
        self._on_message = on_message
        self._on_garbage = on_garbage
        self._on_disconnect = on_disconnect
        self._peers_by_descriptor: dict[int, Peer] = {}
        self._logs_departures = logs_departures
        self._flood_guard = FloodGuard(unasked_limit)
        self._handshake_just_failed = False
        self._last_departure = 0.0
        self._last_sent: Message | None = None
        self._last_frame = b""
        self._authenticator: Authenticator | None = None
        self._key_roles: dict[str, str] = {}
        self._context = new_context(peers)
        self._socket = new_socket(self._context, zmq.ROUTER)
        self._socket.router_mandatory = True
        try:
            if security.keys:
                self._authenticator = Authenticator(
                    self._context, security.keys, role, self.warnings
                )
                self._authenticator.guard(self._socket)
                self._key_roles = security.keys.member_roles(antennas, receivers)
            self.endpoint = bind(self._socket, endpoint)
        except BaseException:
            self._release()
            raise
        monitor = new_monitor(self._socket, FAILED_HANDSHAKES | zmq.EVENT_DISCONNECTED)
        self._events = SocketReader(monitor, lambda: self._on_event(*read_event(monitor)))
        self._reader = SocketReader(self._socket, self._read)

    def send(self, peer: Peer, message: Message) -> bool:
        """False if the peer is gone. A full queue loses the message, as a network might."""
        if type(message) is Refusal:
            self.warnings.add(message.reason, f"refused {peer}: {message.reason}")
        elif type(message) is not Welcome:
            self._flood_guard.expect_answers(peer)
        if message is not self._last_sent:  # a request goes to many peers
            self._last_frame, self._last_sent = encode(message), message
        frame = self._last_frame
        try:
            send_frame(self._socket, peer.routing_id, MORE)
            send_frame(self._socket, frame, DONTWAIT)
            if self._tracer:
                self._tracer.sent(peer.address, frame, peer.routing_id)
        except zmq.ZMQError as error:
            if self._tracer:
                self._tracer.sent(peer.address, frame, peer.routing_id, lost=True)
            if error.errno == zmq.EHOSTUNREACH:
                self.expect_departure()
                return False
            if error.errno != zmq.EAGAIN:
                raise
        finally:
            self._reader.recheck()
        return True

    def expect_departure(self) -> None:
        """Do not warn of a connection that closes about now: the cause is known."""
        self._last_departure = time.monotonic()

    def close(self) -> None:
        self.warnings.close()
        self._socket.disable_monitor()
        self._events.close()
        self._reader.close(LINGER_MS)
        self._release()

    def _release(self) -> None:
        if self._authenticator:
            self._authenticator.close()
        self._context.destroy(linger=0)

    def _read(self) -> None:
        receive = self._socket.recv
        routing_id = receive(DONTWAIT)
        frame = last = receive(DONTWAIT, copy=False)
        while last.more:
            last = receive(DONTWAIT, copy=False)
        key_name = self._authenticator.name_on(frame) if self._authenticator else None
        peer = Peer(routing_id, _address_on(frame), key_name)
        if self._on_disconnect:
            self._note_descriptor(peer, frame)
        if not self._flood_guard.admits(peer, time.monotonic()):
            self.warnings.add(("flood", peer), f"dropped messages from {peer}: it is flooding")
            return
        if self._tracer:
            self._tracer.received(peer.address, frame.bytes, routing_id)
        try:
            if last is not frame:
                raise ProtocolError("a message must be exactly one frame")
            message = decode(frame.bytes, self._max_bytes)
        except VersionError as error:
            self.send(peer, Refusal("version", str(error)))
        except ProtocolError as error:
            # Each node gets its own line for each kind of mistake; strangers share theirs.
            known = self._on_garbage(peer) or peer.key_name
            self.warnings.add(
                (known, str(error)[:15]), f"dropped a message from {known or peer}: {error}"
            )
        else:
            if message is not None:
                self._pass_on(peer, message)

    def _pass_on(self, peer: Peer, message: Message) -> None:
        if type(message) in (Hello, ReceiverHello) and not self._flood_guard.admits_hello(peer):
            return
        if peer.key_name and (reason := self._misuse_of_key(peer.key_name, message)):
            self.send(peer, Refusal("key", reason))
            return
        if type(message) is Goodbye:
            self.expect_departure()
        self._on_message(peer, message)

    def _misuse_of_key(self, key_name: str, message: Message) -> str | None:
        """A message without a name needs no check, since it counts only after a hello."""
        name = getattr(message, "name", None)
        if name is None:
            return None
        if name != key_name:
            return f"the key of {key_name!r} cannot speak for {name!r}"
        role = self._key_roles.get(key_name)
        claimed = RECEIVER if type(message) in (ReceiverHello, MeterRequest) else NODE
        if role != claimed:
            return (
                f"the key of {key_name!r} is for a {role}, not a {claimed}; "
                "the cophase-role in the server's copy of its .key file sets that"
            )
        return None

    def _note_descriptor(self, peer: Peer, frame: zmq.Frame) -> None:
        """ZeroMQ names a closed connection only by its descriptor, which the system then reuses."""
        try:
            descriptor = int(frame.get(_SRCFD))
        except zmq.ZMQError:  # it is missing whenever the address is; see `_address_on`
            return
        if self._peers_by_descriptor.get(descriptor) != peer:
            self._events.read_waiting()  # the end of its last user must not be taken for this one's
            self._peers_by_descriptor[descriptor] = peer

    def _on_event(self, event: int, value: int) -> None:
        if event == zmq.EVENT_DISCONNECTED:
            self._on_disconnected(value)
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self.warnings.add(
                event, "refused a connection: it is not ZeroMQ, or its keys do not match ours"
            )
        # The very next event after a failed handshake is the end of that connection.
        self._handshake_just_failed = event != zmq.EVENT_DISCONNECTED

    def _on_disconnected(self, descriptor: int) -> None:
        if self._on_disconnect and (peer := self._peers_by_descriptor.pop(descriptor, None)):
            self._on_disconnect(peer)
        if self._logs_departures and not self._handshake_just_failed:
            asyncio.get_running_loop().call_later(
                _DEPARTURE_WINDOW_S, self._on_closed, time.monotonic()
            )

    def _on_closed(self, when: float) -> None:
        """A closed connection is all that we see of a frame that ZeroMQ would not take."""
        if self._last_departure < when - _DEPARTURE_WINDOW_S:
            self.warnings.add(
                "closed",
                "a connection closed: its peer left, "
                f"or sent an oversized frame (> {limits.MAX_FRAME_BYTES >> 20} MiB)",
            )


def _address_on(frame: zmq.Frame) -> str:
    """The sender's IP address. ZeroMQ lacks it if the sender was gone before it could look."""
    try:
        return str(frame.get("Peer-Address"))
    except zmq.ZMQError:
        return "an unknown address"
