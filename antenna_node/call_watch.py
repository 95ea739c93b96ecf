"""Notices a call to hardware that does not return."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("cophase")
_OVERDUE_S = 5  # longer than the meter `scpi` waits by default, and than a round's usual deadline
_REMINDER_S = 60


@dataclass
class _Call:
    what: str
    seconds: int = 0  # counted and not timed, so that a frozen process does not blame its hardware


class CallWatch:
    """Watches one call at a time from a thread of its own, and logs it if it is overdue."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._call: _Call | None = None
        self._closing = threading.Event()
        threading.Thread(target=self._count_seconds, name="call watch", daemon=True).start()

    @property
    def is_overdue(self) -> bool:
        call = self._call
        return call is not None and call.seconds > _OVERDUE_S

    @contextmanager
    def during(self, what: str) -> Iterator[None]:
        """Watch the block. `what` names its call in the log."""
        self._call = call = _Call(what)
        try:
            yield
        finally:
            if self.is_overdue:
                log.warning("%s: %s ended after about %d s", self._name, what, call.seconds)
            self._call = None

    def close(self) -> None:
        self._closing.set()

    def _count_seconds(self) -> None:
        while not self._closing.wait(1.0):
            if call := self._call:
                waited = call.seconds  # the first count comes after only part of a second
                call.seconds += 1
                if waited % _REMINDER_S == _OVERDUE_S:
                    log.warning("%s: %s has not returned in %d s", self._name, call.what, waited)
