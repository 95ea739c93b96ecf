"""A round as a row of SQL. The columns come from the fields of `Round` and `Measurement`."""

import json
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from types import NoneType
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from cophase.physics.world import Measurement
from cophase.records.round import Round
from protocol.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_SQL_TYPES = {int: "INTEGER", bool: "INTEGER", float: "REAL", str: "TEXT", tuple[str, ...]: "TEXT"}
_ARRAY_TYPES = {BoolArray: "?", IntArray: "<i8", FloatArray: "<f8", ComplexArray: "<c16"}
# The column `time` has always been the Unix time.
_OTHER_NAMES = {"ended_at": "time", "time": "time_s"}


@dataclass(frozen=True)
class _Column:
    field: str
    name: str
    kind: Any
    axes: str  # of an array, which is stored row by row

    @classmethod
    def of(cls, field: Field[Any]) -> "_Column":
        kind, axes = (
            get_args(field.type) if get_origin(field.type) is Annotated else (field.type, "")
        )
        kind = get_args(kind)[0] if NoneType in get_args(kind) else kind
        return cls(field.name, _OTHER_NAMES.get(field.name, field.name), kind, axes)

    def packed(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.astype(_ARRAY_TYPES[self.kind]).tobytes()
        return json.dumps(value) if isinstance(value, tuple) else value

    def unpacked(self, cell: Any, sizes: Mapping[str, int]) -> Any:
        if self.axes:
            return np.frombuffer(cell, _ARRAY_TYPES[self.kind]).reshape(
                [sizes[a] for a in self.axes]
            )
        return tuple(json.loads(cell)) if get_origin(self.kind) is tuple else self.kind(cell)


_OF_ROUND = [_Column.of(field) for field in fields(Round) if field.name != "measurement"]
_OF_AIR = [_Column.of(field) for field in fields(Measurement)]
CHANNEL_COLUMNS = [column.name for column in _OF_ROUND + _OF_AIR if column.axes == "KN"]

COLUMNS = {
    **{column.name: _SQL_TYPES.get(column.kind, "BLOB") for column in _OF_ROUND + _OF_AIR},
    "number": "INTEGER PRIMARY KEY",
    # These follow from the others, but a reader that has only SQL needs them.
    "measured_power": "REAL",
    "held_power": "REAL",
    "receivers": "INTEGER",
    "beams": "INTEGER",
}


def row_of(finished: Round) -> dict[str, Any]:
    row = {
        "measured_power": finished.measured_power,
        "held_power": finished.held_power,
        "receivers": len(finished.csi),
        "beams": finished.weights.shape[1],
    }
    for owner, columns in ((finished, _OF_ROUND), (finished.measurement, _OF_AIR)):
        row |= {each.name: each.packed(getattr(owner, each.field, None)) for each in columns}
    return row


def round_of(row: Mapping[str, Any]) -> Round:
    """A column that is NULL, or that an older format lacks, leaves its field at the default."""
    sizes = {
        "K": row["receivers"],
        "N": len(json.loads(row["antennas"])),
        "R": row["beams"],
        "3": 3,
    }

    def values_of(columns: list[_Column]) -> dict[str, Any]:
        present = [each for each in columns if row.get(each.name) is not None]
        return {each.field: each.unpacked(row[each.name], sizes) for each in present}

    measured = values_of(_OF_AIR)
    return Round(**values_of(_OF_ROUND), measurement=Measurement(**measured) if measured else None)
