"""The `lab` room with no flaws but those named, and instruments to measure it with."""

import numpy as np

from controller.config.loading import load_config, with_values
from controller.config.simulation import SimSection
from controller.model.units import to_db
from sim.room import Room

IDEAL = {f"sim.{key}": value for key, value in SimSection(room="indoor").model_dump().items()}
QUIET = {"radio__user_noise_dbm": -250.0, "radio__radar_noise_dbm": -250.0}
LINE_OF_SIGHT = {"indoor__rician_factor_db": 300.0}
WAVELENGTH_M = 299_792_458 / 5.5e9
RATE_HZ = 1e6
PERIOD = 1000  # so that spectral lines lie 1 kHz apart


def settings(base="lab", **values):
    changes = {key.replace("__", "."): value for key, value in values.items()}
    return with_values(load_config(base), (IDEAL if base == "lab" else {}) | changes)


def room(base="lab", **values):
    return Room(settings(base, **values))


def tones(*lines, antenna=0, power_w=1e-6, period=PERIOD):
    """Return a period in which one antenna sends these spectral lines, each with this power."""
    samples = np.zeros((4, period), complex)
    samples[antenna] = np.exp(2j * np.pi * np.outer(lines, np.arange(period)) / period).sum(axis=0)
    return samples * np.sqrt(power_w)


def heard(made, samples, link="user1", count=PERIOD):
    made.transmit(samples)
    return made.listen(link, aligned=True).read(count)


def spectrum(made, samples, link="user1"):
    return np.fft.fft(heard(made, samples, link, samples.shape[1]), norm="forward")


def power_db(values):
    return to_db(np.mean(abs(values) ** 2))
