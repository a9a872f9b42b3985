"""Phases that drift. Each is a function of its seed and of the time alone, so that a resumed run repeats."""

import math
from functools import lru_cache

import numpy as np

from controller.shapes import ComplexArray, RealArray

_STEP_S = 0.01
_BLOCK_STEPS = 1024
_LEVELS = 42  # 2⁴² blocks are longer than any run


class Wander:
    """Phases that drift smoothly at a given rms rate."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], deg_per_minute: float) -> None:
        tones = 4
        self._speed = 2 * np.pi / rng.uniform(1200, 7200, (tones, *shape))
        self._start = rng.uniform(0, 2 * np.pi, (tones, *shape))
        self._size = math.radians(deg_per_minute) / 60 * math.sqrt(2 / tones) / self._speed

    def at(self, time_s: float) -> ComplexArray:
        angle: RealArray = (self._size * np.sin(self._speed * time_s + self._start)).sum(axis=0)
        return np.asarray(np.exp(1j * angle))


class RandomWalk:
    """Phases in Brownian motion, which start from zero at time zero and run both ways.

    The walk's value at each end of a block is found by halving ever shorter spans (Lévy's construction), and a
    Brownian bridge fills the block. So any moment can be had without the ones before it.
    """

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], deg_in_a_minute: float) -> None:
        self._seed, self._shape = int(rng.integers(2**63)), shape
        self._step_rad = math.radians(deg_in_a_minute) * math.sqrt(_STEP_S / 60)
        self._block = lru_cache(maxsize=4)(self._draw_block)
        self._normal = lru_cache(maxsize=4 * _LEVELS)(self._draw_normal)

    def at(self, time_s: float) -> ComplexArray | float:
        if not self._step_rad:
            return 1.0
        step, share = divmod(abs(time_s) / _STEP_S, 1)
        block, index = divmod(int(step), _BLOCK_STEPS)
        before, after = self._block(bool(time_s < 0), block)[index : index + 2]
        return np.asarray(np.exp(1j * self._step_rad * (before + share * (after - before))))

    def _draw_block(self, past: bool, block: int) -> RealArray:
        rng = np.random.default_rng([self._seed, past, 1, block])
        walk = np.zeros((_BLOCK_STEPS + 1, *self._shape))
        np.cumsum(rng.standard_normal(walk[1:].shape), axis=0, out=walk[1:])
        start, end = self._edge(past, block), self._edge(past, block + 1)
        share = np.linspace(0, 1, _BLOCK_STEPS + 1)
        return np.asarray(start + walk + np.multiply.outer(share, end - start - walk[-1]))

    def _edge(self, past: bool, block: int) -> RealArray:
        low, high = 0, 2**_LEVELS
        at_low, at_high = np.zeros(self._shape), self._normal(past, high) * math.sqrt(high)
        while low != block % 2**_LEVELS:
            middle = (low + high) // 2
            value = (at_low + at_high) / 2 + self._normal(past, middle) * math.sqrt(high - low) / 2
            if block % 2**_LEVELS < middle:
                high, at_high = middle, value
            else:
                low, at_low = middle, value
        return at_low * math.sqrt(_BLOCK_STEPS)

    def _draw_normal(self, past: bool, block: int) -> RealArray:
        return np.random.default_rng([self._seed, past, 2, block]).standard_normal(self._shape)
