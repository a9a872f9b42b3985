"""The two kinds of port on which an emulated board listens: a pseudo-terminal, or a loopback socket."""

import os
import select
import shutil
import socket
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

READ_BYTES = 65_536


class Port(Protocol):
    """A port whose address outlasts a loss of power. Only `wait` may be called without the board's lock.

    Attributes:
        client: Whether a program had the port open at the last `read`.
    """

    client: bool

    def create(self) -> str:
        """Return the address to give pyserial."""

    def remove(self) -> None: ...

    def plug(self) -> None: ...

    def unplug(self) -> None: ...

    def wait(self, seconds: float) -> None:
        """Return when there may be something to read, or after so long."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None:
        """What a client leaves unread is lost, as from a UART."""


def has_terminals() -> bool:
    """Return whether this system has pseudo-terminals. Windows has none."""
    try:
        import termios  # noqa: F401
        import tty  # noqa: F401
    except ImportError:
        return False
    return os.name == "posix" and not sys.platform.startswith("win") and hasattr(os, "openpty")


class PseudoTerminal:
    """The address is a symbolic link, like those in /dev/serial/by-id, so the terminal can be unplugged."""

    def __init__(self, baud: int) -> None:
        import termios

        self._speed = getattr(termios, f"B{baud}", None)
        self._master: int | None = None
        self.client = False

    def create(self) -> str:
        self._link = Path(tempfile.mkdtemp(prefix="risloop-")) / "surface"
        return str(self._link)

    def remove(self) -> None:
        shutil.rmtree(self._link.parent, ignore_errors=True)

    def plug(self) -> None:
        import termios
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        if self._speed is not None:
            mode = termios.tcgetattr(slave)
            mode[tty.ISPEED] = mode[tty.OSPEED] = self._speed
            termios.tcsetattr(slave, termios.TCSANOW, mode)
        self._link.symlink_to(os.ttyname(slave))
        os.close(slave)  # with this end closed, a hang-up on the other shows that no client has the port
        os.set_blocking(self._master, False)

    def unplug(self) -> None:
        self._link.unlink(missing_ok=True)
        if self._master is not None:
            os.close(self._master)
        self._master, self.client = None, False

    def wait(self, seconds: float) -> None:
        master = self._master
        if master is not None and self.client:
            with suppress(OSError):  # the power may go meanwhile
                select.select([master], [], [], seconds)
        else:
            time.sleep(seconds)

    def read(self) -> bytes:
        import termios
        import tty

        if self._master is None:
            return b""
        try:
            data = os.read(self._master, READ_BYTES)
            self.client = bool(data)
        except OSError as error:
            data, self.client = b"", isinstance(error, BlockingIOError)
        if data and self._speed not in (None, termios.tcgetattr(self._master)[tty.OSPEED]):
            return b"\xff" * len(data)
        return data

    def write(self, data: bytes) -> None:
        if self._master is not None and self.client:
            with suppress(OSError):
                while data := data[os.write(self._master, data) :]:
                    select.select([], [self._master], [], 0.1)


class LoopbackPort:
    """Serves one client at a time, as a serial server does; the next waits. It has no baud to get wrong."""

    def __init__(self) -> None:
        self._peer: socket.socket | None = None
        self._plugged = False
        self.client = False

    def create(self) -> str:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        return f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def remove(self) -> None:
        self._listener.close()

    def plug(self) -> None:
        self._plugged = True

    def unplug(self) -> None:
        self._plugged = False
        self.hang_up()

    def hang_up(self) -> None:
        if self._peer is not None:
            self._peer.close()
        self._peer, self.client = None, False

    def wait(self, seconds: float) -> None:
        with suppress(OSError, ValueError):  # the power may go meanwhile
            select.select([self._peer or self._listener], [], [], seconds)

    def read(self) -> bytes:
        try:
            if self._peer is None:
                self._peer, self.client = self._listener.accept()[0], True
                self._peer.setblocking(False)
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._plugged and (data := self._peer.recv(READ_BYTES)):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.hang_up()
        return b""

    def write(self, data: bytes) -> None:
        if self._peer is not None:
            with suppress(OSError):
                while data := data[self._peer.send(data) :]:
                    select.select([], [self._peer], [], 0.1)
