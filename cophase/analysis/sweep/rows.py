"""A sweep's rows, as `cophase.sweep` returned them or from its CSV."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

from cophase.user_files.reading import FilePath, read_text
from protocol.errors import InputError

Row = Mapping[str, Any]
TOTAL_POWER = "total_power_limit"  # a column only if the number of antennas varies
_FIGURES = ("mean", "ci_low", "ci_high")
_COLUMNS = ("metric", "unit", *_FIGURES, "draws")
_MAX_BYTES = 2**27  # several times the CSV of the largest sweep


def varied_keys(rows: Sequence[Row]) -> list[str]:
    return list(takewhile(lambda key: key != "metric", rows[0]))


def read_rows(source: Iterable[Row] | FilePath) -> list[Row]:
    try:
        if isinstance(source, str | os.PathLike):
            table = csv.DictReader(io.StringIO(read_text(source, max_bytes=_MAX_BYTES)))
            source = [{key: _value(cell) for key, cell in row.items()} for row in table]
        return [_checked(row) for row in source]
    except InputError:
        raise
    except (csv.Error, KeyError, TypeError, ValueError):
        raise InputError(
            "a plot needs the rows of cophase.sweep, as dicts, or a sweep's CSV, with commas "
            f"between its cells and the columns {', '.join(_COLUMNS)}"
        ) from None


def _value(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell.removeprefix("'")  # which kept a spreadsheet from taking it for a formula


def _checked(row: Row) -> Row:
    figures = {key: float("nan" if row[key] == "" else row[key]) for key in _FIGURES}
    return {
        **row,
        **figures,
        "metric": row["metric"],
        "unit": row["unit"],
        "draws": int(row["draws"]),
    }
