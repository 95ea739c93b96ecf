"""The unit of power or voltage that the name of a column gives, or a comment above it."""

import re
import unicodedata

import numpy as np

from cophase.wording import excerpt
from protocol.arrays import FloatArray
from protocol.errors import InputError

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
# A unit is a word of its own, or ends one such as PinmW.
_UNIT = re.compile(
    rf"(?:(?<![^\W_])|(?<=in|dc|rf)|(?<=out|put|wer))"
    rf"(?:(db[ _]?mw?|dbw)|({'|'.join(_PREFIXES)})[ -]?w(?:atts?)?)(?![^\W_])"
)
_OTHER_UNIT = re.compile(
    r"(?<![^\W_])(?:[munμ]?[vj]|[munμ]a|db\w*|\ww|\w*watts?|volt\w*|current|amp\w*|v(?:out|dc|in))"
    r"(?![^\W_])"
)
_VOLTS = re.compile(
    rf"(?:(?<![^\W_])|(?<=out|buf|cap)|(?<=dc)|(?<=tage))({'|'.join(_PREFIXES)})[ -]?v(?:olts?)?"
    r"(?![^\W_])"
)
_VOLTAGE = re.compile(r"volt|(?<![^\W_])v_?(?:out|dc|buf|cap|stor|bat)")
# As in "all powers in mW", "units: mW" and "Pin (dBm)", but not "sent at 30 dBm".
_STATED = re.compile(rf"(?:\bin|\bare|\bunits?|[:=(\[/]) *(?P<unit>{_UNIT.pattern}|%|per ?cent)")
_NOT_VOLTS = r"[(\[%ω]|ohm|resist|freq|hz|current|eff|[_ ][mnuμ]?a$"
_PLAIN_WORDS = {"rf", "dc", "in", "out", "input", "output", "measured", "mean", "avg", "rms"}


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name[:200]).lower()


def has_power_unit(name: str) -> bool:
    return bool(_UNIT.search(_plain(name)))


def is_voltage(name: str) -> bool:
    return bool(_VOLTS.search(_plain(name)) or _VOLTAGE.search(_plain(name)))


def stated_units(comments: str) -> list[tuple[str, str]]:
    """Each unit of power or efficiency that the text states, after the words that lead up to it."""
    stated = []
    for line in comments.split("\n"):
        text, start = unicodedata.normalize("NFKC", line).lower(), 0
        for match in _STATED.finditer(text):
            stated.append((text[start : match.start()], match["unit"]))
            start = match.end()
    return stated


def in_volts(values: FloatArray, name: str) -> FloatArray:
    """A name with no unit means volts. Raises InputError for a unit that is not one of voltage."""
    text = _plain(name)
    if prefixes := _VOLTS.findall(text):
        return values * _PREFIXES[prefixes[-1]]
    if not is_voltage(name) and (has_power_unit(name) or re.search(_NOT_VOLTS, text)):
        raise InputError(
            f"the column '{excerpt(name)}' is not a voltage; the third of harvester.columns is "
            "the storage voltage, in V or mV"
        )
    return values


def in_watts(values: FloatArray, name: str) -> FloatArray:
    """A name with no unit means watts. Raises InputError for a unit that is not one of power."""
    text = _plain(name)
    matches = list(_UNIT.finditer(text))
    if not matches:
        bracketed = re.findall(r"[(\[]([^)\]]+)", text)
        unknown = [each for each in bracketed if each.strip() not in _PLAIN_WORDS]
        unknown += _OTHER_UNIT.findall(text)
    else:
        unknown = re.findall(r"w ?(?:/|per |_per_)\w+", text)  # a density
    if unknown:
        raise InputError(
            f"the column '{excerpt(name)}' has the unknown unit '{excerpt(unknown[0])}'; "
            "use W, mW, µW, nW, pW, dBm or dBW"
        )
    decibels, prefix = matches[-1].groups() if matches else (None, "")
    if decibels:
        return np.asarray(10 ** (np.minimum(values, 300) / 10) * (1 if decibels == "dbw" else 1e-3))
    return values * _PREFIXES[prefix]
