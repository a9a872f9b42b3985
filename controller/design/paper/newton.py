"""Damped Newton steps on the angles of φ, for the sub-problem of Algorithm 2's φ step (Sec. V-B.4).

The paper takes one MM step on that sub-problem. An MM step gives every direction the curvature of the steepest
one, so at a high SINR it turns φ by only about 10⁻⁴ rad, and the rate hardly grows with the surface.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.design.paper.echo import Echo
from controller.design.paper.information import LEFT, RIGHT, Basis, fisher_terms
from controller.design.paper.pieces import product, solve_positive
from controller.design.paper.subproblems import Quadratic
from controller.shapes import ComplexArray, RealArray

_STEPS = 3
_TRIES = 6
# The first damping, as a share of the gradient's largest entry. At 1, no angle turns by much over 1 rad.
_DAMPING, _DAMPING_RISE = 1.0, 4.0


@dataclass(frozen=True, eq=False)
class PenalisedPhases:
    """φᴴDφ − Re gᴴφ + Σ |F_i(φ) + d_i|² / 2ρ1 for a fixed W, with the F_i in the basis."""

    cost: Quadratic
    echo: Echo
    basis: Basis
    whitener: ComplexArray
    precoder: ComplexArray
    offsets: ComplexArray
    rho1: float

    def _responses(self, phases: ComplexArray) -> ComplexArray:
        return self.whitener @ self.basis.mixed(self.echo.matrices(phases)) @ self.precoder

    def at(self, phases: ComplexArray) -> float:
        responses = self._responses(phases)
        errors = fisher_terms(responses, responses) + self.offsets
        return self.cost.at(phases) + float(np.vdot(errors, errors).real) / (2 * self.rho1)

    def expansion(self, phases: ComplexArray) -> tuple[RealArray, RealArray, RealArray]:
        """Return s, A and b, such that turning φ by small angles δ adds about 2 sᵀδ + ‖Aδ‖² + Σ b_n δ_n².

        The penalty enters as in the method of Gauss and Newton. b is the unit circle's own curvature.
        """
        responses, scale = self._responses(phases), 1 / math.sqrt(2 * self.rho1)
        errors = scale * (fisher_terms(responses, responses) + self.offsets)
        weights = self.whitener.conj().T @ responses @ self.precoder.conj().T
        # Entry (a, b) is how ⟨response b, response a⟩ changes as an element of φ turns in response a alone.
        turns = 1j * phases * self.basis.mixed(self.echo.slopes(phases, weights))
        penalty = scale * (turns[LEFT, RIGHT].conj() + turns[RIGHT, LEFT])

        factor = self.cost.factor
        pull = phases * ((factor @ phases).conj() @ factor - self.cost.linear.conj() / 2)
        rows = np.vstack([1j * phases * factor, penalty])
        return (errors.conj() @ penalty).real - pull.imag, np.vstack([rows.real, rows.imag]), -pull.real


def _solved(rows: RealArray, diagonal: RealArray, right: RealArray) -> RealArray:
    """Return (AᵀA + diag)⁻¹ · right; by Woodbury's identity if A has fewer rows than columns."""
    if len(rows) >= len(diagonal):
        return solve_positive(product(rows.T, rows) + np.diag(diagonal), right)
    weighted = rows / diagonal
    inner = solve_positive(product(weighted, rows.T) + np.eye(len(rows)), weighted @ right)
    return np.asarray(right / diagonal - inner @ weighted)


def newton_phases(objective: PenalisedPhases, phases: ComplexArray) -> ComplexArray:
    """Return a unit-modulus φ with a lower objective, or the given φ if no step lowers it."""
    value = objective.at(phases)
    for _ in range(_STEPS):
        slope, rows, bend = objective.expansion(phases)
        if not (damping := _DAMPING * float(np.abs(slope).max())) > 0:
            break
        for _ in range(_TRIES):
            # Negative curvature is left out, so that the step descends.
            tried = phases * np.exp(-1j * _solved(rows, np.maximum(bend, 0.0) + damping, slope))
            if (found := objective.at(tried)) < value:
                break
            damping *= _DAMPING_RISE
        else:
            break
        phases, value = tried, found
    return phases
