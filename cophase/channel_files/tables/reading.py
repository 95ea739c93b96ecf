"""Text tables: each row goes to the place that its labels give it."""

import re
from dataclasses import replace

import numpy as np

from cophase.channel_files.inventory import Inventory
from cophase.channel_files.meaning.axis_doubts import how_to_name
from cophase.channel_files.meaning.halves import Joiner
from cophase.channel_files.meaning.pairing import find_pairs
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, RawArray, Stored
from cophase.channel_files.tables.keys import Key, find_keys, placed, tidied
from cophase.channel_files.tables.layout import Layout, find_layout, several_columns
from cophase.channel_files.tables.s_parameters import read_s_parameters
from cophase.channel_files.tables.text import rewriting
from cophase.channel_files.tables.text.cells import is_complex, is_text
from cophase.channel_files.tables.text.columns import Columns, take_columns
from cophase.channel_files.tables.text.rows import SEPARATORS, find_separator
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import Role, Unit, family, half_of, role_of_members, unit_of
from cophase.wording import excerpt, listing
from protocol.errors import InputError

_ENTRY = re.compile(r"[hHgG][_ ]?(?:(\d)(\d)|(\d{1,4})[_, ]+(\d{1,4}))")


def read_table(text: str, options: Options, separator: str | None = None) -> Stored:
    """`separator` is given where the text was made from another format."""
    if stored := read_s_parameters(text, separator, options):
        return stored
    options.refuse_ports()
    has_pairs = rewriting.has_pairs(text) and not _has_gains(text, separator)
    if has_pairs:
        text = rewriting.with_pairs_as_numbers(text)
    cell = rewriting.first_array_cell(text)
    if cell and not _has_gains(text, separator, only_halves="j" in cell[0]):
        line = text.count("\n", 0, cell.start()) + 1
        raise InputError(
            f"line {line} has a whole array in one cell, as pandas prints a column of arrays; "
            "give each number its own cell, or save the array with numpy.save"
        )
    found = separator or find_separator(text)
    table = find_table(rewriting.with_one_header_row(text, found), found)
    stored = _read(table, options)
    if has_pairs and table.header and options.variable is None:
        stored.warnings.append(
            "pairs of numbers in one cell were read as real and imaginary parts; "
            "to confirm it, name their column with --variable"
        )
    if table.width > 1 and not separator:
        stored.notes.insert(0, f"separated by {SEPARATORS[found]}")
    stored.may_be_any_list = True
    return stored


def _has_gains(text: str, separator: str | None, only_halves: bool = False) -> bool:
    """Whether the table has gains as it stands, so that (1,2) in it is a position or the like."""
    try:
        table = find_table(text, separator)
    except InputError:
        return False
    has_halves = bool(find_pairs([half_of(name) for name in table.header or ()])[0])
    if has_halves or only_halves:
        return has_halves
    return any(is_complex(cell) for row in table.sample for cell in row)


def _read(table: Table, options: Options) -> Stored:
    _list_columns(table, options.inventory)
    layout = find_layout(table, options)
    if not any(pair.is_polar for pair in layout.pairs):
        options.refuse("degrees", because="the table has no amplitude and phase columns")
    numeric = layout.plain or [
        index for pair in layout.pairs for index in (pair.first, pair.second)
    ]
    columns = take_columns(table, numeric, list(layout.labels))
    joiner = Joiner(degrees=options.degrees)
    gains = _gains(table, layout, columns, joiner)
    keys = _keys(table, layout, columns, options)
    roles = {key.role for key in keys}
    # A long table has one gain in each row, labelled with its antenna and its receiver.
    is_long = Role.RECEIVER in roles and bool(roles & {Role.ANTENNA, None})
    column_role = role_of_members(layout.names or [])
    if is_long and gains.shape[1] > 1 and column_role not in (Role.BLOCK, Role.PATH):
        raise several_columns(layout.names or [str(index + 1) for index in numeric])
    values = placed(gains, keys, columns.lines)
    usual_role = Role.ANTENNA if layout.rows_are_antennas or len(keys) > 1 else None
    axes = [
        Axis(
            role=key.role or role_of_members(key.labels.values),
            names=key.labels.values,
            usual_role=usual_role,
            title=key.title if key.role else "",
        )
        for key in keys
    ] or [Axis(usual_role=usual_role)]
    if is_long and gains.shape[1] == 1:
        values = values[..., 0]
    else:
        axes.append(_column_axis(layout, axes))
    notes = ["decimal commas"] if columns.decimal_comma else []
    notes += joiner.notes + _left_out(table, {*numeric, *layout.labels})
    doubts = joiner.warnings or _degree_warnings(table, layout, options)
    stored = Stored(values, axes, notes, layout.warnings + columns.warnings + doubts)
    if roles <= {Role.BLOCK} and layout.names and (shape := _grid(layout.names)):
        _as_matrices(stored, layout.names, shape, options)
    return stored


def _gains(table: Table, layout: Layout, columns: Columns, joiner: Joiner) -> RawArray:
    if not layout.pairs or table.header is None:
        return columns.numbers
    gains = np.empty((len(columns.lines), len(layout.pairs)), np.complex128)
    for index, pair in enumerate(layout.pairs):
        first, second = columns.numbers[:, 2 * index], columns.numbers[:, 2 * index + 1]
        gains[:, index] = joiner.join(
            pair, first, second, (table.header[pair.first], table.header[pair.second])
        )
    return gains


def _column_axis(layout: Layout, row_axes: list[Axis]) -> Axis:
    role = role_of_members(layout.names or [])
    if role in (Role.BLOCK, Role.PATH) and layout.names:
        return Axis(role, layout.names, title=family(layout.names[0]))
    return Axis(None if role in {axis.role for axis in row_axes} else role, layout.names)


def _degree_warnings(table: Table, layout: Layout, options: Options) -> list[str]:
    is_assumed = not options.degrees and any(
        pair.is_polar and pair.units[1] is None for pair in layout.pairs
    )
    if is_assumed and any(unit_of(line) == Unit.DEGREES for line in table.preamble.split("\n")):
        return [
            "phases were read as radians, but the text above the data mentions degrees; "
            "if so, pass --degrees"
        ]
    return []


def _keys(table: Table, layout: Layout, columns: Columns, options: Options) -> list[Key]:
    # Of two columns that name the same things, the one with text is used.
    labelled = sorted(layout.labels.items(), key=lambda item: not table.holds_text(item[0]))
    candidates = [
        Key(_title(table, index) or "name", role, tidied(columns.labels[index]), index)
        for index, role in labelled
    ]
    return find_keys(candidates, columns.lines, options.select)


def _title(table: Table, index: int) -> str:
    return table.header[index] if table.header else ""


def _list_columns(table: Table, inventory: Inventory) -> None:
    def summary(index: int) -> str:
        cells = table.column(index)[:3]  # Every reading pays for this list.
        if not cells:
            return "empty"
        kind = "complex" if any(map(is_complex, cells)) else "real"
        return f"{'text' if all(map(is_text, cells)) else kind}, such as {cells[0]}"

    names = (f"column {_title(table, index) or index + 1}" for index in range(table.width))
    inventory.add(((name, summary(index)) for index, name in enumerate(names)), table.width)


def _left_out(table: Table, used: set[int]) -> list[str]:
    names = [name for index, name in enumerate(table.header or ()) if name and index not in used]
    return [f"not {listing(names, len(names), 4)}"] if names else []


def _grid(names: list[str] | None) -> tuple[int, int] | None:
    """The shape of the matrix, if the names are its entries row by row: h11, h12, h21, h22."""
    matches = [_ENTRY.fullmatch(name) for name in names or ()]
    entries = [tuple(int(text) for text in each.groups() if text) for each in matches if each]
    if not entries or len(entries) < len(matches) or entries[0] not in ((0, 0), (1, 1)):
        return None
    first, (last_row, last_column) = entries[0][0], entries[-1]
    rows, columns = range(first, last_row + 1), range(first, last_column + 1)
    # h00 to h19 are twenty antennas.
    is_full = len(entries) == len(rows) * len(columns) and min(len(rows), len(columns)) > 1
    if not is_full or (names and len(columns) == 10 and len(names[0]) == 3):
        return None
    by_rows = [(row, column) for row in rows for column in columns]
    return (len(rows), len(columns)) if sorted(entries) == by_rows else None


def _as_matrices(
    stored: Stored, names: list[str], shape: tuple[int, int], options: Options
) -> None:
    """Make two axes of the columns, unless --axes gives them one."""
    values = stored.values
    sizes = (*values.shape[:-1], *shape)
    if options.axes and len(options.axes) == sum(size > 1 for size in values.shape):
        return
    order = sorted(range(len(names)), key=lambda i: [int(n) for n in re.findall(r"\d+", names[i])])
    stored.values = values[..., order].reshape(sizes)
    rows = [replace(axis, usual_role=Role.BLOCK) for axis in stored.axes[:-1]]
    stored.axes = [*rows, Axis(usual_role=Role.RECEIVER), Axis(usual_role=Role.ANTENNA)]
    if options.axes is None:
        stored.warnings.append(
            f"in names such as {excerpt(names[-1])}, the first number was read as the receiver "
            f"and the second as the antenna; if not, {how_to_name(sizes)}"
        )
