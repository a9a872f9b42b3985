"""What a lab's own driver needs, and the suite that checks it; docs/drivers.md shows both in use."""

from controller.bench.interfaces import (
    Capture,
    DeviceContext,
    Generator,
    Meter,
    Pattern,
    Reading,
    Receiver,
    Surface,
    Transmitter,
)
from controller.config.section import Section
from controller.errors import DeviceError, InputError
from controller.shadowing import refuse_shadowed

refuse_shadowed("drivers")

from drivers.conformance import CHECKS, hardware_rig  # noqa: E402

__all__ = [
    "CHECKS",
    "Capture",
    "DeviceContext",
    "DeviceError",
    "Generator",
    "InputError",
    "Meter",
    "Pattern",
    "Reading",
    "Receiver",
    "Section",
    "Surface",
    "Transmitter",
    "hardware_rig",
]
