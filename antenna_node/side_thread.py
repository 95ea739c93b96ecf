"""Calls to users' hardware, which may block, beside the event loop."""

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from antenna_node.call_watch import CallWatch
from antenna_node.context import NodeContext

Result = TypeVar("Result")
_CLOSING_WAIT_S = 5.0


class SideThread:
    """Makes one call at a time. A new call takes the place of one that has not begun.

    The thread is a daemon, so hardware that never answers cannot hold up the exit.
    """

    def __init__(self, node: NodeContext) -> None:
        node.reactor.accept_calls_from_threads()
        self._reactor = node.reactor
        self._watch = CallWatch(node.name)
        self._changed = threading.Condition()
        self._next: Callable[[], None] | None = None
        self._has_skipped_a_call = False  # since the latest one began
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def is_stuck(self) -> bool:
        """Whether an overdue call costs later ones their turn. Being slow is not enough."""
        return self._has_skipped_a_call and self._watch.is_overdue

    def run(
        self,
        what: str,
        call: Callable[[], Result],
        on_result: Callable[[Result], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        """Either callback is then called in the event loop. `what` names the call in the log."""

        def job() -> None:
            try:
                with self._watch.during(what):
                    self._reactor.call_from_thread(partial(on_result, call()))
            except BaseException as error:  # sys.exit would end only this thread, and say nothing
                self._reactor.call_from_thread(partial(on_error, error))

        with self._changed:
            self._has_skipped_a_call |= self._next is not None
            self._next = job
            self._changed.notify()

    def close(self) -> None:
        """Wait a while for the call that is under way."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(_CLOSING_WAIT_S)
        self._watch.close()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._next or self._is_closed)
                job, self._next = self._next, None
                self._has_skipped_a_call = False
            if self._is_closed or not job:
                return
            job()
