"""Frames that our own codec would never write: valid in another way, or not valid at all."""

import math
from collections.abc import Mapping

import msgpack
import numpy as np

from cophase.testing.harness import SCENARIO
from cophase.testing.steps import AMPLE_S, HEARTBEAT_S, InvalidCommand, Style
from protocol.codec import encode
from protocol.fields import WIRE_COMPLEX
from protocol.limits import MAJOR, MAX_BEAMS, MAX_INTEGER, MINOR
from protocol.messages import Command, Message, Welcome

_NEWER_VERSION = [MAJOR, MINOR + 1]


def in_style(message: Message, style: Style) -> bytes:
    """The message as we write it, as another encoder might, or as a newer version might."""
    if style == "plain":
        return encode(message)
    body = msgpack.unpackb(encode(message))
    if style == "unknown-fields":
        # A parser that searches for keys, and does not skip values whole, finds the inner ones.
        added = {"added_later": {"round": [1, 2.5, None], "type": "silence"}}
        return _pack(added | body | {"v": _NEWER_VERSION, "added_last": bytes(300)})
    for key, value in body.items():
        if type(value) is float and value.is_integer():
            body[key] = int(value)
    return bytes(msgpack.packb(dict(reversed(body.items())), use_single_float=True))


def changed(message: Message, fields: Mapping[str, object]) -> bytes:
    """The message's frame with other values, which need not be valid. None removes a field."""
    body = msgpack.unpackb(encode(message)) | dict(fields)
    return _pack({key: value for key, value in body.items() if value is not None})


def of_unknown_types(epoch: int, round_number: int, request: Message) -> list[bytes]:
    """Messages of a newer minor version, with names and fields like those that a node knows."""
    like_a_command = Command(epoch, round_number, 0.0, AMPLE_S, AMPLE_S)
    like_a_welcome = Welcome(epoch % MAX_INTEGER + 1, MAX_INTEGER, HEARTBEAT_S)
    names = ("added", "command", "csi_request", "observation", "refusal", "silence", "welcome")
    names_for_receivers = ("reading", "reading_request")
    return [
        _pack({"v": _NEWER_VERSION, "type": "added_later"}),
        *(
            changed(message, {"v": _NEWER_VERSION, "type": f"{name}_later"})
            for name in (*names, *names_for_receivers)
            for message in (like_a_command, like_a_welcome, request)
        ),
    ]


def garbage(request: Message) -> list[bytes]:
    """Frames that are no message. Some are a `request` that the node would answer, but damaged."""
    no_messages: list[object] = [None, 7, "command", [1, 2], {}]
    return [
        b"",
        b"\xc1 not msgpack",
        b"\xc1" * 200_000,
        b"\xc6\x7f\xff\xff\xff",  # binary that claims to be 2 GB long
        encode(request)[:-1],
        *map(_pack, no_messages),
        _pack({"v": [MAJOR, 0], "type": "command"}),
        changed(request, {"type": 7}),
        changed(request, {"round": None}),
        changed(request, {"round": "next"}),
        changed(request, {"epoch": None}),
    ]


def excessive_commands() -> list[InvalidCommand]:
    """Commands that would take a trusting node past its power limit."""
    aliased = np.zeros(SCENARIO.waveform_length + 1)
    aliased[[0, -1]] = math.sqrt(0.5)  # these two beams are the same one, so they add up
    longest = np.full(MAX_BEAMS, MAX_BEAMS**-0.5)
    rows = ([3.0], [2.0, 2.0j], [1.001], [0.0], [math.nan], [math.inf], aliased, longest)
    amplitudes = (3.0, 3, 1.001, -3.0, math.inf, math.nan)
    return [
        *(InvalidCommand({"amplitude": amplitude}) for amplitude in amplitudes),
        *(InvalidCommand({"row": _binary(row)}) for row in rows),
        InvalidCommand({"row": _binary([0.6, 0.8j]), "amplitude": 3.0}),
    ]


def _binary(row: object) -> bytes:
    return np.array(row, WIRE_COMPLEX).tobytes()


def _pack(value: object) -> bytes:
    return bytes(msgpack.packb(value))
