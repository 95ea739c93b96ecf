"""Excel workbooks, through openpyxl. Each sheet is read as a text table with its row numbers."""

import csv
import io
import re
import warnings
import zipfile
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

from cophase.channel_files.formats.parts import Reader, read_parts
from cophase.channel_files.limits import (
    MAX_TEXT_BYTES,
    MAX_WORKBOOK_CELLS,
    check_variable_count,
)
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Stored
from cophase.channel_files.tables.reading import read_table
from cophase.channel_files.tables.text.cells import is_number
from protocol.errors import InputError

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_SHEETS = 1000
_MERGED_ROWS = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w{1,9}:)?f[ >]")
_NEEDS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return {"xl/workbook.xml", "[Content_Types].xml"} <= set(archive.namelist())


def read_workbook(file: BinaryIO, options: Options) -> Stored:
    import openpyxl  # slow to import

    with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other things that are not read
        check_variable_count(len(archive.infolist()))
        # zipfile unpacks no more than a member declares. Pictures are never unpacked.
        members = (each for each in archive.infolist() if "/media/" not in each.filename)
        _check_size(sum(each.file_size for each in members))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        if len(book.worksheets) > _MOST_SHEETS:
            raise InputError(f"too large: more than {_MOST_SHEETS:,} sheets")
        # Libraries that write formulas leave their results to Excel, and store 0 or nothing.
        is_uncalculated = bool(_NEEDS_CALCULATION.search(archive.read("xl/workbook.xml")))
        sheets = _Sheets(archive, is_uncalculated)
        parts = {
            sheet.title: reader
            for sheet in book.worksheets
            if (reader := sheets.reader(sheet, options))
        }
    return read_parts(parts, "sheet", options)


def _check_size(count: int) -> None:
    if count > MAX_TEXT_BYTES:
        raise InputError(
            f"too large: the limit for a workbook is {MAX_TEXT_BYTES:,} bytes, unpacked"
        )


class _Sheets:
    """Turns sheets into text, within limits that hold for all of them together."""

    def __init__(self, archive: zipfile.ZipFile, is_uncalculated: bool) -> None:
        self._archive, self._is_uncalculated = archive, is_uncalculated
        self._cells = self._characters = self._bytes = 0

    def reader(self, sheet: Any, options: Options) -> Reader | None:
        """None for a sheet with no numbers."""
        # In its streaming mode openpyxl does not tell of formulas or of merged cells.
        member = self._archive.getinfo(sheet._worksheet_path)
        self._bytes += member.file_size
        _check_size(self._bytes)
        source = self._archive.read(member)
        rows = self._rows(sheet)
        self._fill_merged_labels(rows, source)
        has_numbers = any(is_number(cell) for row in rows for cell in row)
        summary = f"{sum(map(bool, rows)):,} rows" if has_numbers else "no numbers"
        options.inventory.add([(f"sheet {sheet.title}", summary)])
        is_stale = self._is_uncalculated and bool(_FORMULA.search(source))
        return partial(_read_sheet, self._text(rows), is_stale) if has_numbers or is_stale else None

    def _count(self, cells: int, characters: int = 0) -> None:
        self._cells += cells
        self._characters += characters
        _check_size(self._characters)
        if self._cells > MAX_WORKBOOK_CELLS:
            raise InputError(f"too large: the limit for a workbook is {MAX_WORKBOOK_CELLS:,} cells")

    def _rows(self, sheet: Any) -> list[list[str]]:
        sheet.reset_dimensions()  # Some programs declare a wrong size.
        rows = []
        for values in islice(sheet.iter_rows(values_only=True), _MOST_ROWS + 1):
            row = ["" if value is None else str(value) for value in values]
            self._count(len(row) + 1, sum(map(len, row)))
            while row and not row[-1].strip():
                row.pop()
            rows.append(row)
        if len(rows) > _MOST_ROWS:
            raise InputError(f"too large: a sheet has more than {_MOST_ROWS:,} rows")
        return rows

    def _fill_merged_labels(self, rows: list[list[str]], source: bytes) -> None:
        """pandas merges the cells of a label that several rows share."""
        from openpyxl.utils import column_index_from_string

        for match in _MERGED_ROWS.finditer(source):
            column = column_index_from_string(match[1].decode()) - 1
            merged = rows[int(match[2]) - 1 : int(match[3])]
            self._count(len(merged))
            # In a header, the cell spans the rows of groups and of names, and is wanted once.
            if merged and all(column < len(row) for row in merged):
                label = merged[0][column]
                self._count(0, len(label) * len(merged))
                if not any(map(is_number, merged[0][column + 1 : column + 20])):
                    merged[0][column], merged = "", merged[-1:]
                for row in merged:
                    row[column] = label

    def _text(self, rows: list[list[str]]) -> str:
        filled = [row for row in rows if row]
        width = max(map(len, filled), default=0)
        self._count(sum(width - len(row) for row in filled))
        margin = min((next(i for i, cell in enumerate(row) if cell) for row in filled), default=0)
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in rows:
            cells = [cell.replace("\n", " ").replace("\r", " ") for cell in row[margin:]]
            writer.writerow(cells + [""] * (width - len(row)) if row else [])
        return text.getvalue()


def _read_sheet(text: str, is_stale: bool, options: Options) -> Stored:
    doubt = "its formulas may have no results yet; open the workbook in Excel and save it"
    try:
        stored = read_table(text, options, separator="\t")
    except InputError as error:
        raise InputError(f"{error}; {doubt}" if is_stale else str(error)) from None
    if is_stale:
        stored.warnings.append(f"the sheet was written by a program, so {doubt}")
    return stored
