"""Serves the live page beside a job, to this computer alone. It takes no orders."""

import json
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from imsdaq.acquisition.events import Event, Publisher, Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.live.analyst import Analyst
from imsdaq.live.board import Board
from imsdaq.live.traces import Tracer

_LOOPBACK = "127.0.0.1"
_MOST_CLIENTS = 32
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plot.js": ("plot.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Allow": "GET",
}

State = Callable[[bool], dict[str, Any]]
"""Called with whether the client has seen the present state and would wait for the next."""
_REFRESH_S = 0.4
_STILL_WATCHING_S = 3.0
_LONGEST_FAREWELL_S = 6.0
_LAST_REPLY_S = 0.2


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10.0

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        # Another site's page can reach loopback through a name of its own, but cannot hide that name.
        if self.headers.get("Host", "").lower().rsplit(":", 1)[0] not in (_LOOPBACK, "localhost"):
            self._send(HTTPStatus.FORBIDDEN, b"Open the address that imsdaq printed.")
        elif self.command != "GET":
            self._send(HTTPStatus.METHOD_NOT_ALLOWED, b"This page is read-only.")
        else:
            return True
        return False

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path in ("/state", "/next"):
            self._send(HTTPStatus.OK, json.dumps(self.server.state(path == "/next")).encode(), "application/json")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send(HTTPStatus.OK, (files("imsdaq.live") / "page" / name).read_bytes(), kind)
        else:
            self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The console belongs to the operator."""


class _Server(ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = _MOST_CLIENTS

    def __init__(self, state: State) -> None:
        super().__init__((_LOOPBACK, 0), _Handler)
        self.state = state
        self._clients: set[socket.socket] = set()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._clients.add(request)
        return len(self._clients) <= _MOST_CLIENTS

    def close_request(self, request: Any) -> None:
        self._clients.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may leave in the middle of a reply. One that gets none says that it has lost contact."""


@contextmanager
def _serving(state: State) -> Iterator[str]:
    """Yields the page's address."""
    with _Server(state) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="live page", daemon=True).start()
        try:
            yield f"http://{_LOOPBACK}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _View:
    def __init__(self, board: Board, analyst: Analyst) -> None:
        self._board = board
        self._analyst = analyst
        self._tracer = Tracer()
        self._looked_s: float | None = None
        self._told_all = threading.Event()

    def state(self, wait: bool) -> dict[str, Any]:
        self._looked_s = time.monotonic()
        if wait:  # here rather than in the page, whose timers stop in a hidden tab
            time.sleep(_REFRESH_S)
        glance = self._board.glance()
        ended = glance.status.get("ended", False)
        k0 = self._analyst.latest_answer(glance.visits) if glance.visits and glance.visits.visits else {}
        trace = self._tracer.drawing(glance.seen, last=ended)
        if ended and not k0.get("pending"):
            self._told_all.set()
        return glance.status | {"trace": trace, "k0": k0}

    def end(self, failure: BaseException | None) -> None:
        """Gives an open page a moment to learn how the job ended. The console's alarm is hardly kept waiting."""
        self._board.end(failure)
        if self._looked_s is not None and time.monotonic() - self._looked_s < _STILL_WATCHING_S:
            with suppress(KeyboardInterrupt):
                if not isinstance(failure, UnsafeBench):
                    self._told_all.wait(_LONGEST_FAREWELL_S)
                time.sleep(_REFRESH_S + _LAST_REPLY_S)


@contextmanager
def live_view(hosting: Hosting, out: Path, title: str | None = None) -> Iterator[list[Subscriber]]:
    """Yields the subscribers, led by the page's own if one is wanted. `out` is the run or the campaign's folder."""
    subscribers = list(hosting.subscribers)
    if not hosting.live:
        yield subscribers
        return
    board = Board(title or out.name, out, hosting.simulation is not None)
    with ExitStack() as running:
        view = _View(board, running.enter_context(closing(Analyst())))
        try:
            url = running.enter_context(_serving(view.state))
        except OSError as error:
            raise ImsdaqError(f"The live page cannot be served ({error.strerror}). Leave out --live.") from error
        print(f"Live view: {url}", file=sys.stderr, flush=True)
        Publisher(board, subscribers)(Event("live", {"url": url}))
        try:
            yield [board, *subscribers]
        except BaseException as failure:
            view.end(failure)
            raise
        view.end(None)
