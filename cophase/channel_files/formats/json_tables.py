"""The shapes that a table takes in JSON, pandas' among them, as the text of that table."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from cophase.channel_files.limits import MAX_TEXT_BYTES, MAX_WORKBOOK_CELLS
from cophase.channel_files.meaning.pairing import find_pairs
from cophase.channel_files.tables.text.cells import is_complex
from cophase.channel_files.vocabulary import half_of, role_of
from protocol.errors import InputError

Record = dict[str, Any]
_IDENTIFIERS = ("id", "name", "label")


def as_table(value: Any) -> str | None:
    """Text with tabs and a header, or None if the value is not a table."""
    records = _records(value)
    if not records:
        return None
    flat = [dict(_cells("", record)) for record in records]
    header = list(dict.fromkeys(name for record in flat for name in record))
    if len(header) * len(flat) > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"too large: the limit for a table in JSON is {MAX_WORKBOOK_CELLS:,} cells"
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerow(header)
    for record in flat:
        writer.writerow(record.get(name, "") for name in header)
        if text.tell() > MAX_TEXT_BYTES:
            raise InputError(f"too large: the limit for a table is {MAX_TEXT_BYTES:,} bytes")
    return text.getvalue()


def _records(value: Any) -> list[Record] | None:
    if isinstance(value, list):
        return _of_list(value)
    if not isinstance(value, dict) or not value:
        return None
    columns, data = value.get("columns"), value.get("data")
    if _is_column(columns) and isinstance(data, list) and all(map(_is_column, data)):
        rows = [dict(zip(map(str, columns or ()), row, strict=True)) for row in data]
        return _with_names(value.get("index") or range(len(rows)), rows)
    if "schema" in value and isinstance(data, list):
        return _of_list(data)
    if all(isinstance(each, dict) and each and _is_cell(each) for each in value.values()):
        return _of_mappings(value)
    if len(value) > 1 and all(
        isinstance(each, str) and is_complex(each) for each in value.values()
    ):
        return [{"ID": name, "h": each} for name, each in value.items()]
    return _of_columns(value)


def _is_cell(value: Any, depth: int = 0) -> bool:
    """A single value, a pair [re, im], or an object of those."""
    if isinstance(value, dict):
        return depth < 3 and all(_is_cell(each, depth + 1) for each in value.values())
    if isinstance(value, list):
        return len(value) == 2 and all(type(each) in (int, float) for each in value)
    return True


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_is_cell, value))


def _has_labels(names: Iterable[str]) -> bool:
    return any(role_of(name) or name.lower() in _IDENTIFIERS for name in names)


def _has_halves(names: Iterable[str]) -> bool:
    return bool(find_pairs([half_of(name) for name in names])[0])


def _has_short_lists(record: Record) -> bool:
    """Halves that are lists of two hold two antennas, and are not [re, im] themselves."""
    return _has_halves(name for name, each in record.items() if isinstance(each, list))


def _of_list(value: list[Any]) -> list[Record] | None:
    if not value or not all(isinstance(each, dict) and _is_cell(each) for each in value):
        return None
    return None if _has_short_lists(value[0]) else value


def _of_columns(value: Record) -> list[Record] | None:
    """{"tx": [...], "re": [...], "im": [...]}. Without labels the lists are ordinary arrays."""
    lists = {name: each for name, each in value.items() if isinstance(each, list)}
    if len(lists) < 2 or len({len(each) for each in lists.values()}) > 1 or not _has_labels(lists):
        return None
    if not all(map(_is_column, lists.values())):
        return None
    if any(isinstance(each, dict) and not _is_cell(each) for each in value.values()):
        return None
    rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return None if _has_short_lists(rows[0]) else rows


def _of_mappings(value: dict[str, Record]) -> list[Record] | None:
    """{"A05": {"re": 1, "im": 2}}, or turned round as pandas does: {"re": {"A05": 1}}."""
    first = next(iter(value.values()))
    if _has_short_lists(first):
        return None
    if _has_halves(first) or (_has_labels(first) and not _has_labels(value)):
        return _with_names(value, list(value.values()))
    rows = list(dict.fromkeys(name for each in value.values() for name in each))
    is_grid = 2 * sum(map(len, value.values())) > len(rows) * len(value)
    has_gains = any(
        isinstance(cell, dict | list) or (isinstance(cell, str) and is_complex(cell))
        for cell in first.values()
    )
    if not is_grid or not (_has_halves(value) or _has_labels(value) or has_gains):
        return None
    records = [{name: each[row] for name, each in value.items() if row in each} for row in rows]
    return _with_names(rows, records)


def _with_names(names: Iterable[Any], rows: list[Record]) -> list[Record]:
    """The names go in a first column, unless they only count the rows."""
    texts = [str(name) for name in names]
    is_counting = texts == [str(index) for index in range(len(rows))]
    if is_counting or (_has_labels(rows[0]) and all(map(str.isdigit, texts))):
        return rows
    title = "ID" if _has_halves(rows[0]) else " "
    return [{title: name} | row for name, row in zip(texts, rows, strict=True)]


def _cells(name: str, value: Any) -> Iterable[tuple[str, str]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _cells(f"{name[:200]} {key}" if name else key, each)
    elif isinstance(value, list):
        yield name, f"({value[0]},{value[1]})"
    else:
        yield name, "" if value is None else " ".join(str(value).split())
