"""A node's DEALER socket, served by its event loop."""

from collections.abc import Callable, Mapping

import zmq

from antenna_node.context import NodeContext
from protocol.endpoints import Endpoint
from protocol.sockets import (
    DONTWAIT,
    FAILED_HANDSHAKES,
    Socket,
    connect,
    new_monitor,
    new_socket,
    read_event,
    send_frame,
)

_HANDSHAKE_TIMEOUT_MS = 10_000
OnHandshake = Callable[[int, int], None]


class Dealer:
    """It connects in the background, and queues until then.

    ZeroMQ connects it again after a hang-up, but not after an answer in another protocol.

    Args:
        credentials: The ZeroMQ options that choose how it authenticates.
        on_frame: Called with the dealer and each frame that it receives.
        on_handshake: Called with the event and its value after each handshake, good or bad.

    Raises:
        OSError, zmq.ZMQError: The process has no room for another socket.
    """

    def __init__(
        self,
        node: NodeContext,
        endpoint: Endpoint,
        credentials: Mapping[int, bytes],
        on_frame: Callable[["Dealer", bytes], None],
        on_handshake: OnHandshake | None,
    ) -> None:
        self._reactor = node.reactor
        self._socket = socket = new_socket(node.zmq_context, zmq.DEALER)
        self._monitor: Socket | None = None
        self._has_given_up = False
        receive = socket.recv  # looked up once, since pyzmq hooks every attribute of a socket
        self._reactor.add_reader(socket, lambda: on_frame(self, receive(DONTWAIT)))
        try:
            socket.handshake_ivl = _HANDSHAKE_TIMEOUT_MS
            for option, value in credentials.items():
                socket.set(option, value)
            if on_handshake:
                events = zmq.EVENT_HANDSHAKE_SUCCEEDED | FAILED_HANDSHAKES
                self._monitor = monitor = new_monitor(socket, events)
                self._reactor.add_reader(monitor, lambda: self._read_event(monitor, on_handshake))
            connect(socket, endpoint)
        except BaseException:
            self.close()
            raise

    @property
    def can_send(self) -> bool:
        """False if its queue is full, or it has stopped dialling."""
        self._reactor.recheck(self._socket)
        return not self._has_given_up and bool(self._socket.poll(0, zmq.POLLOUT))

    def send(self, frame: bytes) -> bool:
        """Queue the frame. False if the socket would not take it."""
        self._reactor.recheck(self._socket)
        try:
            send_frame(self._socket, frame, DONTWAIT)
        except zmq.Again:
            return False
        return True

    def close(self, linger_ms: int = 0) -> None:
        if self._monitor:
            self._reactor.remove_reader(self._monitor)
            # In this order, or ZeroMQ's thread could block on an event that nobody reads.
            self._socket.disable_monitor()
            self._monitor.close(0)
        self._reactor.remove_reader(self._socket)
        self._socket.close(linger_ms)

    def _read_event(self, monitor: Socket, on_handshake: OnHandshake) -> None:
        event, value = read_event(monitor)
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._has_given_up = True  # though now and then the socket goes on taking messages
        on_handshake(event, value)
