"""A serial link on which every wait has a deadline, however the bytes trickle in."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from controller.errors import DeviceError
from drivers.ris.options import SerialOptions
from drivers.ris.ports import find_port, refusal

# pyserial reconfigures the port whenever its timeout changes, so deadlines are kept in steps of a fixed one.
POLL_S = 0.01
KEPT_BYTES = 2**18


class SerialLink:
    """One exclusively opened port.

    Attributes:
        port: The name under which it was last opened.
    """

    def __init__(self, name: str, options: SerialOptions, baud: int) -> None:
        self._name = name
        self._options = options
        self._baud = baud
        self._serial: Any = None
        self._unread = b""
        self.port = options.port

    def open(self) -> None:
        import serial

        self.close()
        self.port = find_port(self._name, self._options)
        try:
            self._serial = serial.serial_for_url(self.port, self._baud, timeout=POLL_S, do_not_open=True)
            self._serial.exclusive = True
            if not self.port.startswith("rfc2217:"):  # which refuses one, and times out by itself
                self._serial.write_timeout = max(self._options.timeout_s, 1.0)
            self._serial.open()
        except Exception as error:  # by system and kind of URL: OSError, ValueError, termios.error and more
            self._serial = None
            raise refusal(self._name, self.port, error) from error
        # An FTDI chip otherwise holds each reply for up to 16 ms. Other ports and systems lack the mode.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        port, self._serial, self._unread = self._serial, None, b""
        if port is not None:
            with suppress(OSError):
                port.close()

    def deadline(self, sent_bytes: int = 0) -> float:
        """Return when an attempt that begins now must end, allowing for its time on the wire."""
        return time.monotonic() + self._options.timeout_s + 10 * sent_bytes / self._baud

    def write(self, data: bytes) -> None:
        # A tenth of a second's worth, so that the write timeout fits any frame. A server may want one packet.
        piece = max(len(data) if self.port.startswith("socket:") else self._baud // 100, 1)
        with self._port() as port:
            for start in range(0, len(data), piece):
                port.write(data[start : start + piece])

    def expect(self, reply: re.Pattern[bytes], deadline: float) -> re.Match[bytes] | None:
        """Return the first match in what arrives before the deadline, dropping all up to its end."""
        late = False
        while not (match := reply.search(self._unread)):
            if late:
                return None
            # One read follows the deadline: a host that was busy must not blame a board that has answered.
            late = time.monotonic() >= deadline
            self._unread = (self._unread + self._read())[-KEPT_BYTES:]
        self._unread = self._unread[match.end() :]
        return match

    def drain(self, quiet_s: float = 0.0) -> bytes:
        """Return and forget what has arrived, once the line has been quiet for a while or a deadline passes."""
        heard, self._unread = self._unread, b""
        quiet_at = time.monotonic() + quiet_s
        deadline = self.deadline() + quiet_s
        with self._port() as port:
            while (now := time.monotonic()) < deadline and (port.in_waiting or now < quiet_at):
                if data := self._read():
                    heard = (heard + data)[-KEPT_BYTES:]
                    quiet_at = time.monotonic() + quiet_s
        return heard

    def _read(self) -> bytes:
        with self._port() as port:
            return bytes(port.read(max(port.in_waiting, 1)))

    @contextmanager
    def _port(self) -> Iterator[Any]:
        if self._serial is None:
            raise DeviceError(f"{self._name}: the port is not open.", "Call open() first.")
        try:
            yield self._serial
        except OSError as error:
            last_words = f" Before that, {quote(self._unread)}." if self._unread else ""
            raise DeviceError(
                f"{self._name}: lost {self.port}: {error}.{last_words}", "Check the board's cable and power."
            ) from error


def quote(heard: bytes) -> str:
    """Return what a board said, for a message."""
    return f"it sent {heard[-80:]!r}" if heard else "it sent nothing"
