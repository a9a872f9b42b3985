"""A lab's own serial board, of any size and any number of bits."""

import time

import numpy as np

from controller.bench.interfaces import DeviceContext, Pattern, Settings
from controller.errors import DeviceError, RisloopError
from drivers.ris.description import PLACEHOLDER, GenericOptions
from drivers.ris.framing import Exchange, Framer, answer
from drivers.ris.link import SerialLink, quote
from drivers.ris.ports import port_claims

QUIET_S = 0.05  # three times an FTDI chip's latency


class GenericSerialRis:
    """Sends prefix, pattern and ending; then waits for the reply, and reads back if the board can."""

    Options = GenericOptions

    def __init__(self, options: GenericOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._framer = Framer(options, context)
        self._link = SerialLink(context.name, options, options.baud)
        self._owns_link = True
        self._queries: list[Exchange] = []  # those that ask for the last pattern

    def claims(self) -> tuple[str, ...]:
        return port_claims(self._context.name, self._options)

    def share_port_of(self, first: "GenericSerialRis") -> None:
        """Talk over another board's link, as boards behind one controller must. That board opens and closes it."""
        self._link, self._owns_link = first._link, False

    def open(self) -> None:
        self._queries = []
        if not self._owns_link:
            return
        self._link.open()
        try:
            time.sleep(self._options.boot_s)
            self._resync()
        except BaseException:
            self._link.close()
            raise

    def close(self) -> None:
        if self._owns_link:
            self._link.close()

    def settings(self) -> Settings:
        options = self._options
        read_back = bool(options.query) or PLACEHOLDER in options.reply
        return {
            "port": self._link.port,
            "bits": self._framer.bits,
            "confirmed_by": "read-back" if read_back else "reply" if options.reply else "nothing",
        }

    def apply(self, pattern: Pattern) -> None:
        options = self._options
        frames, queries = self._framer.frames(pattern)
        self._queries = []
        # Of several frames, each is tried again by itself, so that a link that loses a few still gets them through.
        tries = options.attempts if len(frames) > 1 else 1
        for attempt in range(options.attempts):
            if attempt:
                self._resync()
            failed = self._send(frames, tries)
            if failed is None and self._holds(queries):
                if attempt:  # the answer to an earlier attempt may still come, and pass for the next frame's
                    self._link.drain(QUIET_S)
                self._queries = queries
                time.sleep(options.settle_s)
                return
            if failed and tries > 1:
                break
        shown = failed or frames[0]
        expected = f"{shown.reply!r}" + (f" and {options.query_reply!r}" if options.query else "")
        raise DeviceError(
            f"{self._context.name}: the board on {self._link.port} did not confirm a pattern in "
            f"{options.attempts} attempts: expected {expected}; {quote(self._link.drain())}.",
            f"Check its power, and devices.{self._context.name} against its firmware: "
            f"the frame began {shown.frame[:40]!r} and had {len(shown.frame)} bytes, at {options.baud} baud.",
        )

    def verify(self) -> None:
        """Raise DeviceError if the board can be read back and no longer holds the last pattern."""
        if not any(self._holds(self._queries) for _ in range(self._options.attempts)):
            raise DeviceError(
                f"{self._context.name}: the board on {self._link.port} has lost its pattern; "
                f"{quote(self._link.drain())}.",
                "Check its cable and its supply.",
            )

    def diagnose(self) -> list[RisloopError]:
        try:
            self.open()
            return self.try_a_pattern()
        except RisloopError as error:
            return [error]
        finally:
            self.close()

    def try_a_pattern(self) -> list[RisloopError]:
        """Set every element to its first state: a frame is the only question that every such board knows."""
        count = self._context.rows * self._context.columns
        try:
            self.apply(Pattern(np.ones(count, complex), np.zeros(count, np.int64)))
        except RisloopError as error:
            return [error]
        return []

    def _send(self, frames: list[Exchange], tries: int, repair: bool = True) -> Exchange | None:
        """Send each frame until it is confirmed, and return the first that is not."""
        doubted = 0
        for index, frame in enumerate(frames):
            for attempt in range(tries):
                if attempt:
                    self._resync()
                if self._exchange(frame):
                    break
            else:
                return frame
            if attempt:
                self._link.drain(QUIET_S)
                doubted = index
        # A board that missed a frame may have restarted, and so lost the frames before it.
        return self._send(frames[:doubted], tries, repair=False) if repair else None

    def _exchange(self, exchange: Exchange) -> bool:
        frame, reply, payload = exchange.frame, exchange.reply, exchange.payload
        self._link.drain()
        deadline = self._link.deadline(len(frame) + reply.count(PLACEHOLDER) * len(payload))
        self._link.write(frame)
        if not reply:  # the write returns before the bytes have left
            time.sleep(10 * len(frame) / self._options.baud)
            return True
        return self._link.expect(answer(reply, payload, self._options), deadline) is not None

    def _holds(self, queries: list[Exchange]) -> bool:
        return all(map(self._exchange, queries))

    def _resync(self) -> None:
        """End any half frame of text, and let banners and old replies pass. Other frames end by a pause."""
        if self._options.is_text:
            self._link.write(self._options.ending.encode("latin-1"))
        self._link.drain(QUIET_S)
