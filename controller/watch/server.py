"""The page's web server. It listens on loopback only, answers only GET, and serves no file of the run's folder."""

import errno
import json
import os
import re
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from controller.errors import InputError
from controller.watch.drawing import bokeh_figure, library_script
from controller.watch.page import LivePage, digest
from controller.watch.reading import WriterBusyError

_LOOPBACK = "127.0.0.1"
# Any port is let through, since an SSH tunnel may have another at its near end.
_OWN_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)
_JSON = "application/json"
_TEXT = "text/plain"
_SCRIPT = "text/javascript"
_STATIC = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", _SCRIPT),
}
_HEADERS = {
    # Bokeh styles its figures inline, and its icons are data: images.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data: blob:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _PageServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows that option would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 64

    def __init__(self, page: LivePage, port: int) -> None:
        super().__init__((_LOOPBACK, port), _Request, bind_and_activate=False)
        self.page, self.turn = page, threading.Lock()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A tab that was closed in the middle of an answer is no error."""
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


class _Request(BaseHTTPRequestHandler):
    server: _PageServer
    timeout = 30

    def do_GET(self) -> None:
        # Another site can point its own name at 127.0.0.1, and a browser would then let it read the answers.
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self._send(HTTPStatus.FORBIDDEN, _TEXT, b"This page is served only as localhost or 127.0.0.1.")
            return
        path, _, query = self.path.partition("?")
        if path in _STATIC:
            name, kind = _STATIC[path]
            self._send(HTTPStatus.OK, kind, (resources.files(__package__) / "static" / name).read_bytes())
        elif path == "/bokeh.js":
            self._send(HTTPStatus.OK, _SCRIPT, library_script().read_bytes())
        elif path == "/contents":
            self._send_contents({name: values[-1] for name, values in parse_qs(query).items()})
        elif (drawn := self.server.page.frames.get(path.removeprefix("/frames/"))) is not None:
            with self.server.turn:
                figure = bokeh_figure(*drawn)
            self._send(HTTPStatus.OK, _JSON, json.dumps(figure).encode())
        else:
            self._send(HTTPStatus.NOT_FOUND, _TEXT, b"There is no such page.")

    def _send_contents(self, query: dict[str, str]) -> None:
        """Answer with no content if the browser has this version already, or if the writer leaves no gap."""
        if not re.fullmatch(r"[0-9]{0,15}", point := query.get("point", "")):
            self._send(HTTPStatus.BAD_REQUEST, _TEXT, b"The point must be a whole number, from 0.")
            return
        try:
            with self.server.turn:
                contents = self.server.page.contents(int(point) if point else None)
        except WriterBusyError:
            self._send(HTTPStatus.NO_CONTENT, _TEXT, b"")
            return
        version = digest({name: part for name, part in contents.items() if name != "charts"})
        if version == query.get("version"):
            self._send(HTTPStatus.NO_CONTENT, _TEXT, b"")
        else:
            self._send(HTTPStatus.OK, _JSON, json.dumps(contents | {"version": version}).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", **_HEADERS}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Two requests a second are not worth a line each."""


def _listening(page: LivePage, port: int) -> _PageServer:
    server = _PageServer(page, port)
    try:
        server.server_bind()
        server.server_activate()
    except OSError as error:
        server.server_close()
        reason = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Port {port} cannot be opened: {reason}.", "Choose another with --port.") from None
    return server


def _serve(server: _PageServer) -> None:
    # Where the two share a processor, the run goes first. On Linux this holds for the thread and those it starts.
    with suppress(AttributeError, OSError):
        os.nice(5)
    server.serve_forever(poll_interval=0.1)


@contextmanager
def serving(folder: Path, port: int = 0, or_any_port: bool = False) -> Iterator[str]:
    """Serve a folder's page during the block, and give its address. Port 0 is any that is free."""
    with closing(LivePage(folder)) as page:
        try:
            server = _listening(page, port)
        except InputError:
            if not or_any_port:
                raise
            server = _listening(page, 0)
        with server:
            threading.Thread(target=_serve, args=(server,), daemon=True).start()
            try:
                yield f"http://{_LOOPBACK}:{server.server_address[1]}/"
            finally:
                server.shutdown()
