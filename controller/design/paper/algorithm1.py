"""Algorithm 1: the highest sum-rate under a radar SNR bound, or under none (Secs. IV and VI)."""

import numpy as np

from controller.design.paper.fractional import Auxiliaries
from controller.design.paper.progress import MAX_ITERATIONS, Progress
from controller.design.paper.scaled import Scaled, ScaledDesign, at_full_power, unit_modulus
from controller.design.paper.snr_floor import PhaseFloors, precoder_floor
from controller.design.paper.subproblems import Quadratic, Subsolvers
from controller.shapes import ComplexArray

_SHRINK = 0.8
_REFIT_ITERATIONS = 300
_REFIT_TOLERANCE = 1e-6


def precoder_step(
    scaled: Scaled, point: ScaledDesign, solvers: Subsolvers
) -> tuple[ComplexArray, Auxiliaries, ComplexArray | None]:
    """Update r, c, u and W (lines 3 to 6). Return W, r and c, and u if there is a bound."""
    users = scaled.user_matrix(point.phases)
    auxiliaries = Auxiliaries.at(users, point.precoder)
    u = floor = None
    if scaled.problem.requirement is not None:
        u, floor = precoder_floor(scaled.echo.matrices(point.phases)[0], scaled.leak, point.precoder)
    found = solvers.floored_precoder(auxiliaries.in_precoder(users), floor)
    return point.precoder if found is None else at_full_power(found, point.precoder), auxiliaries, u


def _first_penalty(cost: Quadratic, phases: ComplexArray) -> float:
    """Return the ρ that weighs a unit change of every element like the φ step's whole objective."""
    size = abs(cost.at(phases))
    return phases.size / size if size > 1e-100 else 1.0


def algorithm1(scaled: Scaled, start: ScaledDesign, solvers: Subsolvers) -> Progress:
    """Run Algorithm 1 from a feasible start with unit-modulus φ."""
    progress = Progress(scaled, start)
    floors = PhaseFloors.of(scaled.echo, scaled.leak)
    precoder, phases, copy = start.precoder, start.phases, start.phases
    dual, penalty = np.zeros_like(phases), 0.0
    while not progress.settled() and len(progress.history) < MAX_ITERATIONS:
        precoder, auxiliaries, u = precoder_step(scaled, ScaledDesign(precoder, phases), solvers)

        # Lines 7 to 10: one ADMM pass over φ, its unit-modulus copy and the dual.
        cost = auxiliaries.in_phases(scaled.users, precoder)
        penalty = penalty or _first_penalty(cost, phases)
        floor = None if u is None else floors.at(u, precoder, phases)
        found = solvers.relaxed_phases(cost, floor, copy - penalty * dual, penalty)
        phases = phases if found is None else found
        copy = unit_modulus(phases + penalty * dual)
        dual = dual + (phases - copy) / penalty
        penalty *= _SHRINK

        point = ScaledDesign(precoder, unit_modulus(phases))
        progress.history.append(scaled.rate(point))
        progress.offer(point, progress.history[-1])

    # φ may still be a little inside the circle; one more W step meets the bound on the circle.
    phases = unit_modulus(phases)
    progress.offer(ScaledDesign(precoder_step(scaled, ScaledDesign(precoder, phases), solvers)[0], phases))
    return progress.stop(progress.settled())


def precoder_steps(scaled: Scaled, start: ScaledDesign, solvers: Subsolvers) -> Progress:
    """Run Algorithm 1 without its φ step, from a feasible start ("BF only", Sec. VII-C)."""
    progress, point = Progress(scaled, start), start
    while not progress.settled() and len(progress.history) < MAX_ITERATIONS:
        point = ScaledDesign(precoder_step(scaled, point, solvers)[0], start.phases)
        progress.history.append(scaled.rate(point))
        progress.offer(point, progress.history[-1])
    return progress.stop(progress.settled())


def accelerated_precoder_steps(scaled: Scaled, start: ScaledDesign, solvers: Subsolvers) -> Progress:
    """Take each W step from a point extrapolated along the last, as in Nesterov's method.

    A plain step changes a user's amplitude by about 1/SINR of itself, which stalls at a bench's SINRs. The
    floor implies the bound wherever it is expanded, so the steps stay feasible.
    """
    progress, previous, run = Progress(scaled, start), start.precoder, 0
    while len(progress.history) < _REFIT_ITERATIONS:
        current = progress.best.precoder
        ahead = at_full_power(current + run / (run + 3) * (current - previous), current)
        point = ScaledDesign(
            precoder_step(scaled, ScaledDesign(ahead, start.phases), solvers)[0], start.phases
        )
        gained = progress.offer(point)
        progress.history.append(progress.best_rate)
        if not gained and run == 0:
            return progress.stop(converged=True)
        previous, run = current, run + 1 if gained else 0
        if progress.settled(_REFIT_TOLERANCE, window=10):
            return progress.stop(converged=True)
    return progress.stop(converged=False)
