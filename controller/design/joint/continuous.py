"""The joint design with any unit-modulus φ, and the refit of W to a φ that is given."""

import numpy as np

from controller.design.joint.search import COLD, FINE, SENSING_ONLY, WARM, Search, Trial, best_of
from controller.design.result import Design
from controller.model.problem import Problem
from controller.shapes import ComplexArray

_MOST_STARTS = 12
_AGREEING = 3
_SENSING_STARTS = 6


def best_sensing(search: Search, fixed: ComplexArray | None, short: Trial) -> Trial:
    """Return the best sensing found with the users ignored, stopping at the first that is feasible."""
    trials = [search.climb(short.phases, short.beams, SENSING_ONLY, fixed is None, FINE)]
    while len(trials) < _SENSING_STARTS and not trials[-1].feasible:
        phases = search.random_phases() if fixed is None else fixed
        trials.append(search.climb(phases, search.random_beams(), SENSING_ONLY, fixed is None, FINE))
    return best_of(trials)


def _fresh_trial(search: Search, fixed: ComplexArray | None, index: int) -> Trial:
    """Local optima differ mostly in which users are served, so every other start leaves some out."""
    phases = search.random_phases() if fixed is None else fixed
    most = min(search.users, search.problem.channels.antennas)
    served = None
    if index % 2 and search.users > 1:
        served = most if most < search.users else most - 1
    return search.climb(phases, search.zero_forcing(phases, served), COLD, fixed is None)


def _agree(trials: list[Trial]) -> bool:
    """Whether the best optimum has been found so often that a better one is unlikely."""
    best = best_of(trials)
    return sum(trial.feasible and trial.rate >= 0.998 * best.rate for trial in trials) >= _AGREEING


def explore(search: Search, fixed: ComplexArray | None, trials: list[Trial], starts: int | None) -> Trial:
    """Add fresh starts to `trials`, so many or until they agree, and return the best.

    If none can be made feasible, the result is the best sensing found.
    """
    for index in range(_MOST_STARTS if starts is None else starts):
        trials.append(_fresh_trial(search, fixed, index))
        if not (best := best_of(trials)).feasible:
            anchor = best_sensing(search, fixed, best)
            if not anchor.feasible:
                return anchor
            trials += [anchor, search.from_best_sensing(anchor, fixed is None)]
        if starts is None and _agree(trials):
            break
    return best_of(trials)


def continuous_trial(search: Search, start: Design | None, starts: int | None) -> tuple[Trial, str]:
    """Return the best trial with a unit-modulus φ, and how it was found."""
    trials = []
    if start is not None:
        phases = np.exp(1j * np.angle(start.phases))
        trials.append(search.climb(phases, search.beams_from(start.precoder), WARM, True))
    best = explore(search, None, trials, starts)
    return best, f"the best of {len(trials)} starts of the joint solver"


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
    search = Search(problem, rng)
    trials = [] if start is None else [search.climb(phases, search.beams_from(start), WARM, False)]
    best = explore(search, phases, trials, starts)
    return search.finish(best, False, f"W refitted: the best of {len(trials)} starts of the joint solver")
