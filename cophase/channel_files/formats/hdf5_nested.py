"""The variables of MATLAB v7.3 and of Octave inside HDF5.

Both store axes in reverse, and they are turned back to what their users see. MATLAB keeps the
entries of a cell as references. Octave makes each variable a group with a `type` and a `value`.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from cophase.channel_files.formats.nested import Cells, NestedValue, Struct, struct_array
from cophase.channel_files.formats.octave_types import Kind, kind_of, unread
from cophase.channel_files.limits import MAX_DEPTH, check_bytes, check_variable_count, checked_axes
from cophase.channel_files.meaning.variable import TEXT, Variable, as_text, not_numbers
from cophase.channel_files.stored import RawArray
from cophase.wording import excerpt
from protocol.errors import InputError

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_MATLAB_OTHERS = ("logical", "char", "function_handle")
_EMPTY = Variable("", (0,), np.dtype("f8"), partial(np.empty, 0))


def read_dataset(dataset: h5py.Dataset) -> RawArray:
    if dataset.external or dataset.is_virtual:
        raise InputError(
            f"{excerpt(dataset.name)} keeps its data in other files, which are not opened; "
            "copy it in"
        )
    if dataset.chunks:
        check_bytes(
            math.prod(dataset.chunks) * dataset.dtype.itemsize,
            f"one chunk of {excerpt(dataset.name)}",
        )
    return np.asarray(dataset[()])


def is_octave(item: Any) -> bool:
    return isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs


def member(group: h5py.Group, key: str) -> Any:
    """What the group itself holds under this name. A link could lead to another file."""
    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise ValueError(f"{excerpt(key)} is missing from {excerpt(group.name)}")
    return group[key]


class NestedReader:
    """It enters each cell and struct once, because references can form loops."""

    def __init__(self) -> None:
        self._entered: set[object] = set()

    def matlab(self, item: Any) -> NestedValue:
        kind = as_text(item.attrs.get("MATLAB_class", ""))
        is_group = isinstance(item, h5py.Group)
        if "MATLAB_sparse" in item.attrs:
            return not_numbers("a sparse matrix")
        if "MATLAB_empty" in item.attrs:
            return _EMPTY
        if not is_group and _MATLAB_NUMBERS.fullmatch(kind):
            return _numbers(item)
        if not is_group and kind == "char" and item.ndim == 2:
            return _text(item, lambda row: "".join(map(chr, row.tolist())))
        if kind in _MATLAB_OTHERS:
            return not_numbers()
        if kind not in ("cell", "struct", ""):
            return not_numbers(f"an object of the class {excerpt(kind)}")
        if not self._enter(item):
            return not_numbers("a second reference to a cell or struct")
        if not is_group:
            if h5py.check_ref_dtype(item.dtype) is None:
                return _numbers(item)
            return Cells(item.shape[::-1], partial(self._referenced, item))
        check_variable_count(len(item))
        members = {key: member(item, key) for key in item}
        fields = [(key, partial(self.matlab, each)) for key, each in members.items()]
        # Each field of a struct array is references with no class of their own.
        if members and all(map(_is_bare_references, members.values())):
            return struct_array([(key, read()) for key, read in fields])
        return Struct(lambda: ((key, read()) for key, read in fields))

    def octave(self, group: h5py.Group) -> NestedValue:
        type_name = as_text(_small(member(group, "type")).item())
        kind = kind_of(type_name)
        if kind in (Kind.IGNORED, Kind.UNREAD):
            return unread(type_name)
        value = member(group, "value")
        if "OCTAVE_EMPTY_MATRIX" in value.attrs or "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return _EMPTY
        if kind == Kind.NUMBERS:
            return _numbers(value)
        if kind == Kind.TEXT:
            return _text(value, lambda row: as_text(row.tobytes()))
        if not self._enter(value):
            return not_numbers("a second reference to a cell or struct")
        if kind == Kind.CELL:
            shape = checked_axes(_small(member(value, "dims"))[::-1])
            return Cells(shape, partial(self._octave_entries, value, math.prod(shape)))
        check_variable_count(len(value))
        if kind == Kind.STRUCT:
            return Struct(lambda: ((key, self.octave(member(value, key))) for key in value))
        return struct_array([(key, self.octave(member(value, key))) for key in value])

    def _enter(self, item: Any) -> bool:
        is_new = item.id not in self._entered
        self._entered.add(item.id)
        return is_new

    def _referenced(self, dataset: h5py.Dataset) -> Iterator[NestedValue]:
        file = dataset.file
        return (self.matlab(file[reference]) for reference in read_dataset(dataset).flat)

    def _octave_entries(self, value: h5py.Group, count: int) -> Iterator[NestedValue]:
        keys = sorted((key for key in value if key != "dims"), key=lambda key: int(key[1:]))
        return (self.octave(member(value, key)) for key in keys[:count])


def _is_bare_references(item: Any) -> bool:
    is_references = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
    return bool(is_references) and "MATLAB_class" not in item.attrs


def _small(dataset: h5py.Dataset) -> RawArray:
    if dataset.nbytes > 8 * MAX_DEPTH:
        raise ValueError(f"{excerpt(dataset.name)} is too long")
    return read_dataset(dataset)


def _numbers(dataset: h5py.Dataset) -> Variable:
    return Variable("", dataset.shape[::-1], dataset.dtype, lambda: read_dataset(dataset).T)


def _text(dataset: h5py.Dataset, decode: Callable[[RawArray], str]) -> Variable:
    def lines() -> RawArray:
        check_bytes(dataset.nbytes * 64, "a list of names")
        return np.array([decode(row) for row in np.atleast_2d(read_dataset(dataset).T)], object)

    return Variable("", dataset.shape[::-1][:1], TEXT, lines)
