"""JSON and JSON Lines: nested lists are arrays, objects are structs, and records are tables."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cophase.channel_files.formats.json_tables import as_table
from cophase.channel_files.formats.nested import Cells, Flattener, NestedValue, Struct
from cophase.channel_files.formats.parts import Reader, read_parts
from cophase.channel_files.limits import MAX_DEPTH, MAX_JSON_BYTES, check_variable_count
from cophase.channel_files.meaning.chosen_array import read_variables
from cophase.channel_files.meaning.halves import unit_doubts
from cophase.channel_files.meaning.variable import Variable, lines_of_text, not_numbers
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, Stored
from cophase.channel_files.tables.reading import read_table
from cophase.channel_files.tables.text.cells import parse_cell
from cophase.channel_files.vocabulary import Role, role_of, role_of_members
from cophase.wording import excerpt
from protocol.errors import InputError

_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|(?:-?[\d.eE+-]{1,40}|null|NaN)\s*,))')
_COMMENTS = re.compile(r"(?:(?://|#|```).*\n){1,20}")
_UNIT_VALUE = re.compile(r': ?"(deg|degrees?|dBm?)"')


def is_json(text: str) -> bool:
    return bool(_START.match(_without_wrapping(text[:4096])))


def _without_wrapping(text: str) -> str:
    """Without comment lines at the start, or Markdown's fences. Line numbers stay."""
    start = _COMMENTS.match(text)
    if not start:
        return text
    return "\n" * start[0].count("\n") + text[start.end() :].rstrip().removesuffix("```")


def read_json(text: str, options: Options) -> Stored:
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"too large: the limit for JSON is {MAX_JSON_BYTES:,} characters")
    tables: dict[str, str] = {}
    root = _without_tables("", _parsed(_without_wrapping(text)), tables, 0)
    parts: dict[str, Reader] = {name: partial(_read_table, each) for name, each in tables.items()}
    for name, each in tables.items():
        rows = each.count("\n") - 1
        options.inventory.add([(name or "the table", f"a table of {rows:,} rows")])
    if "" not in tables:
        variables = Flattener(options.variable, first=0).variables("", _nested_value("", root))
        check_variable_count(len(variables))
        is_array = (each.size > 1 and (each.is_real or each.is_complex) for each in variables)
        if not tables or any(is_array):
            parts[""] = partial(_read_arrays, variables)
    stored = read_parts(parts, "table", options)
    doubts = unit_doubts(_UNIT_VALUE.findall(text), stored.notes)
    stored.warnings += [doubt for doubt in doubts if doubt not in stored.warnings]
    stored.may_be_any_list = True
    return stored


def _parsed(text: str) -> Any:
    try:
        try:
            return json.loads(text, object_pairs_hook=_object)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = ",\n".join(line for line in text.split("\n") if line.strip())
            return json.loads(f"[{lines}]", object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is damaged JSON, or a printed array: {error.msg} in line {error.lineno}; "
            "write it with json.dump, numpy.save or numpy.savetxt"
        ) from None
    except RecursionError:
        raise InputError(f"too large: nested more than {MAX_DEPTH} deep") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key '{excerpt(key)}' is in one object twice")
        found[key] = value
    return found


def _without_tables(name: str, value: Any, tables: dict[str, str], depth: int) -> Any:
    """The value with its tables moved to `tables`."""
    if (table := as_table(value)) is not None:
        tables[name] = table
        check_variable_count(len(tables))
        return None
    if not isinstance(value, dict) or depth >= MAX_DEPTH:
        return value
    prefix = f"{name[:200]}/" if name else ""
    return {
        key: _without_tables(prefix + key, each, tables, depth + 1) for key, each in value.items()
    }


def _read_table(text: str, options: Options) -> Stored:
    stored = read_table(text, options, separator="\t")
    long = [axis for axis, size in zip(stored.axes, stored.values.shape, strict=True) if size > 1]
    is_unnamed = not any(axis.role or role_of_members(list(axis.names or ())) for axis in long)
    if len(long) != 2 or not is_unnamed or not long[0].usual_role:
        return stored
    rows, columns = (list(axis.names or ()) for axis in long)
    if not rows and columns == [str(index) for index in range(len(columns))]:
        stored.axes = [Axis(), Axis()]  # a bare matrix from pandas
        doubt = "rows were read as receivers; if they are antennas, pass --axes antenna,receiver"
    else:
        doubt = (
            f"{excerpt(rows[0]) if rows else 'the first record'} and its like were read as "
            "antennas; if they are receivers, pass --axes receiver,antenna"
        )
    if options.axes is None:
        stored.warnings.append(doubt)
    return stored


def _read_arrays(variables: list[Variable], options: Options) -> Stored:
    """JSON has no complex numbers, so a last axis of two real ones is taken for them."""
    stored = read_variables(variables, options)
    shape = stored.values.shape
    if np.iscomplexobj(stored.values) or len(shape) < 2 or shape[-1] != 2:
        return stored
    asked = options.axes
    if asked is None:
        stored.warnings.append(
            "pairs of numbers were read as real and imaginary parts; to confirm it, name the axes "
            "with --axes and end them with 'complex'"
        )
    elif len(asked) not in (len(shape) - 1, sum(size > 1 for size in shape) - 1):
        return stored
    if asked is None or Role.COMPLEX not in map(role_of, asked):
        stored.axes = [*stored.axes[:-1], Axis(Role.COMPLEX)]
        if len(shape) == 2:
            stored.axes = [replace(stored.axes[0], usual_role=None), stored.axes[1]]
    return stored


def _nested_value(key: str, value: Any) -> NestedValue:
    if isinstance(value, dict):
        return Struct(lambda: ((name, _nested_value(name, each)) for name, each in value.items()))
    if value is None:
        return Variable("", (0,), np.dtype("f8"), partial(np.empty, 0))
    shape, items = _rectangle(value)
    kinds = set(map(type, items)) - {type(None)}
    if kinds <= {int, float}:
        return Variable("", shape, np.dtype("f8"), lambda: np.array(items, float).reshape(shape))
    if kinds <= {int, float, str}:
        return _of_texts(key, shape, items)
    if kinds == {dict} and len(shape) > 0 and all(_is_numbers(each) for each in items):
        return Struct(partial(_fields, shape, items))
    if isinstance(value, list) and kinds & {list, dict}:
        return Cells((len(value),), lambda: (_nested_value("", each) for each in value))
    return not_numbers()


def _rectangle(value: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The shape as far as nested lists are all as long, and what lies within, row by row."""
    shape: list[int] = []
    items = [value]
    while items and len(shape) < MAX_DEPTH and all(type(each) is list for each in items):
        if len(set(map(len, items))) > 1:
            break
        shape.append(len(items[0]))
        items = [item for each in items for item in each]
    return tuple(shape), items


def _of_texts(key: str, shape: tuple[int, ...], items: list[Any]) -> Variable:
    """Numbers such as "1+2j", or else names."""
    is_names = len(shape) == 1 and role_of(key) in (Role.ANTENNA, Role.RECEIVER)
    numbers = [parse_cell("" if each is None else str(each)) for each in items]
    if shape and not is_names and None not in numbers:
        values = np.array(numbers).reshape(shape)
        return Variable("", shape, values.dtype, values.copy)
    if any(isinstance(number, complex) for number in numbers) and not is_names:
        if not shape:
            return Variable("", (), np.dtype("c16"), partial(np.array, numbers[0]))
        wrong = excerpt(items[numbers.index(None)])
        return not_numbers(f"an array in which '{wrong}' is not a number")
    return lines_of_text([str(each) for each in items]) if len(shape) < 2 else not_numbers()


def _is_numbers(item: Any) -> bool:
    """Whether it is an object such as {"re": 1, "im": 2}, or null in place of one."""
    fields = (item or {}).values()
    return len(fields) <= 4 and all(type(each) in (int, float, type(None)) for each in fields)


def _fields(shape: tuple[int, ...], items: list[Any]) -> Iterator[tuple[str, NestedValue]]:
    names = dict.fromkeys(name for each in items for name in each or ())
    if len(names) > 4:
        yield "entries", not_numbers("a list of unlike objects")
        return
    for name in names:
        values = np.array([(each or {}).get(name) for each in items], float).reshape(shape)
        yield name, Variable("", shape, values.dtype, values.copy)
