"""A channel that is given from Python as an array."""

from typing import Any

import numpy as np

from cophase.channel_files import Channel
from protocol.errors import InputError
from protocol.names import antenna_names, receiver_names


def is_array(channel: object) -> bool:
    """Whether the setting `channel` holds the gains themselves, and not a file or a function."""
    return isinstance(channel, list | tuple) or hasattr(channel, "__array__")


def as_channel(given: Any) -> Channel:
    """Raises InputError unless `given` is a channel, or an array of gains."""
    if isinstance(given, Channel):
        return given
    try:
        gains = np.array(given, complex)
    except (TypeError, ValueError):
        raise InputError("channel must be a file, a function, or an array of numbers") from None
    if gains.ndim not in (2, 3) or not gains.size or not np.isfinite(gains).all():
        raise InputError(f"channel must be a finite K×N or B×K×N array; its shape is {gains.shape}")
    return Channel(
        gains, antenna_names(gains.shape[-1]), receiver_names(gains.shape[-2]), "an array"
    )
