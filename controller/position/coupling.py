"""The part of the bounce that is not linear in the pattern: an element's wave, scattered again by a neighbour.

To second order it is Σ c G_rx,n φ_n φ_m G_tx,m over pairs of elements n and m. The surface is regular, so c
depends only on how many columns and rows lie between the two, and a few numbers describe it.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from controller.position.geometry import Survey
from controller.shapes import ComplexArray

_TINY = float(np.finfo(float).tiny)


@lru_cache(maxsize=4)
def neighbours(rows: int, columns: int, reach: int) -> tuple[sparse.csr_array, ...]:
    """Return an N×N matrix for each distance in rows and in columns, up to `reach`, with a 1 for each such pair."""

    def apart(count: int, steps: int) -> sparse.dia_array:
        return sum(sparse.eye_array(count, k=offset) for offset in {steps, -steps})

    distances = product(range(min(reach + 1, rows)), range(min(reach + 1, columns)))
    return tuple(
        sparse.csr_array(sparse.kron(apart(rows, down), apart(columns, across))) for down, across in distances
    )


def coupled_bounce(
    survey: Survey, pairs: sparse.csr_array, phases: ComplexArray, gains: ComplexArray
) -> ComplexArray:
    """Return the bounce by way of these pairs of elements under each pattern, shape (P, M, M).

    Args:
        gains: What the survey's bounce is to be multiplied by, shape (M, M); or for each element, (N, M, M).
    """

    def one_way(first: ComplexArray, last: ComplexArray, weights: ComplexArray) -> ComplexArray:
        reflected = phases.T[:, :, None] * first[:, None]
        passed = (pairs @ reflected.reshape(len(first), -1)).reshape(reflected.shape).T * phases
        return np.asarray(passed @ np.moveaxis(last[:, :, None] * weights, -1, 0)).transpose(1, 2, 0)

    # Each pair takes the mean of its two elements' gains.
    out = one_way(survey.transmit, survey.receive, gains)
    return np.asarray((out + one_way(survey.receive, survey.transmit, gains.mT).mT) / 2)


def chain_gains(bounce: ComplexArray, responses: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return each receive and each transmit chain's gain, given the survey's bounce and the measured responses.

    The gains take in the cables, the antennas and the path to the surface's centre. An echo passes through the
    same ones, so they turn a place into a channel.
    """
    model = bounce - bounce.mean(axis=0)
    entries = (model.conj() * responses).sum(axis=0) / ((np.abs(model) ** 2).sum(axis=0) + _TINY)
    left, sizes, right = np.linalg.svd(entries)
    return left[:, 0] * np.sqrt(sizes[0]), right[0] * np.sqrt(sizes[0])
