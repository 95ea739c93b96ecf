"""From a path to a Channel: read the format, order the axes, and check the names and values."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cophase.channel_files.channel import Channel
from cophase.channel_files.formats.recognising import read_stored
from cophase.channel_files.inventory import Inventory
from cophase.channel_files.meaning.axes import CHANNEL_ORDER, arrange
from cophase.channel_files.meaning.axis_doubts import how_to_name
from cophase.channel_files.meaning.cleaning import checked_names, zero_missing
from cophase.channel_files.options import (
    Options,
    parse_axes,
    parse_frequency,
    parse_ports,
    parse_select,
)
from cophase.channel_files.stored import Stored
from cophase.channel_files.vocabulary import Role
from cophase.quantities import in_unit
from cophase.user_files.reading import FilePath, opened
from cophase.wording import excerpt
from protocol.errors import InputError

logger = logging.getLogger("cophase")


def load_channel(
    path: FilePath,
    *,
    axes: str | Sequence[str] | None = None,
    select: str | Mapping[str, int] | None = None,
    variable: str | None = None,
    degrees: bool = False,
    conjugate: bool = False,
    antenna_ports: str | Sequence[int] | None = None,
    receiver_ports: str | Sequence[int] | None = None,
    frequency_hz: float | str | None = None,
) -> Channel:
    """Read a channel from NumPy, MATLAB, Octave, HDF5, NetCDF, Touchstone, Excel, JSON or text.

    The content decides the format. How the file was read, and any warnings, are logged on the
    `cophase` logger. Missing data counts as zero gain.

    Args:
        path: The file.
        axes: The stored axes that are longer than 1, such as "antenna,receiver,block". The
            default is what the file calls them, else K×N or B×K×N. A "path" axis is summed, and
            several "antenna" or "receiver" axes are joined.
        select: The one entry to keep of each of these axes, counted from 0, such as {"time": 0}.
        variable: Which array, sheet or column is the channel, if several could be.
        degrees: Phases with no unit are in degrees, not radians.
        conjugate: The file holds the conjugate of the channel.
        antenna_ports: The antennas' ports in S-parameters, counted from 1, such as "1-8,12".
        receiver_ports: The receivers' ports, in the same form.
        frequency_hz: The frequency of the S-parameters, if the file has several.

    Returns:
        The gains, the names of the antennas and receivers, and the lines that were logged.

    Raises:
        InputError: A ValueError of one line. The file is missing, damaged, ambiguous or too
            large, or an option is bad or does not apply to it.
    """
    channel = read_channel(
        path,
        Inventory(),
        axes=axes,
        select=select,
        variable=variable,
        degrees=degrees,
        conjugate=conjugate,
        antenna_ports=antenna_ports,
        receiver_ports=receiver_ports,
        frequency_hz=frequency_hz,
    )
    logger.info("%s", channel.description)
    for warning in channel.warnings:
        logger.warning("%s", warning)
    return channel


def read_channel(path: FilePath, inventory: Inventory, **given: Any) -> Channel:
    """`load_channel` with all of its options given. It logs nothing, and fills the inventory."""
    options = Options(
        axes=parse_axes(given["axes"]),
        select=parse_select(given["select"]),
        variable=None if given["variable"] is None else str(given["variable"]),
        degrees=bool(given["degrees"]),
        antenna_ports=parse_ports(given["antenna_ports"], "--antenna-ports"),
        receiver_ports=parse_ports(given["receiver_ports"], "--receiver-ports"),
        frequency_hz=parse_frequency(in_unit(given["frequency_hz"], "Hz")),
        inventory=inventory,
    )
    # Overflow leaves an infinity, which is reported with its place.
    with opened(path) as file, np.errstate(all="ignore"):
        name = Path(os.fsdecode(path))
        try:
            stored = read_stored(file, name.suffix, options)
            source = f"{excerpt(name.name, 80)} as {inventory.format}"
            return _make_channel(stored, source, options, bool(given["conjugate"]))
        except MemoryError:
            raise InputError("too large for the memory that is free") from None


def _refuse_plain_list(stored: Stored, options: Options) -> None:
    """Real gains are rare and seldom above 1, while lists of degrees or decibels are common."""
    values = stored.values
    if not stored.may_be_any_list or options.axes or options.variable or np.iscomplexobj(values):
        return
    is_list = values.size == max(values.shape, default=1) > 1
    if is_list and stored.axes[-1].role != Role.COMPLEX and (abs(values) > 1).any():
        raise InputError(
            f"this {options.inventory.format} holds one list of real numbers, such as phases or "
            "levels, and a channel needs amplitudes and phases; only if they are real gains, "
            "pass --axes antenna"
        )


def _make_channel(stored: Stored, source: str, options: Options, conjugate: bool) -> Channel:
    _refuse_plain_list(stored, options)
    if stored.values.size > 1 and not (options.antenna_ports or options.receiver_ports):
        options.inventory.offer("--axes NAMES", how_to_name(stored.values.shape))
    arranged = arrange(stored, options)
    if "phase in radians" in " ".join(arranged.notes):
        options.inventory.offer("--degrees", "phases with no unit are degrees")
    if not conjugate:
        options.inventory.offer("--conjugate", "the file holds the conjugate of the channel")
    blocks, notes, warnings = arranged.values, arranged.notes, arranged.warnings
    receivers = checked_names(arranged.axes[1].names, Role.RECEIVER, blocks.shape[1], warnings)
    antennas = checked_names(arranged.axes[2].names, Role.ANTENNA, blocks.shape[2], warnings)
    warnings += zero_missing(blocks, receivers, antennas)
    if conjugate:
        np.conjugate(blocks, out=blocks)
        notes.append("conjugated")
    blocks.flags.writeable = False
    sizes = [
        f"1 {role}" if count == 1 else f"{count} {role}s"
        for count, role in zip(blocks.shape, CHANNEL_ORDER, strict=True)
        if count > 1 or role != Role.BLOCK
    ]
    return Channel(
        gains=blocks[0] if len(blocks) == 1 else blocks,
        antennas=antennas,
        receivers=receivers,
        description=f"read {source}: {' × '.join(sizes)}; {'; '.join(notes)}",
        warnings=tuple(warnings),
    )
