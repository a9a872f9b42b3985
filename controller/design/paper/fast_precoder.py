"""The two W sub-problems, solved through their multipliers after one M×M eigendecomposition."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from controller.design.paper.subproblems import Floor, Quadratic
from controller.shapes import ComplexArray, RealArray

# The least power multiplier, as a share of the cost's size: with K < M the cost alone is singular.
_LEAST_MULTIPLIER = 1e-12
_WIDENINGS = 40


def _diagonalised(cost: Quadratic) -> tuple[RealArray, ComplexArray, float]:
    """Return the cost's eigenvalues and eigenvectors, and a size that bounds the plain power multiplier."""
    values, axes = np.linalg.eigh(cost.factor.conj().T @ cost.factor)
    return np.maximum(values, 0.0), axes, math.sqrt(np.vdot(cost.linear, cost.linear).real) or 1.0


def _power_multiplier(power: Callable[[float], float], size: float) -> float | None:
    """Return the least λ whose W has at most unit power, which falls as λ rises."""
    known: dict[float, float] = {}

    def spare(multiplier: float) -> float:
        # 1/‖W‖ is nearly linear in λ, so the search takes few steps.
        if multiplier not in known:
            known[multiplier] = max(power(multiplier), 1e-300) ** -0.5 - 1
        return known[multiplier]

    low, high = _LEAST_MULTIPLIER * size, size
    if spare(low) >= 0:
        return low
    for _ in range(_WIDENINGS):
        if spare(high) >= 0:
            return float(brentq(spare, low, high, xtol=1e-300, rtol=1e-10, disp=False))
        low, high = high, 4 * high
    return None


def _floor_weights(gram: list[complex], level: float) -> tuple[float, complex]:
    """Return the floor's multiplier μ and its curve's weight, given ⟨x, (Q + λI)⁻¹ y⟩ row by row.

    x and y run over a/2, slope/2 and the curve.
    """
    sa, ss, da, ds, dd = 2 * gram[3].real, 2 * gram[4].real, gram[6], gram[7], gram[8].real
    if dd == 0:
        return (max(level - sa, 0.0) / ss if ss > 0 else 0.0), 0.0
    # The slack is concave and rising in μ, so Newton's method climbs to its root from the left.
    mu, bend = 0.0, da
    for _ in range(200):
        slack = sa + mu * ss - 2 * mu * (ds.conjugate() * bend).real - abs(bend) ** 2 - level
        rise = ss - 2 * abs(ds) ** 2 / dd + 2 * abs(ds - dd * da) ** 2 / (dd * (1 + mu * dd) ** 3)
        if rise <= 0 or -slack <= 1e-13 * mu * rise or mu > 1e60:
            break
        mu -= slack / rise
        bend = (da + mu * ds) / (1 + mu * dd)
    return mu, -mu * bend


def floored_precoder(cost: Quadratic, floor: Floor | None) -> ComplexArray | None:
    """Solve Algorithm 1's W step (Secs. IV-B.3 and VI).

    For multipliers λ of the power and μ of the floor, W = (Q + λI)⁻¹(a/2 + μ slope/2 − μ curve ⟨curve, W⟩).
    """
    values, axes, size = _diagonalised(cost)
    parts = np.zeros((3, *cost.linear.shape), dtype=complex)
    parts[0] = cost.linear / 2
    if floor is not None:
        parts[1] = floor.slope / 2
        parts[2] = 0.0 if floor.curve is None else floor.curve
    level = 0.0 if floor is None else floor.level
    parts = (axes.conj().T @ parts).swapaxes(0, 1)
    grams = (parts.conj() @ parts.mT).reshape(-1, 9)

    def solution(multiplier: float) -> ComplexArray:
        inverse = 1 / (values + multiplier)
        weights = np.array([1, *_floor_weights((inverse @ grams).tolist(), level)], dtype=complex)
        return np.asarray(inverse[:, None] * (weights @ parts))

    def power(multiplier: float) -> float:
        found = solution(multiplier)
        return float(np.vdot(found, found).real)

    multiplier = _power_multiplier(power, size)
    if multiplier is None:
        return None
    precoder = axes @ solution(multiplier)
    return precoder if floor is None or floor.slack(precoder) > -1e-6 * (1 + abs(level)) else None


def penalised_precoder(cost: Quadratic, directions: ComplexArray) -> ComplexArray | None:
    """Solve Algorithm 2's W step (Sec. V-B.3); the penalty has low rank, so Woodbury's identity applies."""
    values, axes, size = _diagonalised(cost)
    values = np.repeat(values, cost.linear.shape[1])
    linear = (axes.conj().T @ cost.linear).ravel() / 2
    columns = (axes.conj().T @ directions).reshape(len(directions), -1).T
    rows, identity = columns.conj().T, np.eye(len(directions))

    def solution(multiplier: float) -> ComplexArray:
        inverse = 1 / (values + multiplier)
        weighted = rows * inverse
        pull = np.linalg.solve(identity + weighted @ columns, weighted @ linear)
        return np.asarray(inverse * (linear - columns @ pull))

    def power(multiplier: float) -> float:
        found = solution(multiplier)
        return float(np.vdot(found, found).real)

    multiplier = _power_multiplier(power, size)
    return None if multiplier is None else axes @ solution(multiplier).reshape(cost.linear.shape)
