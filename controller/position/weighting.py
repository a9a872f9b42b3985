"""Weighing a scan's patterns and entries by how disturbed they are, as the scan itself shows.

Thermal noise is alike in every entry of the radar's response. Phase noise on the leakage, drifting chains and a
person who sways are not: each moves the entries together, in a few real directions that stay the same from
pattern to pattern. Those directions are found in the residual and turned down.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray, RealArray

_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The inverse covariance of one pattern's entries r, as the map r ↦ A r + B r*.

    Attributes:
        patterns: The factor on each pattern's amplitude, shape (P,).
        plain, conjugate: A and B, shape (entries, entries).
    """

    patterns: RealArray
    plain: ComplexArray
    conjugate: ComplexArray

    def applied(self, entries: ComplexArray) -> ComplexArray:
        return entries @ self.plain.T + entries.conj() @ self.conjugate.T


def weighting(residual: ComplexArray, bounce: RealArray) -> Weighting:
    """Return the weights for a residual of shape (P, entries).

    Args:
        bounce: The power of the bounce under each pattern. The radios' errors on it grow with it.
    """
    variances = 1 + np.outer([0, *np.geomspace(0.01, 100, 9)], bounce / (np.median(bounce) + _TINY))
    weights = _across_entries(residual, np.ones(len(residual)))
    for _ in range(2):
        energy = (residual.conj() * weights.applied(residual)).real.sum(axis=1) + _TINY
        cost = np.log(variances).mean(axis=1) + np.log((energy / variances).mean(axis=1))
        weights = _across_entries(residual, variances[cost.argmin()] ** -0.5)
    return weights


def _across_entries(residual: ComplexArray, patterns: RealArray) -> Weighting:
    parts = np.hstack([residual.real, residual.imag]) * patterns[:, None]
    levels, directions = np.linalg.eigh(parts.T @ parts)
    levels, directions = levels[::-1], directions[:, ::-1]
    spikes, floor = _spikes(levels, len(parts) - 1)
    kept = np.where(np.arange(levels.size) < spikes, floor / np.maximum(levels, floor), 1.0)
    (first, mixed), (_, second) = (
        np.hsplit(half, 2) for half in np.vsplit(directions * kept @ directions.T, 2)
    )
    return Weighting(
        patterns, (first + second + 1j * (mixed.T - mixed)) / 2, (first - second + 1j * (mixed.T + mixed)) / 2
    )


def _spikes(levels: RealArray, count: int) -> tuple[int, float]:
    """Return how many of the falling eigenvalues stand above white noise's (Marchenko-Pastur), and its level."""
    most = min(levels.size // 2, count // 2)
    floors = [max(float(levels[index:].mean()), 1e-9 * float(levels[0]), _TINY) for index in range(most + 1)]
    standing = [
        index + 1
        for index in range(most)
        if levels[index]
        > 1.3 * floors[index + 1] * (1 + math.sqrt((levels.size - index) / (count - index))) ** 2
    ]
    spikes = max(standing, default=0)
    return spikes, floors[spikes]
