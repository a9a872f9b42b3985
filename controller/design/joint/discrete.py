"""The design for a board with a table of states: annealing from the continuous design, then exact refits."""

from dataclasses import replace

import numpy as np

from controller.design.joint.annealing import Walk, anneal
from controller.design.joint.continuous import explore
from controller.design.joint.objective import Terms
from controller.design.joint.search import COLD, SENSING_ONLY, Search, Trial, best_of
from controller.design.quantize import nearest_states, neighbouring_states
from controller.design.result import Design
from controller.shapes import ComplexArray, IntArray

_RUNS = 8
_SWEEPS = 60
_HOT, _COOL = 0.5, 0.02
_STEPS = 6


def _walk(
    search: Search, table: ComplexArray, states: IntArray, beams: ComplexArray, terms: Terms, heat: float
) -> Trial:
    """Anneal from these states, and refit W to the best met."""
    rng, neighbours = search.rng, neighbouring_states(table)
    temperatures = np.append(np.geomspace(heat, _COOL, _SWEEPS), np.zeros(2 * neighbours.shape[1]))
    shape = (len(temperatures), len(states))
    # Each element tries its neighbours in turn, so that the last, greedy sweeps miss none.
    choices = (np.arange(shape[0])[:, None] + rng.integers(0, 12, shape[1])) % neighbours.shape[1]
    allowances = temperatures[:, None] * rng.standard_exponential(shape)
    walk = Walk(table, neighbours, choices, allowances, states.copy(), states.copy())
    search.work.signals.precoder[:] = beams
    terms = anneal(search.scene, search.work, search.memory, terms, walk, _STEPS)
    phases = table[walk.best]
    trials = [search.climb(phases, search.work.signals.precoder.copy(), terms, False)]
    if terms.weight:
        trials.append(search.climb(phases, search.zero_forcing(phases), COLD, False))
    return replace(best_of(trials), states=walk.best)


def design_discrete(
    search: Search, table: ComplexArray, guide: Trial, previous: IntArray | None, runs: int | None
) -> Design:
    """Return the best design found on the table's states, given the continuous design.

    Raises:
        InfeasibleError: With the best sensing found over the states.
    """
    trials = []
    for run in range(runs or _RUNS):
        turn = np.exp(2j * np.pi * search.rng.random()) if run else 1.0
        states = nearest_states(guide.phases * turn, table)
        trials.append(_walk(search, table, states, search.zero_forcing(table[states]), COLD, _HOT))
    best = best_of(trials)
    if not best.feasible:
        best = best_of(
            _walk(search, table, nearest_states(t.phases, table), t.beams, SENSING_ONLY, _HOT) for t in trials
        )
    refitted = explore(search, best.phases, [best], None)
    return replace(search.finish(refitted, False, "annealed over the board's states"), states=best.states)
