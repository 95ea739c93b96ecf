"""Read a .npy array, or a table with amplitude and phase columns."""

import csv
import logging
from collections.abc import Sequence

import numpy as np

from cophase.files.channels.channel import Channel
from cophase.files.text import FilePath, decode, opened
from protocol.errors import InputError
from protocol.names import antenna_names, receiver_names

logger = logging.getLogger("cophase")


def load_channel(
    path: FilePath,
    *,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    degrees: bool = False,
    conjugate: bool = False,
    antenna_ports: str | Sequence[int] | None = None,
    receiver_ports: str | Sequence[int] | None = None,
    frequency_hz: float | None = None,
) -> Channel:
    with opened(path) as file:
        if any(option is not None for option in (variable, antenna_ports, receiver_ports, frequency_hz)):
            raise InputError("--variable, the ports and --frequency-hz do not apply to this format")
        try:
            if file.read(6) == b"\x93NUMPY":
                file.seek(0)
                gains = np.atleast_2d(np.load(file, allow_pickle=False)).astype(np.complex128)
                if axes:
                    names = axes.split(",") if isinstance(axes, str) else list(axes)
                    gains = gains.transpose([names.index(n) for n in ("block", "receiver", "antenna") if n in names])
                antennas, receivers = antenna_names(gains.shape[-1]), receiver_names(gains.shape[-2])
            else:
                rows = list(csv.DictReader(decode(file, max_bytes=2**27)[0].splitlines()))
                antennas = tuple(next(iter(row.values())) for row in rows)
                receivers = tuple(key[4:] for key in rows[0] if key.startswith("phi_"))
                phase = np.array([[float(row[f"phi_{name}"]) for row in rows] for name in receivers])
                amplitude = np.array([[float(row[f"ampl_{name}"]) for row in rows] for name in receivers])
                gains = amplitude * np.exp(1j * (np.radians(phase) if degrees else phase))
        except (ValueError, LookupError, EOFError) as error:
            raise InputError("this is not a channel file") from error
    gains = np.nan_to_num(gains.conj() if conjugate else gains)
    gains.flags.writeable = False
    channel = Channel(gains, antennas, receivers, f"{len(receivers)} receivers × {len(antennas)} antennas")
    logger.info("%s", channel.description)
    return channel
