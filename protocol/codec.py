"""Messages to bytes and back. Whatever the bytes, `decode` raises nothing but ProtocolError."""

import dataclasses
from collections.abc import Callable
from dataclasses import MISSING
from typing import Any, get_args

from msgpack import Packer, unpackb
from numpy import ndarray

from protocol import limits
from protocol.errors import ProtocolError, VersionError
from protocol.fields import WIRE_COMPLEX
from protocol.limits import MAX_ENTRIES, MAX_TEXT_BYTES
from protocol.messages import WIRE_NAMES, AddedIn11, Message

_pack = Packer().pack  # packb would allocate a large buffer for every message
_FIRST_VERSION = [limits.MAJOR, 0]

_Field = tuple[str, Callable[[object], Any], Any]  # plain tuples unpack faster than named ones


def _fields(kind: type[Message], minor: int) -> list[_Field]:
    """The key, the check and the default of each field that this minor version has."""
    return [
        (field.name, get_args(field.type)[1], field.default)
        for field in dataclasses.fields(kind)
        if field.metadata.get("minor", 0) <= minor
    ]


class _Layout:
    """How one type of message looks on the wire."""

    __slots__ = ("added_keys", "fields", "fields_by_minor", "header", "is_added", "kind")

    def __init__(self, kind: type[Message], name: str) -> None:
        self.kind = kind
        self.is_added = kind in get_args(AddedIn11)
        self.header = {"v": [limits.MAJOR, 1] if self.is_added else _FIRST_VERSION, "type": name}
        self.fields_by_minor = [_fields(kind, minor) for minor in range(limits.MINOR + 1)]
        self.fields = self.fields_by_minor[-1]
        self.added_keys = [
            (field.name, [limits.MAJOR, field.metadata["minor"]])
            for field in dataclasses.fields(kind)
            if "minor" in field.metadata
        ]


_LAYOUTS = {kind: _Layout(kind, name) for kind, name in WIRE_NAMES.items()}
_LAYOUTS_BY_NAME = {WIRE_NAMES[kind]: layout for kind, layout in _LAYOUTS.items()}


def encode(message: Message) -> bytes:
    """The frame for a message. Fields that hold their default are left out.

    It claims the oldest version that has its fields, so older peers see the bytes that they know.
    """
    layout = _LAYOUTS[type(message)]
    body: dict[str, object] = {**layout.header}
    for key, _, default in layout.fields:
        value = getattr(message, key)
        if type(value) is ndarray:
            if value.dtype is not WIRE_COMPLEX:
                value = value.astype(WIRE_COMPLEX, copy=False)
            body[key] = value.tobytes()
        elif default is MISSING or value != default:
            body[key] = value
    for key, version in layout.added_keys:
        if key in body:
            body["v"] = version
    return _pack(body)  # type: ignore[no-any-return]


def decode(frame: bytes, max_bytes: int = limits.MAX_CONTROL_BYTES) -> Message | None:
    """The message in a frame, or None for a type that a newer minor version added."""
    if len(frame) > max_bytes:
        raise ProtocolError(f"oversized frame of {len(frame)} bytes; the limit is {max_bytes}")
    try:
        body = unpackb(
            frame, max_str_len=MAX_TEXT_BYTES, max_array_len=MAX_ENTRIES, max_map_len=MAX_ENTRIES
        )
    except Exception as error:  # msgpack's errors share no base class
        raise ProtocolError(f"not valid msgpack ({type(error).__name__})") from None
    if type(body) is not dict:
        raise ProtocolError("not a msgpack map")
    name, version = body.pop("type", None), body.pop("v", None)
    if type(name) is not str:
        raise ProtocolError("'type' must be a string")
    minor = 0 if version == _FIRST_VERSION else _minor_to_read(version, name)
    layout = _LAYOUTS_BY_NAME.get(name)
    if layout is None or (layout.is_added and not minor):
        if minor:
            return None
        raise ProtocolError(f"unknown type {name[:40]!r}")
    values: list[Any] = []
    for key, check, default in layout.fields_by_minor[minor]:
        value = body.pop(key, MISSING)
        if value is not MISSING:
            try:
                values.append(check(value))
            except ProtocolError as error:
                raise ProtocolError(f"{name}.{key} {error}") from None
        elif default is MISSING:
            raise ProtocolError(f"{name} lacks the field {key!r}")
        else:
            values.append(default)
    if body and not minor:
        raise ProtocolError(f"{name} has an unknown field {next(iter(body))[:40]!r}")
    return layout.kind(*values)


def _minor_to_read(version: object, name: str) -> int:
    """The minor version whose fields count. Any but 0 may also have unknown types and fields.

    Raises VersionError for another major version.
    """
    major, minor = version if type(version) is list and len(version) == 2 else (None, None)
    if type(major) is not int or type(minor) is not int or major < 0 or minor < 0:
        raise ProtocolError("'v' must be [major, minor]")
    if major == limits.MAJOR:
        return min(minor, limits.MINOR)
    if name == "refusal":  # keeps its shape in every version, so that the reason can always be read
        return limits.MINOR
    raise VersionError(
        f"protocol version {major}.{minor} is not supported; this end speaks {limits.MAJOR}.x"
    )
