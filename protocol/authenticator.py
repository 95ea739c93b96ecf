"""The CURVE side of a listening socket. It admits known keys only, and knows their names."""

from urllib.parse import quote, unquote

import zmq
from zmq.utils import z85

from protocol.keys import KeyFolder
from protocol.socket_reader import SocketReader
from protocol.sockets import Context, Socket
from protocol.throttled_warnings import ThrottledWarnings

_DOMAIN = b"cophase"


class Authenticator:
    """Answers ZeroMQ's authentication requests (ZAP).

    Without one CURVE admits every key, so make it before binding.
    """

    def __init__(
        self, context: Context, keys: KeyFolder, server: str, warnings: ThrottledWarnings
    ) -> None:
        self._pair = keys.pair(server)
        self._names = {z85.decode(key): name for key, name in keys.member_names().items()}
        self._warnings = warnings
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        self._reader = SocketReader.of_frames(self._socket, self._answer)

    def guard(self, socket: Socket) -> None:
        """Make the socket demand a known key."""
        socket.curve_publickey, socket.curve_secretkey = self._pair
        socket.curve_server = True
        socket.zap_domain = _DOMAIN

    @staticmethod
    def name_on(frame: zmq.Frame) -> str:
        """The name of the key that sent this frame."""
        return unquote(str(frame.get("User-Id")))

    def close(self) -> None:
        self._reader.close()

    def _answer(self, request: list[bytes]) -> None:
        version, request_id, domain, address, _, mechanism, *credentials = request
        if domain == _DOMAIN and mechanism == b"CURVE" and credentials[0] in self._names:
            verdict = [b"200", b"OK", quote(self._names[credentials[0]]).encode()]
        else:
            self._warnings.add(
                "stranger",
                f"refused a connection from {address.decode(errors='replace')}: unknown key",
            )
            verdict = [b"400", b"unknown key", b""]
        self._socket.send_multipart([version, request_id, *verdict, b""])
