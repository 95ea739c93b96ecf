"""MATLAB's level 5 format, which `save -v6` and `save -v7` write.

scipy.io.loadmat is not used: it allocates whatever a file declares, and one damaged byte can crash
the interpreter.

A file is a 128-byte header and a row of elements, each a type, a byte count and data padded to 8
bytes. A matrix is an element that holds further elements: flags, shape, name, then its contents.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import BinaryIO

import numpy as np

from cophase.channel_files.formats.nested import Cells, NestedValue, Struct, read_nested
from cophase.channel_files.limits import (
    MAX_UNPACKED_BYTES,
    check_bytes,
    check_variable_count,
    checked_axes,
)
from cophase.channel_files.meaning.halves import from_parts
from cophase.channel_files.meaning.variable import TEXT, Variable, as_text, not_numbers
from cophase.channel_files.options import Options
from cophase.channel_files.stored import RawArray, Stored

_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_FUNCTION, _OPAQUE = 16, 17
_UNREAD = {3: "an object", 5: "a sparse matrix", _OPAQUE: "a table, a string or another object"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEAD_BYTES = 1024


def read_matlab(file: BinaryIO, options: Options) -> Stored:
    # Mapped, so that the rest of a large workspace is never read.
    data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))
    if order is None:
        raise ValueError("the header is incomplete")
    return read_nested(_named_values(data[128:], order), options)


def _named_values(data: memoryview, order: str) -> Iterator[tuple[str, NestedValue]]:
    unpacked = 0  # Cells and structs have to be unpacked to see what they hold.
    for kind, content in _elements(data, order):
        size = 0
        if kind == _COMPRESSED:
            # Only the start is unpacked now, for the name and the shape.
            head = zlib.decompressobj().decompress(content[: 64 * _HEAD_BYTES], _HEAD_BYTES)
            _, size = struct.unpack_from(order + "II", head)
            matrix = _Matrix(memoryview(head)[8:], order, partial(_inflated, content, size))
        elif kind == _MATRIX:
            matrix = _Matrix(content, order)
        else:
            raise ValueError(f"a variable has the unknown type {kind}")
        # The nameless variable is MATLAB's own store of objects.
        if not matrix.name:
            continue
        value = matrix.value()
        if not isinstance(value, Variable):
            if unpacked + size > MAX_UNPACKED_BYTES:
                value = not_numbers("a cell or struct that is too large to unpack")
            else:
                unpacked += size
        yield matrix.name, value


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and data of each element. `order` is the byte order, "<" or ">"."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # Up to four bytes share the eight of their tag.
            yield kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]
            start += 8
            continue
        if start + 8 + size > len(data):
            raise ValueError("a variable ends early")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(packed: memoryview, size: int) -> memoryview:
    check_bytes(size, "a compressed variable")
    inflater = zlib.decompressobj()
    data = inflater.decompress(packed, size + 16)
    if not inflater.eof:
        raise ValueError("a compressed variable does not have the size that it declares")
    return memoryview(data)[8:]


class _Matrix:
    """A matrix element. `head` is its start, and `whole` returns all of it when that is needed."""

    def __init__(
        self, head: memoryview, order: str, whole: Callable[[], memoryview] | None = None
    ) -> None:
        self._order, self._whole = order, whole or (lambda: head)
        self._flags, self.name = 0, ""
        self._shape: tuple[int, ...] = (0,)
        elements = _elements(head, order)
        if head:
            self._flags = struct.unpack_from(order + "I", next(elements)[1])[0]
        self._class = self._flags & 0xFF
        if _CELL <= self._class <= _FUNCTION:
            self._shape = checked_axes(np.frombuffer(next(elements)[1], order + "u4"))
        if _CELL <= self._class <= _OPAQUE:
            self.name = as_text(bytes(next(elements)[1]))

    def value(self) -> NestedValue:
        size = math.prod(self._shape)
        if self._class in _NUMERIC and not self._flags & _LOGICAL_FLAG:
            dtype = np.dtype("c16" if self._flags & _COMPLEX_FLAG else "f8")
            return Variable("", self._shape, dtype, self._numbers)
        if self._class == _CHAR and len(self._shape) == 2:
            shape = self._shape[:1] if size else (0,)
            return Variable("", shape, TEXT, lambda: np.array(self._lines() if size else []))
        if self._class == _CELL:
            return Cells(self._shape, lambda: self._values(self._contents()))
        if self._class == _STRUCT and size == 1:
            return Struct(lambda: next(self._structs()).fields())
        if self._class == _STRUCT:
            return Cells(self._shape, self._structs)
        if not size and self._class not in _UNREAD:
            return Variable("", (0,), np.dtype("f8"), partial(np.empty, 0))
        return not_numbers(_UNREAD.get(self._class, ""))

    def _values(self, elements: Iterator[tuple[int, memoryview]]) -> Iterator[NestedValue]:
        return (_Matrix(content, self._order).value() for _, content in elements)

    def _structs(self) -> Iterator[Struct]:
        """The names of the fields come first, and then the fields of one entry after another."""
        contents = self._contents()
        width = struct.unpack_from(self._order + "i", next(contents)[1])[0]
        names = np.frombuffer(next(contents)[1], f"S{max(width, 1)}")
        check_variable_count(len(names))
        fields = [as_text(name) for name in names]
        for _ in range(math.prod(self._shape)):
            values = self._values(islice(contents, len(names)))
            yield Struct(list(zip(fields, values, strict=True)).copy)

    def _contents(self) -> Iterator[tuple[int, memoryview]]:
        """The elements after the flags, the shape and the name."""
        return islice(_elements(self._whole(), self._order), 3, None)

    def _numbers(self) -> RawArray:
        parts = [
            np.frombuffer(content, self._order + _NUMBER_TYPES[kind]).reshape(
                self._shape, order="F"
            )
            for kind, content in self._contents()
        ]
        if len(parts) != (2 if self._flags & _COMPLEX_FLAG else 1):
            raise ValueError("an array lacks its real or imaginary part")
        return from_parts(*parts) if len(parts) == 2 else parts[0].astype(np.float64)

    def _lines(self) -> list[str]:
        kind, content = next(self._contents())
        encoding = _TEXT_TYPES[kind]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        text, rows = bytes(content).decode(encoding, errors="replace"), self._shape[0]
        return [text[row::rows] for row in range(min(rows, len(text)))]
