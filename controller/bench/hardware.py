"""The backend for a lab's own devices, in a room that an operator looks after."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from controller.bench.interfaces import Devices, Prompt, Step
from controller.bench.registry import build_devices
from controller.bench.safety import require_limits
from controller.config.schema import Config
from controller.errors import InputError
from controller.model.background import Background
from controller.model.channels import Channels

_UNKNOWN = InputError(
    'channels.source = "known" works in simulation only: nobody knows a real room\'s channels.',
    'Set channels.source to "sounded", or name a channels.file.',
)


class OperatorScene:
    """Asks the operator to move the target, which is taken to be in place at the start."""

    def __init__(self, prompt: Prompt) -> None:
        self._prompt = prompt
        self._present = True

    def begin(self, step: Step) -> None:
        """A real room keeps its own time."""

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))

    def set_target(self, present: bool) -> None:
        if present != self._present:
            self._prompt(
                "Put the target in its place, and step out of the beams."
                if present
                else "Clear the scene: take the target away, leave all else, and step out of the beams."
            )
            self._present = present

    def known(self) -> tuple[Channels, Background | None]:
        raise _UNKNOWN


@contextmanager
def hardware_backend(config: Config, prompt: Prompt) -> Iterator[Devices]:
    parts = config.parts
    if parts.receivers and config.channels.source == "known":
        raise _UNKNOWN
    if parts.transmitter or parts.generator:
        require_limits(config)
    devices = build_devices(config, OperatorScene(prompt))
    if devices.sources:
        require_limits(config)
    yield devices
