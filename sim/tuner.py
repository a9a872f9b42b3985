"""One receiver's analogue side: what stays the same from one capture to the next."""

import math

import numpy as np

from controller.config.schema import Config
from controller.model.scenario import complex_normal
from controller.model.units import dbm_to_watts
from controller.shapes import ComplexArray, RealArray
from sim import band
from sim.chains import RfChains
from sim.samples import white_noise


def noise_power_w(config: Config, link: str) -> float:
    """Return the noise in one sample; the config gives it in the narrower band of the symbols."""
    level_dbm = config.radio.radar_noise_dbm if link == "radar" else config.radio.user_noise_dbm
    return dbm_to_watts(level_dbm) * config.frame.oversampling


class Tuner:
    """Frequencies are in cycles a sample. The radar shares the transmitter's reference, and no other link does.

    Args:
        detuning: This receiver's share, from −1 to 1, of the greatest error in frequency.

    Attributes:
        clock_error: How much more than one of the transmitter's samples passes between two of this receiver's.
        corner: Where the phase noise begins to fall.
    """

    def __init__(self, config: Config, link: str, rows: int, detuning: float) -> None:
        sim, rate_hz, own_clock = config.sim, config.radio.sample_rate_hz, link != "radar"
        rng = np.random.default_rng([config.run.seed, 2**34, int.from_bytes(link.encode())])
        self.chains = RfChains(config, link, rows, rng)
        self.clock_error = own_clock * detuning * sim.clock_error_ppm * 1e-6
        offset_hz = (
            own_clock * detuning * sim.frequency_offset_hz + self.clock_error * config.radio.carrier_hz
        )
        self.frequency_offset = offset_hz / rate_hz
        self.unknown_phase = own_clock and sim.capture_phase
        self.phase_noise_rad = own_clock * math.radians(sim.phase_noise_deg)
        self.synthesiser_noise_rad = math.radians(sim.synthesiser_noise_deg)
        self.corner = sim.phase_noise_corner_hz / rate_hz
        self._rows, self._noise_power_w = rows, noise_power_w(config, link)
        self._notch = sim.dc_notch_hz / 2 / rate_hz
        self._passband: ComplexArray = np.empty((rows, 0), complex)

    def response(self, frequencies: RealArray) -> ComplexArray:
        """Return each chain's response to what was sent at these frequencies, shape (rows, frequencies)."""
        heard = frequencies + self.frequency_offset
        notch = heard / (heard - 1j * self._notch) if self._notch else 1.0
        return np.asarray(self.chains.filters(heard) * notch)

    def passband(self, period: int) -> ComplexArray:
        """Return the response at each spectral line of a repeated signal."""
        if (passband := self._passband).shape[1] != period:
            passband = self.response(band.lines(period))
            self._passband = passband = passband.astype(
                np.complex64 if self.synthesiser_noise_rad else complex
            )
        return passband

    def noise(self, rng: np.random.Generator, count: int) -> ComplexArray:
        if self.synthesiser_noise_rad:
            return white_noise(rng, self._noise_power_w, self._rows, count)
        return complex_normal(rng, self._rows, count) * math.sqrt(self._noise_power_w)
