"""The paths of an indoor bench, with exact distances, since the surface is in its antennas' near field."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from controller.config.assembly import antenna_grid, surface_grid, wavelength_m
from controller.config.schema import Config
from controller.model.channels import Cascade, Target
from controller.model.units import SPEED_OF_LIGHT_M_S, from_db
from controller.shapes import ComplexArray, RealArray
from sim import band
from sim.bodies import Bystander, TargetBody, scattering
from sim.elements import Coupling, Elements
from sim.geometry import Antennas, Space, direction, facing_surface
from sim.paths import LinearPaths, Lit

_UP = np.array([0.0, -1.0, 0.0])


@dataclass(frozen=True, eq=False)
class _Spots:
    """The waves at some points, each of shape (nodes, points, sources).

    Attributes:
        direct: From the M transmit antennas and then from the M receive antennas, avoiding the surface.
        link: From each element.
    """

    direct: ComplexArray
    link: ComplexArray


class IndoorPaths:
    """One draw of the indoor room. Every path is reciprocal, so the receive antennas are treated as sources too."""

    self_interference: ComplexArray | None = None

    def __init__(self, config: Config, elements: Elements, rng: np.random.Generator) -> None:
        room, wavelength, rate_hz = config.indoor, wavelength_m(config), config.radio.sample_rate_hz
        self._config, self._elements, self._antennas = config, elements, config.radio.antennas
        latest_m = 2 * max(room.size_m) + room.bs_distance_m if room.wall_reflection else 0.0
        self.nodes = band.node_count(latest_m / SPEED_OF_LIGHT_M_S * rate_hz)
        self._space = Space(
            wavelength, band.nodes(self.nodes) * rate_hz, tuple(room.size_m), room.wall_reflection
        )
        grid, line = surface_grid(config), antenna_grid(config)
        plane = np.column_stack([grid.across, grid.down, np.zeros(grid.size)]) * wavelength
        aperture_gain = 4 * np.pi * grid.pitch_across * grid.pitch_down
        self._surface = Antennas(plane - plane.mean(axis=0), direction(0), aperture_gain, 1.0)
        offsets = (line.across - line.across.mean())[:, None] * wavelength * direction(room.bs_angle_deg + 90)
        row = room.bs_distance_m * direction(room.bs_angle_deg) + offsets
        self._arrays = [
            facing_surface(row + height_m * _UP, room.bs_antenna_gain_db)
            for height_m in (room.tx_height_m, room.rx_height_m)
        ]
        transmit, receive = self._arrays

        scatter = rng, room.rician_factor_db
        outward = self._space.waves(self._surface, transmit, scatter)
        self._user_antennas, self._users = self._draw_users(rng)
        apart = room.tx_height_m != room.rx_height_m
        inward = self._space.waves(self._surface, receive, scatter) if apart else outward
        self._incident = np.concatenate([outward, inward], axis=-1)
        self._walls = self._space.off_walls(receive, transmit)
        self._coupling = None if room.coupling_db is None else Coupling(config, elements, room.coupling_db)

        for_target, for_bystander = rng.spawn(2)
        self.target = TargetBody(room, for_target, tracked=config.locate.track_s is not None)
        self._strengths = self.target.shares * scattering(room.target_rcs_m2 / config.target.gain, wavelength)
        self._bystander = Bystander(room, for_bystander) if room.bystander_rcs_m2 else None
        self.speed_m_s = max(self.target.speed_m_s, self._bystander.speed_m_s if self._bystander else 0.0)
        self._target_spots = lru_cache(maxsize=2)(self._trace_target)
        self._bystander_spots = lru_cache(maxsize=2)(self._trace_bystander)

    def lit(self, reflection: ComplexArray) -> Lit:
        leaving = reflection[:, None] * self._incident
        if self._coupling is not None:
            # The small coupled part is found at the carrier alone, and given the line of sight's delay.
            delay_s = self._config.indoor.bs_distance_m / SPEED_OF_LIGHT_M_S
            late = np.exp(-2j * np.pi * self._space.offsets_hz * delay_s)[:, None, None]
            leaving += late * self._coupling.added(reflection, self._incident[self.nodes // 2])
        return _IndoorLit(self, leaving)

    def linear(self, time_s: float) -> LinearPaths:
        config, antennas, centre = self._config, self._antennas, self.nodes // 2
        outward, inward = np.split(self._incident[centre], 2, axis=-1)
        constant, reflected = self._linear(self._users.link[centre], outward)
        direct = self._users.direct[centre] + constant
        constant, bounce = self._linear(inward.T * config.sim.bounce, outward)
        static = self._walls[centre] + constant
        if self._bystander is not None:
            mean = self._elements.reflections.mean(axis=0)
            passing = _IndoorLit(self, mean[:, None] * self._incident).bystander(time_s)[centre]
            static, direct = static + passing[:antennas], direct + passing[antennas:]
        users = tuple(map(Cascade, direct, reflected))
        return LinearPaths(users, self._linear_target(time_s), static, bounce.swapaxes(0, 1))

    def _draw_users(self, rng: np.random.Generator) -> tuple[list[Antennas], _Spots]:
        room, count = self._config.indoor, self._config.radio.users
        low, high = room.user_sector_deg
        places = (np.arange(count) + 0.5 + rng.uniform(-0.15, 0.15, count)) / count
        users = [
            facing_surface(room.user_distance_m * direction(azimuth)[None], room.user_antenna_gain_db)
            for azimuth in low + (high - low) * places
        ]
        direct = np.empty((self.nodes, count, self._antennas), complex)
        link = np.empty((self.nodes, count, len(self._surface.positions)), complex)
        for number, user in enumerate(users):
            for waves, source in ((direct, self._arrays[0]), (link, self._surface)):
                waves[:, number] = self._space.waves(user, source, (rng, room.rician_factor_db))[:, 0]
        direct *= math.sqrt(from_db(-room.user_blockage_db))
        return users, _Spots(direct, link)

    def _trace(self, positions: RealArray, blockage_db: float) -> _Spots:
        points = Antennas(positions)
        direct = np.concatenate([self._space.waves(points, array) for array in self._arrays], axis=-1)
        return _Spots(direct * math.sqrt(from_db(-blockage_db)), self._space.waves(points, self._surface))

    def _trace_target(self, time_s: float) -> _Spots:
        return self._trace(self.target.scatterers(time_s), self._config.indoor.target_blockage_db)

    def _trace_bystander(self, time_s: float) -> tuple[_Spots, ComplexArray]:
        """Return the waves at the bystander, and those from there to each user."""
        assert self._bystander is not None
        place = self._bystander.scatterers(time_s)
        onward = [self._space.waves(user, Antennas(place)) for user in self._user_antennas]
        return self._trace(place, 0.0), np.concatenate([np.zeros((self.nodes, 0, 1)), *onward], axis=1)

    def _linear(self, link: ComplexArray, incident: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the constant part, (points, sources), and each element's, (points, N, sources)."""
        if self._coupling is None:
            offset, slope = self._elements.line(self._elements.reflections)
            return link * offset @ incident, (link * slope)[..., None] * incident
        constant, outward, inward = self._coupling.linear
        return link @ constant @ incident, (link @ outward)[..., None] * (inward @ incident)

    def _linear_target(self, time_s: float) -> Target:
        """Return the one point whose echo is most like that of all the scatterers."""
        config, spots, centre = self._config, self._trace_target(time_s), self.nodes // 2
        constant, reflected = self._linear(spots.link[centre], self._incident[centre])
        direct = spots.direct[centre]
        antennas = self._antennas
        sides = slice(antennas), slice(antennas, None)
        mixes = _strongest_mixes(reflected[..., :antennas], reflected[..., antennas:], self._strengths)

        def target(direct: ComplexArray) -> Target:
            transmit, receive = (
                Cascade(mix @ direct[:, side], np.tensordot(mix, reflected[..., side], 1))
                for mix, side in zip(mixes, sides, strict=True)
            )
            return Target(transmit, receive)

        place = self.target.centre(time_s)
        towards = place - self._arrays[0].positions.mean(axis=0)
        across = float(towards @ direction(config.indoor.bs_angle_deg + 90))
        theta1 = math.asin(-across / max(float(np.linalg.norm(towards)), self._space.wavelength_m))
        theta2 = math.atan2(-place[0], place[2])
        located = target(direct).located(theta1, theta2, antenna_grid(config), surface_grid(config))
        return replace(target(direct + constant), bearing=located.bearing)


def _strongest_mixes(
    transmit: ComplexArray, receive: ComplexArray, strengths: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return the mixes of the scatterers' channels, each way, that give the best echo of rank one."""
    if len(strengths) == 1:
        return np.ones(1, complex), strengths
    out, back = (np.linalg.qr(side.reshape(len(side), -1).T).R for side in (transmit, receive))
    left, sizes, right = np.linalg.svd(back * strengths @ out.T)
    size = np.linalg.norm(out) / math.sqrt(len(strengths))
    outward = strengths * (left[:, 0].conj() @ back) * size / (sizes[0] or 1.0)
    return outward, strengths * (right[0].conj() @ out) / (size or 1.0)


class _IndoorLit:
    """The indoor paths under one pattern.

    Args:
        leaving: The wave that leaves each element for each of the BS's 2M antennas, shape (nodes, N, 2M).
    """

    def __init__(self, paths: IndoorPaths, leaving: ComplexArray) -> None:
        self._paths, self._leaving, self._antennas = paths, leaving, paths._antennas

    def users(self, time_s: float) -> ComplexArray:
        if self._paths._bystander is None:
            return self._still_users
        return self._still_users + self.bystander(time_s)[:, self._antennas :]

    def probe(self, time_s: float) -> ComplexArray:
        paths = self._paths
        spots = paths._trace(paths.target.centre(time_s)[None], paths._config.indoor.target_blockage_db)
        return self._both_ways(spots)[0]

    def echo(self, time_s: float) -> ComplexArray:
        paths = self._paths
        outward, inward = self._both_ways(paths._target_spots(time_s if paths.target.speed_m_s else 0.0))
        return inward * paths._strengths @ outward

    def surroundings(self, time_s: float) -> ComplexArray:
        if self._paths._bystander is None:
            return self._still_surroundings
        return self._still_surroundings + self.bystander(time_s)[:, : self._antennas]

    def bystander(self, time_s: float) -> ComplexArray:
        """Return what the bystander scatters to the BS's receive antennas, and then to the users."""
        paths = self._paths
        spots, onward = paths._bystander_spots(time_s)
        outward, inward = self._both_ways(spots)
        strength = scattering(paths._config.indoor.bystander_rcs_m2, paths._space.wavelength_m)
        return np.asarray(strength * np.concatenate([inward, onward], axis=1) * outward)

    @cached_property
    def _still_users(self) -> ComplexArray:
        users = self._paths._users
        return users.direct + users.link @ self._leaving[..., : self._antennas]

    @cached_property
    def _still_surroundings(self) -> ComplexArray:
        paths, antennas = self._paths, self._antennas
        bounce = paths._incident[..., antennas:].mT @ self._leaving[..., :antennas]
        return np.asarray(paths._walls + bounce * paths._config.sim.bounce)

    def _both_ways(self, spots: _Spots) -> tuple[ComplexArray, ComplexArray]:
        """Return the channels to the spots, (nodes, points, M), and back from them, (nodes, M, points)."""
        waves = spots.direct + spots.link @ self._leaving
        return waves[..., : self._antennas], waves[..., self._antennas :].mT
