"""Antennas and walls, and the waves between them over exact distances.

The surface lies in the plane z = 0 around the origin and faces +z. Seen from the front, x runs along its rows
and y down them. A positive azimuth lies towards −x, so that a steering vector is exp(−j2πx sin θ / λ).
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.model.scenario import complex_normal
from controller.model.units import SPEED_OF_LIGHT_M_S, from_db
from controller.shapes import ComplexArray, RealArray
from sim.samples import phasors

_SIDELOBE_DB = -15.0
_BEHIND_SURFACE_M = 0.3


def direction(azimuth_deg: float) -> RealArray:
    azimuth = math.radians(azimuth_deg)
    return np.array([-math.sin(azimuth), 0.0, math.cos(azimuth)])


@dataclass(frozen=True, eq=False)
class Antennas:
    """Antennas at `positions`, shape (count, 3), that all look along `boresight`. By default they are isotropic."""

    positions: RealArray
    boresight: RealArray | None = None
    gain: float = 1.0
    exponent: float = 0.0
    floor: float = 0.0

    def gain_towards(self, directions: RealArray) -> RealArray | float:
        if self.boresight is None:
            return self.gain
        lobe = np.maximum(directions @ self.boresight, 0) ** self.exponent
        return np.asarray(self.gain * np.maximum(lobe, self.floor))


def facing_surface(positions: RealArray, gain_db: float) -> Antennas:
    """A cos^q pattern has the gain 2(q + 1)."""
    centre, gain = positions.mean(axis=0), from_db(gain_db)
    exponent = max(gain / 2 - 1, 0.0)
    return Antennas(positions, -centre / np.linalg.norm(centre), gain, exponent, from_db(_SIDELOBE_DB))


@dataclass(frozen=True, eq=False)
class Space:
    """A box with six flat walls, each of which mirrors a source once. Waves have shape (F, to, source).

    Attributes:
        offsets_hz: The F frequencies, from the carrier.
        size_m: The width, height and depth. The surface stands near the middle of one wall.
        reflection: The amplitude that a wall reflects.
    """

    wavelength_m: float
    offsets_hz: RealArray
    size_m: tuple[float, ...]
    reflection: float

    def waves(
        self, to: Antennas, source: Antennas, scatter: tuple[np.random.Generator, float] | None = None
    ) -> ComplexArray:
        """Return the amplitude between each pair of antennas, over all paths.

        Args:
            scatter: Randomness and a Rician factor in dB, to turn part of the line of sight into scatter.
        """
        amplitude, distance = self._rays(to, source, to.positions[:, None] - source.positions, 1.0)
        if scatter is not None:
            share = 1 / (1 + from_db(scatter[1]))
            diffuse = np.abs(amplitude) * complex_normal(scatter[0], *amplitude.shape)
            amplitude = math.sqrt(1 - share) * amplitude + math.sqrt(share) * diffuse
        return self._delayed(amplitude, distance) + self.off_walls(to, source)

    def off_walls(self, to: Antennas, source: Antennas) -> ComplexArray:
        """Return the paths by way of a wall. One that stands between the two ends reflects nothing."""
        if not self.reflection:
            return np.zeros((len(self.offsets_hz), len(to.positions), len(source.positions)), complex)
        width, height, depth = self.size_m
        places = np.array([-width / 2, -height / 2, -_BEHIND_SURFACE_M, width / 2, height / 2, depth])
        places[-1] -= _BEHIND_SURFACE_M
        normals = np.vstack([np.eye(3)] * 2)
        here, there = ((ends.positions @ normals.T - places).T for ends in (to, source))
        images = source.positions - 2 * there[:, :, None] * normals[:, None]
        offsets = to.positions[:, None] - images[:, None]
        amplitude, distance = self._rays(to, source, offsets, 1 - 2 * normals[:, None, None])
        amplitude *= -self.reflection * (here[:, :, None] * there[:, None] > 0)
        return np.asarray(self._delayed(amplitude, distance).sum(axis=1))

    def _rays(
        self, to: Antennas, source: Antennas, offsets: RealArray, mirror: RealArray | float
    ) -> tuple[ComplexArray, RealArray]:
        """Return Friis's amplitude at the carrier, and the distance."""
        distance = np.maximum(np.sqrt(np.einsum("...i,...i", offsets, offsets)), self.wavelength_m)
        directions = offsets / distance[..., None]
        gain = source.gain_towards(directions * mirror) * to.gain_towards(-directions)
        turns = distance / self.wavelength_m
        return np.sqrt(gain) / (4 * np.pi * turns) * np.exp(-2j * np.pi * turns), distance

    def _delayed(self, amplitude: ComplexArray, distance: RealArray) -> ComplexArray:
        if not self.offsets_hz.any():
            return amplitude[None]
        return amplitude * phasors(
            np.multiply.outer(-2 * np.pi / SPEED_OF_LIGHT_M_S * self.offsets_hz, distance)
        )
