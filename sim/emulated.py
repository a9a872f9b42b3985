"""The `emulated` backend: the real drivers and their libraries, talking to emulators in one simulated room."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any

from controller.bench.interfaces import Devices, Prompt
from controller.bench.registry import build_device, build_devices, device_context, device_names, driver_class
from controller.config.schema import Config
from controller.errors import InputError
from sim.emulators.assembly import iio_radios, scpi_instrument
from sim.emulators.surfaces import serial_boards
from sim.emulators.zeromq import zeromq_radios
from sim.room import Room

_NO_PORT = {"port": "unaddressed", "usb_serial": ""}
# Each driver that has an emulator, and stand-ins for its addresses while its table is checked.
_UNADDRESSED: dict[str, dict[str, str]] = {
    "opensourceris": _NO_PORT,
    "serial": _NO_PORT,
    "boards": {},
    "iio": {"uri": "ip:unaddressed.invalid"},
    "zmq": {},
    "scpi": {"resource": "TCPIP::unaddressed.invalid::5025::SOCKET", "library": "@py"},
}


@dataclass(frozen=True)
class EmulatedBench:
    """Running emulators.

    Attributes:
        config: The config with the emulators' addresses, and no other.
        addresses: For each device, the options that were replaced.
        emulators: For each device, its `SerialBoard`, `IiodRadio`, `ZeromqRadios` or `ScpiInstrument`.
            Devices on one radio share one. Each board of several goes by `surface.boards.NAME`, here
            and in `addresses`.
    """

    room: Room
    config: Config
    addresses: Mapping[str, Mapping[str, Any]]
    emulators: Mapping[str, Any]

    def devices(self) -> Devices:
        """Return new drivers, not yet opened. They claim nothing: nobody else has these addresses."""
        return replace(build_devices(self.config, self.room), claims=())


@contextmanager
def emulated_bench(config: Config) -> Iterator[EmulatedBench]:
    """Run an emulator for each of the config's devices, with the faults of its [sim.faults] table."""
    drivers = _drivers(config)
    _check_fault_tables(config, drivers)
    room = Room(config)
    blank = _with_addresses(config, _stand_ins(config, drivers))
    build_devices(blank, room)  # reports every bad table before anything starts
    with ExitStack() as stack:
        emulators: dict[str, Any] = {}
        addresses: dict[str, Mapping[str, Any]] = {}
        for names, board in list(serial_boards(room, config)):
            emulators |= dict.fromkeys(names, stack.enter_context(board))
            addresses |= {name: {"port": board.address} for name in names}
        in_order = [*addresses, *(name for name in drivers if name != "surface")]
        uris = {name: config.devices[name].get("uri") for name in drivers if drivers[name] == "iio"}
        for names, radio in iio_radios(room, blank, uris):
            stack.enter_context(radio)
            emulators |= dict.fromkeys(names, radio)
            addresses |= {name: {"uri": radio.address} for name in names}
        if "zmq" in drivers.values():
            flowgraph = stack.enter_context(zeromq_radios(room, blank, config.sim.faults.get("zmq", {})))
            emulators |= dict.fromkeys(flowgraph.addresses, flowgraph)
            addresses |= flowgraph.addresses
        for name in (name for name in drivers if drivers[name] == "scpi"):
            emulators[name] = stack.enter_context(scpi_instrument(room, blank, name))
            addresses[name] = {"resource": emulators[name].address}
        addresses = {name: addresses[name] for name in in_order}
        yield EmulatedBench(room, _with_addresses(blank, addresses), addresses, emulators)


@contextmanager
def emulated_backend(config: Config, prompt: Prompt) -> Iterator[Devices]:
    with emulated_bench(config) as bench:
        yield bench.devices()


def _drivers(config: Config) -> dict[str, str]:
    if not device_context(config, "surface").levels:
        raise InputError(
            "The surface's phase is continuous, and no board can set that.",
            "Give it states, as with --set surface.bits=2, or use --backend sim.",
        )
    drivers = {}
    for name in device_names(config):
        driver_class(config, name)
        drivers[name] = config.devices[name]["driver"]
        if drivers[name] not in _UNADDRESSED:
            raise InputError(
                f"devices.{name}.driver is {drivers[name]!r}, which has no emulator.",
                f"Use --backend sim or hardware, or one of these drivers: {', '.join(_UNADDRESSED)}.",
            )
    return drivers


def _check_fault_tables(config: Config, drivers: Mapping[str, str]) -> None:
    known = list(dict.fromkeys("zmq" if driver == "zmq" else name for name, driver in drivers.items()))
    for key, table in config.sim.faults.items():
        if key not in known:
            raise InputError(
                f"sim.faults.{key} is no emulator of this bench.", f"Expected one of: {', '.join(known)}."
            )
        if not isinstance(table, dict):
            raise InputError(f"sim.faults.{key} should be a table, got {table!r:.60}.")


def _stand_ins(config: Config, drivers: Mapping[str, str]) -> dict[str, dict[str, str]]:
    stand_ins = {name: _UNADDRESSED[driver] for name, driver in drivers.items()}
    if drivers["surface"] == "boards":
        for member in build_device(config, "surface").members:
            if member.driver in _UNADDRESSED:
                stand_ins[member.context.name] = _NO_PORT | {"port": f"unaddressed {member.name}"}
    return stand_ins


def _with_addresses(config: Config, addresses: Mapping[str, Mapping[str, Any]]) -> Config:
    """Replace addresses, and drop whatever else could bring a real one back: spare tables, and sweeps."""
    devices = {name: deepcopy(config.devices[name]) for name in (key.partition(".")[0] for key in addresses)}
    replaced = set()
    for name, options in addresses.items():
        reduce(getitem, name.split("."), devices).update(options)
        replaced |= {f"devices.{name}.{key}" for key in options}
    for key in _NO_PORT:
        devices["surface"].get("common", {}).pop(key, None)
        replaced.add(f"devices.surface.common.{key}")
    campaign = {key: values for key, values in config.campaign.items() if key not in replaced}
    return config.model_copy(update={"devices": devices, "campaign": campaign})
