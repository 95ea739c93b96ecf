"""Positions in YAML: by name, as a list, or as the Techtile lab describes its tiles."""

import math
from typing import Any

import numpy as np

from cophase.channel_files.vocabulary import Role
from cophase.wording import excerpt
from protocol.arrays import FloatArray
from protocol.errors import InputError

_SECTIONS = {Role.ANTENNA: ("antennas", "antennes"), Role.RECEIVER: ("receivers",)}
_NAME_KEYS = ("name", "tile", "id")
_TRANSMITTING_CHANNEL = "1"  # of the two that a Techtile tile has
_FORM = "write each as `NAME: [x, y, z]`, or as a list entry with name, x, y and z"


def read_yaml_positions(text: str, role: Role) -> tuple[list[str] | None, FloatArray]:
    """The names, and a row for each with its position and then any direction."""
    entries = _parsed(text)
    if isinstance(entries, dict):
        sections = [value for key, value in entries.items() if key.lower() in _SECTIONS[role]]
        entries = sections[0] if sections else entries
    if not entries or isinstance(entries, str):
        raise InputError(f"found no positions; {_FORM}")
    names = list(entries) if isinstance(entries, dict) else [_name(each) for each in entries]
    values = list(entries.values()) if isinstance(entries, dict) else entries
    labels = [excerpt(name) or f"entry {number}" for number, name in enumerate(names, 1)]
    rows = [_numbers(value, label) for value, label in zip(values, labels, strict=True)]
    for name, label, row in zip(names, labels, rows, strict=True):
        if any(names[:2]) and not name:
            raise InputError(f"{label} has no name, but others have")
        if len(row) != len(rows[0]):
            raise InputError(f"only one of {labels[0]} and {label} has a direction")
    return (names if any(names) else None), np.array(rows)


def _parsed(text: str) -> Any:
    """Every scalar stays text, so that names such as 010 and NO are kept as they are written."""
    import yaml

    class Loader(yaml.BaseLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            mapping = super().construct_mapping(node, deep)
            seen = set()
            for key, _ in node.value:  # PyYAML would let the last one win
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"line {line} repeats '{excerpt(key.value)}'")
                seen.add(key.value)
            return mapping

    try:
        return yaml.load(text.replace("\u00a0", " "), Loader)
    except (yaml.YAMLError, RecursionError) as error:
        reason = excerpt(" ".join(str(error).split()), 200)
        raise InputError(f"this is not valid YAML: {reason}") from None


def _fields(entry: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {}


def _name(entry: Any) -> str:
    fields = _fields(entry)
    return next((fields[key] for key in _NAME_KEYS if isinstance(fields.get(key), str)), "")


def _numbers(entry: Any, label: str) -> list[float]:
    fields = _fields(entry)
    if isinstance(fields.get("channels"), list):
        fields = _transmitting(fields["channels"], label)
    position = fields.get("position", [fields.get(key) for key in "xyz"]) if fields else entry
    numbers = _three_numbers(position, f"{label} needs x, y and z as numbers; {_FORM}")
    if fields.keys() & {"direction", "vx", "vy", "vz"}:
        direction = fields.get("direction", [fields.get(f"v{key}") for key in "xyz"])
        numbers += _three_numbers(direction, f"{label} needs three numbers as its direction")
    return numbers


def _transmitting(channels: list[Any], label: str) -> dict[str, Any]:
    for index, channel in enumerate(map(_fields, channels)):
        if len(channels) == 1 or channel.get("ch", str(index)) == _TRANSMITTING_CHANNEL:
            return channel
    raise InputError(f"{label} has no channel {_TRANSMITTING_CHANNEL}, the one that transmits")


def _three_numbers(texts: Any, complaint: str) -> list[float]:
    try:
        numbers = [float(text) for text in texts] if isinstance(texts, list) else []
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        raise InputError(complaint)
    return numbers
