"""The radar SNR bound as a convex constraint on W or on φ, for a fixed filter u (Secs. IV-B and VI)."""

import math
from dataclasses import dataclass

import numpy as np

from controller.design.paper.echo import Echo
from controller.design.paper.sensing import best_filter
from controller.design.paper.subproblems import Floor
from controller.shapes import ComplexArray

# The steps aim this far inside the bound, which covers the sub-solvers' tolerances.
_AIM = 1 + 2e-6


def precoder_floor(
    echo: ComplexArray, leak: ComplexArray, precoder: ComplexArray
) -> tuple[ComplexArray, Floor]:
    """Update u for H_t and W (Sec. IV-B.2), and return it with a floor on W that implies the bound.

    Without self-interference this is Re uᴴ(I ⊗ H_t)w ≥ ε3; with it, the concave surrogate of Sec. VI.
    """
    u = best_filter(echo @ precoder, leak @ precoder)
    slope, energy = echo.conj().T @ u, float(np.vdot(u, u).real)
    if not leak.any():
        return u, Floor(slope, math.sqrt(_AIM * energy))
    return u, Floor(2 * slope, _AIM + energy, leak.conj().T @ u)


@dataclass(frozen=True, eq=False)
class PhaseFloors:
    """Makes the MM surrogate of the bound in φ (Sec. IV-B.4), without any N×N matrix.

    Attributes:
        root: R of the QR decomposition of [C_tx, C_rx]; L̃ + L̃ᵀ has its singular values on that basis.
    """

    echo: Echo
    leak: ComplexArray
    root: ComplexArray

    @classmethod
    def of(cls, echo: Echo, leak: ComplexArray) -> "PhaseFloors":
        return cls(echo, leak, np.linalg.qr(np.hstack([echo.transmit[0, 1:], echo.receive[0, 1:]])).R)

    def at(self, u: ComplexArray, precoder: ComplexArray, phases: ComplexArray) -> Floor:
        """Return Re ũᴴφ ≤ ε4, expanded about these phases. Where |φ_n| ≤ 1, it implies the bound."""
        (transmit,), (receive,) = self.echo.channels(phases)
        # uᴴ(I ⊗ H_t)w is h_txᵀ X h_rx, so L̃ = C_tx X C_rxᵀ.
        x = precoder @ u.conj().T
        gradient = (
            self.echo.transmit[0, 1:] @ (x @ receive) + self.echo.receive[0, 1:] @ (transmit @ x)
        ).conj()
        half = self.root[:, : len(x)] @ x @ self.root[:, len(x) :].T
        curvature = float(np.linalg.svd(half + half.T, compute_uv=False)[0])
        needed = math.sqrt(_AIM * (np.vdot(u, u).real + abs(np.vdot(u, self.leak @ precoder)) ** 2))
        constant = (transmit @ x @ receive - np.vdot(gradient, phases)).real
        constant -= curvature / 2 * (phases.size + np.vdot(phases, phases).real)
        return Floor(gradient + curvature * phases, float(needed - constant))
