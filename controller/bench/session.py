"""Opening a bench, and leaving it silent and closed whatever happened."""

import logging
import math
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import Self

from controller.bench.interfaces import Devices, Settings
from controller.bench.signals import Terminated, uninterrupted
from controller.errors import DeviceError, add_warning, chain_of

_log = logging.getLogger("risloop")

# Above the drivers' own deadlines, so it ends only a call that would never return.
_CLEAN_UP_PATIENCE_S = 15.0


class Bench:
    """The devices, open for the length of a `with` block."""

    def __init__(self, devices: Devices) -> None:
        self.devices = devices
        self._named, self._sources = devices.named, devices.sources
        self._touched: list[str] = []
        self._connected: set[str] = set()
        self._may_be_on_air: set[str] = set()
        self._problems: list[str] = []
        self._warnings: list[str] = []

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException as error:
            self._warn(error)
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Close, and put into the exception any source whose silence is not confirmed."""
        try:
            self.close(any(isinstance(cause, Terminated) and cause.cut_short for cause in chain_of(error)))
        except KeyboardInterrupt as held_back:
            self._report(held_back)
            raise
        if error is not None:
            self._report(error)
        elif self._warnings:
            unsafe = DeviceError("The bench could not be made safe.")
            self._report(unsafe)
            raise unsafe
        else:
            for problem in self._problems:
                _log.warning(problem)

    @property
    def is_open(self) -> bool:
        return bool(self._touched)

    @property
    def may_be_on_air(self) -> set[str]:
        """The sources that have been opened since their silence was last confirmed."""
        return set(self._may_be_on_air)

    def presume_on_air(self, names: Iterable[str]) -> None:
        """Take these sources for ones that an earlier process could not silence."""
        self._may_be_on_air |= self._sources.keys() & names

    def open(self) -> None:
        """Open every device, or none: one error then lists all that failed."""
        failures: list[str] = []
        remedies: dict[str, None] = {}
        try:
            for name, device in self._named.items():
                try:
                    with uninterrupted():
                        self._touched.append(name)
                        device.open()
                        self._connected.add(name)
                        self._may_be_on_air |= {name} & self._sources.keys()
                except DeviceError as error:
                    failures.append(error.cause if name in error.cause else f"{name}: {error.cause}")
                    remedies[error.remedy] = None
            if failures:
                raise DeviceError("\n".join(failures), "\n".join(filter(None, remedies)))
        except BaseException as error:
            self.close()
            for problem in self._problems:
                error.add_note(problem)
            raise

    def settings(self) -> dict[str, Settings]:
        return {name: dict(device.settings()) for name, device in self._named.items()}

    def silence(self) -> None:
        """Return once no source is on air. The bench stays open."""
        for name in sorted(self._may_be_on_air):
            with uninterrupted():
                self._sources[name].silence()

    def close(self, reconnect: bool = False) -> list[str]:
        """Silence every source, then close each device even if another fails. Return what went wrong.

        Args:
            reconnect: Confirm the silence over a new connection, since a call on the old one was cut short.
        """
        with uninterrupted(math.inf):
            self._warnings, self._problems = [], []
            for name in sorted(self._may_be_on_air):
                if failure := self._silence(name, reconnect):
                    self._warnings.append(f"THE {name.upper()} MAY STILL BE ON AIR; switch it off. {failure}")
            self._connected.clear()
            while self._touched:
                name = self._touched.pop()
                if failure := _attempt(self._named[name].close):
                    self._problems.append(f"{name} did not close: {failure}")
        return [*self._warnings, *self._problems]

    def _silence(self, name: str, reconnect: bool) -> str:
        source = self._sources[name]
        # A closed driver may return from `silence` at once, which would confirm nothing.
        failure = _attempt(source.silence) if name in self._connected else "not connected"
        if failure or reconnect:
            # The link may be broken while the radio plays on. A new connection silences it.
            _attempt(source.close)
            if name not in self._touched:
                self._touched.append(name)
            failure = _attempt(source.open)
        if not failure:
            self._may_be_on_air.remove(name)
        return failure

    def _warn(self, error: BaseException) -> None:
        for warning in self._warnings:
            if not add_warning(error, warning):
                unsafe = DeviceError(f"{type(error).__name__}: {error}")
                self._warn(unsafe)
                raise unsafe from error

    def _report(self, error: BaseException) -> None:
        self._warn(error)
        for problem in self._problems:
            error.add_note(problem)


def _attempt(action: Callable[[], None]) -> str:
    """Return why the action failed, or nothing. The caller holds signals back, and so raises any that arrived."""
    try:
        with uninterrupted(_CLEAN_UP_PATIENCE_S):
            action()
    except KeyboardInterrupt:
        return "It did not answer."
    except Exception as error:
        return error.cause if isinstance(error, DeviceError) else repr(error)
    return ""
