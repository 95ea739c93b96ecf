"""A radio that takes its CSI from a channel file, and streams its samples to GNU Radio."""

import logging
import math
import threading
import time

import numpy as np
import zmq

from cophase.channel_files import load_channel
from cophase.wording import nearest
from protocol.arrays import ComplexArray
from protocol.endpoints import Endpoint
from protocol.errors import InputError
from protocol.sockets import DONTWAIT, bind, new_context, new_socket

log = logging.getLogger("cophase")
_BLOCK_S = 0.01
_QUEUED_BLOCKS = 2
_SOCKET_BUFFER_BYTES = 64 * 1024
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class StreamRadio:
    """Feeds GNU Radio's ZMQ PULL Source with raw complex64, without tags.

    Each block holds whole waveforms, so that nodes' streams stay aligned. Options come from the
    command line, so they are text. Those in `reading` go to `load_channel`.
    """

    changes_while_sending = True

    def __init__(
        self,
        name: str,
        waveform_length: int,
        channel: str,
        address: str = "tcp://127.0.0.1:0",
        antenna: str | None = None,
        sample_rate_hz: str = "250e3",
        insecure: bool = False,
        **reading: str,
    ) -> None:
        endpoint = Endpoint.parse(address)
        if insecure is not True:
            endpoint.require_loopback("GNU Radio's blocks have no keys, so pass --insecure")
        if not 1 <= float(sample_rate_hz) <= 1e8:
            raise InputError(f"sample_rate_hz must be from 1 to 1e8, not {sample_rate_hz}")
        self._columns = _columns(channel, antenna or name, reading)
        self._repeats = math.ceil(_BLOCK_S * float(sample_rate_hz) / waveform_length)
        self._block_s = self._repeats * waveform_length / float(sample_rate_hz)
        self._zeros = bytes(8 * self._repeats * waveform_length)
        self._sending = (self._zeros, 0.0)  # a block and its lease's end, replaced together
        self._context = new_context(1)
        self._socket = new_socket(self._context, zmq.PUSH)
        self._socket.sndhwm = _QUEUED_BLOCKS
        self._socket.sndbuf = _SOCKET_BUFFER_BYTES
        log.info("%s: streaming samples on %s", name, bind(self._socket, endpoint))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stream, name="stream", daemon=True)
        self._thread.start()

    def measure(self, epoch: int, round_number: int, /) -> ComplexArray:
        return np.asarray(self._columns[(round_number - 1) % len(self._columns)])

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        self._sending = (
            samples.astype(np.complex64).tobytes() * self._repeats,
            time.monotonic() + duration_s,
        )

    def silence(self) -> None:
        self._sending = (self._zeros, 0.0)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._context.destroy(0)

    def _stream(self) -> None:
        due = time.monotonic()
        while not self._closing.wait(due - time.monotonic()):
            # Choose the block only once it can be sent, so that a slow reader gets no stale one.
            if self._socket.poll(100, zmq.POLLOUT):
                block, lease_ends = self._sending
                now = time.monotonic()
                try:
                    self._socket.send(
                        block if now + self._block_s <= lease_ends else self._zeros, DONTWAIT
                    )
                except zmq.Again:
                    continue
                due = max(due, now - _QUEUED_BLOCKS * self._block_s) + self._block_s


def _columns(path: str, antenna: str, reading: dict[str, str]) -> ComplexArray:
    """B×K: the antenna's gains in each block."""
    options: dict[str, object] = dict(reading)
    for key in reading.keys() & {"degrees", "conjugate"}:
        if reading[key].lower() not in _SWITCHES:
            raise InputError(f"{key} must be true or false, not {reading[key]!r}")
        options[key] = _SWITCHES[reading[key].lower()]
    if "frequency_hz" in reading:
        options["frequency_hz"] = float(reading["frequency_hz"])
    channel = load_channel(path, **options)  # type: ignore[arg-type]
    if antenna not in channel.antennas:
        closest = nearest(antenna, channel.antennas)
        raise InputError(
            f"{path} has no antenna {antenna!r}; name one with --radio-option antenna={closest}"
        )
    return channel.blocks[:, :, channel.antennas.index(antenna)]
