"""Octave's text format, which a plain `save` writes.

Each variable has the lines `# name:` and `# type:`, more such lines with its size, and then its
numbers, its text or the variables that it contains.
"""

import math
import re
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from cophase.channel_files.formats.nested import Cells, NestedValue, Struct, struct_array
from cophase.channel_files.formats.octave_types import Kind, kind_of, unread
from cophase.channel_files.limits import MAX_DEPTH, MAX_NESTED_ENTRIES, checked_axes
from cophase.channel_files.meaning.halves import from_parts
from cophase.channel_files.meaning.variable import Variable, as_text, lines_of_text, not_numbers
from cophase.channel_files.stored import RawArray
from protocol.errors import InputError

_VARIABLE = re.compile(rb"^# name: (.{1,200})\n# type: (?:global )?(.{1,80})\n", re.MULTILINE)
_KEYWORD = re.compile(rb"\n*# (ndims|rows|columns|elements|length): (\d{1,12})\n")
_SIZES = re.compile(rb"([ \d]{1,500})\n")
_CONTAINED = re.compile(rb"^# length: (\d{1,12})$", re.MULTILINE)
_PAIRS_TO_SPACES = bytes.maketrans(b"(,)", b"   ")


def text_values(data: bytes) -> Iterator[tuple[str, NestedValue]]:
    """Raises ValueError for a damaged file."""
    parser = _Parser(data.replace(b"\r\n", b"\n"))
    yield parser.variable(0)
    while parser.has_more():
        yield parser.variable(0)


class _Parser:
    def __init__(self, data: bytes) -> None:
        self._data, self._position, self._count = data, 0, 0

    def has_more(self) -> bool:
        return self._next_variable() < len(self._data)

    def variable(self, depth: int) -> tuple[str, NestedValue]:
        match = _VARIABLE.search(self._data, self._position)
        if not match:
            raise ValueError("a variable is missing, or has no type; try save -v7")
        self._position = match.end()
        self._count_one(depth)
        return as_text(match[1]), self._value(as_text(match[2]), depth + 1)

    def _count_one(self, depth: int) -> None:
        self._count += 1
        if self._count > MAX_NESTED_ENTRIES or depth > MAX_DEPTH:
            raise InputError(
                f"too large: more than {MAX_NESTED_ENTRIES:,} entries, or nested more than "
                f"{MAX_DEPTH} deep; save the channel by itself"
            )

    def _value(self, type_name: str, depth: int) -> NestedValue:
        kind = kind_of(type_name)
        if kind == Kind.NUMBERS:
            shape, order = self._shape() if type_name.endswith("matrix") else ((1, 1), "C")
            is_complex = "complex" in type_name
            read = partial(_numbers, self._body(), shape, order == "F", is_complex)
            return Variable("", shape, np.dtype("c16" if is_complex else "f8"), read)
        if kind == Kind.TEXT:
            return self._text()
        if kind == Kind.CELL:
            shape = self._shape()[0]
            return Cells(shape, [self.variable(depth)[1] for _ in range(math.prod(shape))].copy)
        if kind in (Kind.STRUCT, Kind.STRUCT_ARRAY):
            if self._peek() == b"ndims":
                self._shape()
            fields = [self.variable(depth) for _ in range(self._keyword(b"length"))]
            return Struct(fields.copy) if kind == Kind.STRUCT else struct_array(fields)
        # An object or a function may contain variables, which are not the file's own.
        contained = _CONTAINED.search(self._body())
        for _ in range(int(contained[1]) if contained else 0):
            self.variable(depth)
        return unread(type_name)

    def _peek(self) -> bytes:
        match = _KEYWORD.match(self._data, self._position)
        return match[1] if match else b""

    def _keyword(self, name: bytes) -> int:
        match = _KEYWORD.match(self._data, self._position)
        if not match or match[1] != name:
            raise ValueError(f"a variable lacks its '{name.decode()}'")
        self._position = match.end()
        return int(match[2])

    def _shape(self) -> tuple[tuple[int, ...], str]:
        """The shape, and the order of the values as numpy calls it."""
        if self._peek() == b"rows":
            return (self._keyword(b"rows"), self._keyword(b"columns")), "C"
        count = self._keyword(b"ndims")
        match = _SIZES.match(self._data, self._position)
        if not match or len(match[1].split()) != count:
            raise ValueError("a variable lacks its size")
        self._position = match.end()
        return checked_axes(match[1].split()), "F"

    def _next_variable(self) -> int:
        found = self._data.find(b"\n# name: ", self._position - 1)
        return len(self._data) if found < 0 else found + 1

    def _body(self) -> memoryview:
        start, self._position = self._position, self._next_variable()
        return memoryview(self._data)[start : self._position]

    def _text(self) -> Variable:
        if self._peek() == b"ndims":
            shape, _ = self._shape()
            self._characters(math.prod(shape))
            return not_numbers()
        lines = []
        for _ in range(self._keyword(b"elements")):
            self._count_one(0)
            lines.append(as_text(self._characters(self._keyword(b"length"))))
        return lines_of_text(lines)

    def _characters(self, count: int) -> bytes:
        start, self._position = self._position, min(self._position + count, len(self._data))
        return self._data[start : self._position]


def _numbers(
    body: memoryview, shape: tuple[int, ...], by_columns: bool, is_complex: bool
) -> RawArray:
    text = bytes(body).translate(_PAIRS_TO_SPACES).replace(b"NA", b"NaN").partition(b"#")[0]
    if not text.endswith(b"\n") and 0 not in shape:
        raise ValueError("an array ends early")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Older versions of numpy only warn of a bad number.
        values: RawArray = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    if values.size != math.prod(shape) * (2 if is_complex else 1):
        raise ValueError("an array does not have the size that it declares")
    if is_complex:
        values = from_parts(values[::2], values[1::2])
    return values.reshape(shape, order="F" if by_columns else "C")
