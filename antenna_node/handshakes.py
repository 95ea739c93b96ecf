"""Tells a server that refuses a node's keys from something else that is on its port for a while."""

import contextlib
import math
from collections.abc import Callable
from time import monotonic

import zmq

from antenna_node.context import NodeContext
from antenna_node.dealer import Dealer
from protocol.endpoints import Endpoint

_REFUSED_AFTER_S = 3.0
_WARN_AFTER_S = 6.0
_LONGEST_GAP_S = 2.5  # between failures that belong together
_PROBE_CREDENTIALS: dict[int, bytes] = {zmq.PLAIN_USERNAME: b"probe"}


class _Streak:
    """Failures that follow one another closely."""

    def __init__(self) -> None:
        self._first = self._last = -math.inf

    def extend(self) -> float:
        """Note one more, and return for how many seconds they have gone on."""
        now = monotonic()
        if now - self._last > _LONGEST_GAP_S:
            self._first = now
        self._last = now
        return now - self._first


class HandshakeJudge:
    """Watches one link's handshakes, and calls `refused` with the reason if they cannot work."""

    def __init__(
        self, node: NodeContext, server: str, endpoint: Endpoint, refused: Callable[[str], None]
    ) -> None:
        self._node = node
        self._server = server
        self._endpoint = endpoint
        self._refused = refused
        self._has_keys = node.security.keys is not None
        self._keys_have_worked = False
        self._failures = _Streak()
        self._mismatches = _Streak()
        self._probe: Dealer | None = None

    def note(self, event: int, value: int) -> None:
        """Take in the outcome of a handshake, as ZeroMQ's monitor gives it."""
        self._close_probe()
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._keys_have_worked = self._has_keys
            self._failures, self._mismatches = _Streak(), _Streak()
            return
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and self._has_keys:
            self._refused("it does not know this node's key")
            return
        if self._failures.extend() > _WARN_AFTER_S:
            self._warn()
        if self._keys_have_worked:
            return  # whatever answers now has not shown that it is our server
        if _is_mismatch(event, value):
            self._on_mismatch()
        elif self._has_keys:
            self._open_probe()

    def close(self) -> None:
        self._close_probe()

    def _warn(self) -> None:
        cause = "something else may be on its port"
        if self._has_keys:
            cause += ", or its keys have changed"
        self._node.warnings.add(
            ("handshake", self._server),
            f"handshakes with {self._server} keep failing: {cause}; still trying",
        )

    def _on_mismatch(self) -> None:
        if self._mismatches.extend() < _REFUSED_AFTER_S:
            return
        if self._has_keys:
            cause = "our copy of its public key is wrong, or it uses none"
        else:
            cause = "it may need a key (--keys)"
        self._refused(f"the handshake failed: {cause}")

    def _open_probe(self) -> None:
        """Dial once with a mechanism that our servers never use, to learn who hung up.

        A server whose public key we have wrong hangs up without a word, just as a tunnel with
        nothing behind it does. But a server first names its mechanism, which this caller reports.
        """
        with contextlib.suppress(zmq.ZMQError):  # the next failure brings another try
            self._probe = Dealer(
                self._node,
                self._endpoint,
                _PROBE_CREDENTIALS,
                lambda *_: None,
                self._on_probe_handshake,
            )

    def _on_probe_handshake(self, event: int, value: int) -> None:
        self._close_probe()
        if _is_mismatch(event, value):
            self._on_mismatch()

    def _close_probe(self) -> None:
        if self._probe:
            self._probe.close()
            self._probe = None


def _is_mismatch(event: int, value: int) -> bool:
    """Whether the other end speaks ZeroMQ, but authenticates in another way."""
    return (
        event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        and value == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH
    )
