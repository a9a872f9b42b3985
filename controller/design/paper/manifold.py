"""The Riemannian conjugate gradient method (RCG) of Sec. IV-C, on a product of complex spheres."""

import math
from collections.abc import Callable

import numpy as np

from controller.shapes import ComplexArray, IntArray

Objective = Callable[[ComplexArray], tuple[float, ComplexArray]]

_SUFFICIENT_RISE = 1e-4
_BACKTRACKS = 30


def _dot(first: ComplexArray, second: ComplexArray) -> float:
    return float(np.vdot(first, second).real)


def ascend(
    objective: Objective,
    start: ComplexArray,
    spheres: IntArray,
    iterations: int,
    tolerance: float,
    enough: float = math.inf,
) -> ComplexArray:
    """Return a local maximum, by Polak-Ribière directions and an interpolating line search.

    Args:
        objective: Gives the value, which may be minus infinity, and the Euclidean gradient.
        start: A vector. Each sphere keeps the radius that it has here.
        spheres: The sphere of each entry, counted from 0. An entry alone on its sphere keeps its modulus.
        tolerance: Stop after two steps in a row that each gain less than this.
        enough: Stop at this value.
    """
    radii = np.bincount(spheres, np.abs(start) ** 2)

    def tangent(at: ComplexArray, vector: ComplexArray) -> ComplexArray:
        return np.asarray(vector - at * (np.bincount(spheres, (at.conj() * vector).real) / radii)[spheres])

    def visit(at: ComplexArray) -> tuple[float, ComplexArray, ComplexArray]:
        at = at * np.sqrt(radii / np.bincount(spheres, np.abs(at) ** 2))[spheres]
        return *objective(at), at

    value, gradient, point = visit(start)
    direction = gradient = tangent(point, gradient)
    step, small_steps = math.inf, 0
    for _ in range(iterations):
        slope = _dot(gradient, direction)
        if value >= enough or small_steps == 2 or not slope > 1e-24:
            break
        step = min(step, 1 / float(np.abs(direction).max()))
        for _ in range(_BACKTRACKS):
            trial = visit(point + step * direction)
            shortfall = value + step * slope - trial[0]
            # The peak of the parabola through both points; conjugacy needs a step close to it.
            factor = min(max(step * slope / (2 * shortfall), 0.1), 4.0) if shortfall > 0 else 4.0
            if trial[0] > value + _SUFFICIENT_RISE * step * slope:
                break
            step *= min(factor, 0.5)
        else:
            break
        if abs(factor - 1) > 0.2 and (refined := visit(point + step * factor * direction))[0] > trial[0]:
            trial, step = refined, step * factor
        small_steps = small_steps + 1 if trial[0] - value < tolerance else 0
        value, point = trial[0], trial[2]
        previous, gradient = gradient, tangent(point, trial[1])
        memory = max(_dot(gradient, gradient - previous) / _dot(previous, previous), 0.0)
        direction = gradient + memory * tangent(point, direction)
        if _dot(gradient, direction) <= 0:
            direction = gradient
    return point
