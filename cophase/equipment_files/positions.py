"""Positions of antennas or receivers, from a text table or a YAML file."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cophase.channel_files.meaning.cleaning import checked_names, code_page_doubts
from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import Role
from cophase.equipment_files.positions_yaml import read_yaml_positions
from cophase.user_files.reading import decode, opened
from cophase.wording import excerpt, listing
from protocol.arrays import FloatArray
from protocol.errors import InputError

log = logging.getLogger("cophase")
MAX_TABLE_BYTES = 2**24
MAX_YAML_BYTES = 2**20
_METRES = {
    **dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0),
    "cm": 0.01,
    "mm": 0.001,
}
_POSITION = re.compile(
    r"(?:pos(?:ition)? ?)?([xyz])(?: ?pos(?:ition)?)?(?: (?:in )?(\w+)(?: \2)?)?"
)
_DIRECTION = re.compile(r"(?:v|n|dir|direction|normal) ?([xyz])")
_NAME_WORDS = {"name", "id", "tile", "antenna", "receiver", "label"}


@dataclass(frozen=True, eq=False)
class Positions:
    """What a file says. It need not give names or directions."""

    points: FloatArray  # count × 3 metres
    names: tuple[str, ...] | None
    directions: FloatArray | None  # count × 3


def read_positions(path: Path, role: Role) -> Positions:
    """A file that ends in .yaml or .yml is YAML, and any other is a table.

    Raises:
        InputError: The file cannot be read, or does not say clearly where each one is.
    """
    warnings: list[str] = []
    with opened(path) as file:
        if path.suffix.lower() in (".yaml", ".yml"):
            text, encoding = decode(file, max_bytes=MAX_YAML_BYTES)
            names, numbers = read_yaml_positions(text, role)
        else:
            text, encoding = decode(file, max_bytes=MAX_TABLE_BYTES)
            names, numbers = _read_table(text, warnings)
        # Before the names are checked, since a wrong code page may be why one is refused.
        for warning in warnings + code_page_doubts(encoding, names or ()):
            log.warning("%s: %s", excerpt(path, 200), warning)
        checked = checked_names(names, role, len(numbers), []) if names else None
    return Positions(numbers[:, :3], checked, numbers[:, 3:] if numbers.shape[1] > 3 else None)


def _read_table(text: str, warnings: list[str]) -> tuple[list[str] | None, FloatArray]:
    """The names, and a row for each with its position and then any direction."""
    table = find_table(text)
    numeric, scales = _coordinate_columns(table)
    name_column = _name_column(table, numeric)
    columns = take_columns(table, numeric, [] if name_column is None else [name_column])
    warnings += columns.warnings
    is_bad = ~np.isfinite(columns.numbers) | (columns.numbers.imag != 0)
    if is_bad.any():
        line = columns.lines[is_bad.any(axis=1).argmax()]
        raise InputError(f"line {line} has a coordinate that is missing, or not a real number")
    numbers = columns.numbers.real * scales
    if name_column is None:
        return None, numbers if table.header else _without_counters(table, numbers, warnings)
    labels = columns.labels[name_column]
    return [labels.values[code] for code in labels.codes], numbers


def _without_counters(table: Table, points: FloatArray, warnings: list[str]) -> FloatArray:
    """In a table of bare numbers, the first row or column may only count the others."""
    first, *others = ([cell for cell in row if cell] for row in table.sample)
    if others and points[0].tolist() == [0, 1, 2]:
        # pandas names the columns so, and writes even a whole coordinate as 2.0.
        has_integers = any(cell.isdigit() for row in others for cell in row)
        if first == ["0", "1", "2"] and not has_integers:
            points = points[1:]
            warnings.append(
                "row 1 counts the columns and is left out; if it is a position, put the header "
                "x,y,z above it"
            )
        else:
            warnings.append(
                "row 1 counts the columns, but was read as a position; put the header x,y,z in "
                "its place, or above it if it is one"
            )
    xs = points[:, 0]
    if len(xs) > 1 and xs[0] in (0, 1) and (np.diff(xs) == 1).all():
        warnings.append(
            "the first column looks like an index, but was read as x; if it is x, add the header "
            "x,y,z, and else add a column of heights and the header id,x,y,z"
        )
    return points


def _coordinate_columns(table: Table) -> tuple[list[int], list[float]]:
    """The columns of x, y and z and then of any direction, and a factor for each one's unit."""
    if not table.header:
        numeric = [
            index
            for index in range(table.width)
            if table.column(index) and not table.holds_text(index)
        ]
        if len(numeric) != 3:
            raise InputError(
                f"a table without a header needs three columns of numbers, not {len(numeric)}; "
                "add a header such as name,x,y,z"
            )
        return numeric, [1.0] * 3
    found: dict[str, tuple[int, float]] = {}
    for index, title in enumerate(table.header):
        words = _words(title)
        if match := _DIRECTION.fullmatch(words):
            key, unit = f"v{match[1]}", ""
        elif match := _POSITION.fullmatch(words):
            key, unit = match[1], match[2] or ""
        else:
            continue
        if unit not in _METRES:
            raise InputError(f"the column '{excerpt(title)}' is not in m, cm or mm")
        if key in found:
            raise InputError(f"two columns hold {key}; the second is '{excerpt(title)}'")
        found[key] = (index, _METRES[unit])
    keys = ["x", "y", "z"] + (["vx", "vy", "vz"] if found.keys() - set("xyz") else [])
    if missing := [key for key in keys if key not in found]:
        titles = listing(table.header, len(table.header))
        raise InputError(f"there is no column {missing[0]}; the header has {titles}")
    return [found[key][0] for key in keys], [found[key][1] for key in keys]


def _name_column(table: Table, numeric: list[int]) -> int | None:
    """One that is headed as names, or else the first with text that differs in each row."""
    others = [index for index in range(table.width) if index not in numeric and table.column(index)]
    others.sort(key=lambda index: not table.holds_text(index))
    titles = table.header or [""] * table.width
    headed = [index for index in others if _NAME_WORDS & set(_words(titles[index]).split())]
    distinct = [index for index in others if len(set(table.column(index))) == len(table.sample)]
    candidates = [index for index in headed if index in distinct] or headed
    candidates += [
        index for index in (distinct if table.header else others) if table.holds_text(index)
    ]
    return candidates[0] if candidates else None


def _words(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", title.lower()))
