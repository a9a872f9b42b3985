"""Telling the controller's own time from the devices'."""

import time
from typing import Any

from controller.bench.interfaces import Devices


class Stopwatch:
    """Counts the processor time of this thread, less that in calls to `devices`, which may be simulated."""

    def __init__(self, devices: Devices) -> None:
        self._since = time.thread_time()
        timed = {name: _TimedDevice(device, self) for name, device in devices.named.items()}
        self.devices = Devices.of(timed, devices.scene, devices.claims)

    def leave_out(self, seconds: float) -> None:
        self._since += seconds

    def lap(self) -> float:
        """Return the seconds since the last lap."""
        since, self._since = self._since, time.thread_time()
        return self._since - since


class _TimedDevice:
    def __init__(self, device: object, stopwatch: Stopwatch) -> None:
        self._device, self._stopwatch = device, stopwatch

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._device, name)

        def timed(*arguments: Any) -> Any:
            began = time.thread_time()
            try:
                return method(*arguments)
            finally:
                self._stopwatch.leave_out(time.thread_time() - began)

        return timed
