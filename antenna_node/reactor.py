"""A node's event loop.

A node wakes three times a round with cold caches. There, asyncio was measured to double its CPU
time.

zmq_poll makes system calls for every socket each time. With a hundred nodes in a process, that
takes far longer than their messages do. So beyond a few sockets, a selector says which to ask.
"""

import contextlib
import math
import selectors
import socket
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from time import monotonic
from typing import NoReturn

import zmq

from protocol.sockets import Socket

Callback = Callable[[], None]
Source = Socket | int  # a ZeroMQ socket, or a descriptor
_LONGEST_WAIT_S = 1.0  # a signal that lands in another thread does not end the wait
# Windows has only select(), which is no quicker and takes fewer sockets than zmq_poll.
_HAS_QUICK_SELECTOR = not issubclass(selectors.DefaultSelector, selectors.SelectSelector)
_FEW_SOCKETS = 16
_POLLIN = int(zmq.POLLIN)


class Reactor:
    """Runs callbacks when a socket has input or a time has come."""

    def __init__(self) -> None:
        self._readers: dict[Source, Callback] = {}
        self._selector: selectors.BaseSelector | None = None
        self._to_ask: set[Source] = set()  # at the next poll, whatever the selector says
        self._timers: dict[Callback, float] = {}
        self._next_due = math.inf
        self._from_threads: deque[Callback] = deque()
        # A byte written to the second socket makes the first readable, and so wakes the loop.
        self._wake_up: tuple[socket.socket, ...] = ()

    def add_reader(self, source: Source, read: Callback) -> None:
        self._readers[source] = read
        self.recheck(source)
        if self._selector is not None:
            self._selector.register(source, selectors.EVENT_READ, source)
        elif len(self._readers) > _FEW_SOCKETS and _HAS_QUICK_SELECTOR:
            self._selector = selectors.DefaultSelector()
            for each in self._readers:
                self._selector.register(each, selectors.EVENT_READ, each)

    def remove_reader(self, source: Source) -> None:
        del self._readers[source]
        self._to_ask.discard(source)
        if self._selector is not None:
            self._selector.unregister(source)

    def recheck(self, source: Source) -> None:
        """Call this with each use of a socket, other than by its reader.

        A socket's descriptor signals only changes, and any use of the socket can use up a signal.
        """
        self._to_ask.add(source)

    def call_by(self, time: float, callback: Callback) -> None:
        """Call it once at this time, unless an earlier call of it is already due."""
        if time < self._timers.get(callback, math.inf):
            self._timers[callback] = time
            self._next_due = min(self._next_due, time)

    def call_later(self, delay: float, callback: Callback) -> None:
        self.call_by(monotonic() + delay, callback)

    def cancel(self, callback: Callback) -> None:
        self._timers.pop(callback, None)

    def accept_calls_from_threads(self) -> None:
        """Prepare for `call_from_thread`. Emulated nodes have no threads, and skip this cost."""
        if not self._wake_up:
            self._wake_up = socket.socketpair()
            self._wake_up[1].setblocking(False)
            self.add_reader(self._wake_up[0].fileno(), self._on_wake_up)

    def call_from_thread(self, callback: Callback) -> None:
        """Have the loop run `callback` soon. Other threads may call this method, and no other."""
        self._from_threads.append(callback)
        with contextlib.suppress(OSError):  # the loop has a wake-up waiting, or is closed
            self._wake_up[1].send(b"!")

    def run(self) -> NoReturn:
        """Run until a callback raises."""
        while True:
            wait = self._next_due - monotonic()
            if wait <= 0:
                self._run_timers()
                wait = 0
            for source, _ in self._poll(min(wait, _LONGEST_WAIT_S)):
                if read := self._readers.get(source):
                    read()

    def close(self) -> None:
        if self._selector is not None:
            self._selector.close()
        for end in self._wake_up:
            end.close()

    def _poll(self, wait_s: float) -> Sequence[tuple[Source, int]]:
        """The sources that have input. It may return none before time is up."""
        if self._selector is None:
            return _with_input(self._readers, wait_s)
        signalled = self._selector.select(0 if self._to_ask else wait_s)
        self._to_ask.update(key.data for key, _ in signalled)
        ready = _with_input(self._to_ask, 0)
        self._to_ask = {source for source, _ in ready}  # they may have more
        return ready

    def _run_timers(self) -> None:
        now = monotonic()
        for callback in [callback for callback, time in self._timers.items() if time <= now]:
            if self._timers.pop(callback, None) is not None:
                callback()
        self._next_due = min(self._timers.values(), default=math.inf)

    def _on_wake_up(self) -> None:
        self._wake_up[0].recv(4096)
        while self._from_threads:
            self._from_threads.popleft()()


def _with_input(sources: Iterable[Source], wait_s: float) -> Sequence[tuple[Source, int]]:
    return zmq.zmq_poll([(source, _POLLIN) for source in sources], math.ceil(1000 * wait_s))
