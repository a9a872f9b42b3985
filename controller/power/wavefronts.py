"""Wavefronts on the grid of groups.

The path from a source by way of the surface to a receiver is, to second order, a quadratic in the place on the
surface. So a wavefront is five numbers: its phase's terms in x, y, x², xy and y², with x and y from −1 to 1.
They cover any distances, incidence and elevation, and need neither a survey nor the pitch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from controller.shapes import AnyArray, ComplexArray, RealArray

_CURVATURE_STEP = 2.0  # rad at the edge; a wave halfway between two steps loses 0.4 dB
_MOST_CURVATURE = 30.0
_FINENESS = 3  # directions for each group along an axis
# For the terms of each degree: the rms of what they may add to a wave's phase, and to the log of its amplitude.
_FREEDOM = {1: (0.3, 0.12), 2: (0.3, 0.12), 3: (0.07, 0.03), 4: (0.03, 0.03)}


@dataclass(frozen=True)
class Wavefronts:
    """The wavefronts that a grid of groups can show.

    Attributes:
        width, height: The surface's size in wavelengths. A rough value does: it only bounds the curvature.
    """

    rows: int
    columns: int
    width: float
    height: float

    @property
    def count(self) -> int:
        return self.rows * self.columns

    @cached_property
    def _places(self) -> tuple[RealArray, RealArray]:
        row, column = np.divmod(np.arange(self.count), self.columns)
        return (2 * column + 1) / self.columns - 1, (2 * row + 1) / self.rows - 1

    @cached_property
    def terms(self) -> RealArray:
        """x, y, x², xy and y² at each group, less their means; shape (5, G)."""
        x, y = self._places
        terms = np.array([x, y, x * x, x * y, y * y])
        return np.asarray(terms - terms.mean(axis=1, keepdims=True))

    def waves(self, shapes: RealArray) -> ComplexArray:
        """Return exp(j shape · terms), for shapes of shape (…, 5)."""
        return np.asarray(np.exp(1j * (shapes @ self.terms)))

    @cached_property
    def ripples(self) -> tuple[ComplexArray, AnyArray]:
        """The smooth changes that may multiply a wave, one a row and each at its likely size, and their degrees."""
        axes = []
        for size in (self.columns, self.rows):
            powers = np.vander(np.linspace(-1, 1, size), min(size, max(_FREEDOM) + 1), increasing=True)
            axes.append(np.linalg.qr(powers)[0].T * np.sqrt(size))
        ripples, degrees = [np.ones(self.count), 1j * np.ones(self.count)], [0, 0]
        for across, along_x in enumerate(axes[0]):
            for down, along_y in enumerate(axes[1]):
                if across + down in _FREEDOM:
                    phase, level = _FREEDOM[across + down]
                    ripples += [size * np.outer(along_y, along_x).ravel() for size in (1j * phase, level)]
                    degrees += [across + down] * 2
        return np.array(ripples), np.array(degrees)

    def shape_of(self, phases: RealArray) -> RealArray:
        """Return the shape that fits these small phases best."""
        return np.asarray(phases @ self._inverse)

    @cached_property
    def _inverse(self) -> RealArray:
        return np.asarray(np.linalg.pinv(self.terms, rcond=1e-9))

    @cached_property
    def curvatures(self) -> RealArray:
        """The terms in x², xy and y² to try, shape (count, 3), from the flattest on. All bend the same way.

        They reach to a source and a receiver that are each as near as the surface is wide. Oblique incidence
        flattens a wave along one axis.
        """
        size = max(self.width, self.height)
        most = [
            min(np.pi * extent**2 / (2 * size), _MOST_CURVATURE) * (count > 2)
            for extent, count in ((self.width, self.columns), (self.height, self.rows))
        ]
        step, found = _CURVATURE_STEP, []
        for xx in np.arange(0, most[0] + step / 2, step):
            for yy in np.arange(0, most[1] + step / 2, step):
                if min(most) and (
                    (xx - step) * most[1] > 4 * yy * most[0] or (yy - step) * most[0] > 4 * xx * most[1]
                ):
                    continue
                twists = int(0.6 * np.sqrt(xx * yy) / step + 0.3)
                found += [(xx, twist * step, yy) for twist in range(-twists, twists + 1)]
        curvatures = np.array(found)
        return np.asarray(curvatures[np.argsort(oddness(curvatures), kind="stable")])

    def usual_curvatures(self, most: int) -> tuple[RealArray, RealArray]:
        """Return the commonest curvatures and their shares, for antennas 1 to 20 of the surface's widths away."""
        rng, draws = np.random.default_rng(0), (2, 4000)
        distance = max(self.width, self.height) * 20 ** rng.random(draws)
        down = np.sin(rng.normal(0, 0.4, draws))
        across = np.sin(rng.uniform(-1.2, 1.2, draws)) * np.sqrt(1 - down**2)
        wide, tall = self.width * (self.columns > 2), self.height * (self.rows > 2)
        bends = [wide**2 * (1 - across**2), -2 * wide * tall * across * down, tall**2 * (1 - down**2)]
        steps = np.round((np.pi / 4 * np.array(bends) / distance).sum(axis=1).T / _CURVATURE_STEP)
        found, counts = np.unique(steps, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:most]
        return _CURVATURE_STEP * found[order], counts[order] / counts.sum()

    def spectra(self, rows: AnyArray, curvatures: RealArray) -> Iterator[tuple[RealArray, ComplexArray]]:
        """For each curvature, yield the shapes of all its directions, and Σ_g row_g wave_g for each row and shape."""
        counts = [fft.next_fast_len(_FINENESS * n) if n > 1 else 1 for n in (self.rows, self.columns)]
        down, across = np.meshgrid(*(-2 * np.pi * fft.fftfreq(count) for count in counts), indexing="ij")
        slopes = np.column_stack([across.ravel() * self.columns / 2, down.ravel() * self.rows / 2])
        # The transform counts from the first group, and the terms from the middle.
        shift = np.exp(1j * (slopes @ self.terms[:2, 0])).astype(np.complex64)
        for curvature in curvatures:
            bent = (rows * np.exp(1j * (curvature @ self.terms[2:]))).astype(np.complex64)
            sums = fft.fft(bent.reshape(-1, self.rows, self.columns), counts[0], axis=1)
            sums = fft.fft(sums, counts[1], axis=2).reshape(len(rows), -1)
            sums *= shift
            yield np.column_stack([slopes, np.broadcast_to(curvature, (len(slopes), 3))]), sums

    def affordable(self, rows: int, both_ways: bool, cells: float = 4e7) -> RealArray:
        """Return the flattest curvatures whose `spectra` have so many cells in all, for this many rows."""
        curvatures = self.curvatures
        if both_ways:
            curvatures = np.stack([curvatures, -curvatures], axis=1).reshape(-1, 3)[1:]
        directions = self.count * _FINENESS ** ((self.rows > 1) + (self.columns > 1))
        return curvatures[: max(int(cells / (rows * directions)), 3)]


def oddness(curvatures: RealArray) -> RealArray:
    """Return how unlikely each curvature is beside a flat wave, as a log of odds."""
    xx, xy, yy = np.moveaxis(abs(curvatures), -1, 0)
    return np.asarray(1.5 * np.log1p((xx + yy) / 6) + xy / 3)
