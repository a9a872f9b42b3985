"""Small rooms that share nothing with `sim` or with the model: exact distances, walls, coupling, wrong tables."""

from dataclasses import dataclass

import numpy as np

WAVELENGTH_M = 0.0545


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


@dataclass
class SmallRoom:
    """The field is direct + Σ gains × reflection, where a reflection leans towards its neighbours'."""

    shape: tuple
    direct: complex
    gains: np.ndarray
    table: np.ndarray
    coupling: complex

    @classmethod
    def drawn(
        cls, seed, rician_db=10.0, direct_db=None, shape=(16, 16), bits=1, nearest_m=0.6, coupling=0.05
    ):
        """`rician_db` holds on each of the two links. `direct_db` is over a random pattern's field; None blocks it."""
        rng = np.random.default_rng([seed, 77])
        row, column = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        across, down = rng.uniform(0.25, 0.55, 2) * WAVELENGTH_M
        places = np.column_stack([(column - column.mean()) * across, (row - row.mean()) * down, 0 * row])

        def ray(source, exponent):
            offsets = source - places
            distance = np.linalg.norm(offsets, axis=1)
            horn = np.clip(offsets @ source / distance / np.linalg.norm(source), 0, 1) ** exponent
            return (
                horn
                * (offsets[:, 2] / distance) ** 0.5
                * np.exp(-2j * np.pi * distance / WAVELENGTH_M)
                / distance
            )

        def link():
            azimuth, elevation = np.radians(rng.uniform(-1, 1, 2) * (60, 30))
            towards = (
                np.cos(elevation) * np.sin(azimuth),
                np.sin(elevation),
                np.cos(elevation) * np.cos(azimuth),
            )
            source = np.exp(rng.uniform(np.log(nearest_m), np.log(6))) * np.array(towards)
            sight = ray(source, rng.uniform(0, 8))
            size = np.sqrt(np.mean(abs(sight) ** 2))
            mirrored = [source + np.eye(3)[axis] * rng.choice([-1, 1]) * rng.uniform(2, 6) for axis in (0, 1)]
            walls = sum(
                gaussian(rng) * wave / np.sqrt(np.mean(abs(wave) ** 2))
                for wave in (ray(m, 0) for m in mirrored)
            )
            return sight / size + 10 ** (-rician_db / 20) * (0.3 * walls + 0.9 * gaussian(rng, len(places)))

        gains = link() * link()
        gains /= np.linalg.norm(gains)
        levels = 2**bits
        turns = 2 * np.pi * np.arange(levels) / levels + np.radians(rng.uniform(-20, 20, levels))
        table = rng.uniform(0.7, 1, levels) * np.exp(1j * turns)
        direct = 10 ** ((-15 if direct_db is None else direct_db) / 20) * np.exp(2j * np.pi * rng.random())
        return cls(shape, 1e-3 * direct, 1e-3 * gains, table, coupling * np.exp(2j * np.pi * rng.random()))

    def field(self, states):
        own = self.table[np.reshape(states, (*np.shape(states)[:-1], *self.shape))]
        padded = np.pad(own, [(0, 0)] * (own.ndim - 2) + [(1, 1)] * 2)
        around = (
            padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1] + padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:]
        )
        return self.direct + (own * (1 + self.coupling * around)).reshape(np.shape(states)) @ self.gains

    def dbm(self, states):
        return 20 * np.log10(abs(self.field(states)))

    def best_dbm(self, groups=None):
        return best_of(
            self.dbm, self.gains, self.table, np.arange(len(self.gains)) if groups is None else groups
        )


def best_of(dbm, gains, table, groups):
    """Align all groups with each of 180 phases, then change groups while the true level `dbm(states)` rises."""
    gains = np.bincount(groups, gains.real) + 1j * np.bincount(groups, gains.imag)
    turns = np.exp(2j * np.pi * np.arange(180) / 180)
    candidates = (turns[:, None, None] * gains[:, None] * table).real.argmax(axis=2)
    levels = dbm(candidates[:, groups])
    states, best, improved = candidates[levels.argmax()], levels.max(), True
    while improved:
        improved = False
        for group, step in np.ndindex(len(gains), len(table) - 1):
            trial = states.copy()
            trial[group] = (trial[group] + step + 1) % len(table)
            if (level := dbm(trial[None, groups])[0]) > best + 1e-9:
                states, best, improved = trial, level, True
    return best
