"""Algorithm 2: the highest sum-rate under a bound on the CRB (Secs. V and VI)."""

from contextlib import suppress

import numpy as np

from controller.design.paper.feasibility import nearest_within_bound
from controller.design.paper.fractional import Auxiliaries
from controller.design.paper.information import Basis, terms_at
from controller.design.paper.lifting import Lifting
from controller.design.paper.newton import PenalisedPhases, newton_phases
from controller.design.paper.penalised_rate import PenalisedRate
from controller.design.paper.progress import MAX_ITERATIONS, Progress
from controller.design.paper.scaled import Scaled, ScaledDesign, at_full_power
from controller.design.paper.sensing import noise_whitener
from controller.design.paper.subproblems import Subsolvers
from controller.errors import InfeasibleError
from controller.shapes import ComplexArray

# The iterates reach the bound from either side, so they aim this far inside it.
_AIM = 1.001
# In the basis where the Fisher matrix is I, one schedule serves every problem. ρ2 is per element.
_RHO1, _RHO1_SHRINK = 100.0, 0.97
# ρ2 is small, so that the copies of φ stay close to it. Loose copies can meet the bound where φ does not.
_RHO2, _RHO2_SHRINK = 0.01, 0.92
# With ρ1‖ζ‖ far above 1, the penalty would ask for a Fisher matrix unlike the present one, and diverge.
_REACH = 2.0
# ζ grows without end where the steps cannot reach the bound, as from a W of too low a rank.
_DIVERGED = 1e12
# f6 is the echo's energy, which is 1 in that basis and must stay positive.
_LEAST_ENERGY = 0.1
_LEAST_SHARE = 1e-9
_SETTLED_WINDOW = 3
_SETTLED_GAP = 1e-2


class _AdmmState:
    """W, φ, and what Algorithm 2 carries from one iteration to the next."""

    def __init__(self, scaled: Scaled, start: ScaledDesign, solvers: Subsolvers, move_phases: bool) -> None:
        self.point = start
        self.lifting = Lifting(scaled.echo, start.phases) if move_phases else None
        self._scaled, self._solvers = scaled, solvers
        self._basis: Basis | None = None
        self._zeta: ComplexArray = np.zeros(6, dtype=complex)
        self._rho1, self._rho2 = _RHO1, _RHO2 * start.phases.size
        self._share = 1e-3

    def advance(self) -> bool:
        """Take one iteration (lines 3 to 8); return False if a step had no solution or ζ diverged."""
        scaled, lifting, precoder, phases = self._scaled, self.lifting, self.point.precoder, self.point.phases
        users = scaled.user_matrix(phases)
        auxiliaries = Auxiliaries.at(users, precoder)
        whitener = noise_whitener(scaled.leak @ precoder)
        matrices = scaled.echo.matrices(phases)
        if (basis := self._rebase(whitener @ matrices @ precoder)) is None:
            return False
        matrices = basis.mixed(matrices)
        exact = terms = terms_at(matrices, scaled.leak, precoder)
        if lifting is not None:
            terms = lifting.terms(basis, whitener, precoder)

        rho1 = self._rho1
        wanted = terms + rho1 * self._zeta
        wanted[5] = max(wanted[5].real, _LEAST_ENERGY)
        if (f := self._solvers.nearest_information(wanted, _AIM * basis.weight)) is None:
            return False
        offsets = rho1 * self._zeta - f
        # The W step and the Newton steps use the exact F_i, so their d_i take up the lifted ones' difference.
        shifted = offsets + terms - exact

        cost = auxiliaries.in_precoder(users)
        precoder = self._precoder_step(PenalisedRate(cost, matrices, scaled.leak, shifted, rho1))
        if lifting is None:
            terms = terms_at(matrices, scaled.leak, precoder)
        else:
            cost = auxiliaries.in_phases(scaled.users, precoder)
            whitener = noise_whitener(scaled.leak @ precoder)
            penalties = rho1, self._rho2, self._rho2 * phases.size
            objective = PenalisedPhases(cost, scaled.echo, basis, whitener, precoder, shifted, rho1)
            lifting.move_to(newton_phases(objective, phases))
            terms = lifting.step(cost, basis, whitener, precoder, offsets, penalties)
            phases = lifting.phases
        self.point = ScaledDesign(precoder, phases)
        self._zeta = self._zeta + (terms - f) / rho1
        self._rho1, self._rho2 = _RHO1_SHRINK * rho1, _RHO2_SHRINK * self._rho2
        return True

    def _rebase(self, responses: ComplexArray) -> Basis | None:
        old, self._basis = self._basis, Basis.at(responses)
        if old is not None and self._basis is not None:
            self._zeta = self._basis.carried_over(self._zeta, old)
            price = float(np.linalg.norm(self._zeta))
            if price > _DIVERGED:
                return None
            self._rho1 /= max(1.0, self._rho1 * price / _REACH)
        return self._basis

    def _precoder_step(self, objective: PenalisedRate) -> ComplexArray:
        """Update W (line 4), with a small share of the paper's λ under which the objective still falls.

        The whole λ is a worst case over all W, and makes the steps needlessly short.
        """
        current = self.point.precoder
        surrogate, before = objective.surrogate(current), objective.at(current)
        self._share = max(self._share / 2, _LEAST_SHARE)
        while True:
            found = self._solvers.penalised_precoder(surrogate.quadratic(self._share), surrogate.directions)
            found = current if found is None else at_full_power(found, current)
            if objective.at(found) <= before + 1e-9 * abs(before):
                return found
            if self._share == 1:
                return current
            self._share = min(10 * self._share, 1.0)


def algorithm2(
    scaled: Scaled,
    start: ScaledDesign,
    solvers: Subsolvers,
    move_phases: bool,
    fallback: ScaledDesign | None = None,
) -> Progress:
    """Run Algorithm 2; with φ fixed, it is "BF only" (Sec. VII-C).

    Args:
        fallback: A point that meets the bound, needed if the start does not.
    """
    progress, iterate = Progress(scaled, fallback or start), _AdmmState(scaled, start, solvers, move_phases)
    converged = False
    while not converged and len(progress.history) < MAX_ITERATIONS:
        if not iterate.advance():
            progress.stop_reason = f"could not go on after {len(progress.history)} iterations"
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
        with suppress(InfeasibleError):
            progress.offer(nearest_within_bound(scaled, iterate.point, move_phases))
    return progress
