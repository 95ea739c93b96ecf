"""Which stored axis is which, and the array turned to blocks × receivers × antennas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from cophase.channel_files.limits import MAX_ANTENNAS_OR_RECEIVERS, shape_text
from cophase.channel_files.meaning.axis_doubts import guess_doubts, how_to_name
from cophase.channel_files.meaning.halves import from_parts
from cophase.channel_files.meaning.selection import pick_entries
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, RawArray, Stored
from cophase.channel_files.vocabulary import Role, role_of
from cophase.wording import excerpt
from protocol.arrays import ComplexArray
from protocol.errors import InputError

CHANNEL_ORDER = (Role.BLOCK, Role.RECEIVER, Role.ANTENNA)
Roles = dict[int, Role]


def arrange(stored: Stored, options: Options) -> Stored:
    """The same channel as B×K×N complex gains, with a note on how its axes were read.

    The roles are those of --axes, else the file's, else a guess.
    """
    if 0 in stored.values.shape:
        raise InputError(f"the channel is empty: its shape is {shape_text(stored.values.shape)}")
    if options.axes is not None:
        stored = _with_implied_axes(stored, [role_of(name) for name in options.axes])
    shape = stored.values.shape
    in_file = _roles_in_file(stored)
    asked: dict[int, str] = {}
    roles: Roles
    if options.axes is not None:
        asked = _asked_names(shape, options.axes, in_file)
        roles = {axis: role for axis, role in in_file.items() if role == Role.COMPLEX}
        roles |= {axis: role for axis, name in asked.items() if (role := role_of(name))}
        source = "from --axes"
        stored.warnings += [
            f"--axes overrides the file, which has another axis as {role}"
            for axis, role in in_file.items()
            if roles.get(axis, role) != role and role != stored.axes[axis].usual_role
        ][:1]
    else:
        roles = _guess_roles(shape, in_file)
        is_guess = any(
            shape[axis] > 1 and (axis not in in_file or _is_assumed(stored.axes[axis]))
            for axis in roles
        )
        source = "assumed; --axes changes it" if is_guess else "from the file"
        stored.warnings += guess_doubts(stored, roles, in_file)
    # An axis of length 1 can still hold the name of the only antenna or receiver.
    spare = [role for role in (Role.ANTENNA, Role.RECEIVER) if role not in roles.values()]
    named = [axis for axis in range(len(shape)) if axis not in roles and stored.axes[axis].names]
    roles |= {
        axis: spare.pop()
        for axis in named
        if spare and in_file.get(axis) not in (Role.BLOCK, Role.PATH)
    }
    long = [axis for axis in sorted(roles) if shape[axis] > 1]
    order = ",".join(roles[axis] for axis in long)
    stored.notes.append(
        f"stored as {shape_text(shape)} with axes {order} ({source})" if order else "a single value"
    )
    for axis in long:
        if roles[axis] != Role.COMPLEX:
            _offer_selection(stored, axis, roles, asked, options)
    picks = pick_entries(stored, roles, asked, options.select)
    kept = tuple(
        slice(picks[axis], picks[axis] + 1) if axis in picks else slice(None)
        for axis in range(len(shape))
    )
    values = _in_channel_order(stored.values[kept] if picks else stored.values, roles)
    blocks = _paths_summed(values, stored)
    if not np.iscomplexobj(stored.values) and Role.COMPLEX not in roles.values():
        stored.warnings.append(
            "the values are all real, so every phase is 0 or π, and they may not be a channel; if "
            "real and imaginary parts alternate along the last axis, end --axes with 'complex'"
        )
    axes = [Axis(role, _names(stored, roles, role, kept)) for role in CHANNEL_ORDER]
    return Stored(blocks, axes, stored.notes, stored.warnings)


def _is_assumed(axis: Axis) -> bool:
    return axis.is_stacked and axis.role is None


def _offer_selection(
    stored: Stored, axis: int, roles: Roles, asked: Mapping[int, str], options: Options
) -> None:
    title = stored.axes[axis].title
    name = asked.get(axis) or (title if title.isidentifier() else roles[axis])
    options.inventory.offer(
        f"--select {excerpt(name)}=INDEX", "one entry of that axis, counted from 0"
    )


def _with_implied_axes(stored: Stored, asked: Sequence[Role | None]) -> Stored:
    """Add the axes that --axes names, and that the file has folded into another or left off."""
    shape = stored.values.shape
    long = [axis for axis, size in enumerate(shape) if size > 1]
    is_real = not np.iscomplexobj(stored.values)
    if Role.COMPLEX in asked:
        place = asked.index(Role.COMPLEX)
        fits = len(asked) == len(shape) and shape[place] == 2
        for counted in (long, list(range(len(shape)))):
            if is_real and counted and not fits and len(asked) == len(counted) + 1:
                return _with_complex_axis(stored, counted, place)
    # MATLAB does not store last axes of length 1.
    extra = asked[len(shape) :]
    if stored.blocks_often_last and extra and set(extra) <= {Role.BLOCK, Role.PATH}:
        values = stored.values.reshape(shape + (1,) * len(extra))
        return replace(stored, values=values, axes=[*stored.axes, *[Axis()] * len(extra)])
    return stored


def _with_complex_axis(stored: Stored, counted: list[int], place: int) -> Stored:
    """Split an axis: into alternating parts if `complex` comes last, else into two halves."""
    shape, is_last = stored.values.shape, place == len(counted)
    axis = counted[-1] if is_last else counted[place]
    if shape[axis] % 2:
        raise InputError(
            f"--axes: an axis of length {shape[axis]} cannot hold real and imaginary parts"
        )
    sizes = (shape[axis] // 2, 2) if is_last else (2, shape[axis] // 2)
    how = "alternate" if is_last else "are the first and the second half"
    stored.notes.append(f"real and imaginary parts {how} along the axis of length {shape[axis]}")
    return replace(
        stored,
        values=stored.values.reshape(shape[:axis] + sizes + shape[axis + 1 :]),
        axes=[*stored.axes[:axis], Axis(), Axis(), *stored.axes[axis + 1 :]],
    )


def _roles_in_file(stored: Stored) -> Roles:
    """Roles from the axes' names, then from lists of names, then from the format's habit."""
    shape = stored.values.shape
    roles = {index: axis.role for index, axis in enumerate(stored.axes) if axis.role}
    for role, names in stored.names.items():
        fitting = [
            axis for axis, size in enumerate(shape) if size == len(names) and axis not in roles
        ]
        # A single text, such as antenna = "patch", says nothing about the axes.
        if len(names) > 1 and len(fitting) == 1 and role not in roles.values():
            roles[fitting[0]] = role
    for index, axis in enumerate(stored.axes):
        if axis.usual_role and index not in roles and axis.usual_role not in roles.values():
            roles[index] = axis.usual_role
    return roles


def _asked_names(shape: Sequence[int], asked: Sequence[str], in_file: Roles) -> dict[int, str]:
    # The library that wrote the file may have added a complex axis that the user never sees.
    hidden = None if Role.COMPLEX in map(role_of, asked) else Role.COMPLEX
    every = [axis for axis in range(len(shape)) if not hidden or in_file.get(axis) != hidden]
    long = [axis for axis in every if shape[axis] > 1]
    if len(asked) not in (len(long), len(every)):
        raise InputError(
            f"--axes gives {len(asked)} names, but the data is {shape_text(shape)} "
            f"and needs {len(long)}: one for each axis that is longer than 1"
        )
    return dict(zip(long if len(asked) == len(long) else every, asked, strict=True))


def _guess_roles(shape: Sequence[int], in_file: Roles) -> Roles:
    """Give the remaining long axes their roles: antennas last, then receivers, then blocks."""
    # B×1×N is a stack for one receiver.
    if not in_file and [size > 1 for size in shape] == [True, False, True]:
        return dict(enumerate(CHANNEL_ORDER))
    unknown = [axis for axis, size in enumerate(shape) if size > 1 and axis not in in_file]
    free = [role for role in CHANNEL_ORDER[1:] if role not in in_file.values()]
    blocks = len(unknown) - len(free)
    if blocks > 1 and free:
        raise InputError(
            f"cannot tell which axis of {shape_text(shape)} is which; {how_to_name(shape)}"
        )
    return in_file | dict(
        zip(reversed(unknown), reversed([Role.BLOCK] * blocks + free), strict=False)
    )


def _names(
    stored: Stored, roles: Roles, role: Role, kept: tuple[slice, ...]
) -> Sequence[str] | None:
    """The names along the axes of one role, joined as the axes are, and after any selection."""
    shape = stored.values.shape
    group = [axis for axis in sorted(roles) if roles[axis] == role]
    long = [axis for axis in group if shape[axis] > 1]
    if role == Role.BLOCK:
        return None
    if not long:
        named = (names for axis in reversed(group) if (names := stored.axes[axis].names))
        return next(named, stored.names.get(role))
    sizes, listed = [shape[axis] for axis in long], stored.names.get(role)
    is_listed = listed is not None and len(listed) == math.prod(sizes)
    has_names = [bool(stored.axes[axis].names) for axis in long]
    if all(has_names) or (any(has_names) and not is_listed):
        parts = [(stored.axes[i].names or range(shape[i]))[kept[i]] for i in long]
        return ["-".join(map(str, each)) for each in product(*parts)]
    if not is_listed:
        return listed
    return list(np.array(listed, object).reshape(sizes)[tuple(kept[i] for i in long)].flat)


def _paths_summed(values: ComplexArray, stored: Stored) -> ComplexArray:
    """From B×K×N×paths. What was done is added to the notes of `stored`."""
    if values.shape[-1] == 1:
        return np.require(values[..., 0], np.complex128, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    stored.notes.append(f"{values.shape[-1]:,} paths summed")
    missing = np.isnan(values)
    sums = np.asarray(values.sum(axis=-1, dtype=np.complex128, where=~missing), order="C")
    is_empty = missing.all(axis=-1)
    sums[is_empty] = np.nan
    sums[np.isinf(values).any(axis=-1)] = np.inf
    if count := np.count_nonzero(missing[~is_empty]):
        stored.warnings.append(f"paths that are NaN or empty are left out of the sums: {count:,}")
    return sums


def _in_channel_order(values: RawArray, roles: Roles) -> ComplexArray:
    """B×K×N×paths. Of axes with the same role, the later runs fastest."""
    groups = {role: [axis for axis in sorted(roles) if roles[axis] == role] for role in Role}
    sizes = {
        role: math.prod(values.shape[axis] for axis in group) for role, group in groups.items()
    }
    for role in (Role.RECEIVER, Role.ANTENNA):
        if sizes[role] > MAX_ANTENNAS_OR_RECEIVERS:
            raise InputError(
                f"too large: {sizes[role]:,} {role}s, "
                f"and the limit is {MAX_ANTENNAS_OR_RECEIVERS:,}"
            )
    order = [axis for group in groups.values() for axis in group]
    order += [axis for axis in range(values.ndim) if axis not in roles]
    values = values.transpose(order).reshape(tuple(sizes.values()))
    if not groups[Role.COMPLEX]:
        return values[..., 0]
    if sizes[Role.COMPLEX] != 2 or np.iscomplexobj(values):
        raise InputError(
            "the 'complex' axis must hold two real numbers: "
            "the real and the imaginary part; see --axes"
        )
    return from_parts(values[..., 0], values[..., 1])
