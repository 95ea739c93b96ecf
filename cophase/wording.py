"""Numbers and names, as people read them."""

import difflib
import math
from collections.abc import Callable, Iterable
from itertools import islice

from protocol.names import printable

RELATIVE_NOTE = "Powers are relative, not watts: the channel's gains are not marked as calibrated."
_PREFIXES = {0: "", -3: "m", -6: "µ", -9: "n", -12: "p", 3: "k", 6: "M", 9: "G"}


def with_prefix(value: float, unit: str, digits: int = 4) -> str:
    """0.00123 W as 1.23 mW."""
    if not math.isfinite(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    if exponent not in _PREFIXES or (unit == "s" and exponent > 0):  # nobody reads kiloseconds
        exponent = 0
    return f"{rounded / 10**exponent:g} {_PREFIXES[exponent]}{unit}"


def prefixed_unit(largest: float, unit: str) -> tuple[float, str]:
    """One unit for all values up to `largest`, and its size: 0.001 and "mW" for 0.02 W."""
    exponent = 3 * math.floor(math.log10(largest) / 3) if 0 < largest < math.inf else 0
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES) if unit == "Hz" else 0)
    return 10.0**exponent, _PREFIXES[exponent] + unit


def tick_text(largest: float, unit: str) -> Callable[[float, float], str]:
    """Labels an axis's ticks in one unit."""
    size, unit = prefixed_unit(largest, unit)
    return lambda value, _: f"{value / size:g} {unit}"


def duration_text(seconds: float) -> str:
    """As in "20 ms", "95 s", "12 min" and "3.5 h"."""
    if seconds >= 7200:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.3g} min" if seconds >= 300 else with_prefix(seconds, "s", 3)


def power_text(value: float, relative: bool) -> str:
    """Powers from uncalibrated gains have no unit."""
    return f"{value:.6g}" if relative and math.isfinite(value) else with_prefix(value, "W")


def decibels(power: float, reference: float) -> float:
    if power > 0 and reference > 0:
        return 10 * math.log10(power / reference)
    return -math.inf if reference > 0 else math.nan


def counted(count: int, noun: str, plural: str = "s") -> str:
    """As in "1 node" and "2 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def nearest(name: str, valid: Iterable[str]) -> str:
    """The valid name that is most like a misspelled one."""
    by_lower_case = {option.lower(): option for option in valid}
    matches = difflib.get_close_matches(name[:80].lower(), by_lower_case, n=1, cutoff=0)
    return by_lower_case[matches[0]]


def excerpt(text: object, limit: int = 40) -> str:
    """Someone else's text, made safe and short enough for a one-line message."""
    shown = printable(str(text)[: limit + 1])
    return shown if len(shown) <= limit else shown[: limit - 1] + "…"


def listing(items: Iterable[object], count: int, limit: int = 8) -> str:
    """The first few of `count` items, for a one-line message."""
    shown = ", ".join(excerpt(item, 80) for item in islice(items, limit))
    return shown if count <= limit else f"{shown} and {count - limit:,} more"
