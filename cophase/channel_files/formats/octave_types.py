"""What the name of a type means, in all of Octave's own formats."""

import re
from enum import Enum, auto

from cophase.channel_files.meaning.variable import Variable, not_numbers
from cophase.wording import excerpt


class Kind(Enum):
    NUMBERS = auto()
    TEXT = auto()
    CELL = auto()
    STRUCT = auto()
    STRUCT_ARRAY = auto()
    IGNORED = auto()  # cannot be a channel
    UNREAD = auto()  # might be one


_KINDS = {
    r"(float )?(complex )?(scalar|matrix)|u?int(8|16|32|64) (scalar|matrix)|null_matrix": (
        Kind.NUMBERS
    ),
    r"(null_)?(sq_)?string": Kind.TEXT,
    r"cell": Kind.CELL,
    r"scalar struct": Kind.STRUCT,
    r"struct": Kind.STRUCT_ARRAY,
    r"bool( matrix)?|(double_)?range|function handle": Kind.IGNORED,
}


def kind_of(type_name: str) -> Kind:
    found = (kind for pattern, kind in _KINDS.items() if re.fullmatch(pattern, type_name))
    return next(found, Kind.UNREAD)


def unread(type_name: str) -> Variable:
    is_ignored = kind_of(type_name) == Kind.IGNORED
    return not_numbers("" if is_ignored else f"of the type {excerpt(type_name)}")
