"""Warnings about axes whose meaning was guessed. No order is advised without its condition."""

from collections.abc import Mapping, Sequence

from cophase.channel_files.limits import shape_text
from cophase.channel_files.stored import Stored
from cophase.channel_files.vocabulary import Role, axis_words
from cophase.wording import excerpt, listing

# More unnamed antennas than this are more likely the samples of a recording.
_MOST_IN_A_LIST, _MOST_IN_A_MATRIX = 255, 1024


def how_to_name(shape: Sequence[int]) -> str:
    long = [size for size in shape if size > 1]
    return (
        f"say with --axes what the axes of length {listing(long, len(long), 12)} run over, in that "
        "order; each may be antenna, block, complex, path, receiver, subcarrier or time"
    )


def guess_doubts(
    stored: Stored, roles: Mapping[int, Role], in_file: Mapping[int, Role]
) -> list[str]:
    """`roles` is how the axes are read, and `in_file` the part of it that is not a guess."""
    shape = stored.values.shape
    guessed = {axis: role for axis, role in roles.items() if axis not in in_file}
    for axis, each in enumerate(stored.axes):
        if each.is_stacked and each.role is None and shape[axis] > 1:
            return [
                f"the {shape[axis]:,} entries of {excerpt(each.title) or 'a cell or list'} were "
                f"stacked as {roles[axis]}s, which is a guess; {how_to_name(shape)}"
            ]
    count = len(shape) - list(in_file.values()).count(Role.COMPLEX)
    if count > 3 and guessed:
        return [
            f"{shape_text(shape)} has {count} axes, and the file does not say which is which, "
            f"so they were guessed; {how_to_name(shape)}"
        ]
    for axis, role in guessed.items():
        title = stored.axes[axis].title
        # A name such as dim_0 or d3 says nothing, but one such as delay may say something else.
        if shape[axis] > 1 and any(len(word) > 1 and word.isalpha() for word in axis_words(title)):
            return [f"the axis '{excerpt(title)}' was read as {role}s; {how_to_name(shape)}"]
    return _order_doubts(stored, roles, guessed) + _sample_doubts(stored, roles)


def _order_doubts(
    stored: Stored, roles: Mapping[int, Role], guessed: Mapping[int, Role]
) -> list[str]:
    shape = stored.values.shape
    sizes = {role: shape[axis] for axis, role in guessed.items()}
    receivers, antennas = sizes.get(Role.RECEIVER), sizes.get(Role.ANTENNA)
    if not receivers or not antennas:
        return []
    if receivers == 1:
        return [
            f"{shape_text(shape)} was read as blocks for one receiver; "
            "if the first axis is receivers, pass --axes receiver,antenna"
        ]
    if Role.BLOCK in sizes and stored.blocks_often_last:
        return [
            "blocks were taken to come first, but MATLAB code often has them last; if the axes "
            "are receivers, antennas and blocks, pass --axes receiver,antenna,block"
        ]
    if receivers < antennas:
        return []
    doubt = (
        "the matrix is square, which hides a wrong guess of its axes"
        if receivers == antennas
        else f"read as {receivers} receivers and only {antennas} antennas"
    )
    swap = {Role.ANTENNA: Role.RECEIVER, Role.RECEIVER: Role.ANTENNA}
    swapped = ",".join(swap.get(roles[i], roles[i]) for i in sorted(roles) if shape[i] > 1)
    return [f"{doubt}; if antennas come before receivers, pass --axes {swapped}"]


def _sample_doubts(stored: Stored, roles: Mapping[int, Role]) -> list[str]:
    shape = stored.values.shape
    long = {axis: role for axis, role in roles.items() if shape[axis] > 1 and role != Role.COMPLEX}
    if set(long.values()) == {Role.BLOCK}:
        return [
            "there is only one antenna and one receiver, so these may be raw samples or the "
            f"sweep of one link; if not, {how_to_name(shape)}"
        ]
    most = _MOST_IN_A_LIST if len(long) == 1 else _MOST_IN_A_MATRIX
    return [
        f"{shape[axis]:,} values in a row were read as antennas, but may be raw samples or "
        f"subcarriers; {how_to_name(shape)}"
        for axis, role in long.items()
        if role == Role.ANTENNA and shape[axis] > most
        if not (stored.axes[axis].role or stored.axes[axis].names or role in stored.names)
    ]
