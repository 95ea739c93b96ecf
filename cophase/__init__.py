"""Distributed energy beamforming. These names are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from antenna_node.radio import Radio
    from coordinator.solver import Solution, solve, solve_many
    from cophase.emulation.testbed import LocalTestbed
    from cophase.files.channels import load_channel
    from cophase.files.run import load_run
    from protocol.errors import InputError, RunError

__all__ = [
    "InputError",
    "LocalTestbed",
    "Radio",
    "RunError",
    "Solution",
    "load_channel",
    "load_run",
    "solve",
    "solve_many",
]

# Imported on first use, so that a node process and the pytest plugin load only what they need.
_HOMES = {
    "InputError": "protocol.errors",
    "LocalTestbed": "cophase.emulation.testbed",
    "Radio": "antenna_node.radio",
    "RunError": "protocol.errors",
    "Solution": "coordinator.solver",
    "load_channel": "cophase.files.channels",
    "load_run": "cophase.files.run",
    "solve": "coordinator.solver",
    "solve_many": "coordinator.solver",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cophase")
    if name not in _HOMES:
        raise AttributeError(f"module 'cophase' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
