"""Checking a bench without transmitting, and finding all that is wrong with it at once."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from controller.bench.emulation import start_emulators
from controller.bench.interfaces import Generator
from controller.bench.locks import claimed
from controller.bench.registry import build_device, device_names
from controller.bench.safety import check_limits
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.errors import DeviceError, InputError, RisloopError

TRIAL_SAMPLES = 4096


@dataclass(frozen=True)
class Diagnosis:
    """The problems of the config or of one device; none if it is in order."""

    subject: str
    problems: tuple[RisloopError, ...]


def examine(config: Config, plan: Callable[[Config], Config], emulated: bool = False) -> list[Diagnosis]:
    """Return a finding for the config, and one for each device: a lab's own, or its emulator.

    Args:
        plan: Checks the config as a job would, and returns that of the job's first bench.
    """
    problems: list[RisloopError] = []
    try:
        config = plan(config)
        if _has_source(config):
            check_limits(config)
    except RisloopError as error:
        problems.append(error)
    if not emulated:
        problems[:0] = _unfit_for_hardware(config)
    with ExitStack() as stack:
        if emulated:
            config = stack.enter_context(start_emulators(config)).config
        return [Diagnosis("config", tuple(problems)), *_examine_devices(config, in_limits=not problems)]


def _has_source(config: Config) -> bool:
    parts = config.parts
    with suppress(RisloopError):  # the meter's own finding will say what is wrong with it
        if parts.meter and isinstance(build_device(config, "meter"), Generator):
            return True
    return parts.transmitter or parts.generator


def _unfit_for_hardware(config: Config) -> list[RisloopError]:
    problems: list[RisloopError] = [
        InputError(f"safety.{key} is not set.", "Set it to what your licence and your hardware allow.")
        for key in ("max_power_dbm", "band_hz")
        if getattr(config.safety, key) is None and _has_source(config)
    ]
    if config.parts.receivers and config.channels.source == "known":
        problems.append(
            InputError('channels.source = "known" is for simulation.', 'Use "sounded", or a channels.file.')
        )
    return problems


def _examine_devices(config: Config, in_limits: bool) -> list[Diagnosis]:
    problems: dict[str, list[RisloopError]] = {name: [] for name in device_names(config)}
    devices: dict[str, Any] = {}
    with ExitStack() as stack:
        held: set[str] = set()
        for name, found in problems.items():
            try:
                device = build_device(config, name)
                # A device that another controller is using must not be disturbed.
                claims = _claims(device) - held
                stack.enter_context(claimed(claims))
            except RisloopError as error:
                found.append(error)
            else:
                held |= claims
                devices[name] = device
        for name, device in devices.items():
            problems[name] += _problems(getattr(device, "diagnose", partial(_open_and_close, device)))
        # Together, as in a run: two tables that name the same channel of one radio are each fine alone.
        # Opening the BS silences it, but also tunes it, which only a config inside its limits may do.
        for name in problems:
            at_bs, source = name in ("transmitter", RADAR), isinstance(devices.get(name), Generator)
            barred = (not in_limits and (at_bs or source)) or (at_bs and problems.get("transmitter"))
            if name != "surface" and not problems[name] and not barred:
                stack.callback(_problems, devices[name].close)
                problems[name] += _problems(partial(_try_out, name, devices[name]))
    return [Diagnosis(name, tuple(found)) for name, found in problems.items()]


def _claims(device: Any) -> set[str]:
    try:
        return set(getattr(device, "claims", tuple)())
    except InputError:  # it has no address, as its diagnosis will say beside all else
        return set()


def _problems(check: Callable[[], list[RisloopError] | None]) -> list[RisloopError]:
    try:
        return list(check() or ())
    except RisloopError as error:
        return [error]
    except Exception as error:  # a lab's driver may raise anything, and must not hide the other findings
        return [DeviceError(f"The driver raised {error!r}.", "A driver should raise DeviceError.")]


def _open_and_close(device: Any) -> None:
    with closing(device):
        device.open()


def _try_out(name: str, device: Any) -> None:
    device.open()
    if name == "meter" and not isinstance(device, Generator):
        device.read()
    elif name not in ("transmitter", "meter", "generator") and device.capture(TRIAL_SAMPLES).clipped:
        raise DeviceError(
            f"{name} clips although risloop is sending nothing.",
            f"Look for another transmitter nearby, or lower devices.{name}.gain_db.",
        )
