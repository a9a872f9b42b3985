"""The convex sub-problems as the paper states them, built anew for cvxpy at each call."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from controller.design.paper.subproblems import Floor, Quadratic, Subsolvers
from controller.shapes import ComplexArray, RealArray


def _inner(constant: ComplexArray, variable: Any) -> Any:
    return constant.ravel(order="F").conj() @ cp.vec(variable, order="F")


def _cost(cost: Quadratic, variable: Any) -> Any:
    return cp.sum_squares(cost.factor @ variable) - cp.real(_inner(cost.linear, variable))


def _above(floor: Floor | None, variable: Any) -> list[Any]:
    if floor is None:
        return []
    size = float(np.linalg.norm(floor.slope)) or 1.0
    height = cp.real(_inner(floor.slope / size, variable))
    if floor.curve is not None:
        height -= cp.square(cp.abs(_inner(floor.curve / size**0.5, variable)))
    return [height >= floor.level / size]


def _minimiser(objective: Any, constraints: list[Any], variable: Any) -> ComplexArray | None:
    with warnings.catch_warnings():
        # An inaccurate step does no harm: every iterate is checked before it is kept.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return None if variable.value is None else np.array(variable.value, dtype=complex)


def floored_precoder(cost: Quadratic, floor: Floor | None) -> ComplexArray | None:
    """Solve Algorithm 1's W step (Secs. IV-B.3 and VI)."""
    w = cp.Variable(cost.linear.shape, complex=True)
    return _minimiser(_cost(cost, w), [cp.norm(w, "fro") <= 1, *_above(floor, w)], w)


def relaxed_phases(
    cost: Quadratic, floor: Floor | None, anchor: ComplexArray, penalty: float
) -> ComplexArray | None:
    """Solve Algorithm 1's φ step (Sec. IV-B.4), times ρ, which becomes tiny."""
    phi = cp.Variable(anchor.size, complex=True)
    objective = penalty * _cost(cost, phi) + cp.sum_squares(phi - anchor) / 2
    return _minimiser(objective, [cp.abs(phi) <= 1, *_above(floor, phi)], phi)


def nearest_information(wanted: ComplexArray, weight: RealArray) -> ComplexArray | None:
    """Solve the SDP for J and f (Sec. V-B.2)."""
    f, j = cp.Variable(6, complex=True), cp.Variable((2, 2), symmetric=True)
    re, im = cp.real(f), cp.imag(f)
    angles = cp.bmat([[re[0], re[1]], [re[1], re[3]]])
    mixed = cp.bmat([[re[2], -im[2]], [re[4], -im[4]]])
    constraints = [
        cp.bmat([[angles - j, mixed], [mixed.T, re[5] * np.eye(2)]]) >> 0,
        cp.matrix_frac(np.linalg.cholesky(weight), j) <= 1,
        im[[0, 3, 5]] == 0,
    ]
    return _minimiser(cp.sum_squares(f - wanted), constraints, f)


def penalised_precoder(cost: Quadratic, directions: ComplexArray) -> ComplexArray | None:
    """Solve Algorithm 2's W step (Sec. V-B.3)."""
    w = cp.Variable(cost.linear.shape, complex=True)
    rows = directions.mT.reshape(len(directions), -1).conj()
    objective = _cost(cost, w) + cp.sum_squares(rows @ cp.vec(w, order="F"))
    return _minimiser(objective, [cp.norm(w, "fro") <= 1], w)


CVXPY = Subsolvers(floored_precoder, relaxed_phases, nearest_information, penalised_precoder)
