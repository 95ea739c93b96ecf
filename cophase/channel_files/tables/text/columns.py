"""Whole columns of a text table as arrays, read in batches to keep the memory small."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cophase.channel_files.tables.text.cells import NumberReader, is_number, is_text
from cophase.channel_files.tables.text.rows import SEPARATORS, Row, split_rows
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.user_files.reading import FilePath, decode, opened
from cophase.wording import excerpt
from protocol.arrays import FloatArray
from protocol.errors import InputError

_BATCH_CELLS = 10_000
_NUMBER_START = re.compile(r" *\(?[-+\d.,eE ]+j?")
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


@dataclass(frozen=True)
class Labels:
    """A column of text: its distinct values in file order, and each row's index into them."""

    values: list[str]
    codes: NDArray[np.int64]


@dataclass(frozen=True)
class Columns:
    numbers: NDArray[Any]
    """Rows × the columns asked for, with NaN where a cell is empty."""
    labels: dict[int, Labels]
    lines: NDArray[np.int64]
    decimal_comma: bool
    warnings: list[str]


def read_columns(
    path: FilePath, *, max_bytes: int = 2**24
) -> tuple[tuple[str, ...] | None, FloatArray]:
    """A plain table of real numbers: its header, if it has one, and rows × columns.

    An empty cell is NaN. Raises InputError if the file cannot be read as such a table.
    """
    with opened(path) as file:
        table = find_table(decode(file, max_bytes=max_bytes)[0])
        used = [
            index
            for index in range(table.width)
            if table.column(index) and not table.holds_text(index)
        ]
        if not used:
            raise InputError("found no column of numbers")
        numbers = take_columns(table, used, []).numbers
        if np.iscomplexobj(numbers):
            raise InputError("the table holds complex numbers, and real ones are needed")
        return (tuple(table.header[index] for index in used) if table.header else None), numbers


def take_columns(table: Table, numeric: Sequence[int], labelled: Sequence[int]) -> Columns:
    """Read the `numeric` columns as numbers and the `labelled` ones as labels."""
    reader = NumberReader()
    warnings: list[str] = []
    parts, lines = [], array("q")
    seen: dict[int, dict[str, int]] = {column: {} for column in labelled}
    codes = {column: array("q") for column in labelled}
    for batch in _batches(table, numeric, labelled, warnings):
        cells = [row.cells[column] for row in batch for column in numeric]
        parts.append(reader.read(cells, partial(_place, table, batch, numeric)))
        lines.extend(row.line for row in batch)
        for column, known in seen.items():
            codes[column].extend(
                known.setdefault(row.cells[column].strip(), len(known)) for row in batch
            )
    if not parts:
        raise InputError("the table has no complete row of data")
    if table.separator == ",":
        reader.refuse_doubtful_commas()
    labels = {
        column: Labels(list(seen[column]), np.array(codes[column], np.int64)) for column in labelled
    }
    numbers = np.concatenate(parts).reshape(-1, len(numeric))
    return Columns(numbers, labels, np.array(lines, np.int64), reader.decimal_comma, warnings)


def _place(table: Table, batch: list[Row], numeric: Sequence[int], index: int) -> str:
    row, column = batch[index // len(numeric)], numeric[index % len(numeric)]
    return (
        f"line {row.line}, column {excerpt((table.header and table.header[column]) or column + 1)}"
    )


def _batches(
    table: Table, numeric: Sequence[int], labelled: Sequence[int], warnings: list[str]
) -> Iterator[list[Row]]:
    """The rows of data, a batch at a time.

    Each row is held back until the next is seen, because the last has checks of its own.
    """
    needed = max([*numeric, *labelled]) + 1
    size = max(1, _BATCH_CELLS // table.width)
    header = table.header_cells
    batch: list[Row] = []
    last = None
    for row in split_rows(table.text, table.separator):
        if row.is_comment or row.line < table.first_line:
            continue
        if (
            header
            and row.cells[0].strip() == header[0]
            and [cell.strip() for cell in row.cells] == header
        ):
            continue
        if last:
            batch.append(last if len(last.cells) == table.width else _fitted(table, last, needed))
        if len(batch) == size:
            yield batch
            batch = []
        last = row
    if last and (last := _checked_last_row(table, last, needed, labelled, warnings)):
        batch.append(last)
    if batch:
        yield batch


def _fitted(table: Table, row: Row, needed: int) -> Row:
    """A row of another width is only safe to read if no cell can have moved to another column."""
    count = len(row.cells)
    if count < needed or any(cell.strip() for cell in row.cells[table.width :]):
        raise InputError(
            f"line {row.line} has {count} cells between {SEPARATORS[table.separator]}, "
            f"but {'the header' if table.header else f'line {table.first_line}'} has {table.width}"
        )
    return row


def _checked_last_row(
    table: Table, row: Row, needed: int, labelled: Sequence[int], warnings: list[str]
) -> Row | None:
    cells = row.cells
    if cells[0].strip(" :").lower() in _SUMMARIES:
        warnings.append(
            f"line {row.line} ('{excerpt(cells[0].strip())}') sums up the table and is left out"
        )
        return None
    # Without a line end, the writer may have stopped in the middle of the last cell.
    whole = cells if table.text.endswith("\n") else cells[:-1]
    is_cut = (
        len(whole) < needed == len(cells)
        and _NUMBER_START.fullmatch(cells[-1])
        and is_text(cells[-1])
    )
    if len(cells) >= needed and not is_cut:
        return _fitted(table, row, needed)
    if len(whole) <= max(labelled, default=0) or not any(map(is_number, whole)):
        warnings.append(f"the last row (line {row.line}) is incomplete and is left out")
        return None
    warnings.append(f"the last row (line {row.line}) is incomplete; the rest of it counts as empty")
    return Row(row.line, whole + [""] * (table.width - len(whole)))
