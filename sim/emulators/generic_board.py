"""The firmware of a lab's own serial board, built from the same description as its driver."""

import re
import time
from collections.abc import Sequence

from sim.emulators.faults import SerialFaults
from sim.emulators.frame_syntax import FrameSyntax
from sim.emulators.ports import Port
from sim.emulators.serial_board import SerialBoard

FRAME_GAP_S = 0.03  # after such a pause, a board whose frames have no ending starts a new one
BUFFER_BYTES = 2**18


class GenericBoard(SerialBoard):
    """The controller of one board, or of several with a prefix each. A frame that does not parse gets no reply."""

    def __init__(self, boards: Sequence[FrameSyntax], port: Port, faults: SerialFaults) -> None:
        super().__init__([board.panel for board in boards], port, faults)
        self._boards = boards
        self._delimited = all(board.delimited for board in boards)
        self._queries: dict[bytes, tuple[FrameSyntax, int | None]] = {}
        for board in boards:
            asked = [board.text("query", line) for line in range(len(board.lines))]
            for line, query in enumerate(asked):
                self._queries[query] = board, line if len(set(asked)) > 1 else None
        self._heard_at = 0.0
        self._forget()

    def _banner(self) -> bytes:
        return b"\xf0\x80surface ready\r\n"

    def _forget(self) -> None:
        self._buffer = b""
        self._states: dict[FrameSyntax, dict[int, int]] = {board: {} for board in self._boards}

    def _half_frame(self) -> bytes:
        blank = self._boards[0].spell({}, 0)
        return self._boards[0].text("prefix") + blank[: len(blank) // 2]

    def _receive(self, data: bytes) -> None:
        if not self._delimited and time.monotonic() - self._heard_at > FRAME_GAP_S:
            self._buffer = b""
        self._heard_at = time.monotonic()
        self._buffer = (self._buffer + data)[-BUFFER_BYTES:]
        while self._buffer:
            if self._buffer in self._queries:
                (board, line), self._buffer = self._queries[self._buffer], b""
                self._say(_filled(board, "query_reply", line or 0, board.spell(self._states[board], line)))
            elif not self._take_frame():
                return

    def _take_frame(self) -> bool:
        """Obey the first frame in the buffer, or drop a bad one. Return whether there was either."""
        for board in self._boards:
            end = self._frame_end(board)
            if found := board.find(self._buffer[:end]):
                self._buffer = self._buffer[found[1].end() :]
                self._obey(board, *found)
                return True
        end = self._frame_end(self._boards[0]) if self._delimited else 0
        self._buffer = self._buffer[end:]
        return end > 0

    def _frame_end(self, board: FrameSyntax) -> int:
        if not board.delimited:
            return len(self._buffer)
        prefix, ending = board.text("prefix"), board.text("ending")
        skipped = len(prefix) if self._buffer.startswith(prefix) else 0
        for _ in range(board.spell({}, 0).count(ending) + 1):  # the ending may part the rows too
            if (at := self._buffer.find(ending, skipped)) < 0:
                return 0
            skipped = at + len(ending)
            if not self._buffer.startswith(prefix) or not at:
                break
        return skipped

    def _obey(self, board: FrameSyntax, line: int, frame: re.Match[bytes]) -> None:
        if (changed := board.read(line, frame)) is None:
            return
        before = self._states[board]
        after = before | changed
        reply = _filled(board, "reply", line, frame["payload"])
        old_reply = _filled(board, "reply", line, board.spell(before, line))
        if self._offer(board.panel, [after.get(value, 0) for value in board.values], reply, old_reply):
            self._states[board] = after


def _filled(board: FrameSyntax, template: str, line: int, payload: bytes) -> bytes:
    return board.text(template, line).replace(b"{pattern}", payload)
