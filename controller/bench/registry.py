"""Finding backends and drivers through entry points, the project's own just like a lab's."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.metadata import entry_points
from typing import Any, TypeAlias

from pydantic import BaseModel

from controller.bench.interfaces import DeviceContext, Devices, Prompt, Scene
from controller.bench.own_objects import OWN_DRIVER
from controller.config.assembly import board
from controller.config.campaign import highest_power_dbm
from controller.config.schema import Config
from controller.config.section import validated
from controller.errors import InputError
from controller.model.units import dbm_to_watts
from controller.shadowing import refuse_shadowed
from controller.signal.frame import Frame

Backend: TypeAlias = Callable[[Config, Prompt], AbstractContextManager[Devices]]

_NAMES = "surface, transmitter, radar, probe, meter, generator, or user1, user2 and so on"


def _group(device: str) -> str:
    own_group = device in ("surface", "transmitter", "meter", "generator")
    return f"risloop.{device}s" if own_group else "risloop.receivers"


def _load(group: str, name: object, key: str) -> Any:
    found = entry_points(group=group)
    if not isinstance(name, str) or name not in found.names:
        raise InputError(f"{key} should be one of {', '.join(sorted(found.names))}, got {name!r}.")
    refuse_shadowed(found[name].module.partition(".")[0])
    try:
        return found[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{key}: {name!r} is installed but cannot be loaded from {found[name].value}: {error}.",
            "Reinstall its package, and check that no file of yours has that module's name.",
        ) from error


def surface_driver(name: object, key: str) -> Any:
    """Return the class of a surface's driver, for a surface that is made of others."""
    return _load(_group("surface"), name, key)


def is_installed(device: str, driver: object) -> bool:
    return str(driver) in entry_points(group=_group(device)).names


def find_backend(name: str) -> Backend:
    backend: Backend = _load("risloop.backends", name, "--backend")
    return backend


def user_names(config: Config) -> list[str]:
    return list(config.parts.users)


def receiver_names(config: Config) -> list[str]:
    return list(config.parts.receivers)


def device_names(config: Config) -> list[str]:
    """Return the name of each device that a run needs. The tables of further users are left alone."""
    return list(config.parts.names)


def device_context(config: Config, name: str) -> DeviceContext:
    states = board(config).states
    return DeviceContext(
        name=name,
        antennas=config.radio.antennas if name in ("transmitter", "radar") else 1,
        carrier_hz=config.radio.carrier_hz,
        sample_rate_hz=config.radio.sample_rate_hz,
        max_power_w=dbm_to_watts(highest_power_dbm(config)),
        rows=config.surface.rows,
        columns=config.surface.columns,
        levels=0 if states is None else states.size,
        group_rows=config.surface.group_rows,
        group_columns=config.surface.group_columns,
    )


def driver_class(config: Config, name: str) -> Any:
    if name not in config.devices:
        raise InputError(
            f"The config has no [devices.{name}] table.",
            "Add one; `risloop init` writes a config with a table for each device.",
        )
    if config.devices[name].get("driver") == OWN_DRIVER:
        raise InputError(
            f"devices.{name} stands for a Python object, and this backend has nothing to put in its place.",
            "Pass it with devices=, on the sim or the hardware backend.",
        )
    return _load(_group(name), config.devices[name].get("driver"), f"devices.{name}.driver")


def driver_options(config: Config, name: str, source: str = "config") -> BaseModel:
    schema: type[BaseModel] = driver_class(config, name).Options
    table = {key: value for key, value in config.devices[name].items() if key != "driver"}
    return validated(schema, table, source, f"devices.{name}.")


def check_device_tables(config: Config, source: str) -> None:
    """Refuse a mistyped table or key on any backend, so that a rehearsal on `sim` finds it.

    A driver that is not installed is passed over: the bench's computer may well have it.
    """
    problems = []
    for name, table in config.devices.items():
        if not re.fullmatch(r"surface|transmitter|radar|probe|meter|generator|user[1-9]\d*", name):
            problems.append(f"{source}: unknown table devices.{name}. Expected {_NAMES}.")
        elif is_installed(name, table.get("driver")):
            try:
                driver_options(config, name, source)
            except InputError as error:
                problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def build_device(config: Config, name: str) -> Any:
    """Return the named device's driver, not yet opened."""
    device = driver_class(config, name)(driver_options(config, name), device_context(config, name))
    if hasattr(device, "check_capture"):  # now, and not after the sounding
        keys = config.frame
        period = Frame(1, 1, keys.symbols, keys.preamble_symbols, keys.oversampling).period
        device.check_capture((max(keys.average, config.sounding.average) + 1) * period)
    return device


def build_devices(config: Config, scene: Scene) -> Devices:
    """Return every device's driver, or raise one InputError with what is wrong in all their tables."""
    built: dict[str, Any] = {}
    problems = []
    for name in device_names(config):
        try:
            built[name] = None if name in config.parts.own else build_device(config, name)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    claims = {claim for device in built.values() for claim in getattr(device, "claims", tuple)()}
    return Devices.of(built, scene, tuple(sorted(claims)))
