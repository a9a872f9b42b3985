"""The OpenSourceRIS board (Heinrichs, Sezgin and Kronberger, ISAP 2023), firmware 1.0 and 1.1."""

import logging
import re
import time

import numpy as np

from controller.bench.interfaces import DeviceContext, Pattern, Settings
from controller.errors import DeviceError, InputError, RisloopError
from controller.shapes import IntArray
from drivers.ris.link import SerialLink, quote
from drivers.ris.options import SerialOptions, mounted_grid, mounted_states, upright
from drivers.ris.ports import port_claims

SIDE = 16
BAUD = 115_200
SERIAL_NUMBER_WAIT_S = 0.1
BOOTED = b"#READY!"

# The banner ends every wait early: a board that has just booted missed the command.
_ACCEPTED = re.compile(rb"(#OK)\r?\n|#READY!")
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})\r?\n|#READY!")
_VOLTAGE = re.compile(rb"# *(\d+\.\d+) V\r?\n|#READY!")
_SERIAL_NUMBER = re.compile(rb"#SerNo: *(\d+)\r?\n|#READY!")

log = logging.getLogger("risloop")


class OpenSourceRis:
    """16 × 16 elements of one bit. The board meets a bad frame with silence, so every pattern is read back."""

    Options = SerialOptions

    def __init__(self, options: SerialOptions, context: DeviceContext) -> None:
        if (context.rows, context.columns, context.levels) != (SIDE, SIDE, 2):
            states = f"{context.levels} states" if context.levels else "a continuous phase"
            raise InputError(
                f"devices.{context.name}: an OpenSourceRIS board has 16 × 16 elements with 2 states, "
                f"but the surface has {context.rows} × {context.columns} with {states}.",
                'Set surface.rows = 16, surface.columns = 16 and surface.states = "opensourceris", '
                'or describe another board with driver = "serial".',
            )
        self._options = options
        self._context = context
        self._link = SerialLink(context.name, options, BAUD)
        self._settings: Settings = {}
        self._applied: bytes | None = None

    def claims(self) -> tuple[str, ...]:
        return port_claims(self._context.name, self._options)

    def open(self) -> None:
        self._applied = None
        self._link.open()
        try:
            supply = self._require(b"?Vext", _VOLTAGE, resync=True)
            wait_s = min(SERIAL_NUMBER_WAIT_S, self._options.timeout_s)
            number = self._ask(b"?SerialNo", _SERIAL_NUMBER, time.monotonic() + wait_s)
        except BaseException:
            self._link.close()
            raise
        self._settings = {
            "port": self._link.port,
            "firmware": "1.1" if number else "1.0",  # 1.0 does not know the question
            "supply_v": float(supply),
            **({"serial_number": int(number)} if number else {}),
        }

    def close(self) -> None:
        self._link.close()

    def settings(self) -> Settings:
        return self._settings

    def apply(self, pattern: Pattern) -> None:
        grid = upright(mounted_grid(pattern, self._context), self._options)
        digits = np.packbits(grid.astype(np.uint8)).tobytes().hex().upper().encode()
        if BOOTED in self._link.drain() and self._applied:
            log.warning("%s: the board restarted since the last pattern was set.", self._context.name)
        self._applied = held = None
        for attempt in range(self._options.attempts):
            deadline = self._link.deadline()
            if attempt and not self._ask(b"\r?Vext", _VOLTAGE, deadline):
                continue
            # An #OK may be an old one. Only the pattern itself is proof.
            if self._ask(b"!0x" + digits, _ACCEPTED, deadline):
                held = self._ask(b"?Pattern", _PATTERN, deadline)
                if held == digits:
                    self._applied = digits
                    time.sleep(self._options.settle_s)
                    return
        if held is None:
            raise self._unanswered("a pattern")
        raise self._wrong_pattern("did not take the pattern", digits, held)

    def verify(self) -> None:
        """Raise DeviceError unless the board still holds the last pattern. A restart clears it."""
        if self._applied and (held := self._require(b"?Pattern", _PATTERN)) != self._applied:
            raise self._wrong_pattern("has lost its pattern", self._applied, held)

    def read(self) -> IntArray:
        """Return the states in the board's memory, as mounted and seen from the front."""
        packed = np.frombuffer(bytes.fromhex(self._require(b"?Pattern", _PATTERN).decode()), np.uint8)
        return mounted_states(np.unpackbits(packed).astype(np.int64).reshape(SIDE, SIDE), self._options)

    def diagnose(self) -> list[RisloopError]:
        try:
            self.open()
            self.read()
        except RisloopError as error:
            return [error]
        finally:
            self.close()
        return []

    def _ask(self, command: bytes, reply: re.Pattern[bytes], deadline: float) -> bytes | None:
        self._link.write(command + b"\n")
        match = self._link.expect(reply, deadline)
        return match[1] if match else None

    def _require(self, command: bytes, reply: re.Pattern[bytes], resync: bool = False) -> bytes:
        """Return the answer to a question, trying as often as the options allow."""
        self._link.drain()
        for attempt in range(self._options.attempts):
            # A CR discards half a frame. An LF could complete one, and set a pattern that nobody asked for.
            lead = b"\r" if resync or attempt else b""
            if answer := self._ask(lead + command, reply, self._link.deadline()):
                return answer
        raise self._unanswered(command.decode())

    def _unanswered(self, what: str) -> DeviceError:
        return DeviceError(
            f"{self._context.name}: the board on {self._link.port} did not answer {what} "
            f"in {self._options.attempts} attempts; {quote(self._link.drain())}.",
            "Check that it has power, and that this port is an OpenSourceRIS board's.",
        )

    def _wrong_pattern(self, what: str, wanted: bytes, held: bytes) -> DeviceError:
        return DeviceError(
            f"{self._context.name}: the board on {self._link.port} {what}: "
            f"sent {wanted.decode()}, read back {held.decode()}.",
            "Check its cable and its supply: a board that restarts clears its pattern.",
        )
