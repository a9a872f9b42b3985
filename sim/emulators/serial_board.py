"""A surface's controller on a pseudo-terminal, with what goes wrong on serial links."""

import os
import select
import shutil
import tempfile
import termios
import threading
import time
import tty
from abc import abstractmethod
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from sim.emulators.device import EmulatedDevice
from sim.emulators.faults import SerialFaults
from sim.emulators.panel import Panel

TICK_S = 0.005


class SerialBoard(EmulatedDevice[SerialFaults]):
    """The wire and the faults; a subclass is the firmware.

    The address is a symbolic link, like those in /dev/serial/by-id, so the terminal behind it can be unplugged.
    """

    def __init__(self, panel: Panel, baud: int, faults: SerialFaults) -> None:
        super().__init__(faults)
        self._panel = panel
        self._speed = getattr(termios, f"B{baud}", None)
        self._master: int | None = None
        self._client = False
        self._outbox: deque[bytes] = deque()
        self._next_byte_at = 0.0
        self._booted_at: float | None = None
        self._thread = threading.Thread(target=self._serve, name="serial emulator", daemon=True)

    def inject(self, **faults: Any) -> None:
        with self._lock:
            super().inject(**faults)
            if faults.get("half_frame"):
                self._receive(self._half_frame())

    def restart(self) -> None:
        """Restart the controller, as a dip in its supply does. The port stays."""
        with self._lock:
            self._clear()
            self._booted_at = time.monotonic() + self.faults.boot_s

    @property
    def _listening(self) -> bool:
        return self.powered and self._booted_at is None and not self._silent

    @abstractmethod
    def _banner(self) -> bytes: ...

    @abstractmethod
    def _forget(self) -> None:
        """Return the firmware to its state at boot."""

    @abstractmethod
    def _receive(self, data: bytes) -> None: ...

    @abstractmethod
    def _half_frame(self) -> bytes: ...

    def _offer(self, states: list[int], acknowledgement: bytes, old_acknowledgement: bytes) -> bool:
        """Deal with a well-formed pattern, and return whether the firmware now holds it."""
        faults = self.faults
        if not self._count():
            return False
        if faults.stale_reply:
            self._say(old_acknowledgement)
        if self.served - 1 == faults.restart_after:
            self.restart()
            return False
        if faults.lose_every and self.served % faults.lose_every == 0:
            return False
        if not (faults.stuck or faults.loose_connector):
            self._panel.show(states)
        self._say(acknowledgement)
        return not faults.stuck

    def _say(self, reply: bytes) -> None:
        reply = b"\xff\xfe\x00\x80" * self.faults.stray_bytes + reply
        self._outbox.extend([bytes([byte]) for byte in reply] if self.faults.byte_gap_s else [reply])

    def _clear(self) -> None:
        self._outbox.clear()
        self._booted_at = None
        self._forget()
        self._panel.clear()

    def _start(self) -> None:
        self.address = str(Path(tempfile.mkdtemp(prefix="risloop-")) / "surface")
        self._thread.start()

    def _stop(self) -> None:
        self._thread.join()
        shutil.rmtree(Path(self.address).parent, ignore_errors=True)

    def _gain_power(self) -> None:
        self._master, slave = os.openpty()
        tty.setraw(slave)
        if self._speed is not None:
            mode = termios.tcgetattr(slave)
            mode[tty.ISPEED] = mode[tty.OSPEED] = self._speed
            termios.tcsetattr(slave, termios.TCSANOW, mode)
        Path(self.address).symlink_to(os.ttyname(slave))
        os.close(slave)  # with this end closed, a hang-up on the other shows that no client has the port
        os.set_blocking(self._master, False)
        self._client = False
        self._clear()
        if self.faults.half_frame:
            self._receive(self._half_frame())

    def _lose_power(self) -> None:
        Path(self.address).unlink(missing_ok=True)
        if self._master is not None:
            os.close(self._master)
        self._master = None
        self._clear()

    def _serve(self) -> None:
        while not self._stopped:
            master = self._master
            if master is not None and self._client:
                with suppress(OSError):  # the power may go meanwhile
                    select.select([master], [], [], min(self.faults.byte_gap_s or TICK_S, TICK_S))
            else:
                time.sleep(TICK_S)
            with self._lock:
                self._step()

    def _step(self) -> None:
        data = self._read()
        if self._booted_at is not None and time.monotonic() >= self._booted_at:
            self._booted_at = None
            self._say(self._banner())
        elif data and self._listening:
            self._receive(data)
        if self.faults.chatter and not self._outbox:
            self._outbox.append(b".")
        while self._outbox and self._master is not None and time.monotonic() >= self._next_byte_at:
            piece = self._outbox.popleft()
            if self._client:
                self._write(self._master, piece)
            self._next_byte_at = time.monotonic() + self.faults.byte_gap_s

    def _write(self, master: int, piece: bytes) -> None:
        with suppress(OSError):  # what a client leaves unread is lost, as from a UART
            while piece := piece[os.write(master, piece) :]:
                select.select([], [master], [], 0.1)

    def _read(self) -> bytes:
        """Return what the client has sent, and note its coming and going."""
        if self._master is None:
            return b""
        try:
            data = os.read(self._master, 65_536)
            present = bool(data)
        except OSError as error:
            data, present = b"", isinstance(error, BlockingIOError)
        if present and not self._client and self.faults.restart_on_open:
            self.restart()
        self._client = present
        if data and self._speed not in (None, termios.tcgetattr(self._master)[tty.OSPEED]):
            return b"\xff" * len(data)
        return data
