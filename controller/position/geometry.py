"""The surveyed bench, and the waves between the surface and a place, from exact distances.

The surface lies in the plane z = 0 around the origin and faces +z. Seen from the front, x runs along its rows
and y down them, and a positive azimuth lies towards −x. A place is given by the sine of its azimuth and by its
nearness, 1 / range: an element's phase is almost linear in both, and the far field is simply a nearness of 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.model.arrays import Grid
from controller.shapes import ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Survey:
    """Where the BS's two line arrays stand. They face the surface, with the first antenna towards +x.

    Attributes:
        azimuth: The BS's, in radians.
        error_m: The rms error of the BS's place, in each direction.
        elevation: The target's, in radians.
    """

    wavelength_m: float
    surface: Grid
    antennas: Grid
    distance_m: float
    azimuth: float
    tx_height_m: float = 0.0
    rx_height_m: float = 0.0
    error_m: float = 0.01
    elevation: float = 0.0

    @property
    def width_m(self) -> float:
        return self.surface.columns * self.surface.pitch_across * self.wavelength_m

    @property
    def beamwidth(self) -> float:
        """From a beam's peak to its first null, in the sine of the azimuth."""
        return self.wavelength_m / self.width_m

    @property
    def sine_error(self) -> float:
        """The rms error in the sine of the BS's azimuth. It moves the sine of every answer by as much."""
        return self.error_m / self.distance_m * math.cos(self.azimuth)

    @cached_property
    def elements(self) -> RealArray:
        """Each element's (x, y) in metres, shape (N, 2)."""
        plane = np.column_stack([self.surface.across, self.surface.down]) * self.wavelength_m
        return np.asarray(plane - plane.mean(axis=0))

    @cached_property
    def transmit(self) -> ComplexArray:
        """The wave from each transmit antenna at each element, shape (N, M)."""
        return self._from_array(self.tx_height_m)

    @cached_property
    def receive(self) -> ComplexArray:
        """The wave from each element at each receive antenna, shape (N, M)."""
        return self._from_array(self.rx_height_m)

    def towards(self, sines: RealArray, nearness: RealArray) -> ComplexArray:
        """Return the wave between each place and each element, shape (places, N)."""
        level, rise = math.cos(self.elevation), math.sin(self.elevation)
        return self._waves(np.column_stack([-level * sines, np.full(sines.size, -rise)]), nearness)

    def array_at(self, azimuths: RealArray, distances_m: RealArray, height_m: float) -> ComplexArray:
        """Return the waves of one of the BS's arrays if it stood at each place, shape (places, M, N)."""
        offsets = (self.antennas.across - self.antennas.across.mean()) * self.wavelength_m
        across = -(distances_m * np.sin(azimuths))[:, None] - np.outer(np.cos(azimuths), offsets)
        ranges = np.sqrt(distances_m[:, None] ** 2 + offsets**2 + height_m**2).ravel()
        directions = np.column_stack([across.ravel(), np.full(ranges.size, -height_m)]) / ranges[:, None]
        return self._waves(directions, 1 / ranges).reshape(*across.shape, -1)

    def bounce(self, phases: ComplexArray) -> ComplexArray:
        """Return what the surface sends straight back to the BS under each pattern, shape (P, M, M)."""
        return np.asarray((phases[:, None] * self.receive.T) @ self.transmit)

    def _from_array(self, height_m: float) -> ComplexArray:
        return np.asarray(self.array_at(np.array([self.azimuth]), np.array([self.distance_m]), height_m)[0].T)

    def _waves(self, directions: RealArray, nearness: RealArray) -> ComplexArray:
        """Return spherical waves that are 1 at the surface's centre, given the x and y of each direction."""
        slant = nearness[:, None] * (self.elements**2).sum(axis=1) - 2 * directions @ self.elements.T
        stretch = np.sqrt(np.maximum(1 + nearness[:, None] * slant, 0.01))  # distance / range
        detour_m = slant / (1 + stretch)  # distance − range, in a form that holds in the far field too
        return np.asarray(np.exp(-2j * np.pi * detour_m / self.wavelength_m) / stretch)


def beam_gains(waves: ComplexArray, link: ComplexArray, phases: ComplexArray) -> ComplexArray:
    """Return g = Σ_n a_n φ_n G_nm, the path by way of the surface, shape (places, patterns, antennas).

    Args:
        waves: a, shape (places, N).
        link: G, shape (N, antennas).
        phases: φ, shape (patterns, N).
    """
    return np.stack([(waves * column) @ phases.T for column in link.T], axis=-1)


@dataclass(frozen=True)
class Region:
    """Where to look: between two sines of the azimuth, from a shortest range out to the far field."""

    low_sine: float
    high_sine: float
    nearest_m: float

    def sines(self, survey: Survey, per_beam: float) -> RealArray:
        count = math.ceil((self.high_sine - self.low_sine) / survey.beamwidth * per_beam)
        return np.linspace(self.low_sine, self.high_sine, max(count, 7) + 1)

    def nearness(self, survey: Survey) -> RealArray:
        """Return steps that each turn the phase at the surface's corners by about half a radian."""
        corner = math.pi * float((survey.elements**2).sum(axis=1).max()) / survey.wavelength_m
        return np.linspace(0, 1 / self.nearest_m, min(max(math.ceil(2 * corner / self.nearest_m), 4), 24) + 1)
