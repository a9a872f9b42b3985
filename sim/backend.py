"""The `sim` backend: devices that act on the simulated room directly, in this process."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from controller.bench.interfaces import Capture, DeviceContext, Devices, Pattern, Prompt, Settings
from controller.bench.registry import device_context
from controller.config.schema import Config
from controller.config.simulation import SimSection
from controller.errors import DeviceError
from controller.model.units import dbm_to_watts, watts_to_dbm
from controller.shapes import ComplexArray
from sim.chains import DAC_HEADROOM
from sim.instruments import sim_instruments
from sim.room import Room


def convert(samples: ComplexArray, full_scale: float, bits: int) -> tuple[ComplexArray, bool]:
    """Return the samples as a converter passes them, and whether any clipped. With 0 bits it is ideal."""
    if not bits:
        return samples, False
    top = 2 ** (bits - 1)
    codes = np.rint(np.ascontiguousarray(samples, dtype=np.complex128).view(np.float64) * (top / full_scale))
    clipped = bool(codes.max() >= top - 1 or codes.min() <= -top)
    return (np.clip(codes, -top, top - 1) * (full_scale / top)).view(np.complex128), clipped


class _SimDevice:
    def __init__(self, room: Room, context: DeviceContext, flaws: SimSection) -> None:
        self._room, self._context, self._flaws = room, context, flaws
        self._open = False

    def open(self) -> None:
        self._open = True

    def close(self) -> None:
        self._open = False

    def _require_open(self) -> None:
        if not self._open:
            raise DeviceError(f"{self._context.name} is not open.")

    def _radio_settings(self, gain_db: float) -> Settings:
        context = self._context
        return {
            "carrier_hz": context.carrier_hz,
            "sample_rate_hz": context.sample_rate_hz,
            "gain_db": gain_db,
        }


class SimSurface(_SimDevice):
    def settings(self) -> Settings:
        return {"rows": self._context.rows, "columns": self._context.columns, "levels": self._context.levels}

    def apply(self, pattern: Pattern) -> None:
        self._require_open()
        if pattern.states is None:
            self._room.set_phases(pattern.phases)
        else:
            self._room.set_states(pattern.states)


class SimTransmitter(_SimDevice):
    def open(self) -> None:
        super().open()
        self.silence()

    def close(self) -> None:
        self.silence()
        super().close()

    def settings(self) -> Settings:
        return self._radio_settings(round(watts_to_dbm(self._context.max_power_w), 6))

    def send(self, weights: ComplexArray, waveforms: ComplexArray) -> float:
        self._require_open()
        full_scale = DAC_HEADROOM * math.sqrt(self._context.max_power_w)
        self._room.transmit(convert(weights @ waveforms, full_scale, self._flaws.converter_bits)[0])
        return 1.0

    def silence(self) -> None:
        self._room.transmit(None)


class SimReceiver(_SimDevice):
    @property
    def _full_scale_dbm(self) -> float:
        flaws = self._flaws
        return flaws.radar_full_scale_dbm if self._context.name == "radar" else flaws.user_full_scale_dbm

    def settings(self) -> Settings:
        return self._radio_settings(-self._full_scale_dbm)

    def capture(self, count: int) -> Capture:
        self._require_open()
        flaws, name = self._flaws, self._context.name
        analogue = self._room.listen(name, aligned=not flaws.delay).read(count)
        full_scale = math.sqrt(dbm_to_watts(self._full_scale_dbm))
        samples, clipped = convert(analogue, full_scale, flaws.converter_bits)
        aligned = not flaws.delay and (
            name == "radar" or not (flaws.frequency_offset_hz or flaws.clock_error_ppm)
        )
        return Capture(samples, clipped, aligned=aligned)


def sim_devices(config: Config, room: Room) -> Devices:
    return Devices(
        SimSurface(room, device_context(config, "surface"), config.sim),
        SimTransmitter(room, device_context(config, "transmitter"), config.sim)
        if config.parts.transmitter
        else None,
        {link: SimReceiver(room, device_context(config, link), config.sim) for link in room.links},
        room,
        **sim_instruments(config, room),
    )


@contextmanager
def sim_backend(config: Config, prompt: Prompt) -> Iterator[Devices]:
    if config.sim.faults:
        logging.getLogger("risloop").warning("[sim.faults] has no effect here; it needs --backend emulated.")
    yield sim_devices(config, Room(config))
