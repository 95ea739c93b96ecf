"""Errors that say whose fault it was."""


class InputError(ValueError):
    """The user's argument, setting or file cannot be used. The message names the cause in one line."""


class RunError(RuntimeError):
    """The input was fine, but the work could not go on: a port in use, a full disk, a refused node."""


class ProtocolError(ValueError):
    """A peer sent bytes that break docs/protocol.md."""


class VersionError(ProtocolError):
    """A peer speaks another major version of the protocol."""
