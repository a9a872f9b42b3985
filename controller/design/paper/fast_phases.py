"""Algorithm 1's φ sub-problem, solved in its dual, whose size is the rank of D and does not grow with N."""

import math

import numpy as np

from controller.design.paper.pieces import product, solve_positive, square_factor
from controller.design.paper.subproblems import Floor, Quadratic
from controller.shapes import ComplexArray, RealArray

_NEWTON_STEPS = 100
_BACKTRACKS = 40
# On the distance that one more Newton step would move φ, squared.
_TOLERANCE = 1e-13


def _real(values: ComplexArray) -> RealArray:
    return values.view(np.float64)


def relaxed_phases(
    cost: Quadratic, floor: Floor | None, anchor: ComplexArray, penalty: float
) -> ComplexArray | None:
    """Minimise cost + ‖φ − anchor‖² / 2ρ over |φ_n| ≤ 1 and a half-space (Sec. IV-B.4).

    Times ρ, the objective is ½‖φ − p‖² + ½‖Aφ‖². For multipliers y of Aφ and μ of the half-space, φ is
    p − Aᴴy + μ·slope clipped to the unit discs. A semismooth Newton method finds them.
    """
    factor = cost.factor
    if len(factor) > anchor.size:
        factor = square_factor(factor)
    rank = len(factor)
    rows = np.zeros((2 * rank + 1, anchor.size), dtype=complex)
    rows[:rank] = -math.sqrt(2 * penalty) * factor.conj()
    rows[rank:-1] = 1j * rows[:rank]
    offset = np.zeros(len(rows))
    if floor is not None:
        if np.abs(floor.slope).sum() <= floor.level:
            return None
        size = float(np.linalg.norm(floor.slope)) or 1.0
        rows[-1], offset[-1] = floor.slope / size, floor.level / size
    centre, flat = anchor + penalty * cost.linear, _real(rows)
    ridge = np.ones(len(rows))
    ridge[-1] = 0.0

    def visit(duals: RealArray) -> tuple[float, ComplexArray, RealArray]:
        """Return the dual objective, φ, and by how much each entry was clipped."""
        free = centre + (duals @ flat).view(np.complex128)
        shrink = 1 / np.maximum(np.abs(free), 1.0)
        phases = free * shrink
        value = np.vdot(phases, free - phases / 2).real + duals @ (ridge * duals / 2 - offset)
        return float(value), phases, shrink

    duals = -ridge * (flat @ _real(anchor / np.maximum(np.abs(anchor), 1.0)))
    value, phases, shrink = visit(duals)
    for _ in range(_NEWTON_STEPS):
        gradient = ridge * duals + flat @ _real(phases) - offset
        if duals[-1] == 0:
            gradient[-1] = min(gradient[-1], 0.0)
        if gradient @ gradient < _TOLERANCE * 1e-3:
            break
        step = _newton_step(rows, phases, shrink, gradient, duals[-1])
        decrease = -float(gradient @ step)
        for _ in range(_BACKTRACKS):
            trial = visit(duals + step)
            if trial[0] <= value - 1e-4 * decrease + 1e-14 * abs(value):
                break
            step, decrease = step / 2, decrease / 2
        duals = duals + step
        value, phases, shrink = trial
        if decrease < _TOLERANCE:
            break
    return phases


def _newton_step(
    rows: ComplexArray, phases: ComplexArray, shrink: RealArray, gradient: RealArray, multiplier: float
) -> RealArray:
    """Return the step that minimises the dual's quadratic model with μ, the last entry, at or above 0."""
    # A clipped entry moves only along its circle; one inside its disc moves freely.
    clipped = shrink < 1
    turned = rows * np.where(clipped, phases.conj() * np.sqrt(shrink), 1.0)
    turned.real[:, clipped] = 0.0
    hessian = product(_real(turned), _real(turned).T)
    block = hessian[:-1, :-1] + np.eye(len(rows) - 1)
    coupling = hessian[-1, :-1]
    plain, coupled = solve_positive(block, np.array([gradient[:-1], coupling]).T).T
    curvature = max(hessian[-1, -1] - coupling @ coupled, 1e-12)
    change = max((coupling @ plain - gradient[-1]) / curvature, -multiplier)
    if multiplier == 0 and gradient[-1] == 0:
        change = 0.0
    return np.append(-plain - change * coupled, change)
