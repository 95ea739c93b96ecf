"""Habits of C++ and pandas, rewritten as an ordinary table with the same line numbers."""

import csv
import io
import re
from itertools import islice

from cophase.channel_files.tables.text.cells import is_number, is_text
from cophase.channel_files.tables.text.rows import SPACES, Row, split_rows
from cophase.channel_files.vocabulary import role_of

HEAD = 2**16
_REAL = r"(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:e[+-]?\d{1,3})?|nan|inf"
_PAIR = re.compile(rf"(?<![\w)\]])[(\[]([+-]?(?:{_REAL})), ?\+?(-?(?:{_REAL}))[)\]]", re.I)
_ARRAY_CELL = re.compile(r"\[[\[( ]{0,9}[-+.\d][-+.\dej)]{0,99},? +[-+.\d(]")


def has_pairs(text: str) -> bool:
    """Whether cells are (re,im). Among decimal commas, (0,5) is a negative number instead."""
    head = text[:HEAD]
    if "(" not in head and "[" not in head:
        return False
    pairs = [match[0] for match in _PAIR.finditer(head)]
    has_commas = re.search(r"\d,\d", _PAIR.sub("", head))
    return bool(pairs) and (any("." in pair for pair in pairs) or not has_commas)


def with_pairs_as_numbers(text: str) -> str:
    return _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2]}j".replace("+-", "-"), text)


def first_array_cell(text: str) -> re.Match[str] | None:
    """The start of a cell such as [1+2j 3+4j]."""
    return _ARRAY_CELL.search(text, 0, HEAD)


def with_one_header_row(text: str, separator: str) -> str:
    """Join the header of a pandas pivot table: a row for each level, then the index's names."""
    if separator == SPACES:
        return text
    rows = [
        row._replace(cells=[cell.strip() for cell in row.cells])
        for row in islice(split_rows(text, separator), 4)
    ]
    for depth in range(2, len(rows)):
        if names := _index_names(rows[:depth], rows[depth]):
            header = io.StringIO()
            cells = names + _joined_levels(rows[:depth], len(names))
            csv.writer(header, delimiter=separator, lineterminator="\n").writerow(cells)
            line = rows[depth].line
            return "\n" * (line - 1) + header.getvalue() + text.split("\n", line)[-1]
    return text


def _index_names(levels: list[Row], row: Row) -> list[str]:
    names, last = [cell for cell in row.cells if cell], levels[-1].cells
    count = len(names)
    if not 0 < count < len(last) or row.cells[:count] != names or row.is_comment:
        return []
    if any(len(level.cells) != len(last) or level.is_comment for level in levels):
        return []
    corner = [cell for level in levels for cell in level.cells[:count] if cell]
    if not all(map(is_text, names + corner)) or not all(last[count:]):
        return []
    # Else it may be a header, a row of data, and a row whose numbers are all missing.
    repeats = len(set(last[count:])) < len(last[count:])
    is_named = all(map(role_of, names)) and not re.search(r"\d", "".join(names))
    has_no_title = not levels[0].cells[0] and repeats and any(map(is_number, last))
    return names if levels[0].cells[count] and (is_named or has_no_title) else []


def _joined_levels(levels: list[Row], start: int) -> list[str]:
    columns: list[list[str]] = [[] for _ in levels[0].cells[start:]]
    for level in levels:
        title, value = "".join(level.cells[:start]), ""
        for column, cell in zip(columns, level.cells[start:], strict=True):
            value = cell or value  # A spreadsheet merges the cells of a group.
            column.append(title + value if is_number(value) else value)
    return [" ".join(column) for column in columns]
