"""One capture at the BS, as the tracker takes it, and what disturbs it besides the room's error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from controller.shapes import ComplexArray, RealArray

SAME_PRECODER, NEW_PRECODER = 0.002, 0.008
"""How much a chain's gain differs between two captures: by slow phase noise, and under a new W by compression too."""
# What the radios' distortion leaves in every entry, over the mean power of the entries.
_DISTORTION = 3e-6


@dataclass(frozen=True, eq=False)
class Look:
    """The radar's response H, seen through a precoder.

    Attributes:
        heard: H times `precoder`, in noise; both have shape (M, M).
        noise: The variance of the white noise in each entry of `heard`.
    """

    time_s: float
    phases: ComplexArray
    precoder: ComplexArray
    heard: ComplexArray
    noise: float

    @classmethod
    def of(
        cls, time_s: float, phases: ComplexArray, precoder: ComplexArray, gains: ComplexArray, noise: float
    ) -> Self:
        """Take W and Y Sᴴ / L, each (M, K + M). M mixtures of the streams hold all that they show."""
        mixtures = np.linalg.svd(precoder, full_matrices=False)[2].conj().T
        return cls(
            time_s,
            phases,
            precoder @ mixtures,
            gains @ mixtures,
            noise + _DISTORTION * float(np.mean(np.abs(gains) ** 2)),
        )

    @cached_property
    def mapping(self) -> ComplexArray:
        """The matrix that turns the entries of H into those of `heard`, each listed row by row."""
        return np.asarray(np.kron(np.eye(len(self.precoder)), self.precoder.T), complex)

    def through(self, covariance: ComplexArray) -> ComplexArray:
        """Return the covariance of `heard`, given that of the entries of H."""
        return self.mapping @ covariance @ self.mapping.conj().T


def real_parts(vectors: ComplexArray) -> RealArray:
    """Return each vector's real parts, followed by its imaginary parts."""
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def real_form(matrix: ComplexArray) -> RealArray:
    """Return the matrix that acts so on `real_parts`. For a circular covariance it is twice theirs."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def chain_slopes(response: ComplexArray) -> ComplexArray:
    """Return how the entries change with each receive chain's gain, and then each transmit chain's: (2M, M²)."""
    rows, columns = map(np.eye, response.shape)
    return np.concatenate([rows[:, :, None] * response, columns[:, None] * response]).reshape(
        -1, response.size
    )


def jitter(response: ComplexArray, size: float) -> ComplexArray:
    """Return the covariance of a response's entries, where the chains' gains vary, each alone and all together."""
    slopes = size * np.vstack([chain_slopes(response), 1.5 * response.ravel()])
    return np.asarray(slopes.T @ slopes.conj())
