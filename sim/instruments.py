"""A meter and a generator in the simulated room: their physics, and the `sim` backend's devices."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.bench.interfaces import Reading, Settings
from controller.config.schema import Config
from controller.errors import DeviceError, InputError
from controller.model.scenario import complex_normal
from controller.model.units import dbm_to_watts, watts_to_dbm
from controller.shapes import ComplexArray
from sim.room import Room

READING_S = 0.2
POINTS = 101
LINK = "user1"
_TONE_SAMPLES = 256


def put_tone(room: Room, config: Config, power_dbm: float | None) -> None:
    """Send a tone at the carrier from the first antenna. None is silence."""
    samples = np.zeros((config.radio.antennas, _TONE_SAMPLES), complex)
    if power_dbm is not None:
        samples[0] = math.sqrt(dbm_to_watts(power_dbm))
    room.transmit(samples)


class Antenna:
    """A meter's input, at the first user's place.

    On a bench with no source under the controller's hand, it hears one that is always on at design.power_dbm.
    """

    def __init__(self, room: Room, config: Config) -> None:
        if not config.radio.users:
            raise InputError(
                "The simulated meter stands at the first user's place, and radio.users is 0.",
                "Set radio.users = 1. A bench with a meter needs no receiver for that user.",
            )
        self._room, self._config = room, config
        parts = config.parts
        self._controlled = parts.generator or parts.transmitter or has_source(config)

    def sweep(self) -> tuple[ComplexArray, ComplexArray, float]:
        """Return each point's signal and noise in √W, and the amplitude sent; and move the clock on."""
        room, config = self._room, self._config
        response, samples = room.response(LINK)[0], room.signal
        if not self._controlled:
            sent = math.sqrt(dbm_to_watts(config.design.power_dbm))
            signal = response[0] * sent
        elif samples is None:
            sent, signal = 0.0, 0j
        else:
            received = response @ samples
            sent = float(np.linalg.norm(samples)) / math.sqrt(samples.shape[1])
            signal = np.sqrt(np.mean(np.abs(received) ** 2)) * np.exp(1j * np.angle(received[0]))
        rng = room.stream("meter")
        error_np = config.sim.meter_noise_db * math.log(10) / 20 * complex(*rng.standard_normal(2))
        noise = complex_normal(rng, POINTS) * math.sqrt(dbm_to_watts(config.radio.user_noise_dbm))
        room.wait(READING_S)
        return np.full(POINTS, signal * np.exp(error_np)), noise, sent


def has_source(config: Config) -> bool:
    return isinstance(config.devices.get("meter", {}).get("source"), dict)


class _SimInstrument:
    def __init__(self, room: Room, config: Config, name: str) -> None:
        self._room, self._config, self._name = room, config, name
        self._open = False

    def open(self) -> None:
        self._open = True

    def close(self) -> None:
        self._open = False

    def settings(self) -> Settings:
        return {"carrier_hz": self._config.radio.carrier_hz}

    def _require_open(self) -> None:
        if not self._open:
            raise DeviceError(f"{self._name} is not open.")


class SimGenerator(_SimInstrument):
    def open(self) -> None:
        super().open()
        self.silence()

    def close(self) -> None:
        self.silence()
        super().close()

    def emit(self, power_dbm: float) -> None:
        self._require_open()
        put_tone(self._room, self._config, power_dbm)

    def silence(self) -> None:
        self._room.transmit(None)


class SimMeter(_SimInstrument):
    """Averages a sweep's points: their powers, or their complex values if its table says `values = "complex"`."""

    def __init__(self, room: Room, config: Config, name: str) -> None:
        super().__init__(room, config, name)
        self._antenna = Antenna(room, config)
        self._table: Mapping[str, Any] = config.devices.get(name, {})

    def read(self) -> Reading:
        self._require_open()
        signal, noise, sent = self._antenna.sweep()
        points = signal + noise
        if self._table.get("values") != "complex":
            return Reading(watts_to_dbm(float(np.mean(np.abs(points) ** 2))))
        mean = complex(points.mean())
        response = mean / (sent or math.sqrt(dbm_to_watts(0.0)))
        # Like the driver, a VNA whose source is set by hand gives S21 in dB as its power.
        power_w = abs(mean) ** 2 if has_source(self._config) else abs(response) ** 2 * dbm_to_watts(0.0)
        return Reading(watts_to_dbm(power_w), response)


class SimVna(SimGenerator, SimMeter):
    """A meter with a source of its own."""


def sim_instruments(config: Config, room: Room) -> dict[str, Any]:
    """Return the meter and the generator, by name, where the bench has them."""
    kinds = {"meter": SimVna if has_source(config) else SimMeter, "generator": SimGenerator}
    return {name: kind(room, config, name) for name, kind in kinds.items() if name in config.parts.names}
