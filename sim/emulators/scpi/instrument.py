"""The firmware of a meter or a generator, built from the same table as its driver."""

import re
import socket
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from controller.config.schema import Config
from sim.emulators.device import EmulatedDevice
from sim.emulators.faults import InstrumentFaults
from sim.emulators.scpi.output import Output
from sim.emulators.scpi.server import LineServer
from sim.emulators.scpi.sweeps import NOT_A_NUMBER, Sweeper, as_block, as_text
from sim.room import Room

IDENTITY = b"risloop,emulated instrument,0,1"
_COMMON = ("*IDN?", "*OPC?", "*OPC", "*WAI", "*CLS", "*RST")
_FORMAT = re.compile(r"FORM(AT)?(:DATA)?")
_BYTE_ORDER = re.compile(r"FORM(AT)?:BORD(ER)?")


def _commands(message: str) -> list[tuple[str, str]]:
    """Return the header and the argument of each command in a message."""
    units = re.findall(r"""(?:"[^"]*"|'[^']*'|[^;])+""", message.upper())
    split = (unit.strip().lstrip(":").partition(" ") for unit in units if unit.strip())
    return [(header, argument.strip()) for header, _, argument in split]


class _Gone(Exception):
    """The rest of the message is lost."""


class ScpiInstrument(EmulatedDevice[InstrumentFaults]):
    """It knows the common commands of IEEE 488.2 and those in its table. Any other is error −113.

    Attributes:
        messages: The latest messages received.
    """

    def __init__(
        self, room: Room, config: Config, table: Mapping[str, Any], faults: InstrumentFaults
    ) -> None:
        super().__init__(faults)
        self._table, self._carrier_hz = table, config.radio.carrier_hz
        source = table.get("source") if "query" in table else table
        self.output = Output(room, config, source) if source else None
        self._sweeper = Sweeper(room, config, table) if "query" in table else None
        query, trigger = _commands(table.get("query", "")), _commands(table.get("trigger", ""))
        own = [command for command in query if command[0] not in _COMMON]
        self._fetch = ([command for command in own if "?" in command[0]] or own or query or [("", "")])[-1][0]
        starts = [header for header, _ in trigger if header not in _COMMON]
        self._trigger = starts[-1] if starts else None
        self._measures = any(header.startswith(("READ", "MEAS", "INIT", "*TRG")) for header, _ in query)
        listed = query + trigger + _commands(";".join(table["setup"] + table["restore"]))
        self._known = {header.rstrip("?") for header, _ in listed}
        self._tuning = {header for header, argument in listed if "{CARRIER_HZ}" in argument}
        self._error_query = _commands(table["error_query"] or "SYST:ERR?")[0][0]
        self._settings: dict[str, str] = {}
        self._errors: deque[bytes] = deque(maxlen=20)
        self.messages: deque[str] = deque(maxlen=1000)
        self._busy = threading.Lock()
        self._ending = threading.Event()
        self._late = False
        self._triggers = 0

    def inject(self, **faults: Any) -> None:
        super().inject(**faults)
        self._triggers = 0

    def cut_connections(self) -> None:
        self._server.hang_up()

    def _start(self) -> None:
        self._server = LineServer(lambda: self.powered, self._obey)
        self.address = f"TCPIP::127.0.0.1::{self._server.port}::SOCKET"

    def _stop(self) -> None:
        self._ending.set()
        self._server.stop()

    def _gain_power(self) -> None:
        self._errors.clear()
        self._reset(self.faults.on_at_boot)

    def _lose_power(self) -> None:
        self._server.hang_up()
        self._reset(on=False)

    def _reset(self, on: bool) -> None:
        self._settings = {}
        if self._sweeper:
            self._sweeper.forget()
        if self.output:
            self.output.reset(on)

    def _obey(self, client: socket.socket, message: str) -> None:
        with self._busy, suppress(_Gone):
            if not self.powered or self._silent:
                return
            self.messages.append(message)
            self._late = False
            answers = [self._carry_out(header, argument) for header, argument in _commands(message)]
            if self._late and self._server.clients:
                client = self._server.clients[-1]
            if reply := b";".join(filter(None, answers)):
                reply += b"\n"
                size = self.faults.piece_bytes or len(reply)
                for start in range(0, len(reply), size):
                    time.sleep(0.001 * bool(start))
                    client.sendall(reply[start : start + size])

    def _carry_out(self, header: str, argument: str) -> bytes | None:
        name = header.rstrip("?")
        if self._sweeper and header == self._fetch:
            return self._reading(self._sweeper)
        if self.output and name in self.output.headers:
            if "?" in header:
                return self.output.get(name).encode()
            self._set(self.output, name, argument)
            return None
        if self.faults.minimal and name not in self._known:
            return None
        if header == self._error_query:
            return self._errors.popleft() if self._errors else b'+0,"No error"'
        if header in _COMMON:
            return self._common(header)
        if self._sweeper and header == self._trigger:
            self._triggers += 1
            if not (self.faults.stale_every and self._triggers % self.faults.stale_every == 0):
                self._sweep(self._sweeper, self.faults.sweep_s)
        elif name not in self._known:
            self._errors.append(b'-113,"Undefined header"')
            raise _Gone
        elif "?" not in header:
            self._settings[name] = argument
        return self._settings.get(name, "1").encode("latin-1", "replace") if "?" in header else None

    def _common(self, header: str) -> bytes | None:
        if header in ("*WAI", "*OPC?") and self._sweeper:
            while (left_s := self._sweeper.ends_at - time.monotonic()) > 0 and not self._ending.wait(left_s):
                pass
        elif header == "*CLS":
            self._errors.clear()
        elif header == "*RST":
            self._reset(self.faults.on_at_boot)
        return {"*IDN?": IDENTITY, "*OPC?": b"1"}.get(header)

    def _set(self, output: Output, header: str, argument: str) -> None:
        if not self._sweeper and output.headers[header] == "output":
            self._suffer()
        try:
            output.set(header, argument, self.faults)
        except ValueError:
            self._errors.append(b'-104,"Data type error"')

    def _due(self, every: int | None) -> bool:
        return bool(every and self.served % every == 0)

    def _suffer(self) -> None:
        """Count a reading or a switching, and show the faults that are due."""
        if not self._count():
            raise _Gone
        if self._due(self.faults.hang_up_every):
            self._server.hang_up()
            raise _Gone
        if self._due(self.faults.error_every):
            self._errors.append(b'-231,"Data questionable"')
        if self._due(self.faults.late_every):
            self._late = True
            self._ending.wait(self.faults.late_s)

    def _sweep(self, sweeper: Sweeper, sweep_s: float) -> None:
        tuned = all(_is_near(self._settings.get(header, ""), self._carrier_hz) for header in self._tuning)
        as_trace = self._table["trace"] or self._table["block"] or re.search("TRAC|DATA", self._fetch)
        sweeper.start(sweep_s, tuned, bool(as_trace))

    def _reading(self, sweeper: Sweeper) -> bytes:
        faults = self.faults
        if self._trigger is None:
            # Sweeping by itself, the meter has a whole sweep of the new pattern only after two sweeps' time.
            settled = time.monotonic() >= sweeper.pattern_changed_at + 2 * faults.sweep_s
            skipped = faults.stale_every and (self.served + 1) % faults.stale_every == 0
            if (self._measures or settled) and not skipped:
                self._sweep(sweeper, 0.0)
                self._ending.wait(faults.sweep_s * self._measures)
        numbers = sweeper.result()
        self._suffer()
        if self._due(faults.error_every):
            numbers = sweeper.lowered(numbers)
        if self._due(faults.nan_every):
            numbers = [NOT_A_NUMBER] * len(numbers)
        layout = self._layout()
        return as_block(numbers, *layout) if layout else as_text(numbers)

    def _layout(self) -> tuple[int, bool] | None:
        """Return the bits and the byte order of a block: as commanded, or else as the table says."""
        block = self._table["block"] or ""
        bits, low_byte_first = int(block[5:7] or 0), not block.endswith("be")
        for header, argument in self._settings.items():
            if _FORMAT.fullmatch(header):
                bits = 0 if argument.startswith("ASC") else 64 if "64" in argument else bits or 32
                bits = 32 if "32" in argument else bits
            elif _BYTE_ORDER.fullmatch(header):
                low_byte_first = argument.startswith("SWAP")
        return (bits, low_byte_first) if bits else None


def _is_near(argument: str, carrier_hz: float) -> bool:
    return any(
        abs(float(number) - carrier_hz) <= 1 for number in re.findall(r"\d+\.?\d*(?:E\+?\d+)?", argument)
    )
