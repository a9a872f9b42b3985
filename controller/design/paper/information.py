"""The Fisher matrix as six numbers F_i(W, φ), and their penalty towards the bound (Secs. V-A and V-B)."""

from dataclasses import dataclass

import numpy as np

from controller.design.paper.sensing import angle_information, noise_whitener
from controller.shapes import ComplexArray, RealArray

# F_i is Tr(H_aᴴ R⁻¹ H_b W Wᴴ), where a and b count through (Ḣ_t, Ḧ_t, H_t) (Appendix B).
LEFT, RIGHT = np.triu_indices(3)


def fisher_terms(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return F_1 to F_6 from two copies of the three whitened responses H_a W."""
    return np.asarray((left.reshape(3, -1).conj() @ right.reshape(3, -1).T)[LEFT, RIGHT])


def terms_at(matrices: ComplexArray, leak: ComplexArray, precoder: ComplexArray) -> ComplexArray:
    """Return F_1 to F_6 for the echo's three matrices, H_SI and W."""
    responses = noise_whitener(leak @ precoder) @ matrices @ precoder
    return fisher_terms(responses, responses)


@dataclass(frozen=True, eq=False)
class Basis:
    """Coordinates for (θ1, θ2, α) in which one point's Fisher matrix is the identity.

    The CRB rests on small differences between the raw F_i, which no single penalty on them can resolve.

    Attributes:
        mixing: The 3×3 matrix that takes (Ḣ_t, Ḧ_t, H_t) to the new coordinates.
        weight: B, such that the bound reads Tr(B J⁻¹) ≤ 1 in them.
    """

    mixing: ComplexArray
    weight: RealArray

    @classmethod
    def at(cls, responses: ComplexArray) -> "Basis | None":
        """Return the basis for these whitened responses, or None if they do not identify both angles."""
        energy = np.vdot(responses[2], responses[2]).real
        if not energy > 0:
            return None
        shares, information = angle_information(responses)
        values, axes = np.linalg.eigh(information)
        if not values[0] > 1e-15 * values[1]:
            return None
        root = axes / np.sqrt(values) @ axes.T
        mixing = np.zeros((3, 3), dtype=complex)
        mixing[:2, :2], mixing[:2, 2], mixing[2, 2] = root, -root @ shares, energy**-0.5
        return cls(mixing, root @ root)

    def mixed(self, matrices: ComplexArray) -> ComplexArray:
        return (self.mixing @ matrices.reshape(3, -1)).reshape(matrices.shape)

    def carried_over(self, dual: ComplexArray, old: "Basis") -> ComplexArray:
        """Return the ζ that prices a Fisher matrix here as `dual` does in the old basis."""
        prices = np.zeros((3, 3), dtype=complex)
        prices[LEFT, RIGHT] = dual
        change = old.mixing @ np.linalg.inv(self.mixing)
        prices = change.T @ prices @ change.conj()
        return np.asarray((prices + np.tril(prices, -1).conj().T)[LEFT, RIGHT])
