"""A Gaussian over x = (d, c_1, …, c_G), whose real and imaginary parts may be known unequally well.

A meter shows only the part of the field's error that lies along the field. So a variance here has two numbers:
`total`, E|δ|², and `skew`, E δ². The variance along a unit direction u is (total + Re(ū² skew)) / 2.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from controller.shapes import AnyArray, ComplexArray, RealArray


def with_direct(reflections: AnyArray) -> AnyArray:
    """Return the features f of z = f · x for each pattern: 1, then the groups' reflections."""
    return np.concatenate([np.ones((*reflections.shape[:-1], 1)), reflections], axis=-1)


def pairs(values: ComplexArray) -> RealArray:
    """Return the last axis as real and imaginary parts, so that a dot product is Re(aᴴb)."""
    return np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)


def unpaired(values: RealArray) -> ComplexArray:
    return np.ascontiguousarray(values).view(np.complex128)


def product(features: AnyArray, columns: ComplexArray) -> ComplexArray:
    """Return features @ columns, without making a complex copy of real features."""
    return features @ columns if np.iscomplexobj(features) else unpaired(features @ pairs(columns))


@dataclass(frozen=True, eq=False)
class Fields:
    """What is believed of the field under each of some patterns."""

    mean: ComplexArray
    total: RealArray
    skew: ComplexArray

    @property
    def power(self) -> RealArray:
        """E|z|²."""
        return np.asarray(abs(self.mean) ** 2 + self.total + 1e-30)

    @property
    def slope(self) -> ComplexArray:
        """The g of the best linear account of the amplitude, |z| ≈ E|z| + Re(ḡ δ). It is short near a null."""
        return np.asarray(self.mean / np.sqrt(self.power))

    @property
    def bend(self) -> RealArray:
        """The variance of |z| that the linear account leaves out."""
        return np.asarray((self.total**2 + abs(self.skew) ** 2) / (4 * self.power))

    def along(self, direction: ComplexArray) -> RealArray:
        """Return the variance of Re(ū δ) for u = `direction`."""
        return np.asarray((abs(direction) ** 2 * self.total + (direction.conj() ** 2 * self.skew).real) / 2)

    @property
    def amplitude_variance(self) -> RealArray:
        return self.along(self.slope) + self.bend

    @property
    def amplitude(self) -> RealArray:
        """E|z|."""
        return np.asarray(np.sqrt(np.maximum(self.power - self.amplitude_variance, 1e-30)))


@dataclass(frozen=True, eq=False)
class Belief:
    """The covariance is diag(free) + Σ wide wideᵀ − Σ known knownᵀ, over the real and imaginary parts of x.

    Attributes:
        free: The prior variance of each part of each entry on its own, shape (G + 1,).
        wide: The directions in which the wavefronts may vary, one a row.
        known: The directions that the readings have settled, one a row.
    """

    mean: ComplexArray
    free: RealArray
    wide: ComplexArray
    known: ComplexArray

    def fields(self, features: AnyArray) -> Fields:
        wide, known = (product(features, part.T) for part in (self.wide, self.known))
        total = (
            2 * abs(features) ** 2 @ self.free
            + np.einsum("ij,ij->i", pairs(wide), pairs(wide))
            - np.einsum("ij,ij->i", pairs(known), pairs(known))
        )
        skew = np.einsum("ij,ij->i", wide, wide) - np.einsum("ij,ij->i", known, known)
        return Fields(product(features, self.mean[:, None])[:, 0], np.maximum(total, abs(skew)), skew)

    def fields_and_gains(self, features: AnyArray) -> tuple[Fields, ComplexArray]:
        """Return `fields` for a few patterns, and the covariance of x with each one's amplitude."""
        real, imaginary = np.split(self.times(np.vstack([features.conj(), 1j * features.conj()])), 2)
        first, second = (np.einsum("ij,ij->i", features, part) for part in (real, imaginary))
        skew = first + 1j * second
        fields = Fields(features @ self.mean, np.maximum(first.real + second.imag, abs(skew)), skew)
        return fields, fields.slope.real[:, None] * real + fields.slope.imag[:, None] * imaginary

    def entries(self) -> Fields:
        """Return what is believed of each entry of x by itself."""
        wide, known = (np.einsum("ij,ij->j", part, part) for part in (pairs(self.wide), pairs(self.known)))
        total = 2 * self.free + (wide - known).reshape(-1, 2).sum(axis=1)
        skew = np.einsum("ij,ij->j", self.wide, self.wide) - np.einsum("ij,ij->j", self.known, self.known)
        return Fields(self.mean, np.maximum(total, abs(skew)), skew)

    def times(self, rows: ComplexArray) -> ComplexArray:
        """Return the covariance times each row."""
        flat, wide, known = pairs(rows), pairs(self.wide), pairs(self.known)
        return rows * self.free + unpaired(flat @ wide.T @ wide - flat @ known.T @ known)

    def told(self, row: ComplexArray, value: float, variance: float) -> Self:
        """Return the belief after learning that Re(rowᴴ x) is `value`, with an error of this variance."""
        gain = self.times(row[None])[0]
        spread = max(float(np.vdot(row, gain).real), 0.0) + variance
        mean = self.mean + gain * (value - np.vdot(row, self.mean).real) / spread
        return replace(self, mean=mean, known=np.vstack([self.known, gain / np.sqrt(spread)]))


@dataclass(frozen=True, eq=False)
class Solution:
    """A belief, with what its prior is tuned from. H stands for the rows, and K for their values' covariance.

    Attributes:
        whitened: K^(−1/2) H, one row for each independent reading; `residual` is K^(−1/2) times the values.
    """

    belief: Belief
    whitened: ComplexArray
    residual: RealArray

    @property
    def pull(self) -> ComplexArray:
        """Hᵀ K⁻¹ times the values. The mean is the prior's covariance times this."""
        return unpaired(self.residual @ pairs(self.whitened))


def solve(free: RealArray, wide: ComplexArray, rows: ComplexArray, values: RealArray) -> Solution:
    """Condition a prior of zero mean on Re(rowᴴ x) = value for each row, each with an error of variance 1."""
    flat = pairs(rows)
    if len(flat) > flat.shape[1]:  # as many rows as unknowns can say the same
        gram = flat.T @ flat
        gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal().max()
        root = linalg.cholesky(gram, check_finite=False)
        flat, values = root, linalg.solve_triangular(root, flat.T @ values, trans="T", check_finite=False)
    scaled, shares = flat * np.sqrt(np.repeat(free, 2)), flat @ pairs(wide).T
    covariance = scaled @ scaled.T + shares @ shares.T
    covariance[np.diag_indices_from(covariance)] += 1 + 1e-13 * covariance.diagonal().max()
    lower = linalg.cholesky(covariance, lower=True, check_finite=False)
    both = linalg.solve_triangular(lower, np.column_stack([flat, values]), lower=True, check_finite=False)
    whitened, residual = unpaired(both[:, :-1]), both[:, -1]
    known = whitened * free + unpaired(pairs(whitened) @ pairs(wide).T @ pairs(wide))
    return Solution(Belief(unpaired(residual @ pairs(known)), free, wide, known), whitened, residual)
