"""The convex sub-problems of the two algorithms, and the choice of what solves them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Quadratic:
    """‖factor · x‖² − Re⟨linear, x⟩, for a vector or a matrix x."""

    factor: ComplexArray
    linear: ComplexArray

    def at(self, x: ComplexArray) -> float:
        image = self.factor @ x
        return float((np.vdot(image, image) - np.vdot(self.linear, x)).real)


@dataclass(frozen=True, eq=False)
class Floor:
    """The convex constraint Re⟨slope, x⟩ − |⟨curve, x⟩|² ≥ level; a half-space without a curve."""

    slope: ComplexArray
    level: float
    curve: ComplexArray | None = None

    def slack(self, x: ComplexArray) -> float:
        bend = 0.0 if self.curve is None else abs(np.vdot(self.curve, x)) ** 2
        return float(np.vdot(self.slope, x).real - bend - self.level)


@dataclass(frozen=True)
class Subsolvers:
    """One function for each convex step. Each returns None if it finds no solution.

    Attributes:
        floored_precoder: (cost, floor) → the W of least cost with ‖W‖_F ≤ 1 above the floor (Sec. IV-B.3).
        relaxed_phases: (cost, floor, anchor, ρ) → the φ with |φ_n| ≤ 1 above the floor that minimises
            cost + ‖φ − anchor‖² / 2ρ (Sec. IV-B.4).
        nearest_information: (f, B) → the nearest f whose Fisher matrix has Tr(B J⁻¹) ≤ 1 (Sec. V-B.2).
        penalised_precoder: (cost, V) → the W with ‖W‖_F ≤ 1 that minimises cost + Σ |⟨V_i, W⟩|² (Sec. V-B.3).
    """

    floored_precoder: Callable[[Quadratic, Floor | None], ComplexArray | None]
    relaxed_phases: Callable[[Quadratic, Floor | None, ComplexArray, float], ComplexArray | None]
    nearest_information: Callable[[ComplexArray, RealArray], ComplexArray | None]
    penalised_precoder: Callable[[Quadratic, ComplexArray], ComplexArray | None]
