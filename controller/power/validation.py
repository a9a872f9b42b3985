"""How well a table's model predicts patterns that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy, vq

from controller.power.table_model import Grouping, PowerModel
from controller.shapes import IntArray, RealArray

FOLDS = 5
MIN_PATTERNS = 2 * FOLDS
_CLUSTERED_ROWS = 1000
_MOST_COLD_WORK = 2e7  # rows × groups × the smaller of the two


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


def cross_validate(
    bits: IntArray,
    power_dbm: RealArray,
    grouping: Grouping,
    rng: np.random.Generator,
    whole: PowerModel | None = None,
    fitted: Callable[[], None] = lambda: None,
) -> Validation:
    """Return the errors on patterns held out of the fit. Repeats of a pattern are held out together.

    Args:
        whole: The model of the whole table. The folds of a large table start from it, and not from nothing.
        fitted: Called after each of the 2 × FOLDS fits.
    """
    signs = grouping.checked_signs(bits, MIN_PATTERNS)
    distinct, kinds = np.unique(signs, axis=0, return_inverse=True)
    random_folds = (rng.permutation(len(distinct)) % FOLDS)[kinds.ravel()]
    unlike_folds = _clusters(distinct, rng)[kinds.ravel()]
    large = signs.size * min(signs.shape) > _MOST_COLD_WORK or len(signs) > 2000

    predicted = np.empty((3, len(signs)))
    for fold in range(FOLDS):
        for row, out in enumerate((random_folds == fold, unlike_folds == fold)):
            model = PowerModel(bits[~out], power_dbm[~out], grouping, rng, whole if large else None)
            predicted[row, out] = model.levels(signs[out])[0]
            fitted()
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
