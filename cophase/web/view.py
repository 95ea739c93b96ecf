"""The live view as a subscriber of the event stream."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable

from cophase.records.events import Started, Subscriber
from cophase.records.round import Round
from cophase.testbed.local import LocalTestbed, pace_probes
from cophase.web.scene import Scene, as_json
from cophase.web.server import PageServer
from cophase.web.steering import NODE_ACTIONS, Act, Steering
from protocol.errors import InputError

_FRAME_GAP_S = 1 / 15
# While the rounds keep the machine busy, a browser on it would take its time from them.
_BUSY_FRAME_GAP_S = 1 / 3
_WAIT_FOR_EACH_SECOND_OF_WORK = 9  # so that making frames takes at most a tenth of a core
FIRST_PAGE_WAIT_S = 5.0  # enough to click the address, and for a browser to start


class LiveView(Subscriber):
    """Serves a page at `url` from now until `close`. It is read-only outside `steering`."""

    def __init__(self) -> None:
        self._scene: Scene | None = None
        self._steering: Steering | None = None
        self._has_ended = False
        self._changes = 0
        self._last_frame = (-1, "", 0.0)  # the count of changes, the message and the gap
        self._server = PageServer(self)
        self.url = self._server.url

    @contextlib.asynccontextmanager
    async def steering(self, bed: LocalTestbed) -> AsyncIterator[None]:
        """Inside this block, pages may act on the running testbed, and its probes are paced."""
        pace_probes(bed, self._probe_interval)
        self._steering = Steering(bed, self._show_act)
        self._changed()
        task = asyncio.create_task(self._steering.run())
        try:
            yield
        finally:
            self._steering = None
            task.cancel()
            await asyncio.wait([task])

    async def wait_for_a_page(self) -> None:
        """Until a page is open and its map is ready, but never longer than FIRST_PAGE_WAIT_S."""
        assert self._scene
        ends = time.monotonic() + FIRST_PAGE_WAIT_S
        while time.monotonic() < ends:
            if self._server.has_pages and self._scene.prepare_map():
                return
            await asyncio.sleep(_FRAME_GAP_S)

    def start(self, started: Started) -> None:
        self._scene = Scene(started, self._changed)
        self._changed()

    def add(self, finished: Round) -> None:
        assert self._scene
        self._scene.add(finished)

    def flush(self) -> None:
        self._changed()

    def close(self) -> None:
        """Tell the pages that the run has ended, and stop serving. It may be called again."""
        self._has_ended = True
        self._changes += 1
        if self._scene:
            self._scene.close()
        self._server.close()

    def description(self) -> str | None:
        """As Source.description."""
        return as_json("run", **self._scene.description()) if self._scene else None

    def frame(self) -> tuple[str, float]:
        """As Source.frame. Pages that ask for the same state share the work."""
        changes = self._changes
        if self._last_frame[0] != changes:
            began = time.thread_time()
            message = self._frame_message()
            work = time.thread_time() - began
            gap = _BUSY_FRAME_GAP_S if self._scene and self._scene.is_busy else _FRAME_GAP_S
            self._last_frame = (changes, message, max(gap, work * _WAIT_FOR_EACH_SECOND_OF_WORK))
        return self._last_frame[1:]

    def take(self, text: str, answer: Callable[[str], None]) -> None:
        """As Source.take."""

        def refuse(reason: str) -> None:
            answer(as_json("refusal", reason=reason))

        if not (steering := self._steering):
            refuse("this page is read-only")
            return
        try:
            steering.ask(Act.parse(text), refuse)
        except InputError as error:
            refuse(str(error))

    def _probe_interval(self) -> float:
        return self._scene.probe_interval if self._scene and self._server.has_pages else 0.0

    def _frame_message(self) -> str:
        steering = self._steering
        return as_json(
            "frame",
            has_ended=self._has_ended,
            can_steer=steering is not None,
            is_paused=bool(steering and steering.is_paused),
            why_receivers_cannot_move=steering.why_receivers_cannot_move if steering else "",
            shown=self._scene.frame() if self._scene else None,
        )

    def _show_act(self, act: Act) -> None:
        if self._scene and act.action in NODE_ACTIONS:
            self._scene.note(f"{act.action} {act.name}")
        self._changed()

    def _changed(self) -> None:
        self._changes += 1
        self._server.show_news()
