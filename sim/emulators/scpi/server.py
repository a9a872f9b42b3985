"""SCPI's raw socket on a loopback port: a thread for each connection, and a line for each message."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress

MAX_LINE_BYTES = 2**16


class LineServer:
    """The port stays bound while the instrument has no power, so nothing else can take its address."""

    def __init__(self, admits: Callable[[], bool], obey: Callable[[socket.socket, str], None]) -> None:
        self.clients: list[socket.socket] = []
        """The open connections, the newest last."""
        clients = self.clients

        class Connection(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                clients.append(self.connection)
                try:
                    with suppress(OSError):
                        while admits() and (line := self.rfile.readline(MAX_LINE_BYTES)):
                            obey(self.connection, line.decode("latin-1").strip())
                finally:
                    clients.remove(self.connection)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection)
        self._server.daemon_threads = True
        self.port: int = self._server.server_address[1]
        threading.Thread(
            target=self._server.serve_forever, args=(0.05,), name="SCPI emulator", daemon=True
        ).start()

    def hang_up(self) -> None:
        for client in list(self.clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self._server.shutdown()
        self.hang_up()
        self._server.server_close()
