"""Standard output and error that cannot end a command: not a closed pipe, a full disk or a lost terminal."""

import errno
import io
import os
import select
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

from controller.bench.signals import stop_asked

_UNREAD_S = 0.5


class GuardedStream:
    """A text stream whose first failure is noted, and whose further text is discarded."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[[], object]) -> None:
        try:
            # A pipe that nobody reads would block for ever, and the signal would not end the process.
            if stop_asked() and os.name == "posix" and not select.select([], [self], [], _UNREAD_S)[1]:
                raise BrokenPipeError(errno.EPIPE, "nothing reads it")
            action()
        except OSError as error:
            self.failure = self.failure or error
            _discard(self._stream.fileno())


def _discard(descriptor: int) -> None:
    if (nowhere := os.open(os.devnull, os.O_WRONLY)) != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)


def guard_standard_streams() -> None:
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is None:
            stream = open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
            try:
                os.fstat(descriptor)
            except OSError:
                _discard(descriptor)  # or the next file or port to be opened would get this number
        # A console in a legacy code page cannot show φ or ±, and should not fail over them.
        with suppress(AttributeError, io.UnsupportedOperation):
            stream.reconfigure(errors="replace")
        setattr(sys, name, GuardedStream(stream))


def output_failure() -> OSError | None:
    """Return why standard output could not be written, if it could not."""
    if not isinstance(sys.stdout, GuardedStream):
        return None
    sys.stdout.flush()
    return sys.stdout.failure


def tolerate_lost_output(folder: object) -> None:
    """For a command whose results are in a folder: say that its output was lost, and take that for no failure."""
    if (failure := output_failure()) is not None and isinstance(sys.stdout, GuardedStream):
        sys.stdout.failure = None
        print(
            f"Standard output could not be written ({failure.strerror}). The results are in {folder}.",
            file=sys.stderr,
        )
