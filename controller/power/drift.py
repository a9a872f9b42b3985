"""Slow drift, from a noisy series of readings of one pattern."""

import numpy as np

from controller.shapes import RealArray

_TIME_SCALE = 200.0  # readings
_SIZES = np.array([0.0, 1.0, 3.0, 10.0, 30.0, 100.0])  # how far the level may wander, in units of the noise


def followed(times: RealArray, values: RealArray, noise: float, at: RealArray) -> RealArray:
    """Return the series without its noise, at other times.

    The drift is a Gaussian process (Matérn 3/2). Its sizes are averaged by how well each explains the series, so
    a steady bench gets no correction, and the reference's noise is not added to every reading.
    """

    def kernel(first: RealArray) -> RealArray:
        apart = np.sqrt(3) * abs(first[:, None] - times) / _TIME_SCALE
        return np.asarray((1 + apart) * np.exp(-apart))

    scaled = (values - values.mean()) / noise
    within, across, offset = kernel(times), kernel(at), 1e4
    curves, evidence = [], []
    for size in _SIZES:
        covariance = size**2 * within + offset + np.eye(len(times))
        weights = np.linalg.solve(covariance, scaled)
        curves.append((size**2 * across + offset) @ weights)
        evidence.append(-(scaled @ weights + np.linalg.slogdet(covariance)[1]) / 2)
    odds = np.exp(np.array(evidence) - max(evidence))
    return np.asarray(values.mean() + noise * odds @ np.array(curves) / odds.sum())
