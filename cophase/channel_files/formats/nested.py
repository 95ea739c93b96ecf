"""Cells, structs and struct arrays, from MATLAB, Octave or JSON, as plain named arrays.

A field becomes `run/H`. Entries of the same size are stacked along a new first axis, so the field
`coeff` of the struct array `link` is the one array `link/coeff`. Others stay apart: `links{1}`.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cophase.channel_files.limits import MAX_DEPTH, MAX_NESTED_ENTRIES, check_variable_count
from cophase.channel_files.meaning.chosen_array import read_variables
from cophase.channel_files.meaning.variable import (
    STACKED,
    TEXT,
    Variable,
    as_text,
    not_numbers,
    path_of,
)
from cophase.channel_files.options import Options
from cophase.channel_files.stored import RawArray, Stored
from cophase.wording import excerpt
from protocol.errors import InputError

_MOST_KEPT_APART = 100
# A name is repeated in the name of all that it contains, so a long one would fill the memory.
_LONGEST_FIELD, _LONGEST_PATH = 100, 1000


@dataclass(frozen=True)
class Cells:
    """A cell array or a struct array. Its `entries` come with the first axis running fastest."""

    shape: tuple[int, ...]
    entries: Callable[[], Iterable["NestedValue"]]


@dataclass(frozen=True)
class Struct:
    fields: Callable[[], Iterable[tuple[str, "NestedValue"]]]


NestedValue = Variable | Cells | Struct


def struct_array(fields: Sequence[tuple[str, NestedValue]]) -> NestedValue:
    """A struct array that is stored as one cell array for each field."""
    cells = {name: value for name, value in fields if isinstance(value, Cells)}
    if not cells:
        return not_numbers()

    def entries() -> Iterator[Struct]:
        for values in zip(*(each.entries() for each in cells.values()), strict=True):
            yield Struct(list(zip(cells, values, strict=True)).copy)

    shape = next(iter(cells.values())).shape
    return Struct(lambda: next(entries()).fields()) if shape == (1, 1) else Cells(shape, entries)


def read_nested(values: Iterable[tuple[str, NestedValue]], options: Options) -> Stored:
    """The channel among the variables of MATLAB or Octave."""
    flattener = Flattener(options.variable)
    variables: list[Variable] = []
    for name, value in values:
        variables += flattener.variables(name, value)
        check_variable_count(len(variables))
    stored = read_variables(variables, options)
    stored.blocks_often_last = True
    return stored


class Flattener:
    """Turns the values of one file into variables, within one limit on their entries.

    `wanted` is --variable, which may pick an entry. Entries are counted from `first`.
    """

    def __init__(self, wanted: str | None, first: int = 1) -> None:
        self._wanted, self._first = path_of(wanted or ""), first
        self._remaining = MAX_NESTED_ENTRIES

    def variables(self, name: str, value: NestedValue, depth: int = 0) -> list[Variable]:
        if isinstance(value, Variable):
            return [replace(value, name=name)]
        if len(name) > _LONGEST_PATH:
            return self.variables(excerpt(name), not_numbers("named at too great a length"))
        if depth >= MAX_DEPTH:
            return self.variables(name, not_numbers(f"nested more than {MAX_DEPTH} deep"))
        too_large = not_numbers(f"past the limit of {MAX_NESTED_ENTRIES:,} entries")
        if isinstance(value, Cells):
            count = math.prod(value.shape)
            if count > self._remaining:
                return self.variables(name, too_large)
            self._remaining -= count
            found = self._of_cells(name, value, depth) if count else []
        else:
            found = []
            for field, inner in value.fields():
                self._remaining -= 1
                if self._remaining < 0:
                    break
                path = f"{name}/{field[:_LONGEST_FIELD]}".lstrip("/")
                found += self.variables(path, inner, depth + 1)
        # A part of it would pass for the whole.
        return self.variables(name, too_large) if self._remaining < 0 else found

    def _entry_name(self, name: str, index: object) -> str:
        return f"{name}{{{index}}}" if self._first else f"{name}[{index}]"

    def _of_cells(self, name: str, cells: Cells, depth: int) -> list[Variable]:
        count = math.prod(cells.shape)
        picked = self._picked(name, cells.shape)
        by_field: dict[str, dict[int, Variable]] = defaultdict(dict)
        for index, entry in zip(range(count), cells.entries(), strict=True):
            if self._remaining < 0:
                return []
            if picked is None:
                prefix = self._entry_name(name, index + self._first)
                for variable in self.variables(prefix, entry, depth + 1):
                    by_field[variable.name.removeprefix(prefix)][index] = variable
            elif index == picked[0]:
                return self.variables(self._entry_name(name, picked[1]), entry, depth + 1)
        found = []
        for field, members in by_field.items():
            is_entry = bool(re.search(r"[{\[]", field))
            if not is_entry and (stacked := _stacked(name, field, cells.shape, members)):
                found.append(stacked)
            elif len(members) <= _MOST_KEPT_APART:
                found += members.values()
            else:
                example = excerpt(next(iter(members.values())).name)
                why = f"a list of unlike entries such as {example}"
                found += self.variables(name + field, not_numbers(why))
        return found

    def _picked(self, name: str, shape: tuple[int, ...]) -> tuple[int, str] | None:
        """The entry that --variable names, and how it spells the index."""
        path = path_of(name)
        match = re.match(r"\{(\d{1,9}(?:, ?\d{1,9})*)\}", self._wanted[len(path) :])
        if not match or not self._wanted.startswith(path):
            return None
        indices = [int(text) - self._first for text in match[1].split(",")]
        sizes = shape if len(indices) > 1 else (math.prod(shape),)
        if len(indices) != len(sizes) or not all(
            0 <= index < size for index, size in zip(indices, sizes, strict=True)
        ):
            raise InputError(
                f"--variable: {excerpt(name) or 'the list'} has no entry {excerpt(match[1])}; its "
                f"entries are {self._first} to {math.prod(shape) - 1 + self._first}"
            )
        return int(np.ravel_multi_index(tuple(indices), sizes, order="F")), match[1]


def _stacked(
    name: str, field: str, shape: tuple[int, ...], members: dict[int, Variable]
) -> Variable | None:
    """One variable for a field of all the entries, if they are alike. Empty ones have no data."""
    sizes = tuple(size for size in shape if size > 1) or (1,)
    filled = {index: each for index, each in members.items() if each.size}
    leaf = name.rpartition("/")[2]
    title = leaf if len(sizes) == 1 and not leaf.endswith(("}", "]")) else ""
    dimensions = (title + STACKED,) * len(sizes)
    whole = (name + field).lstrip("/")
    if not filled:
        return replace(not_numbers(), name=whole)
    first = next(iter(filled.values()))
    if all(each.dtype.kind in "SU" and each.size == 1 for each in filled.values()):
        read = partial(_stacked_texts, math.prod(sizes), filled)
        return Variable(whole, sizes, TEXT, read, dimensions if field else ())
    if not any(each.is_real or each.is_complex or each.dtype == TEXT for each in filled.values()):
        why = next((each.why_unread for each in filled.values() if each.why_unread), "")
        return replace(not_numbers(why), name=whole)
    is_alike = all(
        each.shape == first.shape and (each.is_real or each.is_complex) for each in filled.values()
    )
    # An entry that holds something else in place of this field is not an entry with no data.
    if not is_alike or len(members) < math.prod(sizes):
        return None
    dtype = np.dtype("c16" if any(each.is_complex for each in filled.values()) else "f8")
    return Variable(
        name=whole,
        shape=sizes + first.shape,
        dtype=dtype,
        read=partial(_stacked_numbers, sizes, first.shape, dtype.str, filled),
        dimensions=dimensions + (first.dimensions or ("",) * len(first.shape)),
    )


def _stacked_texts(count: int, members: dict[int, Variable]) -> RawArray:
    texts = np.full(count, "", object)
    for index, variable in members.items():
        texts[index] = "".join(map(as_text, variable.values().flat))
    return texts


def _stacked_numbers(
    sizes: tuple[int, ...], shape: tuple[int, ...], dtype: str, members: dict[int, Variable]
) -> RawArray:
    values = np.full(sizes + shape, np.nan, dtype)
    for index, variable in members.items():
        values[np.unravel_index(index, sizes, order="F")] = variable.values()
    return values
