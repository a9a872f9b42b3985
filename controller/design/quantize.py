"""From a continuous φ to a board's states, without the joint solver."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from controller.design.result import Design
from controller.errors import InfeasibleError
from controller.model.fisher import crb
from controller.model.metrics import radar_snr
from controller.model.problem import MaxCrb, Problem
from controller.shapes import ComplexArray, IntArray

Refit = Callable[[ComplexArray], Design]

_NEIGHBOURS = 3
_MOST_SWEEPS = 12


def nearest_states(phases: ComplexArray, table: ComplexArray) -> IntArray:
    """Return the index of the state nearest to each φ_n in the complex plane."""
    return np.asarray(np.abs(phases[:, None] - table).argmin(axis=1), dtype=np.int64)


def neighbouring_states(table: ComplexArray) -> IntArray:
    """Return the few states nearest to each, one row a state. A state is no neighbour of its own copy."""
    distances = np.abs(table[:, None] - table)
    distances[distances == 0] = np.inf
    count = max(min(_NEIGHBOURS, len(table) - 1), 1)
    return np.ascontiguousarray(distances.argsort(axis=1, kind="stable")[:, :count], dtype=np.int64)


def _best_sensing_for(problem: Problem, phases: ComplexArray, guide: ComplexArray | None) -> float:
    """Return about the best sensing that this φ allows, signed so that higher is better."""
    channels = problem.channels
    aimed = channels.required_target.transmit.at(phases).conj()[:, None]
    aimed *= math.sqrt(problem.power_w) / (np.linalg.norm(aimed) or 1.0)
    if isinstance(problem.requirement, MaxCrb):
        # One beam may say little about the angles, so the continuous design's W gets its say too.
        spread = np.eye(channels.antennas) * math.sqrt(problem.power_w / channels.antennas) + 0j
        probes = (aimed, spread if guide is None else guide)
        return -min(crb(channels, probe, phases, problem.radar) for probe in probes)
    return radar_snr(channels, aimed, phases, problem.radar)


def _towards_sensing(
    problem: Problem, table: ComplexArray, states: IntArray, guide: ComplexArray | None
) -> Iterator[IntArray]:
    """Yield these states, then patterns that sense better and better, up to a local optimum."""
    yield states
    if problem.requirement is None:
        return
    neighbours, states = neighbouring_states(table), states.copy()
    reach, stride, changed = _best_sensing_for(problem, table[states], guide), max(len(states) // 16, 1), 0
    for _ in range(_MOST_SWEEPS):
        before = reach
        for element in range(len(states)):
            kept = first = states[element]
            for state in neighbours[first]:
                states[element] = state
                if (tried := _best_sensing_for(problem, table[states], guide)) > reach:
                    reach, kept = tried, state
            states[element] = kept
            changed += kept != first
            if changed >= stride:
                yield states.copy()
                stride, changed = 2 * stride, 0
        if reach == before:
            break
    if changed:
        yield states


def quantized(
    problem: Problem, table: ComplexArray, states: IntArray, guide: ComplexArray | None, refit: Refit
) -> Design:
    """Refit W to these states, and move elements towards better sensing for as long as that raises the rate.

    Rounding costs the echo more than the users, since it passes the surface twice. So the nearest states
    often leave no feasible W, or one with little power to spare.

    Args:
        guide: The continuous design's W, if there is one.

    Raises:
        InfeasibleError: With the best sensing found over the states.
    """
    best: Design | None = None
    failures: list[InfeasibleError] = []
    for pattern in _towards_sensing(problem, table, states, guide):
        try:
            design = refit(table[pattern])
        except InfeasibleError as error:
            failures.append(error)
            continue
        if best is not None and design.sum_rate <= best.sum_rate:
            break
        best = replace(design, states=pattern)
    if best is None:
        sign = -1 if isinstance(problem.requirement, MaxCrb) else 1
        raise max(failures, key=lambda error: -math.inf if error.best is None else sign * error.best)
    return best
