"""Where a table starts in a text file, below any titles, and what its columns are called."""

import re
from collections import deque
from dataclasses import dataclass

from cophase.channel_files.tables.text.cells import is_complex, is_number, is_text
from cophase.channel_files.tables.text.rows import SPACES, Row, find_separator, split_rows
from protocol.errors import InputError

_SAMPLE_ROWS = 120
_SAMPLE_CELLS = 20_000
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|°|%|deg(rees?)?|rad(ians?)?|db[mwv]?|lin(ear)?|"
    r"a\.?u\.?|units?|[munµkg]?(w|v|s|m|hz)|",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """A table's text, with its separator, its header and the line where its data starts."""

    text: str
    separator: str
    header: list[str] | None
    header_may_be_prose: bool
    """A comment, or words between spaces, can look like a header by chance."""
    header_cells: list[str] | None
    """The header's own line, which joined files repeat."""
    first_line: int
    width: int
    sample: list[list[str]]
    """The first rows of data, stripped and padded to the width."""

    @property
    def preamble(self) -> str:
        """The start of the text above the data."""
        return "\n".join(self.text[:10_000].split("\n")[: self.first_line - 1])

    def column(self, index: int) -> list[str]:
        """The sample's cells in a column, without the empty ones."""
        return [cells[index] for cells in self.sample if cells[index]]

    def holds_text(self, index: int) -> bool:
        cells = self.column(index)
        return 2 * sum(map(is_text, cells)) > len(cells)


def find_table(text: str, separator: str | None = None) -> Table:
    """Find the header and the data. Rows are judged by how they compare with a row of data."""
    if not text or text.isspace():
        raise InputError("the file is empty")
    separator = separator or find_separator(text)
    comments, rows = _first_rows(text, separator)
    data_row = _typical_data_row(rows)
    numeric = [index for index, cell in enumerate(data_row) if is_number(cell)]
    first_complete = next(
        index
        for index, row in enumerate(rows)
        if all(is_number(_cell(row, column)) for column in numeric)
        and not _numbers_the_columns(row.cells, data_row)
    )
    headers = [
        index
        for index in range(first_complete)
        if _is_header(rows[index].cells, data_row, numeric, separator)
    ]
    while len(headers) > 1 and _is_mistyped_data(
        rows[headers[-1]].cells, rows[headers[-2]].cells, data_row
    ):
        headers.pop()
    if headers and _is_sentence(rows[headers[-1]], rows[headers[-1] + 1], data_row):
        headers = []
    header_row: Row | None
    header: list[str] | None
    if headers:
        header_row = rows[headers[-1]]
        header, start = _join_header_rows(rows, headers[-1])
    else:
        start = next(
            index
            for index, row in enumerate(rows)
            if index == first_complete or not _is_title(row.cells, data_row)
        )
        above = (
            row
            for row in reversed(comments)
            if row.line < rows[start].line and len(row.cells) == len(data_row)
        )
        header_row = next(
            (row for row in above if _is_header(row.cells, data_row, numeric, separator)), None
        )
        header = header_row.cells if header_row else None
    header_cells = header_row.cells if header_row else None
    body = [row.cells for row in rows[start:] if row.cells != header_cells]
    # R leaves the column of row names out of the header. But between commas, the extra cell may be
    # half of a number.
    if (
        header
        and len(header) == len(data_row) - 1
        and data_row[-1]
        and separator != ","
        and _starts_with_row_names(body)
    ):
        header = ["", *header]
    width = len(header or body[0])
    # A separator at the end of each line opens no column.
    while (
        not header
        and width > 1
        and not any(cells[width - 1 : width] not in ([], [""]) for cells in body)
    ):
        width -= 1
    return Table(
        text=text,
        separator=separator,
        header=header,
        header_may_be_prose=separator == SPACES or bool(header_row and header_row.is_comment),
        header_cells=header_cells,
        first_line=rows[start].line,
        width=width,
        sample=[(cells + [""] * width)[:width] for cells in body],
    )


def _first_rows(text: str, separator: str) -> tuple[list[Row], list[Row]]:
    """The last comments above the numbers, and the first rows."""
    comments: deque[Row] = deque(maxlen=20)
    rows: list[Row] = []
    cell_count, has_numbers = 0, False
    for row in split_rows(text, separator):
        row = row._replace(cells=[cell.strip() for cell in row.cells])
        if not row.is_comment:
            rows.append(row)
            cell_count += len(row.cells)
            has_numbers = has_numbers or is_number(row.cells[-1])
        elif not has_numbers:
            comments.append(row)
        if len(rows) >= _SAMPLE_ROWS or (cell_count > _SAMPLE_CELLS and len(rows) >= 5):
            break
    return list(comments), rows


def _typical_data_row(rows: list[Row]) -> list[str]:
    """A row that is surely data: the fullest of the last few that hold numbers."""
    last = [row.cells for row in rows if any(map(is_number, row.cells))][-4:]
    if not last:
        where = f" in the first {_SAMPLE_ROWS} rows" if len(rows) == _SAMPLE_ROWS else ""
        raise InputError(
            f"found no row of numbers{where}, so this is not a table or it has no data"
        )
    return max(
        reversed(last), key=lambda cells: sum(is_number(cell) + is_complex(cell) for cell in cells)
    )


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_header(cells: list[str], data_row: list[str], numeric: list[int], separator: str) -> bool:
    if _numbers_the_columns(cells, data_row):
        return True
    if separator == SPACES and len(data_row) - len(cells) not in (0, 1):
        return False
    if _is_units(cells) or any(_looks_like_data(cell) for cell in cells):
        return False
    names = sum(map(bool, cells))
    return names >= 2 or (
        len(numeric) == 1 and len(cells) == len(data_row) and bool(cells[numeric[0]])
    )


def _is_mistyped_data(cells: list[str], above: list[str], data_row: list[str]) -> bool:
    """Whether a row such as `A05,offline,offline` is data below a header.

    It could otherwise pass for a header below a title.
    """

    def pattern(name: str) -> str:
        return re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", name))

    is_below_full_header = len(above) == len(data_row) and all(above[1:])
    return is_below_full_header and (
        not all(cells[1:]) or (is_text(data_row[0]) and pattern(cells[0]) == pattern(data_row[0]))
    )


def _is_sentence(row: Row, following: Row, data_row: list[str]) -> bool:
    """Whether the row is a title that happens to contain the separator."""
    is_narrow = len(row.cells) < sum(map(is_number, data_row)) and any(
        " " in cell for cell in row.cells
    )
    return is_narrow and (following.line > row.line + 1 or any(map(is_complex, data_row)))


def _looks_like_data(cell: str) -> bool:
    # A mistyped number must be reported as one, and not pass for a name.
    return is_number(cell) or bool(re.search(r"\d[+-][\d.]+[ij]\b", cell[:200]))


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) and not re.search(r"\d|nan", cell) for cell in cells)


def _numbers_the_columns(cells: list[str], data_row: list[str]) -> bool:
    """Whether the row is 0, 1, 2, … as pandas names the columns of a bare matrix."""
    if len(cells) == len(data_row) - 1 and data_row[0].isdigit():
        cells = ["", *cells]
    if len(cells) != len(data_row) or all(re.fullmatch(r"[+-]?\d+", cell) for cell in data_row[1:]):
        return False
    if cells[0] == "0":
        return _is_counting(cells) and all(map(is_complex, data_row))
    if cells[0] == "":
        return _is_counting(cells[1:]) and (cells[1] == "0" or is_text(data_row[0]))
    return (
        _is_counting(cells[1:])
        and len(cells) > 2
        and is_text(cells[0])
        and not re.search(r"\d", cells[0])
    )


def _is_counting(cells: list[str]) -> bool:
    return any(
        all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _starts_with_row_names(body: list[list[str]]) -> bool:
    first = [cells[0] for cells in body]
    return all(map(is_text, first)) or (len(first) > 1 and _is_counting(first))


def _is_title(cells: list[str], data_row: list[str]) -> bool:
    if (
        not is_text(cells[0])
        or any(is_complex(cell) for cell in cells)
        or _looks_like_data(cells[0])
    ):
        return False
    filled = sum(map(bool, cells))
    if len(cells) != len(data_row) or filled == 1:
        return True
    return not is_text(data_row[0]) and (
        filled < sum(map(bool, data_row)) or cells[0].endswith((":", "="))
    )


def _join_header_rows(rows: list[Row], index: int) -> tuple[list[str], int]:
    """The column names, and the index of the first row of data.

    The names take in any groups from the row above, and any units from the row below.
    """
    names = rows[index].cells
    filled = [name for name in names if name]
    if index and len(set(filled)) < len(filled) and sum(map(bool, rows[index - 1].cells)) > 1:
        group, grouped = "", []
        for column, name in enumerate(names):
            group = _cell(rows[index - 1], column) or group
            grouped.append(f"{group} {name}".strip())
        names = grouped
    if index + 2 == len(rows) or not _is_units(rows[index + 1].cells):
        return names, index + 1
    units = [_cell(rows[index + 1], column).strip("()[]-") for column in range(len(names))]
    names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    return names, index + 2
