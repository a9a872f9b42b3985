"""Line and planar arrays, and their steering vectors."""

from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Grid:
    """A rectangular array, counted row by row from the top left as seen from the front.

    The origin is element 0. A line array has one row. Pitches are in wavelengths.
    """

    rows: int
    columns: int
    pitch_across: float = 0.5
    pitch_down: float = 0.5

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def across(self) -> RealArray:
        """Each element's distance from the origin along its row, in wavelengths."""
        return np.arange(self.size) % self.columns * float(self.pitch_across)

    @property
    def down(self) -> RealArray:
        """Each element's distance below the origin, in wavelengths."""
        return np.arange(self.size) // self.columns * float(self.pitch_down)

    def steering(self, azimuth: float, elevation: float = 0.0) -> ComplexArray:
        """Return a(θ); exp(−jπn sin θ) for the paper's line array (Liu et al., Sec. II)."""
        path = self.across * np.sin(azimuth) * np.cos(elevation) + self.down * np.sin(elevation)
        return np.asarray(np.exp(-2j * np.pi * path))

    def azimuth_slope(self, azimuth: float, elevation: float = 0.0) -> ComplexArray:
        """Return (∂a/∂θ) / a for each element; −jπn cos θ for the paper's line array."""
        return np.asarray(-2j * np.pi * self.across * np.cos(azimuth) * np.cos(elevation))

    def tiles(self, rows: int, columns: int) -> IntArray:
        """Return each element's group when tiles of this size share a state. Edge tiles may be smaller."""
        row, column = np.divmod(np.arange(self.size), self.columns)
        per_row = -(-self.columns // columns)
        return np.asarray(row // rows * per_row + column // columns)
