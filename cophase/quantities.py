"""Reads quantities as people write them, such as 100mW, 20 dBm and 868MHz. Light, for nodes."""

import contextlib
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from cophase.wording import excerpt
from protocol.errors import InputError

NUMBER = r"[-+−]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,3})?"
SYMBOL = r"[A-Za-zµμ°/²]{1,12}"
_QUANTITY = re.compile(rf"({NUMBER})\s*({SYMBOL})")
_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
_BEYOND_ANY_FLOAT = 400  # a power of ten


def _prefixed(symbol: str, prefixes: str, exponent: int = 0) -> dict[str, Decimal]:
    """Decimal, so that 0.1ms is exactly the float that 0.0001 is."""
    exponents = {symbol: 0} | {prefix + symbol: _PREFIXES[prefix] for prefix in prefixes}
    return {name: Decimal(10) ** (own + exponent) for name, own in exponents.items()}


# For each unit that settings declare: an example, and the size of each symbol in that unit.
# No unit takes both m and M, so a slip of the shift key is refused, not off by a billion.
_UNITS: dict[str, tuple[str, Mapping[str, Decimal | float]]] = {
    "watts": ("100mW or 20dBm", _prefixed("W", "pnumk")),
    "mW": ("800uW", _prefixed("W", "pnumk", exponent=3)),
    "seconds": ("5ms or 2min", _prefixed("s", "num") | {"sec": 1, "min": 60, "h": 3600}),
    "Hz": ("250kHz or 868MHz", _prefixed("Hz", "kMG")),
    "farads": ("100uF", _prefixed("F", "pnum")),
    "volts": ("1800mV", _prefixed("V", "um")),
    "metres": ("25cm", _prefixed("m", "mck")),
    "m/s": ("10cm/s", _prefixed("m/s", "mc") | {"km/h": 1 / 3.6}),
    "degrees": ("20deg or 0.3rad", {"deg": 1, "°": 1, "rad": math.degrees(1)}),
    "ppb": ("2ppm", {"ppm": 1000}),
    "1/W": ("0.15/mW", {"/W": 1, "/mW": 1000}),
}


def in_unit(value: Any, unit: str) -> Any:
    """`value` with each quantity in it as a plain number of `unit`, also in lists and tables.

    All else stays as it is, for the caller to check. Raises InputError for any other text.
    """
    if isinstance(value, Mapping):
        return {name: in_unit(entry, unit) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [in_unit(entry, unit) for entry in value]
    return _converted(value, unit) if isinstance(value, str) else value


def how_to_write(unit: str) -> str:
    """As in "a number of watts, or a quantity such as 100mW or 20dBm"."""
    example = f", or a quantity such as {_UNITS[unit][0]}" if unit in _UNITS else ""
    return f"a number of {unit}{example}"


def advice_on(number: float, unit: str) -> str:
    """What to tell someone whose number is out of range."""
    if unit == "watts" and number < 0:
        return f"did you mean {number:g}dBm?"
    return f"write {how_to_write(unit)}"


def _converted(text: str, unit: str) -> float | str:
    with contextlib.suppress(ValueError):
        float(text)
        return text  # a plain number
    symbols = {unit: 1, **_UNITS.get(unit, ("", {}))[1]}
    sizes = {_folded(symbol): Decimal(size) for symbol, size in symbols.items()}
    if match := _QUANTITY.fullmatch(text.strip()):
        number, symbol = Decimal(match[1].replace("−", "-")), _folded(match[2])
        if symbol in sizes:
            return float(number * sizes[symbol])
        if reference := sizes.get({"dbm": "mw", "dbw": "w"}.get(symbol, "")):
            return float(reference * 10 ** min(number / 10, Decimal(_BEYOND_ANY_FLOAT)))
        if symbol[0].swapcase() + symbol[1:] in sizes:
            doubt = "is in doubt, since m is milli and M is mega"
            raise InputError(f"{excerpt(text)!r} {doubt}; write {how_to_write(unit)}")
    raise InputError(f"{excerpt(text)!r} should be {how_to_write(unit)}")


def _folded(symbol: str) -> str:
    """Case matters only for a first m or M. Both of Unicode's µ are u."""
    first = "M" if symbol.startswith("M") else symbol[0].lower()
    return re.sub("[µμ]", "u", first + symbol[1:].lower())
