"""The types that settings have. Each checks its values, and knows how a flag writes them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from protocol.errors import InputError
from protocol.limits import MAX_INTEGER, MAX_MAGNITUDE
from protocol.names import NAME_RULE, is_name

MAX_COUNT = 1_000_000
_LONGEST_S = 86_400


@dataclass(frozen=True)
class Syntax:
    """How a value is written on the command line. `parse` gets the text of each use of the flag."""

    placeholder: str | None  # None for a switch, which takes no text
    parse: Callable[[list[str]], object] = lambda texts: texts[-1]


def _items(texts: list[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def _count_or_names(texts: list[str]) -> object:
    items = _items(texts[-1:])
    is_count = len(items) == 1 and items[0].lstrip("+-").replace(".", "").isdecimal()
    return items[0] if is_count else items


def _by_name(texts: list[str]) -> object:
    pairs = [item.rpartition("=") for item in _items(texts)]
    if not all(name for name, _, _ in pairs):
        raise InputError(f"write NAME=NUMBER, not {','.join(texts)!r}")
    return {name.strip(): value for name, _, value in pairs}


def _one_each(texts: list[str]) -> object:
    if any("=" in text for text in texts):
        return _by_name(texts)
    items = _items(texts[-1:])
    return items[0] if len(items) == 1 else items


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _check_names(names: list[str]) -> list[str]:
    seen = set()
    for name in names:
        if name in seen or not is_name(name):
            raise ValueError(
                f"{name!r} appears twice" if name in seen else f"a name has {NAME_RULE}"
            )
        seen.add(name)
    return names


def _beams(value: Any) -> Any:
    value = _lower(_refuse_boolean(value))
    if value != "auto" and not (str(value).isdecimal() and int(value) >= 1):
        raise ValueError('should be a whole number from 1, or "auto"')
    return value if value == "auto" else int(value)


def _shape(value: Any) -> str:
    if isinstance(value, dict):
        return "<table>"
    return "<list>" if isinstance(value, list | tuple) else "<one>"


def _by_shape(expected: str) -> Discriminator:
    # Without this, a union reports one error for each of its members.
    message = f"should be {expected}"
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=message)


_finite = partial(Field, allow_inf_nan=False)
SWITCH, FILE, NAME = Syntax(None), Syntax("FILE"), Syntax("NAME")
LIST = Syntax("LIST", _items)
NOT_BOOLEAN, ANY_CASE = BeforeValidator(_refuse_boolean), BeforeValidator(_lower)

Switch = Annotated[bool, SWITCH]
File = Annotated[Path, FILE]
Number = Annotated[float, _finite(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE), NOT_BOOLEAN]
Amount = Annotated[float, _finite(ge=0, le=MAX_MAGNITUDE), NOT_BOOLEAN]
Positive = Annotated[float, _finite(gt=0, le=MAX_MAGNITUDE), NOT_BOOLEAN]
Share = Annotated[float, _finite(ge=0, le=1), NOT_BOOLEAN, Syntax("SHARE")]
Seconds = Annotated[float, _finite(ge=0, le=_LONGEST_S), NOT_BOOLEAN]
Period = Annotated[float, _finite(gt=0, le=_LONGEST_S), NOT_BOOLEAN]
Decibels = Annotated[float, _finite(ge=0, le=60), NOT_BOOLEAN]
SignalToNoise = Annotated[float, _finite(ge=-100, le=300), NOT_BOOLEAN]
Count = Annotated[int, Field(ge=1, le=MAX_COUNT), NOT_BOOLEAN, Syntax("COUNT")]
LargeCount = Annotated[int, Field(ge=1, le=MAX_INTEGER), NOT_BOOLEAN, Syntax("COUNT")]
Seed = Annotated[int, Field(ge=0, lt=2**63), NOT_BOOLEAN, Syntax("SEED")]
Beams = Annotated[int | str, BeforeValidator(_beams), Syntax("COUNT")]

Point = tuple[Number, Number, Number]
Points = Annotated[list[Point], Field(min_length=1)]
Texts = Annotated[list[str], LIST]
Names = Annotated[list[str], Field(min_length=1), AfterValidator(_check_names)]
NumbersByName = Annotated[dict[str, Number], Syntax("NAME=NUMBER", _by_name)]
AmountsByName = Annotated[dict[str, Amount], Syntax("NAME=NUMBER", _by_name)]
# The largest count depends on the command, so `Setup` checks it.
CountOrNames = Annotated[
    Annotated[int, Field(ge=1), NOT_BOOLEAN, Tag("<one>")] | Annotated[Names, Tag("<list>")],
    _by_shape("a number, or a list of names"),
    Syntax("COUNT|NAMES", _count_or_names),
]
IndicesByName = Annotated[
    dict[str, Annotated[int, Field(ge=0), NOT_BOOLEAN]], Syntax("NAME=INDEX", _by_name)
]
OneEach = Annotated[
    Annotated[Amount, Tag("<one>")]
    | Annotated[list[Amount], Tag("<list>")]
    | Annotated[dict[str, Amount], Tag("<table>")],
    _by_shape("a number, a list of numbers, or a table by name"),
    Syntax("NUMBERS", _one_each),
]
Ports = Annotated[
    Annotated[str, Tag("<one>")] | Annotated[list[Count], Tag("<list>")],
    _by_shape('a list, or text such as "1-8,12"'),
    Syntax("LIST"),
]
