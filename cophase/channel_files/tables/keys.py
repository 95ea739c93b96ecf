"""The labels of a table's rows as axes, and each row in the place that its labels give it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cophase.channel_files.limits import check_shape
from cophase.channel_files.meaning.cleaning import tidy_name
from cophase.channel_files.meaning.selection import titled
from cophase.channel_files.stored import RawArray
from cophase.channel_files.tables.text.columns import Labels
from cophase.channel_files.vocabulary import Role
from cophase.wording import excerpt
from protocol.errors import InputError

Codes = NDArray[np.int64]


@dataclass(frozen=True)
class Key:
    """A column of labels, which becomes an axis."""

    title: str
    role: Role | None
    labels: Labels
    column: int = 0

    @property
    def size(self) -> int:
        return len(self.labels.values)


def find_keys(candidates: Sequence[Key], lines: Codes, selected: Collection[str]) -> list[Key]:
    """The keys that tell the rows apart: blocks, antennas, receivers and paths, in that order.

    Columns with the same role make one key, unless --select names one of them.
    """
    titles = {index: key.title for index, key in enumerate(candidates)}
    asked = {candidates[index].column for name in selected for index in titled(name, titles)}

    def of(role: Role | None) -> list[Key]:
        return [key for key in candidates if key.role == role]

    ends = [key for role in (Role.ANTENNA, None, Role.RECEIVER) for key in _ends(of(role), asked)]
    times = [key for key in of(Role.BLOCK) if key.column in asked]
    paths = [key for key in of(Role.PATH) if key.column in asked]
    spare_times, spare_paths = (
        sorted((key for key in of(role) if key.column not in asked and key.size > 1), key=_size)
        for role in (Role.BLOCK, Role.PATH)
    )
    known = times + ends + paths
    if (spare_times or spare_paths) and not (known and _are_unique(known)):
        # A column that is new in nearly every row is a clock, and groups nothing.
        grouping = [key for key in spare_times if key.size <= 0.9 * len(lines) or not ends]
        if spare_paths and not (grouping and _are_unique(grouping + known)):
            paths.append(_ranked(_merged(spare_paths), grouping + known))
            times += [_merged(grouping)] if grouping else []
        else:
            times.append(_block_key(spare_times, known, len(lines)))
    keys = times + ends + paths
    for key in keys:
        if "" in key.labels.values:
            line = lines[np.argmax(key.labels.codes == key.labels.values.index(""))]
            raise InputError(f"line {line} has nothing in the column {excerpt(key.title)}")
    return keys


def _size(key: Key) -> int:
    return key.size


def _ends(same: list[Key], asked: Collection[int]) -> list[Key]:
    """`ap` and `antenna` are joined, but not `tile` and `host`, which name the same things."""
    if len(same) < 2:
        return same
    largest = max(same, key=_size)
    filled = [key for key in same if key is largest or "" not in key.labels.values]
    parts = sorted((key for key in filled if key.size > 1 or key.column in asked), key=_column)
    if any(key.column in asked for key in parts) and largest.column not in asked:
        return parts
    if len(parts) < 2 or len(_combined(parts)[0]) == largest.size:
        return [largest]
    if largest.column in asked:
        return parts
    first, codes = _combined(parts)
    names = ["-".join(key.labels.values[key.labels.codes[row]] for key in parts) for row in first]
    return [Key(" and ".join(key.title for key in parts), largest.role, Labels(names, codes))]


def _column(key: Key) -> int:
    return key.column


def _block_key(times: list[Key], known: list[Key], rows: int) -> Key:
    block = next((key for key in times if _are_unique([key, *known])), None) or _merged(times)
    if block.size > 0.9 * rows and any(key.size > 1 for key in known):
        raise InputError(
            f"names repeat, and nearly every row has its own {excerpt(block.title)}; "
            "add a column 'block' that is the same for rows that belong together"
        )
    return block


def _ranked(path: Key, others: list[Key]) -> Key:
    """Paths counted within each link, if the file numbers them through all of its links."""
    if not others or not _are_unique([*others, path]):
        return path
    links = _combined(others)[1]
    counts = np.bincount(links)
    if counts.max() == path.size:
        return path
    ranks = np.empty_like(links)
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    ranks[np.argsort(links, kind="stable")] = np.arange(len(links)) - starts
    return Key(path.title, Role.PATH, Labels([str(rank) for rank in range(counts.max())], ranks))


def tidied(labels: Labels) -> Labels:
    known: dict[str, int] = {}
    codes = np.array(
        [known.setdefault(tidy_name(value), len(known)) for value in labels.values], np.int64
    )
    return Labels(list(known), codes[labels.codes])


def _combined(keys: list[Key]) -> tuple[Codes, Codes]:
    """The first row of each combination of labels, and each row's combination."""
    first = codes = np.zeros(1, np.int64)
    for key in keys:
        _, first, codes = np.unique(
            codes * key.size + key.labels.codes, return_index=True, return_inverse=True
        )
    return first, codes


def _are_unique(keys: list[Key]) -> bool:
    first, codes = _combined(keys)
    return len(first) == len(codes)


def _merged(keys: list[Key]) -> Key:
    """One key from several columns, such as a date and a time."""
    if len(keys) == 1:
        return keys[0]
    first, codes = _combined(keys)
    values = [
        " ".join(key.labels.values[key.labels.codes[row]] for key in keys) for row in np.sort(first)
    ]
    in_file_order = np.argsort(np.argsort(first))
    return Key(
        " and ".join(key.title for key in keys), keys[0].role, Labels(values, in_file_order[codes])
    )


def placed(gains: RawArray, keys: list[Key], lines: Codes) -> RawArray:
    """An array with an axis for each key and one for the columns, and NaN where no row is."""
    shape = (*([key.size for key in keys] or [len(gains)]), gains.shape[1])
    check_shape(shape)
    if not keys:
        return gains
    first, codes = _combined(keys)
    if len(first) < len(codes):
        row = int(np.argmax(first[codes] != np.arange(len(codes))))
        what = ", ".join(
            f"{excerpt(key.title)} '{excerpt(key.labels.values[key.labels.codes[row]])}'"
            for key in keys
        )
        raise InputError(
            f"{what} is on both line {lines[first[codes[row]]]} and line {lines[row]}; "
            "give each row its own name, or add the column that tells them apart: antenna, "
            "receiver, path if they are to be summed, or time or subcarrier if they are not"
        )
    values = np.full(shape, np.nan, gains.dtype)
    if keys[-1].role == Role.PATH:
        # Links differ in their number of paths, so a path with no row is not missing data.
        values[tuple(key.labels.codes for key in keys if key.role != Role.PATH)] = 0
    values[tuple(key.labels.codes for key in keys)] = gains
    return values
