"""iiod's text protocol on a loopback port: a thread for each connection, and a line for each command."""

import errno
import socket
import threading
from contextlib import suppress
from io import BufferedReader
from typing import Protocol, TypeAlias

from controller import limits

Client: TypeAlias = socket.socket
MAX_LINE_BYTES = 1024


class ServedRadio(Protocol):
    def admits(self) -> bool: ...

    def serve(self, client: Client, words: list[str], payload: bytes) -> bytes | None: ...

    def forget(self, client: Client) -> None: ...


class Server:
    """The port stays bound while the board has no power, so nothing else can take its address."""

    def __init__(self, board: ServedRadio) -> None:
        self._board = board
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._lock = threading.Lock()
        self._clients: dict[Client, threading.Thread] = {}
        self._stopped = False
        self._acceptor = threading.Thread(target=self._accept, name="iiod emulator", daemon=True)
        self._acceptor.start()

    def hang_up(self) -> None:
        with self._lock:
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self._stopped = True
        socket.create_connection(("127.0.0.1", self.port)).close()  # wakes the acceptor
        self._acceptor.join()
        self._listener.close()
        self.hang_up()
        with self._lock:
            threads = list(self._clients.values())
        for thread in threads:
            thread.join()

    def _accept(self) -> None:
        while not self._stopped:
            with suppress(ConnectionError):
                client, _ = self._listener.accept()
                if self._stopped or not self._board.admits():
                    client.close()
                    continue
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                thread = threading.Thread(target=self._talk, args=(client,), name="iiod client", daemon=True)
                with self._lock:
                    self._clients[client] = thread
                thread.start()

    def _talk(self, client: Client) -> None:
        try:
            with suppress(OSError), client.makefile("rb") as stream:
                while (line := stream.readline(MAX_LINE_BYTES)) and self._command(client, stream, line):
                    pass
        finally:
            self._board.forget(client)
            with self._lock:
                del self._clients[client]
                client.close()

    def _command(self, client: Client, stream: BufferedReader, line: bytes) -> bool:
        """Carry out one command, and return whether the connection goes on."""
        words, payload = line.decode("latin-1").split(), b""
        if not words or words == ["EXIT"]:
            return not words
        if words[0] in ("WRITE", "WRITEBUF"):
            size = int(words[-1]) if words[-1].isdecimal() else -1
            if not 0 <= size <= limits.MAX_MESSAGE_BYTES:
                client.sendall(b"-%d\n" % errno.EINVAL)
                return True
            if words[0] == "WRITEBUF":
                client.sendall(b"0\n")
            if len(payload := stream.read(size)) < size:
                return False
        if reply := self._board.serve(client, words, payload):
            client.sendall(reply)
        return True
