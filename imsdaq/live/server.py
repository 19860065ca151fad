"""Serves the page and its state to this computer alone. It takes no orders."""

import json
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any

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
def serving(state: State) -> Iterator[str]:
    """Yields the page's address."""
    with _Server(state) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="live page", daemon=True).start()
        try:
            yield f"http://{_LOOPBACK}:{server.server_address[1]}/"
        finally:
            server.shutdown()
