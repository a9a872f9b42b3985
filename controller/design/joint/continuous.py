"""The joint design with any unit-modulus φ, and the refit of W to a φ that is given."""

import copy
from collections.abc import Iterator

import numpy as np

from controller.design.joint.search import COLD, FINE, SENSING_ONLY, WARM, JointSearch, Trial, best_of
from controller.design.result import Design
from controller.model.problem import Problem
from controller.shapes import AnyArray, ComplexArray

_MOST_STARTS = 10
_AGREEING = 4
_MOST_CHANGES = 4
# Rates within this ratio count as one optimum.
_ALIKE = 0.998
# If leaving out a weak user keeps less of the rate than this, leaving out a stronger one is not tried.
_HOPELESS = 0.92
_SENSING_STARTS = 12


def _best_sensing(search: JointSearch, fixed: ComplexArray | None, short: Trial) -> Trial:
    """Return the best sensing found with the users ignored, stopping at the first that is feasible."""
    moving = fixed is None
    trials = [search.climb(short.phases, short.beams, SENSING_ONLY, moving, FINE)]
    # The same starts whatever came before, so that a requirement just short of a reported best can be met.
    apart = copy.copy(search)
    apart.rng = np.random.default_rng(0)
    while len(trials) <= (_SENSING_STARTS if moving else 2) and not trials[-1].feasible:
        phases = apart.random_phases() if fixed is None else fixed
        trials.append(search.climb(phases, apart.random_beams(), SENSING_ONLY, moving, FINE))
    return best_of(trials)


def _fresh_trial(search: JointSearch, fixed: ComplexArray | None, served: AnyArray | None = None) -> Trial:
    phases = search.random_phases() if fixed is None else fixed
    return search.climb(phases, search.zero_forcing(phases, served), COLD, fixed is None)


def _agree(trials: list[Trial]) -> bool:
    """Whether the best optimum has been found so often that a better one is unlikely."""
    best = best_of(trials).rate
    alike = sum(trial.feasible and trial.rate >= _ALIKE * best for trial in trials)
    return alike >= _AGREEING


def _with_other_users(search: JointSearch, fixed: ComplexArray | None, best: Trial) -> Iterator[Trial]:
    """Yield trials that serve one user fewer, one more, one in another's place, or one alone.

    Local optima differ mostly in who is served, and no climb switches a user off whose rate is still worth
    its power, although the null that the others must keep on that user may cost more.
    """
    rates, users = search.user_rates(best), np.arange(search.users)
    served = rates > 1e-3 * rates.max()
    weakest_first = [user for user in np.argsort(rates) if served[user]]
    for user in weakest_first[:_MOST_CHANGES] if len(weakest_first) > 1 else ():
        trial = _fresh_trial(search, fixed, served & (users != user))
        yield trial
        if trial.rate < _HOPELESS * best.rate:
            break
    for user in search.rng.permutation(np.flatnonzero(~served))[:_MOST_CHANGES]:
        for leaving in (-1, *weakest_first[:2]):
            yield _fresh_trial(search, fixed, (served | (users == user)) & (users != leaving))
    bounds = search.rates_alone(fixed)
    for user in np.argsort(-bounds)[:_MOST_CHANGES]:
        if _ALIKE * bounds[user] > best.rate and search.users > 1:
            yield _fresh_trial(search, fixed, users == user)


def explore(
    search: JointSearch, fixed: ComplexArray | None, trials: list[Trial], starts: int | None
) -> Trial:
    """Add fresh starts to `trials`, so many or until they agree, and return the best.

    If none can be made feasible, the result is the best sensing found.
    """
    anchor = None
    for _ in range(starts or _MOST_STARTS):
        trials.append(_fresh_trial(search, fixed))
        if not trials[-1].feasible:
            if anchor is None:
                anchor = _best_sensing(search, fixed, best_of(trials))
                trials.append(anchor)
                if not anchor.feasible:
                    return best_of(trials)
            trials.append(search.from_anchor(anchor, fixed is None))
        if starts is None and _agree(trials):
            break
    for _ in range(0 if starts == 1 else _MOST_CHANGES):
        best = best_of(trials)
        trials += _with_other_users(search, fixed, best)
        if _ALIKE * best_of(trials).rate <= best.rate:
            break
    return best_of(trials)


def continuous_trial(search: JointSearch, start: Design | None, starts: int | None) -> tuple[Trial, str]:
    """Return the best trial with a unit-modulus φ, and how it was found."""
    if start is None:
        trials: list[Trial] = []
        best = explore(search, None, trials, starts)
    else:
        phases = np.exp(1j * np.angle(start.phases))
        warm = search.climb(phases, search.beams_from(start.precoder, phases), WARM, True)
        best = explore(search, None, trials := [warm], starts)
        # Optima come in families of equal rate, and φ should not jump about within one.
        if warm.feasible and warm.rate >= _ALIKE * best.rate:
            return warm, "converged from the given start"
    return best, f"the best of {len(trials)} climbs of the joint solver"


def refit_joint(
    problem: Problem,
    phases: ComplexArray,
    start: ComplexArray | None,
    starts: int | None,
    rng: np.random.Generator,
) -> Design:
    """Return the best W and u for this φ, of any amplitudes.

    Raises:
        InfeasibleError: With the best sensing that any W gives.
    """
    search = JointSearch(problem, rng)
    trials = [] if start is None else [search.climb(phases, search.beams_from(start, phases), WARM, False)]
    best = explore(search, phases, trials, starts)
    return search.finish(best, False, f"W refitted: the best of {len(trials)} climbs of the joint solver")
