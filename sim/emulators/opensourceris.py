"""The OpenSourceRIS board's firmware, versions 1.0 and 1.1, as its serial port shows it."""

import string

from sim.emulators.faults import SerialFaults
from sim.emulators.panel import Panel
from sim.emulators.ports import Port
from sim.emulators.serial_board import SerialBoard

ELEMENTS = 256
BUFFER_BYTES = 128


class OpenSourceRisBoard(SerialBoard):
    """A frame starts at ! or ? and ends at LF. A CR or an overflow discards it, and a bad one gets no reply."""

    def __init__(self, panel: Panel, port: Port, faults: SerialFaults) -> None:
        super().__init__([panel], port, faults)
        self._forget()

    def _banner(self) -> bytes:
        number = "0" if self.faults.firmware == "1.0" else "  0"
        return (
            f"\nOpen Source RIS\nFirmware version: {self.faults.firmware}\nSerial no.: {number}\n"
            "Row count: 16\nColumn count: 16\n\n#READY!\n"
        ).encode()

    def _forget(self) -> None:
        self._frame = ""
        self._pattern = 0

    def _half_frame(self) -> bytes:
        return b"!0x12AB"

    def _receive(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if not self._frame:
                self._frame = character if character in "!?" else ""
            elif character == "\n":
                frame, self._frame = self._frame, ""
                self._obey(frame.lower())
                if not self._listening:
                    return
            elif character == "\r" or len(self._frame) == BUFFER_BYTES:
                self._frame = ""
            else:
                self._frame += character

    def _obey(self, frame: str) -> None:
        newer = self.faults.firmware == "1.1"
        if _is(frame, "!0x", string.hexdigits, ELEMENTS // 4):
            pattern = int(frame[3:], 16)
            states = [pattern >> place & 1 for place in reversed(range(ELEMENTS))]
            if self._offer(self._panels[0], states, b"#OK\n", b"#OK\n"):
                self._pattern = pattern
        elif frame == "?pattern":
            self._say(b"#0X%064X\n" % self._pattern)
        elif frame == "?vext":
            self._say(b"#09.14 V\n")
        elif frame == "?serialno" and newer:
            self._say(b"#SerNo:   0\n")
        elif frame == "!reset" and newer:
            self.restart()
        elif _is(frame, "!bt-key=", string.digits, 6):
            self._say(b"#OK\n")


def _is(frame: str, word: str, alphabet: str, length: int) -> bool:
    rest = frame[len(word) :]
    return frame.startswith(word) and len(rest) == length and set(rest) <= set(alphabet)
