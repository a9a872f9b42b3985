"""One VISA connection, on which every reply has a deadline."""

import os
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from controller import limits
from controller.errors import DeviceError, InputError
from drivers.scpi.options import InstrumentOptions

_PIECE_BYTES = 4096


class NoAnswer(DeviceError):
    """The deadline passed. The answer may still come."""


class Refusal(DeviceError):
    """The instrument answered in step, but the answer is of no use. The connection can stay."""


@dataclass(frozen=True)
class Reply:
    """A line of text, or the bytes inside an IEEE 488.2 block."""

    data: bytes
    is_block: bool = False

    @property
    def text(self) -> str:
        return self.data.decode("latin-1").strip()


def parsed_resource(name: str, resource: str) -> Any:
    from pyvisa import rname

    example = "Write it as TCPIP::HOST::5025::SOCKET, or TCPIP::HOST::INSTR, with the instrument's address."
    if not resource.strip():
        raise InputError(f"devices.{name} has no resource.", example)
    try:
        return rname.parse_resource_name(resource.strip())
    except ValueError:
        raise InputError(f"devices.{name}.resource is no VISA address: {resource!r}.", example) from None


class VisaLink:
    def __init__(self, name: str, options: InstrumentOptions) -> None:
        self._name, self._options = name, options
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._is_stream = False
        self._unread = b""

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        import pyvisa

        self.close()
        options = self._options
        address = parsed_resource(self._name, options.resource)
        # A socket or a serial line carries bare bytes. The other buses mark the end of each message.
        self._is_stream = address.resource_class == "SOCKET" or address.interface_type == "ASRL"
        try:
            manager = pyvisa.ResourceManager(options.library)
            self._resource = manager.open_resource(str(address), open_timeout=int(1000 * options.timeout_s))
            self._socket = _socket_behind(self._resource)
            if not self._is_stream:
                with suppress(pyvisa.VisaIOError, NotImplementedError):
                    self._resource.clear()  # empties the instrument's output queue
            elif self._socket is None:
                self._resource.read_termination = "\n"
        except Exception as error:  # by bus and library: OSError, ValueError, VisaIOError, a bare Exception
            self.close()
            raise DeviceError(
                f"{self._name}: cannot open {options.resource}: {error}",
                "Check the address and the cable, and that the instrument's remote control is on.",
            ) from error

    def close(self) -> None:
        resource, self._resource, self._socket, self._unread = self._resource, None, None, b""
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def write(self, command: str) -> None:
        with self._connection() as resource:
            resource.timeout = 1000 * self._options.timeout_s
            resource.write_raw((command + self._options.ending).encode())

    def ask(self, question: str, timeout_s: float | None = None) -> Reply:
        self.write(question)
        timeout_s = timeout_s or self._options.timeout_s
        deadline = time.monotonic() + timeout_s
        while (reply := self._next_reply()) is None:
            late = time.monotonic() > deadline + timeout_s or len(self._unread) > limits.MAX_MESSAGE_BYTES
            if late or not self._receive(deadline):
                heard = f"; it sent only {self._unread[:40]!r}" if self._unread else ""
                raise NoAnswer(
                    f"{self._name}: no answer to {question!r} in {timeout_s:g} s{heard}.",
                    f"Check the command in the manual. If a sweep is slower, raise devices.{self._name}.timeout_s.",
                )
        return reply

    def discard(self, wait_s: float = 0.0) -> bool:
        """Forget what has arrived, or arrives within the wait. Return whether there was anything."""
        deadline = time.monotonic() + wait_s
        heard, self._unread = bool(self._unread.strip()), b""
        # On the other buses, a read with nothing to fetch is an error, and a new command discards old output.
        while self._is_stream and time.monotonic() < deadline + self._options.timeout_s:
            if not self._receive(deadline):
                break
            heard, self._unread = heard or bool(self._unread.strip()), b""
        return heard

    def _next_reply(self) -> Reply | None:
        """Take one whole reply off what has arrived. A block's bytes may include line endings."""
        data = self._unread = self._unread.lstrip(b"\r\n \t\0")
        if data[:1] == b"#" and data[1:2].isdigit() and data[1:2] != b"0":
            start = 2 + int(data[1:2])
            if len(data) >= start and data[2:start].isdigit():
                end = start + int(data[2:start])
                if len(data) < end:
                    return None
                self._unread = data[end:]
                return Reply(data[start:end], is_block=True)
        line, ended, rest = data.partition(b"\n")
        if not ended and (self._is_stream or not line):
            return None
        self._unread = rest
        return Reply(line)

    def _receive(self, deadline: float) -> bool:
        """Add to what has arrived, and return False if nothing came by the deadline."""
        from pyvisa import VisaIOError, constants

        left_s = max(deadline - time.monotonic(), 0.0)
        with self._connection() as resource:
            resource.timeout = max(1000 * left_s, 1)
            if self._socket is not None:
                if not select.select([self._socket], [], [], left_s)[0]:
                    return False
                if not (waiting := len(self._socket.recv(_PIECE_BYTES, socket.MSG_PEEK))):
                    raise ConnectionError("the instrument closed the connection")
                self._unread += resource.read_bytes(waiting)
                return True
            try:
                self._unread += resource.read_raw()
            except VisaIOError as error:
                if error.error_code != constants.StatusCode.error_timeout:
                    raise
                return False
        return True

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        if self._resource is None:
            raise DeviceError(f"{self._name} is not open.", "Call open() first.")
        try:
            yield self._resource
        except Exception as error:
            raise DeviceError(
                f"{self._name}: lost {self._options.resource}: {error}.", "Check its cable and its power."
            ) from error


def _socket_behind(resource: Any) -> socket.socket | None:
    """Return pyvisa-py's raw socket, if it has one.

    That library reports neither a refused nor a closed connection: it spins until the timeout. So the link
    waits on the socket itself, and then has pyvisa read what is there.
    """
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    found = getattr(session, "interface", None)
    if not isinstance(found, socket.socket):
        return None
    if code := found.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise ConnectionError(os.strerror(code))
    found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return found
