"""What a cooperating receiver hears during a scan: c0 + c1 g, or only its magnitude.

c0 is every path that the patterns do not change, and g the path by way of the surface. Both gains are free, so
no chain needs calibrating.
"""

import numpy as np

from controller.position.geometry import Survey, beam_gains
from controller.shapes import ComplexArray, RealArray

_TINY = float(np.finfo(float).tiny)
_STEPS = 8
# c0 / c1, in units of g's rms: every 4 dB from a faint direct path to a strong one, at eight phases.
_RATIOS = np.outer(np.geomspace(0.1, 4.0, 9), np.exp(0.25j * np.pi * np.arange(8))).ravel()


class ScanBeams:
    """Each pattern's g at each place. A file's positions share them, so those of the coarse grid are kept."""

    def __init__(self, survey: Survey, phases: ComplexArray) -> None:
        self._survey, self._phases = survey, phases
        self._kept: tuple[bytes, ComplexArray] | None = None

    def at(self, sines: RealArray, nearness: RealArray) -> ComplexArray:
        """Return g, with an rms of 1: shape (places, patterns)."""
        key = sines.tobytes() + nearness.tobytes()
        if self._kept is not None and self._kept[0] == key:
            return self._kept[1]
        gains = beam_gains(self._survey.towards(sines, nearness), self._survey.transmit, self._phases)[..., 0]
        gains /= np.sqrt((np.abs(gains) ** 2).mean(axis=1, keepdims=True)) + _TINY
        self._kept = self._kept or (key, gains)
        return gains


class ComplexReadings:
    """Readings with a phase, as from a VNA."""

    def __init__(self, beams: ScanBeams, response: ComplexArray) -> None:
        self._beams, self._changes = beams, response - response.mean()
        self.energy = float((np.abs(self._changes) ** 2).sum())
        self.samples = response.size - 2.0

    def misfit(self, sines: RealArray, nearness: RealArray) -> RealArray:
        gains = self._beams.at(sines, nearness)
        varying = (gains.var(axis=1) + 1e-12) * self._changes.size
        return np.asarray(self.energy - np.abs(gains.conj() @ self._changes) ** 2 / varying)


class MagnitudeReadings:
    """Readings of power alone. They are fitted as amplitudes, whose noise does not grow with the level."""

    def __init__(self, beams: ScanBeams, amplitudes: RealArray) -> None:
        self._beams, self._amplitudes = beams, amplitudes
        self.energy = float(amplitudes.var() * amplitudes.size)
        self.samples = (amplitudes.size - 3) / 2

    def misfit(self, sines: RealArray, nearness: RealArray) -> RealArray:
        """Return the misfit of |c0 + c1 g|, averaged in likelihood over c0 / c1.

        A few readings can be fitted at many places by one lucky ratio. The average favours a place that needs none.
        """
        gains, heard = self._beams.at(sines, nearness), self._amplitudes
        # Under a strong direct path the readings vary as Re(g / c0), which gives the ratio at once.
        linear = gains @ (heard / heard.mean() - 1) / heard.size
        strong = linear / (2 * np.abs(linear) ** 2 + 1e-12)
        ratios = np.vstack([np.outer(_RATIOS, np.ones(len(gains))), strong])
        scales, left = np.empty((2, *ratios.shape))
        for index, ratio in enumerate(ratios):
            shape = np.abs(ratio[:, None] + gains)
            scales[index] = shape @ heard / ((shape**2).sum(axis=1) + _TINY)
            left[index] = ((heard - scales[index, :, None] * shape) ** 2).sum(axis=1)
        best = left.argmin(axis=0), np.arange(len(gains))
        left[best] = np.minimum(left[best], self._refined(gains, ratios[best], scales[best]))
        least = left[best] + _TINY
        share = ((least / (left + _TINY)) ** self.samples).mean(axis=0)
        return np.asarray(np.minimum(least * share ** (-1 / self.samples), self.energy))

    def _refined(self, gains: ComplexArray, ratios: ComplexArray, scales: RealArray) -> RealArray:
        """Return the least misfit that Gauss-Newton steps on c0 and a real c1 find from this start."""
        basis = np.stack([np.ones_like(gains), np.full_like(gains, 1j), gains], axis=-1)
        weights = np.column_stack([scales * ratios.real, scales * ratios.imag, scales])[..., None]
        least = np.full(len(gains), np.inf)
        for _ in range(_STEPS):
            field = basis @ weights
            left = self._amplitudes[:, None] - np.abs(field)
            least = np.minimum(least, (left**2).sum(axis=(1, 2)))
            slopes = (basis * np.exp(-1j * np.angle(field))).real
            weights = weights + np.linalg.solve(slopes.mT @ slopes + 1e-3 * np.eye(3), slopes.mT @ left)
        return least
