"""Building the iiod and SCPI emulators that a config's device tables describe."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from controller.bench.registry import build_device, driver_options
from controller.config.schema import Config
from controller.config.section import validated
from controller.errors import InputError
from sim.emulators.faults import InstrumentFaults, RadioFaults
from sim.emulators.iiod.frontend import Cabling, RadioPath
from sim.emulators.iiod.hardware import CHANNELS
from sim.emulators.iiod.radio import IiodRadio
from sim.emulators.scpi.instrument import ScpiInstrument
from sim.room import Room

_AT_BS = ("transmitter", "radar")


def iio_radios(room: Room, config: Config, uris: Mapping[str, Any]) -> Iterator[tuple[list[str], IiodRadio]]:
    """Yield each board's devices and its emulator, not yet started.

    Args:
        uris: Each device's own URI, which only shows who shares a board. Where both are empty, a transmitter
            and a radar of one kind do.
    """
    boards: dict[str, list[str]] = {}
    for name, uri in uris.items():
        unaddressed = f"BS {config.devices[name]['board']}" if name in _AT_BS else name
        boards.setdefault(str(uri or unaddressed), []).append(name)
    air = RadioPath(room, config.radio.carrier_hz, config.radio.sample_rate_hz)
    for number, names in enumerate(boards.values()):
        shared: dict[str, Any] = {}
        tables = {}
        for name in names:
            own = validated(RadioFaults, config.sim.faults.get(name, {}), "config", f"sim.faults.{name}.")
            shared |= own.model_dump(exclude_unset=True, exclude={"actual"})
            tables[name] = _true_table(config, name, own.actual)
        kind = min((table["board"] for table in tables.values()), key=CHANNELS.__getitem__)
        cabling = [_cabling(config, name, table) for name, table in tables.items()]
        for name, cables in zip(names, cabling, strict=True):
            if max(*cables.channels, cables.loopback_channel or 0) >= CHANNELS[kind]:
                raise InputError(
                    f"devices.{name} shares its uri with a {kind}, which has too few channels for it.",
                    f"Give {' and '.join(names)} the same board, or different uris.",
                )
        rng = np.random.default_rng([config.run.seed, 2**33, number])
        yield names, IiodRadio(kind, air, cabling, RadioFaults(**shared), rng)


def scpi_instrument(room: Room, config: Config, name: str) -> ScpiInstrument:
    """Return the emulator of the meter or of the generator, not yet started."""
    faults = validated(InstrumentFaults, config.sim.faults.get(name, {}), "config", f"sim.faults.{name}.")
    return ScpiInstrument(room, config, _true_table(config, name, faults.actual), faults)


def _true_table(config: Config, name: str, actual: Mapping[str, Any]) -> dict[str, Any]:
    """Return a device's options as the device really is, with the defaults filled in."""
    real = config.model_copy(update={"devices": {name: {**config.devices[name], **actual}}})
    if actual:
        try:
            build_device(real, name)
        except InputError as error:
            raise InputError(f"With sim.faults.{name}.actual: {error.cause}", error.remedy) from None
    return driver_options(real, name).model_dump()


def _cabling(config: Config, name: str, table: Mapping[str, Any]) -> Cabling:
    channels = table["channels"] or range(config.radio.antennas if name in _AT_BS else 1)
    return Cabling(name, tuple(channels), table["calibration_dbm"], table.get("loopback_channel"))
