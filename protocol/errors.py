"""Errors that say whose fault it was."""


class InputError(ValueError):
    """The user's argument, setting or file cannot be used. The one-line message says why."""


class RunError(RuntimeError):
    """The input was fine, but the work could not go on, as with a full disk or a refused node."""


class ProtocolError(ValueError):
    """A peer sent bytes that break docs/reference/protocol.md."""


class VersionError(ProtocolError):
    """A peer speaks another major version of the protocol."""
