"""A named array in a file, before it is read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cophase.channel_files.limits import check_bytes, check_shape, shape_text
from cophase.channel_files.meaning.halves import from_parts
from cophase.channel_files.stored import RawArray
from cophase.channel_files.vocabulary import Role, role_of
from cophase.user_files.reading import LEGACY_ENCODING
from cophase.wording import excerpt

_COMPLEX_FIELDS = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
TEXT, OTHER = np.dtype("U1"), np.dtype("V1")
# The end of the name of a dimension that runs over the entries of a cell or the like.
STACKED = "{}"


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet. A group or struct is part of its name: `run/H`."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], RawArray]
    dimensions: tuple[str, ...] = ()
    unit: str = ""
    why_unread: str = ""
    """Set for what may hold numbers, but cannot be read: "a sparse matrix"."""

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def is_stacked(self) -> bool:
        return any(dimension.endswith(STACKED) for dimension in self.dimensions)

    @property
    def summary(self) -> str:
        if self.why_unread:
            return f"{self.why_unread}, which is not read"
        if self.is_complex or self.is_real:
            kind = "complex" if self.is_complex else "real"
        else:
            kind = "text" if self.dtype.kind in "SU" else "not numbers"
        named = f" ({', '.join(self.dimensions)})" if any(self.dimensions) else ""
        return f"{kind}, {shape_text(self.shape)}{named}"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_complex(self) -> bool:
        has_axis = Role.COMPLEX in map(role_of, self.dimensions)
        return (
            self.dtype.kind == "c"
            or _complex_fields(self.dtype) is not None
            or (self.is_real and has_axis)
        )

    def values(self) -> RawArray:
        check_shape(self.shape)
        check_bytes(self.size * self.dtype.itemsize, excerpt(self.name))
        values = np.asarray(self.read())
        fields = _complex_fields(values.dtype)
        return from_parts(values[fields[0]], values[fields[1]]) if fields else values


def not_numbers(why_unread: str = "") -> Variable:
    """What cannot be the channel, such as a logical array, or with a reason what cannot be read."""
    return Variable("", (1,), OTHER, partial(np.empty, 0), why_unread=why_unread)


def lines_of_text(lines: list[str]) -> Variable:
    return Variable("", (len(lines),), TEXT, partial(np.array, lines, object))


def path_of(name: str) -> str:
    """One spelling for `run.link(2)`, `run/link{2}` and `run/link[2]`."""
    braced = re.sub(r"[(\[]([\d, ]+)[)\]]", r"{\1}", name)
    return "/" + braced.replace(".", "/").strip("/ ")


def as_text(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return value.rstrip(b"\0").decode(LEGACY_ENCODING, errors="replace")


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _COMPLEX_FIELDS:
        if real in fields and imaginary in fields:
            return fields[real], fields[imaginary]
    return None
