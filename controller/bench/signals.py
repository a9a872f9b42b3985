"""Turning signals into exceptions that cannot get lost, and holding them back while a device is being spoken to.

Python discards an exception that is raised in a `__del__` or in a callback from C, and some code catches every
exception. So a signal is remembered, and raised again until its exception leaves the `stoppable` block.
"""

import _thread
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

from controller.errors import add_warning, chain_of, warnings_of

STOPS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))

_HOLD_S = 1.2
_REPEAT_S = 1.0
_LOOK_S = 0.05


class Terminated(KeyboardInterrupt):
    """A signal asked the process to stop. It unwinds as Ctrl-C does, so that the bench is made safe.

    Attributes:
        cut_short: Whether it ended a call to a device, which may therefore still act on that call.
    """

    def __init__(self, number: int, cut_short: bool = False) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_status = 128 + number
        self.cut_short = cut_short

    def __reduce__(self) -> tuple[Any, ...]:
        return Terminated, (self.exit_status - 128,), {**vars(self), "args": self.args}


class _Tripwire(weakref.ref[Terminated]):
    """Trips the signal again at the moment when its exception is discarded.

    A callback written in Python would run the handler inside itself, where the exception is discarded too.
    So the callback is `interrupt_main`, which is given this reference and reads it as the signal's number.
    """

    number: int

    def __index__(self) -> int:
        return self.number


class _Stopper:
    """The signal handler of one `stoppable` block.

    Attributes:
        number: The signal that has arrived, if any.
        holds: When each `uninterrupted` block under way began, and how long it may hold a signal back.
    """

    def __init__(self) -> None:
        self.number: int | None = None
        self.holds: list[tuple[float, float]] = []
        self.active = True
        self._process, self._arrived, self._raised = os.getpid(), 0.0, 0.0
        self._previous: dict[int, Any] = {}
        self._hook = sys.unraisablehook
        self._tripwire: _Tripwire | None = None
        self._sending, self._reminded = threading.Lock(), False

    def install(self, numbers: Sequence[int]) -> None:
        sys.unraisablehook = self._report_discarded
        for number in numbers:
            # nohup ignores the hang-up, and means it.
            if signal.Signals(number).name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                self._previous[number] = signal.signal(number, self._handle) or signal.SIG_DFL

    def remove(self) -> None:
        self._tripwire = None
        if self.number is not None:
            with self._sending:
                time.sleep(0.01)  # a reminder that is on its way must not reach the old handler
        sys.unraisablehook = self._hook
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def forget(self) -> None:
        with self._sending:
            self.active, self._tripwire = False, None
            time.sleep(0.01)
            self.number, self.active = None, True

    def raise_if_due(self, insisted: bool = False) -> None:
        """Raise the signal that has arrived, unless it is held back or the clean-up after it is under way."""
        if self.number is None or not self.active:
            return
        if self._overdue() if self.holds else insisted or not _unwinding():
            self._raised = time.monotonic()
            raise self._watched(Terminated(self.number, cut_short=bool(self.holds)), self.number)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # a worker that a user's code has forked
            signal.signal(number, self._previous[number])
            signal.raise_signal(number)
            return
        again = self.number is not None
        tripped = self._tripwire is not None and self._tripwire() is None
        own, self._reminded = self._reminded or tripped, False
        if tripped:
            self._tripwire = None
        if not again:
            self.number, self._arrived = number, time.monotonic()
            _thread.start_new_thread(self._remind, ())  # `threading` takes locks that this thread may hold
        # Raised on the first line of an `__exit__`, it would skip that clean-up. A reminder follows.
        if time.monotonic() < self._arrived + _REPEAT_S / 2 and _leaving_a_block(frame):
            return
        # A second one hard on the first, as from a nervous hand, must not break into the clean-up.
        self.raise_if_due(insisted=again and not own and time.monotonic() > self._arrived + _REPEAT_S)

    def _overdue(self) -> bool:
        if not (innermost := self.holds[-1:]):
            return False
        began, patience_s = innermost[0]
        return time.monotonic() > max(began, self._arrived) + patience_s

    def _watched(self, error: Terminated, number: int) -> Terminated:
        tripwire = _Tripwire(error, _thread.interrupt_main)  # type: ignore[arg-type]
        tripwire.number = number
        self._tripwire = tripwire
        return error

    def _remind(self) -> None:
        """Send the signal again when a hold runs out, or in case some code has caught the exception and kept it."""
        while True:
            time.sleep(_LOOK_S)
            with self._sending:
                if self.number is None or not self.active:
                    return
                if time.monotonic() > self._raised + _REPEAT_S and (self._overdue() or not self.holds):
                    self._reminded, self._raised = True, time.monotonic()
                    _send_to_main_thread(self.number)

    def _report_discarded(self, discarded: Any) -> None:
        if not isinstance(discarded.exc_value, Terminated):
            self._hook(discarded)


_stopper: _Stopper | None = None


def _send_to_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, number)  # this also ends a sleep
    else:
        _thread.interrupt_main(signal.Signals(number))


def _unwinding() -> bool:
    return any(isinstance(error, Terminated) for error in chain_of(sys.exception()))


def _leaving_a_block(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code.co_name != "__exit__":
        frame = frame.f_back
    return frame is not None


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def stop_asked() -> bool:
    return _stopper is not None and _stopper.number is not None


@contextmanager
def stoppable(numbers: Sequence[int] = STOPS) -> Iterator[None]:
    """End the block with `Terminated` on SIGINT, SIGTERM or SIGHUP, whatever the code inside it catches.

    Whichever exception ends the block carries the warnings of those that it replaced.
    """
    global _stopper
    if _stopper is not None or not _on_main_thread():
        yield
        return
    stopper = _Stopper()
    try:
        try:
            _stopper = stopper
            stopper.install(numbers)
            yield
        finally:
            stopper.active, _stopper = False, None
            stopper.remove()
            if stopper.number is not None and not isinstance(sys.exception(), Terminated):
                raise Terminated(stopper.number)
    except BaseException as error:
        for warning in [text for earlier in chain_of(error) for text in warnings_of(earlier)]:
            add_warning(error, warning)
        raise


@contextmanager
def until_stopped() -> Iterator[None]:
    """Let a signal end the block, and go on after it. For a command whose normal end is Ctrl-C."""
    with stoppable():
        try:
            yield
        except KeyboardInterrupt:
            if _stopper is not None:
                _stopper.forget()


@contextmanager
def uninterrupted(patience_s: float = _HOLD_S) -> Iterator[None]:
    """Let the block finish before a signal takes effect, unless that takes longer than `patience_s`."""
    with stoppable():
        if (stopper := _stopper) is None or not _on_main_thread():
            yield
            return
        stopper.holds.append((time.monotonic(), patience_s))
        try:
            yield
        finally:
            stopper.holds.pop()
            stopper.raise_if_due()
