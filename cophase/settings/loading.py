"""Reads a scenario from TOML, lays overrides on it, and puts its mistakes into words."""

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cophase.quantities import NUMBER, SYMBOL, advice_on
from cophase.settings.declaring import Group, Setting
from cophase.settings.device import Device
from cophase.settings.harvester import Harvester, keys_for_model
from cophase.settings.kinds import FILE
from cophase.settings.own_code import refusal_of_code, with_code_found
from cophase.settings.room import Room
from cophase.settings.scenario import Scenario
from cophase.user_code.channel_function import names_a_function
from cophase.user_files.reading import FilePath, read_text
from cophase.wording import excerpt, nearest
from protocol.errors import InputError

Settings = dict[str, Any]

MAX_SCENARIO_BYTES = 4 * 2**20
SECTIONS: dict[str, type[Group]] = {"room": Room, "harvester": Harvester, "device": Device}
_WINDOWS_HINT = "write a Windows path with / or in single quotes"
_HINTS = {
    r"[“”„‘’]": 'use straight quotes (")',
    r'"[^"]*\\': _WINDOWS_HINT,
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r"=\s*[-+]?\.\d": "write a digit before the decimal point",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "put text in quotes",
    rf"=[^#]*(?<![\w.\"']){NUMBER} ?{SYMBOL}\b": 'put a quantity in quotes, as in "5ms"',
}
_BARE_QUANTITY = re.compile(rf"(?<=[\[,=])\s*({NUMBER} ?{SYMBOL})\s*(?=[,\]}}])")
# From pydantic's words to a scenario's, in this order.
_PLAIN_WORDS = {
    r"^(Value error, |Input |List |Tuple )| after validation": "",
    r", unable to .*| or instance of \w+": "",
    "a valid dictionary": "a table",
    "a valid tuple": "a list",
    "a valid integer": "a whole number",
    "valid ": "",
}


def load_scenario(
    path: FilePath | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Override keys may be dotted, as in room.size.

    Overrides may name code, which is then imported. So they must not come from a file or a record.
    """
    return validate(with_code_found(merge(read_settings(path), overrides or {})))


def read_settings(path: FilePath | None) -> Settings:
    if path is None:
        return {}
    # Text pasted from a web page or a word processor brings no-break spaces along.
    text = read_text(path, max_bytes=MAX_SCENARIO_BYTES).replace("\u00a0", " ")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        settings = merge({}, tomllib.loads(text))
        _anchor_paths(settings, Path(path).parent)
        validate(settings)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {_with_line(str(error), text)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def merge(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    merged = dict(settings)
    for dotted, given in overrides.items():
        key, _, inner = dotted.partition(".")
        key = _spelled(key)
        value = {inner: _plain(given)} if inner else _plain(given)
        if key == "room" and isinstance(value, bool):
            value = {} if value else None
        elif key == "harvester" and isinstance(value, str):
            value = {"model": value}
        if isinstance(value, dict):
            earlier = merged[key] if isinstance(merged.get(key), dict) else {}
            if key == "harvester" and inner.startswith("where."):  # a column keeps its spelling
                column = {inner.removeprefix("where."): value[inner]}
                kept = earlier.get("where")
                value = {"where": kept | column if isinstance(kept, dict) else column}
            if key in SECTIONS:
                value = {_spelled(name): entry for name, entry in value.items()}
            if key == "harvester" and "model" in value:
                earlier = keys_for_model(_spelled(str(value["model"])), earlier)
            value = {**earlier, **value}
        merged[key] = value
    return merged


def validate(settings: Settings) -> Scenario:
    """Raises InputError for the first mistake, with its key, its reason and the nearest valid
    name."""
    try:
        return Scenario.model_validate(settings)
    except ValidationError as failure:
        raise InputError(_explained(failure.errors()[0])) from None


def _explained(error: Mapping[str, Any]) -> str:
    # pydantic's path also names the member of a union that it tried.
    parts = [part for part in error["loc"] if not re.match(r"<|list\[|str$", str(part))]
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    key = excerpt(path[1:], 80)
    if error["type"] == "extra_forbidden":
        return f"unknown key {key!r}{_nearest_key(parts)}"
    reason = "is missing" if error["type"] == "missing" else error["msg"]
    for pattern, plain in _PLAIN_WORDS.items():
        reason = re.sub(pattern, plain, reason)
    # A message about a quantity begins with it.
    if not isinstance(error["input"], dict | list) and not reason.startswith(("'", '"')):
        reason += f" (got {excerpt(repr(error['input']))})"
    setting = setting_of(".".join(map(str, parts)))
    if setting and setting.unit and error["type"].startswith(("greater_than", "less_than")):
        reason += f"; {advice_on(float(error['input']), setting.unit)}"
    if error["type"] == "literal_error":
        choices = re.findall(r"'([^']+)'", error["ctx"]["expected"])
        reason += f"; did you mean {nearest(str(error['input']), choices)!r}?"
    return f"{key}: {reason}"


def setting_of(dotted: str) -> Setting | None:
    """The setting that a key names or is an entry of, as room.size and power_caps.tag do."""
    key, *inner = map(_spelled, dotted.split("."))
    if key in SECTIONS and inner:
        return SECTIONS[key].declarations().get(inner[0])
    return Scenario.declarations().get(key)


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it reads as that, else the text itself.

    Quantities in its lists and tables need no quotes, which a shell would remove.
    """
    for toml in (text, _BARE_QUANTITY.sub(r'"\1"', text)):
        with contextlib.suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {toml}")["value"]
    return text.strip()


def _nearest_key(parts: list[int | str]) -> str:
    own = Scenario.names()
    places = {name: name for name in own}
    for section, model in SECTIONS.items():
        places |= {name: f"{section}.{name}" for name in model.model_fields}
    key = str(parts[-1]).partition(".")[0]
    if parts[0] == "device" and key in Device.model_fields:
        return f"; write a table by name as device.{key}={{NAME=NUMBER, NAME=NUMBER}}"
    if len(parts) > 1 and parts[-1] in own:
        return "; it belongs at the top of the file, above the first [table]"
    return f"; did you mean {places[nearest(str(parts[-1]), places)]!r}?"


def _spelled(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _plain(value: Any) -> Any:
    """Python's own types, for numpy's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _anchor_paths(table: Settings, folder: Path, group: type[Group] = Scenario) -> None:
    """Make the paths in a scenario relative to its folder."""
    for key, setting in group.declarations().items():
        value = table.get(key)
        if key in SECTIONS and isinstance(value, dict):
            _anchor_paths(value, folder, SECTIONS[key])
        elif setting.syntax is FILE and isinstance(value, str):
            if not value.isprintable():
                raise InputError(f"{key}: {value!r} holds an escape; {_WINDOWS_HINT}")
            if key == "channel" and names_a_function(value, str(folder)):
                raise InputError(f"{key}: {refusal_of_code(key, value)}")
            # A Path, since only text can be taken for code later. Path.expanduser would raise for
            # an unknown user.
            table[key] = folder / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111


def _with_line(message: str, text: str) -> str:
    if not (match := re.search(r"at line (\d+)", message)):
        return message
    line = text.split("\n")[int(match[1]) - 1].strip()
    hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    return f"{message}: {excerpt(line, 60)}{hint}"
