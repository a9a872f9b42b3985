"""The firmware of a lab's own serial board, built from the same description as its driver."""

import re
import time
from collections.abc import Mapping
from typing import Any

from sim.emulators.faults import SerialFaults
from sim.emulators.panel import Panel
from sim.emulators.serial_board import SerialBoard

FRAME_GAP_S = 0.03  # after such a pause, a board that counts bytes starts a new frame
BUFFER_BYTES = 2**18


class GenericBoard(SerialBoard):
    """Text frames run to their ending; others are counted. A frame that does not parse gets no reply."""

    def __init__(self, panel: Panel, levels: int, table: Mapping[str, Any], faults: SerialFaults) -> None:
        super().__init__(panel, table["baud"], faults)
        self._text = {key: value.encode("latin-1") for key, value in table.items() if key in _TEXTS}
        self._packing = table["packing"]
        self._low_first = table["bit_order"] == "lsb"
        self._states = {code: state for state, code in enumerate(table["codes"] or range(levels))}
        self._bits = table["bits"] or len(f"{max(self._states):b}")
        self._elements = _wiring(table["order"], panel.rows, panel.columns)
        count = len(self._elements)
        packed = (count * self._bits + 7) // 8
        self._blank = {
            "hex": b"00" * packed,
            "binary": bytes(packed),
            "bytes": bytes(count),
            "decimal": self._text["separator"].join([b"0"] * count),
        }[self._packing]
        self._delimited = self._packing in ("hex", "decimal") and bool(self._text["ending"])
        self._heard_at = 0.0
        self._forget()

    def _banner(self) -> bytes:
        return b"\xf0\x80surface ready\r\n"

    def _forget(self) -> None:
        self._buffer = b""
        self._payload = self._blank

    def _half_frame(self) -> bytes:
        return bytes(self._text["prefix"] + self._blank[: len(self._blank) // 2])

    def _receive(self, data: bytes) -> None:
        prefix, ending = self._text["prefix"], self._text["ending"]
        if not self._delimited and time.monotonic() - self._heard_at > FRAME_GAP_S:
            self._buffer = b""
        self._heard_at = time.monotonic()
        self._buffer = (self._buffer + data)[-BUFFER_BYTES:]
        while self._buffer:
            if self._buffer == self._text["query"]:
                self._buffer = b""
                self._say(self._filled("query_reply", self._payload))
                return
            end = (
                self._buffer.find(ending, len(prefix) if self._buffer.startswith(prefix) else 0)
                if self._delimited
                else len(prefix) + len(self._blank)
            )
            if end < 0 or len(self._buffer) < end + len(ending):
                return
            frame, self._buffer = self._buffer[: end + len(ending)], self._buffer[end + len(ending) :]
            if frame.startswith(prefix) and frame.endswith(ending):
                self._obey(frame[len(prefix) : end])

    def _obey(self, payload: bytes) -> None:
        codes = self._decode(payload)
        if len(codes) != len(self._elements):
            return
        states = [0] * len(codes)
        for element, code in zip(self._elements, codes, strict=True):
            states[element] = self._states.get(code, 0)
        if self._offer(states, self._filled("reply", payload), self._filled("reply", self._payload)):
            self._payload = payload

    def _decode(self, payload: bytes) -> list[int]:
        """Return the codes in the order sent; none if the payload is malformed."""
        if self._packing == "decimal":
            separator = self._text["separator"]
            fields = payload.split(separator) if separator else [bytes([digit]) for digit in payload]
            return [int(field) for field in fields] if all(map(_NUMBER.fullmatch, fields)) else []
        if len(payload) != len(self._blank):
            return []
        if self._packing == "bytes":
            return list(payload)
        if self._packing == "hex":
            if not re.fullmatch(rb"[0-9A-Fa-f]*", payload):
                return []
            payload = bytes.fromhex(payload.decode())
        way = -1 if self._low_first else 1
        stream = "".join(f"{byte:08b}"[::way] for byte in payload)
        starts = range(0, len(self._elements) * self._bits, self._bits)
        return [int(stream[start : start + self._bits][::way], 2) for start in starts]

    def _filled(self, template: str, payload: bytes) -> bytes:
        return bytes(self._text[template].replace(b"{pattern}", payload))


_TEXTS = ("separator", "prefix", "ending", "reply", "query", "query_reply")
_NUMBER = re.compile(rb"\d{1,3}")


def _wiring(order: str | list[int], rows: int, columns: int) -> list[int]:
    """Return the element that each place in a frame drives."""
    if isinstance(order, list):
        return order
    by_columns = order.startswith("columns")
    lines, length = (columns, rows) if by_columns else (rows, columns)
    elements = []
    for line in range(lines):
        for step in range(length):
            along = length - 1 - step if line % 2 and order.endswith("snake") else step
            elements.append(along * columns + line if by_columns else line * columns + along)
    return elements
