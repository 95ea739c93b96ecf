"""What one node's links and radio share."""

from collections.abc import Callable
from dataclasses import dataclass

from antenna_node.reactor import Reactor
from protocol.keys import Security
from protocol.sockets import Context
from protocol.throttled_warnings import ThrottledWarnings


@dataclass(frozen=True)
class NodeContext:
    name: str
    zmq_context: Context
    reactor: Reactor
    security: Security
    warnings: ThrottledWarnings
    on_refusal: Callable[[str], None]
    # Watching costs two more sockets a link, and is of no use where one launcher set up both ends.
    watch_handshakes: bool = True
