"""The last checks for every format: valid names, no infinity, and zero where there is no data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from cophase.channel_files.vocabulary import Role
from cophase.user_files.reading import LEGACY_ENCODING
from cophase.wording import excerpt, listing
from protocol.arrays import BoolArray, ComplexArray
from protocol.errors import InputError
from protocol.names import NAME_RULE, antenna_names, is_name, receiver_names

_PLACES_SHOWN = 5


def tidy_name(name: str) -> str:
    """One spelling for names that look alike, and 7 for the 7.0 that a spreadsheet makes of it."""
    name = " ".join(unicodedata.normalize("NFC", name).replace("\u200b", "").split())
    return name.removesuffix(".0") if re.fullmatch(r"\d+\.0", name) else name


def code_page_doubts(encoding: str, names: Iterable[str]) -> list[str]:
    """A warning if the encoding was a guess, and a name depends on it."""
    if encoding != LEGACY_ENCODING or all(name.isascii() for name in names):
        return []
    return [
        "the file is not UTF-8, so names were read as Windows-1252; if they are wrong, use UTF-8"
    ]


def checked_names(
    own: Sequence[str] | None, role: Role, count: int, warnings: list[str]
) -> tuple[str, ...]:
    """`count` distinct names: the file's `own` if they fit, else the default ones."""
    if own is None or len(own) != count:
        if own is not None:
            warnings.append(
                f"the file has {len(own)} {role} names for {count} {role}s, so they are not used"
            )
        return antenna_names(count) if role == Role.ANTENNA else receiver_names(count)
    names = tuple(map(tidy_name, own))
    for name, uses in Counter(names).items():
        if not is_name(name):
            raise InputError(f"the {role} name '{excerpt(name)}' is not {NAME_RULE}")
        if uses > 1:
            raise InputError(f"the {role} name '{name}' is used {uses} times; each needs its own")
    return names


def zero_missing(
    blocks: ComplexArray, receivers: Sequence[str], antennas: Sequence[str]
) -> list[str]:
    """Put zeros in place of NaN, and say where."""
    if np.isfinite(blocks).all():
        return []

    def places(mask: BoolArray) -> str:
        flat, shown, start = mask.reshape(-1), [], 0
        count = int(np.count_nonzero(flat))
        for _ in range(min(count, _PLACES_SHOWN)):
            start += int(flat[start:].argmax()) + 1
            block, receiver, antenna = map(int, np.unravel_index(start - 1, mask.shape))
            where = f" in block {block + 1}" if len(mask) > 1 else ""
            shown.append(f"antenna {antennas[antenna]} to receiver {receivers[receiver]}{where}")
        return listing(shown, count, _PLACES_SHOWN)

    if (infinite := np.isinf(blocks)).any():
        raise InputError(f"infinite value at {places(infinite)}; write NaN where there is no data")
    missing = np.isnan(blocks)
    if missing.all():
        raise InputError("the channel holds no data: every entry is NaN or empty")
    blocks[missing] = 0
    warnings = []
    silent = np.flatnonzero(missing.all(axis=(0, 1)))
    if silent.size:
        names = listing((antennas[int(index)] for index in silent), silent.size)
        warnings.append(
            f"antennas with only NaN or empty entries have zero gain and stay silent: {names}"
        )
        missing[:, :, silent] = False
    if missing.any():
        warnings.append(f"NaN or empty entries count as zero gain: {places(missing)}")
    return warnings
