"""Tables of a harvester's measured points."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.rows import split_rows
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import words
from cophase.equipment_files.harvester_rows import Labels, check_one_rectifier, position, rows_where
from cophase.equipment_files.power_units import has_power_unit, in_volts, in_watts, stated_units
from cophase.settings.harvester import BEST_WEAK_EFFICIENCY, WEAK_POWER
from cophase.user_files.reading import decode, opened
from cophase.wording import excerpt, listing
from protocol.arrays import BoolArray, FloatArray
from protocol.errors import InputError

logger = logging.getLogger("cophase")

_MAX_BYTES = 2**24
_MAX_POINTS_WITH_VOLTAGES = 20_000
_MAX_VOLTS = 100  # without a unit, more than this is surely millivolts
_STRONG_POWER = 1e-3  # here any rectifier gives over 1%, so per cent cannot pass for a fraction
_OUTPUT = re.compile(r"dc|out|harvest|eff|pce|%|η|\beta\b")
_EFFICIENCY = re.compile(r"eff|pce|%|η|\beta\b")
_SURELY_EFFICIENCY = re.compile(r"efficien|%|per ?_?cent|pct|w ?/ ?.?w")
_INPUT_WORDS = {"in", "input", "pin", "rf", "prf", "incident", "received", "level"}
_OUTPUT_WORDS = {"dc", "pdc", "out", "pout", "output", "harvested", "efficiency", "eff", "pce"}
_GENERAL_WORDS = {"power", "powers", "value", "values", "unit", "units", "data", "both", "columns"}
_GENERAL_WORDS |= {"the", "are", "is", "given", "measured"}
_PER_CENT_NAME = re.compile(r"%|per ?_?cent|pct", re.IGNORECASE)
_PER_CENT = re.compile(r"(?<=\d)[ \u00a0\u202f]?%(?! *[^\W\d])")
# A point that was read off a plot can miss zero by this share of the plot's height.
_DIGITISING_ERROR = 0.02


@dataclass(frozen=True)
class _Column:
    index: int
    name: str
    values: FloatArray
    has_per_cent: BoolArray
    """For each cell, whether it ends in %."""
    largest: float
    """Also of the rows that `where` leaves out, since they have the same unit."""

    @property
    def is_efficiency(self) -> bool:
        # In a name such as Pout_eff (uW), the unit shows that "eff" is short for something else.
        is_power = has_power_unit(self.name) and not _SURELY_EFFICIENCY.search(self.name.lower())
        is_named_so = _EFFICIENCY.search(self.name.lower()) and not is_power
        return bool(is_named_so or self.has_per_cent.any())

    @property
    def is_output(self) -> bool:
        return bool(_OUTPUT.search(self.name.lower())) or self.is_efficiency


def read_harvester_table(
    path: Path, columns: Sequence[str] | None = None, where: Mapping[str, object] | None = None
) -> tuple[FloatArray, ...]:
    """RF watts in, rising, the DC watts out for each, and the volts if `columns` names three.

    `columns` names those to use, in that order, and `where` the values of the rows to keep. Doubts
    are logged on the `cophase` logger. Raises InputError, with the file and the line, for points
    that no harvester could give.
    """
    with opened(path) as file, np.errstate(all="ignore"):
        text = decode(file, max_bytes=_MAX_BYTES)[0]
        table = find_table(_PER_CENT.sub("", text))
        found, rows, lines, warnings = _read(text, table, columns, where or {})
        chosen = found if columns else _chosen(found, warnings)
        for column in chosen:
            _refuse(~np.isfinite(column.values), lines, "a cell is empty or infinite")
        _refuse(chosen[0].has_per_cent, lines, "the RF power is in per cent")
        rf_column, dc_column = _with_stated_units(chosen[0], chosen[1], table, warnings)
        points: tuple[FloatArray, ...] = _points(rf_column, dc_column, lines, warnings)
        if len(chosen) == 3:
            points += (_volts(chosen[2], lines),)
        others = [
            Labels.of(name, [cells[index] for cells in rows])
            for index, name in enumerate(table.header or ())
            if index not in (each.index for each in chosen)
        ]
        names = [each.name for each in chosen]
        is_certain = bool(columns) or len(found) == 2
        warnings += check_one_rectifier(points[0], lines, names, others, is_certain=is_certain)
    for warning in warnings:
        logger.warning("%s: %s", excerpt(Path(path).name, 80), warning)
    order = np.argsort(points[0], kind="stable")
    return tuple(each[order] for each in points)


def _refuse(is_wrong: BoolArray, lines: NDArray[np.int64], problem: str) -> None:
    if is_wrong.any():
        raise InputError(f"line {lines[is_wrong.argmax()]}: {problem}")


def _read(
    text: str, table: Table, wanted: Sequence[str] | None, where: Mapping[str, object]
) -> tuple[list[_Column], list[list[str]], NDArray[np.int64], list[str]]:
    """Of the rows to keep: the columns of numbers, each row's cells and line, and warnings."""
    header = table.header or [""] * table.width
    fixed = {position("where", name, header): where[name] for name in where}
    if wanted:
        used = [position("columns", name, header) for name in wanted]
        if len(set(used)) < len(used):
            raise InputError("harvester.columns names one column twice")
    else:
        used = [index for index in _columns_of_numbers(table, header) if index not in fixed]
    if len(used) < 2:
        raise InputError("a harvester table needs two columns of numbers, RF in and DC out")
    read = take_columns(table, used, [])
    if np.iscomplexobj(read.numbers) or len(read.lines) < 2:
        raise InputError("a harvester table needs two rows or more, of real numbers")
    by_line = {row.line: row.cells for row in split_rows(_PER_CENT.sub("%", text), table.separator)}
    padding = [""] * table.width
    rows = [(by_line.get(line, []) + padding)[: table.width] for line in read.lines.tolist()]
    is_kept = rows_where(fixed, header, rows)
    rows = list(compress(rows, is_kept))
    columns = []
    for index, values in zip(used, read.numbers.T, strict=True):
        marks = np.array([cells[index].strip().endswith("%") for cells in rows])
        largest = values[np.isfinite(values)].max(initial=0)
        columns.append(_Column(index, header[index], values[is_kept], marks, largest))
    return columns, rows, read.lines[is_kept], read.warnings


def _columns_of_numbers(table: Table, header: list[str]) -> list[int]:
    """With that of the RF power even if it holds text, or another would stand in for it."""
    filled = [index for index in range(table.width) if table.column(index)]
    numeric = [index for index in filled if not table.holds_text(index)]
    inputs = [
        index
        for index in filled
        if _INPUT_WORDS & set(words(header[index])) and not _OUTPUT.search(header[index].lower())
    ]
    if set(inputs) & set(numeric):
        return numeric
    return sorted(numeric + [index for index in inputs if has_power_unit(header[index])])


def _chosen(found: list[_Column], warnings: list[str]) -> list[_Column]:
    """RF in and DC out, by their names."""
    if len(found) == 2:
        return found[::-1] if found[0].is_output and not found[1].is_output else found
    powers = [each for each in found if has_power_unit(each.name)]
    inputs = [each for each in powers if _INPUT_WORDS & set(words(each.name))]
    inputs = [each for each in inputs if not each.is_output]
    outputs = [each for each in found if each.is_efficiency]
    outputs += [each for each in powers if each.is_output and not each.is_efficiency]
    if len(inputs) != 1 or len(outputs) != 1:
        names = listing((each.name or "(no name)" for each in found), len(found))
        remedy = "name them, in that order, with harvester.columns"
        if len({each.name for each in found} - {""}) < len(found):
            remedy = f"give each column a name of its own in a header, and {remedy}"
        raise InputError(
            f"cannot tell which two of the columns {names} are RF in and DC out; {remedy}. "
            "If the rows hold several curves, also keep one with harvester.where"
        )
    warnings.append(
        f"read RF in from '{excerpt(inputs[0].name)}' and DC out from "
        f"'{excerpt(outputs[0].name)}', and no other column; harvester.columns chooses"
    )
    return [inputs[0], outputs[0]]


def _with_stated_units(
    rf: _Column, dc: _Column, table: Table, warnings: list[str]
) -> Iterator[_Column]:
    """Both columns. One whose name has no unit takes the one that is stated above the table."""
    rows = list(split_rows(table.preamble, table.separator))
    headers = [row.line for row in rows if list(map(str.strip, row.cells)) == table.header_cells]
    lines = table.preamble.split("\n")
    above = lines[: min(headers, default=table.first_line) - 1]
    below = [lines[row.line - 1] for row in rows if row.is_comment and row.line not in headers]
    stated = stated_units("\n".join(above + below))
    for column in (rf, dc):
        fitting = [each for each in stated if has_power_unit(each[1]) != column.is_efficiency]
        if not fitting or has_power_unit(column.name) or _PER_CENT_NAME.search(column.name):
            yield column
            continue
        units = {unit for subject, unit in fitting if _is_about(subject, rf, dc)[column is dc]}
        if len(units) == 1:
            yield replace(column, name=f"{column.name} ({units.pop()})".strip())
            continue
        warnings.append(
            f"the text above the table states units, but not clearly that of the "
            f"{'output' if column is dc else 'RF power'}, so none was applied; put it in the header"
        )
        yield column


def _is_about(subject: str, rf: _Column, dc: _Column) -> tuple[bool, bool]:
    """Whether the words that lead up to a unit speak of RF in, and whether of DC out."""
    said = set(words(subject[-80:])) - {"in"}
    is_rf, is_dc = (bool(each.name) and set(words(each.name)) <= said for each in (rf, dc))
    if not (is_rf or is_dc):
        is_rf = bool(said & _INPUT_WORDS)
        is_dc = bool(said & _OUTPUT_WORDS)
    is_general = said <= _GENERAL_WORDS or "all" in said
    return (is_rf, is_dc) if is_rf or is_dc else (is_general, is_general)


def _volts(column: _Column, lines: NDArray[np.int64]) -> FloatArray:
    if len(lines) > _MAX_POINTS_WITH_VOLTAGES:
        raise InputError(
            f"a table with voltages may have {_MAX_POINTS_WITH_VOLTAGES:,} rows at most"
        )
    volts = in_volts(column.values, column.name)
    problem = f"the voltage is above {_MAX_VOLTS} V; if the column is in mV, say so in its header"
    _refuse(volts > _MAX_VOLTS, lines, problem)
    _refuse(volts < -_DIGITISING_ERROR * volts.max(), lines, "the voltage is negative")
    if not volts.max() > 0:
        raise InputError(f"the column '{excerpt(column.name)}' has no voltage above 0")
    return np.maximum(volts, 0)


def _points(
    rf_column: _Column, dc_column: _Column, lines: NDArray[np.int64], warnings: list[str]
) -> tuple[FloatArray, FloatArray]:
    rf = in_watts(rf_column.values, rf_column.name)
    # Without a unit, a small negative number is more likely in dBm than a slip of the hand.
    slack = _DIGITISING_ERROR * rf.max() if has_power_unit(rf_column.name) else 0
    problem = "the RF power is negative; if the column is in dBm, say so in its header"
    _refuse(rf < -slack, lines, problem)
    if dc_column.is_efficiency:
        output = _efficiency(dc_column, rf, lines, warnings)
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


def _efficiency(
    column: _Column, rf: FloatArray, lines: NDArray[np.int64], warnings: list[str]
) -> FloatArray:
    """As a fraction."""
    name = column.name.lower()
    if _PER_CENT_NAME.search(name):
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
    if column.largest > 2:
        warnings.append(
            f"the efficiency goes up to {column.largest:g}, so the column was read as per cent; "
            "put % in its header to confirm it"
        )
        return column.values / 100
    problem = "the efficiency is above 1; if it is in per cent, put % in the header"
    _refuse(column.values > 1, lines, problem)
    is_too_good = (rf <= WEAK_POWER) & (column.values > BEST_WEAK_EFFICIENCY)
    if is_too_good.any() and rf.max() < _STRONG_POWER and "fraction" not in name:
        warnings.append(
            f"line {lines[is_too_good.argmax()]}: the efficiency was read as a fraction, and "
            f"{column.values[is_too_good.argmax()]:.0%} is a lot for so weak a signal; if it is in "
            "per cent, put % in its header, and else the word fraction"
        )
    return column.values
