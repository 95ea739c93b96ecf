"""Numbers in the cells of a text table, as people and programs spell them."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cophase.wording import excerpt
from protocol.errors import InputError

_LONGEST_NUMBER = 200
_MISSING = re.compile(
    r"|[-?.]|--|n\.?/?a\.?|<na>|null|none|missing|[+-]?nan(\(\w*\))?|#(n/a|nv|[\w/]+[!?])"
)
_PLAIN_COMPLEX = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?[+-]\d+(\.\d+)?(e[+-]\d+)?[ij]")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3})")
_GROUPED = re.compile(
    r"(?<![\d.,])[1-9]\d{0,2}(?:(,)\d{3}(?:,\d{3})*(?=\.)|(\.)\d{3}(?:\.\d{3})*(?=,))"
)
_COMMA_THAT_CANNOT_GROUP = re.compile(r"(?<!\d)0?,|\d{4},|,(?!\d{3}(?![\deE]))")
_COMPLEX_SPELLINGS = (
    (re.compile(r"\s*([+-])\s*"), r"\1"),
    (re.compile(r"\+-"), "-"),
    (re.compile(r"(?<=[\d.])d(?=[+-]?\d)"), "e"),
    (re.compile(r" ?\*?(?:im|i|j)(\)?)$"), r"j\1"),
    (re.compile(r"(?<=[\d.])([+-])[ij]\*?([\d.][\d.e+-]*)(\)?)$"), r"\1\2j\3"),
)


def parse_cell(cell: str) -> complex | None:
    """The cell's number, NaN if it says that there is none, or None if it is text.

    The decimal mark may be a point or a comma.
    """
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        cell = cell.strip()
    if _PLAIN_COMPLEX.fullmatch(cell):
        return complex(cell.replace("i", "j"))
    if len(cell) > _LONGEST_NUMBER:
        return None
    cell = (
        unicodedata.normalize("NFKC", _without_grouping(cell))
        .lower()
        .replace("−", "-")
        .replace("–", "-")
    )
    if _MISSING.fullmatch(cell):
        return np.nan
    if not re.search(r"\d|nan|inf", cell) or cell.endswith(","):
        return None
    for pattern, replacement in _COMPLEX_SPELLINGS:
        cell = pattern.sub(replacement, cell)
    try:
        # float() refuses (0.5) and (1,2), which their writers mean as a negative number and a pair.
        return (complex if "j" in cell else float)(cell.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return bool(cell.strip()) and parse_cell(cell) is not None


def is_text(cell: str) -> bool:
    return parse_cell(cell) is None


def is_complex(cell: str) -> bool:
    return isinstance(parse_cell(cell), complex)


def _without_grouping(text: str) -> str:
    """Drop the thousands marks that cannot be decimal marks, as in 1,234.5 and 1.234,5."""
    if "'" in text or not text.isascii():
        text = _SPACED_THOUSANDS.sub("", text)
    if "," in text and "." in text:
        text = _GROUPED.sub(lambda match: match[0].replace(match[1] or match[2], ""), text)
    return text


class NumberReader:
    """Parses a table's cells a batch at a time, and holds the whole table to one decimal mark."""

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}
        self._comma_is_decimal = False

    @property
    def decimal_comma(self) -> bool:
        return "," in self._first_with

    def read(self, cells: list[str], place: Callable[[int], str]) -> NDArray[Any]:
        """Floats, or complex numbers if any is written as one.

        `place` turns the index of a cell into its line and column, for error messages.
        """
        joined = _without_grouping("\0".join(cells))
        values = _read_plain(joined, len(cells))
        if values is None:
            parsed = [parse_cell(cell) for cell in cells]
            if None in parsed:
                index = parsed.index(None)
                raise InputError(
                    f"{place(index)}: '{excerpt(cells[index].strip())}' is not a number"
                )
            values = np.array(parsed)
            joined = "\0".join(
                _without_grouping(cell) if re.search(r"\d", cell) else "" for cell in cells
            )
        for mark in ".,":
            if mark not in self._first_with and mark in joined:
                index = joined.count("\0", 0, joined.index(mark))
                self._first_with[mark] = f"'{excerpt(cells[index].strip())}' ({place(index)})"
        if len(self._first_with) > 1:
            raise InputError(
                f"{' and '.join(self._first_with.values())} mix decimal points and commas; use one"
            )
        if self.decimal_comma and not self._comma_is_decimal:
            self._comma_is_decimal = bool(_COMMA_THAT_CANNOT_GROUP.search(joined))
        return values

    def refuse_doubtful_commas(self) -> None:
        """Raise InputError if every comma read so far could also group thousands, as in 1,234."""
        if self.decimal_comma and not self._comma_is_decimal:
            raise InputError(
                f"the comma in {self._first_with[',']} may mark decimals or thousands; "
                "use a point or none"
            )


def _read_plain(joined: str, count: int) -> NDArray[Any] | None:
    """The fast path, for cells that Python reads as they are."""
    if "_" in joined:
        return None
    joined = joined.replace(",", ".").replace("i", "j")
    kind = complex if joined.count("j") == count else float
    try:
        return np.fromiter(map(kind, joined.split("\0")), kind, count)
    except ValueError:
        return None
