"""A quick design on the board's states from the last one, for channels that have changed only a little."""

import math
from dataclasses import replace

import numpy as np

from controller.design.joint.discrete import Patterns, states_of
from controller.design.joint.search import WARM, JointSearch, Trial, best_of
from controller.design.quantize import nearest_states
from controller.design.result import Design
from controller.shapes import ComplexArray

# In the unit of the cold design's temperatures. Long or hotter runs tend to switch a user off.
_FROM_BEST, _AFRESH = 0.4, 1.0
_SWEEPS = 8
_LEAST_FRESH, _USUAL_RUNS, _MOST_RUNS = 2, 10, 30
# Turns by multiples of this share of a circle never come close to each other.
_GOLDEN = (3 - math.sqrt(5)) / 2
# Rates within this ratio count as one optimum.
_ALIKE = 0.99
# Shares of the last design's rate: below the first the search goes on, and below the second it has failed.
_KEPT, _LOST = 0.98, 0.8


def _served(search: JointSearch, trial: Trial) -> int:
    rates = search.user_rates(trial)
    return int(np.count_nonzero(rates > 1e-2 * rates.max()))


def _settled(search: JointSearch, best: Trial, guide: Trial, fresh: list[Trial]) -> bool:
    """Whether a run that did not start from the last pattern did as well as the best, and no user was lost."""
    confirmed = any(trial.feasible and trial.rate >= _ALIKE * best.rate for trial in fresh)
    return confirmed and _served(search, best) >= _served(search, guide)


def redesign(search: JointSearch, table: ComplexArray, last: Design) -> tuple[Design, Trial] | None:
    """Return a design from a few short annealing runs, and its continuous guide; None if that fails.

    One run in three starts from the best pattern so far, at first the last design's. The others start afresh
    from a continuous design, so that a long track cannot stay in an optimum that has become poor.
    """
    patterns, states = Patterns(search, table), nearest_states(last.phases, table)
    best = patterns.fit(states, search.beams_from(last.precoder, table[states]), WARM)
    guide = search.climb(np.exp(1j * np.angle(best.phases)), best.beams, WARM, True)
    fresh: list[Trial] = []
    turn = search.rng.random()
    for run in range(_MOST_RUNS):
        if run % 3 == 0:
            states, heat = states_of(best), _FROM_BEST
        else:
            turn += _GOLDEN
            states, heat = nearest_states(guide.phases * np.exp(2j * np.pi * turn), table), _AFRESH
        trial = patterns.relaxed_walk(states, search.zero_forcing(table[states]), heat, _SWEEPS)
        best = best_of([best, trial])
        if run % 3:
            fresh.append(trial)
        if not best.feasible or best.rate < _LOST * last.sum_rate or len(fresh) < _LEAST_FRESH:
            continue
        kept_up = best.rate >= _KEPT * last.sum_rate
        if run >= _USUAL_RUNS or (kept_up and _settled(search, best, guide, fresh)):
            design = search.finish(best, False, "annealed from the given start")
            return replace(design, states=best.states), guide
    return None
