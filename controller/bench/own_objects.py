"""A lab's own plain objects as devices: each needs only the methods that do its work."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.bench.interfaces import Capture, DeviceContext, Pattern, Reading, Settings
from controller.config.schema import Config
from controller.errors import DeviceError, InputError, RisloopError
from controller.shapes import ComplexArray

OWN_DRIVER = "object"
"""What a stored config has as the driver of a device that had no table."""

# risloop's own errors, and those that point to a mistake in the wrapper, whose author needs the traceback.
_PASSED_ON = (
    RisloopError,
    MemoryError,
    TypeError,
    NameError,
    AttributeError,
    LookupError,
    AssertionError,
    ImportError,
)


def with_tables_for(config: Config, own: Mapping[str, object]) -> Config:
    """Return the config with a table for each own object that lacks one, so that it counts as a part."""
    if not isinstance(own, Mapping):
        raise InputError(f'devices should be a dict such as {{"surface": my_board}}, got {own!r:.60}.')
    users = [f"user{number}" for number in range(1, config.radio.users + 1)]
    known = ["surface", "transmitter", "radar", *users, "probe", "meter", "generator"]
    if unknown := [name for name in own if name not in known]:
        raise InputError(
            f"devices: this bench has no {unknown[0]!r}.", f"Expected any of: {', '.join(known)}."
        )
    tables = {name: {"driver": OWN_DRIVER} for name in own if name not in config.devices}
    return config.model_copy(update={"devices": config.devices | tables}) if tables else config


def as_device(thing: object, context: DeviceContext, opened: set[int] | None = None) -> Any:
    """Return the object behind the full protocol of the device that it stands for.

    Args:
        opened: Shared by a bench's devices, so that one object in two roles is opened and closed once.
    """
    meter = _OwnMeterWithSource if hasattr(thing, "emit") else _OwnMeter
    kinds = {
        "surface": _OwnSurface,
        "transmitter": _OwnTransmitter,
        "generator": _OwnGenerator,
        "meter": meter,
    }
    return kinds.get(context.name, _OwnReceiver)(thing, context, set() if opened is None else opened)


class _OwnDevice:
    needs: tuple[str, ...]

    def __init__(self, thing: object, context: DeviceContext, opened: set[int]) -> None:
        self._thing, self._context, self._opened = thing, context, opened
        if isinstance(thing, type):
            raise InputError(f"devices: {context.name} should be an object, got the class {thing.__name__}.")
        self._methods: dict[str, Any] = {name: getattr(thing, name, None) for name in self.needs}
        if len(self.needs) == 1 and callable(thing) and self._methods[self.needs[0]] is None:
            self._methods = {self.needs[0]: thing}
        if missing := [name for name, method in self._methods.items() if not callable(method)]:
            raise InputError(
                f"devices: {context.name} is a {type(thing).__name__}, which has no method {' or '.join(missing)}.",
                "docs/python.md lists what each kind of device needs.",
            )

    def _call(self, name: str, *arguments: object) -> Any:
        """Call a method, if the object has it. A vendor's exception becomes a fault that reconnecting may mend."""
        method = self._methods.get(name) or getattr(self._thing, name, None)
        try:
            return method(*arguments) if callable(method) else None
        except _PASSED_ON:
            raise
        except Exception as error:
            raise DeviceError(
                f"{self._context.name}: {name} raised {type(error).__name__}: {error}"
            ) from error

    def open(self) -> None:
        if id(self._thing) not in self._opened:
            self._call("open")
            self._opened.add(id(self._thing))

    def close(self) -> None:
        if id(self._thing) in self._opened:
            self._opened.remove(id(self._thing))
            self._call("close")

    def claims(self) -> tuple[str, ...]:
        given = self._call("claims") or ()
        return (given,) if isinstance(given, str) else tuple(map(str, given))

    def settings(self) -> Settings:
        context = self._context
        asked = {"carrier_hz": context.carrier_hz, "sample_rate_hz": context.sample_rate_hz}
        is_radio = isinstance(self, _OwnTransmitter | _OwnReceiver)
        name = getattr(self._thing, "__qualname__", type(self._thing).__qualname__)
        return {"object": name, **(asked if is_radio else {}), **(self._call("settings") or {})}


class _OwnSource(_OwnDevice):
    def open(self) -> None:
        super().open()
        self.silence()

    def silence(self) -> None:
        self._call("silence")


class _OwnSurface(_OwnDevice):
    needs = ("apply",)

    def apply(self, pattern: Pattern) -> None:
        # Copies, since a wrapper may well turn or scale the arrays in place for its board.
        states = None if pattern.states is None else pattern.states.copy()
        self._call("apply", Pattern(pattern.phases.copy(), states))

    def verify(self) -> None:
        self._call("verify")


class _OwnTransmitter(_OwnSource):
    needs = ("send", "silence")

    def send(self, weights: ComplexArray, waveforms: ComplexArray) -> float:
        share = self._call("send", weights.copy(), waveforms.copy())
        if share is None:
            return 1.0
        if not isinstance(share, numbers.Real) or not 0 < float(share) <= 1 + 1e-9:
            raise DeviceError(
                f"transmitter: send should return nothing, or the share of the amplitude sent; got {share!r:.60}."
            )
        return float(share)


class _OwnReceiver(_OwnDevice):
    needs = ("capture",)

    def capture(self, count: int) -> Capture:
        given = self._call("capture", count)
        capture = given if isinstance(given, Capture) else Capture(given)
        samples = np.atleast_2d(capture.samples)
        if samples.dtype.kind not in "iufc":
            raise DeviceError(f"{self._context.name}: capture should return samples, got {given!r:.60}.")
        # A vendor's call often returns whole buffers, and so more than was asked for.
        loopback = None if capture.loopback is None else np.asarray(capture.loopback)[:count]
        return replace(capture, samples=samples[:, :count].astype(complex), loopback=loopback)


class _OwnGenerator(_OwnSource):
    needs: tuple[str, ...] = ("emit", "silence")

    def emit(self, power_dbm: float) -> None:
        self._call("emit", power_dbm)


class _OwnMeter(_OwnDevice):
    needs: tuple[str, ...] = ("read",)

    def read(self) -> Reading:
        given = self._call("read")
        if isinstance(given, np.ndarray) and given.size == 1:
            given = given.item()
        if isinstance(given, numbers.Real):
            given = Reading(float(given))
        elif isinstance(given, numbers.Complex) and given:
            given = Reading(20 * math.log10(abs(complex(given))), complex(given))
        if not isinstance(given, Reading) or not math.isfinite(given.power_dbm):
            raise DeviceError(
                f"meter: read should return a power in dBm or a complex S21, got {given!r:.60}."
            )
        return given


class _OwnMeterWithSource(_OwnMeter, _OwnGenerator):
    needs = ("read", "emit", "silence")
