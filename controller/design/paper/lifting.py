"""Algorithm 2's φ step: ADMM over φ, its copy, and two copies of φφᵀ (Sec. V-B.4).

With X = [[1, φᵀ], [φ, V]], each of the echo's matrices is linear in X. Keeping v and ν as N×N arrays makes
every update cost O(N²M), and no N²×N² matrix appears.
"""

import numpy as np

from controller.design.paper.echo import Echo
from controller.design.paper.information import LEFT, RIGHT, Basis, fisher_terms
from controller.design.paper.pieces import leading
from controller.design.paper.scaled import unit_modulus
from controller.design.paper.subproblems import Quadratic
from controller.shapes import ComplexArray


def _largest_eigenvalue(gram: ComplexArray) -> float:
    return float(np.linalg.eigvalsh(gram)[-1])


class Lifting:
    """The variables φ, ϕ, v and ν, and the duals μ, λ and ω of the equalities between them.

    The conjugated factor of each F_i reads φ and v; the other reads ϕ and ν.
    """

    def __init__(self, echo: Echo, phases: ComplexArray) -> None:
        self._receive, self._transmit = np.hstack(list(echo.receive)), np.hstack(list(echo.transmit))
        self._receive_gram = self._receive[1:].T @ self._receive[1:].conj()
        self._transmit_gram = self._transmit[1:].conj().T @ self._transmit[1:]
        self.phases = self.copy = phases
        self.v: ComplexArray = np.outer(phases, phases)
        self.nu: ComplexArray = self.v
        self._mu, self._lambda, self._omega = np.zeros_like(phases), 0 * self.v, 0 * self.v

    def matrices(self, phases: ComplexArray, square: ComplexArray) -> ComplexArray:
        """Return (Ḣ_t, Ḧ_t, H_t) with `square` in the place of φφᵀ (Appendix B)."""
        receive, transmit = self._receive, self._transmit
        products = np.outer(receive[0], transmit[0] + phases @ transmit[1:])
        products += receive[1:].T @ (np.outer(phases, transmit[0]) + square @ transmit[1:])
        blocks = products.reshape(3, len(products) // 3, 3, -1)
        matrices = blocks[:, :, 2].copy()
        matrices[:2] += blocks[2, :, :2].swapaxes(0, 1)
        return matrices

    def terms(self, basis: Basis, whitener: ComplexArray, precoder: ComplexArray) -> ComplexArray:
        """Return each F_i(φ, ϕ, v, ν)."""
        left, right = self.matrices(self.phases, self.v), self.matrices(self.copy, self.nu)
        return fisher_terms(whitener @ basis.mixed(left) @ precoder, whitener @ basis.mixed(right) @ precoder)

    def gap(self) -> float:
        """Return the rms distance of ν from φφᵀ."""
        return float(np.linalg.norm(self.nu - np.outer(self.phases, self.phases)) / self.phases.size)

    def move_to(self, phases: ComplexArray) -> None:
        """Turn φ to these phases, and its copies and their duals with it, so that the equalities are as before."""
        turn = phases * self.phases.conj()
        self.phases, self.copy, self._mu = phases, self.copy * turn, self._mu * turn
        square = np.outer(turn, turn)
        self.v, self.nu = self.v * square, self.nu * square
        self._lambda *= square
        self._omega *= square

    def step(
        self,
        cost: Quadratic,
        basis: Basis,
        whitener: ComplexArray,
        precoder: ComplexArray,
        offsets: ComplexArray,
        penalties: tuple[float, float, float],
    ) -> ComplexArray:
        """Update φ, ϕ, v and ν by one MM step each, then their duals; return the new F_i.

        Args:
            cost: φᴴDφ − Re gᴴφ.
            offsets: The paper's d_i = ρ1 ζ_i − f_i.
            penalties: ρ1, ρ2, and ρ3, which is also ρ4.
        """
        rho1, rho2, rho3 = penalties
        # How each new coordinate reads the 3×3 blocks of `products`.
        reads = np.zeros((3, 3, 3), dtype=complex)
        reads[:, :, 2] = reads[:, 2] = basis.mixing.conj()

        def responses(phases: ComplexArray, square: ComplexArray) -> ComplexArray:
            return whitener @ basis.mixed(self.matrices(phases, square)) @ precoder

        def slopes(own: ComplexArray, other: ComplexArray) -> ComplexArray:
            """Return each F_i's gradient in `products`, shape (6, 3M, 3M)."""
            other = whitener.conj().T @ other @ precoder.conj().T
            size = 3 * len(whitener)
            return (own[:, :, None, :, None] * other[:, None, :, None, :]).reshape(6, size, size)

        left, right = responses(self.phases, self.v), responses(self.copy, self.nu)
        pull = (self.copy / rho2 - self._mu + (self.v / rho3 + self._lambda) @ self.copy.conj()) / 2
        errors = (fisher_terms(left, right) + offsets).conj()
        self.phases = self._vector_step(
            self.phases, slopes(reads[LEFT], right[RIGHT]), errors, rho1, pull, cost
        )

        left = responses(self.phases, self.v)
        pull = (self.phases / rho2 + self._mu + self.phases.conj() @ (self.v / rho3 + self._lambda)) / 2
        errors = fisher_terms(left, right) + offsets
        self.copy = self._vector_step(self.copy, slopes(reads[RIGHT], left[LEFT]), errors, rho1, pull)

        right, square = responses(self.copy, self.nu), np.outer(self.phases, self.copy)
        pull = ((square + self.nu) / rho3 - self._lambda + self._omega) / 2
        errors = (fisher_terms(left, right) + offsets).conj()
        self.v = self._square_step(self.v, slopes(reads[LEFT], right[RIGHT]), errors, rho1, pull)

        left = responses(self.phases, self.v)
        pull = np.asarray(self.v / rho3 - self._omega) / 2
        errors = fisher_terms(left, right) + offsets
        self.nu = self._square_step(self.nu, slopes(reads[RIGHT], left[LEFT]), errors, rho1, pull)

        self._mu += (self.phases - self.copy) / rho2
        self._lambda += (self.v - square) / rho3
        self._omega += (self.nu - self.v) / rho3
        return fisher_terms(left, responses(self.copy, self.nu))

    def _vector_step(
        self,
        phases: ComplexArray,
        slopes: ComplexArray,
        errors: ComplexArray,
        rho1: float,
        pull: ComplexArray,
        cost: Quadratic | None = None,
    ) -> ComplexArray:
        """Return the MM update of φ, or without a cost that of ϕ; the rows of b are the paper's b_φ,i."""
        receive, transmit = self._receive.conj(), self._transmit.conj()
        b = (slopes @ transmit[0]) @ receive[1:].T + (receive[0] @ slopes) @ transmit[1:].T
        gradient = errors @ b / (2 * rho1)
        factor: ComplexArray = b.conj() * (2 * rho1) ** -0.5
        if cost is not None:
            gradient += cost.factor.conj().T @ (cost.factor @ phases) - cost.linear / 2
            factor = np.vstack([factor, cost.factor])
        curvature, _ = leading(factor.T if len(factor) <= phases.size else factor)
        return unit_modulus(curvature * phases - gradient + pull)

    def _square_step(
        self,
        square: ComplexArray,
        slopes: ComplexArray,
        errors: ComplexArray,
        rho1: float,
        pull: ComplexArray,
    ) -> ComplexArray:
        """Return the MM update of v or ν. The six b_v,i are never formed, only their Gram matrix and one sum."""
        flat = slopes.reshape(6, -1)
        gram = flat.conj() @ (self._receive_gram @ slopes @ self._transmit_gram).reshape(6, -1).T
        summed = (errors @ flat).reshape(slopes.shape[1:])
        gradient = self._receive[1:].conj() @ summed @ self._transmit[1:].conj().T
        return unit_modulus((_largest_eigenvalue(gram) * square - gradient) / (2 * rho1) + pull)
