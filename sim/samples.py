"""Arrays in single precision, which is far quicker to work out. It is good to −130 dB."""

import math

import numpy as np

from controller.shapes import ComplexArray, RealArray


def phasors(angles: RealArray) -> ComplexArray:
    """Return exp(j angles), for angles within a few turns."""
    single = angles.astype(np.float32, copy=False)
    values = np.empty(single.shape, np.complex64)
    values.real, values.imag = np.cos(single), np.sin(single)
    return values


def white_noise(rng: np.random.Generator, power: float, *shape: int) -> ComplexArray:
    """Draw CN(0, power) values by Box and Muller's method."""
    size, turn = rng.random((2, *shape), np.float32)
    turn *= 2 * np.pi
    size = np.sqrt(-np.log(1 - size)) * math.sqrt(power)
    values = np.empty(shape, np.complex64)
    np.multiply(np.cos(turn), size, out=values.real)
    np.multiply(np.sin(turn), size, out=values.imag)
    return values
