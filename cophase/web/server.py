"""Serves the page and its WebSocket on loopback, from a thread with an event loop of its own.

A page gets its next frame only once it has drawn the last, so nothing queues up for a slow one.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from typing import Protocol

from aiohttp import WSCloseCode, WSMsgType, web

from protocol.endpoints import LOOPBACK

log = logging.getLogger("cophase")
MAX_PAGES = 16
_MAX_MESSAGE_BYTES = 4096
_HEARTBEAT_S = 20.0
_FAREWELL_S = 1.0
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
# aiohttp logs a traceback for each malformed request, which is the browser's trouble and not ours.
_REQUEST_LOG = logging.Logger("cophase.web")
_REQUEST_LOG.addHandler(logging.NullHandler())


class Source(Protocol):
    """What the server shows. All calls come from the server's thread."""

    def description(self) -> str | None:
        """The first message for each page, or None until the run has started."""

    def frame(self) -> tuple[str, float]:
        """The newest state, and the seconds to leave before the next."""

    def take(self, text: str, answer: Callable[[str], None]) -> None:
        """Handle a page's request. `answer` may be called later, from any thread."""


@dataclass(eq=False)
class _Page:
    socket: web.WebSocketResponse
    has_drawn: asyncio.Event = field(default_factory=asyncio.Event)
    has_news: asyncio.Event = field(default_factory=asyncio.Event)
    is_described: bool = False
    answer: str = ""  # to its last request, until that has been sent


class PageServer:
    """Listens from now until `close`. `url` holds the secret."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._secret = secrets.token_urlsafe(16)
        self._socket = socket.create_server((LOOPBACK, 0))
        port = self._socket.getsockname()[1]
        self.url = f"http://{LOOPBACK}:{port}/{self._secret}/"
        self._hosts = (f"{LOOPBACK}:{port}", f"localhost:{port}")
        folder = resources.files(__package__) / "page"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if file.name.rpartition(".")[2] in _CONTENT_TYPES
        }
        self._pages: set[_Page] = set()
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="cophase web", daemon=True)
        self._thread.start()

    @property
    def has_pages(self) -> bool:
        return bool(self._pages)

    def show_news(self) -> None:
        """Say, from any thread, that there is a new frame. Without a page, it costs nothing."""
        if any(not page.has_news.is_set() for page in list(self._pages)):
            self._call_from_thread(self._wake_pages)

    def close(self) -> None:
        """Send the last frame to the pages that can take it at once, and stop listening."""
        self._call_from_thread(self._closing.set)
        self._thread.join(3 * _FAREWELL_S)

    def _call_from_thread(self, callback: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has been closed
            self._loop.call_soon_threadsafe(callback)

    def _wake_pages(self) -> None:
        for page in self._pages:
            page.has_news.set()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = web.Server(self._answer, access_log=None, logger=_REQUEST_LOG)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        await self._closing.wait()
        if farewells := [asyncio.create_task(self._say_farewell(page)) for page in self._pages]:
            await asyncio.wait(farewells, timeout=_FAREWELL_S)
        await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        # Another site can point its own name at loopback, but its requests then carry that name.
        host = request.headers.get("Host")
        origin = request.headers.get("Origin", f"http://{host}")
        if host not in self._hosts or origin != f"http://{host}":
            return web.Response(status=403, text="This page answers only at its own address.")
        secret, slash, name = request.raw_path.partition("?")[0][1:].partition("/")
        if not (secret.isascii() and secrets.compare_digest(secret, self._secret)):
            return web.Response(status=403, text="Open the whole address that cophase printed.")
        if request.method not in ("GET", "HEAD"):
            return web.Response(status=405, headers={"Allow": "GET, HEAD"})
        if not slash:
            return web.Response(status=302, headers={"Location": f"/{secret}/"})
        if name == "live":
            return await self._talk(request)
        name = name or "index.html"
        if name not in self._files:
            return web.Response(status=404, text="There is no such file.")
        return web.Response(
            body=self._files[name],
            content_type=_CONTENT_TYPES[name.rpartition(".")[2]],
            charset="utf-8",
            headers=_headers_for(host),
        )

    async def _talk(self, request: web.BaseRequest) -> web.StreamResponse:
        if len(self._pages) >= MAX_PAGES:
            return web.Response(status=503, text=f"{MAX_PAGES} pages are open already.")
        connection = web.WebSocketResponse(
            compress=False, heartbeat=_HEARTBEAT_S, max_msg_size=_MAX_MESSAGE_BYTES
        )
        await connection.prepare(request)
        page = _Page(connection)
        page.has_drawn.set()
        page.has_news.set()
        self._pages.add(page)
        feeding = asyncio.create_task(self._feed(page))

        def answer(text: str) -> None:
            page.answer = text
            self._call_from_thread(page.has_news.set)

        try:
            async for message in connection:
                if message.type is not WSMsgType.TEXT:
                    break
                if message.data == "drawn":
                    page.has_drawn.set()
                else:
                    self._source.take(message.data, answer)
        finally:
            self._pages.discard(page)
            feeding.cancel()
        return connection

    async def _feed(self, page: _Page) -> None:
        try:
            while True:
                await page.has_drawn.wait()
                await page.has_news.wait()
                page.has_drawn.clear()
                page.has_news.clear()
                await asyncio.sleep(await self._send_news(page))
        except ConnectionError:
            pass
        except Exception as error:
            log.warning("the live view could not make a frame: %r", error)
            await page.socket.close(code=WSCloseCode.INTERNAL_ERROR)

    async def _send_news(self, page: _Page) -> float:
        """Returns the seconds to leave before the next frame."""
        if not page.is_described and (description := self._source.description()):
            page.is_described = True
            await page.socket.send_str(description)
        if answer := page.answer:
            page.answer = ""
            await page.socket.send_str(answer)
        frame, gap = self._source.frame()
        await page.socket.send_str(frame)
        return gap

    async def _say_farewell(self, page: _Page) -> None:
        with contextlib.suppress(ConnectionError):
            await self._send_news(page)
            await page.socket.close()


def _headers_for(host: str) -> dict[str, str]:
    policy = (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        f"connect-src ws://{host}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",  # the address holds the secret
        "Cache-Control": "no-store",
    }
