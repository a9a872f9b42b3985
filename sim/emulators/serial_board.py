"""A surface's controller on a serial port, with what goes wrong on serial links."""

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any

from sim.emulators.device import EmulatedDevice
from sim.emulators.faults import SerialFaults
from sim.emulators.panel import Panel
from sim.emulators.ports import Port

TICK_S = 0.005


class SerialBoard(EmulatedDevice[SerialFaults]):
    """The wire and the faults; a subclass is the firmware."""

    def __init__(self, panels: Sequence[Panel], port: Port, faults: SerialFaults) -> None:
        super().__init__(faults)
        self._panels, self._port = panels, port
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

    def _offer(
        self, panel: Panel, states: list[int], acknowledgement: bytes, old_acknowledgement: bytes
    ) -> bool:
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
            panel.show(states)
        self._say(acknowledgement)
        return not faults.stuck

    def _say(self, reply: bytes) -> None:
        reply = b"\xff\xfe\x00\x80" * self.faults.stray_bytes + reply
        self._outbox.extend([bytes([byte]) for byte in reply] if self.faults.byte_gap_s else [reply])

    def _clear(self) -> None:
        self._outbox.clear()
        self._booted_at = None
        self._forget()
        for panel in self._panels:
            panel.clear()

    def _start(self) -> None:
        self.address = self._port.create()
        self._thread.start()

    def _stop(self) -> None:
        self._thread.join()
        self._port.remove()

    def _gain_power(self) -> None:
        self._port.plug()
        self._clear()
        if self.faults.half_frame:
            self._receive(self._half_frame())

    def _lose_power(self) -> None:
        self._port.unplug()
        self._clear()

    def _serve(self) -> None:
        while not self._stopped:
            self._port.wait(min(self.faults.byte_gap_s or TICK_S, TICK_S))
            with self._lock:
                self._step()

    def _step(self) -> None:
        had_client = self._port.client
        data = self._port.read()
        if self._port.client and not had_client and self.faults.restart_on_open:
            self.restart()
        if self._booted_at is not None and time.monotonic() >= self._booted_at:
            self._booted_at = None
            self._say(self._banner())
        elif data and self._listening:
            self._receive(data)
        if self.faults.chatter and not self._outbox:
            self._outbox.append(b".")
        while self._outbox and self.powered and time.monotonic() >= self._next_byte_at:
            self._port.write(self._outbox.popleft())
            self._next_byte_at = time.monotonic() + self.faults.byte_gap_s
