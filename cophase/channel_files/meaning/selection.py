"""--select: one entry of an axis, whether the file or --axes gave the axis its name."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cophase.channel_files.meaning.cleaning import tidy_name
from cophase.channel_files.stored import Stored
from cophase.channel_files.vocabulary import Role, axis_words, role_of
from cophase.wording import excerpt, listing
from protocol.errors import InputError


def titled(name: str, titles: Mapping[int, str]) -> list[int]:
    """The axes called `name`, else those that have it in their name, as num_time_steps has time."""
    wanted = axis_words(name)
    same = [axis for axis, title in titles.items() if wanted and axis_words(title) == wanted]
    return same or [
        axis
        for axis, title in titles.items()
        if wanted and wanted < axis_words(title) and role_of(name) == role_of(title)
    ]


def pick_entries(
    stored: Stored, roles: Mapping[int, Role], asked: Mapping[int, str], select: Mapping[str, int]
) -> dict[int, int]:
    """The index to keep on each selected axis. `asked` holds the names from --axes.

    What was picked is added to the notes of `stored`.
    """
    picks: dict[int, int] = {}
    for name, index in select.items():
        axes = _axes_called(name, stored, roles, asked)
        sizes = [stored.values.shape[axis] for axis in axes]
        option = f"--select {excerpt(name)}={index}"
        if picks.keys() & set(axes):
            raise InputError(f"{option} names an axis that is already selected")
        if index >= math.prod(sizes):
            raise InputError(
                f"{option} is past the end: the entries are 0 to {math.prod(sizes) - 1}"
            )
        picks.update(zip(axes, map(int, np.unravel_index(index, sizes)), strict=True))
        labels = stored.axes[axes[0]].names if len(axes) == 1 else None
        label = f" ('{excerpt(labels[index])}')" if labels else ""
        stored.notes.append(f"only {excerpt(name)} {index}{label} of 0 to {math.prod(sizes) - 1}")
        stored.warnings += _numbering_doubts(name, index, labels or ())
    return picks


def _axes_called(
    name: str, stored: Stored, roles: Mapping[int, Role], asked: Mapping[int, str]
) -> list[int]:
    in_file = {axis: each.title for axis, each in enumerate(stored.axes) if each.title}
    role = role_of(name)
    # Time is not another word for subcarrier, though tx is one for antenna.
    by_role = role != Role.BLOCK or axis_words(name) == {"block"}
    axes = (
        titled(name, asked)
        or titled(name, in_file)
        or [axis for axis in sorted(roles) if by_role and roles[axis] == role]
    )
    if not axes or any(roles.get(axis) == Role.COMPLEX for axis in axes):
        known = [
            asked.get(axis) or in_file.get(axis) or roles[axis]
            for axis in sorted(roles)
            if roles[axis] != Role.COMPLEX
        ]
        raise InputError(
            f"--select: no axis is called '{excerpt(name)}'; found "
            f"{listing(known, len(known)) or 'none'}, and --axes gives them other names"
        )
    return axes


def _numbering_doubts(name: str, index: int, labels: Sequence[str]) -> list[str]:
    numbers = [tidy_name(label) for label in labels]
    if str(index) not in numbers or numbers[index] == str(index):
        return []
    return [
        f"--select counts from 0, so it took the {excerpt(name)} that the file calls "
        f"'{excerpt(labels[index])}'; for the one called '{index}', pass "
        f"--select {excerpt(name)}={numbers.index(str(index))}"
    ]
