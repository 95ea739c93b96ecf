"""Tables of a harvester's measured points."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.rows import split_rows
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import words
from cophase.equipment_files.power_units import has_power_unit, in_watts
from cophase.user_files.reading import decode, opened
from cophase.wording import excerpt, listing
from protocol.arrays import BoolArray, FloatArray
from protocol.errors import InputError

logger = logging.getLogger("cophase")

_MAX_BYTES = 2**24
_OUTPUT = re.compile(r"dc|out|harvest|eff|pce|%|η|\beta\b")
_EFFICIENCY = re.compile(r"eff|pce|%|η|\beta\b")
_INPUT_WORDS = {"in", "input", "pin", "rf", "prf", "incident", "received", "level"}
_PER_CENT = re.compile(r"(?<=\d)[ \u00a0\u202f]?%(?! *[^\W\d])")
# A point that was read off a plot can miss zero by this share of the plot's height.
_DIGITISING_ERROR = 0.02


@dataclass(frozen=True)
class _Column:
    name: str
    values: FloatArray
    has_per_cent: BoolArray
    """For each cell, whether it ends in %."""

    @property
    def is_efficiency(self) -> bool:
        return bool(_EFFICIENCY.search(self.name.lower()) or self.has_per_cent.any())

    @property
    def is_output(self) -> bool:
        return bool(_OUTPUT.search(self.name.lower())) or self.is_efficiency


def read_harvester_table(
    path: Path, columns: Sequence[str] | None = None
) -> tuple[FloatArray, FloatArray]:
    """RF watts in, rising, and the DC watts out for each.

    `columns` names the two to use, the input first. Doubts are logged on the `cophase` logger.
    Raises InputError, with the file and the line, for points that no harvester could give.
    """
    with opened(path) as file, np.errstate(all="ignore"):
        found, lines, warnings = _read(decode(file, max_bytes=_MAX_BYTES)[0], columns)
        rf_column, dc_column = _chosen(found, columns, warnings)
        for column in (rf_column, dc_column):
            _refuse(~np.isfinite(column.values), lines, "a cell is empty or infinite")
        _refuse(rf_column.has_per_cent, lines, "the RF power is in per cent")
        rf, dc = _points(rf_column, dc_column, lines, warnings)
        order = np.argsort(rf, kind="stable")
        _refuse(np.diff(rf[order]) == 0, lines[order][1:], "the same RF power appears twice")
    for warning in warnings:
        logger.warning("%s: %s", excerpt(Path(path).name, 80), warning)
    return rf[order], dc[order]


def _refuse(is_wrong: BoolArray, lines: NDArray[np.int64], problem: str) -> None:
    if is_wrong.any():
        raise InputError(f"line {lines[is_wrong.argmax()]}: {problem}")


def _read(
    text: str, wanted: Sequence[str] | None
) -> tuple[list[_Column], NDArray[np.int64], list[str]]:
    """The columns of numbers, the line of each row, and warnings."""
    table = find_table(_PER_CENT.sub("", text))
    header = table.header or [""] * table.width
    used = [i for i in range(table.width) if table.column(i) and not table.holds_text(i)]
    if wanted:
        used = [_position(name, header, used) for name in wanted]
    if len(set(used)) < 2:
        raise InputError("a harvester table needs two columns of numbers, RF in and DC out")
    read = take_columns(table, used, [])
    if np.iscomplexobj(read.numbers) or len(read.lines) < 2:
        raise InputError("a harvester table needs two rows or more, of real numbers")
    marks = _per_cent_marks(text, table, read.lines.tolist(), used)
    columns = [_Column(header[i], read.numbers[:, n], marks[:, n]) for n, i in enumerate(used)]
    return columns, read.lines, read.warnings


def _position(name: str, header: list[str], numeric: list[int]) -> int:
    exact = [index for index in numeric if header[index] == name]
    found = exact or [index for index in numeric if words(header[index]) == words(name)]
    if len(found) != 1:
        known = listing((header[index] for index in numeric), len(numeric))
        raise InputError(
            f"harvester.columns: {'several columns are' if found else 'no column is'} called "
            f"'{excerpt(name)}'; found {known if any(header) else 'no header'}"
        )
    return found[0]


def _per_cent_marks(text: str, table: Table, lines: list[int], used: list[int]) -> BoolArray:
    marks = np.zeros((len(lines), len(used)), bool)
    if "%" in text:
        rows = {
            row.line: row.cells for row in split_rows(_PER_CENT.sub("%", text), table.separator)
        }
        for index, line in enumerate(lines):
            cells = rows.get(line, [])
            marks[index] = [i < len(cells) and cells[i].strip().endswith("%") for i in used]
    return marks


def _chosen(
    found: list[_Column], wanted: Sequence[str] | None, warnings: list[str]
) -> tuple[_Column, _Column]:
    """RF in and DC out."""
    if len(found) == 2:
        is_swapped = not wanted and found[0].is_output and not found[1].is_output
        return (found[1], found[0]) if is_swapped else (found[0], found[1])
    powers = [each for each in found if has_power_unit(each.name)]
    inputs = [each for each in powers if _INPUT_WORDS & set(words(each.name))]
    inputs = [each for each in inputs if not each.is_output]
    outputs = [each for each in found if each.is_efficiency]
    outputs += [each for each in powers if each.is_output and not each.is_efficiency]
    if len(inputs) != 1 or len(outputs) != 1:
        names = listing((each.name or "(no name)" for each in found), len(found))
        raise InputError(
            f"cannot tell which two of the columns {names} are RF in and DC out; "
            "name them, in that order, with harvester.columns"
        )
    others = [each for each in found if each is not inputs[0] and each is not outputs[0]]
    for each in others:
        if 1 < len(np.unique(each.values)) <= len(each.values) / 2:
            raise InputError(
                f"the column '{excerpt(each.name)}' changes in steps, so the table may hold "
                "several curves; keep the rows of one, or confirm with harvester.columns"
            )
    warnings.append(
        f"read RF in from '{excerpt(inputs[0].name)}' and DC out from "
        f"'{excerpt(outputs[0].name)}', and no other column; harvester.columns chooses"
    )
    return inputs[0], outputs[0]


def _points(
    rf_column: _Column, dc_column: _Column, lines: NDArray[np.int64], warnings: list[str]
) -> tuple[FloatArray, FloatArray]:
    rf = in_watts(rf_column.values, rf_column.name)
    # Without a unit, a small negative number is more likely in dBm than a slip of the hand.
    slack = _DIGITISING_ERROR * rf.max() if has_power_unit(rf_column.name) else 0
    problem = "the RF power is negative; if the column is in dBm, say so in its header"
    _refuse(rf < -slack, lines, problem)
    if dc_column.is_efficiency:
        output = _efficiency(dc_column, lines, warnings)
    else:
        output = in_watts(dc_column.values, dc_column.name)
    problem = "the output is negative; if the column is in dBm, say so in its header"
    _refuse(output < -_DIGITISING_ERROR * output.max(), lines, problem)
    if (is_below := (rf < 0) | (output < 0)).any():
        places = listing(lines[is_below], int(is_below.sum()))
        warnings.append(f"line {places}: a point just below zero was read as no output")
    rf, output = np.maximum(rf, 0), np.where(is_below, 0.0, output)
    dc = rf * output if dc_column.is_efficiency else output
    problem = "the output is more than goes in; check the units in the header"
    _refuse(dc > rf * (1 + 1e-9), lines, problem)
    return rf, dc


def _efficiency(column: _Column, lines: NDArray[np.int64], warnings: list[str]) -> FloatArray:
    """As a fraction."""
    name = column.name.lower()
    if re.search(r"%|per ?_?cent|pct", name):
        return column.values / 100
    if unit := re.search(r"\bdb|_db|‰|ppm", name):
        raise InputError(
            f"the column '{excerpt(column.name)}' has the unknown unit '{unit[0].strip('_')}'; "
            "give an efficiency as a fraction or in per cent"
        )
    if column.has_per_cent.any():
        is_unmarked = ~column.has_per_cent & (column.values != 0)
        _refuse(is_unmarked, lines, "this efficiency has no %, and others have")
        return column.values / 100
    if (is_large := column.values > 1).any():
        if column.values.max() <= 2:
            problem = "the efficiency is above 1; if it is in per cent, put % in the header"
            _refuse(is_large, lines, problem)
        warnings.append(
            f"line {lines[is_large.argmax()]}: the efficiency is above 1, so the column was read "
            "as per cent; put % in its header to confirm it"
        )
        return column.values / 100
    return column.values
