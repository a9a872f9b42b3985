"""Opening a bench, and leaving it silent and closed whatever happened."""

import logging
from collections.abc import Callable
from types import TracebackType
from typing import Self

from controller.bench.interfaces import Devices, Settings
from controller.bench.signals import uninterrupted
from controller.errors import DeviceError

_log = logging.getLogger("risloop")


class Bench:
    """The devices, open for the length of a `with` block."""

    def __init__(self, devices: Devices) -> None:
        self.devices = devices
        self._named, self._sources = devices.named, devices.sources
        self._touched: list[str] = []
        self._may_be_on_air: set[str] = set()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        problems = self.close()
        if error is not None:
            _add_notes(error, problems)
        elif self._may_be_on_air:
            raise DeviceError("\n".join(problems))
        else:
            for problem in problems:
                _log.warning(problem)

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
                        self._may_be_on_air |= {name} & self._sources.keys()
                except DeviceError as error:
                    failures.append(error.cause if name in error.cause else f"{name}: {error.cause}")
                    remedies[error.remedy] = None
            if failures:
                raise DeviceError("\n".join(failures), "\n".join(filter(None, remedies)))
        except BaseException as error:
            _add_notes(error, self.close())
            raise

    def settings(self) -> dict[str, Settings]:
        return {name: dict(device.settings()) for name, device in self._named.items()}

    def silence(self) -> None:
        """Return once no source is on air. The bench stays open."""
        with uninterrupted():
            for name in sorted(self._may_be_on_air):
                self._sources[name].silence()

    def close(self) -> list[str]:
        """Silence every source, then close each device even if another fails. Return what went wrong."""
        problems: list[str] = []
        try:
            with uninterrupted():
                for name in sorted(self._may_be_on_air):
                    if failure := self._silence(name):
                        problems.append(f"THE {name.upper()} MAY STILL BE ON AIR; switch it off. {failure}")
                while self._touched:
                    name = self._touched.pop()
                    if failure := _attempt(self._named[name].close):
                        problems.append(f"{name} did not close: {failure}")
        except KeyboardInterrupt as held_back:
            _add_notes(held_back, problems)
            raise
        return problems

    def _silence(self, name: str) -> str:
        source = self._sources[name]
        failure = _attempt(source.silence)
        if failure:
            # The link may be broken while the radio plays on. A new connection silences it.
            _attempt(source.close)
            if name not in self._touched:
                self._touched.append(name)
            failure = _attempt(source.open)
        if not failure:
            self._may_be_on_air.remove(name)
        return failure


def _add_notes(error: BaseException, problems: list[str]) -> None:
    for problem in problems:
        error.add_note(problem)


def _attempt(action: Callable[[], None]) -> str:
    """Return why the action failed, or nothing."""
    try:
        action()
    except Exception as error:
        return error.cause if isinstance(error, DeviceError) else repr(error)
    return ""
