"""The target and the bystander: where their scatterers are at each moment, and how strongly they scatter."""

import math

import numpy as np

from controller.config.simulation import IndoorSection
from controller.shapes import ComplexArray, RealArray
from sim.geometry import direction

_TRACKED_M_S = 0.1
_SWAY_HZ = (0.2, 0.4)


def scattering(cross_section_m2: float, wavelength_m: float) -> float:
    """Return the amplitude that joins two of Friis's paths, to and from a point, into the radar equation."""
    return math.sqrt(4 * np.pi * cross_section_m2) / wavelength_m


class TargetBody:
    """Scatterers around a centre that stands still, or goes back and forth along a path.

    Attributes:
        shares: Each scatterer's complex amplitude. Their powers sum to 1.
    """

    def __init__(self, room: IndoorSection, rng: np.random.Generator, tracked: bool = False) -> None:
        end_deg = room.target_angle_deg if room.target_end_angle_deg is None else room.target_end_angle_deg
        self._angles_deg = np.array([room.target_angle_deg, end_deg])
        self._ranges_m = np.array(
            [room.target_distance_m, room.target_end_distance_m or room.target_distance_m]
        )
        self._arc = room.target_path == "arc"
        path = [self._along(share) for share in np.linspace(0, 1, 65)]
        self._length_m = float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
        speed_m_s = _TRACKED_M_S * tracked if room.target_speed_m_s is None else room.target_speed_m_s
        self.speed_m_s = speed_m_s if self._length_m > 1e-9 else 0.0
        count = room.target_scatterers
        offsets = rng.uniform(-1, 1, (count, 3))
        offsets -= offsets.mean(axis=0)
        self._offsets = offsets * room.target_size_m / 2 / (np.linalg.norm(offsets, axis=1).max() or 1.0)
        turns = rng.random(count) * (count > 1)
        self.shares: ComplexArray = np.asarray(np.exp(2j * np.pi * turns) / math.sqrt(count), complex)

    def centre(self, time_s: float) -> RealArray:
        lengths = time_s * self.speed_m_s / self._length_m if self.speed_m_s else 0.0
        return self._along(abs((lengths + 1) % 2 - 1))

    def _along(self, share: float) -> RealArray:
        mix = np.array([1 - share, share])
        if self._arc:
            return np.asarray(mix @ self._ranges_m * direction(float(mix @ self._angles_deg)))
        return np.asarray(mix * self._ranges_m @ [direction(angle) for angle in self._angles_deg])

    def scatterers(self, time_s: float) -> RealArray:
        return self.centre(time_s) + self._offsets


class Bystander:
    """A person who sways forwards and sideways, at a slightly different pace each way."""

    def __init__(self, room: IndoorSection, rng: np.random.Generator) -> None:
        self._place = room.bystander_distance_m * direction(room.bystander_angle_deg)
        self._sway = room.bystander_sway_m * np.array([1.0, 0.0, 1.0])
        self._pace, self._phase = 2 * np.pi * rng.uniform(*_SWAY_HZ, 3), rng.uniform(0, 2 * np.pi, 3)
        self.speed_m_s = float(np.linalg.norm(self._sway * self._pace))

    def scatterers(self, time_s: float) -> RealArray:
        return np.asarray(self._place + self._sway * np.sin(self._pace * time_s + self._phase))[None]
