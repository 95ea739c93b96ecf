"""A testbed for code without `await`, even in a notebook, whose own loop is already running."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

from cophase.records.round import Round

Method = TypeVar("Method", bound=Callable[..., Any])


class BlockingTestbed(Protocol):
    """The type of a `LocalTestbed` after `start()` or plain `with`, for editors and annotations.

    It is the same object, but its methods now return when they are done, and need no `await`.
    `LocalTestbed` documents their arguments and errors.
    """

    @property
    def antennas(self) -> tuple[str, ...]:
        """The N names, in the order of the channel's columns."""

    @property
    def receivers(self) -> tuple[str, ...]:
        """The K names, in the order of the channel's rows."""

    @property
    def endpoint(self) -> str:
        """The coordinator's address, as tcp://HOST:PORT."""

    @property
    def air_endpoint(self) -> str:
        """The air's address, as tcp://HOST:PORT."""

    @property
    def coordinator_pid(self) -> int:
        """The coordinator's process id, which changes when it restarts."""

    @property
    def node_pids(self) -> dict[str, int]:
        """The process id of each node that the testbed started, in antenna order."""

    def environment(self, name: str) -> dict[str, str]:
        """The COPHASE_* variables that tell a node of your own how to be the antenna `name`."""

    def launch(self, name: str, command: Sequence[object]) -> None:
        """Run your own node, and wait until it has joined. It ends with the testbed."""

    def wait_for_nodes(self, timeout: float = 30.0) -> None:
        """Wait until every antenna and running receiver has joined, external ones too."""

    def step(self) -> Round:
        """Inject the faults that are due, hold the next round, and measure it."""

    def run(self, *, until_stopped: bool = False) -> Iterator[Round]:
        """Yield the scenario's `rounds`, at its `interval`."""

    def kill(self, name: str) -> None:
        """Kill the process of a node or of "coordinator", and so every node in that process."""

    def freeze(self, name: str) -> None:
        """Suspend a process, which keeps its connections open."""

    def thaw(self, name: str) -> None:
        """Let a frozen process go on."""

    def restart(self, name: str) -> None:
        """Replace a process, dead or alive, and wait until the new one is back in the array."""

    def move(self, name: str, x: float, y: float) -> None:
        """Put a receiver at (x, y) in the room, in metres, from the next round on."""

    def close(self) -> None:
        """End every process, and finish the record."""


def blocks_after_start(method: Method) -> Method:
    """Marks an async method of LocalTestbed that needs no `await` once `start` was called."""
    return cast(Method, _MaybeBlocking(method))


class _MaybeBlocking:
    def __init__(self, method: Any) -> None:
        self._method = method

    def __get__(self, bed: Any, owner: type) -> Any:
        method, loop = self._method.__get__(bed, owner), getattr(bed, "_blocks_in", None)
        # The testbed's methods also call each other, inside the loop and with `await`.
        if not loop or loop.is_current:
            return method
        finish = loop.iterate if inspect.isasyncgenfunction(method) else loop.wait
        return wraps(method)(lambda *arguments, **keywords: finish(method(*arguments, **keywords)))
