"""Measuring a user's SINR from received symbols, with its uncertainty."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from controller.shapes import RealArray
from controller.signal.reception import Reception


@dataclass(frozen=True)
class Estimate:
    """A linear value and its confidence interval. An unbiased estimate of a weak signal can be negative."""

    value: float
    low: float
    high: float


def ratio_of_means(above: RealArray, below: RealArray, confidence: float) -> Estimate:
    """Return mean(above) / mean(below), with Student's interval from the scatter between the frames."""
    count = len(above)
    value = float(above.mean() / below.mean())
    error = float((above - value * below).std(ddof=1) / below.mean()) / math.sqrt(count)
    half = float(stdtrit(count - 1, (1 + confidence) / 2)) * error
    return Estimate(value, value - half, value + half)


def measure_sinr(reception: Reception, stream: int, confidence: float) -> Estimate:
    """Return a user's SINR: its own stream's power over all else in the payload, distortion included."""
    symbols, streams = reception.frame.symbols, reception.frame.streams
    left = (np.abs(reception.residual[:, 0]) ** 2).mean(axis=1)
    powers = np.abs(reception.gains[:, 0]) ** 2 - left[:, None] / symbols
    others = powers[:, np.arange(streams) != stream].sum(axis=1)
    return ratio_of_means(powers[:, stream], others + left, confidence)
