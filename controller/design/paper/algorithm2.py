"""Algorithm 2: the highest sum-rate under a bound on the CRB (Secs. V and VI)."""

import math

import numpy as np

from controller.design.paper.fractional import Auxiliaries
from controller.design.paper.information import LEFT, RIGHT, Basis, fisher_terms
from controller.design.paper.lifting import Lifting
from controller.design.paper.progress import MAX_ITERATIONS, Progress
from controller.design.paper.scaled import Point, Scaled, at_full_power
from controller.design.paper.sensing import noise_whitener
from controller.design.paper.start import nearest_within_bound
from controller.design.paper.subproblems import Quadratic, Subsolvers
from controller.shapes import ComplexArray

# The iterates reach the bound from either side, so they aim this far inside it.
_AIM = 1.001
# In the basis where the Fisher matrix is I, one schedule serves every problem. ρ2 is per element.
_RHO1, _RHO1_SHRINK = 1.0, 0.97
_RHO2, _RHO2_SHRINK = 10.0, 0.9
# With ρ1‖ζ‖ far above 1, the penalty would ask for a Fisher matrix unlike the present one, and diverge.
_REACH = 2.0
_LEAST_ENERGY = 0.1
_LEAST_CAUTION = 1e-9
_SETTLED_WINDOW = 3
_SETTLED_GAP = 1e-2


def precoder_surrogate(
    cost: Quadratic, matrices: ComplexArray, offsets: ComplexArray, rho1: float, precoder: ComplexArray
) -> tuple[Quadratic, ComplexArray, float]:
    """Return the MM surrogate of cost + Σ |F_i + d_i|² / 2ρ1 about W, at full power (Sec. V-B.3).

    Returns:
        (q, V, λ), for the surrogate q(X) + Σ |⟨V_i, X⟩|² − λ Re⟨W, X⟩.
    """
    a = matrices[LEFT].conj().mT @ matrices[RIGHT]
    a_tilde = offsets.conj()[:, None, None] * a
    a_tilde += a_tilde.conj().mT
    lambda_t = np.maximum(np.linalg.eigvalsh(a_tilde)[:, -1], 0.0)
    lambda_b = np.linalg.svd(a, compute_uv=False)[:, 0] ** 2
    return (
        Quadratic(cost.factor, cost.linear - a_tilde.sum(axis=0) @ precoder / rho1),
        np.concatenate([a, a.conj().mT]) @ precoder / math.sqrt(2 * rho1),
        float((lambda_t + 2 * lambda_b).sum() / rho1),
    )


class _Iterate:
    """W, φ, and what Algorithm 2 carries from one iteration to the next."""

    def __init__(self, scaled: Scaled, start: Point, solvers: Subsolvers, move_phases: bool) -> None:
        self.point = start
        self.lifting = Lifting(scaled.echo, start.phases) if move_phases else None
        self._scaled, self._solvers = scaled, solvers
        self._basis: Basis | None = None
        self._zeta: ComplexArray = np.zeros(6, dtype=complex)
        self._rho1, self._rho2 = _RHO1, _RHO2 * start.phases.size
        self._caution = 1e-3

    def advance(self) -> bool:
        """Take one iteration (lines 3 to 8); return False if a step had no solution."""
        scaled, lifting, precoder, phases = self._scaled, self.lifting, self.point.precoder, self.point.phases
        users = scaled.user_matrix(phases)
        auxiliaries = Auxiliaries.at(users, precoder)
        whitener = noise_whitener(scaled.leak @ precoder)
        matrices = whitener @ scaled.echo.matrices(phases)
        if (basis := self._rebase(matrices @ precoder)) is None:
            return False
        matrices = basis.mixed(matrices)
        exact = terms = fisher_terms(matrices @ precoder, matrices @ precoder)
        if lifting is not None:
            terms = lifting.terms(basis, whitener, precoder)

        rho1 = self._rho1
        wanted = terms + rho1 * self._zeta
        wanted[5] = max(wanted[5].real, _LEAST_ENERGY)
        if (f := self._solvers.nearest_information(wanted, _AIM * basis.weight)) is None:
            return False
        offsets = rho1 * self._zeta - f

        precoder = self._precoder_step(auxiliaries.in_precoder(users), matrices, offsets + terms - exact)
        if lifting is None:
            terms = fisher_terms(matrices @ precoder, matrices @ precoder)
        else:
            cost = auxiliaries.in_phases(scaled.users, precoder)
            penalties = rho1, self._rho2, self._rho2 * phases.size
            terms = lifting.step(cost, basis, whitener, precoder, offsets, penalties)
            phases = lifting.phases
        self.point = Point(precoder, phases)
        self._zeta = self._zeta + (terms - f) / rho1
        self._rho1, self._rho2 = _RHO1_SHRINK * rho1, _RHO2_SHRINK * self._rho2
        return True

    def _rebase(self, responses: ComplexArray) -> Basis | None:
        old, self._basis = self._basis, Basis.at(responses)
        if old is not None and self._basis is not None:
            self._zeta = self._basis.carried_over(self._zeta, old)
            self._rho1 /= max(1.0, self._rho1 * float(np.linalg.norm(self._zeta)) / _REACH)
        return self._basis

    def _precoder_step(self, cost: Quadratic, matrices: ComplexArray, offsets: ComplexArray) -> ComplexArray:
        """Update W (line 4), with the least share of the paper's λ under which the objective still falls.

        The whole λ guarantees a fall, but is so large that W hardly moves.
        """

        def objective(precoder: ComplexArray) -> float:
            errors = fisher_terms(matrices @ precoder, matrices @ precoder) + offsets
            return cost.at(precoder) + float(np.vdot(errors, errors).real) / (2 * self._rho1)

        current = self.point.precoder
        quadratic, directions, curvature = precoder_surrogate(cost, matrices, offsets, self._rho1, current)
        before = objective(current)
        self._caution = max(self._caution / 2, _LEAST_CAUTION)
        while True:
            held = Quadratic(quadratic.factor, quadratic.linear + self._caution * curvature * current)
            found = self._solvers.penalised_precoder(held, directions)
            found = current if found is None else at_full_power(found, current)
            if objective(found) <= before + 1e-9 * abs(before):
                return found
            if self._caution == 1:
                return current
            self._caution = min(10 * self._caution, 1.0)


def algorithm2(scaled: Scaled, start: Point, solvers: Subsolvers, move_phases: bool = True) -> Progress:
    """Run Algorithm 2 from a feasible start; with φ fixed, it is "BF only" (Sec. VII-C)."""
    progress, iterate = Progress(scaled, start), _Iterate(scaled, start, solvers, move_phases)
    converged = False
    while not converged and len(progress.history) < MAX_ITERATIONS:
        if not iterate.advance():
            progress.stop_reason = f"a step had no solution after {len(progress.history)} iterations"
            break
        progress.history.append(scaled.rate(iterate.point))
        progress.offer(iterate.point, progress.history[-1])
        converged = (
            progress.settled(window=_SETTLED_WINDOW)
            and scaled.margin(iterate.point) >= 1
            and (iterate.lifting is None or iterate.lifting.gap() < _SETTLED_GAP)
        )
    else:
        progress.stop(converged)
    if scaled.rate(iterate.point) > progress.best_rate:
        progress.offer(nearest_within_bound(scaled, iterate.point, move_phases))
    return progress
