"""Algorithm 2's SDP for J and f, solved as a projection onto one smooth convex constraint.

Let S be the Schur complement of the Fisher matrix that f describes. The best J is S itself, and for 2×2
matrices Tr(B S⁻¹) ≤ 1 holds just when S − B is positive with a determinant of at least det B. With
S − B = [[a, b], [b, c]] that is √(((a − c)/2)² + b² + det B) − (a + c)/2 ≤ 0, which is convex in f.
"""

import math

import numpy as np

from controller.shapes import ComplexArray, RealArray

# The entries of f, seen as 12 reals, that the constraint reads: Re f1, Re f2, Re f4, f3, f5 and Re f6.
_READ = np.array([0, 2, 6, 4, 5, 8, 9, 10])
_MUST_BE_ZERO = np.array([1, 7, 11])
# From (a, b, c) to ((a − c)/2, b).
_SPREAD = np.array([[0.5, 0.0, -0.5], [0.0, 1.0, 0.0]])
_NEWTON_STEPS = 200
_BACKTRACKS = 30
_SINGULAR = 1e14


def _excess(x: RealArray, weight: RealArray) -> tuple[float, RealArray, RealArray]:
    """Return the constraint's value, gradient and Hessian at the eight reals."""
    (b11, b12), (_, b22) = weight.tolist()
    f1, f2, f4, *mixed, f6 = x.tolist()
    p, q, r, s = (entry / f6 for entry in mixed)
    first, both, second = p * p + q * q, p * r + q * s, r * r + s * s
    a, b, c = f1 - f6 * first - b11, f2 - f6 * both - b12, f4 - f6 * second - b22
    radius = math.sqrt(((a - c) / 2) ** 2 + b * b + max(b11 * b22 - b12 * b12, 1e-18))
    u, v = (a - c) / (2 * radius), b / radius
    jacobian = np.array(
        [
            [1, 0, 0, -2 * p, -2 * q, 0, 0, first],
            [0, 1, 0, -r, -s, -p, -q, both],
            [0, 0, 1, 0, 0, -2 * r, -2 * s, second],
        ]
    )
    spread = _SPREAD @ jacobian
    hessian = spread.T @ np.array([[1 - u * u, -u * v], [-u * v, 1 - v * v]]) @ spread / radius
    shares = np.array([[1, 0, 0, 0, -p], [0, 1, 0, 0, -q], [0, 0, 1, 0, -r], [0, 0, 0, 1, -s]])
    prices = np.array([[1 - u, 0, -v, 0], [0, 1 - u, 0, -v], [-v, 0, 1 + u, 0], [0, -v, 0, 1 + u]])
    hessian[3:, 3:] += shares.T @ prices @ shares / f6
    return radius - (a + c) / 2, np.array([(u - 1) / 2, v, -(u + 1) / 2]) @ jacobian, hessian


def _projection(wanted: RealArray, weight: RealArray) -> RealArray | None:
    """Minimise the Lagrangian by damped Newton steps, and move its multiplier whenever they have caught up."""
    x, multiplier = wanted, 0.0
    excess, gradient, hessian = _excess(x, weight)
    if excess <= 0:
        return x
    for _ in range(_NEWTON_STEPS):
        if multiplier * np.abs(hessian).max() > _SINGULAR:
            break
        residual = x - wanted + multiplier * gradient
        inverse = np.linalg.inv(np.eye(8) + multiplier * hessian)
        back, down = -inverse @ residual, inverse @ gradient
        lag, stiffness = -float(residual @ back), float(gradient @ down)
        change = (excess + float(gradient @ back)) / stiffness
        if lag + excess**2 < 1e-14 * (1 + x @ x):
            return np.asarray(x + back - change * down)
        change = max(change, -0.9 * multiplier) if lag <= 0.25 * change**2 * stiffness else 0.0
        multiplier += change
        step = back - change * down
        # More f6 only helps, so the solution has no less than is wanted; below it lies the pole at 0.
        step += inverse[-1] / inverse[-1, -1] * max(wanted[-1] - x[-1] - step[-1], 0.0)
        value = (x - wanted) @ (x - wanted) / 2 + multiplier * excess
        slope = (residual + change * gradient) @ step
        for _ in range(_BACKTRACKS):
            trial = x + step
            excess, gradient, hessian = _excess(trial, weight)
            if (trial - wanted) @ (trial - wanted) / 2 + multiplier * excess <= value + 0.25 * slope:
                break
            step, slope = step / 2, slope / 2
        x = trial
    return None


def nearest_information(wanted: ComplexArray, weight: RealArray) -> ComplexArray | None:
    """Return the f nearest to `wanted` whose Fisher matrix has Tr(B J⁻¹) ≤ 1 (Sec. V-B.2).

    Args:
        wanted: Shape (6,), with Re f6 above zero.
    """
    nearest = np.array(wanted, dtype=complex)
    reals = nearest.view(np.float64)
    found = _projection(reals[_READ], weight)
    if found is None:
        return None
    reals[_READ], reals[_MUST_BE_ZERO] = found, 0.0
    return nearest
