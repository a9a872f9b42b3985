"""The propagation of an indoor bench, with exact distances, since the surface is in its antennas' near field.

The surface lies in the plane z = 0 around the origin and faces +z. Seen from the front, x runs along its rows
and y down them. A positive azimuth lies towards −x, so that a steering vector is exp(−j2πx sin θ / λ).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.config.assembly import antenna_grid, surface_grid, wavelength_m
from controller.config.schema import Config
from controller.model.channels import Cascade, Channels, Target
from controller.model.scenario import rician
from controller.model.units import from_db
from controller.shapes import ComplexArray, RealArray

_SIDELOBE_DB = -15.0


@dataclass(frozen=True, eq=False)
class _Antennas:
    """Antennas at `positions`, shape (count, 3), that all look along `boresight`."""

    positions: RealArray
    boresight: RealArray
    gain: float
    exponent: float
    floor: float = 0.0

    def gain_towards(self, directions: RealArray) -> RealArray:
        lobe = np.clip(directions @ self.boresight, 0, None) ** self.exponent
        return np.asarray(self.gain * np.maximum(lobe, self.floor))


def _direction(azimuth_deg: float) -> RealArray:
    azimuth = math.radians(azimuth_deg)
    return np.array([-math.sin(azimuth), 0.0, math.cos(azimuth)])


def _facing_surface(positions: RealArray, gain_db: float) -> _Antennas:
    """A cos^q pattern has the gain 2(q + 1)."""
    centre, gain = positions.mean(axis=0), from_db(gain_db)
    exponent = max(gain / 2 - 1, 0.0)
    return _Antennas(positions, -centre / np.linalg.norm(centre), gain, exponent, from_db(_SIDELOBE_DB))


def _friis(to: _Antennas, source: _Antennas, wavelength: float) -> ComplexArray:
    """Return the free-space amplitude between each pair of antennas, shape (to, source)."""
    offsets = to.positions[:, None] - source.positions
    distance = np.maximum(np.linalg.norm(offsets, axis=-1), wavelength)
    directions = offsets / distance[..., None]
    gain = source.gain_towards(directions) * to.gain_towards(-directions)
    return np.asarray(
        np.sqrt(gain) * wavelength / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / wavelength)
    )


def draw_indoor(config: Config, rng: np.random.Generator) -> tuple[Channels, ComplexArray]:
    """Return the channels, with the target's cross-section folded into its receive side, and G."""
    room, wavelength = config.indoor, wavelength_m(config)
    grid, line = surface_grid(config), antenna_grid(config)
    plane = np.column_stack([grid.across, grid.down, np.zeros(grid.size)]) * wavelength
    aperture_gain = 4 * np.pi * grid.pitch_across * grid.pitch_down
    surface = _Antennas(plane - plane.mean(axis=0), _direction(0), aperture_gain, 1.0)

    along = _direction(room.bs_angle_deg + 90)
    offsets = (line.across - line.across.mean())[:, None] * wavelength * along
    bs = _facing_surface(
        room.bs_distance_m * _direction(room.bs_angle_deg) + offsets, room.bs_antenna_gain_db
    )
    G = rician(rng, _friis(surface, bs, wavelength), room.rician_factor_db)

    def cascade(point: _Antennas, blockage_db: float, factor_db: float) -> Cascade:
        direct = _friis(point, bs, wavelength)[0] * math.sqrt(from_db(-blockage_db))
        link = _friis(point, surface, wavelength)[0]
        return Cascade(rician(rng, direct, factor_db), rician(rng, link, factor_db)[:, None] * G)

    low, high = room.user_sector_deg
    count = config.radio.users
    places = (np.arange(count) + 0.5 + rng.uniform(-0.15, 0.15, count)) / count
    users = tuple(
        cascade(
            _facing_surface(room.user_distance_m * _direction(azimuth)[None], room.user_antenna_gain_db),
            room.user_blockage_db,
            room.rician_factor_db,
        )
        for azimuth in low + (high - low) * places
    )

    place = room.target_distance_m * _direction(room.target_angle_deg)
    # Like the paper's, the target's links are line of sight.
    there = cascade(_Antennas(place[None], _direction(0), 1.0, 0.0), room.target_blockage_db, 300.0)
    scattering = math.sqrt(4 * np.pi * room.target_rcs_m2 / config.target.gain) / wavelength
    target = Target(there, there.scaled(scattering))
    towards = place - bs.positions.mean(axis=0)
    theta1 = math.asin(-float(towards @ along) / max(float(np.linalg.norm(towards)), wavelength))
    channels = Channels(users, target)
    return replace(
        channels, target=target.located(theta1, math.radians(room.target_angle_deg), line, grid)
    ), G
