"""Received power as a function of a one-bit pattern, P = |d + Σ c_g s_g|², learnt from a power meter alone.

Any two reflection states are an affine map of s = ±1, so the model needs no state table.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy, vq

from controller import limits
from controller.errors import InputError
from controller.model.arrays import Grid
from controller.shapes import AnyArray, IntArray, RealArray
from controller.study.power_model_sampler import Draws, draw_posterior

FOLDS = 5
MIN_PATTERNS = 2 * FOLDS
MAX_GROUPS = 4096
MAX_ENTRIES = limits.MAX_ARRAY_FILE_BYTES // 32  # patterns × groups; the fit keeps four such arrays

# In a null the mean of ln|noise|² is ln(power) less Euler's constant; this floor gives the same level.
_NULL_FLOOR = float(np.exp(-np.euler_gamma))
_SEARCH_STARTS = 16
_BLOCK_ROWS = 4096
_CLUSTERED_ROWS = 1000


@dataclass(frozen=True)
class Grouping:
    """Which elements share one c: tiles of a size, on a surface."""

    surface: Grid
    tile_rows: int = 1
    tile_columns: int = 1

    @property
    def groups(self) -> IntArray:
        return self.surface.tiles(self.tile_rows, self.tile_columns)

    @property
    def layout(self) -> tuple[int, int]:
        """The rows and columns of tiles."""
        return -(-self.surface.rows // self.tile_rows), -(-self.surface.columns // self.tile_columns)

    @property
    def count(self) -> int:
        return self.layout[0] * self.layout[1]

    def signs(self, bits: IntArray) -> RealArray:
        """Return s, shape (P, G): the mean of ±1 over each group, so between the two where a group is split."""
        groups = self.groups
        sizes = np.bincount(groups)
        ones = np.add.reduceat(bits[:, np.argsort(groups)], np.cumsum(sizes) - sizes, axis=1, dtype=np.int32)
        return np.asarray(2 * ones / sizes - 1)


@dataclass(frozen=True, eq=False)
class Prediction:
    """One entry a pattern.

    Attributes:
        spread_db: The standard deviation over all the models that fit the measurements.
        extrapolates: Whether the pattern splits a group, or the measured patterns pin it down less well than
            one measurement of it would: its leverage is above 1, or it lies outside their span.
    """

    power_dbm: RealArray
    spread_db: RealArray
    extrapolates: AnyArray


@dataclass(frozen=True)
class Validation:
    """Root-mean-square errors in dB on held-out patterns.

    Attributes:
        error_db: Over five random folds.
        unlike_error_db: Over five folds that are each a cluster of similar patterns.
        mean_error_db: Of predicting the mean, over the random folds.
    """

    error_db: float
    unlike_error_db: float
    mean_error_db: float


class PowerModel:
    """The posterior of (d, c), given patterns of shape (P, N) and their powers."""

    def __init__(
        self, bits: IntArray, power_dbm: RealArray, grouping: Grouping, rng: np.random.Generator
    ) -> None:
        self._signs = _checked_signs(bits, grouping, least=2)
        self._grouping = grouping
        self._reference_dbm = float(power_dbm.mean())
        amplitudes = 10 ** ((power_dbm - self._reference_dbm) / 20)
        self._draws: Draws = draw_posterior(self._signs, amplitudes, grouping.layout, rng)

    def levels(self, signs: RealArray) -> tuple[RealArray, RealArray]:
        """Return the mean power in dBm, and its spread in dB, for each row of s."""
        blocks = np.array_split(signs, -(-len(signs) // _BLOCK_ROWS))
        draws = (self._dbm(self._draws.direct + block @ self._draws.gains) for block in blocks)
        power_dbm, spread_db = np.hstack([(block.mean(axis=1), block.std(axis=1)) for block in draws])
        return power_dbm, spread_db

    def predict(self, bits: IntArray) -> Prediction:
        signs = self._grouping.signs(bits)
        measured, asked = (np.column_stack([np.ones(len(s)), s]) for s in (self._signs, signs))
        _, singular, right = np.linalg.svd(measured, full_matrices=False)
        seen = singular > 1e-9 * singular[0]
        along = asked @ right[seen].T
        leverage = ((along / singular[seen]) ** 2).sum(axis=1)
        outside = (asked**2).sum(axis=1) - (along**2).sum(axis=1) > 1e-6
        split = (abs(signs) < 1).any(axis=1)
        return Prediction(*self.levels(signs), outside | split | (leverage > 1 + 1e-6))

    def best_pattern(self) -> IntArray:
        """Return the bits, shape (N,), whose predicted power less its spread is highest.

        The search flips one group at a time, from the best measured patterns and from each draw's own
        optimum. Groups that never differed in the measurements flip together, and those that never changed stay.
        """
        draws = self._draws
        _, first, tied = np.unique(self._signs, axis=1, return_index=True, return_inverse=True)
        gains = np.zeros((len(first), draws.direct.size), complex)
        np.add.at(gains, tied.ravel(), draws.gains)
        measured = np.where(self._signs[:, first] > 0, 1.0, -1.0)
        free = np.ptp(self._signs[:, first], axis=0) > 0
        aligned = np.where(free, np.where((gains * draws.direct.conj()).real.T > 0, 1.0, -1.0), measured[0])
        best_measured = np.argsort(-self.levels(self._signs)[0])[:_SEARCH_STARTS]
        signs = np.vstack([measured[best_measured], aligned[-_SEARCH_STARTS:]])

        field = draws.direct + signs @ gains
        merit, improved = self._merit(field), True
        while improved:
            improved = False
            for group in np.flatnonzero(free):
                flipped = field - 2 * signs[:, group, None] * gains[group]
                new_merit = self._merit(flipped)
                if (better := new_merit > merit + 1e-9).any():
                    field[better], merit[better], improved = flipped[better], new_merit[better], True
                    signs[better, group] *= -1
        return np.asarray(signs[merit.argmax()][tied.ravel()][self._grouping.groups] > 0, dtype=np.int64)

    def _dbm(self, field: AnyArray) -> RealArray:
        power = field.real**2 + field.imag**2 + _NULL_FLOOR * self._draws.noise_power
        return np.asarray(10 * np.log10(power) + self._reference_dbm)

    def _merit(self, field: AnyArray) -> RealArray:
        levels = self._dbm(field)
        return np.asarray(levels.mean(axis=1) - levels.std(axis=1))


def cross_validate(
    bits: IntArray, power_dbm: RealArray, grouping: Grouping, rng: np.random.Generator
) -> Validation:
    """Return the errors on patterns held out of the whole fit. Repeats of a pattern are held out together."""
    signs = _checked_signs(bits, grouping, MIN_PATTERNS)
    distinct, index = np.unique(signs, axis=0, return_inverse=True)
    random_folds = (rng.permutation(len(distinct)) % FOLDS)[index.ravel()]
    unlike_folds = _clusters(distinct, rng)[index.ravel()]

    predicted = np.empty((3, len(signs)))
    for fold in range(FOLDS):
        for row, out in enumerate((random_folds == fold, unlike_folds == fold)):
            model = PowerModel(bits[~out], power_dbm[~out], grouping, rng)
            predicted[row, out] = model.levels(signs[out])[0]
        predicted[2, random_folds == fold] = power_dbm[random_folds != fold].mean()
    return Validation(*map(float, np.sqrt(((predicted - power_dbm) ** 2).mean(axis=1))))


def _clusters(signs: RealArray, rng: np.random.Generator) -> IntArray:
    """Return each pattern's cluster, by Ward's method. Its cost is quadratic, so it sees only a sample."""
    sample = rng.permutation(len(signs))[:_CLUSTERED_ROWS]
    labels = hierarchy.cut_tree(hierarchy.ward(signs[sample]), FOLDS).ravel()
    centres = np.array([signs[sample][labels == label].mean(axis=0) for label in range(FOLDS)])
    clusters = np.asarray(vq.vq(signs, centres)[0])
    clusters[sample] = labels
    return clusters


def _checked_signs(bits: IntArray, grouping: Grouping, least: int) -> RealArray:
    if grouping.count > MAX_GROUPS or len(bits) * grouping.count > MAX_ENTRIES:
        raise InputError(
            f"There are {len(bits):,} patterns of {grouping.count:,} groups; the limits are {MAX_GROUPS:,} "
            f"groups, and {MAX_ENTRIES:,} for the product.",
            "Group the elements with --group.",
        )
    signs = grouping.signs(bits)
    if (distinct := len(np.unique(signs, axis=0))) < least:
        raise InputError(
            f"A fit needs at least {least} patterns that differ group by group, got {distinct}.",
            f"Measure more: {4 * (grouping.count + 1)} random ones suit {grouping.count} groups.",
        )
    return signs
