"""The design on a board's own states: many short annealing runs, longer ones from the best, exact refits."""

import math
from dataclasses import replace

import numpy as np

from controller.design.joint.annealing import Walk, anneal
from controller.design.joint.ascent import Effort
from controller.design.joint.continuous import explore
from controller.design.joint.objective import Terms
from controller.design.joint.search import COLD, FINE, SENSING_ONLY, JointSearch, Trial, best_of
from controller.design.quantize import nearest_states, neighbouring_states
from controller.design.result import Design
from controller.shapes import AnyArray, ComplexArray, IntArray

# Temperatures are in units of the mean change that a move makes.
_HOT, _WARM, _COOL = 1.0, 0.4, 0.04
_SHORT, _LONG = 20, 40
_STEPS_A_SWEEP = 3
# By size: a small surface's patterns differ more, and its runs cost less.
_RUNS = ((128, 48), (512, 16), (math.inf, 6))
_FINALISTS = 3
_MOST_EXACT_MOVES = 48

_RATE_ONLY = Terms(weight=1.0, price=0.0, stiffness=0.0)
_BRIEF = Effort(rounds=1, steps=3, tolerance=1e-2)


class Patterns:
    """The search over one table's patterns."""

    def __init__(self, search: JointSearch, table: ComplexArray) -> None:
        self.search = search
        self.table = table
        self.neighbours = neighbouring_states(table)
        self.fitted: dict[bytes, Trial] = {}

    def fit(self, states: IntArray, beams: ComplexArray, terms: Terms) -> Trial:
        """Return these states with W refitted, from these beams and afresh."""
        if (known := self.fitted.get(states.tobytes())) is not None:
            return known
        search, phases = self.search, self.table[states]
        trial = best_of(
            [
                search.climb(phases, beams, terms, False),
                search.climb(phases, search.zero_forcing(phases), COLD, False),
            ]
        )
        return self.fitted.setdefault(states.tobytes(), replace(trial, states=states))

    def walk(
        self, states: IntArray, beams: ComplexArray, terms: Terms, heat: float, sweeps: int, ease: float = 0.0
    ) -> Trial:
        """Anneal from these states, the requirement eased by `ease` at first, and refit W to the best met."""
        search, options = self.search, self.neighbours.shape[1]
        temperatures = np.zeros(sweeps + 2 * options)
        temperatures[:sweeps] = heat * (_COOL / heat) ** (np.arange(sweeps) / (sweeps - 1))
        count = len(temperatures)
        walk = Walk(
            self.table,
            self.neighbours,
            # Each element tries its neighbours in turn, so that the last, greedy sweeps miss none.
            (np.arange(count)[:, None] + search.rng.integers(0, options, len(states))) % options,
            temperatures[:, None] * search.rng.standard_exponential((count, len(states))),
            ease * np.maximum(1 - 2 * np.arange(count + 1) / sweeps, 0),
            states.copy(),
            states.copy(),
        )
        signals = search.work.signals
        signals.precoder[:] = beams
        terms = terms._replace(stiffness=min(terms.stiffness, COLD.stiffness))
        terms = anneal(search.scene, search.work, search.memory, terms, walk, _STEPS_A_SWEEP)
        if terms.weight:
            return self.fit(walk.best, signals.precoder.copy(), terms)
        sensing = search.climb(self.table[walk.best], signals.precoder.copy(), terms, False, FINE)
        return replace(sensing, states=walk.best)

    def first_run(self, guide: Trial, run: int) -> Trial:
        """Anneal from the continuous φ, turned as a whole before rounding in all runs but the first."""
        search = self.search
        turn = np.exp(2j * np.pi * search.rng.random()) if run else 1.0
        states = nearest_states(guide.phases * turn, self.table)
        phases = self.table[states]
        if run == 0:
            return self.walk(states, guide.beams, COLD, _WARM, _SHORT)
        served: AnyArray | None = None
        if run % 4 == 2 and search.users > 1:
            most = min(search.users - 1, search.problem.channels.antennas)
            served = search.rng.permutation(search.users) < most
        beams = search.zero_forcing(phases, served)
        if run % 4 == 0:
            return self.walk(states, beams, COLD, _HOT, _SHORT)
        return self.relaxed_walk(states, beams, _HOT, _SHORT)

    def relaxed_walk(self, states: IntArray, beams: ComplexArray, heat: float, sweeps: int) -> Trial:
        """Anneal with the users served first, and the requirement brought in over half of the sweeps.

        Rounding and heat both cost sensing. Held to the requirement from the start, a run would pay for it by
        switching users off, and no later move switches one on.
        """
        free = self.search.climb(self.table[states], beams, _RATE_ONLY, False, _BRIEF)
        return self.walk(states, free.beams, COLD, heat, sweeps, min(max(-free.margin, 0.0), 10.0))

    def for_sensing(self, trial: Trial) -> Trial:
        """Anneal with the users ignored, and give them whatever margin that finds."""
        search = self.search
        anchor = self.walk(states_of(trial), search.random_beams(), SENSING_ONLY, _HOT, _SHORT)
        if not anchor.feasible:
            return anchor
        return replace(explore(search, anchor.phases, [anchor], 1), states=anchor.states)

    def descend(self, trial: Trial) -> Trial:
        """Make the best single move, W refitted for each, until none helps.

        On a small surface one move changes the channels too much for annealing's estimate of it to hold.
        """
        while True:
            moved = []
            for element, state in enumerate(states_of(trial)):
                for neighbour in self.neighbours[state]:
                    states = states_of(trial).copy()
                    states[element] = neighbour
                    moved.append(self.fit(states, trial.beams, trial.terms if trial.terms.weight else COLD))
            if (best := best_of(moved)).rank <= trial.rank:
                return trial
            trial = best


def states_of(trial: Trial) -> IntArray:
    assert trial.states is not None
    return trial.states


def _best_distinct(trials: list[Trial], count: int) -> list[Trial]:
    """Return the best trials with distinct patterns, best first."""
    distinct: dict[bytes, Trial] = {}
    for trial in sorted(trials, key=lambda trial: trial.rank, reverse=True):
        distinct.setdefault(states_of(trial).tobytes(), trial)
    return list(distinct.values())[:count]


def design_discrete(
    search: JointSearch, table: ComplexArray, guide: Trial, previous: IntArray | None, runs: int | None
) -> Design:
    """Return the best design found on the table's states.

    Args:
        guide: The continuous design; or the best continuous sensing, if that falls short.
        previous: States to try as well, which are kept unless others do better.
        runs: The number of short runs; None to choose by the surface's size.

    Raises:
        InfeasibleError: With the best sensing found over the states.
    """
    patterns, elements = Patterns(search, table), len(guide.phases)
    trials = [] if previous is None else [patterns.fit(previous, guide.beams, COLD)]
    runs = runs or next(count for largest, count in _RUNS if elements <= largest)
    trials += [patterns.first_run(guide, run) for run in range(runs)]
    if not best_of(trials).feasible:
        trials += [patterns.for_sensing(trial) for trial in _best_distinct(trials, 2 * _FINALISTS)]
    if best_of(trials).feasible:
        for trial in _best_distinct(trials, _FINALISTS):
            terms = trial.terms if trial.terms.weight else COLD
            trials.append(patterns.walk(states_of(trial), trial.beams, terms, _WARM, _LONG))
        if elements * patterns.neighbours.shape[1] <= _MOST_EXACT_MOVES:
            trials += [patterns.descend(trial) for trial in _best_distinct(trials, _FINALISTS)]
    finalists = [
        replace(explore(search, trial.phases, [trial], None), states=trial.states)
        for trial in _best_distinct(trials, _FINALISTS)
    ]
    best = best_of(finalists)
    return replace(search.finish(best, False, "annealed over the board's states"), states=best.states)
