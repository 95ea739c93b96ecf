"""How a setting is declared, and how flags, sweeps and the manual read that declaration."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from cophase.quantities import in_unit
from cophase.settings.kinds import FILE, Syntax


@dataclass(frozen=True)
class About:
    """What users are told of a setting. It goes last in the setting's `Annotated[…]`."""

    help: str
    unit: str = ""
    default: str = ""  # in words, where the default follows from other settings


@dataclass(frozen=True)
class Setting:
    """One declaration, as its readers need it."""

    key: str
    help: str
    unit: str
    default: str  # empty for a setting that is off or absent by default
    syntax: Syntax

    def with_plain_numbers(self, value: Any) -> Any:
        """A value of this setting, with each quantity in it as a number of the setting's unit."""
        is_file_name = self.syntax is FILE and isinstance(value, str)
        return in_unit(value, self.unit) if self.unit and not is_file_name else value


class Group(BaseModel):
    """Settings that belong together: one panel of `--help`, and one table of the manual."""

    # Deferred, because the air only unpickles a scenario and starts sooner without a validator.
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True
    )
    title: ClassVar[str]

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """The keys, as a scenario file spells them."""
        return tuple(field.alias or name for name, field in cls.model_fields.items())

    @field_validator("*", mode="before")
    @classmethod
    def _read_quantities(cls, value: Any, field: ValidationInfo) -> Any:
        setting = cls.declarations().get(field.field_name or "")
        return setting.with_plain_numbers(value) if setting else value

    @classmethod
    @cache
    def declarations(cls) -> dict[str, Setting]:
        """By key."""
        hints = get_type_hints(cls, include_extras=True)
        settings = []
        for name, field in cls.model_fields.items():
            about: About = get_args(hints[name])[-1]
            syntax = _syntax_of(hints[name]) or Syntax(about.unit.upper() or "VALUE")
            default = about.default or _as_toml(field.default)
            settings.append(Setting(field.alias or name, about.help, about.unit, default, syntax))
        return {setting.key: setting for setting in settings}


def _syntax_of(hint: Any) -> Syntax | None:
    """The outermost one, since a list of counts is not written like a count."""
    if isinstance(hint, Syntax):
        return hint
    return next(filter(None, map(_syntax_of, reversed(get_args(hint)))), None)


def _as_toml(value: object) -> str:
    if isinstance(value, str):
        return f'`"{value}"`'
    if isinstance(value, tuple):
        return f"`[{', '.join(map(_as_toml, value))}]`"
    return f"{value:g}".replace("e+0", "e") if type(value) in (int, float) else ""
