"""The settings that set a run apart from the defaults, also as flags that repeat it."""

import json
from typing import Any

from cophase.analysis.sweep.points import NO_EFFECT
from cophase.records.run import Run
from cophase.settings.loading import SECTIONS
from cophase.settings.room import Room
from cophase.settings.scenario import OutputSettings, Scenario


def chosen_settings(run: Run) -> dict[str, Any]:
    """By dotted key. The seed and a room's size are always among them."""
    defaults = _flattened(Scenario(room=Room()).model_dump(by_alias=True)) | {"room": None}
    always = ("seed", "room.size")
    return {
        key: value
        for key, value in _flattened(run.settings).items()
        if key not in OutputSettings.names() and (key in always or value != defaults.get(key))
    }


def sweep_flags(run: Run, without: tuple[str, ...]) -> list[str]:
    """The words that give `cophase sweep` the run's scenario, but for some keys and sections."""
    words = []
    for key, value in chosen_settings(run).items():
        if key.partition(".")[0] not in (*NO_EFFECT, *without) and value is not None:
            words += ["--set", f"{key}={_toml(value)}"]
    return words


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_toml(key)}={_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _flattened(settings: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_section = key in SECTIONS and value
        flat |= (
            {f"{key}.{name}": entry for name, entry in value.items()}
            if is_section
            else {key: value}
        )
    return flat
