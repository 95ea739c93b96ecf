"""A node's end of a link. It dials again when its server is silent, and reports a refusal."""

from collections.abc import Callable
from time import monotonic

import zmq

from antenna_node.context import NodeContext
from antenna_node.dealer import Dealer
from antenna_node.handshakes import HandshakeJudge
from protocol.codec import decode, encode
from protocol.endpoints import Endpoint
from protocol.errors import ProtocolError, VersionError
from protocol.messages import Message, Refusal
from protocol.sockets import LINGER_MS
from protocol.trace import tracer_for

_MAX_DOUBLINGS = 5
_RETRY_HANDSHAKE_S = 0.25
_LAST_READS_S = 0.25  # for what the server sent to the old socket just before it moved to the new


class Link:
    """A node's connection to one server, "coordinator" or "air".

    A server that is frozen or busy looks just like a relay that has stalled. With `overlap`, the
    old socket stays open until the new one is answered, so a slow server never sees the node leave.
    """

    def __init__(
        self,
        node: NodeContext,
        server: str,
        endpoint: Endpoint,
        on_message: Callable[[Message], None],
        *,
        overlap: bool,
    ) -> None:
        node.security.check(endpoint)
        self.server = f"the {server} at {endpoint}"
        self._node = node
        self._tracer = tracer_for(node.name)
        self._endpoint = endpoint
        self._on_message = on_message
        self._overlap = overlap
        self._credentials = _credentials(node, server)
        self._judge = HandshakeJudge(node, self.server, endpoint, self._refused)
        self._unanswered_since: float | None = None
        self._redials = 0  # since the last answer
        self._dealer = self._dial()
        self._old_dealer: Dealer | None = None  # only read from
        self._old_dealer_was_heard = False

    def send(self, message: Message) -> bool:
        """False if the message was lost because nobody is reading. The protocol survives loss."""
        frame = encode(message)
        is_queued = self._dealer.send(frame)
        if self._tracer:
            self._tracer.sent(self.server, frame, lost=not is_queued)
        return is_queued

    def ask(self, message: Message, patience_s: float) -> None:
        """Send a message that the server answers, and that says who we are.

        It goes out on a new socket if earlier ones have had no answer for `patience_s`. That time
        doubles with each new socket, until there is an answer.
        """
        now = monotonic()
        if self._unanswered_since is None:
            self._unanswered_since = now
        elif now - self._unanswered_since > patience_s * 2 ** min(self._redials, _MAX_DOUBLINGS):
            self._unanswered_since = now
            self._redials += 1
            self._redial()
        if not self.send(message):
            self._replace_if_dead()
            self._unanswered_since = now
            self.send(message)

    def close(self) -> None:
        self._node.reactor.cancel(self._replace_if_dead)
        self._node.reactor.cancel(self._close_old_dealer)
        self._judge.close()
        self._close_old_dealer()
        self._dealer.close(LINGER_MS)

    def _dial(self) -> Dealer:
        on_handshake = self._on_handshake if self._node.watch_handshakes else None
        return Dealer(self._node, self._endpoint, self._credentials, self._on_frame, on_handshake)

    def _try_to_dial(self) -> Dealer | None:
        try:
            return self._dial()
        except (OSError, zmq.ZMQError) as error:
            self._node.warnings.add("dial", f"cannot dial {self.server} again: {error}")
            return None

    def _redial(self) -> None:
        self._node.reactor.cancel(self._close_old_dealer)
        if self._old_dealer and self._old_dealer_was_heard:
            self._dealer, self._old_dealer = self._old_dealer, self._dealer
        elif new := self._try_to_dial():
            if self._overlap and not self._old_dealer:
                self._old_dealer = self._dealer
            else:
                self._dealer.close()
            self._dealer = new
        self._old_dealer_was_heard = False

    def _replace_if_dead(self) -> None:
        if not self._dealer.can_send and (new := self._try_to_dial()):
            self._dealer.close()
            self._dealer = new
            # The old socket's silence was not a slow server's, so the wait need not grow.
            self._unanswered_since, self._redials = None, 0

    def _close_old_dealer(self) -> None:
        if self._old_dealer:
            self._old_dealer.close()
            self._old_dealer = None

    def _on_frame(self, dealer: Dealer, frame: bytes) -> None:
        if self._tracer:
            self._tracer.received(self.server, frame)
        if dealer is self._dealer:
            self._unanswered_since, self._redials = None, 0
            if self._old_dealer:
                self._node.reactor.call_later(_LAST_READS_S, self._close_old_dealer)
        else:
            self._old_dealer_was_heard = True
        try:
            message = decode(frame)
        except VersionError as error:
            self._refused(str(error))
        except ProtocolError as error:
            self._node.warnings.add("garbage", f"dropped a message from {self.server}: {error}")
        else:
            if type(message) is Refusal:
                self._refused(message.reason)
            elif message is not None:
                self._on_message(message)

    def _on_handshake(self, event: int, value: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._node.reactor.call_later(_RETRY_HANDSHAKE_S, self._replace_if_dead)
        self._judge.note(event, value)

    def _refused(self, reason: str) -> None:
        self._node.on_refusal(f"{self._node.name} was refused by {self.server}: {reason}")


def _credentials(node: NodeContext, server: str) -> dict[int, bytes]:
    keys = node.security.keys
    if keys is None:
        return {}
    public, secret = keys.pair(node.name)
    return {
        zmq.CURVE_PUBLICKEY: public,
        zmq.CURVE_SECRETKEY: secret,
        zmq.CURVE_SERVERKEY: keys.public(server),
    }
