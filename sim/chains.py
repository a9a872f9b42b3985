"""The analogue flaws of a radio's RF chains: filters, mixers, amplifiers and synthesisers."""

import math

import numpy as np

from controller.config.campaign import highest_power_dbm
from controller.config.schema import Config
from controller.model.units import dbm_to_watts, from_db
from controller.shapes import ComplexArray, RealArray
from sim.samples import phasors, white_noise

DAC_HEADROOM = 4.0  # full scale over the rms of the whole power on one antenna
CHAINS_ON_A_CHIP = 2
_RECEIVE_BACKOFF_DB = 20.0
_MOST_COMPRESSION = (
    0.2  # a cubic holds only for weak signals; stronger ones are left to the converter's clipping
)


class RfChains:
    """The flaws that each of one radio's chains has for good. Samples have shape (chains, count), in √W."""

    def __init__(self, config: Config, name: str, count: int, rng: np.random.Generator) -> None:
        sim, rate_hz = config.sim, config.radio.sample_rate_hz
        if name == "transmitter":
            power_w = dbm_to_watts(highest_power_dbm(config))
            full_scale_w, nominal_w = DAC_HEADROOM**2 * power_w, power_w / count
            offset_db, image_db, cubic_db = sim.carrier_leakage_db, sim.tx_image_db, sim.tx_third_order_db
        else:
            full_scale_w = dbm_to_watts(
                sim.radar_full_scale_dbm if name == "radar" else sim.user_full_scale_dbm
            )
            nominal_w = full_scale_w / from_db(_RECEIVE_BACKOFF_DB)
            offset_db, image_db, cubic_db = sim.rx_dc_db, sim.rx_image_db, sim.rx_third_order_db
        offset, image, droop, delay = rng.random((count, 4)).T[..., None]
        self._offset = None if offset_db is None else _turned(from_db(offset_db) * full_scale_w, offset)
        self._image = None if image_db is None else _turned(from_db(image_db), image)
        self._cubic = None if cubic_db is None else math.sqrt(from_db(cubic_db)) / nominal_w
        droop_db = sim.filter_droop_db * (1 + sim.filter_spread * (2 * droop - 1))
        self._curvature = droop_db * math.log(10) / 20 * (2 * config.frame.oversampling) ** 2
        self._delay = sim.chain_delay_s * rate_hz * delay

    def filters(self, frequencies: RealArray) -> ComplexArray:
        """Return each chain's response at frequencies in cycles a sample, shape (chains, frequencies)."""
        return np.asarray(np.exp(-self._curvature * frequencies**2 - 2j * np.pi * self._delay * frequencies))

    def mix(self, samples: ComplexArray) -> None:
        """Add the mixer's image and its constant, in place: a transmitter's carrier, or a receiver's DC."""
        if self._image is not None:
            samples += self._image[: len(samples)] * samples.conj()
        if self._offset is not None:
            samples += self._offset[: len(samples)]

    def compress(self, samples: ComplexArray) -> None:
        """Pass the samples through the amplifier, y = x (1 − a|x|²), in place."""
        if self._cubic is not None:
            loss = np.square(np.abs(samples))
            loss *= self._cubic
            samples *= 1 - np.minimum(loss, _MOST_COMPRESSION, out=loss)


def _turned(power: float, turns: RealArray) -> ComplexArray:
    return phasors(2 * np.pi * turns) * math.sqrt(power)


class Synthesisers:
    """Oscillators with independent phase noise, which is flat up to a corner and falls by 20 dB a decade above.

    The corner is in cycles a sample.
    """

    def __init__(self, count: int, rms_rad: float, corner: float, rng: np.random.Generator) -> None:
        memory = math.exp(-2 * np.pi * corner)
        self._rng, self._kick = rng, rms_rad**2 * (1 - memory**2)
        self._filter = np.ones(1, np.float32), np.array([1, -memory], np.float32)
        self._state = memory * rms_rad * rng.standard_normal((count, 1), np.float32)

    def read(self, count: int) -> ComplexArray:
        """Return each oscillator's next samples, shape (oscillators, count)."""
        from scipy.signal import lfilter

        kicks = white_noise(self._rng, 2 * self._kick, len(self._state), (count + 1) // 2).view(np.float32)
        angles, self._state = lfilter(*self._filter, kicks[:, :count], zi=self._state)
        return phasors(angles)
