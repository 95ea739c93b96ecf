"""Octave's binary format, which `save -binary` and `save -float-binary` write.

After 11 bytes of header, each variable has a name, a comment, a flag, the name of its type, and its
contents. Nothing gives the length of those, so reading must stop at a type that is not known.
"""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from cophase.channel_files.formats.nested import Cells, NestedValue, Struct, struct_array
from cophase.channel_files.formats.octave_types import Kind, kind_of, unread
from cophase.channel_files.limits import MAX_DEPTH, MAX_NESTED_ENTRIES, checked_axes
from cophase.channel_files.meaning.halves import from_parts
from cophase.channel_files.meaning.variable import TEXT, Variable, as_text, not_numbers
from cophase.channel_files.stored import RawArray
from cophase.wording import excerpt
from protocol.errors import InputError

# Floating-point arrays may be stored in a smaller type, which one byte gives.
_STORED_TYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
_NAMED_TYPE = 255


class _UnknownTypeError(Exception):
    pass


def binary_values(data: bytes) -> Iterator[tuple[str, NestedValue]]:
    """Raises ValueError for a damaged file."""
    parser = _Parser(data)
    while parser.has_more():
        name = parser.name()
        try:
            yield name, parser.contents(0)
        except _UnknownTypeError as error:
            yield f"{name} and all after it", not_numbers(f"behind the type {excerpt(error)}")
            return


class _Parser:
    def __init__(self, data: bytes) -> None:
        self._data, self._position, self._count = memoryview(data), 11, 0
        self._order = "<" if data.startswith(b"Octave-1-L") else ">"

    def has_more(self) -> bool:
        return self._position < len(self._data)

    def name(self) -> str:
        return as_text(bytes(self._take("u1", self._integer())[:200]))

    def contents(self, depth: int) -> NestedValue:
        self._count += 1
        if self._count > MAX_NESTED_ENTRIES or depth > MAX_DEPTH:
            raise InputError(
                f"too large: more than {MAX_NESTED_ENTRIES:,} entries, or nested more than "
                f"{MAX_DEPTH} deep; save the channel by itself"
            )
        self.name()  # the comment
        if self._take("u1", 2)[1] != _NAMED_TYPE:
            raise ValueError("a variable has no type; try save -v7")
        type_name = self.name()
        kind = kind_of(type_name)
        if kind == Kind.NUMBERS:
            shape = self._shape() if type_name.endswith("matrix") else (1, 1)
            parts = self._parts(type_name, math.prod(shape))
            dtype = np.dtype("c16" if "complex" in type_name else "f8")
            return Variable("", shape, dtype, partial(_numbers, parts, shape, dtype.kind == "c"))
        if kind == Kind.TEXT:
            shape = self._shape()
            letters = self._take("u1", math.prod(shape))
            rows = shape[0] if letters.size else 0
            return Variable("", (rows,), TEXT, partial(_lines, letters, rows))
        if kind == Kind.CELL:
            shape = self._shape()
            return Cells(shape, [value for _, value in self._many(math.prod(shape), depth)].copy)
        if kind == Kind.STRUCT:
            return Struct(self._many(self._integer(), depth).copy)
        if kind == Kind.STRUCT_ARRAY:
            self._shape()
            return struct_array(self._many(self._integer(), depth))
        self._skip(type_name)
        return unread(type_name)

    def _many(self, count: int, depth: int) -> list[tuple[str, NestedValue]]:
        return [(self.name(), self.contents(depth + 1)) for _ in range(count)]

    def _skip(self, type_name: str) -> None:
        if type_name.startswith("bool"):
            self._take("u1", math.prod(self._shape()) if type_name.endswith("matrix") else 1)
        elif type_name in ("range", "double_range"):
            self._parts(type_name, 3)
        elif type_name.endswith("diagonal matrix"):
            self._parts(type_name, min(self._integer(), self._integer()))
        elif type_name in ("sparse matrix", "sparse complex matrix"):
            _, _, columns, count = self._take("i4", 4).tolist()
            self._take("i4", columns + 1 + count)
            self._parts(type_name, count)
        else:
            raise _UnknownTypeError(type_name)

    def _take(self, dtype: str, count: int) -> RawArray:
        start, self._position = self._position, self._position + count * int(dtype[1])
        if count < 0 or self._position > len(self._data):
            raise ValueError("a variable ends early")
        return np.frombuffer(self._data[start : self._position], self._order + dtype)

    def _integer(self) -> int:
        return int(self._take("i4", 1)[0])

    def _shape(self) -> tuple[int, ...]:
        """The number of axes is stored as a negative number."""
        return checked_axes(self._take("i4", -self._integer()))

    def _parts(self, type_name: str, count: int) -> RawArray:
        if integer := re.match(r"(u?)int(\d+)", type_name):
            return self._take(f"{integer[1] or 'i'}{int(integer[2]) // 8}", count)
        dtype = _STORED_TYPES[self._take("u1", 1)[0]]
        return self._take(dtype, 2 * count if "complex" in type_name else count)


def _numbers(parts: RawArray, shape: tuple[int, ...], is_complex: bool) -> RawArray:
    values = from_parts(parts[::2], parts[1::2]) if is_complex else parts.astype(np.float64)
    return values.reshape(shape, order="F")


def _lines(letters: RawArray, rows: int) -> RawArray:
    return np.array([as_text(letters[row::rows].tobytes()) for row in range(rows)], object)
