"""Distributed energy beamforming. These names are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from antenna_node.radio import Radio
    from coordinator.planning import Plan
    from coordinator.solver import Solution, solve, solve_many
    from coordinator.strategies import Strategy
    from cophase.analysis.api import plot_sweep, report, simulate, sweep
    from cophase.channel_files import Channel, load_channel
    from cophase.fitting.api import Fit, fit
    from cophase.receiver.meter import Meter
    from cophase.records.round import Round
    from cophase.records.run import Run, load_run
    from cophase.roles.coordinator import Coordinator
    from cophase.roles.node import Node
    from cophase.testbed.blocking import BlockingTestbed
    from cophase.testbed.local import LocalTestbed

__all__ = [
    "BlockingTestbed",
    "Channel",
    "Coordinator",
    "Fit",
    "InputError",
    "LocalTestbed",
    "Meter",
    "Node",
    "Plan",
    "Radio",
    "Round",
    "Run",
    "RunError",
    "Solution",
    "Strategy",
    "fit",
    "load_channel",
    "load_run",
    "plot_sweep",
    "report",
    "simulate",
    "solve",
    "solve_many",
    "sweep",
]

# Installed, `protocol` and its two neighbours are inside `cophase`. In a checkout they are not.
_PREFIX = InputError.__module__.removesuffix("protocol.errors")

# Imported on first use, so that a node process and the pytest plugin load only what they need.
_HOMES = {
    "BlockingTestbed": "cophase.testbed.blocking",
    "Channel": "cophase.channel_files",
    "Coordinator": "cophase.roles.coordinator",
    "Fit": "cophase.fitting.api",
    "LocalTestbed": "cophase.testbed.local",
    "Meter": "cophase.receiver.meter",
    "Node": "cophase.roles.node",
    "Plan": f"{_PREFIX}coordinator.planning",
    "Radio": f"{_PREFIX}antenna_node.radio",
    "Round": "cophase.records.round",
    "Run": "cophase.records.run",
    "Solution": f"{_PREFIX}coordinator.solver",
    "Strategy": f"{_PREFIX}coordinator.strategies",
    "fit": "cophase.fitting.api",
    "load_channel": "cophase.channel_files",
    "load_run": "cophase.records.run",
    "plot_sweep": "cophase.analysis.api",
    "report": "cophase.analysis.api",
    "simulate": "cophase.analysis.api",
    "solve": f"{_PREFIX}coordinator.solver",
    "solve_many": f"{_PREFIX}coordinator.solver",
    "sweep": "cophase.analysis.api",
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
