"""Turning signals into exceptions, and holding them back while a device is being spoken to."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_REPEAT_S = 1.0
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """A signal asked the process to stop. It unwinds as Ctrl-C does, so that the bench is made safe."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_status = 128 + number


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # nohup ignores the hang-up, and means it.
    numbers = [
        n for n in _STOPS if signal.Signals(n).name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN
    ]
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise `Terminated` on SIGINT, SIGTERM or SIGHUP."""
    quiet_until = 0.0

    def terminate(number: int, frame: FrameType | None) -> None:
        nonlocal quiet_until
        # A second one hard on the first, as from a nervous hand, could land before the clean-up has begun.
        if time.monotonic() >= quiet_until:
            quiet_until = time.monotonic() + _REPEAT_S
            raise Terminated(number)

    with _handled_by(terminate):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let the block finish before a signal takes effect. Only for work that has a deadline of its own."""
    held: list[int] = []
    try:
        with _handled_by(lambda number, _: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
