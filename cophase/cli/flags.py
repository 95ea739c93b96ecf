"""Turns settings into flags, so that each is the same in every command that takes it."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cophase.cli.common import assignments, warn_of_one_unit
from cophase.quantities import how_to_write
from cophase.settings.declaring import Group, Setting
from cophase.settings.kinds import Syntax
from cophase.settings.loading import SECTIONS, Settings, parse_value, setting_of
from cophase.settings.scenario import GROUPS

Command = Callable[..., None]

_SET = Setting("set", "Such as `room.size=6,4,3`. May be repeated.", "", "", Syntax("KEY=VALUE"))
_SETTINGS = {key: setting for group in GROUPS for key, setting in group.declarations().items()}
_SETTINGS["set"] = _SET
_PANELS = {key: group.title for group in GROUPS for key in group.names()}


def scenario_flags(*wanted: type[Group] | str) -> Callable[[Command], Command]:
    """Give a command the flags of these groups and keys. The key "set" adds `--set`.

    The command receives the flags that were used as its `overrides` argument.
    """
    keys = [key for each in wanted for key in ([each] if isinstance(each, str) else each.names())]

    def decorate(command: Command) -> Command:
        def wrapper(**given: Any) -> None:
            overrides = _overrides({key: given.pop(key) for key in keys})
            command(**given, overrides=overrides)

        own = inspect.signature(command).parameters.values()
        parameters = [each for each in own if each.name != "overrides"]
        parameters += [_parameter(_SETTINGS[key]) for key in keys]
        wrapper.__doc__ = command.__doc__
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


def _parameter(setting: Setting) -> inspect.Parameter:
    unit = f" Give {how_to_write(setting.unit)}." if setting.unit else ""
    default = f" Default: {setting.default}." if setting.default else ""
    option = typer.Option(
        f"--{setting.key.replace('_', '-')}",
        metavar=setting.syntax.placeholder,
        help=setting.help + unit + default,
        rich_help_panel=_PANELS.get(setting.key, "Any scenario key"),
        show_default=False,
    )
    is_switch = setting.syntax.placeholder is None
    return inspect.Parameter(
        setting.key,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if is_switch else None,
        annotation=Annotated[bool, option] if is_switch else Annotated[list[str] | None, option],
    )


def _overrides(given: dict[str, Any]) -> Settings:
    by_set = {
        key: _set_value(key, text) for key, text in assignments("--set", given.pop("set", None))
    }
    by_flag = {
        key: True if texts is True else _parsed(_SETTINGS[key], texts)
        for key, texts in given.items()
        if texts
    }
    return by_flag | by_set


def _set_value(key: str, text: str) -> object:
    """TOML, or else what the setting's own flag would take."""
    value, setting = parse_value(text), setting_of(key)
    is_in_section = key.lower().partition(".")[0] in SECTIONS
    is_entry = key.count(".") > (1 if is_in_section else 0)  # as power_caps.tag is
    is_toml = value != text.strip()
    return _parsed(setting, [value]) if setting and not (is_entry or is_toml) else value


def _parsed(setting: Setting, texts: list[str]) -> object:
    if setting.unit:
        warn_of_one_unit(setting.key, texts[-1])
    return setting.syntax.parse(texts)
