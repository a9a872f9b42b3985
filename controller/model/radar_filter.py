"""The radar's receive filter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.model.disturbance import as_real
from controller.shapes import ComplexArray


@dataclass(frozen=True, eq=False)
class RadarFilter:
    """z = uᴴg + vᴴg*, for g = vec(Y Sᴴ) / L.

    The paper's filter has u alone. But a phase error moves g along one real line, where a complex null would
    give up a whole plane; v lets the filter give up only that line. It passes nothing of the expected echo.

    Attributes:
        parts: F, shape (2, M, K + M). The real and the imaginary part of z are each Re tr(Fᴴ G).
    """

    parts: ComplexArray

    @classmethod
    def of(cls, u: ComplexArray, antennas: int, v: ComplexArray | None = None) -> Self:
        taps = u.reshape((antennas, -1), order="F")
        mirrored = 0.0 if v is None else v.reshape(taps.shape, order="F").conj()
        return cls(np.array([taps + mirrored, 1j * (taps - mirrored)]))

    @property
    def u(self) -> ComplexArray:
        return np.asarray((self.parts[0] - 1j * self.parts[1]).ravel(order="F") / 2)

    @property
    def v(self) -> ComplexArray:
        return np.asarray((self.parts[0] + 1j * self.parts[1]).conj().ravel(order="F") / 2)

    def __call__(self, gains: ComplexArray) -> ComplexArray:
        """Return z for each Y Sᴴ / L, shape (..., M, K + M)."""
        return np.asarray(as_real(gains) @ as_real(self.parts).T @ np.array([1, 1j]))

    def white_gain(self, precoder: ComplexArray) -> float:
        """Return the variance of z(E W) for an M×M error E whose entries are independent, of unit variance."""
        return float((np.abs(self.parts @ precoder.conj().T) ** 2).sum()) / 2
