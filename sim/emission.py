"""What the transmitter really puts on air, as spectral lines that are ready to meet a channel."""

import numpy as np
from scipy import fft

from controller.config.schema import Config
from controller.shapes import ComplexArray
from sim import band
from sim.chains import CHAINS_ON_A_CHIP, RfChains


class Emitter:
    """The transmit chains.

    Attributes:
        chips: The groups of chains that have a synthesiser each. There is one if they have no phase noise.
    """

    def __init__(self, config: Config, nodes: int, rng: np.random.Generator) -> None:
        antennas, noisy = config.radio.antennas, config.sim.synthesiser_noise_deg > 0
        self.chains, self._nodes = RfChains(config, "transmitter", antennas, rng), nodes
        self._width = CHAINS_ON_A_CHIP if noisy else antennas
        self.chips = -(-antennas // self._width)
        # Beside phase noise, the rounding of single precision is nothing.
        self._type: type[np.complexfloating] = np.complex64 if noisy else np.complex128
        self._shapes: ComplexArray = np.empty((antennas, nodes, 0), complex)

    def lines(self, samples: ComplexArray) -> ComplexArray:
        """Return each chain's spectrum times each node's weight, shape (chips, chains × nodes, T)."""
        antennas, period = samples.shape
        if self._shapes.shape[-1] != period:
            weights = band.interpolation(self._nodes, band.lines(period))
            self._shapes = (self.chains.filters(band.lines(period))[:, None] * weights).astype(self._type)
        analogue: ComplexArray = samples.astype(self._type)
        self.chains.mix(analogue)
        self.chains.compress(analogue)
        lines = np.zeros((self.chips * self._width, self._nodes, period), self._type)
        np.multiply(fft.fft(analogue, overwrite_x=True)[:, None], self._shapes, out=lines[:antennas])
        return lines.reshape(self.chips, -1, period)

    def through(self, response: ComplexArray, lines: ComplexArray) -> ComplexArray:
        """Return the spectrum that each chip gives each row, shape (parts, chips, rows, T).

        Args:
            response: Shape (parts, nodes, rows, M).
        """
        parts, nodes, rows, antennas = response.shape
        padded = np.zeros((parts, nodes, rows, self.chips * self._width), self._type)
        padded[..., :antennas] = response
        by_chip = padded.reshape(parts, nodes, rows, self.chips, -1).transpose(0, 3, 2, 4, 1)
        return np.asarray(by_chip.reshape(parts, self.chips, rows, -1) @ lines)
