"""Responses that change across the sampled band, held as their values at a few frequencies."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from controller.shapes import RealArray

_TOLERANCE = 0.01  # of the latest path's own amplitude, at the edge of the sampled band
_MOST_NODES = 65


def node_count(delay_samples: float) -> int:
    """Return how many nodes describe paths up to this late. It is odd, so the middle one is the carrier."""
    count = 1 if not delay_samples else 3
    while count < _MOST_NODES and 2 * (np.pi * delay_samples / 2) ** count > _TOLERANCE * math.factorial(
        count
    ):
        count += 2
    return count


@cache
def nodes(count: int) -> RealArray:
    """Return Chebyshev's nodes in cycles a sample, between which a polynomial strays least."""
    return np.asarray(0.5 * np.sin(np.pi * (np.arange(count) - count // 2) / count))


def interpolation(count: int, frequencies: RealArray) -> RealArray:
    """Return the weight of each node at each frequency, shape (nodes, frequencies)."""
    known, wanted = chebvander(2 * nodes(count), count - 1), chebvander(2 * frequencies, count - 1)
    return np.asarray(np.linalg.solve(known.T, wanted.T))


@lru_cache(maxsize=4)
def lines(period: int) -> RealArray:
    """Return the frequency of each spectral line of a repeated signal, in cycles a sample."""
    return np.asarray(fft.fftfreq(period))
