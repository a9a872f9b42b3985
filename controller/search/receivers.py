"""One reading under one pattern, from a meter or from a radio."""

import cmath
import math
from abc import ABC, abstractmethod

import numpy as np

from controller.bench.interfaces import Device, Devices, Generator, Pattern, Step
from controller.bench.signals import uninterrupted
from controller.config.parts import Parts
from controller.config.schema import Config
from controller.errors import DeviceError, InputError
from controller.loop.air import Air
from controller.loop.plan import frame_of
from controller.model.problem import Board
from controller.model.units import dbm_to_watts, watts_to_dbm
from controller.records.flags import Flag, FlagKind
from controller.search.journal import LOST_DBM, Sample

METER = "meter"


def receiver_of(config: Config) -> str:
    """Return the name of the device that takes the readings."""
    parts = config.parts
    present = [METER] * parts.meter + list(parts.users)
    name = config.search.receiver or next(iter(present), "")
    if name not in present:
        raise InputError(
            f"search.receiver is {name!r}, which this bench lacks." if name else "A search needs a receiver.",
            f"Choose from: {', '.join(present)}." if present else "Add [devices.meter]; see docs/search.md.",
        )
    return name


def parts_for(config: Config) -> Parts:
    """Return the receiver, and at most one source. A config that lists its receiver lists its source too."""
    parts, receiver = config.parts, receiver_of(config)
    transmitter = parts.transmitter and ("transmitter" in config.devices or receiver not in config.devices)
    if receiver == METER and "source" in config.devices[METER]:
        return parts.only(receiver)
    if parts.generator and (receiver == METER or not transmitter):
        return parts.only(receiver, "generator")
    return parts.only(receiver, *["transmitter"] * transmitter)


class PowerReader(ABC):
    """Takes readings on one open bench. It switches the source on at the first."""

    def __init__(self, devices: Devices, config: Config, board: Board) -> None:
        self._devices, self._config, self._board = devices, config, board
        self._name = receiver_of(config)
        self._tone = devices.meter if isinstance(devices.meter, Generator) else devices.generator
        self._emitting = False
        self._frame = frame_of(config) if devices.transmitter or self._name != METER else None

    def read(self, pattern: Pattern, index: int) -> Sample:
        air, share = None, 1.0
        if self._devices.transmitter is not None and self._frame is not None:
            air = Air(self._devices, self._config, self._frame, self._board, index, 0)
            air.begin("search")
            precoder = np.zeros((self._frame.antennas, self._frame.streams), complex)
            precoder[0, 0] = math.sqrt(dbm_to_watts(self._config.design.power_dbm))
            share = air.send(pattern.phases, precoder)
        else:
            self._devices.scene.begin(Step(index, 0, "search"))
            if self._tone is not None and not self._emitting:
                with uninterrupted():
                    self._tone.emit(self._config.design.power_dbm)
                self._emitting = True
            self.apply(pattern)
        sample = self._receive(air)
        # A board that restarted, or a source that went off, has spoiled the reading.
        for device in (self._devices.surface, self._tone):
            _verify(device)
        if sample.power_dbm == LOST_DBM:
            return sample
        return Sample(sample.power_dbm - 20 * math.log10(share), sample.phase, sample.flags)

    def read_floor(self, index: int) -> Sample:
        """Read before the source is switched on. Some meters have no number for that."""
        self._devices.scene.begin(Step(index, 0, "search"))
        try:
            return self._receive(None)
        except DeviceError:
            return Sample(LOST_DBM)

    def apply(self, pattern: Pattern) -> None:
        with uninterrupted():
            self._devices.surface.apply(pattern)

    @abstractmethod
    def _receive(self, air: Air | None) -> Sample:
        """`air` has sent a frame, if the source is a radio."""


class MeterReader(PowerReader):
    def _receive(self, air: Air | None) -> Sample:
        assert self._devices.meter is not None
        with uninterrupted():
            reading = self._devices.meter.read()
        if not LOST_DBM < reading.power_dbm < -LOST_DBM:
            return Sample(LOST_DBM, flags=(Flag(FlagKind.AT_FLOOR, "the meter gave no likely power"),))
        return Sample(
            reading.power_dbm, math.nan if reading.response is None else cmath.phase(reading.response)
        )


class RadioReader(PowerReader):
    """Reads the power of risloop's own frame, which leaves the noise out; or else all the power received."""

    def _receive(self, air: Air | None) -> Sample:
        frames = self._config.search.average
        if air is None:
            assert self._frame is not None
            with uninterrupted():
                capture = self._devices.receivers[self._name].capture(frames * self._frame.period)
            power_w = float(np.mean(abs(capture.samples) ** 2))
            if not 0 < power_w < math.inf:
                raise DeviceError(f"{self._name} gave no finite samples other than zeros.")
            clipped = Flag(FlagKind.CLIPPED, f"{self._name}; lower its gain, or the power")
            return Sample(watts_to_dbm(power_w), flags=(clipped,) * capture.clipped)
        reception = air.receive(self._name, frames)
        flags = tuple(air.doubts)
        if reception is None:
            return Sample(LOST_DBM, flags=flags)
        power_w = abs(reception.mean_gains(coherent=False)[0, 0]) ** 2
        if power_w < 4 * reception.residual_power_w / air.frame.symbols:
            flags += (Flag(FlagKind.AT_FLOOR, f"the signal at {self._name} is within 6 dB of the noise"),)
        return Sample(watts_to_dbm(max(power_w, 1e-30)), flags=flags)


def reader_for(devices: Devices, config: Config, board: Board) -> PowerReader:
    return (MeterReader if receiver_of(config) == METER else RadioReader)(devices, config, board)


def _verify(device: Device | None) -> None:
    if (verify := getattr(device, "verify", None)) is not None:
        with uninterrupted():
            verify()
