"""The objective of Algorithm 2's W step, which is quartic, and its convex surrogate (Sec. V-B.3)."""

import math
from dataclasses import dataclass

import numpy as np

from controller.design.paper.information import LEFT, RIGHT, terms_at
from controller.design.paper.sensing import noise_whitener
from controller.design.paper.subproblems import Quadratic
from controller.shapes import ComplexArray


@dataclass(frozen=True, eq=False)
class Surrogate:
    """smooth(X) + Σ |⟨V_i, X⟩|² − λ Re⟨W, X⟩: up to a constant, a bound that touches at W, at full power.

    Attributes:
        directions: The V_i, which are A_i W and A_iᴴ W over √(2ρ1).
        curvature: λ, the sum of λ_t,i + 2λ_b,i over ρ1.
        centre: W.
    """

    smooth: Quadratic
    directions: ComplexArray
    curvature: float
    centre: ComplexArray

    def quadratic(self, share: float = 1.0) -> Quadratic:
        """Return the terms other than the V_i, with this share of λ."""
        return Quadratic(self.smooth.factor, self.smooth.linear + share * self.curvature * self.centre)


@dataclass(frozen=True, eq=False)
class PenalisedRate:
    """‖Bw‖² − Re aᴴw + Σ |F_i(W) + d_i|² / 2ρ1, for the echo's three matrices and H_SI."""

    cost: Quadratic
    matrices: ComplexArray
    leak: ComplexArray
    offsets: ComplexArray
    rho1: float

    def at(self, precoder: ComplexArray) -> float:
        errors = terms_at(self.matrices, self.leak, precoder) + self.offsets
        return self.cost.at(precoder) + float(np.vdot(errors, errors).real) / (2 * self.rho1)

    def surrogate(self, precoder: ComplexArray) -> Surrogate:
        """Return the MM surrogate about W.

        The paper holds R(W) fixed (Sec. VI), and so never steers W away from a strong leak. Here A_i is F_i's
        whole gradient in WWᴴ, which is the paper's A_i where there is no leak.
        """
        whitener = noise_whitener(self.leak @ precoder)
        whitened = whitener @ self.matrices
        a = whitened[LEFT].conj().mT @ whitened[RIGHT]
        offsets, cost = self.offsets, self.cost
        if self.leak.any():
            leaked = (whitener @ self.leak).conj().T @ whitened @ precoder
            masked = leaked[RIGHT] @ leaked[LEFT].conj().mT
            a = a - masked
            offsets = offsets + np.einsum("mj,imn,nj->i", precoder.conj(), masked, precoder)
            errors = terms_at(self.matrices, self.leak, precoder) + self.offsets
            cost = _with_leak_curvature(
                cost, -np.tensordot(errors.conj(), masked, 1) / (2 * self.rho1), precoder
            )

        a_tilde = offsets.conj()[:, None, None] * a
        a_tilde = a_tilde + a_tilde.conj().mT
        lambda_t = np.maximum(np.linalg.eigvalsh(a_tilde)[:, -1], 0.0)
        lambda_b = np.linalg.svd(a, compute_uv=False)[:, 0] ** 2
        return Surrogate(
            Quadratic(cost.factor, cost.linear - a_tilde.sum(axis=0) @ precoder / self.rho1),
            np.asarray(np.concatenate([a, a.conj().mT]) @ precoder / math.sqrt(2 * self.rho1)),
            float((lambda_t + 2 * lambda_b).sum() / self.rho1),
            precoder,
        )


def _with_leak_curvature(cost: Quadratic, half: ComplexArray, centre: ComplexArray) -> Quadratic:
    """Add ⟨X − W, C (X − W)⟩, for C the positive part of half + halfᴴ.

    A strong leak curves the objective steeply in a few directions, for which λ would slow all of them.
    """
    values, axes = np.linalg.eigh(half + half.conj().T)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * axes.conj().T
    return Quadratic(np.vstack([cost.factor, root]), cost.linear + 2 * root.conj().T @ root @ centre)
