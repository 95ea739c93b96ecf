"""Channel files as labs store them. docs/channel-files.md is the manual."""

from cophase.files.channels.channel import Channel
from cophase.files.channels.load import load_channel

__all__ = ["Channel", "load_channel"]
