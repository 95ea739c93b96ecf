"""Channel files as labs store them. docs/reference/channel-files.md is the manual."""

from typing import TYPE_CHECKING, Any

from cophase.channel_files.channel import Channel

if TYPE_CHECKING:
    from cophase.channel_files.load import load_channel

__all__ = ["Channel", "load_channel"]


def __getattr__(name: str) -> Any:
    """The readers are slow to import, and most runs need only `Channel`."""
    if name != "load_channel":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cophase.channel_files.load import load_channel

    return load_channel
