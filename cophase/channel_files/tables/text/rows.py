"""Delimited text as rows of cells: which separator it uses, quotes, comments and empty rows."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from cophase.channel_files.tables.text.cells import is_number, is_text
from protocol.errors import InputError

SPACES = " "
# In order of preference: a comma or a space may be part of a cell, a tab hardly ever is.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
MAX_LINE_LENGTH = 2**25
MAX_COLUMNS = 2**20

_DECLARED_SEPARATOR = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*\n', re.IGNORECASE)
# Spreadsheet errors such as #N/A are cells, and "#" can be the name of a column.
_COMMENT = re.compile(r" *(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|[,;|])|%(?![,;|])|!|//|```)[#%]*")
_NOTHING = re.compile(r'[\s,;|"]*$|(?=.*(?:---|===))[-=+:|,;\s]*$')
_SPACED_COMPLEX = re.compile(
    r"(?<=[\d.]) +([+-]) *(?=[\d.,]+(?:[eE][+-]?\d+)?(?:[ij]|im)(?![\w.+-]))"
)
_SPACED_UNIT = re.compile(r" [(\[][A-Za-z°.]{1,8}[)\]]")
_SPACED_CELL = re.compile(rf'"([^"]*)"|([^ \t]+(?:{_SPACED_UNIT.pattern})?)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Every row that holds something. Cells keep the spaces around them."""
    lines = _lines(text)
    for number, line in lines:
        if _NOTHING.match(line):
            continue
        if comment := _COMMENT.match(line):
            yield Row(number, _split_line(line[comment.end() :], separator), is_comment=True)
            continue
        if '"' in line and separator != SPACES:
            cells = _split_quoted(number, line, lines, separator)
        else:
            cells = _split_spaces(line) if separator == SPACES else line.split(separator)
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"too large: line {number} has {len(cells):,} cells, "
                f"and the limit is {MAX_COLUMNS:,}"
            )
        yield Row(number, cells)


def find_separator(text: str) -> str:
    """The separator that the file declares, else the one that yields the most numbers.

    One that yields at least half as many wins if it comes earlier in SEPARATORS.
    """
    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]
    content = (
        line[:1000]
        for _, line in _lines(text)
        if not _NOTHING.match(line) and not _COMMENT.match(line)
    )
    sample = list(islice(content, 120))
    scores = {
        separator: sum(
            _count_numbers(_split_line(line, separator)) for line in sample if separator in line
        )
        for separator in SEPARATORS
    }
    best = max(scores.values())
    return (
        next(separator for separator, score in scores.items() if 2 * score >= best)
        if best
        else SPACES
    )


def _count_numbers(cells: list[str]) -> int:
    if len(cells) < 2 or any(_is_badly_split(cell) for cell in cells[:8]):
        return 0
    return sum(map(is_number, cells[:16]))


def _is_badly_split(cell: str) -> bool:
    """Whether the cell is numbers with another separator still among them."""
    pieces = re.findall(r"[^\s,;|]+", cell)
    return bool(pieces) and is_text(cell) and all(map(is_number, pieces))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    declared = _DECLARED_SEPARATOR.match(text)
    number, start = (2, declared.end()) if declared else (1, 0)
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        if end - start > MAX_LINE_LENGTH:
            raise InputError(
                f"too large: line {number} is longer than {MAX_LINE_LENGTH:,} characters"
            )
        yield number, text[start:end]
        number, start = number + 1, end + 1


def _split_spaces(line: str) -> list[str]:
    line = line.partition(" # ")[0]
    if ("i" in line or "j" in line) and (" +" in line or " -" in line):
        line = _SPACED_COMPLEX.sub(r"\1", line)
    if line.isascii() and '"' not in line and not _SPACED_UNIT.search(line):
        return line.split()
    return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]


def _split_line(line: str, separator: str) -> list[str]:
    """One line by itself, whatever its quotes."""
    if separator == SPACES:
        return _split_spaces(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _split_quoted(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str
) -> list[str]:
    """One row, which takes further lines while a quote is open."""
    unclosed = f"line {number} opens a quote that is never closed"

    def feed() -> Iterator[str]:
        yield line
        last = number
        for last, more in rest:  # noqa: B007
            yield " " + more
        # On the last line, an open quote is only a half-written row.
        if last > number:
            raise InputError(unclosed)

    try:
        return next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(unclosed) from None
