"""Rooms for benchmarks/search.py that share no code with the simulator, and go further than its rooms do."""

from dataclasses import dataclass

import numpy as np

from controller.model.arrays import Grid
from controller.search.space import SearchSpace
from tests.controller.search.rooms import WAVELENGTH_M, gaussian

SIDE = 16
PITCHES_M = ((0.020, 0.013), (WAVELENGTH_M / 2, WAVELENGTH_M / 2))
WALL = 0.4
# The OpenSourceRIS board at 5.5 GHz, from configs/data/opensourceris.csv.
STATES = 10 ** (np.array([-4.893, -1.854]) / 20) * np.exp(1j * np.radians([-154.533, 11.503]))


@dataclass(frozen=True, eq=False)
class WideRoom:
    """Two horns face a surface in a box. Waves pass between all the elements, any number of times.

    Attributes:
        space: What the search is told: the pitch and the stated table.
        table: Each element's true reflection in each state, shape (256, states).
        drift: The change of the field's logarithm over 64 readings.
    """

    space: SearchSpace
    table: np.ndarray
    inward: np.ndarray
    outward: np.ndarray
    coupling: np.ndarray
    direct: complex
    drift: complex

    @classmethod
    def drawn(cls, seed, direct_db=(-30, 15), rician_db=(10, 20), bits=1):
        """`direct_db` counts from the best that the surface gives alone. Each range is drawn from evenly."""
        rng = np.random.default_rng([seed, 2024])
        across, down = PITCHES_M[seed % 2]
        row, column = np.divmod(np.arange(SIDE**2), SIDE) - np.float64(SIDE - 1) / 2
        places = np.column_stack([column * across, row * down, 0 * row])
        antennas = [_antenna(rng, 60 if seed % 4 > 1 else 20) for _ in range(2)]
        corners = np.array([*antennas, np.zeros(3)])
        low, high = corners.min(axis=0) - rng.uniform(0.7, 3, 3), corners.max(axis=0) + rng.uniform(0.7, 3, 3)
        walls = [(0, low[0]), (0, high[0]), (1, low[1]), (1, high[1]), (2, high[2])]
        scatter = 10 ** (-rng.uniform(*rician_db) / 20)
        links = [_link(rng, places, antenna, walls, scatter) for antenna in antennas]

        stated = STATES if bits == 1 else 0.8 * np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
        table = stated * _errors(rng.uniform(-1, 1, (2, len(stated))))
        table = table * _errors(rng.uniform(-1, 1, (2, SIDE**2, len(stated))))
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(SIDE**2)
        coupling = np.exp(-2j * np.pi * apart / WAVELENGTH_M) * (down / apart) ** 2 * (1 - np.eye(SIDE**2))
        coupling *= 10 ** (rng.uniform(-30, -20) / 20) * np.exp(2j * np.pi * rng.random())

        reach = abs(links[0] * links[1]).sum() * abs(stated - stated.mean()).mean() * np.sinc(0.5**bits)
        direct = reach * 10 ** (rng.uniform(*direct_db) / 20) * np.exp(2j * np.pi * rng.random())
        drift = complex(rng.uniform(-0.5, 0.5) * np.log(10) / 20, rng.uniform(-0.2, 0.2))
        space = SearchSpace(
            Grid(SIDE, SIDE, across / WAVELENGTH_M, down / WAVELENGTH_M), np.arange(SIDE**2), stated
        )
        return cls(space, table, *links, coupling, direct, drift)

    def field(self, states, index=0):
        own = self.table[np.arange(SIDE**2), states]
        leaving = own * self.inward
        for _ in range(5):
            leaving = own * (self.inward + leaving @ self.coupling)
        return 1e-5 * (self.direct + leaving @ self.outward) * np.exp(self.drift * index / 64)

    def dbm(self, states):
        return 20 * np.log10(abs(self.field(states)))

    def best_dbm(self):
        """Align the true gains with the best of 90 phases, then change elements while the true level rises."""
        turns = np.exp(2j * np.pi * np.arange(90) / 90)[:, None, None]
        candidates = (turns * (self.inward * self.outward)[:, None] * self.table).real.argmax(axis=2)
        states, levels = candidates[self.dbm(candidates).argmax()], self.space.levels
        steps = np.vstack([step * np.eye(SIDE**2, dtype=int) for step in range(1, levels)])
        while True:
            best, before = self.dbm(states), states
            for step in steps[self.dbm((states + steps) % levels) > best]:
                if (level := self.dbm((states + step) % levels)) > best:
                    states, best = (states + step) % levels, level
            if states is before:
                return best


def _antenna(rng, most_elevation_deg):
    azimuth, elevation = np.radians(rng.uniform(-1, 1, 2) * (75, most_elevation_deg))
    towards = np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)
    return np.exp(rng.uniform(np.log(0.7), np.log(5))) * np.array(towards)


def _link(rng, places, antenna, walls, scatter):
    """Return the wave at each element: the line of sight, the walls' images and the scatter."""
    exponent = rng.uniform(0, 6)

    def ray(source, aim):
        offsets = places - source
        distance = np.linalg.norm(offsets, axis=1)
        horn = np.maximum(np.clip(offsets @ aim / distance, 0, 1) ** exponent, 0.1)
        return horn * np.sqrt(source[2] / distance) * np.exp(-2j * np.pi * distance / WAVELENGTH_M) / distance

    aim = -antenna / np.linalg.norm(antenna)
    sight = ray(antenna, aim)
    size = np.sqrt(np.mean(abs(sight) ** 2))
    whole = sight + size * scatter * gaussian(rng, len(places))
    for axis, place in walls:
        normal = np.eye(3)[axis]
        whole -= WALL * ray(antenna + 2 * (place - antenna[axis]) * normal, aim * (1 - 2 * normal))
    return whole / size


def _errors(draws):
    """Up to 1 dB and 15 degrees."""
    return 10 ** (draws[0] / 20) * np.exp(1j * np.radians(15) * draws[1])
