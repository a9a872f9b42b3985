"""The life of an emulated device: power, drop-outs and injected faults."""

import threading
from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

from controller.config.section import validated
from controller.errors import InputError
from sim.emulators.faults import Faults

FaultsT = TypeVar("FaultsT", bound=Faults)


class EmulatedDevice(ABC, Generic[FaultsT]):
    """A device that runs for the length of a `with` block. Its methods may be called from any thread.

    Attributes:
        address: The port or URI to give a driver. It outlasts a loss of power.
        served: The patterns or buffers asked for since the start, or since the last `inject`.
    """

    address: str

    def __init__(self, faults: FaultsT) -> None:
        self.faults = faults
        self.powered = False
        self.served = 0
        self._lock = threading.RLock()
        self._return: threading.Timer | None = None
        self._stopped = False

    def __enter__(self) -> Self:
        self._start()
        self.power_on()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        self.power_off()
        self._stop()

    def inject(self, **faults: Any) -> None:
        """Change some faults, and start their counts again."""
        if "actual" in faults:
            raise InputError(
                "A running emulator cannot become another device.", "Set `actual` in sim.faults."
            )
        with self._lock:
            self.faults = validated(type(self.faults), self.faults.model_dump() | faults, "inject")
            self.served = 0

    def power_off(self) -> None:
        """Cut every connection and lose every setting."""
        with self._lock:
            if self._return is not None:
                self._return.cancel()
            if self.powered:
                self.powered = False
                self._lose_power()

    def power_on(self) -> None:
        with self._lock:
            if not self.powered and not self._stopped:
                self._gain_power()
                self.powered = True

    def drop_out(self, down_s: float) -> None:
        """Lose power now, and regain it after a while."""
        with self._lock:
            self.power_off()
            self._return = threading.Timer(down_s, self.power_on)
            self._return.daemon = True
            self._return.start()

    @property
    def _silent(self) -> bool:
        after = self.faults.silent_after
        return after is not None and (after == 0 or self.served > after)

    def _count(self) -> bool:
        """Count a pattern or a buffer, and return whether the device is still there to serve it."""
        self.served += 1
        if self.served - 1 == self.faults.drop_after:
            self.drop_out(self.faults.down_s)
        return self.powered and not self._silent

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @abstractmethod
    def _gain_power(self) -> None: ...

    @abstractmethod
    def _lose_power(self) -> None: ...
