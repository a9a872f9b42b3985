"""A lab's own serial board, of any size and any number of bits."""

import time

import numpy as np

from controller.bench.interfaces import DeviceContext, Pattern, Settings
from controller.errors import DeviceError, InputError, RisloopError
from drivers.ris.framing import PLACEHOLDER, GenericOptions, answer, encode, in_wire_order
from drivers.ris.link import SerialLink, quote
from drivers.ris.options import board_states
from drivers.ris.ports import port_claims

QUIET_S = 0.05  # three times an FTDI chip's latency


class GenericSerialRis:
    """Sends prefix, pattern and ending; then waits for the reply, and reads back if the board can."""

    Options = GenericOptions

    def __init__(self, options: GenericOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._codes = np.array(options.codes or range(context.levels), dtype=np.int64)
        self._bits = options.bits or max(int(self._codes.max(initial=0)).bit_length(), 1)
        self._check_description()
        self._link = SerialLink(context.name, options, options.baud)
        self._applied: bytes | None = None

    def claims(self) -> tuple[str, ...]:
        return port_claims(self._context.name, self._options)

    def open(self) -> None:
        self._applied = None
        self._link.open()
        try:
            time.sleep(self._options.boot_s)
            self._resync()
        except BaseException:
            self._link.close()
            raise

    def close(self) -> None:
        self._link.close()

    def settings(self) -> Settings:
        options = self._options
        read_back = bool(options.query) or PLACEHOLDER in options.reply
        return {
            "port": self._link.port,
            "bits": self._bits,
            "confirmed_by": "read-back" if read_back else "reply" if options.reply else "nothing",
        }

    def apply(self, pattern: Pattern) -> None:
        options = self._options
        states = in_wire_order(board_states(pattern, options, self._context), options.order)
        payload = encode(self._codes[states], self._bits, options)
        frame = options.prefix.encode("latin-1") + payload + options.ending.encode("latin-1")
        self._applied = None
        for attempt in range(options.attempts):
            if attempt:
                self._resync()
            if self._exchange(frame, options.reply, payload) and self._holds(payload):
                if attempt:  # the answer to an earlier attempt may still come, and pass for the next frame's
                    self._link.drain(QUIET_S)
                self._applied = payload
                time.sleep(options.settle_s)
                return
        expected = f"{options.reply!r}" + (f" and {options.query_reply!r}" if options.query else "")
        raise DeviceError(
            f"{self._context.name}: the board on {self._link.port} did not confirm a pattern in "
            f"{options.attempts} attempts: expected {expected}; {quote(self._link.drain())}.",
            f"Check its power, and devices.{self._context.name} against its firmware: "
            f"the frame began {frame[:40]!r} and had {len(frame)} bytes, at {options.baud} baud.",
        )

    def verify(self) -> None:
        """Raise DeviceError if the board can be read back and no longer holds the last pattern."""
        payload = self._applied
        if payload and not any(self._holds(payload) for _ in range(self._options.attempts)):
            raise DeviceError(
                f"{self._context.name}: the board on {self._link.port} has lost its pattern; "
                f"{quote(self._link.drain())}.",
                "Check its cable and its supply.",
            )

    def diagnose(self) -> list[RisloopError]:
        """Set every element to its first state: a frame is the only question that every such board knows."""
        count = self._context.rows * self._context.columns
        try:
            self.open()
            self.apply(Pattern(np.ones(count, complex), np.zeros(count, np.int64)))
        except RisloopError as error:
            return [error]
        finally:
            self.close()
        return []

    def _exchange(self, frame: bytes, reply: str, payload: bytes) -> bool:
        self._link.drain()
        deadline = self._link.deadline(len(frame) + reply.count(PLACEHOLDER) * len(payload))
        self._link.write(frame)
        if not reply:  # the write returns before the bytes have left
            time.sleep(10 * len(frame) / self._options.baud)
            return True
        return self._link.expect(answer(reply, payload, self._options), deadline) is not None

    def _holds(self, payload: bytes) -> bool:
        query = self._options.query.encode("latin-1")
        return not query or self._exchange(query, self._options.query_reply, payload)

    def _resync(self) -> None:
        """End any half frame of text, and let banners and old replies pass. Binary frames end by a pause."""
        if self._options.packing in ("hex", "decimal"):
            self._link.write(self._options.ending.encode("latin-1"))
        self._link.drain(QUIET_S)

    def _check_description(self) -> None:
        table, levels = f"devices.{self._context.name}", self._context.levels
        count = self._context.rows * self._context.columns
        if not levels:
            raise InputError(
                f"{table}: a serial board has discrete states, but the surface is continuous.",
                "Set surface.bits, or give the board's measured states in surface.states.",
            )
        if len(self._codes) != levels:
            raise InputError(
                f"{table}.codes has {len(self._codes)} numbers, for a surface with {levels} states."
            )
        if self._codes.max() >= 2**self._bits:
            raise InputError(f"{table}.bits is {self._bits}, too few for the code {self._codes.max()}.")
        if isinstance(self._options.order, list) and sorted(self._options.order) != list(range(count)):
            raise InputError(f"{table}.order must list each element from 0 to {count - 1} once.")
