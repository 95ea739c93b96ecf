"""Files that hold named arrays: the chosen array, with the names that run along its axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cophase.channel_files.limits import MAX_ANTENNAS_OR_RECEIVERS, check_shape, shape_text
from cophase.channel_files.meaning.choosing import choose
from cophase.channel_files.meaning.halves import Joiner, unit_doubts
from cophase.channel_files.meaning.variable import STACKED, Variable, as_text
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, RawArray, Stored
from cophase.channel_files.vocabulary import Role, role_of
from cophase.wording import excerpt, listing
from protocol.errors import InputError

_ENDS = (Role.ANTENNA, Role.RECEIVER)
_NAME_FIELDS = ("name", "names", "id")


def read_variables(variables: Sequence[Variable], options: Options) -> Stored:
    """Choose the channel among `variables`, and read it with the names of its axes."""
    options.refuse_ports()
    contents = ((each.name or "the array", each.summary) for each in variables)
    options.inventory.add(contents, len(variables))
    chosen, warnings = choose(variables, options)
    first = chosen.variables[0]
    if not (chosen.pair and chosen.pair.is_polar):
        options.refuse(
            "degrees",
            because=f"{excerpt(chosen.name) or 'the array'} is not an amplitude with a phase",
        )
    joiner = Joiner(degrees=options.degrees)
    if chosen.pair:
        second = chosen.variables[1]
        values = joiner.join(chosen.pair, *_same_shape(first, second), (first.name, second.name))
    else:
        values = first.values()
    others = [each for each in variables if all(each is not used for used in chosen.variables)]
    # Names beside the channel come before those in other groups.
    others.sort(key=lambda variable: variable.group != first.group)
    dimensions = first.dimensions if any(first.dimensions) else _listed_axes(others, first)
    axes = _axes(others, dimensions, values.shape)
    names = {role: found for role in _ENDS if (found := _names_for(others, role))}
    used = " and ".join(excerpt(variable.name, 60) for variable in chosen.variables)
    notes = [f"variables {used}" if chosen.pair else f"variable {used}"] if used else []
    if left_out := [each.name for each in others if not _is_name_list(each)]:
        notes.append(f"not {listing(left_out, len(left_out), 4)}")
    warnings += _unit_doubts(others, joiner)
    if options.axes is None and not any(dimensions):
        warnings += _column_doubts(others, first)
    return Stored(values, axes, notes + joiner.notes, joiner.warnings + warnings, names)


def _listed_axes(others: Sequence[Variable], chosen: Variable) -> Sequence[str]:
    """The names of the axes, from a list called `dims` or the like beside the channel."""
    for each in others:
        is_list = each.leaf.lower() in ("dims", "axes", "dimensions") and _is_name_list(each)
        if is_list and each.group == chosen.group and each.size == len(chosen.shape):
            names = [name.strip() for name in _texts(each)]
            if all(map(role_of, names)):
                return names
    return ()


def _unit_doubts(others: Sequence[Variable], joiner: Joiner) -> list[str]:
    units = [each for each in others if "unit" in each.leaf.lower() and _is_name_list(each)]
    texts = (text for each in units[:10] if each.size < 10 for text in _texts(each))
    return unit_doubts(texts, joiner.notes)


def _column_doubts(others: Sequence[Variable], chosen: Variable) -> list[str]:
    """A list of gains beside a list as long of receivers or times is not a list of antennas."""
    if not chosen.size == max(chosen.shape, default=1) > 1:
        return []
    for each in others:
        is_shape = each.leaf.lower() in ("shape", "size", "dims") and each.is_real
        if is_shape and 1 < each.size <= 32 and (each.values() > 1).sum() > 1:
            return [
                f"{excerpt(each.name)} suggests that the gains are a flattened array, but they "
                "were read as one list of antennas; store them with their axes"
            ]
    return [
        f"{excerpt(each.name)} has a number for each gain, but the gains were read as one list of "
        "antennas; name the axis with --axes, or save the lists as the columns of a table"
        for each in others
        if each.is_real and each.shape == chosen.shape
        if role_of(each.leaf) in (Role.RECEIVER, Role.BLOCK, Role.PATH)
    ][:1]


def _axes(
    others: Sequence[Variable], dimensions: Sequence[str], shape: Sequence[int]
) -> list[Axis]:
    if len(dimensions) != len(shape):
        dimensions = [""] * len(shape)
    axes = [
        _stacked_axis(others if dimensions.count(dimension) == 1 else [], dimension, size)
        if dimension.endswith(STACKED)
        else replace(_axis(others, dimension, size), title=dimension)
        for dimension, size in zip(dimensions, shape, strict=True)
    ]
    long = [index for index, size in enumerate(shape) if size > 1]
    # A cell of vectors has one for each receiver.
    if len(long) == 2 and axes[long[0]].is_stacked and not axes[long[0]].usual_role:
        axes[long[0]] = replace(axes[long[0]], usual_role=Role.RECEIVER)
    return axes


def _stacked_axis(variables: Sequence[Variable], dimension: str, size: int) -> Axis:
    """The axis over the entries of a cell or a struct array, whose fields may name them."""
    title = dimension.removesuffix(STACKED)
    role = role_of(title)
    # Anything can be called a run or a measurement, so such a name is only a hint.
    axis = Axis(role if role in _ENDS else None, usual_role=role, title=title, is_stacked=True)
    fields = [each for each in variables if each.size == size > 1]
    fields = [each for each in fields if each.dimensions[:1] == (dimension,)]
    for field in sorted(fields, key=lambda each: role_of(each.leaf) not in _ENDS):
        own_role = role_of(field.leaf) if role_of(field.leaf) in _ENDS else None
        is_names = own_role or field.leaf.lower() in _NAME_FIELDS
        if is_names and (_is_name_list(field) or field.is_real):
            names = _texts(field)
            if len(set(names)) == size and all(names):
                return replace(axis, role=own_role or axis.role, names=names)
    return axis


def _same_shape(first: Variable, second: Variable) -> tuple[RawArray, RawArray]:
    if first.dimensions == second.dimensions and first.shape == second.shape:
        return first.values(), second.values()
    if first.dimensions != second.dimensions or not any(first.dimensions):
        raise InputError(
            f"{excerpt(first.name)} ({shape_text(first.shape)}) and {excerpt(second.name)} "
            f"({shape_text(second.shape)}) belong together, but their axes differ"
        )
    # Along an unlimited NetCDF dimension, one half may lack the last records.
    shape = tuple(map(max, first.shape, second.shape))
    check_shape(shape)
    padded = np.full((2, *shape), np.nan)
    for half, variable in zip(padded, (first, second), strict=True):
        half[tuple(map(slice, variable.shape))] = variable.values()
    return padded[0], padded[1]


def _is_name_list(variable: Variable) -> bool:
    is_list = variable.size == max(variable.shape, default=1) <= MAX_ANTENNAS_OR_RECEIVERS
    return variable.dtype.kind in "SU" and is_list


def _texts(variable: Variable) -> list[str]:
    return [as_text(item) for item in variable.values().flat]


def _names_for(variables: Sequence[Variable], role: Role) -> Sequence[str] | None:
    lists = [
        variable
        for variable in variables
        if _is_name_list(variable) and role_of(variable.leaf) == role and not variable.is_stacked
    ]
    return _texts(max(lists, key=lambda variable: variable.size)) if lists else None


def _axis(variables: Sequence[Variable], dimension: str, size: int) -> Axis:
    """An axis with the role of its dimension, and any names or numbers that run along it."""
    role = role_of(dimension)
    if not dimension or role not in (None, *_ENDS) or size > MAX_ANTENNAS_OR_RECEIVERS:
        return Axis(role)
    along = [
        each
        for each in variables
        if each.shape == (size,) and dimension in (each.leaf, *each.dimensions)
    ]
    for variable in along:
        is_names = (
            variable.leaf == dimension
            or role_of(variable.leaf)
            or variable.leaf.lower() in _NAME_FIELDS
        )
        if _is_name_list(variable) and is_names:
            return Axis(role or role_of(variable.leaf), _texts(variable))
    numbered = [each for each in along if each.leaf == dimension and each.dtype.kind in "iu"]
    if numbered and np.isfinite(numbers := numbered[0].values()).all():
        return Axis(role, [f"{number:.0f}" for number in numbers])
    return Axis(role)
